"""Columns beyond the declared ones: the attributes of contexts, and selectors in other tables.

Such a column is headed by its attribute's name, or by `attribute:NAME` where the plain name would
be read as something else.
"""

from collections.abc import Mapping

import pyarrow as pa

from storage.reading import Table
from storage.reading.headings import ATTRIBUTE, is_taken

MISPLACED = {
    **dict.fromkeys(["min_price", "max_price"], "rules"),
    **dict.fromkeys(["cost", "current_cost"], "ancillaries"),
    **dict.fromkeys(["current_price", "take_rate"], "valuations"),
}
"""Columns that are put in `contexts` by mistake, and the table that each belongs in."""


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
