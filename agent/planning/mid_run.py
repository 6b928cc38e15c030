"""The odds from where a running campaign stands."""

from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any

from agent.planning.forecast import meets, outlook_from
from agent.state.progress import belief_of
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from policies.adaptive import AdaptivePolicy, best_odds
from policies.adaptive.odds import top_price_falls_short
from policies.goals import Confidence, Job, Outlook
from policies.market import Arrivals
from storage.queries.campaign import CampaignQueries
from storage.tables import Decision

_SAFE = 0.9


@dataclass(frozen=True)
class BatchForecast:
    """One kind of work, as of its last decision."""

    batch: BatchSnapshot
    job: Job
    decision: Decision

    def outlook(self, runs: int, *, capped: bool = True) -> Outlook:
        decision = self.decision
        return outlook_from(
            self.job,
            self.batch.policy,
            # In the margin there is about an interval's chance, not none.
            step=min(decision.step, self.job.steps - 1),
            left=decision.answers_left,
            belief=belief_of(decision),
            cap_cents=max(0, decision.cents_left) if capped else None,
            runs=runs,
        )

    def market(self) -> dict[str, Any] | None:
        policy = self.batch.policy
        if not isinstance(policy, AdaptivePolicy):
            return None
        return asdict(policy.summary(belief_of(self.decision), self.decision.step))

    def top_price_falls_short(self) -> bool:
        policy, decision = self.batch.policy, self.decision
        return isinstance(policy, AdaptivePolicy) and top_price_falls_short(
            self.job,
            policy,
            step=min(decision.step, self.job.steps - 1),
            left=decision.answers_left,
            belief=belief_of(decision),
            offer=decision.menu_index,
        )

    def could_finish(self, job: Job) -> bool:
        """Whether the fastest offer of `job` would very likely finish from here."""
        policy, decision = self.batch.policy, self.decision
        step, left = min(decision.step, self.job.steps - 1), max(1, decision.answers_left)
        job = replace(job, interval_hours=self.job.interval_hours)
        if isinstance(policy, AdaptivePolicy):
            return best_odds(job, policy, step=step, left=left, belief=belief_of(decision)) >= _SAFE
        gone, arrivals = float(self.job.edges[step]), job.market.arrivals
        market = replace(job.market, arrivals=Arrivals(arrivals.per_hour, arrivals.start_hour + gone))
        return meets(Job(left, job.menu, market, job.hours - gone, job.hours), Confidence(_SAFE), bursts=True)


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
