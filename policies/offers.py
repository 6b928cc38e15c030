"""What a requester can put on the market."""

from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats, Ints


@dataclass(frozen=True, order=True)
class Offer:
    """What one HIT pays and how many items it holds. `fee_cents` covers the reward and the bonus."""

    reward_cents: int
    bonus_cents: int = 0
    bundle: int = 1
    fee_cents: int = 0

    def __post_init__(self) -> None:
        if min(self.reward_cents, self.bonus_cents, self.fee_cents) < 0 or self.bundle < 1:
            raise ValueError(f"an offer needs amounts of 0 or more and a bundle of 1 or more, not {self}")

    @property
    def pay_cents(self) -> int:
        """What the worker gets for one HIT."""
        return self.reward_cents + self.bonus_cents

    @property
    def cost_cents(self) -> int:
        """What one HIT costs the requester, full or not."""
        return self.pay_cents + self.fee_cents

    @property
    def pay_cents_per_item(self) -> float:
        """The paper's c."""
        return self.pay_cents / self.bundle


Menu = tuple[Offer, ...]


def costs(menu: Menu) -> Ints:
    """Cents a HIT for each offer, fees included."""
    return np.array([offer.cost_cents for offer in menu], dtype=np.int64)


def bundles(menu: Menu) -> Ints:
    """Items a HIT for each offer."""
    return np.array([offer.bundle for offer in menu], dtype=np.int64)


def pays(menu: Menu) -> Floats:
    """Cents an item, to the worker."""
    return np.array([offer.pay_cents_per_item for offer in menu])
