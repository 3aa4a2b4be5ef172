import numpy as np
import pytest
from scipy.stats import qmc

from mccm.sobol import fill_with_sobol


@pytest.mark.parametrize(("dimensions", "seed"), [(1, 5), (16, 0), (17, 1)])
def test_the_points_are_scipys(dimensions, seed):
    points = np.empty((dimensions, 1 << 18))
    fill_with_sobol(points, seed)
    assert (points == qmc.Sobol(dimensions, rng=seed).random(1 << 18).T).all()
