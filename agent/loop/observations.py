"""Writes down what the marketplace reported."""

from collections.abc import Sequence

from agent.loop import skipping
from agent.loop.context import Tick
from agent.loop.manual_review import payment_due
from agent.loop.quality.interface import QualityControl
from agent.loop.repricing import is_given_up, terms_accepted
from agent.marketplaces.interface import Report, Submission, Visit
from agent.state import lifecycle
from storage.tables import Assignment, Hit, HitState, Observation
from storage.unit_of_work import NewWork, UnitOfWork


def record(
    tick: Tick,
    uow: UnitOfWork,
    quality: QualityControl,
    hits: Sequence[Hit],
    reports: Sequence[Report],
    visits: Sequence[Visit],
    *,
    complete: bool,
    on_offer: bool,
) -> bool:
    """Records one look at the marketplace. Returns whether anything was news."""
    campaign = uow.campaign
    observation = uow.add(
        Observation(
            campaign_id=campaign.id,
            at=tick.now,
            state=campaign.state,
            phase=lifecycle.phase_of(campaign),
            revision=campaign.revision,
            complete=complete,
            safeguards=tick.safeguards,
            on_offer=on_offer,
            reports=[],
        )
    )
    tick.observation_id = observation.id
    for visit in visits:
        _record_visit(tick, uow, visit)
    were_on_offer = _batches_on_offer(hits) if on_offer else set()
    by_key = {tick.snapshot.key_of(hit): hit for hit in hits}
    changing = [by_key[report.key] for report in reports if report.closed or report.submissions]
    for batch in uow.batches:
        # One query now, in place of one a HIT.
        uow.items(batch.id, [n for hit in changing if hit.batch_id == batch.id for n in hit.item_numbers])
    before = {hit.id: (hit.submitted, hit.in_progress) for hit in hits}
    _record_work(tick, uow, quality, [(by_key[each.key], each) for each in reports if not each.lost])
    news = []
    for report in reports:
        hit = by_key[report.key]
        left_by = report.left_by if skipping.note_leavers(uow, hit, report.left_by) else ()
        if _apply(tick, uow, hit, report) or left_by or before[hit.id] != (hit.submitted, hit.in_progress):
            news.append([hit.serial, report.in_progress, report.closed, report.lost, *left_by])
            if left_by or hit.state == HitState.CLOSED or hit.submitted > before[hit.id][0]:
                skipping.set_aside(tick, uow, hit)
            before[hit.id] = hit.submitted, hit.in_progress
    observation.reports = news
    for hit in hits:
        if complete and hit.state == HitState.POSTED and is_given_up(tick, uow, hit):
            uow.close_hit(hit, HitState.CLOSED, tick.now)
    # Demand shows only while there is work to take, so the policy is told for how long there was.
    elapsed = max(0.0, (tick.now - (campaign.observed_at or tick.now)).total_seconds())
    still_on_offer = _batches_on_offer(hits)
    for batch in uow.batches:
        if batch.id in were_on_offer:
            batch.seconds_on_offer += elapsed
            batch.sell_outs += batch.id not in still_on_offer
    campaign.observed_at = tick.now
    observation.answers_done = sum(batch.answers_done for batch in uow.batches)
    observation.spent_cents = campaign.spent_cents
    return bool(observation.reports or visits)


def _record_visit(tick: Tick, uow: UnitOfWork, visit: Visit) -> None:
    """A visit has no work to judge, so it is approved as it stands."""
    hit = uow.hit(int(visit.key.rpartition("-")[2]))
    uow.add(
        Assignment(
            hit=hit,
            observation_id=tick.observation_id,
            external_id=visit.id,
            worker=visit.worker,
            accepted_at=visit.at,
            submitted_at=visit.at,
            reward_cents=hit.reward_cents * visit.had_begun,
            bonus_cents=hit.bonus_cents * visit.had_begun,
            raw="",
            verdict="approved",
            turned_away=True,
        )
    )


def _batches_on_offer(hits: Sequence[Hit]) -> set[int]:
    return {
        hit.batch_id
        for hit in hits
        if hit.state == HitState.POSTED and hit.unclaimed and not hit.withdrawn_at
    }


def _apply(tick: Tick, uow: UnitOfWork, hit: Hit, report: Report) -> bool:
    """Applies all of a report but its submissions. Returns whether the report closed the HIT."""
    if report.lost:
        # A HIT that was posted a moment ago may only be lagging.
        if tick.now - (hit.posted_at or tick.now) < tick.snapshot.rules.max_listing_delay:
            return False
        uow.close_hit(hit, HitState.CLOSED, tick.now, lost=True)
        message = (
            f"The marketplace no longer knows task {hit.external_id}, so any answers on it are out of reach "
            "and its items are asked again. Check whether another tool deletes this account's tasks."
        )
        tick.alert(uow, "lost_hit", message)
        return True
    hit.in_progress = max(0, min(report.in_progress, hit.slots - hit.submitted))
    if report.closed:
        uow.close_hit(hit, HitState.CLOSED, tick.now)
    return report.closed


def _record_work(
    tick: Tick, uow: UnitOfWork, quality: QualityControl, reports: Sequence[tuple[Hit, Report]]
) -> None:
    known = uow.known_assignments([hit for hit, report in reports if report.submissions])
    new = []
    for hit, report in reports:
        for submission in report.submissions:
            if (hit.id, submission.id) not in known:
                known.add((hit.id, submission.id))
                new.append((submission, _new_work(tick, quality, hit, submission)))
    uow.record_work([work for _, work in new])
    for submission, work in new:
        hit, assignment = work.hit, work.assignment
        skipping.note_work(tick, uow, work)
        fee_cents = hit.reward_fee_cents, hit.bonus_fee_cents
        if hit.earlier_terms:
            reward, bonus = assignment.reward_cents, assignment.bonus_cents
            fees = tick.snapshot.rules.fees(reward, bonus, hit.slots)
            fee_cents = fees.reward_cents, fees.bonus_cents
            # Its price is known at last, which frees the rest of what was set aside.
            uow.ledger.release_excess(hit, reward + bonus + fees.max_cost_cents)
        uow.ledger.create_payments(assignment, fee_cents, tick.now, payment_due(tick, hit, submission))


def _new_work(tick: Tick, quality: QualityControl, hit: Hit, work: Submission) -> NewWork:
    reward, bonus = terms_accepted(tick, hit, work.accepted_at)
    assignment = Assignment(
        observation_id=tick.observation_id,
        external_id=work.id,
        worker=work.worker,
        accepted_at=work.accepted_at,
        submitted_at=work.submitted_at,
        reward_cents=reward,
        bonus_cents=bonus,
        raw=work.raw,
        verdict=work.verdict,
    )
    answers = [(fields, quality.vote_of(fields)) for fields in skipping.answers_in(tick, hit, work.fields)]
    distinct = tick.snapshot.settings.needs_distinct_workers(tick.snapshot.batch_of(hit).work)
    return NewWork(hit, assignment, answers, distinct)
