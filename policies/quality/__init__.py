"""Quality control: how many answers to buy for each item, and what they add up to (section 6).

- `dawid_skene` learns each worker's reliability and each item's class from the votes.
- `guesses` calibrates a model's labels, `platt` corrects certainty from gold, and `fit` joins the three.
- `needs` says how many more answers an item will take, and `stopping` what the control loop should ask.
- `scenarios` has the doubt in that number at the start, and `estimates` how good the labels are.
"""

from policies.quality.dawid_skene import Judgement, judge
from policies.quality.guesses import Guesses
from policies.quality.needs import Need, Rule
from policies.quality.stopping import Review, need_at_start, review
from policies.quality.votes import UNKNOWN, Votes

__all__ = [
    "UNKNOWN",
    "Guesses",
    "Judgement",
    "Need",
    "Review",
    "Rule",
    "Votes",
    "judge",
    "need_at_start",
    "review",
]
