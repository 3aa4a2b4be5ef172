"""The files are whole, have the declared columns, and hold the contexts that they should."""

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags
from storage.columns import UNKNOWN, find, numbers, whole
from storage.hashing import Words
from storage.runs.audit.faults import UnsoundError, fault_line
from storage.runs.errors import DamagedFileError
from storage.runs.manifest import Part
from storage.runs.reuse import fingerprints, result_hashes
from storage.runs.run import Run
from storage.runs.schema import CONTEXTS, TABLES, conform
from storage.runs.tabulate import Tables, context_rows


def read_back(run: Run, part: Part, markets: pa.Table) -> Tables:
    """The part's tables, if their checksums, columns, counts and contexts are right."""
    tables = {table: _read(run, part, table) for table in TABLES}
    sizes, offers = numbers(tables["offer_sets"]["set_size"]), len(tables["offers"])
    if sizes.sum() != offers or (sizes < 1).any():
        raise UnsoundError(
            f"{part.files['offers'].path}: it has {offers:,} rows, but the sizes of its "
            f"sets add up to {sizes.sum():,}."
        )
    expected = context_rows(markets, fingerprints(markets))
    expected = expected.append_column("run_id", pa.repeat(run.run_id, len(expected)))
    if not tables["contexts"].equals(conform(expected, CONTEXTS)):
        raise UnsoundError(f"{part.files['contexts'].path}: its contexts are not the parameters'.")
    for table in ("offer_sets", "arms"):
        market = find(tables[table]["context"], markets["context"])
        for fault, wrong in {
            "it is not in the parameters": market == UNKNOWN,
            "it is out of order": np.diff(market, prepend=0) < 0,
        }.items():
            if wrong.any():
                place = f"{part.files[table].path} row {np.argmax(wrong) + 1}"
                raise UnsoundError(f"{place}, context: {fault}.")
    return tables


def check_reused(tables: Tables, markets: pa.Table, hashes: Words) -> list[str]:
    """A line if any context with a hash no longer has the rows that gave it."""
    contexts = whole(markets["context"])
    altered = (hashes != 0) & (hashes != result_hashes(tables, contexts))
    if not altered.any():
        return []
    place = f"context {contexts[np.argmax(altered)].as_py()!r}"
    return [fault_line(place, "its rows are not those that it reuses", int(altered.sum()))]


def rows_of(tables: Tables, markets: pa.Table, wanted: Flags) -> Tables:
    """The sets, offers and arms of the wanted markets."""
    kept = {
        t: wanted[find(tables[t]["context"], markets["context"])] for t in ("offer_sets", "arms")
    }
    kept["offers"] = np.repeat(kept["offer_sets"], numbers(tables["offer_sets"]["set_size"]))
    return {table: tables[table].take(np.flatnonzero(flags)) for table, flags in kept.items()}


def _read(run: Run, part: Part, table: str) -> pa.Table:
    path = part.files[table].path
    try:
        rows = run.open_part(part, table, encoded=table != "contexts").read(use_threads=False)
        if rows.column_names != TABLES[table].names:
            raise UnsoundError(f"{path}: its columns are not those of `{table}`.")
        return conform(rows, TABLES[table]).combine_chunks()
    except DamagedFileError as error:
        raise UnsoundError(f"{path} is damaged: {error.cause}.") from error
    except (pa.ArrowException, ValueError) as error:
        raise UnsoundError(f"{path}: it cannot be read as `{table}`: {error}") from error
