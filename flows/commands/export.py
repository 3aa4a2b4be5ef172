"""`mccm export`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import note, say
from mccm.errors import InputError

if TYPE_CHECKING:
    from storage.runs.publishing.archive import Archive
    from storage.runs.run import Run


def export(
    folder: Annotated[Path, Parameter(name="DIR")],
    /,
    *,
    number: Annotated[int | None, Parameter(name="--parameter-version")] = None,
    force: bool = False,
    home: Home = DEFAULT_HOME,
    run: str | None = None,
    no_learned: bool = False,
) -> None:
    """Write a stored version back as CSV tables or a workbook, which price as it did.

    The tables are as they were loaded. What a night learned goes into a file beside them.

    Parameters
    ----------
    folder
        The folder to write CSV files to, or a workbook's name that ends in .xlsx.
    number
        The version to write. By default, the latest.
    force
        Write over tables that are already there.
    run
        Write what this run was priced from. By default that is the run on sale if it priced the
        version, or else the newest that did.
    no_learned
        Write the tables alone.
    """
    from storage.parameters.inputs import write_tables
    from storage.parameters.inputs.guard_record import write_guard
    from storage.parameters.inputs.layer_file import layer_path, write_layer_beside
    from storage.parameters.store import Store
    from storage.runs.layer import labelled, layer_of, loaded_layer
    from storage.runs.publishing.archive import Archive

    if run and number:
        raise InputError("A run has its own parameter version. Give --run or --parameter-version.")
    archive = Archive(home)
    priced = archive.open(run) if run else None
    stored = Store(home).read(priced.manifest.parameter_version if priced else number)
    version = stored.version
    priced = priced or _run_of_version(archive, version.number)
    layer = None if no_learned else layer_of(priced) if priced else loaded_layer(stored)

    files = write_tables(stored.tables, folder, overwrite=force)
    write_layer_beside(folder, None if layer is None else labelled(layer, tables=version.digest))
    if folder.is_dir():
        write_guard(stored.guard, folder)
    elif stored.guard is not None:
        note(
            "Note: a workbook does not say which rules a fit's guard wrote, so in another home "
            "they would count as your own. Export to a folder to keep them apart."
        )
    if layer is not None:
        files.append(layer_path(folder))
        note(
            f"Note: {files[-1]} holds what was learned, and is loaded with the tables. "
            "Delete it to price them alone."
        )
    note(
        f"Version {version.number}, loaded {version.loaded_at:%Y-%m-%d %H:%M} UTC "
        f"from {version.source}:"
    )
    for file in files:
        say(str(file))


def _run_of_version(archive: "Archive", number: int) -> "Run | None":
    """The run on sale if it priced this version, or else the newest sound run that did."""
    from storage.runs.errors import UnreadableRunError
    from storage.runs.publishing.publications import history

    on_sale = [each.run_id for each in history(archive.home)[-1:]]
    for run_id in [*on_sale, *reversed(archive.run_ids())]:
        with suppress(UnreadableRunError):
            run = archive.open_exactly(run_id)
            if run.manifest.parameter_version == number and not run.manifest.audit_faults:
                return run
    return None
