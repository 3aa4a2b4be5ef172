"""A log as the estimator takes it: one choice for each request, at prices that can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers, factorise
from mccm.errors import InputError
from mccm.estimation import log as estimation
from mccm.offers import UNSEGMENTED
from storage.columns import BLANK, Coded, find, numbers
from storage.logs.counting import mistyped
from storage.logs.counting.pages import LoggedPages, read_pages
from storage.reading import Faults
from storage.runs.schema import CONTROL_ARM

_MISSING_TAKERS = 7
"""When this many buyers are expected, the chance of seeing none is below 1 in 1,000."""


class Mark(NamedTuple):
    """Where the log first writes a context's prices in some way, such as with a currency's sign."""

    context: str
    text: str
    place: str


@dataclass(frozen=True)
class LogFile:
    """A checked log, what it says of its currencies, and what was assumed or left out."""

    name: str
    log: estimation.ShoppingLog
    codes: list[Mark]
    signs: list[Mark]
    notices: list[str]
    thousands: list[Mark]
    """Prices such as `25.000` that were read as 25. A currency without decimals refuses them."""


def read_log(
    path: Path,
    *,
    encoding: str | None = None,
    purchases: Path | None = None,
    columns: Sequence[str] = (),
) -> LogFile:
    """Read a log and prepare it for a fit. The arguments are those of `read_pages`."""
    file = log_file(read_pages(path, encoding=encoding, purchases=purchases, columns=columns))
    pa.default_memory_pool().release_unused()
    return file


def log_file(pages: LoggedPages) -> LogFile:
    """The pages that tell what shoppers choose, each as a request. `notices` names the rest."""
    faults = Faults()
    faults.notices += filter(None, [*pages.notices, pages.unmatched_purchases])
    is_shown = pages.is_shown & ~_is_placeholder(pages, faults)
    is_used = pages.has_outcome & _is_final(pages) & ~_has_mistyped_price(pages, is_shown, faults)
    row = np.flatnonzero(is_shown & is_used[pages.page]).astype(np.int32)
    if not len(row):
        raise InputError(f"{pages.name} shows no offer that could be bought. Check its rows.")

    columns = _columns(pages, row, is_used)
    contexts = [name or estimation.UNNAMED["context"] for name in columns.context.names]

    def marks(column: str, texts: Coded) -> list[Mark]:
        context = columns.context.codes
        return [
            Mark(contexts[context[first]], text, pages.rows.place(row[first], column))
            for text, first in _first_positions(texts, context)
        ]

    codes = marks("currency", _taken(pages.text["currency"], pages.page[row]))
    signs, thousands = (
        marks("price", _taken(Coded.of(texts["price"]), row)) if "price" in texts else []
        for texts in (pages.rows.signs, pages.rows.thousands)
    )
    pa.default_memory_pool().release_unused()
    try:
        log = estimation.from_columns(columns)
    except estimation.LogError as error:
        for position, column, reason in error.faults:
            faults.add(f"{pages.rows.place(row[position], column)}: {reason}")
        faults.count += error.count - len(error.faults)
    faults.raise_if_any()
    return LogFile(pages.name, log, codes, signs, faults.notices, thousands)


def _columns(pages: LoggedPages, row: Integers, is_used: Flags) -> estimation.Columns:
    page, arm = pages.page[row], pages.text["arm"]
    return estimation.Columns(
        _sorted(_request_names(pages, is_used), page),
        _sorted(pages.text["context"], page),
        _sorted(_segments(pages), page),
        _sorted(pages.rows.coded("offer"), row),
        pages.prices(row),
        pages.is_chosen[row],
        control=arm.spread(numbers(pc.equal(arm.names, CONTROL_ARM)), False)[page],
    )


def _is_final(pages: LoggedPages) -> Flags:
    """Of a request's pages for one context, those bought from, or else the last one."""
    request, context = pages.text["request"], pages.text["context"]
    visit = factorise(
        request.codes.astype(np.int64) * (len(context.names) + 1) + context.codes + 1
    )[1]
    last = np.zeros(visit.max() + 1, np.int64)
    np.maximum.at(last, visit, np.arange(len(visit)))
    has_bought = np.bincount(visit, pages.has_purchase) > 0
    return np.where(has_bought[visit], pages.has_purchase, last[visit] == np.arange(len(visit)))


