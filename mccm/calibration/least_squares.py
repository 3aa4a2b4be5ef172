"""Many small systems of equations, solved side by side by the Levenberg–Marquardt method.

The errors come from a simulation, so they move in small jumps and have no derivatives. Slopes are
measured over wide steps, and then follow each step taken, by Broyden's rule. Arrays are by system.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mccm.arrays import Integers
from mccm.demand import Floats

Errors = Callable[[Integers, Floats], Floats]
"""The errors of some systems at these values of their unknowns. Both are on a scale of about 1."""

_ROUNDS, _ROUNDS_PER_SLOPES = 40, 8
_PROBE, _LONGEST_STEP, _NOISY_STEP = 0.25, 1.0, 0.05
_LEAST_DAMPING = 1e-3


class Nearest(NamedTuple):
    unknowns: Floats
    errors: Floats
    slopes: Floats  # by error and then by unknown


def solve(errors: Errors, tolerance: Floats, start: Floats, slopes: Floats | None) -> Nearest:
    """The unknowns at which each error is within its tolerance, or the nearest that were found.

    A system's result does not depend on the others. `slopes` may come from a like problem."""
    count, size = start.shape
    unknowns, damping = start.copy(), np.full(count, _LEAST_DAMPING)
    error = errors(np.arange(count), unknowns)
    known = np.broadcast_to(np.eye(size), (count, size, size)) if slopes is None else slopes
    known = known.copy()
    for done in range(_ROUNDS):
        own = np.flatnonzero((abs(error) > tolerance).any(axis=1))
        if not len(own):
            break
        if done % _ROUNDS_PER_SLOPES == 0 and (done or slopes is None):
            for k, probe in enumerate(_PROBE * np.eye(size)):
                known[own, :, k] = (errors(own, unknowns[own] + probe) - error[own]) / _PROBE
            damping[own] = _LEAST_DAMPING
        step = _step(known[own], error[own], damping[own])
        after = errors(own, unknowns[own] + step)
        surprise = after - error[own] - (known[own] * step[:, None]).sum(axis=2)
        reach = step / ((step**2).sum(axis=1, keepdims=True) + _NOISY_STEP**2)
        known[own] += surprise[:, :, None] * reach[:, None]
        is_better = (after**2).sum(axis=1) < (error[own] ** 2).sum(axis=1)
        damping[own] = np.maximum(damping[own] * np.where(is_better, 0.2, 10), _LEAST_DAMPING)
        unknowns[own[is_better]] += step[is_better]
        error[own[is_better]] = after[is_better]
    return Nearest(unknowns, error, known)


def _step(slopes: Floats, error: Floats, damping: Floats) -> Floats:
    curvature = slopes.mT @ slopes + damping[:, None, None] * np.eye(error.shape[1])
    step = -np.linalg.solve(curvature, slopes.mT @ error[..., None])[..., 0]
    return step / np.maximum(abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
