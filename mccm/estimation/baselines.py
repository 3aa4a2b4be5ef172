"""The plain models that the chain must beat: a multinomial logit, and shares alone.

The logit gives each offer a constant and price one coefficient, by segment. The shares-only
model is the same without prices. Not buying has utility 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mccm.estimation.likelihood import Prediction
from mccm.estimation.log import Floats, Requests, ShoppingLog, factorise
from mccm.kernels.jit import entry

_RIDGE = 1 / 3**2
"""A vague prior's precision, which keeps the constant of an offer that never sold finite."""


@dataclass(frozen=True)
class Baseline:
    """A fitted model's view of the held-out requests, and each segment's price coefficient."""

    prediction: Prediction
    price_coefficient: Floats


def fit_baseline(log: ShoppingLog, *, prices: bool) -> Baseline:
    """Fit to the requests that are not held out, and predict those that are."""
    requests, n_segments = log.requests, len(log.segments)
    segment = requests.per_row(requests.segment)
    keys, cell = factorise(segment << len(log.catalogue) | requests.offer)
    held_rows = requests.per_row(log.held_out)
    shown = np.bincount(cell[~held_rows], minlength=len(keys))
    usual = np.bincount(cell, requests.price) / np.bincount(cell)
    price_unit = usual.mean() or 1.0
    price = np.round((requests.price - usual[cell]) / price_unit, 9) * prices
    coded = requests._replace(offer=cell, price=price)
    training, held_out = coded.where(~log.held_out), coded.where(log.held_out)

    bought = training.bought().sum()
    odds = (bought + 1) / (training.size - bought + 1) * training.size / len(training.offer)
    centre = np.append(np.full(len(keys), np.log(odds)), np.zeros(n_segments))
    spread = np.bincount(segment[~held_rows], training.price**2, n_segments)
    unit = (np.append(shown, spread) / 8 + _RIDGE) ** -0.5  # so that curvatures are near 1
    ridge = np.append(np.full(len(keys), _RIDGE), np.full(n_segments, _RIDGE / 100))
    prediction = _blank(training)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        offset, gradient = scaled * unit, np.zeros(len(centre))
        _logit(training, centre + offset, n_segments, prediction, gradient)
        value = prediction.log_likelihood.sum() - ridge @ offset**2 / 2
        return -value, (ridge * offset - gradient) * unit

    found = minimize(loss, 0 * centre, jac=True, method="L-BFGS-B", options={"gtol": 1e-2})
    coefficients, prediction = centre + found.x * unit, _blank(held_out)
    _logit(held_out, coefficients, n_segments, prediction, np.zeros(len(centre)))
    return Baseline(prediction, coefficients[-n_segments:] / price_unit)


def _blank(requests: Requests) -> Prediction:
    return Prediction(np.empty(len(requests.offer)), np.empty(requests.size))


@entry
def _logit(
    requests: Requests,
    coefficients: Floats,
    segments: int,
    prediction: Prediction,
    gradient: Floats,
) -> None:
    """Fill in `prediction` and add to `gradient`. An offer is its constant's position."""
    weight = prediction.probability
    for r in range(len(requests.outcome)):
        first, stop = requests.starts[r], requests.starts[r + 1]
        bought = first + requests.outcome[r]
        slope = len(coefficients) - segments + requests.segment[r]
        top = 0.0
        for row in range(first, stop):
            weight[row] = coefficients[requests.offer[row]]
            weight[row] += coefficients[slope] * requests.price[row]
            top = max(top, weight[row])
        utility, total = weight[bought] if bought < stop else 0.0, math.exp(-top)
        for row in range(first, stop):
            weight[row] = math.exp(weight[row] - top)
            total += weight[row]
        prediction.log_likelihood[r] = utility - top - math.log(total)
        for row in range(first, stop):
            weight[row] /= total
            surprise = (row == bought) - weight[row]
            gradient[requests.offer[row]] += surprise
            gradient[slope] += surprise * requests.price[row]
