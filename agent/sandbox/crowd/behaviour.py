"""How simulated workers come, choose and leave, on any marketplace.

An offer with take rate p and bundle n has its tasks completed at λ(t)·p/n an hour. They are done in visits,
each a geometric run with mean m, so visits come at λ(t)·p/(n·m). Quitters come on top: each takes one task
and returns or abandons it.

Nobody who passes by is simulated. The next taker comes when the integral of the rate reaches a unit
exponential. That rate is the highest of any open listing, and a visitor whose own best listing draws fewer
is thinned out in proportion, so listings never add to each other's rates.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from random import Random
from typing import Generic, Protocol, TypeVar

from agent.sandbox.crowd.conduct import CARELESS, Conduct, seconds_taken
from agent.sandbox.crowd.workers import Worker, random_worker, worker_id
from agent.sandbox.event_queue import Timeline
from policies.market import Market
from policies.offers import Offer

_SECONDS_IF_UNSTATED = 60
_PROFILES = 500
_RANDOM_TRIES = 30
_SKIPPERS_RUN = 10


@dataclass(frozen=True)
class Habits:
    seconds_per_item: float | None = None
    """The mean. None believes the listing, and 0 submits work the instant it is accepted."""
    spread: float = 0.5
    """The standard deviation of the log of work time."""
    return_rate: float = 0.03
    abandon_rate: float = 0.02
    """Both are shares of the tasks accepted."""
    workers: int | None = 500
    """The size of the pool. None brings a new worker for each visit."""
    by_the_hour: bool = False
    """The market is then of people, who answer to an hour's pay. Its time starts with the first listing."""
    careless: float = 0.0
    """The share of workers who behave in one of the `careless_ways`, each as likely as another."""
    careless_ways: tuple[Conduct, ...] = CARELESS
    first_workers: tuple[Conduct, ...] = ()
    """The conduct of the first people to start work, in order, whatever the share."""

    def __post_init__(self) -> None:
        if not (0 <= (self.seconds_per_item or 0) < math.inf and 0 <= self.spread <= 10):
            raise ValueError("seconds_per_item must be finite and 0 or more, and spread from 0 to 10")
        if not (self.return_rate >= 0 and self.abandon_rate >= 0 and self.quit_rate < 1):
            raise ValueError("return_rate and abandon_rate must be 0 or more, and add up to less than 1")
        if not 0 <= self.careless <= 1:
            raise ValueError(f"careless must be a share from 0 to 1, not {self.careless}")
        if self.workers is not None and self.workers < 1:
            raise ValueError(f"workers must be 1 or more, not {self.workers}")

    @property
    def quit_rate(self) -> float:
        return self.return_rate + self.abandon_rate


PAPER = Habits(seconds_per_item=0, return_rate=0, abandon_rate=0, workers=None)


@dataclass(frozen=True)
class Terms:
    """What a worker makes of a listing. The times are for one whole task."""

    offer: Offer
    stated_seconds: float | None
    allowed_seconds: float


class Posted(Protocol):
    @property
    def serial(self) -> int:
        """Lower is older."""


Task = TypeVar("Task", bound=Posted)
Taken = TypeVar("Taken")


class WorkerSite(Protocol[Task, Taken]):
    """A marketplace as its workers see it. Work that is neither finished nor given back is abandoned."""

    def open_listings(self) -> Iterable[str]: ...

    def terms(self, listing: str) -> Terms:
        """They never change."""

    def first_open(self, listing: str, worker: Worker) -> Task | None: ...

    def accept(self, worker: Worker, task: Task) -> Taken: ...

    def finish(self, taken: Taken, random: Random, conduct: Conduct) -> None: ...

    def save_draft(self, taken: Taken, random: Random) -> None:
        """The worker has answered some of the items. Only a page with a server of its own keeps them."""

    def give_back(self, taken: Taken) -> None: ...


@dataclass(frozen=True)
class _Draw:
    """How strongly a listing draws workers. Rates are for each arrival."""

    terms: Terms
    appeal: tuple[float, float]
    mean_run: float
    visit_rate: float
    taker_rate: float
    """Visitors and quitters together."""


