"""Sections 5.1, 5.3 and 5.4: the take curve, a fixed budget, and pricing by bundle."""

from dataclasses import replace

import numpy as np

from benchmarks.paper.page import Claim, Panel, Section
from benchmarks.paper_case import ITEMS, MENU, paper_job
from policies.baselines import fixed_price
from policies.deadline.solve import solve_deadline
from policies.evaluation import evaluate
from policies.goals import Confidence, Job
from policies.market import Arrivals, Market, MeasuredTake
from policies.offers import Offer
from policies.paper.trials import FixedTrial, market_from_trials
from policies.paper.utility import Choices, simulate_choices
from policies.static.budget import plan_budget
from policies.task_types import ARRIVALS_2014, starting_curve

_HITS_AN_HOUR = {10: 70.0, 20: 31.25, 30: 8.0, 40: 6.5, 50: 6.5}
_BUNDLES = tuple(Offer(2, bundle=bundle) for bundle in _HITS_AN_HOUR)
_PAIRS, _HOURS = 5000, 14


def _explained(choices: Choices) -> float:
    return float(1 - np.mean((choices.shares - choices.fitted) ** 2) / choices.shares.var())


def utility() -> Section:
    rewards = np.arange(0, 101, 2)
    drawn = [simulate_choices(rewards, np.random.default_rng(seed)) for seed in range(100)]
    chosen = [choices for choices in drawn if choices.shares[-1] >= 0.001]
    low, high = np.quantile([choices.beta for choices in chosen], [0.1, 0.9])
    shown, fit = (
        min(chosen, key=lambda choices: abs(choices.beta - 2.6)),
        np.median(list(map(_explained, chosen))),
    )
    curve = starting_curve("data_collection", 120)
    series = {"simulated": (rewards, shown.shares), f"logit, β = {shown.beta:.1f}": (rewards, shown.fitted)}
    return Section(
        "utility",
        "5.1 The take curve",
        f"The paper draws one marketplace of 100 tasks. We draw {len(drawn)}, with 100,000 workers each, and "
        f"keep the {len(chosen)} in which at least one worker in 1,000 picks our task at the top reward.",
        [
            Claim("The logit form predicts the simulated choices well", f"Median R² {fit:.2f}", fit > 0.9),
            Claim(
                "β = 2.6", f"{low:.1f} to {high:.1f} in the middle 80% of marketplaces", low <= 2.6 <= high
            ),
            Claim(
                "Table 2 gives s = 15 and b = −0.39 for two minutes of data collection",
                f"s = {curve.s:.2f}, b = {curve.b:.3f}",
                (round(curve.s), round(curve.b, 2)) == (15, -0.39),
            ),
        ],
        [Panel("Reward (cents)", "Share who pick our task", series, dots=["simulated"])],
        [
            "β belongs to the draw, and says nothing general. The chart shows the marketplace whose β is "
            "nearest the paper's. Table 2 itself cannot be checked, as its work times were estimated by "
            "the authors and are not in the paper."
        ],
    )


def budget() -> Section:
    plan = plan_budget(ITEMS, MENU, paper_job().market, 2500)
    chances = np.concatenate([[0.001], np.linspace(0.005, 0.995, 67), [0.999]])
    hours = [plan.hours_quantile(q) for q in chances]
    tiers = " and ".join(f"{tier.items} at {tier.offer.reward_cents} cents" for tier in plan.tiers)
    return Section(
        "budget",
        "5.3 A fixed budget",
        f"The default case with $25 and no deadline. The plan sells {tiers}.",
        [
            Claim(
                "It takes 23.2 hours on average",
                f"{plan.expected_hours:.2f}",
                abs(plan.expected_hours - 23.2) < 0.2,
            ),
            Claim(
                "Anything from 18 to 30 hours is possible",
                f"99.8% of runs take {hours[0]:.1f} to {hours[-1]:.1f}",
                abs(hours[0] - 18) < 2 and abs(hours[-1] - 30) < 2,
            ),
        ],
        [Panel("Hours", "Chance of having finished", {"plan": (hours, chances)})],
        ["The paper's arrivals vary through the day and ours are flat, which would move the tails."],
    )


