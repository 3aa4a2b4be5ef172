"""The plain models that a fit must beat: a multinomial logit, and shares alone.

The logit gives each offer a constant and price one coefficient, by segment. Not buying has utility
0, and a basket is one more alternative, with a constant. The shares-only model is the same without
prices.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mccm.arrays import Floats, factorise
from mccm.estimation.counts import Counts
from mccm.estimation.likelihood import Prediction, with_slips
from mccm.kernels.jit import entry

_RIDGE = 1 / 3**2
"""A vague prior's precision, which keeps the constant of an offer that never sold finite."""


@dataclass(frozen=True)
class Baseline:
    """A fitted model's view of the held-out requests, and each segment's price coefficient."""

    prediction: Prediction
    price_coefficient: Floats


def fit_baseline(
    every: Counts, training: Counts, held_out: Counts, segments: int, *, prices: bool
) -> Baseline:
    """Fit to the requests that are not held out, and predict those that are."""

    def keys_of(counts: Counts) -> np.ndarray:
        return counts.offer * segments + counts.per_row(counts.segment)

    keys, cell = factorise(keys_of(every))
    requests = every.per_row(every.requests)
    shown = np.bincount(cell, requests)
    usual = np.bincount(cell, requests * every.price) / shown
    price_unit = usual.mean() or 1.0

    def coded(counts: Counts) -> Counts:
        """Each offer as its constant's position, and each price as a change from the usual one."""
        own = np.searchsorted(keys, keys_of(counts)).astype(np.int32)
        price = np.round((counts.price - usual[own]) / price_unit, 9) * prices
        return counts._replace(offer=own, price=price)

    training, held_out = coded(training), coded(held_out)
    requests = training.per_row(training.requests)
    odds = (training.alone.sum() + 1) / (training.nothing.sum() + 1)
    usual_constant = np.log(odds * (training.requests.sum() + 1) / (requests.sum() + 1))
    centre = np.append(np.full(len(keys), usual_constant), np.zeros(2 * segments))
    basket_trials = np.bincount(training.segment, training.requests * training.a_la_carte, segments)
    spread = np.bincount(training.per_row(training.segment), requests * training.price**2, segments)
    # In these units every curvature is near 1, which suits L-BFGS.
    unit = (np.concatenate([shown, basket_trials, spread]) / 8 + _RIDGE) ** -0.5
    ridge = np.append(np.full(len(keys) + segments, _RIDGE), np.full(segments, _RIDGE / 100))
    nothing, alone = np.empty(training.pages), np.empty(len(training.offer))

    def loss(scaled: Floats) -> tuple[float, Floats]:
        offset, gradient = scaled * unit, np.zeros(len(centre))
        value = _logit(training, centre + offset, segments, nothing, alone, gradient)
        return ridge @ offset**2 / 2 - value, (ridge * offset - gradient) * unit

    found = minimize(loss, 0 * centre, jac=True, method="L-BFGS-B", options={"gtol": 1e-2})
    coefficients = centre + found.x * unit
    nothing, alone = np.empty(held_out.pages), np.empty(len(held_out.offer))
    _logit(held_out, coefficients, segments, nothing, alone, np.zeros(len(centre)))
    return Baseline(with_slips(held_out, nothing, alone), coefficients[-segments:] / price_unit)


@entry
def _logit(
    counts: Counts,
    coefficients: Floats,
    segments: int,
    nothing: Floats,
    alone: Floats,
    gradient: Floats,
) -> float:
    """Give the log-likelihood, write the chances, and add to `gradient`."""
    value = 0.0
    for page, segment in enumerate(counts.segment):
        rows = range(counts.starts[page], counts.starts[page + 1])
        slope = len(coefficients) - segments + segment
        basket_utility = coefficients[slope - segments] if counts.a_la_carte[page] else -math.inf
        requests, top = counts.requests[page], max(basket_utility, 0.0)
        if counts.a_la_carte[page]:
            value += counts.baskets[page] * basket_utility
        else:
            requests -= counts.baskets[page]
        for row in rows:
            alone[row] = coefficients[counts.offer[row]] + coefficients[slope] * counts.price[row]
            value += counts.alone[row] * alone[row]
            top = max(top, alone[row])
        basket, nothing[page] = math.exp(basket_utility - top), math.exp(-top)
        total = basket + nothing[page]
        for row in rows:
            alone[row] = math.exp(alone[row] - top)
            total += alone[row]
        value -= requests * (top + math.log(total))
        nothing[page] /= total
        if counts.a_la_carte[page]:
            gradient[slope - segments] += counts.baskets[page] - requests * basket / total
        for row in rows:
            alone[row] /= total
            surprise = counts.alone[row] - requests * alone[row]
            gradient[counts.offer[row]] += surprise
            gradient[slope] += surprise * counts.price[row]
    return value
