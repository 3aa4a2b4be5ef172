"""`mccm measure`."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.log_options import Bookings, Columns, IgnoreDays, Purchases
from flows.terminal import note, print_json
from mccm.errors import InputError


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
    bookings: Bookings = None,
    ignore_days: IgnoreDays = None,
    by: str | None = None,
    into: Annotated[str | None, Parameter(name="--in")] = None,
    rate: list[str] | None = None,
) -> None:
    """Measure what each arm earns beyond the control, from a shopping log and with no model.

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
    by
        Split the result by an attribute, or by context, segment or ancillary.
    into
        Also add up all the currencies in this one.
    rate
        What one unit of another currency is worth in that of --in, as in GBP=1.17. May be repeated.
    """
    from flows.reports.verdicts import print_measurement
    from storage.logs import measuring
    from storage.logs.counting import LogOptions, count_log
    from storage.logs.measuring.results import FARES_NOT_COUNTED

    into, rates = _conversion(into, rate or [])
    options = LogOptions(
        purchases, bookings, column or (), encoding, currency, ignore_days or (), measure_days=None
    )
    with count_log(log, home, options) as counts:
        for each in counts.set_aside:
            note(f"Set aside: {each.describe()}")
        measurement = measuring.measure(
            counts,
            control=control,
            since=since,
            by=by,
            into=into,
            rates=rates,
            with_history=bool(html),
        )
    if html:
        from flows.reports.measure import measurement_page
        from flows.reports.render import write_page

        write_page(measurement_page(measurement), html)
    for text in measurement.notes:
        if json or text != FARES_NOT_COUNTED:  # the verdicts say it
            note(f"Note: {text}")
    if json:
        print_json(measurement)
    else:
        print_measurement(measurement)
    for warning in measurement.warnings:
        note(f"Warning: {warning}")
    if html:
        note(f"Wrote {html}")


def _conversion(into: str | None, words: list[str]) -> tuple[str | None, dict[str, float]]:
    """The currency of --in, and the rates that words such as `GBP=1.17` give."""
    from storage.reading.cells import check_currency_option
    from storage.reading.faults import quoted

    if into is None:
        if words:
            raise InputError("--rate needs a currency to convert into. Add one, as in --in EUR.")
        return None, {}
    check_currency_option(into)
    rates = {into.upper(): 1.0}
    for word in words:
        code, _, text = (part.strip() for part in word.upper().partition("="))
        try:
            rate = float(text)
        except ValueError:
            rate = math.nan
        if not 0 < rate < math.inf:
            raise InputError(
                f"--rate {quoted(word)}: give a currency, then = and what one unit of it is worth "
                f"in {into.upper()}, as in GBP=1.17."
            )
        check_currency_option(code)
        if rates.setdefault(code, rate) != rate:
            raise InputError(f"--rate {quoted(word)}: {code} already has the rate {rates[code]:g}.")
    return into.upper(), rates
