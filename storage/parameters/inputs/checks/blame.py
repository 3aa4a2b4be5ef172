"""Turn what is wrong in a context into a fault at the rows that an analyst must change."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Integers
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.overlay import Overlay
from storage.reading import Faults, Rows
from storage.reading.faults import SHOWN_OF_A_KIND, listed, quoted


def blame_entries(
    network: Network,
    overlay: Overlay,
    broken: Any,
    column: str,
    why: Callable[[int], str],
    faults: Faults,
) -> None:
    """Add a fault for each row behind a broken entry: once, however many contexts inherit it."""
    entries = np.flatnonzero(broken)
    behind = overlay.only(entries)
    source = behind.source(column) if column else behind.row
    source = np.where(source == ABSENT, behind.row, source)
    rows, first = np.unique(source, return_index=True)

    def describe(case: int) -> str:
        entry = int(entries[first[case]])
        contexts = np.unique(behind.context[source == rows[case]])
        where = in_context(network, overlay.context[entry], len(contexts))
        return f"{overlay.rows.place(rows[case], column)}, {where}: {why(entry)}"

    faults.add_each(range(len(rows)), describe)


def in_context(network: Network, context: Any, count: Any = 1) -> str:
    """Such as `in context 'AKLKUL' and 12 more`."""
    more = f" and {count - 1:,} more" if count > 1 else ""
    return f"in context {quoted(network.contexts[context])}{more}"


def places(rows: Rows, chosen: Iterable[int], most: int = 32) -> str:
    """Such as `rules.csv lines 2, 5`, or nothing if no row is chosen."""
    chosen = sorted(set(chosen) - {ABSENT})
    if rows.parts:
        return listed(map(rows.line, chosen), most)
    lines = [str(rows.lines[row]) for row in chosen]
    return (
        f"{rows.source} {rows.unit}{'s' * (len(lines) > 1)} {listed(lines, most)}" if lines else ""
    )


def described(cells: Mapping[str, str | None]) -> str:
    """Such as `route 'DUBBCN' and no channel`."""
    return " and ".join(f"{n} {quoted(c)}" if c else f"no {n}" for n, c in cells.items())


def correction(name: str, known: list[str], otherwise: str) -> str:
    """A sentence that offers the nearest known name if one is near, and `otherwise` besides."""
    near = get_close_matches(name, known, 1, cutoff=0.7)
    return f"Write {quoted(near[0])}, or {otherwise}." if near else f"Correct it, or {otherwise}."


def _matching(names: pa.Array, pattern: str) -> Integers:
    """The positions of the names that fit a pattern, in any case."""
    return np.flatnonzero(pc.match_substring_regex(names, pattern, ignore_case=True))


def first_places(rows: Rows, column: str, pattern: str) -> list[str]:
    """Such as `valuations.csv line 5, segment: 'Total'`, for the first names that fit a pattern."""
    cells = rows.coded(column)
    names = _matching(cells.names, pattern)[:SHOWN_OF_A_KIND]
    first_rows = (int(np.argmax(cells.codes == name)) for name in names)
    return [f"{rows.place(row, column)}: {quoted(rows.cell(row, column))}" for row in first_rows]


def context_places(network: Network, pattern: str) -> list[str]:
    """The first places in each table of the contexts whose names fit a pattern."""
    if not len(_matching(network.contexts.names, pattern)):
        return []
    tables = network.by_context.values()
    return [place for rows in tables for place in first_places(rows, "context", pattern)]
