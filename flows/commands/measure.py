"""`mccm measure`."""

from datetime import datetime
from pathlib import Path

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Columns, Purchases
from flows.terminal import note, print_json


def measure(
    log: Path,
    /,
    *,
    control: str = "control",
    purchases: Purchases = None,
    column: Columns = None,
    since: datetime | None = None,
    currency: str | None = None,
    encoding: str | None = None,
    html: Path | None = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
) -> None:
    """Measure each arm's uplift over the control, from a shopping log and with no model.

    The intervals hold however often you look. Costs and the model's claim come from the home.

    Parameters
    ----------
    log
        A file, or a folder of them, with a row for each offer shown: request, arm, offer, price,
        chosen, and if you have them shopper, arm_share, context, currency and time.
    control
        The arm that the others are compared with.
    since
        Leave out the requests before this day or time, in UTC, such as 2026-12-01.
    currency
        The currency of contexts for which neither the log nor the store has one.
    encoding
        The code page of a CSV file that is not Unicode, such as cp1250.
    html
        Also write a page, which draws the uplift over time.
    """
    from flows.reports.verdicts import print_measurement
    from storage.logs import measuring
    from storage.logs.counting import read_pages

    pages = read_pages(log, encoding=encoding, purchases=purchases, columns=column or ())
    measurement = measuring.measure(
        pages, home, control=control, currency=currency, since=since, with_history=bool(html)
    )
    if html:
        from flows.reports.measure import measurement_page
        from flows.reports.render import write_page

        write_page(measurement_page(measurement), html)
    for text in measurement.notes:
        note(f"Note: {text}")
    if json:
        print_json(measurement)
    else:
        print_measurement(measurement)
    for warning in measurement.warnings:
        note(f"Warning: {warning}")
    if html:
        note(f"Wrote {html}")
