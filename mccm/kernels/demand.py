"""What one segment thinks of one offer: a bundle's moments, and θ of equation (9).

`mccm.demand` is the same in numpy. `scale` converts amounts, for example from major units to ticks.
"""

import math
from typing import NamedTuple

import numpy as np

from mccm.kernels.jit import Array, Record, inlined, kernel
from mccm.kernels.normal import tail
from mccm.limits import MIN_SD_SHARE

Moments = tuple[float, float, float]
"""Mean, variance and relevance. The variance leaves out any correlation between the parts."""


class Demand(NamedTuple):
    """An offer's valuation is N(mean, sd²) for the share of shoppers to whom it is relevant."""

    mean: float
    sd: float
    per_sd: float  # 1/sd, which saves a division at every price
    relevance: float


DEMAND = np.dtype([(name, "f8") for name in Demand._fields], align=True)
"""A Demand as a row of an array. The functions below read either form."""


@inlined
def theta(demand: Record, price: float) -> float:
    """Equation (9): the chance that a shopper who looks at the offer buys it."""
    return theta_and_slope(demand, price)[0]


@inlined
def theta_and_slope(demand: Record, price: float) -> tuple[float, float]:
    """θ, and its derivative in the price."""
    above, density = tail((price - demand.mean) * demand.per_sd)
    return demand.relevance * above, -demand.relevance * density * demand.per_sd


@inlined
def bundled(first: Moments, second: Moments) -> Moments:
    """A bundle's mean and variance are its parts' sums, and its relevance is their product."""
    return first[0] + second[0], first[1] + second[1], first[2] * second[2]


@inlined
def ancillary_moments(valuation: Record, scale: float) -> Moments:
    """The moments of one row of a batch's valuations."""
    return valuation.mean * scale, max((valuation.sd * scale) ** 2, 1e-200), valuation.relevance


@inlined
def demand_of(mean: float, variance: float, relevance: float) -> Demand:
    """The demand for an offer with these moments."""
    sd = math.sqrt(variance)
    return Demand(mean, sd, 1 / sd, relevance)


@inlined
def shared_variance(
    valuations: Array, correlations: Array, segment: int, offer: int, scale: float
) -> float:
    """What the correlations between an offer's parts add to its variance."""
    shared = 0.0
    for pair in correlations:
        a, b = pair.ancillary_a, pair.ancillary_b
        if pair.segment == segment and offer >> a & offer >> b & 1:
            shared += 2 * pair.correlation * valuations[a].sd * valuations[b].sd * scale**2
    return shared


@inlined
def set_demand(demand: Record, moments: Moments, shared: float) -> None:
    """Fill a DEMAND record from an offer's moments and its `shared_variance`."""
    mean, variance, relevance = moments
    variance = max(variance + shared, variance * MIN_SD_SHARE**2)
    demand.mean, demand.sd, demand.per_sd, demand.relevance = demand_of(mean, variance, relevance)


@kernel
def load_demand(
    demand: Record, valuations: Array, correlations: Array, segment: int, offer: int, scale: float
) -> None:
    """Fill a DEMAND record from the segment's valuations and the market's correlations."""
    moments = 0.0, 0.0, 1.0
    for k in range(len(valuations)):
        if offer >> k == 0:
            break
        if offer >> k & 1:
            moments = bundled(moments, ancillary_moments(valuations[k], scale))
    set_demand(demand, moments, shared_variance(valuations, correlations, segment, offer, scale))
