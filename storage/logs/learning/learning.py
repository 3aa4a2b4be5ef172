"""A whole learning step, from a log to checked tables. It stores and writes nothing."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from mccm.errors import InputError
from mccm.estimation.fitting import FittedShoppers, Jobs, Runner, fit_log, in_turn
from mccm.estimation.result import FittedLog
from mccm.estimation.validation import one_sided_warnings
from storage.logs.counting import LogFile
from storage.logs.learning import guard
from storage.logs.learning.keyed import stacked, without
from storage.logs.learning.plan import Plan, make_plan
from storage.logs.learning.summary import FitSummary, guard_line, summarise
from storage.logs.learning.tables import fitted_tables
from storage.parameters.inputs import Inputs, read_inputs


@dataclass(frozen=True)
class Learned:
    """The tables to store, with the guard's record, and what the fit found."""

    inputs: Inputs
    summary: FitSummary

    def lines(self) -> list[str]:
        """A few sentences on what was learned. The warnings are in the summary."""
        return [*(each.describe() for each in self.summary.currencies), guard_line(self.summary)]


def learn(log: LogFile, home: Path, version: int | None = None, *, workers: int = 1) -> Learned:
    """Fit a log with a stored version as the starting belief, for a night that nobody watches.

    The same version and log give the same tables, whatever the `workers`. A log that has lost its
    purchases, or holds nothing else, is refused where `mccm fit` would only warn.
    """
    plan = make_plan(log, home, version=version)
    if version and not plan.version:
        raise InputError(f"{log.name} shows none of the stored ancillaries. Give their own log.")
    if one_sided := next(one_sided_warnings(plan.log), None):
        raise InputError(f"{log.name}: {one_sided}")

    # The jobs fill the cores. On matrices this small, BLAS's own threads would only fight them.
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:

        def side_by_side(jobs: Jobs) -> list[Any]:
            return list(pool.map(lambda job: job(), jobs.values()))

        fits = {
            code: fit_currency(plan, code, run=side_by_side) for code in plan.currencies_by_size()
        }
    return join_fits(plan, fits)


def fit_currency(
    plan: Plan,
    currency: str,
    *,
    guard: bool = True,
    shoppers: FittedShoppers = "mix",
    run: Runner = in_turn,
) -> FittedLog:
    """Fit the plan's requests in one currency, starting from what is stored."""
    log = plan.log_in(currency)
    return fit_log(log, guard, shoppers, plan.stored_markets(log), run)


def join_fits(plan: Plan, fits: Mapping[str, FittedLog]) -> Learned:
    """Lay each currency's fit over the stored tables, and add the guard."""
    tables, notices = fitted_tables(plan, fits)
    unguarded = _checked(tables)
    rules, record = guard.guarded_rules(unguarded, fits.values())
    summary = FitSummary(
        plan.version,
        [summarise(currency, fit) for currency, fit in fits.items()],
        guard.count_outcomes(record) if all(fit.guard for fit in fits.values()) else None,
        [*plan.notices, *notices, *guard.notices_of(record)],
    )
    fitted = pa.table({"context": plan.log.contexts})
    record = stacked(record, without(plan.guard_record, fitted, ["context"]))
    return Learned(replace(_checked(unguarded.tables | {"rules": rules}), guard=record), summary)


def _checked(tables: Mapping[str, pa.Table]) -> Inputs:
    try:
        return read_inputs(tables)
    except InputError as error:
        raise InputError(
            f"The fit cannot be joined to the stored parameters. {error}\n"
            "Change the stored tables, or give a --home that holds no store."
        ) from None
