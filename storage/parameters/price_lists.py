"""An analyst's own price lists for one context, read from a file as people save it."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from mccm.errors import InputError
from mccm.limits import MAX_AMOUNT
from mccm.market import Market
from mccm.offers import UNSEGMENTED
from storage.reading import Column, Faults, Kind, Rows, Table, read_table
from storage.reading.signs import refuse_thousands, sign_fits

PRICES = Table(
    "prices",
    "The offers shown, and their prices.",
    (
        Column("context", Kind.KEY, blank="every context"),
        Column("segment", Kind.KEY, blank="every segment without a list of its own"),
        Column("offer", Kind.KEY, required=True),
        Column("price", Kind.AMOUNT, required=True, low=0, high=MAX_AMOUNT),
    ),
)

Lists = dict[str, dict[str, float]]


def read_price_lists(
    path: Path, market: Market, context: str, currency: str
) -> tuple[Lists, list[str]]:
    """The context's prices by segment and offer, and notices of what was assumed or ignored.

    As in the input tables, a row that names the context overrides one that names none.
    """
    faults, lists = Faults(), Lists()
    if (rows := read_table(path, PRICES, faults)) is not None:
        for named in (None, context):
            keyed = _keyed(rows, named, market, faults)
            used = np.array(list(keyed.values()), int)
            refuse_thousands(rows, "price", used, pa.repeat(currency, len(used)), faults)
            for (segment, offer), row in keyed.items():
                _check_sign(rows, row, currency, faults)
                lists.setdefault(segment, {})[offer] = rows.cell(row, "price")
    faults.raise_if_any()
    if not lists:
        raise InputError(
            f"{path.name} has no prices for context {context!r}. Add a row for each offer shown, "
            "with its offer and price."
        )
    return lists, faults.notices


def _keyed(
    rows: Rows, context: str | None, market: Market, faults: Faults
) -> dict[tuple[str, str], int]:
    """The row of each segment and offer, among those that name this context."""
    found: dict[tuple[str, str], int] = {}
    for row, named in enumerate(rows.data["context"].to_pylist()):
        if named != context:
            continue
        segment = rows.cell(row, "segment") or UNSEGMENTED
        try:
            if segment != UNSEGMENTED:
                market.segment(segment)
            offer = market.offer(rows.cell(row, "offer"))
        except InputError as error:
            faults.add(f"{rows.place(row)}: {error}")
            continue
        if (first := found.setdefault((segment, offer), row)) != row:
            faults.add(f"{rows.place(row)}: {offer} has a price on {rows.line(first)}. Keep one.")
    return found


def _check_sign(rows: Rows, row: int, currency: str, faults: Faults) -> None:
    sign = rows.signs["price"][row].as_py() if "price" in rows.signs else None
    if sign and not sign_fits(sign, currency):
        faults.add(
            f"{rows.place(row, 'price')}: written in {sign}, but the context's currency is "
            f"{currency}. Give the price in {currency}."
        )
