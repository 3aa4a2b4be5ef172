"""The record of which rules a fit's guard wrote. It is stored with the tables that it came with.

Without it a guard would carry over like any other rule, and no price test could ever widen it.
"""

from os import PathLike
from pathlib import Path

import pyarrow as pa

from storage.parameters.inputs.tables import RULE_CELLS, RULES
from storage.parameters.inputs.writing import write_table
from storage.reading import Column, Faults, Kind, Table, read_table
from storage.reading.sources import Source

GUARD_FILE = Path("details/guard.csv")

GUARD = Table(
    "guard",
    "Each offer's range of prices in the log, its row of `rules`, and that row before the guard.",
    (
        *RULES.columns,
        Column("outcome", Kind.TEXT),
        Column("lowest_seen", Kind.AMOUNT),
        Column("highest_seen", Kind.AMOUNT),
        *(Column(f"own_{cell}", RULES[cell].kind) for cell in RULE_CELLS),
    ),
)


def read_guard(source: Source, faults: Faults) -> pa.Table | None:
    """The record in a folder of tables, if it has one. A damaged record only draws a note."""
    if not isinstance(source, str | PathLike):
        return None
    file = Path(source).expanduser() / GUARD_FILE
    if not file.is_file():
        return None
    rows = read_table(file, GUARD, Faults())
    if rows is None or rows.is_faulty:
        faults.notice(
            f"{GUARD_FILE} cannot be read, so a later fit will take its guard's rules for your own."
        )
        return None
    return rows.data if len(rows) else None


def write_guard(record: pa.Table | None, folder: Path) -> None:
    """Put the record in a folder of tables. With none, remove any that earlier tables left."""
    if record is None:
        (folder / GUARD_FILE).unlink(missing_ok=True)
        return
    (folder / GUARD_FILE).parent.mkdir(parents=True, exist_ok=True)
    write_table(record, folder / GUARD_FILE)
