"""Read a run's files back and check them against the parameters, before anything goes on sale.

The audit works every figure out again. It shares no code with the model, only the layout of its
records and the decorators that compile kernels.

    files, records               the files are whole and agree with themselves
    lists, arms                  every price list and arm that should be there is
    rules                        every page meets the business rules
    figures, claims              every probability, revenue and baseline is right
    walkers, comparers, myopic   the audit's own shoppers and à la carte prices
    shown, findings              the pages that the checks take, and the faults that they give
"""

import numpy as np
import pyarrow as pa

from mccm.batch import PRICED_SET
from storage.hashing import Words
from storage.parameters.markets import to_batch
from storage.runs.audit.arms import check_arms
from storage.runs.audit.figures import check_baselines, check_pages, check_sets
from storage.runs.audit.files import check_reused, read_back, rows_of
from storage.runs.audit.findings import Findings, UnsoundError
from storage.runs.audit.lists import check_lists
from storage.runs.audit.records import RecordReader
from storage.runs.audit.rules import check_rules
from storage.runs.audit.shown import Shown
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.runs.tabulate import Tables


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


@np.errstate(invalid="ignore", over="ignore")  # a figure that is not a number is reported instead
def _check_prices(run: Run, part: Part, markets: pa.Table, tables: Tables) -> list[str]:
    batch, findings = to_batch(markets), Findings(markets, np.zeros(0, PRICED_SET))
    reader = RecordReader(run.run_id, part, markets, findings)
    sets, offers = reader.sets(tables["offer_sets"], tables["offers"])
    arms, arm_shares = reader.arms(tables["arms"])

    shown, findings = Shown.of(batch, sets, offers), findings.about(sets)
    required = check_lists(batch, sets, findings)
    check_rules(batch, shown, offers["price"], required, findings)
    from_walkers = check_pages(batch, shown, sets, offers, findings)
    check_sets(batch, sets, from_walkers, findings)
    check_baselines(batch, shown, sets, findings)
    check_arms(batch, shown.take(np.flatnonzero(sets["is_best"])), arms, arm_shares, findings)
    return findings.lines()
