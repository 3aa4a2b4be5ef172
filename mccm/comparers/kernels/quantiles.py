"""Φ and its inverse in single precision, in arithmetic that vectorises.

The C library's logarithm and exponential do not."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtr, ndtri

from mccm.kernels.jit import Array, inlined

f32 = np.float32

EDGE = 2.0**-22
"""Quantiles stay this far from 0 and 1, which is five standard deviations out."""
_FARTHEST = 5.2
_WIDEST = math.sqrt(1 - math.log2(4 * EDGE * (1 - EDGE)))


def _fitted(function: Any, degree: int) -> tuple[np.float32, ...]:
    """The coefficients, highest first, of a polynomial of even degree that follows `function`
    from -1 to 1."""
    powers = Chebyshev.interpolate(function, degree).convert(kind=Polynomial).coef
    return tuple(powers[::-1].astype(f32))


def _quantile_over_distance(t: Array) -> Array:
    """Φ⁻¹(q) / (2q − 1), which is nearly a straight line in √(1 − log₂(4q(1 − q)))."""
    root = 1 + (t + 1) / 2 * (_WIDEST - 1)
    distance = np.sqrt(1 - 2 ** (1 - root**2))
    return ndtri((1 + distance) / 2) / distance


_LOG2 = _fitted(lambda t: np.log2((t + 3) / 2), 6)
_QUANTILE = _fitted(_quantile_over_distance, 10)
_TAIL = _fitted(lambda t: (2 * ndtr(-(t + 1) / 2 * _FARTHEST)) ** (-1 / 16), 8)


@inlined
def _polynomial(coefficients: tuple[np.float32, ...], t: np.float32) -> np.float32:
    """Horner's rule on the even and the odd powers, which a processor works on side by side."""
    even, odd, square = coefficients[0], coefficients[1], t * t
    for k in range(2, len(coefficients) - 1, 2):
        even, odd = even * square + coefficients[k], odd * square + coefficients[k + 1]
    return even * square + coefficients[-1] + odd * t


@inlined
def normal_quantile(q: np.float32) -> np.float32:
    """Φ⁻¹(q), to within 1e-4."""
    q = min(max(q, f32(EDGE)), f32(1 - EDGE))
    bits = f32(f32(4) * q * (f32(1) - q)).view(np.int32)
    mantissa = np.int32(bits & 0x7FFFFF | 0x3F800000).view(f32)
    log2 = f32(np.int32((bits >> 23) - 127)) + _polynomial(_LOG2, f32(2) * mantissa - f32(3))
    t = (np.sqrt(f32(1) - log2) - f32(1)) * f32(2 / (_WIDEST - 1)) - f32(1)
    return (f32(2) * q - f32(1)) * _polynomial(_QUANTILE, t)


@inlined
def normal_share(z: np.float32) -> np.float32:
    """Φ(z), to within 5e-6. Its tail is a polynomial to the power of −16."""
    root = _polynomial(_TAIL, min(abs(z), f32(_FARTHEST)) * f32(2 / _FARTHEST) - f32(1))
    square = root * root
    fourth = square * square
    eighth = fourth * fourth
    tail = f32(0.5) / (eighth * eighth)
    return tail if z < 0 else f32(1) - tail
