"""The chain's likelihood, with its gradient and Fisher information.

A request shows N offers, and each sells at one look with probability θᵢ (9). With qᵢ = 1 − θᵢ,
exit probability e and ρ = (1 − e)/(N − 1), equations (7) and (8) have a closed form:

    aᵢ = θᵢ/(1 + ρqᵢ),   A = Σ aᵢ,   D = e + ρA
    P(buy i) = (1 + ρ)·aᵢ/(N·D),     P(no purchase) = e·(N − A)/(N·D)

A context's parameters are one vector, laid out as `mccm.estimation.parameters` describes.
"""

import math
from typing import NamedTuple

import numpy as np

from mccm.estimation.log import Floats, Integers, Requests
from mccm.kernels.jit import entry, inlined

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_FAR_TAIL = 30.0


class Likelihood(NamedTuple):
    """For each context: the log-likelihood, its gradient, and the information if it was asked."""

    value: Floats
    gradient: Floats
    information: Floats


class Prediction(NamedTuple):
    probability: Floats  # that each row is bought
    log_likelihood: Floats  # of each request's outcome


class _Scratch(NamedTuple):
    valuations: Floats  # by segment, as `_unpack` leaves them
    gradients: Floats  # by segment
    informations: Floats
    probability: Floats  # by outcome of one request
    scores: Floats


def likelihood(
    requests: Requests, spans: Integers, x: Floats, scale: Floats, *, information: bool = True
) -> Likelihood:
    """The likelihood of the requests in each of `spans`, at the matching row of `x`."""
    side = x.shape[1] if information else 0
    total = Likelihood(np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), side, side)))
    unwanted = Prediction(np.empty(0), np.empty(0))
    _accumulate(requests, spans, x, scale, _scratch(requests, x, scale), total, unwanted)
    return total


def predict(requests: Requests, x: Floats, scale: Floats) -> Prediction:
    """What the chain expects of each request, given a row of `x` for each context."""
    prediction = Prediction(np.empty(len(requests.offer)), np.empty(requests.size))
    total = Likelihood(np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), 0, 0)))
    scratch = _scratch(requests, x, scale)
    _accumulate(requests, requests.spans(len(x)), x, scale, scratch, total, prediction)
    return prediction


def _scratch(requests: Requests, x: Floats, scale: Floats) -> _Scratch:
    segments, width = x.shape[1] // (3 * len(scale)), 3 * len(scale) + 1
    outcomes = np.diff(requests.starts).max(initial=0) + 1
    return _Scratch(
        np.empty((segments, 3, len(scale))),
        np.empty((segments, width)),
        np.empty((segments, width, width)),
        np.empty(outcomes),
        np.empty((outcomes, width)),
    )


@entry
def _accumulate(
    requests: Requests,
    spans: Integers,
    x: Floats,
    scale: Floats,
    scratch: _Scratch,
    total: Likelihood,
    prediction: Prediction,
) -> None:
    valuations, gradients, informations, probability, scores = scratch
    for context in range(len(spans)):
        _unpack(x[context], scale, valuations)
        gradients[:] = 0.0
        informations[:] = 0.0
        for r in range(spans[context, 0], spans[context, 1]):
            first, shown = requests.starts[r], requests.starts[r + 1] - requests.starts[r]
            value = _outcomes(requests, r, valuations, scale, x[context, -1], probability, scores)
            total.value[context] += value
            segment = requests.segment[r]
            for a in range(scores.shape[1]):
                gradients[segment, a] += scores[requests.outcome[r], a]
            if total.information.size:
                _add_information(informations[segment], probability, scores, shown + 1)
            if len(prediction.probability):
                prediction.log_likelihood[r] = value
                for i in range(shown):
                    prediction.probability[first + i] = probability[i]
        _scatter(gradients, informations, total.gradient[context], total.information[context])


@inlined
def _unpack(x: Floats, scale: Floats, valuations: Floats) -> None:
    """Each segment's means, variances and relevances."""
    n = len(scale)
    for segment in range(len(valuations)):
        for k in range(n):
            at = 3 * n * segment + k
            valuations[segment, 0, k] = scale[k] * x[at]
            valuations[segment, 1, k] = (scale[k] * math.exp(x[at + n])) ** 2
            valuations[segment, 2, k] = math.exp(x[at + 2 * n])


