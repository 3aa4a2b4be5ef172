"""What calibration takes and gives. An *audience* is one segment of one context.

Amounts are in major units, and NaN is a blank.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from mccm.arrays import Flags, Integers
from mccm.demand import Floats

LEAST_TAKE_RATE, MOST_TAKE_RATE = 0.0005, 0.999
"""What stands in for 0, and for a total of 100%. No normal valuation gives either exactly."""

ROUNDING = 1e-9
"""Shares that differ by less than this are equal."""

Pairs = tuple[Integers, Integers, Floats]
"""Two rows of `Singles`, and the correlation of their values."""


class Singles(NamedTuple):
    """A row for each ancillary of each audience.

    One whose `mean` is blank is derived from its price and take rate. One that states its valuation
    still competes in its group, unless it has no price.
    """

    audience: Integers
    group: Integers  # these two are as in a batch
    tier: Integers
    sold: Flags
    price: Floats
    cost: Floats  # the price at which a sale breaks even, once tax is paid
    take_rate: Floats
    elasticity: Floats
    mean: Floats
    sd: Floats
    relevance: Floats
    likeness: Floats  # these two are the audience's
    bundle_attention: Floats


class OwnBundles(NamedTuple):
    """A row for each of the airline's own bundles in each audience, in order of audience."""

    audience: Integers
    offer: Integers  # a mask of the audience's rows of `Singles`
    price: Floats
    take_rate: Floats
    appeal: Floats
    appeal_sd: Floats


@dataclass(frozen=True)
class Refusal:
    """Why some rows of `Singles` or `OwnBundles` cannot be met. Point at the first of `rows`."""

    rows: tuple[int, ...]
    column: str
    reason: str
    table: Literal["valuations", "bundles"] = "valuations"


@dataclass
class Calibration:
    """Every row's valuation, which is NaN in a refused row and in the derived rows of its group."""

    mean: Floats
    sd: Floats
    relevance: Floats
    elasticity: Floats
    """A derived valuation's elasticity at today's price, as a positive number."""
    assumption: Integers
    """See `describe_assumption`."""
    refusals: list[Refusal]
    near_misses: list[Refusal] = field(default_factory=list)
    """The take rates that were not met, but came near enough for the valuations to be used."""
    appeal: Floats = field(default_factory=lambda: np.zeros(0))
    """This and the next two have a row for each of `OwnBundles`."""
    appeal_sd: Floats = field(default_factory=lambda: np.zeros(0))
    bundle_take_rate: Floats = field(default_factory=lambda: np.zeros(0))
    """What a stated appeal gives on today's page, if a take rate is stated too. Otherwise NaN."""
