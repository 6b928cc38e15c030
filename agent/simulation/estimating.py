"""Simulated runs that buy to `[estimate]`'s margin, with real raters' answers from a file of labels."""

from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Self

import numpy as np

from agent.campaign.load import Campaign
from agent.campaign.sections.question import numbers_of
from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.planning.plan import Plan
from agent.quality.answer_budget import answer_budget
from agent.quality.guesses import required_guess_columns
from agent.quality.measures import Measure, target_of
from agent.quality.votes import loose_class_key
from agent.simulation.labelling import SharedDraw, run_draws, runs_of_draw
from agent.simulation.labels import Labels
from policies.arrays import Floats, Ints
from policies.goals import Progress
from policies.inference.cells import cells_of
from policies.inference.margin import MarginRule
from policies.inference.replay import Purchase, RecordedCrowd, buy_to_margin
from policies.simulation import Runs, Truth

USUAL_DRAWS, MOST_DRAWS = 500, 1000
# The cost varies far less between draws than the coverage does, and pricing a draw is the slow part.
_PRICED_DRAWS = 50


@dataclass(frozen=True, eq=False)
class Estimating:
    crowd: RecordedCrowd
    measure: Measure
    rule: MarginRule
    purchases: list[Purchase]
    draws: list[SharedDraw]
    notes: list[str]

    @classmethod
    def of(
        cls,
        campaign: Campaign,
        labels: Labels,
        *,
        draws: int,
        runs: int,
        seed: int,
        progress: Progress = lambda share: None,
    ) -> Self:
        settings, measure = campaign.settings, _measure(campaign.settings, labels)
        rule = settings.margin_rule(campaign.batches[0].count)
        rule = replace(rule, span=measure.scale[1] - measure.scale[0])
        cell = np.zeros(labels.votes.items, dtype=np.int64)
        if settings.estimate and settings.estimate.guess:
            cell = cells_of(
                *labels.guesses(*required_guess_columns(labels.table, campaign), settings.estimate)
            )
        crowd, purchases = RecordedCrowd(labels.votes, measure.scores, cell, rule.per_rater), []
        for number in range(draws):
            progress(number / draws)
            purchases.append(buy_to_margin(crowd, rule, measure.scale, np.random.default_rng([seed, number])))
        priced = min(draws, runs, _PRICED_DRAWS)
        shared = [
            SharedDraw(_told(settings, purchase), runs_of_draw(number, priced, runs))
            for number, purchase in enumerate(purchases[:priced])
        ]
        return cls(crowd, measure, rule, purchases, shared, labels.notes)

    def run(self, plan: Plan, truth: Truth, runs: range, *, seed: int) -> list[Runs]:
        return run_draws(self.draws, plan, truth, runs, seed=seed)

    def entries(self, unfinished: Ints) -> dict[str, Any]:
        """The estimate under one policy, whose runs the deadline or the cap may have cut short."""
        shares = np.concatenate([1 - unfinished[draw.runs] / (len(draw.told) - 1) for draw in self.draws])
        spread = np.linspace(0, len(shares) - 1, len(self.purchases)).astype(np.int64)
        return {"estimate": self.figures(shares[spread])}

    def figures(self, share_bought: Floats | None = None) -> dict[str, Any]:
        """How the intervals did over the draws. Without `share_bought`, each draw ran to its end."""
        truth, (lowest, highest) = self.crowd.truth, self.measure.scale
        counts, raters, values, margins, held = [], [], [], [], []
        for number, purchase in enumerate(self.purchases):
            count = round(len(purchase.answers) * (1.0 if share_bought is None else share_bought[number]))
            interval = self.crowd.interval(
                purchase.answers[:count], purchase.rater[:count], self.measure.scale
            )
            counts.append(count)
            raters.append(len(np.unique(purchase.rater[:count])))
            # A run with no answer knows only the ends of the scale.
            margins.append(min(interval.margin, highest - lowest) if interval else highest - lowest)
            held.append(interval is None or interval.low <= truth <= interval.high)
            values += [interval.value] if interval else []
        return {
            "kind": self.measure.kind,
            "of": self.measure.of,
            "margin": self.rule.margin,
            "draws": len(self.purchases),
            "true_value": truth,
            "mean_value": fmean(values) if values else None,
            "coverage": fmean(held),
            "mean_margin": fmean(margins),
            "margin_met": fmean(map(self.rule.is_met, counts, raters, margins)),
            "mean_answers": fmean(counts),
            "mean_raters": fmean(raters),
        }


def _measure(settings: Settings, labels: Labels) -> Measure:
    """The labels' classes are the campaign's own, in order, if the campaign lists any."""
    estimate = settings.estimate
    assert estimate
    classes, has = estimate.classes or labels.classes, f"It has {', '.join(labels.classes)}"
    if estimate.choice and loose_class_key(estimate.choice) not in labels.classes:
        raise BadInput(f"{labels.path}: no answer is {estimate.choice!r}, which [estimate] is about. {has}.")
    if estimate.mean_of and not estimate.classes and (len(classes) < 2 or not numbers_of(classes)):
        raise BadInput(f"{labels.path}: a mean needs a scale. {has}. List its steps as estimate.classes.")
    if estimate.win_rate_of and len(settings.sides_of(estimate.field, classes)) != 2:
        raise BadInput(f'{labels.path}: a win rate needs two sides, and perhaps a "tie". {has}.')
    return target_of(settings, classes)


def _told(settings: Settings, purchase: Purchase) -> Ints:
    """The count that the loop would price for, by the answers that are really left."""
    looks, total = sorted(purchase.needs, reverse=True), len(purchase.answers)
    counts = [answer_budget(settings, purchase.needs[bought], 0.0).answers for bought in looks]
    told = np.interp(np.arange(total + 1), [total - bought for bought in looks], counts)
    return np.ceil(told - 1e-9).astype(np.int64)
