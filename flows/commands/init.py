"""`mccm init`."""

from pathlib import Path
from shlex import quote
from typing import Annotated, Literal

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import note, say


def init(
    path: Annotated[Path, Parameter(name="DIR")],
    /,
    *,
    force: bool = False,
    home: Home = DEFAULT_HOME,
    example: Literal["paper", "airline"] = "paper",
) -> None:
    """Write example input tables to edit, with every column explained.

    Parameters
    ----------
    path
        A folder for CSV files, or a name ending in .xlsx for one workbook.
    force
        Write over tables that are already there.
    example
        The paper's market, or a low-cost carrier with today's prices and take rates.
    """
    from storage.parameters.inputs.starter import write_starter

    for file in write_starter(path, example, overwrite=force):
        say(str(file))
    elsewhere = "" if home == DEFAULT_HOME else f" --home {quote(str(home))}"
    note(f"Edit the tables, then price them with: mccm run {quote(str(path))}{elsewhere}")