@inlined
def _outcomes(
    requests: Requests,
    r: int,
    valuations: Floats,
    scale: Floats,
    exit_probability: float,
    probability: Floats,
    scores: Floats,
) -> float:
    """Fill in each outcome's probability and ∇ log probability; return the log-likelihood.

    The last outcome is no purchase, and the last score is the exit probability's.
    """
    first, n = requests.starts[r], requests.starts[r + 1] - requests.starts[r]
    outcome, last = requests.outcome[r], scores.shape[1] - 1
    e, de, drho = (exit_probability, 1.0, -1 / (n - 1)) if n > 1 else (1.0, 0.0, 0.0)
    rho = (e - 1) * drho

    # First probability[i] = aᵢ, scores[i] = ∇ log aᵢ and scores[n] = ∇A.
    total, log_a, own = 0.0, 0.0, valuations[requests.segment[r]]
    for p in range(last + 1):
        scores[n, p] = 0.0
    for i in range(n):
        theta, log_rest = _one_look(
            requests.offer[first + i], requests.price[first + i], own, scale, scores[i]
        )
        damping = 1 / (1 + rho * (1 - theta))
        probability[i] = a = theta * damping
        total += a
        if i == outcome:
            log_a = math.log(a) + log_rest
        scores[i, last] = -drho * (1 - theta) / (1 + rho)
        for p in range(last + 1):
            scores[i, p] *= (1 + rho) * damping
            scores[n, p] += a * scores[i, p]

    d = e + rho * total
    for i in range(n):
        probability[i] *= (1 + rho) / (n * d)
        for p in range(last + 1):
            scores[i, p] -= rho / d * scores[n, p]
        scores[i, last] += drho / (1 + rho) - (de + drho * total) / d
    probability[n] = e * (n - total) / (n * d)
    for p in range(last + 1):
        scores[n, p] *= -1 / (n - total) - rho / d
    scores[n, last] += de / e - (de + drho * total) / d
    return math.log(probability[n]) if outcome == n else log_a + math.log((1 + rho) / (n * d))


@inlined
def _one_look(
    offer: int, price: float, valuations: Floats, scale: Floats, score: Floats
) -> tuple[float, float]:
    """θ of equation (9), with ∇ log θ in `score`.

    Far in the tail θ would underflow, so it stops there and the rest of its log comes second.
    """
    n = len(scale)
    mean, variance, relevance = 0.0, 0.0, 1.0
    for k in range(n):
        held = float(offer >> k & 1)
        mean += held * valuations[0, k]
        variance += held * valuations[1, k]
        relevance *= held * valuations[2, k] + (1 - held)
    sd = math.sqrt(variance)
    z = (price - mean) / sd
    tail = 0.5 * math.erfc(min(z, _FAR_TAIL) / math.sqrt(2))
    if z <= _FAR_TAIL:
        hazard, log_rest = math.exp(-z * z / 2) / (_ROOT_TWO_PI * tail), 0.0
    else:
        hazard, log_rest = z + 1 / z, (_FAR_TAIL**2 - z * z) / 2 - math.log(z / _FAR_TAIL)
    by_mean, by_variance = hazard / sd, hazard * z / variance
    for k in range(n):
        held = float(offer >> k & 1)
        score[k] = held * by_mean * scale[k]
        score[n + k] = held * by_variance * valuations[1, k]
        score[2 * n + k] = held
    return relevance * tail, log_rest


@inlined
def _add_information(
    information: Floats, probability: Floats, scores: Floats, outcomes: int
) -> None:
    for i in range(outcomes):
        for a in range(len(information)):
            weight = probability[i] * scores[i, a]
            for b in range(len(information)):
                information[a, b] += weight * scores[i, b]


@inlined
def _scatter(
    gradients: Floats, informations: Floats, gradient: Floats, information: Floats
) -> None:
    """Add the segments' sums into the context's. They share only the exit probability."""
    width, last = gradients.shape[1] - 1, len(gradient) - 1
    for segment in range(len(gradients)):
        for a in range(width + 1):
            row = segment * width + a if a < width else last
            gradient[row] += gradients[segment, a]
            for b in range(width + 1 if information.size else 0):
                column = segment * width + b if b < width else last
                information[row, column] += informations[segment, a, b]
