"""A segment's correlations must be possible together: their matrix is positive semidefinite."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from mccm.arrays import Integers
from mccm.limits import MAX_ANCILLARIES
from mccm.market import SEMIDEFINITE_TOLERANCE
from storage.parameters.inputs.checks.blame import in_context, places
from storage.parameters.inputs.names import is_first
from storage.parameters.inputs.network import Network
from storage.reading import Faults
from storage.reading.faults import quoted

_MATRICES_AT_ONCE = 10_000


def check(network: Network, faults: Faults) -> None:
    overlay = network.overlays["correlations"]
    heads = is_first(overlay.context) | is_first(network.positions["correlations"]["segment"])
    bounds = np.append(np.flatnonzero(heads), len(heads))
    source = overlay.source("correlation")
    contexts: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for matrix in _impossible(network, bounds):
        own = slice(*bounds[matrix : matrix + 2])
        contexts[tuple(source[own].tolist())].append(overlay.context[own.start])

    def describe(rows: tuple[int, ...]) -> str:
        where = in_context(network, contexts[rows][0], len(contexts[rows]))
        segment = quoted(overlay.rows.cell(max(rows), "segment"))
        return (
            f"{places(overlay.rows, rows)}, {where}: the correlations of segment {segment} cannot "
            "all hold, as their matrix is not positive semidefinite. Move some toward 0, or give "
            "the pairs that are left out, which count as 0."
        )

    faults.add_each(list(contexts), describe)


def _impossible(network: Network, bounds: Integers) -> Iterator[int]:
    """The matrices that are not positive semidefinite.

    Matrix m has the entries from bounds[m] to bounds[m + 1]. Equal matrices are decomposed once.
    """
    a, b = (network.positions["correlations"][f"ancillary_{x}"] for x in "ab")
    value = np.nan_to_num(network.overlays["correlations"].numbers("correlation"))
    size, count = min(int(b.max(initial=0)) + 1, MAX_ANCILLARIES), len(bounds) - 1
    matrix = np.repeat(np.arange(count), np.diff(bounds))
    for first, end in pairwise([*range(0, count, _MATRICES_AT_ONCE), count]):
        own = np.arange(bounds[first], bounds[end])
        own = own[(a[own] < b[own]) & (b[own] < size)]  # the others are faults already
        lower = np.tile(np.eye(size), (end - first, 1, 1))
        lower[matrix[own] - first, b[own], a[own]] = value[own]
        as_bytes = pa.binary(lower[0].nbytes)
        whole = pa.Array.from_buffers(as_bytes, len(lower), [None, pa.py_buffer(lower)])
        _, sample, same = np.unique(
            whole.dictionary_encode().indices, return_index=True, return_inverse=True
        )
        least = np.linalg.eigvalsh(lower[sample], "L")[same, 0]
        yield from (first + np.flatnonzero(least < -SEMIDEFINITE_TOLERANCE)).tolist()
