"""Solve for every audience's vector at once, where each likelihood is a quadratic.

An audience's vector is its start, plus an effect for its level of each *factor*. The factors are
what all audiences share, the segment, each attribute of the context, and the audience itself. Three
steps solve the normal equations exactly. Audiences' own effects are eliminated one by one, then the
levels of the largest factor one by one, and the few levels that are left are solved together.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.estimation import priors
from mccm.estimation.parameters import Space
from mccm.estimation.priors import Prior, prior_of
from mccm.estimation.quadratics import some_at_a_time

SHARED = 2
"""The place among the factors of the one that all audiences share."""

_FEW_GROUPS = 8
"""For so few, a dense matrix of members is quicker to make than a sparse one."""

_MOST_WORK = 5e10
"""Multiplications in one solve. An attribute that would take it beyond these gets no effects."""


class Factor(NamedTuple):
    name: str
    level: Integers  # of each audience
    prior: Prior

    @property
    def levels(self) -> int:
        return int(self.level.max()) + 1

    @property
    def size(self) -> int:
        return self.levels * self.prior.width

    def updated(self, effects: Floats, uncertainty: Floats) -> "Factor":
        return self._replace(prior=self.prior.updated(effects, uncertainty, self.prior.precision))


def factors_of(
    space: Space, segments: int, contexts: int, attributes: Mapping[str, Integers], is_stored: Flags
) -> list[Factor]:
    """The audiences' own factor, then the largest, then the shared one, and then any others.

    With one segment a context is an audience. With several it is a factor, if there is room.
    """
    context, segment = np.divmod(np.arange(contexts * segments), segments)
    scale = priors.guess_scale(space, is_stored)
    own = prior_of(priors.OWN if segments > 1 else priors.OWN_WITH_SHARES, space)
    few = [Factor("shared", 0 * context, priors.shared_prior(space, is_stored))]
    if segments > 1:
        few.append(Factor("segment", segment, prior_of(priors.BY_SEGMENT, space, scale)))

    by_attribute = prior_of(priors.BY_ATTRIBUTE, space)
    many = [
        Factor(f"attribute {name}", factorise(values + 1)[1][context], by_attribute)
        for name, values in sorted(attributes.items())
    ]
    many = sorted((f for f in many if 1 < f.levels < contexts), key=lambda factor: factor.levels)
    by_context = Factor("context", context, by_attribute)
    if segments > 1 and contexts > 1 and (not many or _is_solvable(by_context, few + many)):
        many.append(by_context)
    no_factor = Factor("none", 0 * context, Prior(np.zeros((0, 0, 0)), np.zeros(0), 1))
    largest = many.pop() if many else no_factor
    for factor in many:
        if _is_solvable(largest, [*few, factor]):
            few.append(factor)
    return [Factor("audience", np.arange(len(context)), own), largest, *few]


def _is_solvable(largest: Factor, others: list[Factor]) -> bool:
    size = sum(factor.size for factor in others)
    return (largest.size + size) * size**2 < _MOST_WORK / 2


class System:
    """The normal equations of some factors, given each audience's information.

    `covariance` is, by audience, the posterior covariance of the sum of its effects.
    """

    def __init__(self, information: Floats, factors: list[Factor]) -> None:
        self._own, width = factors[0], factors[0].prior.width
        audiences, precision = len(information), self._own.prior.precision
        self._alone = np.empty((audiences, width, width))  # an own effect's, given the others
        self._follow = np.empty((audiences, width, information.shape[1]))  # minus its slope in them
        left = np.empty_like(information)
        for some in some_at_a_time(audiences):
            self._alone[some] = np.linalg.inv(information[some, :width, :width] + precision)
            self._follow[some] = self._alone[some] @ information[some, :width]
            left[some] = information[some] - information[some, :, :width] @ self._follow[some]
        self._shared = _SharedSystem(left, factors[1], factors[2:])

        self.covariance, self._uncertainty = left, np.zeros((width, width))
        for some in some_at_a_time(audiences):
            spread = self._shared.covariance(some)
            cross = self._follow[some] @ spread
            own = self._alone[some] + cross @ self._follow[some].mT
            self._uncertainty += own.sum(axis=0)
            spread[:, :width] -= cross
            spread[:, :, :width] -= cross.mT
            spread[:, :width, :width] += own
            self.covariance[some] = spread

    def solve(self, evidence: Floats) -> tuple[Floats, list[Factor]]:
        """The sums of effects e that maximise Σ (evidence·e − ½ e·information·e) under the priors,
        and the factors with better variances."""
        width = self._own.prior.width
        effects, factors = self._shared.solve(
            evidence - np.vecmat(evidence[:, :width], self._follow)
        )
        own = np.matvec(self._alone, evidence[:, :width]) - np.matvec(self._follow, effects)
        effects[:, :width] += own
        return effects, [self._own.updated(own, self._uncertainty), *factors]


class _SharedSystem:
    """As `System`, for the effects that audiences share: those of the largest factor, whose levels
    are called groups, and those of a few others, each of which has a span of one dense matrix."""

    def __init__(self, information: Floats, largest: Factor, few: list[Factor]) -> None:
        ends = np.cumsum([factor.size for factor in few])
        self._largest = largest
        self._few = [(f, slice(end - f.size, end)) for f, end in zip(few, ends, strict=True)]
        group, width, (first, self._mix) = largest.level, largest.prior.width, _alike(few)

        system, by_mix = np.zeros((ends[-1], ends[-1])), sums_by(self._mix, information)
        for (a, rows), (b, columns) in product(self._few, repeat=2):
            own = by_mix[:, : a.prior.width, : b.prior.width]
            row, column, sums = _sums_by_pair(a.level[first], b.level[first], own)
            prior = a.prior.precision if a is b else 0
            _block(system[rows, columns], a, b)[row, :, column] = sums + prior
        links = np.zeros((largest.levels, width, ends[-1]))
        for factor, span in self._few:
            own = information[:, :width, : factor.prior.width]
            row, column, sums = _sums_by_pair(group, factor.level, own)
            _by_level(links[..., span], factor)[row, :, column] = sums

        own = sums_by(group, information[:, :width, :width])
        self._alone = np.linalg.inv(own + largest.prior.precision)
        self._follow = self._alone @ links
        flat = self._follow.reshape(-1, ends[-1])
        self._dense = np.linalg.inv(system - links.reshape(flat.shape).T @ flat)
        self._cross = (flat @ self._dense).reshape(links.shape)
        self._by_group = self._alone + self._cross @ self._follow.mT
        self._by_mix = np.zeros_like(by_mix)
        for (a, rows), (b, columns) in product(self._few, repeat=2):
            block = _block(self._dense[rows, columns], a, b)[a.level[first], :, b.level[first]]
            self._by_mix[:, : a.prior.width, : b.prior.width] += block

    def covariance(self, audiences: slice) -> Floats:
        group, width = self._largest.level[audiences], self._largest.prior.width
        spread = self._by_mix[self._mix[audiences]]
        spread[:, :width, :width] += self._by_group[group]
        for factor, span in self._few:
            block = _by_level(self._cross[..., span], factor)[group, :, factor.level[audiences]]
            spread[:, :width, : factor.prior.width] -= block
            spread[:, : factor.prior.width, :width] -= block.mT
        return spread

    def solve(self, evidence: Floats) -> tuple[Floats, list[Factor]]:
        largest, effects = self._largest, np.zeros_like(evidence)
        own = sums_by(largest.level, evidence[:, : largest.prior.width])
        known = [sums_by(f.level, evidence[:, : f.prior.width]).ravel() for f, _ in self._few]
        solved = self._dense @ (np.concatenate(known) - np.tensordot(own, self._follow))
        by_group = np.matvec(self._alone, own) - self._follow @ solved
        effects[:, : largest.prior.width] = by_group[largest.level]
        factors = [largest.updated(by_group, self._by_group.sum(axis=0))]
        for factor, span in self._few:
            by_level = _by_level(solved[span], factor)
            effects[:, : factor.prior.width] += by_level[factor.level]
            uncertainty = np.einsum("lalb->ab", _block(self._dense[span, span], factor, factor))
            factors.append(factor.updated(by_level, uncertainty))
        return effects, factors


def _alike(factors: list[Factor]) -> tuple[Integers, Integers]:
    """The first audience with each mix of the factors' levels, and each audience's mix."""
    keys = np.ravel_multi_index([f.level for f in factors], [f.levels for f in factors])
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return first, kind


def _by_level(values: Floats, factor: Factor) -> Floats:
    """A view with the last axis split into the factor's levels and the entries of each."""
    return values.reshape(*values.shape[:-1], factor.levels, factor.prior.width)


def _block(matrix: Floats, rows: Factor, columns: Factor) -> Floats:
    return matrix.reshape(rows.levels, rows.prior.width, columns.levels, columns.prior.width)


def sums_by(group: Integers, values: Floats, groups: int = 0) -> Floats:
    """The sum of the arrays in each group."""
    shape = max(groups, int(group.max(initial=-1)) + 1), len(group)
    if shape[0] <= _FEW_GROUPS:
        members = (group == np.arange(shape[0])[:, None]).astype(float)
    else:
        members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape)
    flat = values.reshape(len(group), int(np.prod(values.shape[1:])))
    return np.asarray(members @ flat).reshape(shape[0], *values.shape[1:])


def _sums_by_pair(a: Integers, b: Integers, values: Floats) -> tuple[Integers, Integers, Floats]:
    """Each pair of levels that occurs, and its sum."""
    span = int(b.max()) + 1
    keys, pair = factorise(a.astype(np.int64) * span + b)
    return keys // span, keys % span, sums_by(pair, values)
