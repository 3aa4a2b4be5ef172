"""Read the input tables and check them, whole or not at all."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from storage.parameters.inputs.attributes import attribute_headings, heading_of, with_attributes
from storage.parameters.inputs.checks import check, conflicts, ladders
from storage.parameters.inputs.checks.selectors import check_columns
from storage.parameters.inputs.checks.valuations import check_calibration
from storage.parameters.inputs.guard_record import read_guard
from storage.parameters.inputs.layer_file import read_layer_beside
from storage.parameters.inputs.network import Network
from storage.parameters.inputs.offers import OFFER_COLUMNS
from storage.parameters.inputs.resolution import markets_of
from storage.parameters.inputs.tables import CONTEXTS, TABLES
from storage.parameters.inputs.valuations import calibrate
from storage.reading import Faults, Rows, read_tables
from storage.reading.header import declared
from storage.reading.sources import Source


@dataclass(frozen=True)
class Inputs:
    """All the tables as they are stored, the markets that they mean, and what was assumed.

    `decimals` has those of each currency in use, and `guard` the record of a fit's guard, if any.
    `layer` is what a fit or an export left beside the tables.
    """

    tables: dict[str, pa.Table]
    markets: pa.Table
    notices: tuple[str, ...]
    decimals: dict[str, int]
    guard: pa.Table | None = None
    layer: pa.Table | None = None


def read_inputs(
    source: Source, *, encoding: str | None = None, stored_attributes: Collection[str] = ()
) -> Inputs:
    """Read and check the input tables. Raises one `InputError` with every fault.

    `encoding` is for text that is not Unicode. `stored_attributes` stay attributes, even where one
    has the name of a column.
    """
    faults = Faults()
    found = _read(source, encoding, stored_attributes, faults)
    readable = {name: rows for name, rows in found.items() if rows is not None}
    network = Network({name: Rows.of(table) for name, table in TABLES.items()} | readable)
    rules_are_sound = check(network, found.keys() - readable.keys(), faults)
    calibration = None if faults.count else calibrate(network)
    if calibration:
        check_calibration(network, calibration, faults)
    markets = markets_of(network, calibration)
    if rules_are_sound:
        conflicts.check(network, markets, faults)
    if not faults.count:
        ladders.check_rules(network, markets, faults)
    layer = read_layer_beside(source, faults)
    faults.raise_if_any()
    tables = {name: _as_stored(network, name) for name in TABLES}
    guard = read_guard(source, faults)
    return Inputs(tables, markets, tuple(faults.notices), network.currency_decimals, guard, layer)


def _read(
    source: Source, encoding: str | None, stored_attributes: Collection[str], faults: Faults
) -> dict[str, Rows | None]:
    """The tables that `source` holds, with None for those that cannot be used."""
    clashing = tuple(name for name in stored_attributes if heading_of(name, CONTEXTS) != name)
    tables = TABLES | {"contexts": replace(CONTEXTS, known_attributes=clashing)}
    found = read_tables(source, list(tables.values()), faults, encoding=encoding)
    contexts = found.get("contexts", Rows.of(CONTEXTS))
    if contexts is not None and clashing:
        found["contexts"] = contexts = _with_kept_attributes(contexts, clashing, faults)
    for name, rows in found.items():
        if rows is None or not (rows.table.has_selectors and rows.table.attributes(rows.data)):
            continue
        if contexts is None or not check_columns(rows, contexts, faults):
            found[name] = None
    return found


def _with_kept_attributes(contexts: Rows, clashing: Collection[str], faults: Faults) -> Rows:
    """Note each stored attribute that was read in place of a setting. A blank one is dropped."""
    for name, heading in attribute_headings(CONTEXTS, contexts.data).items():
        setting = declared(name, CONTEXTS)
        if name not in clashing or setting is None:
            continue
        if contexts.data[heading].null_count == len(contexts):
            contexts = replace(contexts, data=contexts.data.drop_columns(heading))
        elif setting.name not in contexts.given:
            faults.notice(
                f"{contexts.source}: {name} is an attribute in the stored version, so it stays "
                f"one, and changes no price. To make it the setting {setting.name}, add a column "
                f"headed {heading} beside it: blank, or with the values that requests are to match."
            )
    return contexts


def _as_stored(network: Network, name: str) -> pa.Table:
    """A table with its offers in the catalogue's order, and no selector beside a named context."""
    table, data = TABLES[name], network.tables[name].data
    for column in OFFER_COLUMNS.get(name, []):
        text = network.offers[name, column].text()
        data = data.set_column(data.column_names.index(column), column, text)
    further = {name: data[heading] for name, heading in attribute_headings(table, data).items()}
    if table.has_selectors:
        further = {n: pc.if_else(data["context"].is_null(), c, None) for n, c in further.items()}
        further = {name: cells for name, cells in further.items() if cells.null_count < len(cells)}
    return with_attributes(table, data, further)
