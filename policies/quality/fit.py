"""All that is learnt from the votes at one point: the workers, the model's guesses, and gold's correction."""

from dataclasses import dataclass, replace

import numpy as np

from policies.arrays import Bools, Floats, Ints
from policies.quality.dawid_skene import Judgement, weigh
from policies.quality.guesses import Calibration, Guesses, calibrate
from policies.quality.needs import Chain, Rule, chain_for
from policies.quality.platt import corrected, slope_for_stopping, slope_likelihood
from policies.quality.votes import UNKNOWN, Votes

WARM = 100
"""Until this many votes can be checked against another or against gold, the crowd is mostly a guess."""

_AUDIT_ANSWERED = 0.98
# Less growth than this hardly moves a fit, and more would leave it with no prior to speak of.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 5.0
# A class that workers seem to know less often than this is mostly hard items, and later fits take it back.
_LEAST_SKILL = 0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """A judgement of the first `votes`, which stands until there are `until`.

    `slopes` is gold's log-likelihood of each slope, and `slope` the one in use. An item is settled when its
    uncorrected certainty reaches `target`. `checked` counts the votes that another or gold can check.
    `primed` items start from a guess, and `accepted` ones need no person. While `auditing`, only the audit
    is asked.
    """

    votes: Votes
    rule: Rule
    gold: Ints
    most: Ints
    guesses: Guesses | None
    judgement: Judgement
    calibration: Calibration | None
    slopes: Floats
    slope: float
    target: float
    chain: Chain
    checked: int
    primed: Bools
    accepted: Bools
    auditing: bool
    until: int


def fit_to(
    votes: Votes, classes: int, rule: Rule, gold: Ints, most: Ints, guesses: Guesses | None, last: Fit | None
) -> Fit:
    """`last` is the fit before, if any. The caller sets `until`."""
    answers, calibration = votes.per_item, None
    primed = accepted = np.zeros(votes.items, dtype=np.bool_)
    if guesses and guesses.audit.any():
        calibration = calibrate(guesses, votes, classes, gold, rule.certainty)
        primed = np.asarray(calibration.prior.any(axis=1))
        # Items are answered in the file's order, so part of the audit is no random sample.
        accepted = calibration.trusted & (np.mean(answers[guesses.audit] > 0) >= _AUDIT_ANSWERED)

    prior = calibration.prior if calibration else None
    judgement, weights = weigh(votes, classes, gold, prior)
    slopes = slope_likelihood(votes, weights, gold, rule.max_answers)
    slope = slope_for_stopping(slopes) if rule.calibrate else 1.0
    target = min(float(corrected(np.array(rule.certainty), 1 / slope)), max(rule.certainty, 1 - 1e-9))
    chain = chain_for(judgement, aim := replace(rule, certainty=target))
    checked = int(np.maximum(answers - (gold == UNKNOWN), 0).sum())
    skill = (classes * judgement.typical.diagonal().min() - 1) / (classes - 1)
    if rule.calibrate and checked >= WARM and skill >= _LEAST_SKILL:
        # Later fits will settle the items to come, and those lean less on the prior than this one does.
        growth = np.count_nonzero((gold == UNKNOWN) & ~accepted) * chain.beyond[-1].sum() / len(votes)
        if growth >= _LEAST_GROWTH:
            later, _ = weigh(votes, classes, gold, prior, growth=min(growth, _MOST_GROWTH))
            chain = replace(chain, beyond=chain_for(later, aim).beyond)
    return Fit(
        votes=votes,
        rule=rule,
        gold=gold,
        most=most,
        guesses=guesses,
        judgement=judgement,
        calibration=calibration,
        slopes=slopes,
        slope=slope,
        target=target,
        chain=chain,
        checked=checked,
        primed=primed,
        accepted=accepted,
        auditing=calibration is not None and (last is None or last.auditing),
        until=0,
    )
