"""Defaults and overrides, cell by cell.

A row that names a context lies over the rows whose selectors pick it, the most specific uppermost,
and those lie over the default row.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mccm.arrays import Flags, Integers, factorise, spans
from mccm.errors import InputError
from storage.columns import BLANK, whole
from storage.parameters.inputs.names import ABSENT, find_sorted, is_first, starts
from storage.parameters.inputs.selectors import Selectors
from storage.reading import Rows

MAX_INHERITED = 100_000_000
"""A table's default and selector rows, each times its contexts. More would not fit in memory."""


@dataclass(frozen=True)
class Overlay:
    """One entry for each context and key, in that order, with the rows that apply to it.

    `own` is the row that names the context, and `default` the default row. `selected` has a layer
    for each row that picks it by selector, the most specific first. A missing row is ABSENT.
    """

    rows: Rows
    context: Integers
    own: Integers
    selected: tuple[Integers, ...]
    default: Integers

    @property
    def layers(self) -> tuple[Integers, ...]:
        """Each entry's rows, from the uppermost down."""
        return self.own, *self.selected, self.default

    @cached_property
    def row(self) -> Integers:
        """Each entry's uppermost row."""
        row = self.default
        for layer in reversed(self.layers[:-1]):
            row = np.where(layer == ABSENT, row, layer)
        return row

    def uppermost(self, is_eligible: Flags) -> Integers:
        """Each entry's uppermost row among the eligible ones, or ABSENT."""
        row = np.broadcast_to(np.int32(ABSENT), len(self.context))
        if is_eligible.any():
            is_eligible = np.append(is_eligible, False)
            for layer in reversed(self.layers):
                row = np.where(is_eligible[layer], layer, row)
        return row

    def source(self, column: str) -> Integers:
        """The row that fills each entry's cell, or ABSENT if none does."""
        cells = self.rows.data[column]
        return self.row if cells.null_count == 0 else self.uppermost(cells.is_valid().to_numpy())

    def values(self, column: str) -> pa.Array:
        """Each entry's cell. Where no row fills it, the column's own default does."""
        cells = self.rows.data[column]
        if cells.null_count == len(cells):
            cells = pa.nulls(len(self.context), cells.type)
        else:
            source = self.source(column)
            is_blank = source == ABSENT
            cells = whole(cells.take(pa.array(source, mask=is_blank if is_blank.any() else None)))
        declared = column in self.rows.table.schema.names
        default = self.rows.table[column].default if declared else None
        return cells if default is None else cells.fill_null(default)

    def numbers(self, column: str) -> NDArray[Any]:
        """As `values`, with NaN for a blank."""
        return self.values(column).to_numpy(zero_copy_only=False)

    def only(self, chosen: Any) -> "Overlay":
        """The chosen entries."""
        own, *selected, default = (layer[chosen] for layer in self.layers)
        return replace(
            self, context=self.context[chosen], own=own, selected=tuple(selected), default=default
        )

    def over(self, lower: "Overlay", ranks: Integers) -> "Overlay":
        """The same entries with the rows of `lower` too. `ranks` orders the rows in between."""
        between = np.array([*self.selected, *lower.selected, self.default])
        order = np.argsort(-np.append(ranks, ABSENT)[between], axis=0, kind="stable")
        layers = (lower.own, *np.take_along_axis(between, order, axis=0))
        selected = tuple(layer for layer in layers if (layer != ABSENT).any())
        return replace(self, selected=selected, default=lower.default)

    def of(self, context: int) -> slice:
        """One context's entries."""
        bounds = np.array([context, context + 1], self.context.dtype)
        return slice(*np.searchsorted(self.context, bounds))


