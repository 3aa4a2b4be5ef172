"""A log's rows as the pages that requests were shown, checked once on the way in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats, Integers
from storage.columns import BLANK, UNKNOWN, Coded, numbers
from storage.logs.counting import checks
from storage.logs.counting.files import read_log_files
from storage.logs.counting.offers import Offers, means_no_purchase
from storage.logs.counting.purchases import matching_rows
from storage.logs.counting.stretches import Stretches
from storage.reading import Faults, Rows

_TEXT_COLUMNS = ("request", "context", "segment", "currency", "shopper", "arm", "run_id", "quote")

_ENOUGH_PAGES = 20
"""From this many pages on, a pattern that holds in all of them is no accident."""

_OVERDUE_PURCHASES = 20
"""Purchases have surely stopped being recorded once this many are overdue."""


@dataclass(kw_only=True)
class LoggedPages:
    """A page is what one request was shown by one quote. Pages are numbered in order of time.

    A request has several pages if it was quoted again, or for each leg of a trip.
    """

    # For each row
    rows: Rows
    offers: Offers
    page: Integers
    is_shown: Flags
    is_chosen: Flags

    # For each page
    first_row: Integers
    text: dict[str, Coded]
    arm_share: Floats
    time: NDArray[np.datetime64]
    has_outcome: Flags
    """False for pages shown after the purchases end."""

    notices: list[str]
    unmatched_purchases: str = ""
    """A sentence about the purchases that match no row, if there are any."""

    @property
    def name(self) -> str:
        return self.rows.source

    @cached_property
    def has_purchase(self) -> Flags:
        """Whether anything was bought from each page."""
        return np.bincount(self.page[self.is_chosen], minlength=len(self.first_row)) > 0

    def prices(self, rows: Integers) -> Floats:
        return numbers(self.rows.data["price"].take(rows))


def read_pages(
    path: Path,
    *,
    encoding: str | None = None,
    purchases: Path | None = None,
    columns: Sequence[str] = (),
) -> LoggedPages:
    """Read a file, or a folder of them. `columns` are words such as `request=visit_id`.

    Raises `EmptyLogError` if there is nothing to read yet, or one `InputError` with every fault.
    """
    faults = Faults()
    log, bought = read_log_files(path, purchases, columns, encoding, faults)
    checks.check_flags(log, has_purchases=bought is not None, faults=faults)
    pages = _as_pages(log, faults)
    faults.raise_if_any()
    del log  # most of the memory in use
    pa.default_memory_pool().release_unused()
    if bought is not None:
        _mark_purchases(pages, bought)
        _leave_out_unrecorded(pages)
    return pages


def _as_pages(log: Stretches, faults: Faults) -> LoggedPages:
    time = log.pages.data["time"].cast(pa.timestamp("us")).to_numpy()
    page_of_stretch, first = _number_pages(log.pages, time)
    text = {name: checks.one_per_page(log, name, page_of_stretch, faults) for name in _TEXT_COLUMNS}
    rows, page = log.rows, np.repeat(page_of_stretch, log.sizes)
    offers = Offers.of(rows.coded("offer"))

    is_chosen = _flags(rows, "chosen", blank=False)
    is_available = _flags(rows, "available", blank=True)
    is_none = means_no_purchase(rows.coded("offer"))
    is_none |= _is_outside_option(rows, offers, page, is_chosen, ~is_none, faults)
    checks.check_choices(log, page, is_chosen, is_available, is_none, faults)
    is_shown = is_available & ~is_none
    checks.check_prices(log, is_shown, faults)
    if left_out := np.count_nonzero(~is_available):
        faults.notice(f"Rows that were not available were left out: {left_out:,}.")

    # A quote that is shown again counts once. Without a quote, a repeated offer is a fault.
    is_chosen = is_chosen & is_shown
    repeats, originals = _repeats(offers, page, is_shown)
    reason = "shows {offer} twice. Keep one row for each offer shown."
    log.blame(faults, repeats[text["quote"].codes[page[repeats]] == BLANK], "offer", reason)
    is_chosen[originals[is_chosen[repeats]]] = True
    is_chosen[repeats] = is_shown[repeats] = False

    return LoggedPages(
        rows=rows,
        offers=offers,
        page=page,
        is_shown=is_shown,
        is_chosen=is_chosen,
        first_row=log.starts[first],
        text=text,
        arm_share=checks.share_per_page(log, page_of_stretch, faults),
        time=time[first],
        has_outcome=np.ones(len(first), bool),
        notices=faults.notices,
    )


def _number_pages(stretches: Rows, time: NDArray[np.datetime64]) -> tuple[Integers, Integers]:
    """Each stretch's page, and each page's first stretch."""
    request, quote = stretches.coded("request"), stretches.coded("quote")
    keys = request.codes.astype(np.int64) * (len(quote.names) + 1) + quote.codes + 1
    _, first, page = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort([first, time[first]])
    return np.argsort(order).astype(np.int32)[page], first[order]


def _flags(rows: Rows, column: str, *, blank: bool) -> Flags:
    return numbers(rows.data[column].fill_null(blank))


def _is_outside_option(
    rows: Rows, offers: Offers, page: Integers, is_chosen: Flags, is_named: Flags, faults: Faults
) -> Flags:
    """Rows for buying nothing under a name of the user's own, such as `fare only`.

    Such an offer is on every page, never has a price, and is chosen just when nothing else is.
    """
    pages = int(page.max()) + 1
    is_free = numbers(pc.equal(rows.data["price"], 0).fill_null(True))
    free = np.bincount(offers.codes[is_free & is_named], minlength=len(offers.parts))
    found = np.zeros(len(rows), bool)
    for offer in np.flatnonzero(free == pages) if pages >= _ENOUGH_PAGES else ():
        own = (offers.codes == offer) & is_named
        if own.sum() == pages and (own & is_chosen).any():
            buys_other = np.bincount(page[is_chosen & ~own], minlength=pages) > 0
            if (is_chosen[own] != buys_other[page[own]]).all():
                found |= own
                faults.notice(
                    f"{rows.cell(int(own.argmax()), 'offer')} was read as buying nothing: it is "
                    "always free, and chosen just when nothing else is."
                )
    return found


def _repeats(offers: Offers, page: Integers, is_shown: Flags) -> tuple[Integers, Integers]:
    """The rows that show an offer that their page has shown already, and the rows that did so."""
    # A sum of distinct powers of two has as many bits as terms, which clears most pages quickly.
    bits = np.left_shift(is_shown, offers.codes.astype(np.uint8) & 31, dtype=np.uint32)
    shown = np.zeros(page.max() + 1, np.uint32)
    np.add.at(shown, page, bits)
    is_suspect = np.bitwise_count(shown) < np.bincount(page[is_shown], minlength=len(shown))

    row = np.flatnonzero(is_suspect[page] & is_shown)
    keys = page[row].astype(np.int64) * len(offers.parts) + offers.codes[row]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    original = row[first[group]]
    return row[row != original], original[row != original]


def _mark_purchases(pages: LoggedPages, bought: Rows) -> None:
    row = matching_rows(bought, pages.text, pages.offers, pages.page, pages.is_shown)
    matched = np.sort(row[row != UNKNOWN])
    pages.is_chosen[matched] = True
    if repeats := np.count_nonzero(np.diff(matched) == 0):
        pages.notices.append(
            f"Purchases that repeat another's request and offer count once: {repeats:,}. If they "
            "are for other legs of a trip, give the purchases a context or quote column."
        )
    unmatched = np.flatnonzero((row == UNKNOWN) & ~means_no_purchase(bought.coded("offer")))
    if len(unmatched):
        first = unmatched[0]
        pages.unmatched_purchases = (
            f"Purchases that match no quote were left out: {len(unmatched):,} of {len(bought):,}. "
            f"The first is {bought.place(first)}: request {bought.cell(first, 'request')} was not "
            f"shown {bought.cell(first, 'offer')}. Check that the log is whole, and that both name "
            "requests and offers alike."
        )


def _leave_out_unrecorded(pages: LoggedPages) -> None:
    """Mark the pages that were shown after the purchases end as having no outcome.

    Quotes are logged at once and purchases exported later, so the last pages may lack theirs.
    """
    buyers = np.flatnonzero(pages.has_purchase)
    if not len(buyers) or np.isnat(pages.time).any():
        return
    is_later = pages.time > pages.time[buyers[-1]]
    later = np.count_nonzero(is_later)
    if later * len(buyers) / (len(is_later) - later) > _OVERDUE_PURCHASES:
        pages.has_outcome = ~is_later
        pages.notices.append(
            f"The purchases end at {pages.time[buyers[-1]].item():%Y-%m-%d %H:%M} UTC, so the "
            f"{later:,} pages shown after that were left out."
        )
