"""Keys as numbers, so that tables can be joined with array arithmetic."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Numbers = NDArray[np.signedinteger[Any]]

ABSENT = -1


class Names:
    """Numbers the names of one kind, in order of first appearance.

    Spellings that differ only by case share a number, so that such a slip is one fault and does
    not set off others.
    """

    def __init__(self, spellings: Iterable[pa.Array], *, sort: bool = False) -> None:
        distinct = pa.chunked_array(list(spellings), pa.string()).unique()
        folded = pc.utf8_lower(distinct)
        self.names = distinct.take(pc.index_in(folded.unique(), folded))
        if sort:
            self.names = self.names.sort()
        self._folded = pc.utf8_lower(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, number: Any) -> str:
        return str(self.names[int(number)].as_py())

    def numbers(self, spellings: pa.Array) -> Numbers:
        if not len(spellings):  # Arrow would hash all the names first
            return np.zeros(0, np.int32)
        return pc.index_in(pc.utf8_lower(spellings), self._folded).to_numpy()


class Members:
    """Which of some names each context has, as entries in order of context and name."""

    def __init__(self, context: Numbers, number: Numbers, names: Names, contexts: int) -> None:
        self.names = names
        self._pairs = distinct(self._pair(context, number))
        self.context, self.number = np.divmod(self._pairs, max(len(names), 1))
        self.starts = starts(self.context, contexts)

    def position(self, context: Numbers, number: Numbers) -> Numbers:
        """Where each name stands among its context's own, or ABSENT."""
        entry = find(self._pairs, self._pair(context, number))
        return np.where(entry == ABSENT, ABSENT, entry - self.starts[context])

    def of(self, context: int | None) -> list[str]:
        """One context's names, or those that any context has."""
        own = slice(None) if context is None else slice(*self.starts[context : context + 2])
        return list(self.names.names.take(distinct(self.number[own])).to_pylist())

    def _pair(self, context: Numbers, number: Numbers) -> Numbers:
        return context.astype(np.int64) * len(self.names) + number


def distinct(values: Numbers) -> Numbers:
    """As `np.unique` of values from 0, but quick where they are dense or nearly in order."""
    if (span := int(values.max(initial=0)) + 1) <= 8 * len(values):
        is_there = np.zeros(span, bool)
        is_there[values] = True
        return np.flatnonzero(is_there)
    ordered = np.sort(values, kind="stable")
    return ordered[is_first(ordered)]


def is_first(ordered: Numbers) -> NDArray[np.bool_]:
    """Which values differ from the one before."""
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return first


def find(ordered: Numbers, wanted: Numbers) -> Numbers:
    """Where each wanted value is, or ABSENT."""
    if not len(ordered):
        return np.full(len(wanted), ABSENT, np.int32)
    at = np.searchsorted(ordered, wanted).astype(np.int32)
    at[ordered.take(at, mode="clip") != wanted] = ABSENT
    return at


def starts(context: Numbers, contexts: int) -> Numbers:
    """Where each context's entries begin, and where the last one's end."""
    return np.searchsorted(context, np.arange(contexts + 1, dtype=context.dtype))
