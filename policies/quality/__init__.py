"""Quality control: how many answers to buy for each item, and what they add up to (section 6).

- `judging` learns each worker's reliability and each item's class from the votes.
- `needs` says how many more answers an item will take, and `reviewing` joins the two for the control loop.
- `grid` has the paper's strategies for yes-or-no questions, and `joining` its three ways to price them.
"""

from policies.quality.dawid_skene import Judgement, judge
from policies.quality.needs import Need, Rule
from policies.quality.stopping import Review, need_at_start, review
from policies.quality.votes import UNKNOWN, Votes

__all__ = ["UNKNOWN", "Judgement", "Need", "Review", "Rule", "Votes", "judge", "need_at_start", "review"]
