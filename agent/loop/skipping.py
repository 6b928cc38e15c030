"""What follows when items are left unanswered.

Whoever skips most of a task is paid, and offered no more. An item that several people skip is set aside.
Once skipping has wasted more than `limits.max_skipped` of a batch, a person decides whether to go on.
"""

from collections.abc import Sequence

from agent.loop import bars
from agent.loop.context import Tick
from agent.task_pages.bundle import Fields, items_sent, split_answers
from agent.task_pages.form_fields import Form
from storage.queries import skips
from storage.tables import LINK_DOWN, NOT_SENT, SKIPPED, UNSEEN, BatchRow, Hit, HitState, Item, is_blank
from storage.unit_of_work import NewWork, UnitOfWork

_PEOPLE_WHO_SKIP = 3
# Some people leave any task, and some skip anything, so it takes more of those to blame the item.
_PEOPLE_WHO_LEAVE = _SKIPS_BY_ANYONE = 6


def answers_in(tick: Tick, hit: Hit, fields: Fields) -> list[Fields]:
    """Each item's fields. An item for which the form held nothing is marked as skipped."""
    count = len(hit.item_numbers)
    answers = split_answers(fields, count)
    if not (fields and tick.safeguards):
        return answers
    if count > 1:
        sent = items_sent(fields, count)
    else:
        sent = set() if fields.keys() == {"blank"} and not _may_be_empty(tick, hit) else {1}
    return [each if place in sent else {SKIPPED: [NOT_SENT]} | each for place, each in enumerate(answers, 1)]


def _may_be_empty(tick: Tick, hit: Hit) -> bool:
    """A form of checkboxes can be answered by ticking none. One that a script makes cannot be judged."""
    controls = Form(tick.snapshot.batch_of(hit).template.source).controls
    return not controls or any(control.kind == "checkbox" for control in controls)


def note_work(tick: Tick, uow: UnitOfWork, work: NewWork) -> None:
    """Notes the skips in a submission that has just been recorded."""
    hit, worker = work.hit, work.assignment.worker
    blank = {
        n: fields
        for n, (fields, _) in zip(hit.item_numbers, work.answers, strict=True)
        if is_blank(fields) and fields.get(SKIPPED) != [LINK_DOWN]
    }
    if not (blank and tick.safeguards) or tick.snapshot.settings.survey:
        return
    items, is_alone = uow.items(hit.batch_id, list(blank)), len(hit.item_numbers) == 1
    # Skipping an item that someone else has skipped says nothing against the worker.
    unexcused = sum(not set(item.skipped_by or ()) - {worker} for item in items.values())
    skipped_most = 2 * unexcused > len(hit.item_numbers)
    uow.batch(hit.batch_id).answers_skipped += unexcused
    for number, fields in blank.items():
        if fields.get(SKIPPED, [NOT_SENT])[0] in UNSEEN:
            continue
        if skipped_most and not is_alone:
            _add_leavers(items[number], [worker])
        else:
            items[number].skipped_by = [*(items[number].skipped_by or ()), worker]
    # One skip is most of a task of one item, so there the worker's other tasks are counted too.
    if skipped_most and not (is_alone and skips.share_skipped_by(uow, hit.batch_id, worker) <= 0.5):
        bars.add(tick, uow, worker, f"skipped {len(blank)} of {len(hit.item_numbers)} items in a task")


def note_leavers(uow: UnitOfWork, hit: Hit, workers: Sequence[str]) -> bool:
    """Leaving counts against an item only where no other could be the cause. Returns whether it was news."""
    if not workers:
        return False
    items = uow.items(hit.batch_id, hit.item_numbers).values()
    if len(items) > 1 and not all(item.skipped_by for item in items):
        return False
    changed = [_add_leavers(item, workers) for item in items]
    return any(changed)


def _add_leavers(item: Item, workers: Sequence[str]) -> bool:
    before = item.left_by or []
    item.left_by = sorted({*before, *workers})
    return item.left_by != before


def _cannot_be_answered(item: Item) -> bool:
    skips_of_it = item.skipped_by or []
    people = len({*skips_of_it, *(item.left_by or ())})
    enough = people >= (_PEOPLE_WHO_SKIP if skips_of_it else _PEOPLE_WHO_LEAVE)
    return item.gold is None and (enough or len(skips_of_it) >= _SKIPS_BY_ANYONE)


def set_aside(tick: Tick, uow: UnitOfWork, hit: Hit) -> None:
    """Sets aside a HIT's items that cannot be answered, once it has closed and no answer is on its way."""
    batch, items = uow.batch(hit.batch_id), uow.items(hit.batch_id, hit.item_numbers).values()
    hopeless = [item for item in items if _cannot_be_answered(item) and not item.set_aside]
    if hit.state == HitState.CLOSED:
        for item in hopeless:
            if item.needed or batch.judged:
                uow.set_aside(batch, item)
                tick.log("set_aside", item=item.number)
    # Where accepted work is hidden, withdrawing one HIT would withdraw them all.
    elif len(hopeless) == len(items) and not tick.snapshot.rules.reprices_in_place:
        hit.retired_at = hit.retired_at or tick.now


def is_past_the_bound(tick: Tick, uow: UnitOfWork, batch: BatchRow) -> bool:
    """Whether too much has been skipped. One task's worth never is, however small the batch."""
    skipped = batch.answers_skipped - batch.agreement.answers_skipped
    if skipped <= tick.snapshot.settings.limits.max_skipped * batch.answers_expected:
        return False
    last = uow.last_decision(batch.id)
    return last is None or skipped > last.bundle


def question(tick: Tick, batches: Sequence[BatchRow]) -> str:
    name = tick.snapshot.settings.name
    skipped, wanted = (
        sum(each.answers_skipped for each in batches),
        sum(each.answers_expected for each in batches),
    )
    return (
        f"People have left {skipped:,} items unanswered in tasks that are paid for, where {wanted:,} answers "
        "are wanted in all. That passes limits.max_skipped, so nothing more is offered until you decide. "
        f"{tick.command('agree')} goes on, and asks again if as many more are skipped. First check that the "
        f"page works, and see what was skipped in `finishthem export {name}`. If the page is broken, "
        f"{tick.command('stop')} ends the campaign."
    )