def _trial(offer: Offer, rng: np.random.Generator) -> FixedTrial:
    times = np.cumsum(rng.exponential(1 / _HITS_AN_HOUR[offer.bundle], -(-_PAIRS // offer.bundle)))
    end = min(float(times[-1]), _HOURS)
    return FixedTrial(
        offer,
        np.bincount(times[times <= end].astype(int), minlength=int(np.ceil(end))).tolist(),
        end % 1 or 1.0,
    )


def bundling() -> Section:
    rates = {(2, 0, bundle): hits * bundle / ARRIVALS_2014 for bundle, hits in _HITS_AN_HOUR.items()}
    truth = Job(_PAIRS, _BUNDLES, Market(Arrivals((ARRIVALS_2014,)), MeasuredTake(rates)), _HOURS, 1)
    goal, rng = Confidence(0.999), np.random.default_rng(0)
    policies = [
        solve_deadline(
            replace(truth, market=market_from_trials([_trial(o, rng) for o in _BUNDLES])), goal
        ).policy
        for _ in range(30)
    ]
    by_hour = [
        [evaluate(replace(truth, hours=hour), policy) for policy in policies] for hour in range(1, _HOURS + 1)
    ]
    cost = np.mean([outlook.expected_cost_cents for outlook in by_hour[-1]])
    finished = [np.mean([outlook.on_time_probability for outlook in outlooks]) for outlooks in by_hour]
    fixed = fixed_price(truth, goal)
    saving, hours = 1 - cost / fixed.outlook.expected_cost_cents, range(_HOURS + 1)

    done = {
        "dynamic": [
            0,
            *(100 - np.mean([o.expected_unfinished for o in each]) / _PAIRS * 100 for each in by_hour),
        ]
    }
    for bundle in (10, 20, 50):
        done[f"{bundle} a HIT"] = [
            min(100, 100 * _HITS_AN_HOUR[bundle] * bundle * hour / _PAIRS) for hour in hours
        ]
    paces = ", ".join(f"{hits:g}" for hits in _HITS_AN_HOUR.values())
    return Section(
        "bundling",
        "5.4 Pricing by bundle, simulated",
        "5,000 items in 14 hours, at 2 cents for a HIT of 10, 20, 30, 40 or 50. The paper ran this live. "
        f"Our market sells {paces} HITs an hour at those sizes: rates chosen to agree with its text, which "
        "gives only the 8 hours that bundles of 20 took, and some ratios. We run the five fixed-price "
        "trials, measure the market from them, plan for 99.9% and evaluate in the true market, "
        f"{len(policies)} times.",
        [
            Claim(
                "The cheapest fixed bundle that finishes is 20, for $5",
                f"{fixed.offer.bundle}, for ${fixed.outlook.expected_cost_cents / 100:.2f}",
                fixed.offer.bundle == 20,
            ),
            Claim(
                "Dynamic pricing saves a large share: it costs $3.20, or 36% less",
                f"${cost / 100:.2f}, or {saving:.0%} less; on time {finished[-1]:.1%}",
                saving > 0.3,
            ),
            Claim(
                "It finishes in 6 hours",
                f"{finished[5]:.0%} of runs have finished by then",
                finished[5] > 0.5,
            ),
        ],
        [Panel("Hours", "Work done (%)", {label: (hours, shares) for label, shares in done.items()})],
        [
            "The size of the saving rests on the rates that we chose. The chance of being on time is short "
            "of 99.9% because one trial measures a rate only roughly. A policy that minimises cost uses "
            "all its time. The paper's policy mixed bundles of 20 with slower ones of 50, yet finished two "
            "hours sooner than bundles of 20 alone. So its market must have been much faster on those days "
            "than in the trials, and its comparison is not of like with like."
        ],
    )
