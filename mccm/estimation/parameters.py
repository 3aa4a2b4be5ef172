"""A context's parameters as one vector, in units that suit an optimiser.

Segment by segment it holds every ancillary's mean/scale, then log(sd/scale), then log relevance.
The exit probability comes last. An ancillary's *scale* is the price it is usually shown at, so
the vector is the same in any currency.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccm.estimation.log import Floats, Integers, Requests, factorise

PARAMETERS = ("mean", "sd", "relevance", "exit_probability")
MEAN, SD, RELEVANCE, EXIT = range(4)

GUARDED_EXIT = 0.05
"""The guard's floor. As the exit probability falls to zero, optimal prices grow without bound."""
UNGUARDED_EXIT = 0.001

GUESSED_SD_SHARE = 0.3
GUESSED_RELEVANCE = 0.5
GUESSED_EXIT = 0.3

_GUESS = np.array([1, np.log(GUESSED_SD_SHARE), np.log(GUESSED_RELEVANCE), GUESSED_EXIT])
_VAGUENESS = np.array([3, 1.5, 3, 1])
_LOWER = np.array([-20, np.log(0.01), np.log(1e-4)])
_UPPER = np.array([50, np.log(20), np.log(0.9999), 1])


@dataclass(frozen=True)
class Prior:
    """A normal penalty that pulls the vector toward `centre`."""

    centre: Floats
    covariance: Floats


@dataclass(frozen=True)
class Space:
    """The layout, units and bounds of the vector."""

    segments: int
    scale: Floats
    exit_floor: float

    @property
    def size(self) -> int:
        return 3 * self.segments * len(self.scale) + 1

    def _layout(self, axis: int, of_exit: int) -> Integers:
        return np.append(np.indices((self.segments, 3, len(self.scale)))[axis].ravel(), of_exit)

    @property
    def segment(self) -> Integers:
        """Each entry's segment; -1 for the exit probability."""
        return self._layout(0, -1)

    @property
    def kind(self) -> Integers:
        """Each entry's place in PARAMETERS."""
        return self._layout(1, EXIT)

    @property
    def ancillary(self) -> Integers:
        """Each entry's ancillary; -1 for the exit probability."""
        return self._layout(2, -1)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.append(_LOWER, self.exit_floor)[self.kind], _UPPER[self.kind]

    @property
    def vague_prior(self) -> Prior:
        """Worth less than one request: it decides only what the log leaves open."""
        return Prior(_GUESS[self.kind], np.diag(_VAGUENESS[self.kind] ** 2))

    def by_segment(self, x: NDArray[Any]) -> NDArray[Any]:
        """All but the exit probability, indexed [..., segment, kind, ancillary]."""
        return x[..., :-1].reshape(*x.shape[:-1], self.segments, 3, len(self.scale))

    def natural(self, x: Floats) -> Floats:
        """The vector as amounts and probabilities."""
        return self._unit() * np.where(self._logged(), np.exp(x), x)

    def slope(self, x: Floats) -> Floats:
        """The derivative of `natural`, entry by entry."""
        return self._unit() * np.where(self._logged(), np.exp(x), 1)

    def _logged(self) -> NDArray[np.bool_]:
        return np.isin(self.kind, (SD, RELEVANCE))

    def _unit(self) -> Floats:
        return np.where(self.kind <= SD, self.scale[self.ancillary], 1)


def usual_prices(requests: Requests, contexts: int, ancillaries: int) -> Floats:
    """Each ancillary's mean price in each context, or its share of the smallest bundles'.

    It is NaN where the context never showed the ancillary at a price.
    """
    keys, cell = factorise(
        requests.per_row(requests.context).astype(np.int64) << ancillaries | requests.offer
    )
    context, offer = np.divmod(keys, 1 << ancillaries)
    size = np.bitwise_count(offer).astype(float)
    shares = np.bincount(cell, requests.price, len(keys)) / size
    counts = np.bincount(cell, requests.price > 0, len(keys))
    prices = np.full((contexts, ancillaries), np.nan)
    for k in range(ancillaries):
        weight = (offer >> k & 1) * 1e-6**size
        amount, count = (np.bincount(context, weight * v, contexts) for v in (shares, counts))
        np.divide(amount, count, out=prices[:, k], where=count > 0)
    return prices
