"""The nightly flow as a Prefect deployment, served by this process."""

import asyncio
import re
import sys
from contextlib import redirect_stdout, suppress
from datetime import datetime
from io import StringIO
from typing import Any, cast
from uuid import UUID
from zoneinfo import available_timezones

from flows.orchestration import prefect_session
from flows.terminal import note, say
from mccm.errors import InputError, MccmError


def serve_schedule(
    name: str, cron: str, timezone: str, parameters: dict[str, Any], *, port: int, verbose: bool
) -> None:
    """Create or update the deployment, and start its runs until this process is told to stop."""
    _check(name, cron, timezone)
    with prefect_session(verbose=verbose, ui_port=port) as api_url:
        from prefect.runner import Runner

        # Pausing on shutdown would switch off a replacement that has already started.
        runner = Runner(name, limit=1, pause_on_shutdown=False)
        deployment_id = runner.add_deployment(_deployment(name, cron, timezone, parameters))
        _describe(cast(UUID, deployment_id))
        try:
            # Prefect prints tracebacks there, past its log, when it loses the server.
            with redirect_stdout(sys.stderr if verbose else StringIO()):
                asyncio.run(runner.start())
        except ExceptionGroup as lost:
            raise MccmError(
                f"The Prefect server at {api_url} stopped answering, so no run can start. "
                "Start `mccm schedule` again once it is back."
            ) from lost


def _check(name: str, cron: str, timezone: str) -> None:
    """Refuse a mistake before the wait for a server."""
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError(f"--name {name!r}: use only letters, digits, spaces and dashes.")
    if timezone not in available_timezones() | {"UTC"}:
        raise InputError(f"--timezone {timezone!r} is unknown. Use a name such as Europe/Paris.")
    try:
        _next_time(cron, timezone)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} names no time. Give minute, hour, day, month and day of the week: "
            "'0 2 * * *' is 02:00 every day."
        ) from None


def _next_time(cron: str, timezone: str) -> datetime:
    from prefect.server.schemas.schedules import CronSchedule

    (first,) = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(1))
    return first


def _deployment(name: str, cron: str, timezone: str, parameters: dict[str, Any]) -> Any:
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from flows.nightly.flow import nightly_run

    # An operator who paused it after a rollback must not be overruled by a reboot.
    paused = False
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        paused = client.read_deployment_by_name(f"{nightly_run.name}/{name}").paused

    return nightly_run.to_deployment(
        name,
        schedule=Cron(cron, timezone=timezone, slug="nightly"),
        parameters=parameters,
        paused=paused,
        entrypoint_type=EntrypointType.MODULE_PATH,  # an installed wheel has no path to give
    )


def _describe(deployment_id: UUID) -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(deployment_id)
    (planned,) = deployment.schedules
    when: Any = planned.schedule
    say(f"Deployment mccm-nightly/{deployment.name} runs at '{when.cron}', {when.timezone}.")
    if deployment.paused or not planned.active:
        note("Warning: someone has paused it, and it stays paused. Resume it in the UI.")
    else:
        say(f"Next run: {_next_time(when.cron, when.timezone):%Y-%m-%d %H:%M %Z}")
    print(f"Prefect UI: {get_current_settings().ui_url}", flush=True)
