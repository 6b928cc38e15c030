"""Checks that whatever waits on a call is done within a few polls of that call working."""

from dataclasses import astuple, fields
from datetime import timedelta

POLLS = 4

# The kinds of call that each duty needs. A rejection on MTurk expires its HIT first.
_NEEDS = {
    "withdraw": {"withdraw"},
    "reward": {"decide", "read", "withdraw"},
    "bonus": {"bonus", "read"},
    "post": {"post", "read", "withdraw"},
}
_FAILURES = {
    "withdraw": "work stayed on offer after it could be withdrawn",
    "reward": "work stayed unpaid after it could be paid",
    "bonus": "a bonus stayed unpaid after it could be paid",
    "post": "nothing was on offer though it could be posted",
}


class Progress:
    """Judges from the marketplace's records and the person's own acts, after each tick."""

    def __init__(self, world, requester):
        self.world, self.requester = world, requester
        switches = zip(fields(world.switches), astuple(world.switches), strict=True)
        self._lag = timedelta(
            seconds=sum(value for field, value in switches if field.name.endswith("_seconds"))
        )
        self.disturbances = 0
        self._waiting = {}
        """For each thing that is waited for: since when, and for how many ticks."""

    def disturb(self):
        """A fault that can hold up anything starts every count again."""
        self._waiting.clear()
        self.disturbances += 1

    def after_tick(self, broken):
        now, before, self._waiting = self.world.clock.now(), self._waiting, {}
        for duty, name in self._outstanding():
            if self._needs(duty, name) & broken:
                continue
            since, ticks = before.get((duty, name), (now, 0))
            self._waiting[duty, name] = since, ticks + 1
            assert ticks <= POLLS or now - since <= self._allowed(duty), _FAILURES[duty]

    def _needs(self, duty, name):
        if duty == "reward" and name not in self.world.rejected:
            return _NEEDS[duty] - {"withdraw"}
        return _NEEDS[duty]

    def _allowed(self, duty):
        snapshot = self.world.loop.snapshot
        allowed = POLLS * snapshot.poll + self._lag
        # A call with no reply counts as unmade only once a listing has had time to show it.
        return allowed + snapshot.rules.max_listing_delay * (duty in ("post", "bonus"))

    def _outstanding(self):
        world, person = self.world, self.requester
        with world.database.queries(world.id) as queries:
            state = queries.campaign.state
            # One that may have been made unseen must wait for a person, even before it is held.
            held = {
                each.assignment.external_id
                for each in queries.troubled_payments()
                if each.state == "held" or each.problem.startswith("It may have been paid")
            }
            asking = bool({"pay_floor", "work_time", "skipping", "address"} & queries.alerts.keys())
        on_offer, works = world.on_offer(), world.work()
        if on_offer and (person.stopped or person.paused):
            yield "withdraw", None
        if state == "running" and not (on_offer or world.at_work() or asking or world.paused_on_site()):
            yield "post", len(works)
        for work in works:
            if work.id in held or not work.items:
                continue
            if work.payable and (work.id in person.reviewed or not world.needs_review(work)):
                yield "reward", work.id
            elif work.verdict == "approved" and work.bonus_cents and not work.bonus_paid:
                yield "bonus", work.id
