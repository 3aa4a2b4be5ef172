"""What the estimator asks of a kind of shopper: the chance of each outcome on one logged page.

The answer is a matrix. It has a row for buying NOTHING, one for buying SEVERAL offers, and from
FIRST_OFFER on one for buying each offer. A row holds a gradient, and then the CHANCE itself. The
gradient is in each ancillary's log mean (which takes its sd along), log sd and log relevance, then
in the four shares below, and last in each appeal that is estimated.
"""

from typing import NamedTuple

from mccm.arrays import Floats, Integers

NOTHING, SEVERAL, FIRST_OFFER = range(3)
CHANCE = -1

COMPARERS, EXIT, ATTENTION, LIKENESS = range(4)
SHARES = ("comparers", "exit_probability", "bundle_attention", "likeness")

NO_LOWER_TIER = NOT_ESTIMATED = -1


class Page(NamedTuple):
    """A logged page. Its arrays have an entry for each offer."""

    offer: Integers
    price: Floats
    appeal: Floats
    appeal_sd: Floats
    appeal_number: Integers  # its place among the appeals that are estimated, or NOT_ESTIMATED
    a_la_carte: bool


class Audience(NamedTuple):
    """The shoppers of one segment of one context. Most arrays have an entry for each ancillary."""

    mean: Floats
    sd: Floats
    relevance: Floats
    shares: Floats  # as SHARES names them
    correlation: Floats  # a matrix, which has no rows if all values are independent
    group: Integers  # a mask of the ancillary's group, which includes itself
    lower_tier: Integers  # the position of the next lower tier, or NO_LOWER_TIER
