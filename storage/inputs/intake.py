"""Read the input tables and check them, whole or not at all."""

from dataclasses import dataclass

import pyarrow as pa

from storage.inputs.network import Network
from storage.inputs.offers import OFFER_COLUMNS
from storage.inputs.resolution import markets_of
from storage.inputs.tables import TABLES
from storage.reading import Faults, Rows, Table, read_tables
from storage.reading.sources import Source


@dataclass(frozen=True)
class Inputs:
    """All seven tables as they are stored, the markets that they mean, and what was assumed."""

    tables: dict[str, pa.Table]
    markets: pa.Table
    notices: tuple[str, ...]


def read_inputs(source: Source, *, encoding: str | None = None) -> Inputs:
    """Raises one `InputError` that lists every fault. `encoding` is for text that is not Unicode."""
    faults = Faults()
    found = read_tables(source, list(TABLES.values()), faults, encoding=encoding)
    network = Network({name: _or_empty(found.get(name), t) for name, t in TABLES.items()})
    faults.raise_if_any()
    tables = {name: _as_stored(network, name) for name in TABLES}
    return Inputs(tables, markets_of(network), tuple(faults.notices))


def _or_empty(rows: Rows | None, table: Table) -> Rows:
    return Rows(table, table.schema.empty_table()) if rows is None else rows


def _as_stored(network: Network, name: str) -> pa.Table:
    data = network.tables[name].data
    for column in OFFER_COLUMNS.get(name, []):
        data = data.set_column(
            data.column_names.index(column), column, network.offers[column].text()
        )
    return data