def _is_placeholder(pages: LoggedPages, faults: Faults) -> Flags:
    """Rows whose price of 0 stands for no price: nobody took them, though others paid for it."""
    is_free = pages.is_shown & numbers(pc.equal(pages.rows.data["price"], 0).fill_null(False))
    if not is_free.any():
        return is_free

    def by_offer(rows: Flags) -> Integers:
        return np.bincount(pages.offers.codes[rows], minlength=len(pages.offers.parts))

    take_rate = by_offer(pages.is_chosen) / np.maximum(by_offer(pages.is_shown & ~is_free), 1)
    is_shunned = (by_offer(is_free & pages.is_chosen) == 0) & (
        by_offer(is_free) * take_rate > _MISSING_TAKERS
    )
    found = is_free & is_shunned[pages.offers.codes]
    if found.any():
        first = int(np.argmax(found))
        faults.notice(
            f"{pages.rows.place(first, 'price')}: nobody took {pages.rows.cell(first, 'offer')} "
            "at 0, though others paid for it. Such rows were taken as not available, and left "
            f"out: {found.sum():,}."
        )
    return found


def _has_mistyped_price(pages: LoggedPages, is_shown: Flags, faults: Faults) -> Flags:
    rows = mistyped.mistyped_rows(pages, is_shown)
    if len(rows):
        left_out = "Its request was" if len(rows) == 1 else "Their requests were"
        faults.notice(f"{mistyped.describe(pages, rows)} {left_out} left out.")
    return np.bincount(pages.page[rows], minlength=len(pages.first_row)) > 0


def _segments(pages: LoggedPages) -> Coded:
    """Each page's segment. Where a quote left it blank, it is unknown, which is written `*`."""
    segment = pages.text["segment"]
    if not len(segment.names):
        return segment
    is_unknown = (segment.codes == BLANK) & (pages.text["quote"].codes != BLANK)
    names = pa.concat_arrays([segment.names, pa.array([UNSEGMENTED])])
    return Coded(np.where(is_unknown, find(names, names)[-1], segment.codes), names)


def _request_names(pages: LoggedPages, is_used: Flags) -> Coded:
    """Each page's request, followed by the page's number if the request has several in use."""
    request = pages.text["request"]
    is_shared = np.bincount(request.codes, is_used)[request.codes] > 1
    if not is_shared.any():
        return request
    names = request.names.take(request.codes)
    numbered = pc.binary_join_element_wise(names, pa.arange(0, len(names)).cast(pa.string()), " #")
    return Coded.of(pc.if_else(is_shared, numbered, names))


def _sorted(text: Coded, wanted: Integers) -> estimation.Coded:
    """The `wanted` cells, with only the names that they use, sorted. A blank is empty text."""
    used, codes = factorise(text.codes[wanted] + 1)
    names = pa.concat_arrays([pa.array([""]), text.names]).take(used)
    order = numbers(pc.sort_indices(names))
    rank: Integers = np.argsort(order).astype(np.int16 if len(order) < 2**15 else np.int32)
    return estimation.Coded(names.take(order).to_pylist(), rank[codes])


def _taken(text: Coded, wanted: Integers) -> Coded:
    return Coded(text.codes[wanted], text.names)


def _first_positions(text: Coded, context: Integers) -> list[tuple[str, int]]:
    """Each text that each context has, with the position where it first has it."""
    changes = (context[1:] != context[:-1]) | (text.codes[1:] != text.codes[:-1])
    starts = np.flatnonzero(np.append(True, changes) & (text.codes != BLANK))
    keys = context[starts].astype(np.int64) * len(text.names) + text.codes[starts]
    firsts = np.sort(starts[np.unique(keys, return_index=True)[1]])
    return list(zip(text.names.take(text.codes[firsts]).to_pylist(), firsts.tolist(), strict=True))
