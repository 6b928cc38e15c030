"""The person in the fault simulation, who uses the real commands and the marketplace's own site."""

import re
from collections import Counter

_REASON = "This is about another text, and says nothing of the one that was shown."


class Requester:
    """Truthful, but acts at any moment and in any order."""

    def __init__(self, world, random, seen):
        self.world, self.random, self.seen = world, random, seen
        self.stopped, self.paused = False, False
        self.reviewed = set()
        self.told_to_reject = set()
        """Through `review`, not on the site."""
        self.withdrew_by_hand = False

    def act(self):
        acts = {self.review: 6, self.resolve_one: 6, self.decide_on_site: 3, self.withdraw_on_site: 1}
        acts |= {self.pause: 1, self.resume: 4, self.stop: 1, self.answer: 4} | self.more_acts()
        [act] = self.random.choices(list(acts), list(acts.values()))
        if act():
            self.seen[f"person: {act.__name__.replace('_', ' ')}"] += 1

    def more_acts(self):
        return {}

    def pause(self):
        done = self.world.command("pause").code == 0
        self.paused |= done
        return done

    def resume(self):
        if self.paused or self.world.status()["state"] == "paused":
            self.paused = False
            return self.world.command("resume").code == 0
        return False

    def stop(self):
        assert self.world.command("stop").code == 0
        self.stopped = True
        return True

    def answer(self):
        """Agrees to what the daemon has stopped to ask, or sometimes declines."""
        asked = "".join(self.world.status()["attention"])
        if "finishthem agree" not in asked:
            return False
        declining = "finishthem decline" in asked and self.random.random() < 0.25
        result = self.world.command("decline" if declining else "agree")
        assert result.code == 0, result.err
        self.seen["questions declined" if declining else "questions agreed to"] += 1
        return True

    def review(self):
        waiting = self.world.command("review", "--json").json if self.world.settings.is_reviewed else []
        for work in self.random.sample(waiting, self.random.randint(0, len(waiting))):
            name, rejecting = work["assignment"], self.random.random() < 0.35
            # What was decided on the site a moment ago is still listed, and may be contradicted here.
            result = self.world.command(
                "review", name, *(["--reject", _REASON] if rejecting else ["--approve"])
            )
            assert result.code == 0, result.err
            self.reviewed.add(name)
            if rejecting:
                self.world.rejected.add(name)
                self.told_to_reject.add(name)
        return bool(waiting)

    def decide_on_site(self):
        if not (undecided := [work for work in self.world.work() if work.payable and not work.reward_paid]):
            return False
        work = self.random.choice(undecided)
        # Where a rejection puts its slot back on offer, one made on the site is outside the daemon's control.
        verdict = "approved" if self.random.random() < 0.4 or self.world.rejection_frees_slot else "rejected"
        if not self.world.decide_on_site(work, verdict):
            return False
        self.reviewed.add(work.id)
        if verdict == "rejected":
            self.world.rejected.add(work.id)
        return True

    def withdraw_on_site(self):
        on_offer = self.world.on_offer()
        done = bool(on_offer) and self.world.withdraw_on_site(self.random.choice(on_offer))
        self.withdrew_by_hand |= done
        return done

    def held(self):
        """(number, kind, submission id) of each held payment."""
        listed = self.world.command("resolve").out
        return re.findall(r"^(\d+): \S+ (.+?) to \S+ for assignment (\w+)\S*, held", listed, re.MULTILINE)

    def resolve_one(self):
        if held := self.held():
            self._resolve(*self.random.choice(held))
        return bool(held)

    def resolve_all(self):
        held = self.held()
        for each in self.random.sample(held, len(held)):
            if each in self.held():
                self._resolve(*each)
        self.seen["payments held for a person"] += len(held)
        return len(held)

    def _resolve(self, number, kind, name):
        """Looks the payment up on the site, and sometimes makes it there."""
        world = self.world
        work = next(work for work in world.work() if work.id == name)
        paid = work.reward_paid if kind == "reward" else work.bonus_paid
        if not paid and name not in world.rejected:
            if kind == "reward":
                paid = self._pay_reward(work)
            elif self.random.random() < 0.5:
                paid = world.pay_bonus_on_site(work)
        assert world.command("resolve", number, "--paid" if paid else "--retry").code == 0

    def _pay_reward(self, work):
        """Returns whether it was paid by hand."""
        return work.payable and self.random.random() < 0.3 and self.world.decide_on_site(work, "approved")

    def check_status_without_daemon(self):
        status = self.world.command("status", "--json").json
        if status["state"] == "running":
            assert status["on_time_probability"] is None and "No daemon" in "".join(status["attention"]), (
                "status hides that no daemon is running"
            )

    def check_outcome(self, status):
        """What the person's own acts must have led to, once the campaign has ended."""
        world, works = self.world, self.world.work()
        for work in works:
            if work.id in self.told_to_reject and work.reward_paid:
                assert "came too late" in "".join(status["attention"]), "a late rejection was not reported"
        paid = [work for work in works if work.reward_paid]
        if not world.settings.quality:
            kept = [work for work in paid if work.id not in world.rejected]
            answers = {(item, work.worker) for work in kept for item in work.items}
            sure = {
                (item, work.worker) for work in kept for item in work.items if item not in work.late_items
            }
            least, most = (
                sum(count >= world.most_answers for count in Counter(item for item, _ in each).values())
                for each in (sure, answers)
            )
            assert least <= status["items_done"] <= most, "the items done are not those with paid answers"
        # The cap allows for each fee being rounded up.
        spare = status["committed_cents"] - status["spent_cents"]
        assert 0 <= spare <= world.fee_rounding_cents * (len(paid) + self.extras_paid()), (
            "money is set aside for nothing"
        )

    def extras_paid(self):
        return 0
