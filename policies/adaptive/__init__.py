"""A deadline policy that learns the market as it goes, and allows for bursts.

The forecast gives each offer a take rate p. The real market is taken to differ from it. In
an interval with Λ forecast arrivals, demand for an offer of b items a HIT is compound Poisson with mean

    μ = θ × Λ × p_β / b,    where    logit p_β = logit p₀ + β (logit p − logit p₀),

in geometric runs of max(1, r / b) HITs on average. The scale θ says how busy the market is and drifts;
the slope β says how strongly it answers to price; r is the items a visit. The pivot p₀ is the take rate
that the job is expected to need. For measured take rates, read log for logit.

Measured markets do not follow that curve, so most of the default prior's weight is on others. In them p_β is
p₀ (c / c₀)^e for pay c and a constant elasticity e, and Λ may fall as the batch ages.

- `hypotheses` lists the markets, and `belief` follows their weights and θ from the sales.
- `tables` solves the paper's recurrence for a grid of such markets, and keeps each offer's regret.
- `policy` chooses the offer whose regret, weighted by the belief, is least.
- `odds` samples the markets that a belief allows, and `solve` turns a goal into a price of lateness.
"""

from policies.adaptive.policy import AdaptivePolicy
from policies.adaptive.prior import Doubt, Learnt
from policies.adaptive.solve import AdaptivePlan, solve_adaptive

__all__ = ["AdaptivePlan", "AdaptivePolicy", "Doubt", "Learnt", "solve_adaptive"]
