"""What a log's rows must agree on. Each fault names its line and its request."""

import numpy as np
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers
from mccm.limits import MAX_AMOUNT
from storage.columns import BLANK, Coded, numbers
from storage.logs.counting.stretches import Stretches
from storage.reading import Faults


def one_per_page(log: Stretches, column: str, page: Integers, faults: Faults) -> Coded:
    """Each page's text in a column, given each stretch's `page`. Blanks apart, they must agree."""
    codes, names = log.pages.coded(column)
    stated = np.flatnonzero(codes != BLANK)
    own = np.full(page.max() + 1, BLANK, np.int32)
    own[page[stated[::-1]]] = codes[stated[::-1]]
    reason = f"is in more than one {column}. Give each request a name of its own."
    log.blame(faults, log.starts[stated[codes[stated] != own[page[stated]]]], column, reason)
    return Coded(own, names)


def share_per_page(log: Stretches, page: Integers, faults: Faults) -> Floats:
    """Each page's arm_share, or NaN. As with text, the rows that state one must agree."""
    stated = log.pages.data["arm_share"].to_numpy()
    own = np.full(page.max() + 1, np.nan)
    np.fmax.at(own, page, stated)
    reason = "has more than one arm_share. Give its rows the same one."
    log.blame(faults, log.starts[stated < own[page]], "arm_share", reason)
    return own


def check_flags(log: Stretches, *, has_purchases: bool, faults: Faults) -> None:
    """Refuse blanks in `chosen` and `available` whose meaning is unclear.

    Blanks are clear in a log that marks only its sales, or only what was not available.
    """
    if log.rows.is_faulty:  # a cell at fault is null too
        return
    chosen, available, price = (log.rows.data[name] for name in ("chosen", "available", "price"))
    if not has_purchases and chosen.null_count and pc.all(chosen).as_py() is False:
        is_lost = pc.and_(chosen.is_null(), available.fill_null(True))
        log.blame(faults, numbers(is_lost), "chosen", "has a blank. Write 1 or 0.")
    if 0 < available.null_count < len(available) and pc.all(available).as_py():
        # Beside nothing but yeses, a blank without a price is more likely a no.
        is_unclear = pc.and_(available.is_null(), pc.equal(price.fill_null(0), 0))
        log.blame(faults, numbers(is_unclear), "available", "has a blank. Write 1 or 0.")


def check_choices(
    log: Stretches,
    page: Integers,
    is_chosen: Flags,
    is_available: Flags,
    is_none: Flags,
    faults: Faults,
) -> None:
    """Nobody buys what is not available, or both something and nothing."""
    reason = "bought {offer}, which was not available. Correct chosen or available."
    log.blame(faults, is_chosen & ~is_available & ~is_none, "chosen", reason)
    if is_none.any():
        has_bought = np.bincount(page[is_chosen & ~is_none], minlength=page.max() + 1) > 0
        reason = "chose {offer}, which means no purchase, and also an offer. Mark one or the other."
        log.blame(faults, is_chosen & is_none & has_bought[page], "chosen", reason)
        reason = "shows {offer}, which means no purchase, at {price:g}. Rename it, or write 0."
        log.blame(faults, is_none & (log.rows.data["price"].to_numpy() > 0), "price", reason)


def check_prices(log: Stretches, is_shown: Flags, faults: Faults) -> None:
    price = log.rows.data["price"]
    is_blank = numbers(price.is_null())
    log.blame(faults, is_shown & is_blank, "price", "has no price for {offer}. Fill it in.")
    is_outside = pc.or_(pc.less(price, 0), pc.greater(price, MAX_AMOUNT)).fill_null(False)
    reason = f"shows {{offer}} at {{price:g}}. Give a price from 0 to {MAX_AMOUNT:,.0f}."
    log.blame(faults, is_shown & numbers(is_outside), "price", reason)
