"""Every selector picks some context, beyond doubt, and no two equally specific ones disagree."""

from collections.abc import Collection
from difflib import get_close_matches

import numpy as np
import pyarrow.compute as pc

from mccm.arrays import Integers
from storage.columns import BLANK
from storage.parameters.inputs.attributes import attribute_headings, home_of
from storage.parameters.inputs.checks.blame import correction, described, in_context, places
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.overlay import Overlay
from storage.parameters.inputs.selectors import Selectors
from storage.parameters.inputs.valuations import OBSERVED, STATED, fills_any
from storage.reading import Faults, Rows
from storage.reading.faults import listed, quoted

_MEANS_EVERY = ("all", "any", "*")


def check_columns(rows: Rows, contexts: Rows, faults: Faults) -> bool:
    """Refuse a further column that cannot be a selector, and say whether all of them can."""
    known = ["currency", *attribute_headings(contexts.table, contexts.data)]
    unknown = [name for name in attribute_headings(rows.table, rows.data) if name not in known]
    for name in unknown:
        if home := home_of(name):
            remedy = f"Move it to {home}"
        elif near := get_close_matches(name, known, 1, cutoff=0.7):
            remedy = f"Write {quoted(near[0])}"
        else:
            remedy = "Make it an attribute in contexts"
        faults.add(
            f"{rows.source}, column {quoted(name)}: it is neither a column of {rows.table.name} "
            f"({', '.join(rows.table.schema.names)}) nor a selector ({listed(known)}), and "
            f"ignoring it could change what a row means. {remedy}, remove it, or head it notes if "
            "it is only a remark."
        )
    return not unknown


def check_matches(network: Network, table: str, faults: Faults) -> bool:
    """Refuse selectors that pick nothing or pick in doubt, and say whether there are none."""
    selectors, before = network.selectors[table], faults.count
    if selectors.headings:
        context = network.numbers(table, "context")
        _check_picks(network, selectors, context == BLANK, faults)
        _check_named(network, selectors, context, faults)
    return faults.count == before


def _check_picks(
    network: Network, selectors: Selectors, names_none: np.ndarray, faults: Faults
) -> None:
    rows = selectors.rows
    chosen = np.flatnonzero(names_none & (selectors.number != BLANK))
    selector, first = np.unique(selectors.number[chosen], return_index=True)
    first_rows = chosen[first]
    is_partial = np.isin(selector, selectors.partial["selector"])
    picks_none = ~is_partial & ~np.isin(selector, selectors.matches["selector"])

    def in_doubt(row: int) -> str:
        own = pc.equal(selectors.partial["selector"], selectors.number[row])
        context = selectors.partial["context"].filter(own)[0].as_py()
        cells = selectors.cells(row)
        return (
            f"{rows.place(row)}: {described(cells)} covers only part of context "
            f"{quoted(network.contexts[context])}, which has {_stated(network, context, cells)}. "
            "Write a range that holds all of the context's, or split the context."
        )

    faults.add_each(np.sort(first_rows[is_partial]), in_doubt)
    faults.add_each(np.sort(first_rows[picks_none]), lambda row: _no_match(network, selectors, row))


def _no_match(network: Network, selectors: Selectors, row: int) -> str:
    cells = selectors.cells(row)
    place = f"{selectors.rows.place(row)}: no context has"
    for name, cell in cells.items():
        known = network.selectable[name].unique().drop_null().to_pylist()
        if cell not in known:
            remedy = correction(cell, known, f"give a context that {name}, or remove the row")
            if cell.lower() in _MEANS_EVERY:
                remedy = f"For every {name}, leave the cell blank."
            have = listed(map(quoted, known)) or "none"
            return f"{place} {described(cells)}. For {name} they have {have}. {remedy}"
    return f"{place} {described(cells)} together. Correct it, or remove the row."


def _check_named(network: Network, selectors: Selectors, context: Integers, faults: Faults) -> None:
    """A row that names its context may repeat that context's currency or attributes."""
    has_both = (context != BLANK) & (selectors.number != BLANK) & network.is_listed[context]
    rows, contexts = np.flatnonzero(has_both), np.int64(len(network.contexts))
    picker, picked = (selectors.matches[name].to_numpy() for name in ("selector", "context"))
    pairs = selectors.number[rows] * contexts + context[rows]
    differs = ~np.isin(pairs, picker * contexts + picked)
    _, first = np.unique(pairs[differs], return_index=True)

    def why(row: int) -> str:
        cells = selectors.cells(row)
        return (
            f"{selectors.rows.place(row)}: the row has {described(cells)}, but its context "
            f"{quoted(network.contexts[context[row]])} has {_stated(network, context[row], cells)}."
            " Correct the row, or state the same in contexts."
        )

    faults.add_each(np.sort(rows[differs][first]), why)


def _stated(network: Network, context: int, names: Collection[str]) -> str:
    return described({name: network.selectable[name][int(context)].as_py() for name in names})


def check_ties(network: Network, table: str, faults: Faults) -> None:
    """Refuse two equally specific rows that give one cell different values, unless overridden."""
    overlay = network.overlays[table]
    if len(overlay.selected) < 2:
        return
    rows = overlay.rows
    for column in rows.table.schema.names:
        if column not in rows.table.keys:
            cells = rows.data[column].dictionary_encode().combine_chunks().indices
            _check_tie(network, overlay, column, cells.fill_null(BLANK).to_numpy(), faults)
    if table == "valuations":
        way = np.select([fills_any(rows, STATED), fills_any(rows, OBSERVED)], [0, 1], BLANK)
        _check_tie(
            network, overlay, "whether to derive the valuation from a take rate", way, faults
        )


def _check_tie(
    network: Network, overlay: Overlay, what: str, cells: Integers, faults: Faults
) -> None:
    """Refuse the ties in one column. `cells` has a code for each row's cell, or BLANK."""
    table = overlay.rows.table.name
    selectors, winner = network.selectors[table], overlay.uppermost(cells != BLANK)
    rank = np.append(network.ranks(table), 0)
    is_settled = np.append(network.numbers(table, "context") != BLANK, True)[winner]
    cells = np.append(cells, BLANK)
    rival = np.full(len(winner), ABSENT)
    for row in overlay.selected:
        differs = (cells[row] != BLANK) & (cells[row] != cells[winner])
        rival = np.where(differs & (rank[row] == rank[winner]) & ~is_settled, row, rival)
    entries = np.flatnonzero(rival != ABSENT)
    ties, first, counts = np.unique(
        np.array([winner[entries], rival[entries]]), axis=1, return_index=True, return_counts=True
    )

    def why(tie: int) -> str:
        where = in_context(network, overlay.context[entries[first[tie]]], counts[tie])
        one, other = (described(selectors.cells(row)) for row in ties[:, tie])
        return (
            f"{places(overlay.rows, ties[:, tie])}, {where}: the rows for {one} and for {other} "
            f"are equally specific, and disagree on {what}. Add a row that is more specific than "
            "both, or one that names the context."
        )

    faults.add_each(range(len(first)), why)
