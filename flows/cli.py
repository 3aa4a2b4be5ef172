"""The `mccm` command: it finds the subcommand, and turns errors into exit statuses."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence
from dataclasses import is_dataclass
from functools import reduce
from io import TextIOWrapper
from pathlib import Path
from typing import Any, NoReturn

from cyclopts import App, CycloptsError, Parameter

from flows.terminal import note
from mccm.errors import InputError, MccmError
from storage.disk import require_unix
from storage.runs.errors import HeldError
from storage.urls import is_url, scrubbed, without_secrets

DONE, FAILED, BAD_INPUT, HELD, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 3, 130, 141

# Each command's module under flows.commands, and its line in `mccm --help`, which imports none.
_COMMANDS = {
    "demo": ("demo", "Price the paper's market and show its best sets."),
    "init": ("init", "Write example input tables to edit."),
    "load": ("load", "Check input tables and store them as a new version."),
    "export": ("export", "Write a stored version back as CSV tables."),
    "run": ("run", "Price every context, audit the result and put it on sale."),
    "lookup": ("lookup", "Show a context's best set."),
    "quote": ("quote", "Show the page for one shopper, or recall an earlier one."),
    "sql": ("sql", "Query the published tables."),
    "runs": ("runs", "List the runs kept."),
    "diff": ("runs", "Compare the prices of two runs."),
    "rollback": ("runs", "Put the run before back on sale."),
    "publish": ("runs", "Put a held run on sale."),
    "schedule": ("schedule", "Run every night under a Prefect server."),
    "serve": ("serve", "Serve the lookup over HTTP."),
    "mirror": ("mirror", "Copy the run on sale to object storage."),
    "study": ("study", "Explain one context's prices in depth."),
    "report": ("report", "Write one page about a run."),
    "fit": ("fit", "Estimate input tables from a shopping log."),
    "measure": ("measure", "Measure each arm's uplift from a shopping log."),
    "recount": ("recount", "Rebuild the daily counts of a shopping log."),
    "simulate": ("simulate", "Write a simulated shopping log."),
}


def main() -> NoReturn:
    # Imports make some 500,000 lasting objects, which the collector would walk again and again.
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)  # so that the last collection has nothing to walk
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names the terminal cannot encode
    log = logging.getLogger("mccm")  # it says when code is being compiled
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and give its exit status."""
    command = next((word for word in arguments[:1] if word in _COMMANDS), None)
    try:
        require_unix()
        _app(command)(arguments, exit_on_error=False, print_error=False)
        sys.stdout.flush()
    except CycloptsError as error:
        usage = f"mccm {command} --help" if command else "mccm --help"
        message = reduce(scrubbed, filter(is_url, arguments), str(error))  # it repeats the words
        return _fail(f"{message}\nSee `{usage}`.", BAD_INPUT)
    except HeldError as error:
        note(str(error))
        return HELD
    except MccmError as error:
        return _fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}.", FAILED)
    except MemoryError:
        return _fail("The machine ran out of memory.", FAILED)
    except KeyboardInterrupt:
        note("Interrupted.")
        return INTERRUPTED
    return DONE


def _app(command: str | None) -> App:
    app = App(
        name="mccm",
        help="Select and price bundles of airline ancillaries.",
        help_epilogue="Exit status: 0 done, 1 failed, 2 bad input, 3 run held back from sale.",
        version=_version,
        default_parameter=Parameter(negative=(), validator=_refuse_url_as_path),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for position, (name, (module, summary)) in enumerate(_COMMANDS.items()):
        # A summary would hide the docstring, which is the command's own, longer help.
        listed: dict[str, Any] = {} if name == command else {"help": summary, "sort_key": position}
        app.command(f"flows.commands.{module}:{name}", name=name, **listed)
    return app


def _refuse_url_as_path(_: object, value: object) -> None:
    """A URL would become the name of a folder, and be shown with its keys."""
    for each in vars(value).values() if is_dataclass(value) else [value]:
        if isinstance(each, Path) and is_url(str(each)):
            url = without_secrets(str(each).replace(":/", "://", 1))
            raise CycloptsError(msg=f"{url} is not a local path. Only a mirror can be a URL.")


def _version() -> str:
    from importlib.metadata import version

    return version("mccm")


def _fail(message: str, status: int) -> int:
    note(f"Error: {message}")
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    return status


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would complain a second time."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
