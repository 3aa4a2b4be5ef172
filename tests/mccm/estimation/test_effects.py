"""The structured solve, against one dense system of all the effects."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from mccm.estimation.effects import System, factors_of
from mccm.estimation.parameters import Space
from mccm.estimation.quadratics import Quadratic, log_demand

SPACE = Space(2, np.array([3]), 0.05)


def design(factor):
    """What each of the factor's effects adds to each entry of each audience."""
    return np.kron(np.eye(factor.levels)[factor.level], np.eye(SPACE.size, factor.prior.width))


@pytest.mark.parametrize(("segments", "attributes"), [(1, 0), (1, 3), (2, 0), (3, 2)])
def test_the_solve_is_that_of_the_dense_normal_equations(segments, attributes):
    rng, contexts = np.random.default_rng(0), 9
    values = {f"a{k}": rng.integers(-1, 1 + k, contexts) for k in range(attributes)}
    factors = factors_of(SPACE, segments, contexts, values, np.ones(SPACE.size, bool))
    slopes = rng.normal(0, 10, (contexts * segments, 5, SPACE.size))
    information, evidence = slopes.mT @ slopes, slopes.sum(axis=1)
    whole = np.hstack([design(factor) for factor in factors])
    prior = block_diag(*(np.kron(np.eye(f.levels), f.prior.precision) for f in factors))
    covariance = whole @ np.linalg.solve(
        whole.T @ block_diag(*information) @ whole + prior, whole.T
    )

    system = System(information, factors)

    blocks = covariance.reshape(*evidence.shape, *evidence.shape)
    np.testing.assert_allclose(system.covariance, np.einsum("uaub->uab", blocks), atol=1e-8)
    np.testing.assert_allclose(
        system.solve(evidence)[0].ravel(), covariance @ evidence.ravel(), atol=1e-7
    )


def test_the_variances_are_those_of_the_effects():
    rng, route = np.random.default_rng(0), np.repeat(np.arange(150), 4)
    factors = factors_of(SPACE, 1, len(route), {"route": route}, np.ones(SPACE.size, bool))
    seen = rng.normal(0, 0.05, (len(route), SPACE.size))
    seen[:, :2] += rng.normal(0, 0.3, (150, 2))[route] + rng.normal(0, 0.1, (len(route), 2))
    information = np.tile(np.eye(SPACE.size) / 0.05**2, (len(route), 1, 1))

    for _ in range(20):
        factors = System(information, factors).solve(seen / 0.05**2)[1]

    own, by_route = (np.sqrt(np.diag(factor.prior.covariance)) for factor in factors[:2])
    assert (own[0], by_route[0]) == pytest.approx((0.1, 0.3), rel=0.12)
    assert max(own[4], by_route[4]) < 0.05  # where there are none, and the guess was 0.2


def test_an_attribute_with_too_many_values_is_left_out_and_not_refused():
    contexts, space = np.arange(10_000), Space(12, np.array([3]), 0.05)
    attributes = {"route": contexts // 4, "city": contexts // 8, "channel": contexts % 2}
    factors = factors_of(space, 1, len(contexts), attributes, np.ones(space.size, bool))
    assert [f.name for f in factors] == [
        "audience",
        "attribute route",
        "shared",
        "attribute channel",
    ]


def test_a_quadratic_is_flat_all_along_the_ridge_of_equal_sales():
    space, price = Space(1, np.array([], int), 0.05), np.array([[30.0]])
    x = space.vector(np.array([[36, 10, 0.5, 1, 0.3, 0.75, 0.25]]))
    rate, slopes = log_demand(x[0, :3], 30.0)
    slopes = np.append(slopes, np.zeros(4))
    sales_at_one_price = Quadratic(x, 0 * x, 1e4 * np.outer(slopes, slopes)[None], price)
    far = space.vector(np.array([[28, 14, 0.5, 1, 0.3, 0.75, 0.25]]))
    needed = np.exp(rate - log_demand(far[0, :3], 30.0)[0]) / 2
    far[0, 2] = np.log(needed / (1 - needed))

    assert np.abs(sales_at_one_price.information[0] @ (far - x)[0]).max() > 100
    assert np.abs(sales_at_one_price.at(far, space).gradient).max() < 1e-6
