"""How far the search falls short of the oracle, as a share of the oracle's revenue."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

import mccm
from tests.support import oracle


@dataclass(frozen=True)
class Compared:
    """A chosen set, beside the most that a set of its size and rank can earn."""

    name: str
    unavailable: tuple
    found: mccm.RankedSet
    possible: float

    @property
    def gap(self):
        return (self.possible - self.found.revenue) / max(abs(self.possible), 1e-9)


def against_brute_force(market):
    """Every set of every price list. Fails if there are more or fewer than there should be."""
    removable = [a.name for a in market.ancillaries if a.removable]
    for gone in (c for n in range(len(removable) + 1) for c in combinations(removable, n)):
        for name in [*market.shares, "*"]:
            found = mccm.best_sets(market, name, unavailable=gone)
            possible = [
                revenue
                for size in range(1, market.max_offers + 1)
                for revenue in oracle.brute_force(market, name, size, gone)[: market.keep]
            ]
            for one, revenue in zip(found, possible, strict=True):
                yield Compared(name, gone, one, revenue)


def against_many_starts(market):
    """The best `*` set of each size."""
    rng = np.random.default_rng(0)
    for found in mccm.best_sets(market):
        yield Compared("*", (), found, oracle.many_starts(market, found.size, rng))


def against_constrained_solver(market):
    """The sets of a one-segment market on which logical prices bind."""
    for found in mccm.best_sets(market, "only"):
        if found.status == "bounded":
            yield Compared("only", (), found, oracle.logical_optimum(market, found.size))
