"""Made-up crowds with a known truth, for trying quality control on more than the two public sets."""

from dataclasses import dataclass

import numpy as np

from policies.arrays import Ints
from policies.quality import Votes


@dataclass(frozen=True)
class Crowd:
    """An honest worker knows about `skill` of the answers and guesses the rest, with a leaning of their own.

    Half of the spammers guess and half always give one answer. On a hard item, nobody knows more than a
    third as often. With `lookalikes`, wrong guesses mostly go to the next class.
    """

    shares: tuple[float, ...] = (0.5, 0.5)
    skill: float = 0.65
    spammers: float = 0.0
    hard: float = 0.0
    lookalikes: bool = False
    workers: int = 60
    items: int = 600
    answers: int = 10

    def draw(self, seed: int) -> tuple[Votes, Ints]:
        """Every answer that could be had, and the truth. A few workers give most of them."""
        rng, classes = np.random.default_rng(seed), len(self.shares)
        truth = rng.choice(classes, self.items, p=self.shares)
        skill = rng.beta(8 * self.skill, 8 * (1 - self.skill), self.workers)
        leaning = rng.dirichlet(np.full(classes, 4.0), self.workers)
        spammers = np.arange(round(self.spammers * self.workers))
        skill[spammers] = 0
        leaning[spammers[::2]] = np.eye(classes)[rng.integers(classes, size=len(spammers[::2]))]

        keenness = rng.normal(size=self.workers) + rng.gumbel(size=(self.items, self.workers))
        worker = np.argsort(-keenness, axis=1)[:, : self.answers].ravel()
        item = np.repeat(np.arange(self.items), self.answers)
        ease = np.where(rng.random(self.items) < self.hard, 1 / 3, 1)
        guess = (rng.random((len(item), 1)) > leaning.cumsum(axis=1)[worker, :-1]).sum(axis=1)
        misled = self.lookalikes & (skill[worker] > 0) & (rng.random(len(item)) < 0.5)
        guess = np.where(misled, (truth[item] + 1) % classes, guess)
        knows = rng.random(len(item)) < skill[worker] * ease[item]
        return Votes(self.items, item, worker, np.where(knows, truth[item], guess)), truth


CROWDS = {
    "Even": Crowd(),
    "Excellent": Crowd(skill=0.94),
    "Poor": Crowd(skill=0.4),
    "40% spammers": Crowd(skill=0.75, spammers=0.4),
    "5% positive": Crowd(shares=(0.95, 0.05)),
    "A quarter hard": Crowd(skill=0.8, hard=0.25),
    "3 classes, skewed, spammers": Crowd(shares=(0.7, 0.2, 0.1), spammers=0.2),
    "4 classes that look alike": Crowd(shares=(0.25,) * 4, skill=0.6, lookalikes=True, hard=0.15),
    "10 classes, spammers": Crowd(shares=(0.1,) * 10, spammers=0.2),
    "Workers seen once or twice": Crowd(workers=3000),
    "50 items": Crowd(items=50, workers=25, spammers=0.2),
}
