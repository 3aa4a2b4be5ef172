"""Prefect's set-up: private by default, quiet on the terminal, and with a server to report to.

Prefect reads its environment once, at import, so this module imports it only inside functions.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mccm.errors import MccmError
from storage.urls import for_the_record, scrubbed

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
}

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}  # v2 and v1


def set_private_defaults() -> None:
    """Keep Prefect from sending anything anywhere, leaving a user's own settings alone."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def usable_cores() -> int:
    """How many tasks this process can run side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _cpu_quotas())])


def _cpu_quotas() -> Iterator[float]:
    """The cores that Linux allows this process's control group, and each group above it."""
    groups = {Path("/")}
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {Path(path), *Path(path).parents}
    for group in groups:
        for folder, files in _QUOTA_FILES.items():
            with suppress(OSError, ValueError):  # no such file, or "max"
                place = _GROUPS / folder / group.relative_to("/")
                words = " ".join((place / name).read_text() for name in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period


def configured_api() -> str | None:
    """The Prefect API that the environment or the active profile names, if any."""
    from prefect.settings import get_current_settings

    return get_current_settings().api.url or None


@contextmanager
def prefect_session(
    *,
    verbose: bool = False,
    ui_port: int | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[str]:
    """Run flows in this: on the configured server, or else a local one. Gives its URL to show.

    Unless `verbose`, Prefect's log stays off the terminal. It still reaches the server.
    `ui_port` and `meanwhile` are those of `flows.prefect_server.local_server`.
    """
    with ExitStack() as stack:
        if not verbose:
            stack.enter_context(_quiet_terminal())
        if url := configured_api():
            require_server(url)
        else:
            from flows.prefect_server import local_server

            server = local_server(ui_port=ui_port, verbose=verbose, meanwhile=meanwhile)
            url = stack.enter_context(server)
            stack.enter_context(reporting_to(url))
        shown = str(for_the_record(url))
        with _failing_plainly(shown):
            yield shown


@contextmanager
def reporting_to(api_url: str) -> Iterator[None]:
    """Send the flows run inside this to a server on this machine, past any HTTP proxy."""
    from urllib.request import getproxies_environment

    from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, temporary_settings

    direct = getproxies_environment().get("no", "")
    with (
        _environment(no_proxy=f"{direct},127.0.0.1".lstrip(",")),
        temporary_settings(
            {PREFECT_API_URL: api_url, PREFECT_UI_URL: api_url.removesuffix("/api")}
        ),
    ):
        yield


def require_server(url: str) -> None:
    """Fail at once, and plainly, where the configured server cannot be used."""
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
            problem = "refused our credentials. Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
        else:
            problem = (
                f"does not answer ({str(error).splitlines()[0] if str(error) else repr(error)}). "
                f"Start it or, to use an embedded one, {_how_to_forget_the_address()}."
            )
        raise MccmError(scrubbed(f"The Prefect server at {url} {problem}", url)) from None


def _how_to_forget_the_address() -> str:
    """Name every place that holds the address, since removing one would uncover the next."""
    from prefect.context import get_settings_context
    from prefect.settings import PREFECT_API_URL

    profile, steps = get_settings_context().profile, []
    if os.environ.get("PREFECT_API_URL"):
        steps.append("unset PREFECT_API_URL")
    if profile.settings.get(PREFECT_API_URL):
        steps.append(
            f"take it out of the Prefect profile {profile.name!r} with "
            "`prefect config unset PREFECT_API_URL`"
        )
    return (
        " and ".join(steps) or "take it out of this folder's .env, prefect.toml or pyproject.toml"
    )


@contextmanager
def _failing_plainly(url: str) -> Iterator[None]:
    import httpx

    try:
        yield
    except httpx.HTTPError as error:
        raise MccmError(
            f"The Prefect server at {url} failed during the run ({type(error).__name__}). "
            "`mccm runs` shows which run is on sale. Check the server and its disk, and run again."
        ) from error
    finally:
        _flush()


def _flush() -> None:
    """Deliver the logs and task states still queued, while the server is there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=30)
    EventsWorker.drain_all(timeout=30)


@contextmanager
def _quiet_terminal() -> Iterator[None]:
    levels = {f"PREFECT_LOGGING_HANDLERS_{name}_LEVEL": "CRITICAL" for name in ("CONSOLE", "DEBUG")}
    with _environment(**{name: os.environ.get(name, level) for name, level in levels.items()}):
        from prefect.logging.configuration import setup_logging

        setup_logging()
        yield


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)
