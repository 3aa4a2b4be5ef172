"""`mccm export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import note, say


def export(
    folder: Annotated[Path, Parameter(name="DIR")],
    /,
    *,
    number: Annotated[int | None, Parameter(name="--parameter-version")] = None,
    force: bool = False,
    home: Home = DEFAULT_HOME,
) -> None:
    """Write a stored version back as CSV tables or a workbook. Loading it changes nothing.

    Parameters
    ----------
    folder
        The folder to write CSV files to, or a workbook's name that ends in .xlsx.
    number
        The version to write. By default, the latest.
    force
        Write over tables that are already there.
    """
    from storage.parameters.inputs import write_tables
    from storage.parameters.inputs.guard_record import write_guard
    from storage.parameters.store import Store

    stored = Store(home).read(number)
    version = stored.version
    files = write_tables(stored.tables, folder, overwrite=force)
    if folder.is_dir():
        write_guard(stored.guard, folder)
    elif stored.guard is not None:
        note(
            "Note: a workbook does not say which rules a fit's guard wrote, so in another home "
            "they would count as your own. Export to a folder to keep them apart."
        )
    note(
        f"Version {version.number}, loaded {version.loaded_at:%Y-%m-%d %H:%M} UTC "
        f"from {version.source}:"
    )
    for file in files:
        say(str(file))
