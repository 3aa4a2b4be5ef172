"""Files as people save them, read into typed Arrow columns that remember their lines.

    faults = Faults()
    rows = read_table(path, declaration, faults)    # None if no table could be made out
    ...                                             # the caller's own checks add to `faults`
    faults.raise_if_any()

`sources` and `files` find what holds each table. A file becomes a `Grid` of cells (`delimited`,
`workbook`, `frames`) under the header that `header` finds. `interpret` then matches the headings to
the declaration (`headings`), reads each column as its kind (`cells`), and leaves out the rows that
are not data (`asides`).
"""

from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults, FaultyInputError
from storage.reading.files import read_table, table_files, table_name
from storage.reading.rows import Rows
from storage.reading.sources import read_tables

__all__ = [
    "Column",
    "Faults",
    "FaultyInputError",
    "Kind",
    "Rows",
    "Table",
    "read_table",
    "read_tables",
    "table_files",
    "table_name",
]
