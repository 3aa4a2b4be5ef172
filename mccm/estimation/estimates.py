"""The fitted vectors with their uncertainty, for each context and for the typical one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mccm.arrays import Flags, Floats, Integers
from mccm.estimation import priors
from mccm.estimation.evidence import summarise
from mccm.estimation.identification import Cause, describe, find_causes
from mccm.estimation.likelihood import Model
from mccm.estimation.log import ShoppingLog
from mccm.estimation.parameters import (
    APPEAL,
    ATTENTION,
    COMPARERS,
    EXIT,
    LIKENESS,
    MEAN,
    NEGLIGIBLE,
    PARAMETERS,
    RELEVANCE,
    SD,
    Space,
)
from mccm.estimation.posterior import Posterior
from mccm.offers import offer_name

Table = dict[str, NDArray[Any]]

_TAIL = ndtri(0.975)


class Estimates(NamedTuple):
    """Arrays by context, segment and entry of the vector."""

    x: Floats
    error: Floats  # the standard error. An sd's is that of its own log, and not of sd ÷ mean
    own_weight: Floats  # how far the audience's own requests decide the entry, from 0 to 1
    causes: Integers  # the Cause for which they cannot identify it

    def values(self, space: Space) -> Floats:
        return space.rounded(space.natural(self.x))

    def interval(self, space: Space) -> tuple[Floats, Floats]:
        """The ends of each value's 95% interval. One that comes near a relevance of 1 holds it."""
        low, high = (space.rounded(self._moved(space, tail)) for tail in (-_TAIL, _TAIL))
        return low, np.where((space.kind == RELEVANCE) & (high > 1 - NEGLIGIBLE), 1, high)

    def standard_error(self, space: Space) -> Floats:
        return np.asarray((self._moved(space, 1e-3) - self._moved(space, -1e-3)) / 2e-3)

    def _moved(self, space: Space, errors: float) -> Floats:
        """Each value as it would be if it alone moved by so many standard errors."""
        is_mean, step = space.kind == MEAN, errors * self.error
        return np.where(
            is_mean, space.natural(self.x + step), space.natural(self.x + step * ~is_mean)
        )


def estimates_of(model: Model, found: Posterior) -> tuple[Estimates, Estimates]:
    """The estimates of each context, and those of one that is their mean."""
    space, counts, segments = model.space, model.counts, model.segments
    shape, information = (-1, segments, space.size), found.likelihood.information
    x, cells = found.x.reshape(shape), summarise(counts, segments, space.ancillaries)
    own_weight = np.einsum("uab,uab->ua", found.covariance, information).clip(0, 1).reshape(shape)
    error = _errors(found.covariance, space).reshape(shape)
    by_context = Estimates(x, error, own_weight, find_causes(counts, cells, x, space))

    # Segments have the shares in common, so each segment learns of those from all the others.
    guessed = priors.shared_prior(space)
    information = information.reshape(*x.shape, space.size).sum(axis=0)
    alone = np.linalg.inv(information + guessed.precision)
    entries = np.flatnonzero(space.offer == 0)
    shares = ..., entries[:, None], entries
    learned = np.linalg.inv(alone[shares]) - guessed.precision[shares]
    others = np.zeros_like(information)
    others[shares] = learned.sum(axis=0) - learned
    covariance = np.linalg.inv(information + others + guessed.precision) + found.walk.covariance
    error, left = _errors(covariance, space), _errors(guessed.covariance, space)
    typical, counts = x.mean(axis=0, keepdims=True), counts._replace(context=0 * counts.context)
    cells = summarise(counts, segments, space.ancillaries)
    causes = find_causes(counts, cells, typical, space, error / left)
    if len(x) == 1:
        return by_context._replace(causes=causes), by_context._replace(causes=causes)
    return by_context, Estimates(
        typical, error[None], (1 - (error / left) ** 2).clip(0, 1)[None], causes
    )


def _errors(covariance: Floats, space: Space) -> Floats:
    variance = np.einsum("...aa->...a", covariance).copy()
    mean, sd = space.entries(MEAN), space.entries(SD)
    variance[..., sd] += variance[..., mean] + 2 * np.einsum(
        "...aa->...a", covariance[..., mean, sd]
    )
    return np.sqrt(variance.clip(0))


def table_of(
    estimates: Estimates,
    pooled: Estimates,
    log: ShoppingLog,
    space: Space,
    stated: Floats,
    shown: Flags,
    usual_prices: Sequence[float],
) -> Table:
    """A row for each parameter of each context, or of the typical one, whose name is blank.

    `stated` has the stored values and `shown` the bundles seen, both by context and segment.
    """
    is_pool = estimates is pooled
    segment, entry = _rows(space, len(log.segments))
    is_listed = np.ones(estimates.x.shape, bool)
    is_listed[..., space.entries(APPEAL)] = shown
    context, row = np.nonzero(is_listed[:, segment, entry])
    place = context, segment[row], entry[row]
    segment, entry = place[1:]

    causes, in_pool, is_stored = (
        estimates.causes[place],
        pooled.causes[0, segment, entry],
        ~np.isnan(stated[place]),
    )
    is_unknown = (causes == Cause.AT_BOUND) | (in_pool != Cause.NONE) & (
        causes != Cause.NONE
    ) & ~is_stored
    uncertainty = estimates.standard_error(space), *estimates.interval(space)
    error, low, high = (np.where(is_unknown, np.nan, each[place]) for each in uncertainty)
    offers = np.array([offer_name(mask, log.catalogue) for mask in space.offer.tolist()], object)
    return {
        "context": np.array([""] if is_pool else log.contexts, object)[context],
        "segment": np.where(space.offer[entry] > 0, np.array(log.segments, object)[segment], ""),
        "ancillary": offers[entry],
        "parameter": np.array(PARAMETERS, object)[space.kind[entry]],
        "estimate": estimates.values(space)[place],
        "standard_error": error,
        "low": low,
        "high": high,
        "own_weight": estimates.own_weight[place],
        **describe(
            causes,
            None if is_pool else in_pool,
            is_stored,
            np.where(space.kind <= RELEVANCE, np.bitwise_count(space.offer - 1).astype(int), -1)[
                entry
            ],
            log.catalogue,
            usual_prices if len(estimates.x) == 1 else None,
        ),
        **({"before": stated[place]} if is_pool else {}),
    }


def _rows(space: Space, segments: int) -> tuple[Integers, Integers]:
    """The segment and the entry of each of a context's rows."""
    shares = (EXIT, COMPARERS, ATTENTION, LIKENESS) if space.has_comparers else (EXIT,)
    appeals = np.flatnonzero((space.kind == APPEAL) & space.has_comparers)
    rows = [(s, entry) for s in range(segments) for entry in range(3 * space.ancillaries)]
    rows += [(0, space.entry(share)) for share in shares]
    segment, entry = np.array(rows + [(s, entry) for s in range(segments) for entry in appeals]).T
    return segment, entry
