"""Whether a goal is within reach, and how a policy will fare from any point in a run."""

from policies.adaptive import AdaptivePolicy, forecast
from policies.adaptive.odds import flat_out
from policies.arrays import Floats
from policies.evaluation import fixed_outlooks, shortfall
from policies.goals import DeadlineGoal, Job, Outlook, Penalty
from policies.policy import Policy
from policies.simulation import Truth, simulate


def meets(job: Job, goal: DeadlineGoal, *, bursts: bool) -> bool:
    """Whether some offer, held throughout, would meet the goal in the forecast market."""
    if isinstance(goal, Penalty):
        return True
    outlooks = flat_out(job).values() if bursts else fixed_outlooks(job)
    return any(shortfall(outlook, goal) <= 1 for outlook in outlooks)


def outlook_from(
    job: Job, policy: Policy, *, step: int, left: int, belief: Floats, cap_cents: int | None, runs: int
) -> Outlook:
    """With the forecast's bursts, and with doubt about the market where the policy has any."""
    if isinstance(policy, AdaptivePolicy):
        return forecast(job, policy, step=step, left=left, belief=belief, cap_cents=cap_cents, runs=runs)
    truth = Truth((job.market,))
    return simulate(
        job, policy, truth, runs=runs, seed=0, cap_cents=cap_cents, left=left, step=step
    ).outlook()
