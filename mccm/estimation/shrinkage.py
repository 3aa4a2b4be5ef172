"""Fit a currency's requests as one pool, then pull each context toward that fit.

A context's vector is taken to be the pool's plus a normal deviation. Each kind of parameter has
two variances: one that the context's segments share, and one of their own. One more moves all the
context's amounts together, as a longer flight does. The variances are chosen to maximise the
Laplace approximation of the marginal likelihood (empirical Bayes), by Fellner and Schall's fixed
point. So contexts that differ are left apart, and those that do not are merged.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mccm.estimation.log import Flags, Floats, Requests, ShoppingLog, factorise
from mccm.estimation.optimise import Peak, climb, sample_of, search
from mccm.estimation.parameters import EXIT, MEAN, SD, Prior, Space, usual_prices

SAMPLE_CONTEXTS = 400
SAMPLE_REQUESTS = 80_000
"""The variances are learnt from a sample of about this size."""

OWN_START_REQUESTS, OWN_START_RATIO = 200, 1.25
"""A context this large, with prices this far from the pool's, also gets a start at its own."""

_GUESSED_SPREAD, _GUESSED_EXIT_SPREAD = 0.15, 0.04
_GUESS_WEIGHT = 1
"""The guesses count as this many contexts. Without them, a few contexts would often seem equal."""
_MAX_ROUNDS = 25


class Estimate(NamedTuple):
    """A row for each context, with a column for each entry of the vector."""

    x: Floats
    variance: Floats
    own_weight: Floats  # how far the context's own requests decide the entry, from 0 to 1
    converged: Flags


@dataclass(frozen=True)
class Pool:
    """The pooled fit, and how contexts vary around it (None if there is one context)."""

    space: Space
    estimate: Estimate
    covariance: Floats
    prior: Prior | None


def fit_pool(log: ShoppingLog, requests: Requests, exit_floor: float) -> Pool:
    """Fit `requests`, which are some or all of the log's."""
    pooled = requests.as_one_context()
    prices = usual_prices(pooled, 1, len(log.catalogue))[0]
    fallback = 1.0 if np.isnan(prices).all() else np.nanmean(prices)
    space = Space(len(log.segments), np.where(np.isnan(prices), fallback, prices), exit_floor)
    peak = climb(pooled, search(pooled, space)[None], space, space.vague_prior)
    covariance = np.linalg.inv(peak.information)
    estimate = _estimate(peak, covariance, space.vague_prior)
    prior = _learn_prior(requests, space, peak.x[0]) if len(log.contexts) > 1 else None
    return Pool(space, estimate, covariance[0], prior)


def search_contexts(requests: Requests, contexts: int, pool: Pool) -> Floats:
    """The shrunken vectors of a chunk of contexts. One with no requests gets the pool's."""
    space, prior = pool.space, pool.prior
    if prior is None:
        return pool.estimate.x
    peak = climb(requests, np.tile(prior.centre, (contexts, 1)), space, prior)
    level = np.nan_to_num(usual_prices(requests, contexts, len(space.scale)) / space.scale, nan=1)
    unusual = (np.maximum(level, 1 / level) > OWN_START_RATIO).any(axis=1)
    unusual &= np.bincount(requests.context, minlength=contexts) >= OWN_START_REQUESTS
    if unusual.any():
        level = level[unusual][:, space.ancillary]
        start = space.vague_prior.centre + np.select(
            [space.kind == MEAN, space.kind == SD], [level - 1, np.log(level)]
        )
        other = climb(_renumbered(requests.where(unusual[requests.context])), start, space, prior)
        better = other.value > peak.value[unusual]
        peak.x[np.flatnonzero(unusual)[better]] = other.x[better]
    return peak.x


def fit_contexts(requests: Requests, start: Floats, pool: Pool) -> Estimate:
    """Shrunken fits of a chunk of contexts, each from its row of `start`."""
    if pool.prior is None:
        return pool.estimate
    peak = climb(requests, start, pool.space, pool.prior)
    covariance = np.linalg.inv(peak.information)
    estimate = _estimate(peak, covariance, pool.prior)
    borrowed = covariance @ np.linalg.inv(pool.prior.covariance)  # d(estimate)/d(pooled fit)
    inherited = (borrowed @ pool.covariance * borrowed).sum(axis=2)
    return estimate._replace(variance=estimate.variance + inherited)


def _estimate(peak: Peak, covariance: Floats, prior: Prior) -> Estimate:
    variance = np.diagonal(covariance, axis1=1, axis2=2).copy()
    own_weight = np.clip(1 - variance / np.diag(prior.covariance), 0, 1)
    return Estimate(peak.x, variance, own_weight, peak.converged)


def _learn_prior(requests: Requests, space: Space, centre: Floats) -> Prior:
    sample = _sample(requests, space)
    patterns = _patterns(space, centre)
    variances = guess = np.where(patterns[:, -1, -1], _GUESSED_EXIT_SPREAD, _GUESSED_SPREAD) ** 2
    x = np.tile(centre, (sample.context[-1] + 1, 1))
    for _ in range(_MAX_ROUNDS):
        prior = Prior(centre, np.tensordot(variances, patterns, 1))
        peak = climb(sample, x, space, prior)
        x, precision = peak.x, np.linalg.inv(prior.covariance)
        pull = (x - centre) @ precision
        posterior = np.linalg.inv(peak.information).sum(axis=0)
        seen = np.tensordot(patterns, pull.T @ pull)
        expected = np.tensordot(patterns, len(x) * precision - precision @ posterior @ precision)
        squares = variances**2 * seen + _GUESS_WEIGHT * guess
        before, variances = variances, squares / (variances * expected + _GUESS_WEIGHT)
        if np.allclose(np.sqrt(variances), np.sqrt(before), rtol=0.01, atol=0.001):
            break
    return Prior(centre, np.tensordot(variances, patterns, 1))


def _patterns(space: Space, centre: Floats) -> Floats:
    """The matrices whose weighted sum is the covariance of a context's deviation."""
    own = [np.diag(space.kind == kind) for kind in range(EXIT + 1)]
    same_ancillary = space.ancillary[:, None] == space.ancillary
    shared = [
        np.outer(space.kind == kind, space.kind == kind) & same_ancillary for kind in range(EXIT)
    ]
    level = np.select([space.kind == MEAN, space.kind == SD], [centre, 1])
    return np.array([*own, np.outer(level, level), *(shared if space.segments > 1 else [])], float)


def _sample(requests: Requests, space: Space) -> Requests:
    """Contexts drawn with a chance that grows with their size, and some requests of each."""
    counts = np.bincount(requests.context)
    most = max(2, min(SAMPLE_CONTEXTS, 4_000_000 // space.size**2))
    luck = np.random.default_rng(0).exponential(size=len(counts))
    drawn = np.argsort(-np.sqrt(counts) / luck)[:most]
    sample = _renumbered(requests.where(np.isin(requests.context, drawn)))
    sizes = np.sort(counts[drawn])
    even_shares = (SAMPLE_REQUESTS - np.cumsum(sizes) + sizes) / np.arange(len(sizes), 0, -1)
    return _renumbered(sample.where(sample_of(sample.context, even_shares.max())))


def _renumbered(requests: Requests) -> Requests:
    return requests._replace(context=factorise(requests.context)[1])
