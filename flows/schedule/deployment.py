"""The deployment in Prefect: bringing it into line with the command, and saying what changed."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.nightly import FLOW_NAME
from flows.schedule.recovery import stop_with_scheduler
from flows.terminal import note, say
from mccm.errors import InputError
from storage.runs.settings import SETTINGS_FILE
from storage.urls import for_the_record


def next_time(cron: str, timezone: str) -> datetime:
    try:
        (first,) = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(1))
    except ValueError:
        raise InputError(
            f"--cron {cron!r} names no time. Give minute, hour, day, month and day of the week: "
            "'0 2 * * *' is 02:00 every day."
        ) from None
    return first


def apply(
    runner: Runner, cron: str, timezone: str, parameters: dict[str, Any]
) -> DeploymentResponse:
    """Create or update the deployment named like the runner, and warn of each setting replaced."""
    from flows.nightly.flow import nightly_run

    before = _read(runner.name)
    # A runner that holds the flow itself hands it to each run's process. Otherwise that process
    # would import it by name, and look first in the working folder, which may have its own `flows`.
    runner.add_flow(
        nightly_run.with_options(on_running=[stop_with_scheduler]),
        schedule=Cron(cron, timezone=timezone, slug="nightly"),
        parameters=parameters,
        paused=bool(before and before.paused),  # a reboot must not overrule an operator's pause
        tags=before.tags if before else None,
        entrypoint_type=EntrypointType.MODULE_PATH,  # an installed wheel has no path to give
    )
    after = _read(runner.name)
    assert after is not None
    if before and (changes := list(_replaced(before, after))):
        note(
            "Warning: this command replaces settings of the deployment, which came from the UI or "
            "from an earlier command:"
        )
        note("\n".join(f"  {change}" for change in changes))
        note(f"Options that should last belong in {parameters['home'] / SETTINGS_FILE}.")
    return after


def describe(deployment: DeploymentResponse) -> None:
    (planned,) = deployment.schedules
    when: Any = planned.schedule
    say(f"Deployment {FLOW_NAME}/{deployment.name} runs at '{when.cron}', {when.timezone}.")
    if deployment.paused or not planned.active:
        note("Warning: someone has paused it, and it stays paused. Resume it in the UI.")
    else:
        say(f"Next run: {next_time(when.cron, when.timezone):%Y-%m-%d %H:%M %Z}")
    print(f"Prefect UI: {for_the_record(get_current_settings().ui_url)}", flush=True)


def _read(name: str) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        return client.read_deployment_by_name(f"{FLOW_NAME}/{name}")
    return None


def _replaced(before: DeploymentResponse, after: DeploymentResponse) -> Iterator[str]:
    old, new = _settings(before), _settings(after)
    for name, value in old.items():
        if value != new.get(name):
            yield f"{name} was {value}, and is now {new.get(name, 'not set')}"


def _settings(deployment: DeploymentResponse) -> dict[str, str]:
    """What an operator can edit in the UI and has given a value, as text."""
    schedules = []
    for planned in deployment.schedules:
        when = planned.schedule.model_dump()
        rule = when.get("cron") or when.get("rrule") or f"every {when.get('interval')}"
        details = [f"'{rule}'", when.get("timezone") or "UTC"]
        details += [] if planned.active else ["switched off"]
        own = {name: for_the_record(value) for name, value in planned.parameters.items()}
        details += [f"with {own}"] if own else []
        schedules.append(" ".join(details))
    settings = deployment.parameters | {
        "the schedule": " and ".join(sorted(schedules)),
        "the concurrency limit": getattr(deployment.global_concurrency_limit, "limit", None),
    }
    return {
        name: str(for_the_record(value))
        for name, value in settings.items()
        if value is not None and value is not False and value not in ("", [])
    }
