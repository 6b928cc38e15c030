"""The machine that serves a `World`'s pages: it sleeps, its tunnel dies, and its address changes."""

from urllib.parse import urlsplit

from agent.errors import FinishThemError
from agent.sandbox.prolific.records import LIVE
from storage.prolific.queries import open_store


class Laptop:
    """Stands for the daemon's probe of its own address, and keeps the truth that the audit needs."""

    def __init__(self, world):
        self._world, self.address = world, world.settings.marketplace.task_url
        self.asleep, self.tunnel_is_up, self._naps, self._moves = False, True, 0, 0
        self.dead_links = {}
        """For each submission whose last request met a dead link: when, and if the address had changed."""
        self.claims = {}
        """For each that the daemon says met an outage: how, and whether it pays for that as for a visit."""
        self.outages = []
        """The starts and ends of those outages that the daemon could not have missed."""
        self.calm = []
        """The starts and ends of spells with no trouble at all."""

    def url(self, config):
        if not self.tunnel_is_up:
            raise FinishThemError("The tunnel is down.")
        return self.address

    def interruptions(self):
        return self._naps

    def sleep(self, pass_time, duration):
        began = self._world.emulator.now().timestamp()
        self.asleep = True
        pass_time(duration)
        ended = self._world.emulator.now().timestamp()
        self.asleep, self._naps = False, self._naps + 1
        if ended - began > self._world.settings.poll.total_seconds() + 120:
            self.outages.append((began, ended))

    def set_tunnel(self, *, up):
        self._world.emulator.now()
        self.tunnel_is_up = up

    def move(self):
        self._world.emulator.now()
        self._moves += 1
        self.address = f"https://tunnel-{self._moves}.invalid"

    def has_left(self, url):
        return urlsplit(url).netloc != urlsplit(self.address).netloc

    def answers_at(self, url):
        return self.tunnel_is_up and not self.asleep and not self.has_left(url)

    def read_claims(self):
        with open_store(self._world.database, self._world.settings.name, writing=False) as store:
            cut_off = [each for each in store.participations() if each.cut_off]
            self.claims = {
                each.submission_id: (each.cut_off, bool(each.turned_away_from)) for each in cut_off
            }

    def check_claims(self):
        """Whoever met a dead link is known to have, and nobody is said to have who worked in a calm spell."""
        submissions = self._world.workspace.submissions
        for name, (at, has_moved) in self.dead_links.items():
            work = submissions.get(name)
            if work is None or work.status in LIVE or name in self._world.browser.answers:
                continue
            # Someone who met it after their time had run out had lost their place already.
            in_time = at <= work.started_at + work.study.allowed_seconds
            was_plain = any(start <= at <= end for start, end in self.outages)
            if in_time and (was_plain or (has_moved and self.tunnel_is_up)):
                assert name in self.claims, "someone met a dead link, and was not paid for it"
        for name in self.claims.keys() & submissions.keys():
            began, allowed = submissions[name].started_at, submissions[name].study.allowed_seconds
            ended = max(
                began + allowed,
                submissions[name].completed_at or 0,
                self._world.browser.answers.get(name, (0, 0))[1],
            )
            assert not any(start < began - 600 and ended < end for start, end in self.calm), (
                "someone was paid for an outage that never was"
            )
