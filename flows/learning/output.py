"""The last step of `mccm fit`: its tables and its report."""

from collections.abc import Mapping
from pathlib import Path

from flows.learning.summary import Summary
from flows.reports.fit import fit_page
from mccm.estimation.result import FittedLog
from storage.logs.learning.folder import REPORT_FILE, write_folder
from storage.logs.learning.learning import join_fits
from storage.logs.learning.plan import Plan


def write_fit(plan: Plan, fits: Mapping[str, FittedLog], out: Path) -> Summary:
    """Write the tables and the report."""
    learned = join_fits(plan, fits)
    summary = Summary(**vars(learned.summary), tables=out, report=out / REPORT_FILE)
    report = fit_page(plan.name, summary, fits, learned.inputs.guard)
    write_folder(out, plan, fits, learned.inputs, report)
    return summary
