"""The input tables: what they hold, how they are checked, and the markets that they mean.

`tables` declares them, and `intake` is the way in. A `Network` numbers their keys (`names`,
`offers`), matches rows to contexts (`selectors`) and finds the row behind each cell (`overlay`).
`checks` looks it over, `valuations` derives what take rates imply, and `resolution` makes the
markets.
"""

from storage.parameters.inputs.example import example_tables
from storage.parameters.inputs.intake import Inputs, read_inputs
from storage.parameters.inputs.resolution import resolve
from storage.parameters.inputs.tables import TABLES
from storage.parameters.inputs.writing import write_table, write_tables

__all__ = [
    "TABLES",
    "Inputs",
    "example_tables",
    "read_inputs",
    "resolve",
    "write_table",
    "write_tables",
]
