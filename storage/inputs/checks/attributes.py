"""Attributes must let a request find its context."""

import pyarrow as pa
import pyarrow.compute as pc

from storage.inputs.network import Network
from storage.reading import Faults
from storage.reading.faults import listed, quoted

_LOOKUP_PARAMETERS = ("segment", "unavailable")


def check(network: Network, faults: Faults) -> None:
    laid = network.overlays["contexts"]
    names, source = laid.rows.table.attributes(laid.rows.data), laid.rows.source
    for name in names:
        if name in _LOOKUP_PARAMETERS:
            faults.add(
                f"{source}, column {quoted(name)}: a lookup has a {name} of its own, so this "
                "cannot be an attribute. Rename or remove the column."
            )
    stated = {str(number): laid.values(name) for number, name in enumerate(names)}
    if all(cells.null_count == len(cells) for cells in stated.values()):
        return
    contexts = pa.table(stated | {"context": network.contexts.names}).filter(network.is_listed)
    alike = contexts.group_by(list(stated), use_threads=False).aggregate([("context", "list")])
    ties = alike["context_list"].filter(pc.greater(pc.list_value_length(alike["context_list"]), 1))
    if len(ties):
        others = f", as do {len(ties) - 1:,} more groups" if len(ties) > 1 else ""
        tied = listed(map(quoted, ties[0].as_py()), 4)
        faults.notice(
            f"{source}: contexts {tied} have the same attributes{others}. "
            "They can be looked up by name, but a match on attributes will be refused as a tie."
        )
