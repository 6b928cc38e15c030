"""Says what the history cannot tell."""

from collections.abc import Sequence

import numpy as np

from agent.history.sources import PastBatch, Source
from agent.units import format_money
from policies.fitting.market import ASSUMED_WAGE_CENTS, PATTERN_HOURS, MarketFit, TakeFit
from policies.fitting.workers import work_time

_UNLIKE_WORK = 3.0
_FADED = 2.0
_TAKES_TO_SEE_FADING = 40


def differ_in_kind(batches: Sequence[PastBatch]) -> bool:
    """Whether the batches seem to be different tasks, by their titles or how long they took."""
    seconds = [time.median.value for batch in batches if (time := work_time([batch.record]))]
    titles = {batch.title for batch in batches} - {""}
    return len(titles) > 1 or (bool(seconds) and max(seconds) > _UNLIKE_WORK * min(seconds))


def caveats(fit: MarketFit, batches: Sequence[PastBatch], sources: Sequence[Source]) -> list[str]:
    if fit.take is None:
        return [
            "A series shows when work is done across the marketplace, not who would take yours. The take "
            "curve, run lengths and work time stay at their defaults: add a past batch's results to learn "
            "them."
        ]
    notes = _on_price(fit.take, batches)
    if differ_in_kind(batches):
        notes.append(
            "These batches seem to be different tasks, so a difference in pace may be the task's and not the "
            "pay's. Fit each task alone."
        )
    if any(source.traffic for source in sources) and not fit.marketplace_wide:
        notes.append(
            "The batches went too fast for the series to be the whole marketplace, so only its pattern is "
            "used."
        )
    if not fit.patterned:
        notes.append(
            f"Work was on offer for under {PATTERN_HOURS} hours in all, too few to tell the time of day "
            "from a batch's ageing, so arrivals are flat. A marketplace-wide series or more batches would "
            "show a pattern."
        )
    notes += _on_supply(batches)
    if fit.runs is None:
        notes.append("Too few workers are named to measure run lengths, so work may come in bigger bursts.")
    elif _once_each(batches):
        notes.append(
            "No worker did more than one HIT of a batch. Where workers may repeat, work comes faster and in "
            "bursts."
        )
    if fit.work_time is None:
        notes.append("There are no finishing times, so work time is unknown.")
    if not any(source.attempts for source in sources):
        notes.append("Only submitted work shows here, so the rates of return and abandonment are unknown.")
    return notes


def _on_price(take: TakeFit, batches: Sequence[PastBatch]) -> list[str]:
    if take.pay_range is None:
        return [
            f"No reward is shown, so the pay is assumed to be {format_money(ASSUMED_WAGE_CENTS)} an hour and "
            "the "
            "slope is a guess. Every price planned from this rests on that: give the real one with --reward."
        ]
    low, high = take.pay_range
    if take.slope is None:
        notes = [
            "One price gives no slope, so plans will doubt the response to pay across its measured range. "
            "Add a batch of the same task at another reward."
        ]
    elif take.s_interval is None:
        notes = [
            "Higher pay did not clearly bring work faster, so the response to pay is still "
            "a guess. Add batches of the same task at rewards that are further apart."
        ]
    else:
        rough = "" if take.slope_is_firm else " The slope is rough: more batches would narrow it."
        notes = [
            f"Pay ran from {low:.3g} to {high:.3g} cents an item; beyond that the curve is "
            f"extrapolated.{rough}"
        ]
    if unpriced := _names([batch for batch in batches if np.isnan(batch.record.takes.pay).any()]):
        notes.append(
            f"{unpriced}: no reward is shown, so it says nothing of the response to pay. Give --reward."
        )
    return notes


def _on_supply(batches: Sequence[PastBatch]) -> list[str]:
    notes = []
    if sold_out := _names([batch for batch in batches if batch.sold_out]):
        notes.append(
            f"{sold_out}: sold out, as far as the file shows, and a sold-out batch says little about "
            "demand: only how fast it went while it lasted. Its last tenth is left out of the pace."
        )
    if unfilled := _names([batch for batch in batches if batch.items_left and not batch.sold_out]):
        notes.append(
            f"{unfilled}: not filled. It is counted as on offer until the last work came in; any quiet time "
            "after that, and any HIT that nobody took, does not show."
        )
    if faded := _names([batch for batch in batches if _faded(batch)]):
        notes.append(
            f"{faded}: the second half of the work took over {_FADED:g} times as long as the first. Batches "
            "slow as they age, so a larger one would go slower than this pace, and a smaller one faster."
        )
    return notes


def _faded(batch: PastBatch) -> bool:
    takes = batch.record.counted
    if len(takes) < _TAKES_TO_SEE_FADING or len(np.unique(takes.pay)) > 1:
        return False
    middle = float(np.median(takes.at))
    first = sum(
        min(max(middle, spell.start), spell.end) - spell.start for spell in batch.record.counted_spells
    )
    return batch.record.hours_on_offer - first > _FADED * first


def _once_each(batches: Sequence[PastBatch]) -> bool:
    return all(
        len({each.worker for each in batch.submissions}) == len(batch.submissions) for batch in batches
    )


def _names(batches: Sequence[PastBatch]) -> str:
    names = [batch.name for batch in batches]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
