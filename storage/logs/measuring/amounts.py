"""Each page's currency, and what it earned net of the costs in the store."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Floats, Integers, factorise
from mccm.errors import InputError
from mccm.estimation.log import UNNAMED
from storage.columns import BLANK, UNKNOWN, Coded, find, numbers, whole
from storage.logs.counting import LoggedPages
from storage.parameters.inputs.tables import DEFAULT_CURRENCY
from storage.parameters.markets import MARKETS
from storage.parameters.store import Store
from storage.reading import Faults
from storage.reading.cells import check_currency_option
from storage.reading.faults import listed
from storage.reading.signs import refuse_thousands, sign_fits


class Amounts(NamedTuple):
    """For each page: its context under the store's name for it, its currency and its revenue."""

    context: Coded
    currency: Coded
    revenue: Floats


def page_amounts(pages: LoggedPages, home: Path, currency: str | None, notes: list[str]) -> Amounts:
    """Find each page's context, currency and revenue.

    `currency` is for pages whose currency is neither in the log nor stored.
    """
    store = Store(home)
    markets = store.markets() if store.versions() else MARKETS.empty_table()
    context = _contexts(pages.text["context"], markets)
    market = find(context.names, markets["context"])[context.codes]
    stored = Coded.of(markets["currency"].take(pa.array(market, mask=market == UNKNOWN)))
    currencies = _currencies(pages, stored, markets, currency, notes)
    _check_signs(pages, currencies)
    _check_thousands(pages, currencies)

    is_same = stored.spread(find(stored.names, currencies.names), BLANK) == currencies.codes
    bought = np.flatnonzero(pages.is_chosen)
    page = pages.page[bought]
    cost = _costs(markets, np.where(is_same, market, UNKNOWN)[page], pages, bought)
    if not len(markets):
        notes.append(f"No costs are stored in {home}, so revenue is before cost.")
    elif (unknown := np.isnan(cost)).any():
        first = bought[np.argmax(unknown)]
        notes.append(
            f"Purchases with no stored cost count in full: {unknown.sum():,} of {len(bought):,}, "
            f"such as {pages.rows.cell(first, 'offer')} on {pages.rows.place(first)}."
        )
    margin = pages.prices(bought) - np.nan_to_num(cost)
    return Amounts(context, currencies, np.bincount(page, margin, len(market)).astype(float))


def _contexts(logged: Coded, markets: pa.Table) -> Coded:
    """A page that names no context is in the only stored one, or else in the default."""
    unnamed = markets["context"][0].as_py() if len(markets) == 1 else UNNAMED["context"]
    names = pa.concat_arrays([logged.names, pa.array([unnamed])])
    return Coded(np.where(logged.codes == BLANK, len(names) - 1, logged.codes), names)


def _currencies(
    pages: LoggedPages, stored: Coded, markets: pa.Table, given: str | None, notes: list[str]
) -> Coded:
    """Each page's currency: the log's, or else the stored one, or else the one `given`."""
    check_currency_option(given)
    currency = pc.coalesce(_text(pages.text["currency"]), _text(stored))
    if currency.null_count and not given:
        usual = sorted(markets["currency"].unique().to_pylist()) or [DEFAULT_CURRENCY]
        if len(usual) > 1:
            first = pages.first_row[np.argmax(numbers(currency.is_null()))]
            raise InputError(
                f"{pages.rows.place(first)}: its context is not stored, so it could be in "
                f"{listed(usual)}. Add a currency column, or give --currency."
            )
        given = usual[0]
        notes.append(f"Prices are taken to be in {given}. If they are not, give --currency.")
    return Coded.of(currency.fill_null(given.upper()) if given else currency)


def _text(coded: Coded) -> pa.Array:
    return coded.names.take(pa.array(coded.codes, mask=coded.codes == BLANK))


def _check_signs(pages: LoggedPages, currency: Coded) -> None:
    if "price" not in pages.rows.signs:
        return
    sign = Coded.of(pages.rows.signs["price"])
    signed = np.flatnonzero(sign.codes != BLANK)
    code = currency.codes[pages.page[signed]]
    for first in np.unique(sign.codes[signed] * len(currency.names) + code, return_index=True)[1]:
        text = sign.names[sign.codes[signed[first]]].as_py()
        expected = currency.names[code[first]].as_py()
        if not sign_fits(text, expected):
            raise InputError(
                f"{pages.rows.place(signed[first], 'price')}: written in {text}, but taken to be "
                f"in {expected}. Correct the price, or state its currency in a currency column."
            )


def _check_thousands(pages: LoggedPages, currency: Coded) -> None:
    if "price" in pages.rows.thousands:
        faults, of_row = Faults(), currency.names.take(currency.codes[pages.page])
        refuse_thousands(pages.rows, "price", np.arange(len(pages.rows)), of_row, faults)
        faults.raise_if_any()


def _costs(markets: pa.Table, market: Integers, pages: LoggedPages, bought: Integers) -> Floats:
    """The cost of each row `bought` in its `market`, or NaN where that of a part is not stored."""
    catalogues = whole(markets["ancillaries"])
    ancillary = Coded.of(catalogues.flatten().field("ancillary"))
    # The last row is for markets that are not stored, and the last column for such ancillaries.
    cost = np.full((len(markets) + 1, len(ancillary.names) + 1), np.nan)
    owner = numbers(pc.list_parent_indices(catalogues))
    cost[owner, ancillary.codes] = numbers(catalogues.flatten().field("cost"))

    column = {name: number for number, name in enumerate(ancillary.names.to_pylist())}
    offers, offer = factorise(pages.offers.codes[bought])
    holds = np.zeros((len(offers), cost.shape[1]), bool)
    for number, code in enumerate(offers):
        holds[number, [column.get(part, -1) for part in pages.offers.parts[code]]] = True
    row = np.where(market == UNKNOWN, len(markets), market).astype(np.int64)
    pairs, pair = factorise(row * len(offers) + offer)
    row, offer = np.divmod(pairs, max(len(offers), 1))
    return np.asarray(cost[row].sum(axis=1, where=holds[offer])[pair])
