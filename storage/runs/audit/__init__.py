"""Read a run's files back and check them against the parameters, before anything goes on sale.

files     the files are whole, and hold the contexts that they should
records   their rows as numbers, which `mccm.audit` checks
ladders   the contexts that ladders tie, across all the parts
faults    what was found, as lines that name their place
"""

import pyarrow as pa
import pyarrow.compute as pc

from mccm.audit import audit_prices
from storage.columns import numbers
from storage.hashing import Words
from storage.parameters.markets import to_batch
from storage.runs.audit.faults import UnsoundError, describe
from storage.runs.audit.files import check_reused, read_back, rows_of
from storage.runs.audit.ladders import audit_ladders
from storage.runs.audit.records import RecordReader
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.runs.tabulate import Tables

__all__ = ["audit_ladders", "audit_part"]


def audit_part(
    run: Run, part: Part, markets: pa.Table, result_hashes: Words | None = None
) -> list[str]:
    """What is wrong with the part that should hold these markets: a line for each failed check.

    `result_hashes` has a hash for each market whose rows have passed an audit on the same
    parameters, and 0 for the others. Rows that still match their hash are not checked again.
    """
    faults = []
    try:
        tables = read_back(run, part, markets)
        if result_hashes is not None and result_hashes.any():
            faults += check_reused(tables, markets, result_hashes)
            new = result_hashes == 0
            tables, markets = rows_of(tables, markets, new), markets.filter(new)
        if len(markets):
            faults += _check_prices(run, part, markets, tables)
    except UnsoundError as error:
        faults.append(str(error))
    return faults


def _check_prices(run: Run, part: Part, markets: pa.Table, tables: Tables) -> list[str]:
    reader = RecordReader(run.run_id, part, markets)
    priced = reader.sets(tables["offer_sets"], tables["offers"])
    arms, arm_shares = reader.arms(tables["arms"])
    tied = numbers(pc.not_equal(markets["family"], ""))
    faults = audit_prices(to_batch(markets), priced, arms, arm_shares, tied)
    return [describe(fault, markets) for fault in reader.findings.faults + faults]
