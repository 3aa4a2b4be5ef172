"""Scrambled Sobol points: those of `scipy.stats.qmc.Sobol`, which takes a second to import.

The direction numbers are from Joe and Kuo (2008), doi:10.1137/070709359. The scrambling is a random
lower triangular matrix and a random shift of each coordinate's bits.
"""

import numpy as np
from numpy.typing import NDArray

_BITS = 30

# For each dimension after the first: its primitive polynomial, and its first direction numbers.
_DIMENSIONS = [
    (3, [1]),
    (7, [1, 3]),
    (11, [1, 3, 1]),
    (13, [1, 1, 1]),
    (19, [1, 1, 3, 3]),
    (25, [1, 3, 5, 13]),
    (37, [1, 1, 5, 5, 17]),
    (41, [1, 1, 5, 5, 5]),
    (47, [1, 1, 7, 11, 19]),
    (55, [1, 1, 5, 1, 1]),
    (59, [1, 1, 1, 3, 11]),
    (61, [1, 3, 5, 5, 31]),
    (67, [1, 3, 3, 9, 7, 49]),
    (91, [1, 1, 1, 15, 21, 21]),
    (97, [1, 3, 1, 13, 27, 49]),
    (103, [1, 1, 1, 15, 7, 5]),
]


def fill_with_sobol(points: NDArray[np.floating], seed: int) -> None:
    """Fill up to 17 rows, one for each dimension. Their length is a power of two."""
    (rng,), (dimensions, count) = np.random.default_rng(seed).spawn(1), points.shape
    places = np.arange(_BITS, dtype=np.uint32)
    shifts = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ (1 << places)
    mixing = np.tril(rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32), -1)
    mixing += np.eye(_BITS, dtype=np.uint32)
    whole = np.empty(count, np.uint32)
    for dimension, row in enumerate(points):
        bits = _directions(dimension)[:, None] >> places[::-1] & 1
        directions = (bits @ mixing[dimension].T & 1) @ (1 << places[::-1])
        whole[0] = shifts[dimension]
        for bit in range(count.bit_length() - 1):  # a Gray code goes back the way that it came
            whole[1 << bit : 2 << bit] = whole[: 1 << bit][::-1] ^ directions[bit]
        row[:] = whole / 2**_BITS


def _directions(dimension: int) -> NDArray[np.uint32]:
    numbers = [1] * _BITS
    if dimension:
        polynomial, first = _DIMENSIONS[dimension - 1]
        numbers, degree = list(first), len(first)
        while len(numbers) < _BITS:
            number = numbers[-degree]
            for back in range(1, degree + 1):
                number ^= (polynomial >> degree - back & 1) * numbers[-back] << back
            numbers.append(number)
    return np.array([number << _BITS - 1 - bit for bit, number in enumerate(numbers)], np.uint32)