class Visitors(Generic[Task, Taken]):
    """The venue must call `reconsider` whenever what some worker can take may have changed."""

    def __init__(
        self, timeline: Timeline, site: WorkerSite[Task, Taken], market: Market, habits: Habits, seed: int
    ) -> None:
        self._timeline = timeline
        self._site = site
        self._market = market
        self._habits = habits
        self._seed = seed
        # Separate streams, so that two policies on one seed meet much the same workers.
        self._gaps, self._people, self._random, self._answers, self._slips = (
            Random(f"{seed} {stream}") for stream in ("gaps", "people", "luck", "answers", "conduct")
        )
        self._pool = [
            random_worker(worker_id(seed, n), self._people) for n in range(habits.workers or _PROFILES)
        ]
        self._draws: dict[str, _Draw] = {}
        self._start = timeline.now
        self._arrivals = self._visits = 0
        self._rate = 0.0
        self._budget = self._gaps.expovariate(1)
        self._budget_as_of = 0.0
        self._booking = 0
        self.conducts: dict[str, Conduct] = {}
        """The conduct of each worker who has started work."""

    def reconsider(self) -> None:
        if self._habits.by_the_hour and not self._draws:
            self._start = self._timeline.now
        rate = max((self._draw(listing).taker_rate for listing in self._site.open_listings()), default=0.0)
        rate *= self._share_to_come()
        if rate == self._rate:
            return
        arrivals = self._market.arrivals
        so_far = float(arrivals.until((self._timeline.now - self._start) / 3600))
        self._budget = max(0.0, self._budget - self._rate * (so_far - self._budget_as_of))
        self._rate, self._budget_as_of = rate, so_far
        self._booking += 1
        # A rate that is all but zero would overflow, and its taker would never come.
        if self._budget < rate * 1e15:
            hours = float(arrivals.hours_for(so_far + self._budget / rate))
            self._timeline.at(self._start + hours * 3600, partial(self._arrive, self._booking))

    def _share_to_come(self) -> float:
        """Of a market that runs out of workers, each of whom visits once."""
        workers = self._market.workers
        return 1.0 if workers is None else max(0.0, 1 - self._visits / workers)

    def _draw(self, listing: str) -> _Draw:
        if listing not in self._draws:
            terms = self._site.terms(listing)
            offer, quit_rate = terms.offer, self._habits.quit_rate
            take = self._market.take.rate(offer)
            if self._habits.by_the_hour:
                seconds = terms.stated_seconds or _SECONDS_IF_UNSTATED * offer.bundle
                take = self._market.take.rate(Offer(round(offer.pay_cents * 3600 / seconds))) * offer.bundle
            run = max(1.0, self._market.items_per_visit / offer.bundle)
            visits = take / offer.bundle / run
            quitters = take / offer.bundle * quit_rate / (1 - quit_rate)
            self._draws[listing] = _Draw(
                terms, (take, offer.pay_cents_per_item), run, visits, visits + quitters
            )
        return self._draws[listing]

    def _arrive(self, booking: int) -> None:
        if booking != self._booking:
            return
        ceiling, self._rate, self._budget = self._rate, 0.0, self._gaps.expovariate(1)
        self._arrivals += 1
        # The market's rate is that of workers who qualify, so the visitor is one who can take something.
        for worker in self._candidates():
            if choice := self._choose(worker):
                break
        else:
            return  # Nobody can, until something changes.
        draw, task = choice
        fate = self._random.random() * ceiling / self._share_to_come()
        if fate < draw.visit_rate:
            self._visits += 1
            self._work(worker, draw, task, first=draw)
        elif fate < draw.taker_rate:
            self._quit(worker, draw, task)
        self.reconsider()

    def _candidates(self) -> Iterator[Worker]:
        def everyone() -> Iterator[Worker]:
            yield from self._people.sample(self._pool, len(self._pool))

        drawn = chain((self._people.choice(self._pool) for _ in range(_RANDOM_TRIES)), everyone())
        if self._habits.workers:
            return drawn
        newcomer = worker_id(self._seed, _PROFILES + self._arrivals)
        return (replace(profile, id=newcomer) for profile in drawn)

    def _choose(self, worker: Worker, at_least: tuple[float, float] = (0, 0)) -> tuple[_Draw, Task] | None:
        """The oldest task among the best listings that this worker may take."""
        best: tuple[_Draw, Task] | None = None
        for listing in self._site.open_listings():
            draw = self._draw(listing)
            if not draw.taker_rate or draw.appeal < at_least:
                continue
            task = self._site.first_open(listing, worker)
            if task is not None and (not best or draw.appeal > at_least or task.serial < best[1].serial):
                best, at_least = (draw, task), draw.appeal
        return best

    def _work(self, worker: Worker, draw: _Draw, task: Task, first: _Draw) -> None:
        taken, conduct = self._site.accept(worker, task), self._conduct_of(worker)

        def finish() -> None:
            self._site.finish(taken, self._answers, conduct)
            stays = self._random.random() >= 1 / (
                _SKIPPERS_RUN if conduct is Conduct.SKIP else first.mean_run
            )
            if stays and (choice := self._choose(worker, at_least=first.appeal)):
                self._work(worker, *choice, first=first)

        usual, allowed = self._work_seconds(draw.terms), draw.terms.allowed_seconds
        if conduct is Conduct.LATE:
            self._timeline.after(0.9 * allowed, partial(self._site.save_draft, taken, self._slips))
        self._timeline.after(seconds_taken(conduct, usual, allowed, self._slips), finish)

    def _conduct_of(self, worker: Worker) -> Conduct:
        habits, started = self._habits, len(self.conducts)
        if worker.id not in self.conducts:
            if started < len(habits.first_workers):
                self.conducts[worker.id] = habits.first_workers[started]
            elif self._slips.random() < habits.careless:
                self.conducts[worker.id] = self._slips.choice(habits.careless_ways)
            else:
                self.conducts[worker.id] = Conduct.HONEST
        return self.conducts[worker.id]

    def _quit(self, worker: Worker, draw: _Draw, task: Task) -> None:
        taken = self._site.accept(worker, task)
        if self._random.random() * self._habits.quit_rate < self._habits.return_rate:
            seconds = self._random.random() * self._work_seconds(draw.terms)
            self._timeline.after(seconds, partial(self._site.give_back, taken))

    def _work_seconds(self, terms: Terms) -> float:
        habits, items = self._habits, terms.offer.bundle
        if habits.seconds_per_item is not None:
            mean = habits.seconds_per_item * items
        else:
            mean = _SECONDS_IF_UNSTATED * items if terms.stated_seconds is None else terms.stated_seconds
        seconds = mean * self._random.lognormvariate(-(habits.spread**2) / 2, habits.spread)
        # A slow worker hurries, or running out of time would lower the rate of completions.
        return min(seconds, 0.98 * terms.allowed_seconds)
