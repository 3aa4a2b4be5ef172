"""`mccm schedule`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home
from flows.commands.run import DEFAULT_OPTIONS, Encoding, Options, Verbose
from mccm.errors import InputError


def schedule(
    input: Path | None = None,
    /,
    *,
    cron: str = "0 2 * * *",
    timezone: str = "UTC",
    name: str = "nightly",
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 4200,
    encoding: Encoding = None,
    options: Options = DEFAULT_OPTIONS,
    home: Home = DEFAULT_HOME,
    verbose: Verbose = False,
) -> None:
    """Run the flow on a schedule, until stopped.

    It uses the Prefect server at PREFECT_API_URL, or else starts one on loopback.

    Parameters
    ----------
    input
        Input tables to load again before each run. Without it, runs price the newest version.
    cron
        When to run: minute, hour, day, month and day of the week.
    timezone
        The time zone that --cron is read in, such as Europe/Paris.
    name
        The deployment's name. Homes that share a Prefect server need one each.
    port
        The port of the server that is started. 0 takes any that is free.
    """
    from flows.schedule import serve_schedule
    from storage.store import Store

    if input is None:
        Store(home).version()
    elif not input.exists():
        raise InputError(f"{input} does not exist. Name the input tables to load before each run.")
    source = input and input.absolute()
    parameters = dict(home=home.absolute(), source=source, encoding=encoding, **vars(options))
    serve_schedule(name, cron, timezone, parameters, port=port, verbose=verbose)
