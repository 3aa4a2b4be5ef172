"""`mccm schedule`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home
from flows.commands.run import (
    DEFAULT_OPTIONS,
    NO_CONNECTIONS,
    Connections,
    Encoding,
    Options,
    Verbose,
    night_options,
)
from flows.terminal import note
from mccm.errors import InputError
from storage.runs.settings import SETTINGS_FILE
from storage.urls import holds_secrets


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
    connections: Connections = NO_CONNECTIONS,
) -> None:
    """Run the flow on a schedule, until stopped.

    It uses the Prefect server at PREFECT_API_URL, or else starts one on loopback. An option
    that is left out takes its value from settings.toml in the home, as each run starts.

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
    from flows.schedule.serving import serve_schedule
    from storage.parameters.store import Store

    _, parameters = night_options(home, options, connections, encoding)
    if holds_secrets(connections.mirror or ""):
        raise InputError(
            "--mirror holds a key or a token, which Prefect's UI would show. Write that URL in "
            f"{home / SETTINGS_FILE} instead."
        )
    if input is None:
        Store(home).version()
    elif not input.exists():
        raise InputError(f"{input} does not exist. Name the input tables to load before each run.")
    for option in ("max_price_change", "log", "mirror", "hold"):
        if parameters[option]:
            note(
                f"Note: only scheduled runs obey this --{option.replace('_', '-')}. For every "
                f"command to obey it, write `{option}` in {home / SETTINGS_FILE} instead."
            )
    parameters["source"] = input and input.absolute()
    serve_schedule(name, cron, timezone, parameters, port=port, verbose=verbose)
