"""How many answers a batch may take, before anything is known of its crowd or its model."""

import numpy as np
from scipy.special import betaincinv

from policies.arrays import Floats
from policies.quality.dawid_skene import Judgement
from policies.quality.guesses import audit_size
from policies.quality.needs import Rule, chain_for

_SKILL_PRIOR = 4.0, 1.6
"""A beta distribution: nine crowds in ten know from 39% to 95% of the answers, and guess the rest."""
_LEFT_BY_GUESSES = np.array([0.1, 0.3, 0.5, 0.75, 1.0])
"""Equally likely shares of their answers that items still need, from an excellent model to a useless one."""


def answer_scenarios(items: int, classes: int, rule: Rule, *, guessed: int = 0, count: int = 20) -> Floats:
    """`count` equally likely totals, in rising order. `guessed` of the items have a model's guess."""
    levels = (np.arange(count) + 0.5) / count
    each = [_answers_an_item(skill, classes, rule) for skill in betaincinv(*_SKILL_PRIOR, levels)]
    helped = guessed - audit_size(guessed)
    totals = np.outer(each, items - helped * (1 - _LEFT_BY_GUESSES))
    return np.asarray(np.quantile(totals, levels, method="inverted_cdf"))


def _answers_an_item(skill: float, classes: int, rule: Rule) -> float:
    crowd = Judgement(
        log_odds=np.zeros((1, classes)),
        prevalence=np.full(classes, 1 / classes),
        typical=skill * np.eye(classes) + (1 - skill) / classes,
        record=np.zeros((0, classes, classes)),
    )
    return float(chain_for(crowd, rule).beyond[-1].sum())
