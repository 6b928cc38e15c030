import numpy as np
import pytest
from scipy.special import expit

from benchmarks.crowds import Crowd
from benchmarks.guesses import RULE, blind_to_last_class, constant, course_with, resnet, right_on, useless
from benchmarks.quality import public
from policies.quality import UNKNOWN, Guesses, Votes, review
from policies.quality.estimates import answers_saved, label_accuracy, model_accuracy
from policies.quality.guesses import calibrate, draw_audit


def outcome(model, pool, truth):
    last = course_with(model, pool, truth, seed=0).last
    return last, last.judgement.answer == truth


def unanimous(truth, items, workers=4):
    return Votes.of(len(truth), [(item, worker, truth[item]) for item in items for worker in range(workers)])


def test_the_chance_of_being_right_is_recovered_by_class_and_confidence_whatever_its_scale():
    rng, items = np.random.default_rng(0), 6000
    label, sureness = rng.integers(3, size=items), rng.normal(size=items)
    chance = expit(np.array([1.5, 0.0, 1.0])[label] + 0.8 * sureness)
    truth = np.where(rng.random(items) < chance, label, (label + 1) % 3)
    audit, gold = np.arange(items) < 3000, np.full(items, UNKNOWN)
    votes = unanimous(truth, range(3000))
    plain, boastful = (
        calibrate(Guesses(label, confidence, audit), votes, 3, gold, 0.999).prior[~audit]
        for confidence in (sureness, 99 + expit(sureness))
    )
    rows = np.arange(3000)
    assert np.abs(plain[rows, label[~audit]] - chance[~audit]).mean() < 0.025
    assert (plain[rows, (label[~audit] + 1) % 3] > 10 * plain[rows, (label[~audit] + 2) % 3]).all()
    assert boastful == pytest.approx(plain)


def test_only_the_audit_is_asked_at_first_unless_the_deadline_is_near():
    label = np.arange(1000) % 2
    label[:300] = UNKNOWN
    audit = draw_audit(label != UNKNOWN, np.random.default_rng(0))
    start = review(Votes.of(1000), 2, RULE, guesses=Guesses(label, np.full(1000, np.nan), audit))
    assert audit.sum() == 146 and not audit[:300].any() and 50 < audit[650:].sum() < 96
    assert start.open.all() and np.array_equal(start.ask() > 0, audit)
    assert start.ask(rounds_left=3).all()


def test_a_good_model_saves_answers_and_is_never_counted_as_a_worker():
    pool, truth = Crowd(skill=0.9, items=800).draw(0)
    (alone, alone_right), (helped, right) = outcome(None, pool, truth), outcome(right_on(0.995), pool, truth)
    assert helped.answers.sum() < 0.3 * alone.answers.sum()
    assert right.mean() > alone_right.mean() - 0.005
    assert helped.judgement.record.sum() == pytest.approx(len(helped.fit.votes))
    assert answers_saved(helped) == pytest.approx(alone.answers.sum() - helped.answers.sum(), rel=0.2)


def test_the_audit_finds_the_accuracy_of_a_model_through_a_noisy_crowd():
    pool, truth = Crowd(items=800).draw(0)
    last, _ = outcome(right_on(0.8), pool, truth)
    found = model_accuracy(last)
    assert found.low < np.mean(last.fit.guesses.label == truth) < found.high < found.low + 0.15


@pytest.mark.parametrize(
    "model", [useless, constant, right_on(0.6, boasts=True), right_on(0.6, blank=0.7), right_on(1, blank=1)]
)
@pytest.mark.slow
def test_a_poor_column_costs_little_and_loses_no_accuracy(model):
    pool, truth = Crowd(shares=(0.8, 0.2), skill=0.8, items=500).draw(1)
    (alone, alone_right), (helped, right) = outcome(None, pool, truth), outcome(model, pool, truth)
    assert helped.answers.all() and helped.answers.sum() < 1.1 * alone.answers.sum()
    assert right.mean() > alone_right.mean() - 0.01


def test_a_constant_guess_is_not_trusted_for_being_nearly_always_right():
    pool, truth = Crowd(shares=(0.985, 0.015), skill=0.9, items=600).draw(0)
    assert outcome(constant, pool, truth)[0].answers.all()


@pytest.mark.slow
def test_a_model_that_never_names_a_rare_class_is_caught():
    pool, truth = Crowd(shares=(0.49, 0.49, 0.02), skill=0.9, items=1500).draw(0)
    last, right = outcome(blind_to_last_class, pool, truth)
    assert last.fit.calibration.missed.tolist() == [2]
    assert right[truth == 2].mean() > 0.85


def test_a_guess_that_the_audit_hardly_saw_is_not_trusted():
    truth = np.arange(2000) % 2
    label, audit = np.where(np.arange(2000) >= 1990, 2, truth), np.arange(2000) < 400
    guesses = Guesses(label, np.full(2000, np.nan), audit)
    trusted = calibrate(guesses, unanimous(truth, range(400)), 3, np.full(2000, UNKNOWN), 0.8).trusted
    assert trusted[400:1990].all() and not trusted[1990:].any()


def test_a_review_built_up_in_steps_is_the_one_made_afresh():
    pool, truth = Crowd(skill=0.85, items=300).draw(0)
    stepwise, _ = outcome(right_on(0.93), pool, truth)
    afresh = review(stepwise.votes, 2, RULE, most=pool.per_item, guesses=stepwise.fit.guesses)
    assert stepwise.fit.primed.any() and not afresh.open.any()
    assert np.array_equal(afresh.judgement.log_odds, stepwise.judgement.log_odds)


@pytest.mark.slow
def test_on_the_images_a_real_model_keeps_the_accuracy_for_a_third_of_the_answers(real_data):
    images = public("Images")
    draws = [course_with(resnet, images.votes, images.truth, seed).last for seed in range(3)]
    right = [np.mean(last.judgement.answer == images.truth) for last in draws]
    assert np.mean(right) >= 0.982 and np.mean([last.answers.mean() for last in draws]) <= 0.7
    for last, share in zip(draws, right, strict=True):
        assert label_accuracy(last).low < share < label_accuracy(last).high
