"""Attributes must let a request find its context."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from storage.columns import Coded
from storage.parameters.inputs.attributes import attribute_headings
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.selectors import bounds_of, number_alike
from storage.ranges import LOOKUP_ARGUMENTS
from storage.reading import Faults
from storage.reading.faults import listed, quoted


def check(network: Network, faults: Faults) -> None:
    rows = network.tables["contexts"]
    for name in attribute_headings(rows.table, rows.data):
        if name in LOOKUP_ARGUMENTS:
            faults.add(
                f"{rows.source}, column {quoted(name)}: a lookup has a {name} of its own, so this "
                "cannot be an attribute. Rename or remove the column."
            )
    if all(cells.null_count == len(cells) for cells in network.attributes.values()):
        return
    is_listed = pa.array(network.is_listed)
    stated = {name: Coded.of(cells.filter(is_listed)) for name, cells in network.attributes.items()}
    contexts = network.contexts.names.filter(is_listed)
    _notice_ties(rows.source, contexts, stated, faults)
    for name in stated:
        _notice_overlaps(rows.source, contexts, stated, name, faults)


def _notice_ties(
    source: str, contexts: pa.Array, stated: Mapping[str, Coded], faults: Faults
) -> None:
    alike = number_alike(list(stated.values()), len(contexts))
    is_tied = np.bincount(alike) > 1
    if is_tied.any():
        others = f", as do {is_tied.sum() - 1:,} more groups" if is_tied.sum() > 1 else ""
        tied = contexts.filter(alike == alike[is_tied[alike].argmax()])
        faults.notice(
            f"{source}: contexts {listed(map(quoted, tied.to_pylist()), 4)} have the same "
            f"attributes{others}. They can be looked up by name, but a match on attributes will "
            "be refused as a tie."
        )


def _notice_overlaps(
    source: str, contexts: pa.Array, stated: Mapping[str, Coded], name: str, faults: Faults
) -> None:
    """Notice two contexts that differ only in ranges of `name` which share a number or a day."""
    cells = stated[name]
    low, high, of_dates = (cells.spread(bound, np.nan) for bound in bounds_of(cells.names))
    ranged = np.flatnonzero(low < high)
    if len(ranged) < 2:
        return
    alike = number_alike([each for each in stated.values() if each is not cells], len(contexts))
    ranged = ranged[np.lexsort((low[ranged], of_dates[ranged], alike[ranged]))]
    one, other = ranged[:-1], ranged[1:]
    overlaps = (alike[one] == alike[other]) & (low[other] <= high[one])
    overlaps &= (cells.codes[one] != cells.codes[other]) & (of_dates[one] == of_dates[other])
    if overlaps.any():
        pair = [one[overlaps][0], other[overlaps][0]]
        names = " and ".join(map(quoted, contexts.take(pair).to_pylist()))
        ranges = " and ".join(cells.names.take(cells.codes[pair]).to_pylist())
        shared = low[pair[1]] if np.isfinite(low[pair[1]]) else high[pair].min()
        value = date.fromordinal(int(shared)) if of_dates[pair[0]] else f"{shared:g}"
        faults.notice(
            f"{source}: contexts {names} have {name} {ranges}, which overlap. A range includes "
            f"both its ends, so a match on {value} will be refused as a tie."
        )
