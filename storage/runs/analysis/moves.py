"""Match the offers on two runs' pages, and find those that moved, came or went."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mccm.arrays import Flags, Floats, Integers, spans
from storage.columns import UNKNOWN, Coded, find, numbers, thousandths, whole
from storage.runs.manifest import Part
from storage.runs.run import Run
from storage.runs.schema import CONTROL_ARM, OFFERS, PRICE_LIST_KEY, encoded_type

_LIST_COLUMNS = [*PRICE_LIST_KEY, "currency"]
_PAGE_COLUMNS = [*_LIST_COLUMNS, "set_size", "is_best"]
_OFFER_COLUMNS = ["offer", "price"]
_MOVE_COLUMNS = [*PRICE_LIST_KEY, "set_size", "offer", "currency"]


class Pages(NamedTuple):
    """Pages and their offers, of which each page owns the next `set_size`.

    No price list has two pages of one size.
    """

    pages: pa.Table
    offers: pa.Table


class Changes(NamedTuple):
    compared: int
    moved: int
    moves: pa.Table
    offers_in: pa.Table
    offers_out: pa.Table
    emptied: list[str]
    """The contexts that had pages, and have none now."""


def best_sets(run: Run, part: Part, contexts: pa.Array) -> Pages:
    """The sets that a lookup of these contexts can return: the best of each size."""
    sets = run.read_part(part, "offer_sets", [*_PAGE_COLUMNS, "set_rank"])
    offers = run.read_part(part, "offers", _OFFER_COLUMNS)
    wanted = (find(sets["context"], contexts) != UNKNOWN) & (numbers(sets["set_rank"]) == 1)
    if not wanted.all():
        sizes = numbers(sets["set_size"])
        rows = spans((np.cumsum(sizes) - sizes)[wanted], sizes[wanted])
        sets, offers = sets.filter(wanted), offers.take(rows)
    return Pages(sets.select(_PAGE_COLUMNS), offers)


def controls(run: Run, part: Part, contexts: pa.Array) -> Pages:
    """The control arms of these contexts. Each is marked as its list's best, to match any size."""
    rows = run.read_part(part, "arms", [*_LIST_COLUMNS, "arm", *_OFFER_COLUMNS])
    is_control = find(rows["arm"], pa.array([CONTROL_ARM])) != UNKNOWN
    rows = rows.filter(is_control & (find(rows["context"], contexts) != UNKNOWN))
    first = np.flatnonzero(np.diff(_list_numbers(rows), prepend=-1))
    pages = rows.select(_LIST_COLUMNS).take(first)
    pages = pages.append_column("set_size", pa.array(np.diff(first, append=len(rows)), pa.int32()))
    pages = pages.append_column("is_best", pa.repeat(True, len(first)))
    return Pages(pages, rows.select(_OFFER_COLUMNS))


def page_changes(old: Sequence[Pages], new: Sequence[Pages], every_move: bool) -> Changes:
    """Compare pages of the same size, and best pages. Keep each context's largest move, or all."""
    pages = _joined([own.pages for own in (*old, *new)], _PAGE_COLUMNS)
    offers = _joined([own.offers for own in (*old, *new)], _OFFER_COLUMNS)
    is_new = np.arange(len(pages)) >= sum(len(own.pages) for own in old)
    lists, size = _list_numbers(pages), numbers(pages["set_size"])
    is_best, first = numbers(pages["is_best"]), np.cumsum(size) - size
    page_of, offer = np.repeat(np.arange(len(pages)), size), Coded.of(offers["offer"])

    def same_offers(page_pairs: Integers) -> Integers:
        """The rows that show one offer on both pages of a pair, as [earlier, later]."""
        counts, pair = size[page_pairs].ravel(), np.tile(np.arange(page_pairs.shape[1]), 2)
        rows = spans(first[page_pairs].ravel(), counts)
        return rows[_pairs(np.repeat(pair * len(offer.names), counts) + offer.codes[rows])]

    def described(rows: Integers, columns: list[str]) -> pa.Table:
        table = pages.take(page_of[rows]).append_column("offer", offers["offer"].take(rows))
        return table.select(columns).cast(pa.schema(map(OFFERS.field, columns)))

    best = np.flatnonzero(is_best)
    in_best = same_offers(best[_pairs(lists[best])])
    resized = in_best[:, size[page_of[in_best[0]]] != size[page_of[in_best[1]]]]
    pairs = np.hstack([same_offers(_pairs(lists * (size.max(initial=0) + 1) + size)), resized])
    price, context = thousandths(offers["price"]), Coded.of(pages["context"])
    was, now = pairs[:, price[pairs[0]] != price[pairs[1]]]
    with np.errstate(divide="ignore"):
        change = (price[now] - price[was]) / price[was]
    kept = slice(None) if every_move else _largest(np.abs(change), context.codes[page_of[now]])

    unmatched = np.repeat(is_best & (find(pages["unavailable"], pa.array([""])) != UNKNOWN), size)
    unmatched[in_best] = False
    lone = np.flatnonzero(unmatched)
    return Changes(
        pairs.shape[1],
        len(now),
        described(now[kept], _MOVE_COLUMNS)
        .append_column("price_before", offers["price"].take(was[kept]))
        .append_column("price_after", offers["price"].take(now[kept]))
        .append_column("change", pa.array(change[kept])),
        described(lone[is_new[page_of[lone]]], ["context", "segment", "offer"]),
        described(lone[~is_new[page_of[lone]]], ["context", "segment", "offer"]),
        _emptied(context, is_new),
    )


def _joined(tables: list[pa.Table], columns: list[str]) -> pa.Table:
    """The tables end to end, with one dictionary for each text column so that codes compare."""
    kinds = {name: encoded_type(OFFERS.field(name).type) for name in columns}
    return pa.table(
        {n: whole(pa.chunked_array([whole(t[n]) for t in tables], kinds[n])) for n in columns}
    )


def _list_numbers(rows: pa.Table) -> Integers:
    """A number for each row's price list."""
    number = np.zeros(len(rows), np.int64)
    for name in PRICE_LIST_KEY:
        codes, names = Coded.of(rows[name])
        number = number * len(names) + codes
    return number


def _pairs(keys: Integers) -> Integers:
    """The positions that share a key, as [earlier, later]. No key occurs more than twice."""
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.stack([order[repeats], order[repeats + 1]])


def _largest(values: Floats, group: Integers) -> Integers:
    """The first position of each group's largest value."""
    top = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(top, group, values)
    candidates = np.flatnonzero(values == top[group])
    return candidates[np.unique(group[candidates], return_index=True)[1]]


def _emptied(context: Coded, is_new: Flags) -> list[str]:
    emptied = np.zeros(len(context.names), bool)
    emptied[context.codes[~is_new]] = True
    emptied[context.codes[is_new]] = False
    names: list[str] = context.names.filter(emptied).to_pylist()
    return names
