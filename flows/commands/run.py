"""`mccm run`, and the options that `mccm demo` and `mccm schedule` share with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, Token, validators

from flows.commands import DEFAULT_HOME, Home, Json
from flows.nightly import RUNS_KEPT
from flows.terminal import note, print_json, progress
from mccm.errors import InputError

if TYPE_CHECKING:
    from flows.nightly.summary import Summary

Verbose = Annotated[bool, Parameter(help="Show Prefect's log as well.")]
Encoding = Annotated[
    str | None, Parameter(help="The code page of text files that are not Unicode, such as cp1250.")
]
_POSITIVE = Parameter(validator=validators.Number(gte=1))


def _share(kind: type, tokens: Sequence[Token]) -> float:
    """Read `25%` or `0.25`. A bare 25 would allow 2,500%, and so turn the guard off unnoticed."""
    text = tokens[0].value.strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < (math.inf if text.endswith("%") else 1):
        raise ValueError("Write a percentage, such as 25%.")
    return number / 100 if text.endswith("%") else number


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """How a night is run. These are parameters of `flows.nightly_run`, under the same names.

    Parameters
    ----------
    full
        Price every context, reusing nothing from the run on sale.
    max_price_change
        Hold a run that moves a price by more than this, such as 25%, or drops a context.
    keep_runs
        How many runs to keep. The run on sale and the one before are always kept.
    workers
        How many threads price and audit. By default, one for each core.
    chunk_size
        The most contexts that one task takes. By default it follows from their size.
    dask
        Run the tasks on the Dask cluster whose scheduler has this address.
    """

    full: bool = False
    max_price_change: Annotated[float | None, Parameter(converter=_share, metavar="PERCENT")] = None
    keep_runs: Annotated[int, _POSITIVE] = RUNS_KEPT
    workers: Annotated[int | None, _POSITIVE] = None
    chunk_size: Annotated[int | None, _POSITIVE] = None
    dask: str | None = None

    def __post_init__(self) -> None:
        if self.dask and find_spec("prefect_dask") is None:
            raise InputError("--dask needs mccm[dask]. Install it here and on every worker.")


DEFAULT_OPTIONS = Options()


def run(
    input: Path | None = None,
    /,
    *,
    encoding: Encoding = None,
    options: Options = DEFAULT_OPTIONS,
    home: Home = DEFAULT_HOME,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Price every context, audit the result and put it on sale.

    Parameters
    ----------
    input
        Input tables to load first. Without it, the newest stored version is priced.
    """
    import storage
    from flows.nightly.display import print_summary
    from flows.nightly.summary import HeldRunError
    from storage.store import Store

    # Bad input is refused here, before the wait for Prefect's server.
    if input is not None:
        with progress(f"Loading {input}"):
            notices = storage.load(input, home, encoding=encoding).notices
        for notice in notices:
            note(f"Note: {notice}")
    Store(home).version()

    show = print_json if json else print_summary
    try:
        show(start_night(home, options, verbose=verbose))
    except HeldRunError as held:
        show(held.summary)
        raise


def start_night(home: Path, options: Options, *, verbose: bool) -> "Summary":
    """Run the flow under the configured Prefect server, or an embedded one."""
    from flows.orchestration import prefect_session

    def prepare() -> None:
        from flows.nightly.workers import load_kernels

        if not options.dask:
            load_kernels()

    with prefect_session(verbose=verbose, meanwhile=prepare):
        from flows.nightly.flow import nightly_run

        return nightly_run(home.absolute(), **vars(options))
