"""The options of every command that reads a shopping log."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Purchases = Annotated[
    Path | None,
    Parameter(
        help="A file or folder with a row for each offer bought: request and offer. It stands in "
        "for the log's `chosen` column."
    ),
]

Columns = Annotated[
    list[str] | None,
    Parameter(
        help="Your heading for a column of the log, as in request=visit_id. May be repeated."
    ),
]

Bookings = Annotated[
    Path | None,
    Parameter(
        help="A file or folder with a row for each visit that ended in a booking: request and "
        "fare_margin. The price test then counts lost fares."
    ),
]

IgnoreDays = Annotated[
    list[str] | None,
    Parameter(
        help="A day to leave out, such as 2026-11-04, or a range, such as 2026-11-04..2026-11-06. "
        "May be repeated."
    ),
]
