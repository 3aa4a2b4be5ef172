"""`mccm fit`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Columns, IgnoreDays, Purchases
from flows.commands.run import NoPrefect, Verbose
from flows.terminal import print_json

_QUICK_TO_READ = 2_000_000  # bytes


def fit(
    log: Path,
    /,
    *,
    out: Path,
    no_guard: bool = False,
    currency: str | None = None,
    encoding: str | None = None,
    force: bool = False,
    workers: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
    verbose: Verbose = False,
    shoppers: Literal["mix", "chain"] = "mix",
    purchases: Purchases = None,
    column: Columns = None,
    ignore_days: IgnoreDays = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Estimate input tables from a shopping log, and report how far to trust them.

    It starts from the stored parameters, whose costs and rules carry over. Nothing goes on sale.

    Parameters
    ----------
    log
        A file or a folder of files, with a row for each offer shown: request, context (optional),
        segment (optional), offer, price, chosen.
    out
        The folder for the tables and the report.
    no_guard
        Let prices go far beyond those tested, bundle what was never bought together, and let the
        exit probability fall almost to zero.
    currency
        The currency of contexts for which neither the store nor the log has one.
    encoding
        The code page of a CSV file that is not Unicode, such as cp1250.
    force
        Write over tables that are already there.
    workers
        How many threads fit. By default, one for each core.
    shoppers
        mix estimates the share of comparers, and chain fits the paper's walkers alone.
    """
    from flows.engine import Engine, running_on
    from flows.learning import steps
    from flows.learning.summary import print_cautions, print_summary
    from flows.orchestration import prefect_session
    from mccm.estimation.fitting import compile_kernels
    from storage.logs.counting import LogOptions
    from storage.logs.learning.folder import check_folder

    check_folder(out, log, force=force)
    reading: dict[str, Any] = {"purchases": purchases, "encoding": encoding, "currency": currency}
    options = LogOptions(
        **reading, columns=tuple(column or ()), ignore_days=tuple(ignore_days or ())
    )
    fitting: dict[str, Any] = {"guard": not no_guard, "workers": workers, "shoppers": shoppers}
    if no_prefect:
        with running_on(Engine(verbose=verbose)):
            summary = steps.run_fit(log, out, home, options, force=force, **fitting)
    else:
        # Where it costs little, bad input is refused before the wait for Prefect's server.
        files = [file for file in (log, *log.glob("**/*")) if file.is_file()]
        if sum(file.stat().st_size for file in files) < _QUICK_TO_READ:
            steps.read(log, home, options)
        with prefect_session(verbose=verbose, meanwhile=compile_kernels):
            from flows.learning.flow import fit_run

            reading |= {"column": column, "ignore_days": ignore_days}
            summary = fit_run(log, out, home, force=force, **fitting, **reading)
    print_cautions(summary)
    if json:
        print_json(summary)
    else:
        same_home = [] if home == DEFAULT_HOME else ["--home", str(home)]
        print_summary(summary, ["mccm", "run", str(out), *same_home])
