"""What planning, alerts and reports ask of a campaign's policy, beyond its choice of offers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, Self, cast

from policies.arrays import Floats, Ints
from policies.evaluation import flat_out
from policies.goals import Job, Outlook, Penalty
from policies.market import Arrivals
from policies.offers import pays
from policies.policy import Policy
from policies.sampled_markets import Markets
from policies.simulation import Runs, Truth, simulate

if TYPE_CHECKING:
    from policies.adaptive.prior import Doubt, Learnt

_NEAR_THE_TOP, _SAFE_AT_THE_TOP = 0.8, 0.9


class CampaignPolicy(Policy, Protocol):
    """A policy that also says how its runs will end. Each `belief` here is that of one run."""

    @property
    def doubts_curve(self) -> bool:
        """Whether the policy allows for markets in which more pay brings little more work."""

    def markets(self, job: Job, belief: Floats, runs: int) -> Markets:
        """A sample of the markets that the belief still allows."""

    def outlook(
        self, job: Job, *, step: int, left: int, belief: Floats, runs: int, cap_cents: int | None = None
    ) -> Outlook:
        """The simulated outlook from the start of `step`, in those markets.

        The cost is what is still to be spent, and `cap_cents` is what still may be.
        """

    def try_out(
        self, job: Job, buyer: Policy, *, runs: int, cap_cents: int | None, left: Ints | None = None
    ) -> Runs:
        """Whole runs of `buyer`, in the markets that this policy allows for at the start."""

    def best_odds(self, job: Job, *, step: int, left: int, belief: Floats) -> float:
        """The chance of finishing if the best of `job`'s offers is held from the start of `step`.

        The job may have another deadline or menu than the policy's, but has the same forecast.
        """

    def summary(self, belief: Floats, step: int) -> "Learnt | None":
        """What the belief says of the market at `step`, if the policy learns the market."""

    def carry_over(self, belief: Floats) -> "Doubt | None":
        """The prior for a later plan with the same forecast, if the policy learns the market."""

    def with_penalty(self, job: Job, penalty: Penalty) -> Self | None:
        """The policy at another price of lateness, if one can go on from the same belief."""


class TrustsForecast:
    """The rest of `CampaignPolicy`, for a `Policy` that takes the market to be as forecast."""

    @property
    def doubts_curve(self) -> bool:
        return False

    def markets(self, job: Job, belief: Floats, runs: int) -> Markets:
        return Markets.as_forecast(job, runs)

    def outlook(
        self, job: Job, *, step: int, left: int, belief: Floats, runs: int, cap_cents: int | None = None
    ) -> Outlook:
        policy, truth = cast(Policy, self), Truth((job.market,))
        return simulate(
            job, policy, truth, runs=runs, seed=0, cap_cents=cap_cents, left=left, step=step, belief=belief
        ).outlook()

    def try_out(
        self, job: Job, buyer: Policy, *, runs: int, cap_cents: int | None, left: Ints | None = None
    ) -> Runs:
        return simulate(job, buyer, Truth((job.market,)), runs=runs, seed=0, cap_cents=cap_cents, left=left)

    def best_odds(self, job: Job, *, step: int, left: int, belief: Floats) -> float:
        if left <= 0 or step >= job.steps:
            return float(left <= 0)
        gone, arrivals = float(job.edges[step]), job.market.arrivals
        market = replace(job.market, arrivals=Arrivals(arrivals.per_hour, arrivals.start_hour + gone))
        rest = Job(left, job.menu, market, job.hours - gone, job.hours)
        return max(outlook.on_time_probability for outlook in flat_out(rest).values())

    def summary(self, belief: Floats, step: int) -> None:
        return None

    def carry_over(self, belief: Floats) -> None:
        return None

    def with_penalty(self, job: Job, penalty: Penalty) -> None:
        return None


def top_price_falls_short(
    job: Job, policy: CampaignPolicy, *, step: int, left: int, belief: Floats, offer: int
) -> bool:
    """Whether the offer is about as high as it can go, and still leaves a real risk of being late."""
    pay = pays(job.menu)
    if pay[offer] < _NEAR_THE_TOP * pay[job.market.take_rates(job.menu).argmax()]:
        return False
    return policy.best_odds(job, step=step, left=left, belief=belief) < _SAFE_AT_THE_TOP
