"""The memory in which the likelihood's kernels work, since they allocate none.

A basket is one number. Its low bits mark the single ancillaries that were ticked, the bits from
OPTION_BIT on count which other offer was taken, and SEVERAL_BIT is set if it holds several offers.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mccm.arrays import Floats, Integers
from mccm.batch import NO_GROUP, PARTS, SETTINGS, MarketBatch, assemble
from mccm.comparers.kernels.layout import BLOCK, SHOPPERS, Crowd, aligned, allocate_crowd
from mccm.kernels.jit import Array
from mccm.limits import MAX_ANCILLARIES

OPTION_BIT, SEVERAL_BIT = MAX_ANCILLARIES, 30
WITHOUT, WITH = range(2)
ALL, NONE, SOME = range(3)

LOOKING = 3 * BLOCK // 4
"""Where SOME look at bundles, the first so many of a block do. The others' choice is simpler, so
fewer of them are needed."""


class Workspace(NamedTuple):
    """One page and one block of shoppers. The last axis of a matrix is the shopper."""

    market: MarketBatch  # the audience in hand, as the sampler reads it. It has no tiers
    crowd: Crowd
    drawn: Array  # one block of SHOPPERS
    doubts: Floats  # rows of normal draws, which the bundles of each block take turns at
    block: Integers  # the number of the block in hand
    value: Floats  # by ancillary, raised to that of any lower tier
    best: Floats  # by group, at its first ancillary: the surplus of the single that is ticked
    gains: Floats  # by option, over the singles that it replaces
    ticked: Integers  # the basket of singles
    tried: Floats  # as `value`, while one ancillary's own value is tried at another
    gain: Floats
    top: Floats  # the best gain so far
    # These three have a row for the shoppers WITHOUT an ancillary, and one for them WITH it.
    singles: Integers
    basket: Integers
    surplus: Floats  # less that of the singles of other groups
    blind: Floats  # for ALL, NONE and SOME who look at bundles: -inf for those who do not, or 0
    weight: Floats  # the share of the audience that each stands for, where SOME look
    above: Floats  # the chance of a value above the threshold, and its derivatives, all weighted
    happened: Floats  # by outcome: 1 or 0
    # A basket counts for an outcome if `basket & bits == pattern`.
    bits: Integers
    pattern: Integers


def allocate(outcomes: int, ancillaries: int) -> Workspace:
    """Room for a page with up to so many outcomes."""

    def rows(*count: int, kind: str = "f4") -> Array:
        return aligned((*count, BLOCK), np.dtype(kind))

    market = _empty_market(ancillaries)
    return Workspace(
        market=market,
        crowd=allocate_crowd(market),
        drawn=aligned((1,), SHOPPERS),
        doubts=_doubts(),
        block=np.zeros(1, np.int64),
        value=rows(ancillaries),
        best=rows(ancillaries),
        gains=rows(outcomes),
        ticked=rows(kind="i4"),
        tried=rows(ancillaries),
        gain=rows(),
        top=rows(),
        singles=rows(2, kind="i4"),
        basket=rows(2, kind="i4"),
        surplus=rows(2),
        blind=np.where(np.arange(BLOCK) < [[BLOCK], [0], [LOOKING]], 0, -np.inf).astype("f4"),
        weight=rows(),
        above=rows(5),
        happened=rows(outcomes),
        bits=np.empty(outcomes, np.int32),
        pattern=np.empty(outcomes, np.int32),
    )


@cache
def _doubts() -> Floats:
    """Each row has the same evenly spread draws, in an order of its own."""
    draws = ndtri((np.arange(BLOCK) + 0.5) / BLOCK).astype(np.float32)
    return np.random.default_rng(0).permuted(np.tile(draws, (251, 1)), axis=1)


def _empty_market(ancillaries: int) -> MarketBatch:
    a, b = np.triu_indices(ancillaries, 1)
    sizes = dict.fromkeys(PARTS, 0) | dict.fromkeys(["ancillaries", "valuations"], ancillaries)
    sizes |= {"segments": 1, "correlations": len(a)}
    parts = {part: np.zeros(size, PARTS[part]) for part, size in sizes.items()}
    parts["ancillaries"]["group"] = NO_GROUP
    parts["correlations"]["ancillary_a"], parts["correlations"]["ancillary_b"] = a, b
    settings = np.zeros(1, SETTINGS)
    settings["likeness"] = 0.5  # any but 0, for which the crowd would leave out the shared draw
    return assemble(settings, parts, {part: [size] for part, size in sizes.items()})
