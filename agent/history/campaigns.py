"""This product's own campaigns. The database has every HIT, taken or not, and when it was on offer."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.history.sources import PastBatch, Source, Submission, hours_at, takes_of, workers_in
from agent.state.dry_runs import is_dry_run
from agent.state.find_campaign import campaign_named
from policies.fitting.records import Record, spells_of
from policies.offers import Offer
from storage.database import Database
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment, Hit


def read_campaigns(database: Database, names: Sequence[str] = (), path: str | None = None) -> Source:
    """The named campaigns, or all of them."""
    with database.repository() as repository:
        every = [campaign.id for campaign in repository.campaigns()]
    batches = []
    for campaign_id in [campaign_named(database, name) for name in dict.fromkeys(names)] or every:
        with database.queries(campaign_id) as queries:
            batches += batches_of(queries)
    workers = [each.worker for batch in batches for each in batch.submissions]
    if not workers:
        where = f" in {', '.join(names)}" if names else ""
        raise BadInput(f"{database.label}: no work has come in{where}. Try again once some has.")
    return Source(path or database.label, "database", len(workers), workers_in(workers), batches)


def batches_of(queries: CampaignQueries) -> list[PastBatch]:
    """One for each kind of work, in the campaign's order."""
    campaign = queries.campaign
    settings = Settings.model_validate(queries.plan().settings)
    work_on: dict[int, list[Assignment]] = defaultdict(list)
    for assignment in queries.assignments():
        work_on[assignment.hit_id].append(assignment)
    stretches: dict[int, dict[float, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    submissions: dict[int, list[Submission]] = defaultdict(list)
    for hit in queries.hits():
        offer = Offer(
            hit.reward_cents, hit.bonus_cents, hit.bundle, hit.reward_fee_cents + hit.bonus_fee_cents
        )
        if hit.posted_at:
            stretch = _on_offer(hit, hit.posted_at, work_on[hit.id], campaign.observed_at or hit.posted_at)
            stretches[hit.batch_id][offer.pay_cents_per_item].append(stretch)
        submissions[hit.batch_id] += [_submission(each, hit, offer) for each in work_on[hit.id]]
    batches = []
    for stored, work in zip(queries.batches, settings.work, strict=True):
        spells = [spell for pay, own in stretches[stored.id].items() for spell in spells_of(own, pay)]
        batches.append(
            PastBatch(
                name=f"{campaign.name}/{work.name}" if work.name else campaign.name,
                record=Record(takes_of(submissions[stored.id]), tuple(spells)),
                submissions=submissions[stored.id],
                title=work.title or "",
                rehearsal=is_dry_run(settings),
            )
        )
    return batches


def _on_offer(
    hit: Hit, posted: datetime, work: Sequence[Assignment], last_seen: datetime
) -> tuple[float, float]:
    accepted = sorted(each.accepted_at for each in work)
    # Takes since the last look are unknown, so that time does not count.
    ends = [hit.expires_at, hit.withdrawn_at, hit.closed_at, last_seen]
    if len(accepted) >= hit.slots:
        ends.append(accepted[-1])
    # A HIT whose reply was lost is recorded as posted only when it is found.
    return hours_at(min([posted, *accepted[:1]])), hours_at(min(filter(None, ends)))


def _submission(work: Assignment, hit: Hit, offer: Offer) -> Submission:
    return Submission(
        id=work.external_id,
        worker=work.worker,
        accepted=work.accepted_at,
        seconds=(work.submitted_at - work.accepted_at).total_seconds(),
        items=len(hit.item_numbers),
        offer=offer,
        slots=hit.slots,
        rejected=work.verdict == "rejected",
    )
