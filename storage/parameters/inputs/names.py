"""Keys as numbers, so that tables can be joined with array arithmetic."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers, factorise

ABSENT = -1
"""Stands for a row, an entry or a position where there is none."""


class Names:
    """Gives a number to each name of one kind, in order of first appearance.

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

    def numbers(self, spellings: pa.Array) -> Integers:
        if not len(spellings):  # Arrow would hash all the names first
            return np.zeros(0, np.int32)
        return pc.index_in(pc.utf8_lower(spellings), self._folded).to_numpy()


class Members:
    """Which of some names each context has, as entries in order of context and name."""

    def __init__(self, context: Integers, number: Integers, names: Names, contexts: int) -> None:
        self.names = names
        self._pairs, _ = factorise(self._pair(context, number))
        self.context, self.number = np.divmod(self._pairs, max(len(names), 1))
        self.starts = starts(self.context, contexts)

    def position(self, context: Integers, number: Integers) -> Integers:
        """Where each name stands among its context's own, or ABSENT."""
        entry = find_sorted(self._pairs, self._pair(context, number))
        return np.where(entry == ABSENT, ABSENT, entry - self.starts[context])

    def of(self, context: int | None) -> list[str]:
        """One context's names, or those that any context has."""
        own = slice(None) if context is None else slice(*self.starts[context : context + 2])
        return list(self.names.names.take(np.unique(self.number[own])).to_pylist())

    def _pair(self, context: Integers, number: Integers) -> Integers:
        return context.astype(np.int64) * len(self.names) + number


def is_first(ordered: Integers) -> Flags:
    """Which values differ from the one before."""
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return first


def find_sorted(ordered: Integers, wanted: Integers) -> Integers:
    """Where each wanted value is among sorted ones, or ABSENT."""
    if not len(ordered):
        return np.full(len(wanted), ABSENT, np.int32)
    at = np.searchsorted(ordered, wanted).astype(np.int32)
    at[ordered.take(at, mode="clip") != wanted] = ABSENT
    return at


def starts(context: Integers, contexts: int) -> Integers:
    """Where each context's entries begin, and where the last one's end."""
    return np.searchsorted(context, np.arange(contexts + 1, dtype=context.dtype))
