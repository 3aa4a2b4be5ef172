"""Match a table of purchases to the rows that showed them."""

from collections.abc import Mapping

import numpy as np

from mccm.arrays import Flags, Integers
from storage.columns import BLANK, UNKNOWN, Coded, find
from storage.logs.counting.offers import Offers
from storage.reading import Rows

_SIEVE = 1 << 25


def matching_rows(
    purchases: Rows, pages: Mapping[str, Coded], offers: Offers, page: Integers, is_shown: Flags
) -> Integers:
    """For each purchase, its offer's row on the request's last page that showed it, or UNKNOWN.

    A purchase that names a quote, or else a context, is looked for only there.
    """
    request, offer = (
        _as_in(pages["request"], purchases.coded("request")),
        offers.find(purchases.coded("offer")),
    )
    wanted = request.astype(np.int64) * len(offers.parts) + offer
    shown = (pages["request"].codes.astype(np.int64) * len(offers.parts))[page]
    shown += offers.codes

    # Most rows were not bought. A sieve sets nearly all of those aside before the exact search.
    sieve = np.zeros(_SIEVE, bool)
    sieve[wanted & (_SIEVE - 1)] = True
    candidates = np.flatnonzero(sieve[shown & (_SIEVE - 1)] & is_shown)
    candidates = candidates[np.argsort(-page[candidates], kind="stable")]
    shown = shown[candidates]

    position = find(wanted, shown)
    for column in ("context", "quote"):
        logged = pages[column]
        if len(logged.names) and column in purchases.given:
            stated, span = _as_in(logged, purchases.coded(column)), len(logged.names) + 2
            within = find(wanted * span + stated, shown * span + logged.codes[page[candidates]])
            position = np.where(stated == BLANK, position, within)
    is_found = (position != UNKNOWN) & (request >= 0) & (offer >= 0)
    rows = np.full(len(purchases), UNKNOWN)
    rows[is_found] = candidates[position[is_found]]
    return rows


def _as_in(logged: Coded, own: Coded) -> Integers:
    """A column of the purchases in the log's codes: UNKNOWN for text that the log lacks."""
    return own.spread(find(own.names, logged.names), BLANK)
