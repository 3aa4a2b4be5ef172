"""Which cells of the input tables differ between two versions, context by context.

Defaults and selectors are applied first, so one edited row shows in each context that it reaches.
"""

import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from storage.parameters.inputs import TABLES
from storage.parameters.inputs.names import ABSENT
from storage.parameters.inputs.network import Network
from storage.reading import Column, Kind

_MOVE_NO_PRICE = {
    *("name", "code", "keep", "removable"),
    *("control_share", "explore_share", "explore_spread"),
}

_CHANGED = """
insert into input_changes
select context, segment, offer, cell.name, cell.before, cell.after
from (
    select context, segment, offer, unnest([{cells}]) as cell
    from old_cells as old full join new_cells as new using (context, segment, offer)
    where {differs}
)
where cell.before is distinct from cell.after
"""


def add_input_changes(sql: DuckDBPyConnection, before: Network, after: Network) -> None:
    """Fill the table `input_changes` with each changed cell that can move a price, as text."""
    for table in after.overlays:
        old, new = cells(before, table), cells(after, table)
        if old.equals(new):
            continue
        sql.register("old_cells", old)
        sql.register("new_cells", new)
        pairs = [
            f"{{name: '{_label(table, column)}', before: {_text('old', column)}, "
            f"after: {_text('new', column)}}}"
            for column in _columns(table)
        ]
        differs = [f'old."{c.name}" is distinct from new."{c.name}"' for c in _columns(table)]
        sql.execute(_CHANGED.format(cells=", ".join(pairs), differs=" or ".join(differs)))


def cells(network: Network, table: str) -> pa.Table:
    """A table as it applies to each context, keyed by `context`, `segment` and `offer`.

    A key that the table lacks is empty. An ancillary stands in `offer`, and so does a pair.
    """
    overlay = network.overlays[table]
    no_key = pa.repeat("", len(overlay.context))
    keys = {"context": network.contexts.names.take(overlay.context)}
    keys |= {"segment": no_key, "offer": no_key} | _keys(network, table)
    return pa.table(keys | {c.name: overlay.values(c.name) for c in _columns(table)})


def _keys(network: Network, table: str) -> dict[str, pa.Array]:
    overlay, audience = network.overlays[table], network.audience
    segments, ancillaries = network.segments.names, network.ancillaries.names
    if table == "segments":
        return {"segment": segments.take(audience.number)}
    if table == "ancillaries":
        return {"offer": ancillaries.take(network.catalogue.number)}
    row, keys, parts = pa.array(overlay.row, mask=overlay.row == ABSENT), {}, []
    for key in TABLES[table].keys:
        if key == "segment" and table == "valuations":
            keys[key] = segments.take(network.numbers(table, key)).take(row)
        elif key == "segment":
            entry = audience.starts[overlay.context] + network.positions[table][key]
            keys[key] = segments.take(audience.number[entry])
        elif key.endswith("offer"):
            parts.append(network.offers[table, key].text().take(row))
        elif key.startswith("ancillary"):
            parts.append(ancillaries.take(network.numbers(table, key)).take(row))
    if parts:
        joint = " to " if table == "transitions" else "+"
        keys["offer"] = pc.binary_join_element_wise(*parts, joint)
    return keys


def _columns(table: str) -> list[Column]:
    columns = TABLES[table].columns
    return [c for c in columns if c.kind is not Kind.KEY and c.name not in _MOVE_NO_PRICE]


def _label(table: str, column: Column) -> str:
    return f"transition {column.name}" if table == "transitions" else column.name


def _text(side: str, column: Column) -> str:
    cell = f'{side}."{column.name}"'
    if column.is_share and column.low == 0:
        return f"printf('%.10g%%', 100 * {cell})"
    return f"printf('%.12g', {cell}::double)" if column.is_numeric else f"{cell}::text"
