"""What follows when a person rejects work, here or on the marketplace's own site."""

from agent.loop.context import Tick
from agent.loop.payments import review_debts
from agent.state import lifecycle
from agent.units import pluralise
from storage.unit_of_work import UnitOfWork

_IDS_SHOWN = 5


def apply_rejections(tick: Tick, uow: UnitOfWork) -> bool:
    """Frees their money and has their items asked again. Returns whether there were any."""
    rejected = uow.newly_rejected()
    if not rejected:
        return False
    for work in rejected:
        uow.discard_answers(work, tick.observation_id)
        if work.verdict == "rejected":
            fees = tick.snapshot.rules.fees(work.reward_cents, work.bonus_cents, work.hit.slots)
            uow.ledger.cancel(work, work.reward_cents + work.bonus_cents + fees.max_cost_cents)
            if work.rejection is None:
                tick.log("rejected_on_site", assignment=work.external_id, worker=work.worker)
    if any(work.verdict == "approved" for work in rejected):
        _report_too_late(tick, uow)
    review_debts(tick, uow)
    lifecycle.apply(uow.campaign, lifecycle.Event.WORK_REJECTED)
    return True


def _report_too_late(tick: Tick, uow: UnitOfWork) -> None:
    late = uow.rejected_too_late()
    ids = ", ".join(work.external_id for work in late[:_IDS_SHOWN])
    more = f" and {len(late) - _IDS_SHOWN:,} more" if len(late) > _IDS_SHOWN else ""
    pay = tick.snapshot.settings.money(sum(work.reward_cents + work.bonus_cents for work in late))
    message = (
        f"{pluralise(len(late), 'rejection')} came too late: "
        f"the marketplace had already approved {ids}{more}. "
        f"An approval cannot be undone, so that work is paid ({pay} before fees), "
        "but its answers do not count."
    )
    tick.alert(uow, "late_rejection", message)
