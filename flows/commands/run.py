"""`mccm run`, and the options that `mccm demo` and `mccm schedule` share with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, Token, validators

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Bookings, Columns, IgnoreDays, Purchases
from flows.terminal import note, print_json, progress
from mccm.errors import InputError
from storage.runs.mirror import check_url
from storage.runs.settings import Settings, read_limit, read_settings, written_limit
from storage.urls import holds_secrets

if TYPE_CHECKING:
    from flows.nightly.summary import Summary

Verbose = Annotated[bool, Parameter(help="Show Prefect's log as well.")]
NoPrefect = Annotated[
    bool, Parameter(help="Run the same steps with no Prefect server, and so no record in its UI.")
]
Encoding = Annotated[
    str | None, Parameter(help="The code page of text files that are not Unicode, such as cp1250.")
]
_POSITIVE = Parameter(validator=validators.Number(gte=1))


def _limit(kind: type, tokens: Sequence[Token]) -> float:
    return read_limit(tokens[0].value)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """How a night is run. These are parameters of `flows.nightly_run`, under the same names.

    Parameters
    ----------
    full
        Price every context, reusing nothing from the run on sale.
    max_price_change
        Hold a run that moves a price by more than this, such as 25%, or that loses a context or
        many input rows. `none` sets no limit.
    keep_runs
        How many runs to keep, by default 14. The run on sale and the one before are always kept.
    workers
        How many threads price and audit. By default, one for each core.
    chunk_size
        The most contexts that one task takes. By default it follows from their size.
    dask
        Run the tasks on the Dask cluster whose scheduler has this address.
    """

    full: bool = False
    max_price_change: Annotated[float | None, Parameter(converter=_limit, metavar="PERCENT")] = None
    keep_runs: Annotated[int | None, _POSITIVE] = None
    workers: Annotated[int | None, _POSITIVE] = None
    chunk_size: Annotated[int | None, _POSITIVE] = None
    dask: str | None = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Connections:
    """What a night learns from, and what becomes of its run. These too are the flow's parameters.

    Parameters
    ----------
    log
        A shopping log to measure and learn from first, with INPUT as the starting belief.
    mirror
        The URL of a mirror to bring up to date. In settings.toml, rollbacks follow it too.
    settle_days
        How many days a purchase may arrive after its quote, by default 7. Older files may be
        archived.
    measure_days
        How many days back the price test is measured, by default 28.
    hold
        Price and audit, then wait for `mccm publish`. The exit status is 3.
    """

    log: Path | None = None
    purchases: Purchases = None
    column: Columns = None
    mirror: str | None = None
    bookings: Bookings = None
    settle_days: Annotated[int | None, _POSITIVE] = None
    measure_days: Annotated[int | None, _POSITIVE] = None
    ignore_days: IgnoreDays = None
    hold: bool = False


_OF_A_LOG = ["purchases", "column", "bookings", "settle_days", "measure_days", "ignore_days"]
DEFAULT_OPTIONS, NO_CONNECTIONS = Options(), Connections()


def night_options(
    home: Path,
    options: Options = DEFAULT_OPTIONS,
    connections: Connections = NO_CONNECTIONS,
    encoding: str | None = None,
) -> tuple[Settings, dict[str, Any]]:
    """The settings that the flags and the home's file come to, and the flags as flow parameters.

    The flow reads the file again, so that a schedule obeys an edit without a restart.
    """
    given = vars(options) | vars(connections) | {"encoding": encoding}
    flags = {name: _absolute(value) if value != "" else None for name, value in given.items()}
    settings = read_settings(home).overridden(**flags)
    if settings.dask and holds_secrets(settings.dask):
        raise InputError("A Dask address has no login or query. Write it as tcp://HOST:PORT.")
    if settings.dask and find_spec("prefect_dask") is None:
        raise InputError("--dask needs mccm[dask]. Install it here and on every worker.")
    for name in _OF_A_LOG if settings.log is None else ():
        if flags[name]:
            raise InputError(f"--{name.replace('_', '-')} describes a log. Name it with --log.")
    if url := connections.mirror:
        check_url(url)
    if options.max_price_change is not None:
        flags["max_price_change"] = written_limit(options.max_price_change)
    return settings, {"home": home.absolute()} | flags


def _absolute(value: object) -> object:
    return value.absolute() if isinstance(value, Path) else value


def run(
    input: Path | None = None,
    /,
    *,
    encoding: Encoding = None,
    options: Options = DEFAULT_OPTIONS,
    home: Home = DEFAULT_HOME,
    json: Json = False,
    verbose: Verbose = False,
    connections: Connections = NO_CONNECTIONS,
    no_prefect: NoPrefect = False,
) -> None:
    """Price every context, audit the result and put it on sale.

    An option that is left out takes its value from settings.toml in the home.

    Parameters
    ----------
    input
        Input tables to load first. Without it, the newest stored version is priced.
    """
    import storage
    from flows.nightly.display import print_summary
    from flows.nightly.summary import HeldRunError
    from storage.parameters.store import Store

    # Bad input is refused here, before the wait for Prefect's server.
    settings, parameters = night_options(home, options, connections, encoding)
    if no_prefect and settings.dask:
        raise InputError("Tasks reach a Dask cluster through Prefect. Leave out --no-prefect.")
    if input is not None:
        with progress(f"Loading {input}"):
            loaded = storage.load(input, home, encoding=settings.encoding)
        note(loaded.describe())
        for notice in loaded.notices:
            note(f"Note: {notice}")
    Store(home).version()

    start = _night_without_prefect if no_prefect else start_night
    summary = start(settings, parameters, verbose=verbose)
    (print_json if json else print_summary)(summary)
    if summary.held_by:
        raise HeldRunError(summary)


def _night_without_prefect(
    settings: Settings, parameters: dict[str, Any], *, verbose: bool
) -> "Summary":
    from flows.engine import Engine, running_on
    from flows.nightly.night import run_night

    with running_on(Engine(verbose=verbose)):
        return run_night(parameters["home"], None, settings)


def start_night(settings: Settings, parameters: dict[str, Any], *, verbose: bool) -> "Summary":
    """Run the flow under the configured Prefect server, or an embedded one."""
    from flows.nightly.summary import HeldRunError
    from flows.orchestration import prefect_session

    def prepare() -> None:
        from flows.nightly.workers import load_kernels
        from storage.parameters.store import Store

        if not settings.dask:
            load_kernels(Store(parameters["home"]).read().markets)

    with prefect_session(verbose=verbose, meanwhile=prepare):
        from flows.nightly.flow import nightly_run

        try:
            return nightly_run(**parameters)
        except HeldRunError as held:
            return held.summary
