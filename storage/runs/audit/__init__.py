"""Read a run's files back and check them against the parameters, before anything goes on sale.

The audit shares no code with the optimiser. It works on whole columns, a part at a time.
"""

import pyarrow as pa

from storage.markets import to_batch
from storage.runs.audit.figures import Shoppers, check_numbers
from storage.runs.audit.files import check_contexts, check_keys, check_repeats, read_back
from storage.runs.audit.findings import Findings, UnsoundError
from storage.runs.audit.lists import check_lists
from storage.runs.audit.rules import Rules
from storage.runs.audit.shown import Shown
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.runs.tabulate import untabulate


def audit_part(run: Run, part: Part, markets: pa.Table) -> list[str]:
    """What is wrong with the part that should hold these markets: a line for each failed check."""
    try:
        contexts, set_rows, offer_rows = read_back(run, part)
        check_contexts(run, part, markets, contexts)
        priced = untabulate(markets, set_rows, offer_rows)
        check_keys(part, priced)
    except UnsoundError as error:
        return [str(error)]

    batch, findings = to_batch(markets), Findings(markets, priced.sets)
    required = check_lists(batch, priced.sets, findings)
    check_numbers(priced.sets, findings)
    check_repeats(run, markets, priced, set_rows, offer_rows, findings)
    shown = Shown(batch, priced)
    rules, shoppers = Rules(shown, required), Shoppers(shown)
    for block in shown.blocks():
        rules.check(block, findings)
        shoppers.check(block, findings)
    return findings.lines()
