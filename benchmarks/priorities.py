"""The three priorities against simple rules, over markets that differ from the forecast.

    python -m benchmarks.priorities [reach] [held_out] [parts] [picture]

`picture` draws docs/figures/priorities.svg. Everything is simulated. It exits with 1 if a target is
missed. Work that is left at the deadline is costed at the forecast's price, so being late saves nothing.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.jobs import JOBS, OTHER_JOBS, MarketMaker, markets_for, measured_market, unforeseen_market
from benchmarks.papers_curve import header, print_tables, row
from policies import (
    AdaptivePolicy,
    Confidence,
    Job,
    Policy,
    Priority,
    TablePolicy,
    Truth,
    lower_bound_cents,
    simulate,
    solve_adaptive,
    solve_deadline,
)
from policies.adaptive.belief import Parts
from policies.doubling import DoublingPolicy
from policies.goals import BILLS_IF_LATE, DeadlineGoal

PICTURE = Path(__file__).parents[1] / "docs/figures/priorities.svg"
NO_PRIORITY = Confidence(0.999)
MOST_MARKETS = 1000


@dataclass(frozen=True)
class Score:
    cents_an_item: float
    on_time: float

    def __str__(self) -> str:
        return f"{self.cents_an_item:.1f}, {self.on_time:.1%}"

    def beats(self, other: "Score") -> bool:
        return self.cents_an_item < other.cents_an_item and self.on_time >= other.on_time


@cache
def adaptive(job: Job, goal: DeadlineGoal) -> AdaptivePolicy:
    return solve_adaptive(job, goal, best_effort=True).policy


class Trial:
    """One job, and the runs that every rule meets."""

    def __init__(self, job: Job, make: MarketMaker, runs: int, seed: int) -> None:
        self.job, self._runs, self._seed = job, runs, seed
        self._truth = Truth(markets_for(job, make, min(runs, MOST_MARKETS), seed))
        self.price = lower_bound_cents(job) / job.items

    def score(self, policy: Policy, *, as_forecast: bool = False) -> Score:
        truth = Truth((self.job.market,)) if as_forecast else self._truth
        runs = simulate(replace(self.job, menu=policy.menu), policy, truth, runs=self._runs, seed=self._seed)
        cents = (runs.cost_cents + runs.unfinished * self.price).mean()
        return Score(float(cents) / self.job.items, float(runs.on_time.mean()))

    def priorities(self) -> dict[str, Score]:
        return {name: self.score(adaptive(self.job, Priority(name))) for name in BILLS_IF_LATE}

    def fixed_prices(self) -> list[Score]:
        return [self.score(TablePolicy.constant((offer,), 0)) for offer in self.job.menu]

    def doubling_rules(self) -> list[Score]:
        """Eight opening prices, each with stalls from one interval to a sixth of the time."""
        menu, scores = self.job.menu, []
        rewards = np.array([offer.reward_cents for offer in menu])
        timeouts = sorted({1, *(max(1, self.job.steps // part) for part in (24, 12, 6))})
        for opening in np.geomspace(max(rewards[0], self.price * menu[0].bundle / 2), rewards[-2], 8):
            places = np.unique([np.abs(rewards - opening * 2**times).argmin() for times in range(8)])
            ladder = tuple(menu[place] for place in places)
            scores += [self.score(DoublingPolicy(ladder, np.arange(len(ladder)), each)) for each in timeouts]
        return scores


@dataclass(frozen=True)
class Result:
    priorities: dict[str, Score]
    no_priority: Score
    balanced_as_forecast: Score
    fixed: list[Score]
    doubling: list[Score]

    @classmethod
    def of(cls, trial: Trial) -> "Result":
        return cls(
            trial.priorities(),
            trial.score(adaptive(trial.job, NO_PRIORITY)),
            trial.score(adaptive(trial.job, Priority("balanced")), as_forecast=True),
            trial.fixed_prices(),
            trial.doubling_rules(),
        )

    @property
    def beaten(self) -> list[str]:
        """The priorities that some simple rule beats on cost with no worse odds."""
        rules = self.fixed + self.doubling
        return [name for name, ours in self.priorities.items() if any(rule.beats(ours) for rule in rules)]

    @property
    def simple_as_sure(self) -> str:
        """The cost of the cheapest simple rule, chosen in hindsight, with the odds of "balanced"."""
        odds = self.priorities["balanced"].on_time
        costs = [rule.cents_an_item for rule in self.fixed + self.doubling if rule.on_time >= odds]
        return f"{min(costs):.1f}" if costs else "none"


def report(results: dict[str, Result]) -> bool:
    names = [f'`"{name}"`' for name in BILLS_IF_LATE]
    header("Job", *names, "`confidence = 0.999`", "Simple rule", "As forecast", "Beaten")
    for job, each in results.items():
        scores = map(str, [*each.priorities.values(), each.no_priority])
        as_forecast = f"{each.balanced_as_forecast.on_time:.1%}"
        row(job, *scores, each.simple_as_sure, as_forecast, ", ".join(each.beaten) or "no")
    pairs = [(each.priorities["balanced"], each.no_priority) for each in results.values()]
    saving = fmean(1 - ours.cents_an_item / theirs.cents_an_item for ours, theirs in pairs)
    points = 100 * fmean(theirs.on_time - ours.on_time for ours, theirs in pairs)
    least = min(each.balanced_as_forecast.on_time for each in results.values())
    checks = {
        f'"balanced" costs {saving:.1%} less than a confidence of 0.999': saving >= 0.2,
        f"It gives up {points:.1f} points of odds": points <= 5,
        f"As forecast, it is on time in {least:.1%} of runs or more": least >= 0.99,
        "No simple rule beats a priority": not any(each.beaten for each in results.values()),
    }
    print()
    for claim, met in checks.items():
        print(f"{claim}: {'met' if met else 'MISSED'}.")
    return all(checks.values())


def reach(runs: int, seed: int) -> bool:
    return report({name: Result.of(Trial(job, measured_market, runs, seed)) for name, job in JOBS.items()})


def held_out(runs: int, seed: int) -> bool:
    """Other jobs in the same kind of market, then every job in markets of a kind that the prior lacks."""
    cases = (OTHER_JOBS, measured_market), (JOBS | OTHER_JOBS, unforeseen_market)
    met = [
        report({name: Result.of(Trial(job, make, runs, seed)) for name, job in jobs.items()})
        for jobs, make in cases
    ]
    return all(met)


class CountingChanges:
    """Stands in for an adaptive policy, and counts its changes of offer."""

    def __init__(self, policy: AdaptivePolicy) -> None:
        self.menu, self.prior, self.learn = policy.menu, policy.prior, policy.learn
        self._policy, self.changes = policy, 0

    def choose(self, step, left, belief):
        offer, last = self._policy.choose(step, left, belief), Parts.of(belief).last_offer
        self.changes += np.count_nonzero((last >= 0) & (offer != last))
        return offer


def parts(runs: int, seed: int) -> bool:
    """What each extra of the policy is worth: cost plus lateness in cents an item, and changes of price."""
    header("Job", '`"balanced"`', "Careless of cuts", "Changing for any gain", "With an opening probe")
    for name, job in (JOBS | OTHER_JOBS).items():
        trial, policy = Trial(job, measured_market, runs, seed), adaptive(job, Priority("balanced"))
        cells = []
        for changes in {}, {"cut_items": 0}, {"change_cents": 0}, {"probe_steps": job.steps // 24}:
            counting = CountingChanges(replace(policy, **changes))
            score = trial.score(counting)
            lateness = BILLS_IF_LATE["balanced"] * trial.price * (1 - score.on_time)
            cells.append(f"{score.cents_an_item + lateness:.1f}, {counting.changes / runs:.1f}")
        row(name, *cells)
    return True


def picture(runs: int, seed: int) -> bool:
    # Only the picture needs the `bench` extra.
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    def points(*scores: Score) -> tuple[list[float], list[float]]:
        return [each.cents_an_item for each in scores], [each.on_time for each in scores]

    # Text stays text, and ids are seeded, so the file is small and a rerun changes nothing.
    style = {"svg.fonttype": "none", "svg.hashsalt": "priorities", "font.size": 9}
    with matplotlib.rc_context(style):
        figure = Figure(figsize=(8.4, 5.8), layout="constrained")
        for axes, (name, job) in zip(figure.subplots(2, 2).flat, JOBS.items(), strict=True):
            trial = Trial(job, measured_market, runs, seed)
            doubling = trial.score(DoublingPolicy.for_job(job))
            paper = trial.score(solve_deadline(job, NO_PRIORITY).policy)
            ours = points(*trial.priorities().values())
            axes.plot(*ours, "o-", color="#0b62c4", label="finishthem's priorities", zorder=3)
            axes.plot(*points(*trial.fixed_prices()), color="#777777", label="Fixed prices")
            axes.plot(*points(doubling), "s", color="#d9730d", label="Doubling on a stall")
            axes.plot(*points(paper), "^", color="#1a8a5a", label="The paper's policy")
            for label, point in zip(BILLS_IF_LATE, zip(*ours, strict=True), strict=True):
                offset, side = ((-6, 0), "right") if label == "cost" else ((0, 7), "center")
                axes.annotate(label, point, offset, textcoords="offset points", ha=side, color="#0b62c4")
            axes.set(title=name, xlim=(0.6 * ours[0][0], 1.4 * ours[0][-1]), ylim=(0.4, 1.07))
            axes.set(xlabel="Mean cost, in cents an item", ylabel="Runs on time")
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
        figure.savefig(PICTURE, metadata={"Date": None, "Creator": None})
    return True


def main() -> int:
    tables = {table.__name__: table for table in (reach, held_out, parts, picture)}
    return print_tables(tables, __doc__, runs=2000, fewest=100, runs_help="for each rule and job")


if __name__ == "__main__":
    sys.exit(main())
