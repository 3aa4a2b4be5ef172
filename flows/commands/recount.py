"""`mccm recount`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Bookings, Columns, Purchases
from flows.terminal import counted, note, print_json, say


def recount(
    log: Path,
    /,
    *,
    moved_from: Annotated[Path | None, Parameter(name="--from")] = None,
    purchases: Purchases = None,
    bookings: Bookings = None,
    column: Columns = None,
    encoding: str | None = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
) -> None:
    """Rebuild the home's daily counts of a shopping log from its files. No price changes.

    Days whose files were archived keep their counts. Options that you leave out are those of the
    last night that read the log.

    Parameters
    ----------
    log
        The file or folder that `mccm run --log` is given.
    moved_from
        The path that the log had before it moved. Its counts are carried over, and not rebuilt.
    encoding
        The code page of a CSV file that is not Unicode, such as cp1250.
    """
    from storage.logs.counting import LogOptions, carry_over, count_log, kept_options
    from storage.reading.files import existing

    existing(log)
    if moved_from:
        carry_over(moved_from, log, home)
    given: dict[str, Any] = {
        "purchases": purchases,
        "bookings": bookings,
        "columns": column,
        "encoding": encoding,
    }
    options = replace(
        kept_options(log, home) or LogOptions(), **{name: v for name, v in given.items() if v}
    )
    with count_log(log, home, options, keep=True, afresh=not moved_from) as counts:
        days, requests = counts.days, sum(day.requests for day in counts.days)
    for text in counts.notes:
        note(f"Note: {text}")
    if json:
        print_json({"log": counts.name, "days": days, "set_aside": counts.set_aside})
        return
    settled = sum(day.is_settled for day in days)
    say(
        f"The counts of {counts.name} hold {counted(requests, 'sound request')} on "
        f"{counted(len(days), 'day')}, of which {settled:,} settled."
    )
    for each in counts.set_aside:
        say(f"Set aside: {each.describe()}")
