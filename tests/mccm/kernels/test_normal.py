"""The tabulated curves, inside their tables and beyond, against scipy."""

import numpy as np
import pytest
from numba import njit
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr
from scipy.stats import norm

from mccm.kernels.normal import best_z, gain_ceiling, tail

RNG = np.random.default_rng(0)
X = np.concatenate([RNG.uniform(-14, 55, 1500), [-12, 52, -30, 1e3, 1e6, 1e9]])


@njit
def curves(x):
    return tail(x), best_z(x), gain_ceiling(x)[0]


@pytest.fixture(scope="module")
def peaks():
    def condition(z, x):
        return erfcx(z / 2**0.5) * (np.pi / 2) ** 0.5 - z - x

    return np.array([brentq(condition, -10, 40, args=x, xtol=1e-13) for x in X])


def test_the_tail_and_its_density():
    z = RNG.uniform(-10, 10, 5000)
    q, density = np.array([curves(one)[0] for one in z]).T
    assert q == approx(ndtr(-z), abs=1e-15, rel=1e-12)
    assert density == approx(norm.pdf(z), abs=1e-12)


def test_the_best_price_of_a_standard_offer(peaks):
    assert [curves(x)[1] for x in X] == approx(peaks, abs=1e-8)


def test_the_ceiling_is_above_the_best_gain_and_close_to_it(peaks):
    excess = np.array([curves(x)[2] for x in X]) - ndtr(-peaks) * (X + peaks)
    assert excess.min() > -1e-13
    assert excess[X < 50].max() < 1e-4
