"""Several task types under one goal (section 6), each priced by a policy of its own.

Each type has its own market, so the types meet only in the goal. One penalty on every unfinished item,
whatever its type, splits the joint problem into one for each type, and that penalty is searched for as usual.

For a penalty without α, or a `MaxUnfinished`, nothing is lost: the joint value is the sum of the types'
values. For a `Confidence` a joint policy can do slightly better, by easing off on every type once one is
sure to be late. A penalty's α is charged for each late type. `policies.paper.joint` measures the gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from policies.deadline.solve import DeadlinePlan, combined, solve_together
from policies.goals import DeadlineGoal, Job, Outlook, Progress


@dataclass(frozen=True)
class SeveralPlan:
    """A plan for each job, in order. `outlook` is over all of them: on time means that every one is."""

    plans: tuple[DeadlinePlan, ...]
    outlook: Outlook


def solve_several(
    jobs: Sequence[Job], goal: DeadlineGoal, *, progress: Progress | None = None
) -> SeveralPlan:
    """Meet one goal over all the jobs. Raises as `solve_deadline` does."""
    if not jobs:
        raise ValueError("there must be at least one job")
    plans = solve_together(jobs, goal, progress=progress)
    return SeveralPlan(plans, combined([plan.outlook for plan in plans]))
