"""Whole-array steps that stand in for Python loops over rows."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer]
Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]


def factorise(keys: Integers) -> tuple[Integers, Integers]:
    """The distinct keys, sorted, and each key's position among them. No key may be negative."""
    largest = int(keys.max(initial=0))
    if largest > 4 * len(keys):  # too sparse for a table, which is otherwise quicker than sorting
        distinct, positions = np.unique(keys, return_inverse=True)
        return distinct, positions.astype(np.int32)
    seen, position = np.zeros(largest + 1, bool), np.empty(largest + 1, np.int32)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    position[distinct] = np.arange(len(distinct))
    return distinct, position[keys]


def spans(starts: Integers, counts: Integers) -> Integers:
    """Join ranges end to end: starts (10, 20) and counts (2, 3) give 10, 11, 20, 21, 22."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def positions(keys: Integers, known: Integers) -> tuple[Integers, Flags]:
    """Where `known` has each of the keys that it holds, and which keys those are."""
    order = np.argsort(known, kind="stable")
    place = np.searchsorted(known, keys, sorter=order)
    found = place < len(known)
    found[found] = known[order[place[found]]] == keys[found]
    return order[place[found]], found
