"""Which parameters a log cannot identify, what stands in for each, and what would settle it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccm.batch import Records
from mccm.estimation.log import Integers, Requests
from mccm.estimation.parameters import (
    GUESSED_EXIT,
    GUESSED_RELEVANCE,
    GUESSED_SD_SHARE,
    Space,
)
from mccm.estimation.shrinkage import Estimate

Texts = NDArray[np.object_]

FLAT_BELOW = 0.9
"""A pooled estimate is unidentified if the log removes less of the vague prior's variance."""


class Cause(IntEnum):
    NONE = 0
    NEVER_SHOWN = 1
    NEVER_BOUGHT = 2
    ONE_BUNDLE = 3
    ONE_PRICE = 4
    TWO_PRICES = 5
    SINGLE_OFFERS = 6
    AT_BOUND = 7
    FLAT = 8


FINDINGS = {
    Cause.NONE: "",
    Cause.NEVER_SHOWN: "never shown",
    Cause.NEVER_BOUGHT: "never bought",
    Cause.ONE_BUNDLE: "only ever sold in one bundle",
    Cause.ONE_PRICE: "one price ever shown",
    Cause.TWO_PRICES: "only two prices shown",
    Cause.SINGLE_OFFERS: "never more than one offer shown",
    Cause.AT_BOUND: "at a bound",
    Cause.FLAT: "too little evidence",
}

# The prices to try, as multiples of the usual one. Relevance shows where the price deters nobody.
_TEST_PRICES = {Cause.NEVER_BOUGHT: (0.1, 0.3, 0.6), Cause.AT_BOUND: (0.2, 1, 1.8)}
_USUAL_TEST = (0.5, 1, 1.5)
_EXIT_TEST = "Show the same offers alone and in sets of three or more, at the same prices."


def find_causes(requests: Requests, cells: Records, estimate: Estimate, space: Space) -> Integers:
    """Why each entry of each context's vector is not identified by that context's own requests."""
    contexts = len(estimate.x)
    causes = np.zeros((contexts, space.size), np.int8)
    for k in range(len(space.scale)):
        own = _ancillary_causes(cells[cells["offer"] >> k & 1 == 1], k, contexts, space.segments)
        causes[:, space.ancillary == k] = np.repeat(own, 3, axis=1)
    several = np.bincount(requests.context[np.diff(requests.starts) > 1], minlength=contexts)
    causes[several == 0, -1] = Cause.SINGLE_OFFERS
    lower, upper = space.bounds
    causes[(causes == Cause.NONE) & ((estimate.x <= lower) | (estimate.x >= upper))] = (
        Cause.AT_BOUND
    )
    return causes


def with_flat(causes: Integers, estimate: Estimate) -> Integers:
    """Add the entries of a pooled fit along which the likelihood barely changes."""
    return np.where((causes == Cause.NONE) & (estimate.own_weight < FLAT_BELOW), Cause.FLAT, causes)


def describe(
    causes: Integers, pooled: Integers | None, space: Space, catalogue: Sequence[str]
) -> dict[str, Texts]:
    """The columns `finding`, `used` and `price_test`. `pooled` is None for a pool's own causes."""
    finding = np.array([FINDINGS[cause] for cause in Cause], object)
    used = np.array(
        [[_used(cause, borrowed) for borrowed in (None, False, True)] for cause in Cause], object
    )
    prices: Sequence[Any] = space.scale.tolist() if pooled is None else [None] * len(catalogue)
    tests = np.array(
        [
            [*(_price_test(cause, *own) for own in zip(catalogue, prices, strict=True)), _EXIT_TEST]
            for cause in Cause
        ],
        object,
    )
    tests[Cause.NONE] = ""
    source = 0 if pooled is None else 1 + np.isin(pooled, (Cause.NONE, Cause.AT_BOUND))
    return {
        "finding": finding[causes].ravel(),
        "used": used[causes, source].ravel(),
        "price_test": tests[causes, space.ancillary].ravel(),
    }


STARTING_GUESS = (
    f"mean at the usual price, sd {GUESSED_SD_SHARE:.0%} of it, relevance {GUESSED_RELEVANCE}, "
    f"exit probability {GUESSED_EXIT}"
)


def _ancillary_causes(cells: Records, k: int, contexts: int, segments: int) -> Integers:
    """A cause for each context and segment, from the cells whose offers hold ancillary k."""
    group, groups = cells["context"] * segments + cells["segment"], contexts * segments

    def total(values: Integers | None = None) -> NDArray[Any]:
        return np.bincount(group, values, groups)

    always_shown = np.full(groups, -1, np.int32)
    np.bitwise_and.at(always_shown, group, cells["offer"])
    offers, prices = total(), total(cells["prices"])
    checks = {
        Cause.NEVER_SHOWN: offers == 0,
        Cause.NEVER_BOUGHT: total(cells["bought"]) == 0,
        Cause.ONE_BUNDLE: always_shown != 1 << k,
        Cause.ONE_PRICE: prices == offers,
        Cause.TWO_PRICES: prices == 2,
    }
    return np.select(list(checks.values()), list(checks)).reshape(contexts, segments)


def _used(cause: Cause, pool_knows: bool | None) -> str:
    if cause in (Cause.NONE, Cause.AT_BOUND):
        return "the bound" if cause else ""
    source = {
        None: "the starting guess",
        False: "the pooled fit, itself partly the starting guess",
        True: "the pooled fit",
    }[pool_knows]
    untouched = cause in (Cause.NEVER_SHOWN, Cause.SINGLE_OFFERS)
    return source if untouched else f"{source}, moved to match the sales"


def _price_test(cause: Cause, ancillary: str, usual: float | None) -> str:
    multiples = _TEST_PRICES.get(cause, _USUAL_TEST)
    low, middle, high = (
        f"{m:.0%}" if usual is None else f"{m * usual:,.{0 if usual >= 30 else 2}f}"
        for m in multiples
    )
    unit = " of its usual price" if usual is None else ""
    return f"Show {ancillary} unbundled, at random at {low}, {middle} and {high}{unit}."
