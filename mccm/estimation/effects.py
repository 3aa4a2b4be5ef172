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


class Solution(NamedTuple):
    effects: Floats  # by audience, the sum of all of its own
    covariance: Floats  # by audience, that of the sum
    factors: list[Factor]  # with better variances


def factors_of(
    space: Space, segments: int, contexts: int, attributes: Mapping[str, Integers], is_stored: Flags
) -> list[Factor]:
    """The audiences' own factor, then the largest, then the shared one, and then any others.

    With one segment a context is an audience. With several it is a factor, if there is room.
    """
    context, segment = np.divmod(np.arange(contexts * segments), segments)
    scale = priors.guess_scale(space, is_stored)
    own = prior_of(priors.OWN if segments > 1 else priors.OWN_WITH_SHARES, space)
    few = [Factor("shared", 0 * context, prior_of(priors.SHARED, space, scale))]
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
    no_factor = Factor("none", 0 * context, Prior(np.zeros((0, 0, 0)), np.zeros(0)))
    largest = many.pop() if many else no_factor
    for factor in many:
        if _is_solvable(largest, [*few, factor]):
            few.append(factor)
    return [Factor("audience", np.arange(len(context)), own), largest, *few]


def _is_solvable(largest: Factor, others: list[Factor]) -> bool:
    size = sum(factor.size for factor in others)
    return (largest.size + size) * size**2 < _MOST_WORK / 2


def solve(information: Floats, evidence: Floats, factors: list[Factor]) -> Solution:
    """Maximise Σ (evidence·e − ½ e·information·e) over the audiences' effects e, less the priors'
    penalty."""
    own, *others = factors
    width, precision = own.prior.width, own.prior.precision
    covariance = np.empty((len(evidence), width, width))  # of own effects, given the others
    follow = np.empty((len(evidence), width, evidence.shape[1]))  # minus their slope in the others
    weights = np.empty_like(information)
    for some in some_at_a_time(len(evidence)):
        covariance[some] = np.linalg.inv(information[some, :width, :width] + precision)
        follow[some] = covariance[some] @ information[some, :width]
        weights[some] = information[some] - information[some, :, :width] @ follow[some]
    left = evidence - np.vecmat(evidence[:, :width], follow)

    effects, spread, updated = _solve_shared(weights, left, others)
    own_effects = np.matvec(covariance, evidence[:, :width]) - np.matvec(follow, effects)
    uncertainty = np.zeros((width, width))
    for some in some_at_a_time(len(evidence)):
        cross = follow[some] @ spread[some]
        own_spread = covariance[some] + cross @ follow[some].mT
        uncertainty += own_spread.sum(axis=0)
        spread[some, :width] -= cross
        spread[some, :, :width] -= cross.mT
        spread[some, :width, :width] += own_spread
    effects[:, :width] += own_effects
    own = own._replace(prior=own.prior.updated(own_effects, uncertainty, precision))
    return Solution(effects, spread, [own, *updated])


def _solve_shared(weights: Floats, evidence: Floats, factors: list[Factor]) -> Solution:
    """As `solve`, for the effects that audiences share. Their covariances overwrite `weights`."""
    largest, *few = factors
    groups, group, width = largest.levels, largest.level, largest.prior.width
    ends = np.cumsum([factor.size for factor in few])
    spans = [slice(end - factor.size, end) for factor, end in zip(few, ends, strict=True)]
    system, known = _normal_equations(weights, evidence, few, spans)

    links = np.zeros((groups, width, ends[-1]))
    for factor, span in zip(few, spans, strict=True):
        rows, columns, sums = _sums_by_pair(
            group, factor.level, weights[:, :width, : factor.prior.width]
        )
        _by_level(links[..., span], factor)[rows, :, columns] = sums
    alone = np.linalg.inv(sums_by(group, weights[:, :width, :width]) + largest.prior.precision)
    follow, own_evidence = alone @ links, sums_by(group, evidence[:, :width])
    flat = follow.reshape(-1, ends[-1])
    covariance = np.linalg.inv(system - links.reshape(flat.shape).T @ flat)
    solved = covariance @ (known - own_evidence.ravel() @ flat)

    by_group = np.matvec(alone, own_evidence) - follow @ solved
    cross = (flat @ covariance).reshape(follow.shape)
    group_spread = alone + cross @ follow.mT
    prior = largest.prior.updated(by_group, group_spread.sum(axis=0), largest.prior.precision)
    effects, updated = np.zeros_like(evidence), [largest._replace(prior=prior)]
    effects[:, :width] = by_group[group]
    for factor, span in zip(few, spans, strict=True):
        own = _by_level(solved[span], factor)
        effects[:, : factor.prior.width] += own[factor.level]
        uncertainty = np.einsum("lalb->ab", _block(covariance[span, span], factor, factor))
        prior = factor.prior.updated(own, uncertainty, factor.prior.precision)
        updated.append(factor._replace(prior=prior))

    first, kind = _alike(few)
    by_kind = np.zeros((len(first), *weights.shape[1:]))
    for (a, rows), (b, columns) in product(zip(few, spans, strict=True), repeat=2):
        block = _block(covariance[rows, columns], a, b)[a.level[first], :, b.level[first]]
        by_kind[:, : a.prior.width, : b.prior.width] += block
    for some in some_at_a_time(len(evidence)):
        spread = weights[some]
        spread[:] = by_kind[kind[some]]
        spread[:, :width, :width] += group_spread[group[some]]
        for factor, span in zip(few, spans, strict=True):
            block = _by_level(cross[..., span], factor)[group[some], :, factor.level[some]]
            spread[:, :width, : factor.prior.width] -= block
            spread[:, : factor.prior.width, :width] -= block.mT
    return Solution(effects, weights, updated)


def _normal_equations(
    weights: Floats, evidence: Floats, few: list[Factor], spans: list[slice]
) -> tuple[Floats, Floats]:
    """The matrix and the right side for the levels of some factors, each in its span."""
    first, kind = _alike(few)
    system, by_kind = np.zeros((spans[-1].stop,) * 2), sums_by(kind, weights)
    for (a, rows), (b, columns) in product(zip(few, spans, strict=True), repeat=2):
        own = by_kind[:, : a.prior.width, : b.prior.width]
        row, column, sums = _sums_by_pair(a.level[first], b.level[first], own)
        _block(system[rows, columns], a, b)[row, :, column] = sums + (
            a.prior.precision if a is b else 0
        )
    known = [sums_by(f.level, evidence[:, : f.prior.width]).ravel() for f in few]
    return system, np.concatenate(known)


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
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape)
    flat = values.reshape(len(group), int(np.prod(values.shape[1:])))
    return np.asarray(members @ flat).reshape(shape[0], *values.shape[1:])


def _sums_by_pair(a: Integers, b: Integers, values: Floats) -> tuple[Integers, Integers, Floats]:
    """Each pair of levels that occurs, and its sum."""
    span = int(b.max()) + 1
    keys, pair = factorise(a.astype(np.int64) * span + b)
    return keys // span, keys % span, sums_by(pair, values)
