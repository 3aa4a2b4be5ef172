"""Maximise the likelihood: search from several starts, then climb to the top."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from mccm.estimation.likelihood import Likelihood, likelihood
from mccm.estimation.log import Flags, Floats, Integers, Requests
from mccm.estimation.parameters import Prior, Space

STARTS = 6
SEARCH_REQUESTS = 3_000
"""How many of each segment's requests the starts are tried on."""

TOLERANCE = 1e-4
"""A climb stops when a step promises less log-likelihood than this: 0.01 standard errors."""
SCORING_STEPS = 5
MAX_STEPS = 500

_START_SPREAD = np.array([0.5, 0.7, 0.7, 0.25])


class Peak(NamedTuple):
    """For each context: the best vector, and the penalised value and information there."""

    x: Floats
    value: Floats
    information: Floats
    converged: Flags


def search(requests: Requests, space: Space) -> Floats:
    """The best vector that L-BFGS-B reaches from several starts, on a sample of one context."""
    sample = requests.where(sample_of(requests.segment, SEARCH_REQUESTS))
    spans, prior, (lower, upper) = sample.spans(1), space.vague_prior, space.bounds
    precision = np.linalg.inv(prior.covariance)
    at_guess = likelihood(sample, spans, prior.centre[None], space.scale)
    unit = np.diag(at_guess.information[0] + precision) ** -0.5  # so that curvatures are near 1

    def loss(scaled: Floats) -> tuple[float, Floats]:
        x = (scaled * unit)[None]
        found = likelihood(sample, spans, x, space.scale, information=False)
        value, gradient, _ = _penalise(found, x - prior.centre, precision)
        return -value[0], -gradient[0] * unit

    shifts = np.random.default_rng(0).normal(0, _START_SPREAD[space.kind], (STARTS, space.size))
    shifts[0] = 0
    results = [
        minimize(
            loss,
            start / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower / unit, upper / unit),
            options={"maxcor": 30, "ftol": 1e-7, "maxiter": 200},
        )
        for start in np.clip(prior.centre + shifts, lower, upper)
    ]
    return np.clip(min(results, key=lambda result: result.fun).x * unit, lower, upper)


def climb(requests: Requests, start: Floats, space: Space, prior: Prior) -> Peak:
    """Take each context from its row of `start` to the nearest peak within the bounds.

    The information is the likelihood's curvature only where the model is true, so after a few
    steps BFGS updates take over from it. A step that disappoints is followed by a more damped
    one, as in Levenberg and Marquardt's method. Contexts never affect each other.
    """
    spans, precision = requests.spans(len(start)), np.linalg.inv(prior.covariance)

    def evaluate(contexts: Integers, x: Floats, information: bool) -> Likelihood:
        found = likelihood(requests, spans[contexts], x, space.scale, information=information)
        return _penalise(found, x - prior.centre, precision)

    x, moving = np.clip(start, *space.bounds), np.arange(len(start))
    value, gradient, curvature = evaluate(moving, x, True)
    damping, updated = np.zeros(len(x)), np.zeros(len(x), bool)
    for number in range(MAX_STEPS):
        step = _step(x[moving], gradient[moving], curvature[moving], damping[moving], space)
        promised = (gradient[moving] * step).sum(axis=1)
        unfinished = ~(promised < TOLERANCE)
        moving, step, promised = moving[unfinished], step[unfinished], promised[unfinished]
        if not len(moving):
            break
        trial = np.clip(x[moving] + step, *space.bounds)
        found = evaluate(moving, trial, number < SCORING_STEPS)
        gain = found.value - value[moving]
        damping[moving] = np.where(
            gain > promised / 8, damping[moving] / 4, damping[moving] * 6 + 1e-4
        )
        better = gain > 0
        moved = moving[better]
        if number < SCORING_STEPS:
            curvature[moved] = found.information[better]
        else:
            change = gradient[moved] - found.gradient[better]
            curvature[moved] = _bfgs(curvature[moved], trial[better] - x[moved], change)
            updated[moved] = True
        x[moved], value[moved] = trial[better], found.value[better]
        gradient[moved] = found.gradient[better]
    curvature[updated] = evaluate(np.flatnonzero(updated), x[updated], True).information
    return Peak(x, value, curvature, ~np.isin(np.arange(len(x)), moving))


def sample_of(groups: Integers, most: int) -> Flags:
    """A seeded sample that keeps about `most` members of each group, and all of a smaller one."""
    return np.random.default_rng(0).random(len(groups)) * np.bincount(groups)[groups] < most


def _penalise(found: Likelihood, offset: Floats, precision: Floats) -> Likelihood:
    pull = np.einsum("ca,ab->cb", offset, precision)
    return Likelihood(
        found.value - (offset * pull).sum(axis=1) / 2,
        found.gradient - pull,
        found.information + precision if found.information.shape[1] else found.information,
    )


def _step(x: Floats, gradient: Floats, curvature: Floats, damping: Floats, space: Space) -> Floats:
    """A damped Newton step in the entries that no bound holds back."""
    lower, upper = space.bounds
    free = ~((x <= lower) & (gradient < 0) | (x >= upper) & (gradient > 0))
    system = curvature * (free[:, :, None] & free[:, None, :])
    diagonal = np.arange(space.size)
    system[:, diagonal, diagonal] = curvature[:, diagonal, diagonal] * (1 + damping[:, None])
    return np.linalg.solve(system, (gradient * free)[..., None])[..., 0]


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Make the curvature agree with a change of gradient, with Powell's damping."""
    expected = np.einsum("cab,cb->ca", curvature, step)
    assumed, seen = (step * expected).sum(axis=1), (step * change).sum(axis=1)
    trust = (0.8 * assumed / np.maximum(assumed - seen, 0.8 * assumed))[:, None]
    change = trust * change + (1 - trust) * expected
    gained = np.einsum("ca,cb,c->cab", change, change, 1 / (step * change).sum(axis=1))
    return curvature + gained - np.einsum("ca,cb,c->cab", expected, expected, 1 / assumed)
