"""The odds from where a running campaign stands."""

from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any

from agent.state.progress import belief_of
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from policies.forecasting import CampaignPolicy, top_price_falls_short
from policies.goals import Job, Outlook
from storage.queries.campaign import CampaignQueries
from storage.tables import Decision

_SAFE = 0.9


@dataclass(frozen=True)
class BatchForecast:
    """One kind of work, as of its last decision."""

    batch: BatchSnapshot
    job: Job
    decision: Decision

    @property
    def _step(self) -> int:
        # In the margin there is about an interval's chance, not none.
        return min(self.decision.step, self.job.steps - 1)

    def outlook(self, runs: int, *, capped: bool = True, policy: CampaignPolicy | None = None) -> Outlook:
        """`policy` stands in for the campaign's own, and goes on from the same belief."""
        decision = self.decision
        return (policy or self.batch.policy).outlook(
            self.job,
            step=self._step,
            left=decision.answers_left,
            belief=belief_of(decision),
            cap_cents=max(0, decision.cents_left) if capped else None,
            runs=runs,
        )

    def market(self) -> dict[str, Any] | None:
        """What the policy has learnt of the market, if it learns."""
        learnt = self.batch.policy.summary(belief_of(self.decision), self.decision.step)
        return asdict(learnt) if learnt else None

    def top_price_falls_short(self) -> bool:
        """A policy that learns nothing cannot tell."""
        decision = self.decision
        return self.market() is not None and top_price_falls_short(
            self.job,
            self.batch.policy,
            step=self._step,
            left=decision.answers_left,
            belief=belief_of(decision),
            offer=decision.menu_index,
        )

    def could_finish(self, job: Job) -> bool:
        """Whether the fastest offer of `job` would very likely finish from here."""
        job = replace(job, interval_hours=self.job.interval_hours)
        left, belief = max(1, self.decision.answers_left), belief_of(self.decision)
        return self.batch.policy.best_odds(job, step=self._step, left=left, belief=belief) >= _SAFE


def batch_forecasts(queries: CampaignQueries, snapshot: CampaignSnapshot) -> list[BatchForecast]:
    """For each unfinished kind of work in a campaign that has a deadline."""
    timetable, found = snapshot.timetable, []
    if timetable.pricing_ends is None:
        return []
    hours, interval = timetable.hours(timetable.pricing_ends), timetable.interval / timedelta(hours=1)
    for batch, stored in zip(snapshot.batches, queries.batches, strict=True):
        if stored.items_done < stored.items and (decision := queries.last_decision(batch.id)):
            job = Job(
                stored.answers_wanted, batch.menu, batch.market, hours, interval, batch.work.seconds_per_item
            )
            found.append(BatchForecast(batch, job, decision))
    return found
