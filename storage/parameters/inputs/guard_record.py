"""The record of which rules a fit's guard wrote. It is stored with the tables that it came with.

Without it a guard would carry over like any other rule, and no price test could ever widen it.
"""

from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from storage.parameters.inputs.tables import RULE_CELLS, RULES
from storage.parameters.inputs.writing import write_table
from storage.query import numbered, query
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


def lift_guard(rules: pa.Table, record: pa.Table, contexts: pa.Array) -> tuple[pa.Table, int]:
    """Undo in `contexts` the rows of `rules` that a guard wrote and nobody has edited.

    Gives the rules that remain, and how many rows were undone.
    """
    unedited = " AND ".join(f"r.{cell} IS NOT DISTINCT FROM g.{cell}" for cell in RULE_CELLS)
    changed = " OR ".join(f"g.{cell} IS DISTINCT FROM g.own_{cell}" for cell in RULE_CELLS)
    cells = ", ".join(f"if(g.offer IS NULL, r.{c}, g.own_{c}) AS {c}" for c in RULE_CELLS)
    rows = query(
        f"""
        SELECT r.position, g.offer IS NOT NULL AS is_lifted, {cells}
        FROM r LEFT JOIN (FROM g SEMI JOIN contexts USING (context) WHERE {changed}) g
            ON r.context = g.context AND r.offer = g.offer AND {unedited}
        ORDER BY r.position
        """,
        r=numbered(rules.select(RULES.schema.names)),
        g=record,
        contexts=pa.table({"context": contexts}),
    )
    rules, is_lifted = rules.take(rows["position"]), rows["is_lifted"].to_numpy()
    for cell in RULE_CELLS:
        field = rules.schema.field(cell)
        rules = rules.set_column(rules.column_names.index(cell), field, rows[cell].cast(field.type))
    is_filled = np.any([rules[cell].is_valid().to_numpy() for cell in RULE_CELLS], axis=0)
    return rules.filter(is_filled | ~is_lifted), int(is_lifted.sum())
