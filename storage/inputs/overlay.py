"""Defaults and overrides: a context's own row lies over the default row, cell by cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mccm.errors import InputError
from storage.inputs.names import ABSENT, Numbers, distinct, find, is_first
from storage.reading import Rows

MAX_INHERITED = 100_000_000
"""A table's default rows times the contexts. Past this they would not fit in memory."""


@dataclass(frozen=True)
class Overlay:
    """Entries in order of context and key, each with its `own` and `default` row, or ABSENT."""

    rows: Rows
    context: Numbers
    own: Numbers
    default: Numbers

    @cached_property
    def row(self) -> Numbers:
        """The row that stands for each entry."""
        return np.where(self.own == ABSENT, self.default, self.own)

    def source(self, column: str) -> Numbers:
        """The row that fills each entry's cell, or ABSENT if neither does."""
        cells = self.rows.data[column]
        if cells.null_count == 0:
            return self.row
        is_filled = np.append(cells.is_valid().to_numpy(), False)
        inherited = np.where(is_filled[self.default], self.default, ABSENT)
        return np.where(is_filled[self.own], self.own, inherited)

    def values(self, column: str) -> pa.Array:
        """Each entry's cell. Where neither row fills it, the column's own default does."""
        source = self.source(column)
        is_blank = source == ABSENT
        cells = self.rows.data[column].take(
            pa.array(source, mask=is_blank if is_blank.any() else None)
        )
        declared = column in self.rows.table.schema.names
        default = self.rows.table[column].default if declared else None
        return (cells if default is None else cells.fill_null(default)).combine_chunks()

    def numbers(self, column: str) -> NDArray[Any]:
        """As `values`, with NaN for a blank."""
        return self.values(column).to_numpy(zero_copy_only=False)

    def only(self, chosen: Any) -> "Overlay":
        return replace(
            self, context=self.context[chosen], own=self.own[chosen], default=self.default[chosen]
        )

    def of(self, context: int) -> slice:
        """One context's entries."""
        bounds = np.array([context, context + 1], self.context.dtype)
        return slice(*np.searchsorted(self.context, bounds))


class Layers:
    """A table's rows by context and key. `context` is BLANK, or -1, in a default row.

    Of rows with the same context and key only the first counts. `repeats` maps the others to it.
    """

    def __init__(self, rows: Rows, context: Numbers, key: Numbers, keys: int) -> None:
        self.rows, self._keys = rows, max(keys, 1)
        pairs = self._pair(context, key)
        order = np.argsort(pairs, kind="stable").astype(np.int32)
        pairs = pairs[order]
        first = is_first(pairs)
        self._pairs, self._row = pairs[first], np.append(order[first], np.int32(ABSENT))
        self.repeats = np.full(len(rows), ABSENT, np.int32)
        self.repeats[order[~first]] = self._row[find(self._pairs, pairs[~first])]
        self._defaults = int(np.searchsorted(self._pairs, 0))

    def at(self, context: Numbers, key: Numbers) -> Overlay:
        """An entry for each of these contexts and keys, whether or not a row has them."""
        own = find(self._pairs, self._pair(context, key))
        default = find(self._pairs[: self._defaults], key - self._keys)
        return Overlay(self.rows, context.astype(np.int32), self._row[own], self._row[default])

    def everywhere(self, contexts: int) -> Overlay:
        """An entry for each row that names a context, and for each default row in each context."""
        if not self._defaults:
            context = (self._pairs // self._keys).astype(np.int32)
            none = np.broadcast_to(np.int32(ABSENT), len(context))
            return Overlay(self.rows, context, self._row[:-1], none)
        if self._defaults * contexts > MAX_INHERITED:
            raise InputError(
                f"{self.rows.source}: {self._defaults:,} default rows for each of {contexts:,} "
                f"contexts are above the limit of {MAX_INHERITED:,} in all. Name their contexts."
            )
        default_keys = self._pairs[: self._defaults] + self._keys
        inherited = self._pair(np.arange(contexts)[:, None], default_keys).ravel()
        pairs = distinct(np.concatenate([self._pairs[self._defaults :], inherited]))
        return self.at(*np.divmod(pairs, self._keys))

    def _pair(self, context: Numbers, key: Numbers) -> Numbers:
        return context.astype(np.int64) * self._keys + key
