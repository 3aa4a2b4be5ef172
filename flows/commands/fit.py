"""`mccm fit`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Columns, Purchases
from flows.commands.run import Verbose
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
        Let prices go far beyond those tested, allow offers never shown, and let the exit
        probability fall almost to zero.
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
    from flows.learning.summary import print_cautions, print_summary
    from flows.orchestration import prefect_session
    from mccm.estimation.fitting import compile_kernels
    from storage.logs.counting import read_log
    from storage.logs.learning.folder import check_folder
    from storage.logs.learning.plan import make_plan

    # Where it costs little, bad input is refused before the wait for Prefect's server.
    check_folder(out, log, force=force)
    size = sum(file.stat().st_size for file in (log, *log.glob("**/*")) if file.is_file())
    if size < _QUICK_TO_READ:
        file = read_log(log, encoding=encoding, purchases=purchases, columns=column or ())
        make_plan(file, home, currency)

    with prefect_session(verbose=verbose, meanwhile=compile_kernels):
        from flows.learning.flow import fit_run

        summary = fit_run(
            log,
            out,
            home,
            guard=not no_guard,
            currency=currency,
            encoding=encoding,
            force=force,
            workers=workers,
            shoppers=shoppers,
            purchases=purchases,
            column=column,
        )
    print_cautions(summary)
    if json:
        print_json(summary)
    else:
        same_home = [] if home == DEFAULT_HOME else ["--home", str(home)]
        print_summary(summary, ["mccm", "run", str(out), *same_home])
