import numpy as np
import pytest
from scipy.stats import norm

from mccm.estimation import simulate
from mccm.estimation.likelihood import likelihood, predict
from mccm.estimation.log import from_table
from mccm.estimation.parameters import Space
from tests.support.logs import TRUE_MARKET, columns

SPACE = Space(2, np.array([10.0, 20.0, 25.0]), 0.001)
REQUESTS = from_table(simulate(TRUE_MARKET, 60)).requests


def random_vector(seed):
    noise = np.random.default_rng(seed).normal(0, 0.4, SPACE.size)
    lower, upper = SPACE.bounds
    return np.clip(SPACE.vague_prior.centre + noise, lower + 0.01, upper - 0.01)[None]


def at(requests, x, scale=SPACE.scale):
    return likelihood(requests, requests.spans(1), x, scale)


def differences(requests, x, scale=SPACE.scale):
    steps = 1e-6 * np.eye(x.shape[1])
    rises = [at(requests, x + h, scale).value - at(requests, x - h, scale).value for h in steps]
    return np.ravel(rises) / 2e-6


def by_the_paper(request, x):
    """Purchase probabilities from the linear system (7) and (8), with no closed form."""
    natural = SPACE.natural(x[0])
    mean, sd, relevance = SPACE.by_segment(natural)[REQUESTS.segment[request]]
    rows = slice(*REQUESTS.starts[request : request + 2])
    theta = []
    for offer, price in zip(REQUESTS.offer[rows], REQUESTS.price[rows], strict=True):
        held = [k for k in range(3) if offer >> k & 1]
        wanted = norm.sf(price, mean[held].sum(), np.linalg.norm(sd[held]))
        theta.append(relevance[held].prod() * wanted)
    theta, n = np.array(theta), len(theta)
    moves = (1 - np.eye(n)) * (1 - natural[-1]) / max(n - 1, 1)
    visits = np.linalg.solve(np.eye(n) - ((1 - theta)[:, None] * moves).T, np.full(n, 1 / n))
    return visits * theta


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_solves_the_papers_equations(seed):
    x = random_vector(seed)
    expected = [by_the_paper(request, x) for request in range(REQUESTS.size)]
    outcomes = [
        np.append(p, 1 - p.sum())[i] for p, i in zip(expected, REQUESTS.outcome, strict=True)
    ]

    prediction = predict(REQUESTS, x, SPACE.scale)

    np.testing.assert_allclose(prediction.probability, np.concatenate(expected), rtol=1e-9)
    np.testing.assert_allclose(prediction.log_likelihood, np.log(outcomes), atol=1e-9)
    assert at(REQUESTS, x).value[0] == pytest.approx(np.log(outcomes).sum())


@pytest.mark.parametrize("seed", range(10))
def test_gradients_agree_with_finite_differences(seed):
    x = random_vector(seed)
    np.testing.assert_allclose(at(REQUESTS, x).gradient[0], differences(REQUESTS, x), atol=1e-5)


def test_the_information_is_the_variance_of_the_gradient():
    x, expected = random_vector(0), 0
    first_ten = REQUESTS.where(np.arange(REQUESTS.size) < 10)
    for request in range(10):
        one = first_ten.where(np.arange(10) == request)
        for outcome in range(len(one.offer) + 1):
            ended_so = one._replace(outcome=np.array([outcome], np.int32))
            score = differences(ended_so, x)
            expected += np.exp(at(ended_so, x).value[0]) * np.outer(score, score)

    np.testing.assert_allclose(at(first_ten, x).information[0], expected, atol=1e-5)


def test_a_sale_far_in_the_tail_keeps_a_true_likelihood_and_gradient():
    requests = from_table(columns((1, "bag", 1000.0, 1))).requests
    x, scale = np.array([[1, np.log(0.3), np.log(0.5), 0.3]]), np.array([10.0])

    found = at(requests, x, scale)

    assert found.value[0] == pytest.approx(np.log(0.5) + norm.logsf(1000, 10, 3), abs=0.01)
    np.testing.assert_allclose(found.gradient[0], differences(requests, x, scale), rtol=1e-4)
