"""The largest deadline problems that are attempted."""

from policies.goals import Job, TooLarge

MAX_OFFERS = 5_000
MAX_STEPS = 5_000
MAX_ITEMS = 2_000_000
# The policy table has an entry for each state, and the time to fill it grows with the menu too.
MAX_STATES = 200_000_000
MAX_STATE_OFFERS = 50_000_000_000


def check_size(job: Job) -> None:
    """Raise `TooLarge` if the job is past a limit. Takes no time at any size."""
    offers, states = len(job.menu), job.items * job.steps
    for size, limit, what, mend in (
        (offers, MAX_OFFERS, "offers on the menu", "list fewer rewards, bonuses or bundles"),
        (job.steps, MAX_STEPS, "intervals", "use a longer interval or a nearer deadline"),
        (job.items, MAX_ITEMS, "items", "split the batch"),
        (states, MAX_STATES, "items × intervals", "use a longer interval or split the batch"),
        (
            states * offers,
            MAX_STATE_OFFERS,
            "items × intervals × offers",
            "use a shorter menu or a longer interval",
        ),
    ):
        if size > limit:
            raise TooLarge(f"{size:,} {what} is past the limit of {limit:,}: {mend}")
