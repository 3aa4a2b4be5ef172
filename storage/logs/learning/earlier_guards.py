"""Tell an earlier guard's rules from the user's own, by the record that it left, and undo them.

The record is stored with its version. A version of format 1 has it only as a file, in the folder
that the version was loaded from.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from storage.logs.learning.keyed import matching, replaced, stacked, without
from storage.parameters.inputs.guard_record import GUARD, GUARD_FILE
from storage.parameters.inputs.tables import RULE_CELLS, RULES
from storage.parameters.store import Store, Version
from storage.reading import Faults, read_table


def latest_record(store: Store, own: pa.Table | None) -> tuple[pa.Table, list[Version]]:
    """Each context's latest record, and the versions for which it had to be read from a file.

    `own` is the record of the version that the fit starts from, which comes first.
    """
    record, from_files = GUARD.schema.empty_table() if own is None else own, []
    record = stacked(record, without(store.guard_records(), record, ["context"]))
    latest = {_file_of(version): version for version in store.versions()}
    for file, version in reversed(latest.items()):
        rows = read_table(file, GUARD, Faults()) if file.is_file() else None
        if rows is None or rows.is_faulty:
            continue
        if len(more := without(rows.data, record, ["context"])):
            record = stacked(record, more)
            from_files.append(version)
    return record, from_files


def lift(rules: pa.Table, record: pa.Table, contexts: Sequence[str]) -> tuple[pa.Table, int]:
    """Undo in `contexts` the rows that a guard wrote and nobody has edited, and count them."""
    record = matching(record, pa.table({"context": contexts}), ["context"])
    own = replaced(record, **{cell: record[f"own_{cell}"] for cell in RULE_CELLS})
    whole_row = RULES.schema.names
    written = matching(without(record, own, whole_row), rules, whole_row)
    own = matching(own, written, RULES.keys).select(whole_row)
    return stacked(without(rules, written, RULES.keys), own.filter(fills_a_cell(own))), len(written)


def fills_a_cell(rules: pa.Table) -> np.ndarray:
    """Which rows of `rules` hold more than their keys."""
    return np.logical_or.reduce([rules[cell].is_valid().to_numpy() for cell in RULE_CELLS])


def set_record_aside(folder: Path, versions: Sequence[Version]) -> None:
    """Before a folder is written over, keep the file that is some version's only record."""
    for version in versions:
        if _file_of(version) == folder.resolve() / GUARD_FILE:
            _file_of(version).rename(_aside(version))


def _file_of(version: Version) -> Path:
    return _aside(version) if _aside(version).is_file() else version.source / GUARD_FILE


def _aside(version: Version) -> Path:
    return version.source / GUARD_FILE.with_stem(f"guard-version-{version.number}")
