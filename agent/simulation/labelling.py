"""Simulated runs whose answers are real ones, drawn from a file of labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from agent.campaign.load import Campaign
from agent.errors import BadInput
from agent.planning.plan import Plan
from agent.quality.answer_budget import answer_budget, gold_share, rule_of
from agent.quality.gold import load_gold
from agent.quality.guesses import required_guess_columns
from agent.simulation.labels import Labels
from policies.arrays import Floats, Ints
from policies.goals import Progress
from policies.quality import UNKNOWN, Guesses
from policies.quality.buying import buy
from policies.quality.estimates import labelled
from policies.quality.guesses import draw_audit
from policies.quality.replay import Course, by_majority, until_certain
from policies.quality.scores import accuracy, f1
from policies.simulation import Estimate, Runs, Truth, mean_interval

_FIGURES = ("accuracy", "f1", "answers_per_item", "certain_share", "certain_accuracy")
# A draw takes time in proportion to its answers times its classes, and a little for each policy.
_WORK = 400_000
_OVERHEAD = 15_000
_PATIENCE = 5
_MAX_ANSWERS = 5_000_000
# A run that ends early is scored between this many points of its draw.
_CUTS = 9


def draws_for(campaign: Campaign, labels: Labels, *, patient: bool) -> int:
    """As many as take a few seconds, or several times that. Large batches need few, as they vary less."""
    answers = campaign.batches[0].count * len(labels.votes) / labels.votes.items
    return math.ceil(_WORK * (_PATIENCE if patient else 1) / (_OVERHEAD + answers * labels.class_count))


@dataclass(frozen=True, eq=False)
class SharedDraw:
    """One order of the answers, and the runs that share it. `told` is as `buy` takes it."""

    told: Ints
    runs: range


def runs_of_draw(number: int, draws: int, runs: int) -> range:
    return range(number * runs // draws, (number + 1) * runs // draws)


def run_draws(draws: Sequence[SharedDraw], plan: Plan, truth: Truth, runs: range, *, seed: int) -> list[Runs]:
    """The outcomes of `runs`, in order. The runs take the true markets in turn, across the draws."""
    batch, parts = plan.batches[0], []
    for number, draw in enumerate(draws):
        if shared := range(max(runs.start, draw.runs.start), min(runs.stop, draw.runs.stop)):
            turn = (shared.start - runs.start) % len(truth.markets)
            turned = replace(truth, markets=truth.markets[turn:] + truth.markets[:turn])
            run_seed, cap = seed * len(draws) + number, plan.cap_for(batch)
            parts.append(
                buy(
                    batch.job, batch.policy, draw.told, turned, runs=len(shared), seed=run_seed, cap_cents=cap
                )
            )
    return parts


@dataclass(frozen=True, eq=False)
class Draw(SharedDraw):
    course: Course
    truth: Ints


@dataclass(frozen=True, eq=False)
class Labelling:
    draws: list[Draw]
    positive: int | None
    certainty: float | None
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
        settings, batch = campaign.settings, campaign.batches[0]
        if len(campaign.batches) > 1:
            raise BadInput(f"--labels are of one kind of work, and {campaign.path} has several. Keep one.")
        if batch.count * len(labels.votes) > _MAX_ANSWERS * labels.votes.items:
            raise BadInput(
                f"--labels: {batch.count:,} items would draw on over {_MAX_ANSWERS:,} answers. "
                "Try it with fewer items."
            )
        quality, classes = settings.quality, labels.class_count
        gold = gold_share(quality, batch.count, len(load_gold(campaign))) if quality else 0.0
        made, notes, guessed = [], _notes(campaign, labels), None
        if quality and quality.guess:
            guessed = labels.guesses(*required_guess_columns(labels.table, campaign), quality)
            if blank := int((guessed[0] == UNKNOWN).sum()):
                notes.append(
                    f"{labels.path}: {blank:,} of {labels.votes.items:,} items have no guess that is a "
                    "class. People label those alone."
                )
        for number in range(draws):
            progress(number / draws)
            rng = np.random.default_rng([seed, number, 1])
            pool, sources = labels.sample(batch.count, rng)
            truth, guesses = labels.truth[sources], None
            if guessed:
                label, confidence = guessed[0][sources], guessed[1][sources]
                # A stream of its own, so that the answers come in the same order with guesses or without.
                audit = draw_audit(label != UNKNOWN, np.random.default_rng([seed, number, 2]))
                guesses = Guesses(label, confidence, audit)
            course = (
                until_certain(pool, classes, rule_of(quality), rng, guesses=guesses)
                if quality
                else by_majority(pool, classes, batch.work.answers_per_item, rng)
            )
            told = course.told(lambda need: answer_budget(settings, need, gold).answers, 1 / (1 - gold))
            made.append(Draw(told, runs_of_draw(number, draws, runs), course, truth))
        return cls(made, labels.positive, quality.certainty if quality else None, notes)

    def run(self, plan: Plan, truth: Truth, runs: range, *, seed: int) -> list[Runs]:
        return run_draws(self.draws, plan, truth, runs, seed=seed)

    def entries(self, unfinished: Ints) -> dict[str, Any]:
        """A policy's scores under their JSON names."""
        entries: dict[str, Any] = {"label_draws": len(self.draws)}
        for name, score in self.scores(unfinished).items():
            entries |= {name: score and score.value, f"{name}_interval": score and [score.low, score.high]}
        return entries

    def scores(self, unfinished: Ints) -> dict[str, Estimate | None]:
        """The scores of the labels that each run had when it ended. The intervals are over the draws."""
        each = np.array([self._score(draw, unfinished[draw.runs]) for draw in self.draws]).T
        return {
            name: _within_range(name, mean_interval(known)) if (known := row[~np.isnan(row)]).size else None
            for name, row in zip(_FIGURES, each, strict=True)
        }

    def _score(self, draw: Draw, unfinished: Ints) -> Floats:
        course = draw.course
        bought = np.rint(len(course.votes) * (1 - unfinished / (len(draw.told) - 1)))
        cuts = np.unique(np.quantile(bought, np.linspace(0, 1, _CUTS), method="nearest")).astype(int)
        at_cuts = np.array([self._figures(course.cut(int(cut)), draw.truth) for cut in cuts])
        return np.array([np.interp(bought, cuts, column).mean() for column in at_cuts.T])

    def _figures(self, course: Course, truth: Ints) -> list[float]:
        verdict, votes = course.verdict, course.votes
        figures = [accuracy(verdict, truth), f1(verdict, truth, self.positive), len(votes) / votes.items]
        if course.last is None or self.certainty is None:
            return [*figures, math.nan, math.nan]
        certain = (course.last.certainty >= self.certainty) & labelled(course.last)
        return [*figures, float(certain.mean()), accuracy(verdict[certain], truth[certain])]


