"""How shoppers move between the offers of one set: the first looks λ and the transitions ρ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # it loads `sparse` on first use, which a night never comes to
from numpy.typing import ArrayLike, NDArray

from mccm.errors import InputError
from mccm.market import Market, Segment
from mccm.offers import START, offer_mask

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Walk:
    """λ, and ρᵢⱼ = even[i] + extra[i, j]. This form keeps a menu of 65,535 offers small."""

    first_look: Vector
    even: Vector
    extra: "scipy.sparse.csr_array"

    def onward(self, values: Vector) -> Vector:
        """uᵢ = Σⱼ ρᵢⱼ·Vⱼ: what a shopper who passes each offer is worth."""
        return self.even * values.sum() + self.extra @ values

    def values(self, theta: Vector, margins: Vector) -> Vector:
        """V at given prices: the solution of V = θ·margin + (1 − θ)·u."""
        passed = scipy.sparse.diags_array(1 - theta) @ self.extra
        return _solve(passed, (1 - theta) * self.even, np.ones_like(theta), theta * margins)

    def purchases(self, theta: Vector) -> Vector:
        """Equations (7) and (8): expected looks at each offer, times the chance of buying."""
        passed = self.extra.T @ scipy.sparse.diags_array(1 - theta)
        return theta * _solve(passed, np.ones_like(theta), (1 - theta) * self.even, self.first_look)


def walk_of(
    market: Market,
    segment: Segment | None,
    offers: NDArray[np.int64],
    first_look: ArrayLike | None = None,
    transitions: ArrayLike | None = None,
) -> Walk:
    """The segment's walk over these masks, or an even one for no segment. λ and ρ override it."""
    n, catalogue = len(offers), market.catalogue
    place = {offer: i for i, offer in enumerate(offers.tolist())}
    starts, surplus = np.ones(n), scipy.sparse.dok_array((n, n))  # weights, less the default of 1
    for (origin, target), weight in (segment.transitions if segment else {}).items():
        j = place.get(offer_mask(target, catalogue))
        if j is not None and origin == START:
            starts[j] = weight
        elif j is not None and (i := place.get(offer_mask(origin, catalogue))) is not None:
            surplus[i, j] = weight - 1
    totals: Vector = n - 1 + surplus.sum(axis=1)
    staying = 1 - (market.exit_probability or 1 / n)
    even = np.divide(staying, totals, out=np.zeros(n), where=totals > 0)
    extra = scipy.sparse.diags_array(even) @ (surplus.tocsr() - scipy.sparse.eye_array(n))
    if transitions is not None:
        even, extra = np.zeros(n), _probabilities(transitions, (n, n), "transitions")
        if np.abs(np.linalg.eigvals(extra)).max() > 1 - 1e-12:
            raise InputError("transitions: some shoppers could never leave. Lower a row's sum.")
    if first_look is not None:
        starts = _probabilities(first_look, (n,), "first_look")
    elif starts.any():
        starts /= starts.sum()
    return Walk(starts, even, scipy.sparse.csr_array(extra))


def _probabilities(given: ArrayLike, shape: tuple[int, ...], name: str) -> Vector:
    values = np.asarray(given, dtype=float)
    if values.shape != shape:
        raise InputError(
            f"{name}: its shape is {values.shape}. Give {shape}, in the offers' order."
        )
    if not ((values >= 0).all() and (values.sum(axis=-1) <= 1 + 1e-9).all()):
        raise InputError(f"{name}: give probabilities that add up to at most 1 in each row.")
    return values


def _solve(matrix: Any, left: Vector, right: Vector, known: Vector) -> Vector:
    """x = known + matrix·x + left·(right·x), with right·x as one more unknown."""
    system = scipy.sparse.block_array(
        [
            [scipy.sparse.eye_array(len(known)) - matrix, scipy.sparse.coo_array(-left[:, None])],
            [scipy.sparse.coo_array(-right[None, :]), scipy.sparse.eye_array(1)],
        ]
    )
    return scipy.sparse.linalg.spsolve(
        scipy.sparse.csc_array(system), np.append(known, 0.0), permc_spec="NATURAL"
    )[:-1]
