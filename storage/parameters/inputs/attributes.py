"""Columns beyond the declared ones: the attributes of contexts, and selectors in other tables.

Such a column is headed by its attribute's name, or by `attribute:NAME` where the plain name would
be read as something else.
"""

from collections.abc import Mapping

import pyarrow as pa

from storage.parameters.inputs.tables import TABLES
from storage.reading import Table
from storage.reading.header import declared
from storage.reading.headings import ATTRIBUTE, is_taken

MISPLACED = ("min_price", "max_price", "cost", "current_cost", "current_price", "take_rate")
"""Columns of other tables that are refused in `contexts`, where they would be attributes."""


def home_of(name: str) -> str | None:
    """The first input table in which a column of this name holds a figure."""
    columns = {table.name: declared(name, table) for table in TABLES.values()}
    return next((table for table, column in columns.items() if column and column.is_numeric), None)


def heading_of(name: str, table: Table) -> str:
    """The heading under which `table` holds the attribute called `name`."""
    if name == "currency" and table.has_selectors:
        return name
    is_misplaced = table.has_attributes and name in MISPLACED
    needs_prefix = is_misplaced or is_taken(name, table) or name.startswith(ATTRIBUTE)
    return ATTRIBUTE + name if needs_prefix else name


def attribute_headings(table: Table, data: pa.Table) -> dict[str, str]:
    """Each attribute that `data` has a column for, in order of name, and that column's heading."""
    return dict(sorted((each.removeprefix(ATTRIBUTE), each) for each in table.attributes(data)))


def with_attributes(
    table: Table, data: pa.Table, attributes: Mapping[str, pa.ChunkedArray]
) -> pa.Table:
    """The declared columns of `data`, and then these attributes in order of name."""
    data = data.select(table.schema.names)
    for name in sorted(attributes):
        data = data.append_column(heading_of(name, table), attributes[name])
    return data
