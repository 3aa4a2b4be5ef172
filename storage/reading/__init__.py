"""Files as people save them, read into typed Arrow columns that remember their lines.

    faults = Faults()
    rows = read_table(path, declaration, faults)    # None if no table could be made out
    ...                                             # the caller's own checks add to `faults`
    faults.raise_if_any()

A file becomes a `Grid` of cells (`delimited`, `workbook`, `frames`), its header is matched to the
declaration (`header`), and each column is read as its kind (`cells`, `numbers`).
"""

from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults, FaultyInputError
from storage.reading.rows import Rows
from storage.reading.sources import read_table, read_tables

__all__ = [
    "Column",
    "Faults",
    "FaultyInputError",
    "Kind",
    "Rows",
    "Table",
    "read_table",
    "read_tables",
]