class RowIndex:
    """Finds a table's rows by context and key. `context` is BLANK in a row that names none.

    Of rows with the same key and the same context or selector, only the first counts. `repeats`
    maps the others to it.
    """

    def __init__(
        self,
        rows: Rows,
        context: Integers,
        contexts: int,
        key: Integers,
        keys: int,
        selectors: Selectors | None = None,
    ) -> None:
        self.rows, self._contexts, self._keys = rows, contexts, max(keys, 1)
        if selectors and len(selectors.sizes):  # they sort after the contexts, and defaults before
            is_selected = (context == BLANK) & (selectors.number != BLANK)
            context = np.where(is_selected, contexts + selectors.number, context)
        pairs = self._pair(context, key)
        order = np.argsort(pairs, kind="stable").astype(np.int32)
        pairs = pairs[order]
        first = is_first(pairs)
        counted, row = pairs[first], order[first]
        self.repeats = np.full(len(rows), ABSENT, np.int32)
        self.repeats[order[~first]] = row[find_sorted(counted, pairs[~first])]

        self._defaults, end = np.searchsorted(counted, [0, contexts * self._keys]).tolist()
        self._pairs, self._row = counted[:end], np.append(row[:end], np.int32(ABSENT))
        self._selected_pairs, self._selected_row = counted[end:], row[end:]
        if selectors and end < len(row):
            self._spread_over_contexts(selectors)

    def at(self, context: Integers, key: Integers) -> Overlay:
        """An entry for each of these contexts and keys, whether or not a row has them."""
        pairs = self._pair(context, key)
        own = self._row[find_sorted(self._pairs, pairs)]
        default = self._row[find_sorted(self._pairs[: self._defaults], key - self._keys)]
        return Overlay(self.rows, context.astype(np.int32), own, self._selected(pairs), default)

    def everywhere(self) -> Overlay:
        """An entry for each row in each context that it applies to."""
        if not self._defaults and not len(self._selected_row):
            context = (self._pairs // self._keys).astype(np.int32)
            none = np.broadcast_to(np.int32(ABSENT), len(context))
            return Overlay(self.rows, context, self._row[:-1], (), none)
        if self._defaults * self._contexts > MAX_INHERITED:
            raise self._too_many(
                f"{self._defaults:,} default rows for each of {self._contexts:,} contexts"
            )
        default_keys = self._pairs[: self._defaults] + self._keys
        inherited = self._pair(np.arange(self._contexts)[:, None], default_keys).ravel()
        own = self._pairs[self._defaults :]
        pairs, _ = factorise(np.concatenate([own, self._selected_pairs, inherited]))
        return self.at(*np.divmod(pairs, self._keys))

    def _spread_over_contexts(self, selectors: Selectors) -> None:
        """Repeat each selector row for its contexts, in order of context, key and precedence."""
        selector = selectors.number[self._selected_row]
        bounds = starts(selectors.matches["selector"].to_numpy(), len(selectors.sizes))
        counts = np.diff(bounds)[selector]
        if counts.sum() > MAX_INHERITED:
            raise self._too_many(f"{counts.sum():,} pairs of a selector row and a context")
        context = selectors.matches["context"].to_numpy()[spans(bounds[selector], counts)]
        pairs = self._pair(context, np.repeat(self._selected_pairs % self._keys, counts))
        row = np.repeat(self._selected_row, counts)
        order = np.lexsort((row, -selectors.sizes[selectors.number[row]], pairs))
        self._selected_pairs, self._selected_row = pairs[order], row[order]

    def _selected(self, pairs: Integers) -> tuple[Integers, ...]:
        if not len(self._selected_row):
            return ()
        first, end = (np.searchsorted(self._selected_pairs, pairs, s) for s in ("left", "right"))
        return tuple(
            np.where(at < end, self._selected_row.take(at, mode="clip"), np.int32(ABSENT))
            for at in (first + depth for depth in range((end - first).max(initial=0)))
        )

    def _pair(self, context: Integers, key: Integers) -> Integers:
        return context.astype(np.int64) * self._keys + key

    def _too_many(self, what: str) -> InputError:
        return InputError(
            f"{self.rows.source}: {what} are above the limit of {MAX_INHERITED:,} in all. "
            "Name their contexts."
        )
