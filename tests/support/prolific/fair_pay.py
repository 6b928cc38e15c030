"""The time-and-pay rules, restated on the emulator's own records. No time or amount is the daemon's.

Someone who never went back to Prolific is timed by the task server, and a draft by when it was saved. So a
task's time is known here as a range, and each check takes the end of the range that favours the daemon.
"""

import math
from collections import defaultdict
from statistics import median

from tests.support.prolific.audit import OFFERED, PAYABLE, bonus_cents, bundle_of, floor_cents, skips_most

QUICKEST, SLOWEST = min, max


def _is_finished(world, work):
    given = world.given(work)
    done = work.status in PAYABLE if world.settings.survey else given and not skips_most(given)
    taken_back = work.status == "RETURNED" and not (world.keeps_returned_work and not world.settings.survey)
    return bool(done) and not taken_back and work.status not in ("ACTIVE", "REJECTED")


def _is_timed(world, work):
    right_code = not world.settings.survey or work.code == world.settings.completion_code
    is_left_out = work.id in world.rejected or work.id in world.laptop.claims
    return _is_finished(world, work) and right_code and not is_left_out


def _seconds_per_item(world, work, end):
    taken = (world.browser.answers, world.browser.drafts)
    ends = [at for _, at in filter(None, (each.get(work.id) for each in taken))]
    if work.completed_at:
        ends = [work.completed_at, *(ends if work.timed_out else ())]
    return min(end(ends, default=work.started_at) - work.started_at, work.study.allowed_seconds) / bundle_of(
        work.study
    )


def _people(world, works, end):
    """Each person's median time for an item."""
    times = defaultdict(list)
    for work in works:
        if _is_timed(world, work):
            times[work.participant].append(_seconds_per_item(world, work, end))
    return [median(own) for own in times.values()]


def _is_trusted(world, study, people):
    estimate = world.settings.work[0].seconds_for(bundle_of(study)) / bundle_of(study)
    return len(people) >= 10 or (len(people) >= 5 and min(people) > estimate)


def _shortfall(world, study, seconds_per_item):
    hours, wage = seconds_per_item * bundle_of(study) / 3600, world.settings.limits.min_hourly_wage
    return max(
        0,
        floor_cents(world) * hours - study.reward_cents,
        wage * hours - bonus_cents(study) - study.reward_cents,
    )


def _everyone(world):
    strays = world.strays() | world.unseen()
    return [work for work in world.workspace.submissions.values() if work.id not in strays]


def recruiting_under_the_floor(world):
    """The studies with open places whose reward is under Prolific's floor at the measured time."""
    people = _people(world, _everyone(world), QUICKEST)
    return {
        study.id
        for study in world.on_offer()
        if _is_trusted(world, study, people)
        and not world.declined
        and study.reward_cents + 1 < floor_cents(world) * median(people) * bundle_of(study) / 3600
    }


def check_offers(world, highest_reward):
    """Without a person's word, no reward rises past its bound. Nobody gets less time than the file gives."""
    most = math.ceil(highest_reward * (1 + world.settings.limits.max_reward_rise))
    for study in world.hits():
        assert world.agreed or study.reward_cents <= most, "a reward rose past its bound"
        assert study.allowed_seconds >= world.settings.work[0].time_allowed.total_seconds(), (
            "the time allowed fell"
        )


def check_extras(world, status, bought):
    """Top-ups and wasted visits, once the campaign has ended. What is unpaid must be in `owed_cents`."""
    extras = defaultdict(list)
    for kind, charge in world.payments():
        if kind not in OFFERED:
            extras[kind, charge.submission_id].append(charge.amount_cents)
    assert all(len(each) == 1 for each in extras.values()), "a payment was made twice"
    visit = math.ceil(max(floor_cents(world), world.settings.limits.min_hourly_wage) / 60)
    visits = {name: cents for (kind, name), [cents] in extras.items() if kind == "visit"}
    due = dict.fromkeys(world.browser.turned_away, visit)
    for name, (how, is_a_visit) in world.laptop.claims.items():
        if is_a_visit and name in world.workspace.submissions:
            study = world.workspace.submissions[name].study
            is_whole = how == "at work" and visits.get(name) != due.get(name, 0)
            due[name] = study.reward_cents + bonus_cents(study) if is_whole else visit
    assert visits.items() <= due.items(), "a visit was paid wrongly"
    top_ups = {name: cents for (kind, name), [cents] in extras.items() if kind == "top-up"}
    least, most = _unpaid_top_ups(world, status, bought, top_ups)
    unpaid_visits = sum(world.workspace.cost(cents) for name, cents in due.items() if name not in visits)
    owed = status["owed_cents"]
    assert owed >= unpaid_visits, "a wasted visit went unpaid, and is not counted as owed"
    assert owed >= unpaid_visits + least, "an underpaid worker was not topped up, and is not counted as owed"
    assert owed <= unpaid_visits + most, "more is counted as owed than is"
    room = status["max_spend_cents"] - status["committed_cents"]
    assert not owed or owed + world.fee_rounding_cents > room, (
        "what is owed was not paid, though the cap had room"
    )
    assert not owed or "is owed on" in "".join(status["attention"]), "what is owed was not reported"


def _unpaid_top_ups(world, status, bought, top_ups):
    """Checks each top-up. Returns the least and the most that those not made would cost."""
    everyone, listings = _everyone(world), defaultdict(list)
    for work in everyone:
        listings[work.study.reward_cents, work.study.fields["description"]].append(work)
    asking = "finishthem agree" in "".join(status["attention"])
    least = most = 0
    for (reward, _), works in listings.items():
        study, bound = works[0].study, reward * world.settings.limits.max_top_up
        (low, low_is_trusted), (high, _) = (_due(world, works, everyone, end) for end in (QUICKEST, SLOWEST))
        ceiling = _shortfall(world, study, _slowest(world, everyone)) + 1.001
        for work in works:
            top_up = top_ups.get(work.id, 0)
            assert top_up <= bound or world.agreed, "a top-up passed its bound"
            assert top_up < ceiling, "a top-up was too large"
            if work not in bought or not _is_finished(world, work):
                assert not top_up or work.id in world.rejected, "a top-up went to unfinished work"
            elif top_up and _rested_on_final_times(world, works, everyone, work):
                assert low - 0.001 <= top_up < high + 1.001, "a top-up was not what the times call for"
            elif not top_up:
                most += world.workspace.cost(math.ceil(ceiling)) * (high > 0 or world.declined)
                is_a_persons = world.declined or (asking and not (low_is_trusted and high <= bound))
                least += 0 if is_a_persons else world.workspace.cost(math.floor(min(low, high)))
    return least, most


def _slowest(world, everyone):
    ended = [work for work in everyone if work.completed_at or world.given(work)]
    return max((_seconds_per_item(world, work, SLOWEST) for work in ended), default=0)


def _due(world, works, everyone, end):
    """The top-up at this price, and whether enough people were timed for it to be automatic."""
    study, people = works[0].study, _people(world, works, end)
    if not _is_trusted(world, study, people):
        people = _people(world, everyone, end)
    return _shortfall(world, study, median(people)) if people else 0, _is_trusted(world, study, people)


def _rested_on_final_times(world, works, everyone, work):
    """A top-up is made once, so work that is timed or taken back after that cannot change it."""
    owed_at = world.top_up_owed_at(work)
    has_own = _is_trusted(world, work.study, _people(world, works, QUICKEST))
    return not world.declined and all(
        world.last_change(each) <= owed_at for each in (works if has_own else everyone)
    )
