"""The maths of pricing crowd work. No I/O and no clocks.

The names in `__all__`, here and in `policies.quality`, keep working in every later release. Modules' other
names may change.
"""

from policies.adaptive import AdaptivePlan, AdaptivePolicy, Doubt, solve_adaptive
from policies.baselines import FixedPrice, fixed_price
from policies.bill import lower_bound_cents
from policies.deadline.multi_type import SeveralPlan, solve_several
from policies.deadline.solve import DeadlinePlan, solve_deadline
from policies.evaluation import evaluate
from policies.goals import Confidence, Job, MaxUnfinished, Outlook, Penalty, Priority, TooLarge, Unreachable
from policies.market import Arrivals, ElasticTake, LogitTake, Market, MeasuredTake
from policies.offers import Offer
from policies.policy import Policy, Sales
from policies.simulation import Runs, Truth, simulate
from policies.static.budget import plan_budget
from policies.static.hour_value import plan_hour_value
from policies.static.plan import StandingPlan
from policies.table import TablePolicy
from policies.task_types import starting_curve

__all__ = [
    "AdaptivePlan",
    "AdaptivePolicy",
    "Arrivals",
    "Confidence",
    "DeadlinePlan",
    "Doubt",
    "ElasticTake",
    "FixedPrice",
    "Job",
    "LogitTake",
    "Market",
    "MaxUnfinished",
    "MeasuredTake",
    "Offer",
    "Outlook",
    "Penalty",
    "Policy",
    "Priority",
    "Runs",
    "Sales",
    "SeveralPlan",
    "StandingPlan",
    "TablePolicy",
    "TooLarge",
    "Truth",
    "Unreachable",
    "evaluate",
    "fixed_price",
    "lower_bound_cents",
    "plan_budget",
    "plan_hour_value",
    "simulate",
    "solve_adaptive",
    "solve_deadline",
    "solve_several",
    "starting_curve",
]
