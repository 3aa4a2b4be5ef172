"""Chains of markets, and the families that they make."""

from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.batch import Records, record

WHOLE_PAGE = 0
"""The `offer` of a chain that ties which offers are shown, and all their prices."""

MAX_FAMILY = 500
"""The most contexts in one family. Each needs about a megabyte while it is priced."""

# One market's place in one chain. Prices never fall as rank grows, so equal ranks are equal prices.
RUNG = record(market="i8", chain="i8", rank="i8", offer="i8")

# The rows of some pages that are priced together, and the rows of their family's rungs.
GROUP = record(first="i8", end="i8", first_rung="i8", end_rung="i8")


class Ladders(NamedTuple):
    """How the markets of a batch are tied.

    A family's markets have the same ancillaries and segments in the same order, the same price
    points and the same kind of page.
    """

    volume: Floats
    family: Integers
    """A number for each market, the same for those that chains join."""
    page_group: Integers
    """A number for each market, the same for those that must show the same offers."""
    rungs: Records
    """In order of family, chain and rank."""

    @classmethod
    def of(cls, volume: Floats, rungs: Records) -> "Ladders":
        """From each market's volume, and rungs in any order."""
        pages = rungs[rungs["offer"] == WHOLE_PAGE]
        family, page_group = (joined(len(volume), r["market"], r["chain"]) for r in (rungs, pages))
        keys = rungs["market"], rungs["rank"], rungs["chain"], family[rungs["market"]]
        return cls(volume, family, page_group, rungs[np.lexsort(keys)])

    def ties(self, markets: Integers) -> Flags:
        """Whether each of these markets is tied to another."""
        return np.isin(markets, self.rungs["market"])

    def grouped(self, markets: Integers, *keys: Integers) -> tuple[Integers, Records]:
        """Group pages of these markets by family and by the keys.

        Gives the order that puts each GROUP's pages side by side, and the groups in that order.
        """
        family = self.family[markets]
        order = np.lexsort((markets, self.page_group[markets], *keys[::-1], family))
        is_first = np.any([np.diff(key[order], prepend=-2) != 0 for key in (family, *keys)], axis=0)
        groups = np.zeros(is_first.sum(), GROUP)
        groups["first"] = np.flatnonzero(is_first)
        groups["end"] = np.append(groups["first"], len(order))[1:]
        own, of_rungs = family[order[is_first]], self.family[self.rungs["market"]]
        groups["first_rung"] = np.searchsorted(of_rungs, own)
        groups["end_rung"] = np.searchsorted(of_rungs, own, "right")
        return order, groups


def joined(markets: int, market: Integers, chain: Integers) -> Integers:
    """For each market, the first that chains join it to, given each rung's market and chain."""
    first, chain = np.arange(markets), np.unique(chain, return_inverse=True)[1]
    while True:
        lowest = np.full(len(chain), markets)
        np.minimum.at(lowest, chain, first[market])
        if (first[market] == lowest[chain]).all():
            return first
        np.minimum.at(first, market, lowest[chain])