def _within_range(name: str, estimate: Estimate) -> Estimate:
    high = estimate.high if name == "answers_per_item" else min(1.0, estimate.high)
    return Estimate(estimate.value, max(0.0, estimate.low), high)


def _notes(campaign: Campaign, labels: Labels) -> list[str]:
    settings, batch, notes = campaign.settings, campaign.batches[0], list(labels.notes)
    if (known := int((labels.truth != UNKNOWN).sum())) == 0:
        notes.append(
            f"{labels.path}: no truth is given, so no accuracy is. Add a truth column, or --labels-truth."
        )
    elif known < labels.votes.items:
        notes.append(
            f"{labels.path}: accuracy is of the {known:,} of {labels.votes.items:,} items "
            "whose truth is given."
        )
    if batch.count != (items := labels.votes.items):
        how = "chosen at random" if batch.count < items else "used more than once, with new workers each time"
        notes.append(
            f"The campaign has {batch.count:,} items and {labels.path} {items:,}, so they are {how}."
        )
    wanted = settings.quality.max_answers if settings.quality else batch.work.answers_per_item
    if short := int((labels.votes.per_item < wanted).sum()):
        notes.append(
            f"{short:,} of {items:,} items have fewer than {wanted} answers to draw. They stop at their last."
        )
    if settings.quality and (settings.quality.gold or settings.quality.max_per_worker):
        notes.append("Any gold items are in the cost, but here they test nobody, and no worker is barred.")
    return notes
