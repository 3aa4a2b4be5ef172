"""Which arm of a price test a shopper sees.

A hash places each shopper on a line from 0 to 1. The control takes its share from the low end, the
exploring arms theirs from the high end, and the best page has the middle:

    | control →          best          ← explore |

So raising either share moves only shoppers of the best page, and no more of them than it must.
Other bits of the hash choose among the exploring pages, so no share has a say in that. The hash is
of the shopper alone and must never change: a change would reshuffle every test under way.
"""

from hashlib import blake2b

from mccm.limits import EXPLORING_PAGES
from storage.runs.schema import BEST_ARM, CONTROL_ARM, EXPLORING_ARMS

ARMS = (BEST_ARM, CONTROL_ARM, *EXPLORING_ARMS)
"""An arm's number is its position here."""

BEST, CONTROL, FIRST_EXPLORING = 0, 1, 2

_new_hash = blake2b(digest_size=8).copy  # quicker than setting one up


class Shares:
    """The shares of a context's shoppers who see today's prices, and exploring pages."""

    def __init__(self, control: float, explore: float) -> None:
        self._control, self._explore = control, explore
        self.is_a_test = bool(control or explore)
        best = round(1 - control - explore, 12)
        self.by_arm = (best, control, *[explore / EXPLORING_PAGES] * EXPLORING_PAGES)
        """The share of shoppers that `arm_of` gives each arm."""

    def arm_of(self, shopper: str) -> int:
        hashed = _new_hash()
        hashed.update(shopper.encode("utf-8", "surrogatepass"))
        number = int.from_bytes(hashed.digest())
        place = (number >> 16) / 2**48
        if place < self._control:
            return CONTROL
        if place >= 1 - self._explore:
            return FIRST_EXPLORING + (number & 0xFFFF) % EXPLORING_PAGES
        return BEST

    def arms(self) -> list[str]:
        """The arms that have a page."""
        return [name for arm, name in enumerate(ARMS) if arm == BEST or self.by_arm[arm]]
