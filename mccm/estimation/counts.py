"""A log collapsed to each day's distinct pages, with a count of each outcome.

A site shows few distinct pages, so a million of its quotes cost little more to fit than a thousand.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats, Integers, factorise, spans
from mccm.estimation.log import Requests, ShoppingLog

_FEW_SALES = 50
_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_PER_PAGE, _PER_ROW = slice(1, 9), slice(9, None)


class Counts(NamedTuple):
    """Pages by context, segment and day. Page p has rows `starts[p]` to `starts[p + 1]`."""

    starts: Integers
    context: Integers
    segment: Integers
    day: Integers
    control: Flags
    a_la_carte: Flags
    requests: Floats
    nothing: Floats  # the requests that bought nothing
    baskets: Floats  # those that bought several offers
    offer: Integers  # from here on, for each row
    price: Floats
    alone: Floats  # the requests that bought only this offer
    in_basket: Floats

    @property
    def pages(self) -> int:
        return len(self.context)

    @property
    def bought(self) -> Floats:
        return self.alone + self.in_basket

    def per_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each page's value, once for each offer that it shows."""
        return np.repeat(values, np.diff(self.starts))

    def per_page(self, values: NDArray[Any], join: np.ufunc = np.add) -> NDArray[Any]:
        """The sum, or another `join`, of each page's rows."""
        return np.asarray(join.reduceat(values, self.starts[:-1]))

    def where(self, keep: Flags) -> "Counts":
        if keep.all():
            return self
        starts = np.append(0, np.cumsum(np.diff(self.starts)[keep]))
        return self._select(starts, keep, self.per_row(keep))

    def between(self, first: int, stop: int) -> "Counts":
        """A range of pages, which shares this one's memory."""
        starts = self.starts[first : stop + 1]
        return self._select(starts - starts[0], slice(first, stop), slice(starts[0], starts[-1]))

    def _select(self, starts: Integers, pages: Any, rows: Any) -> "Counts":
        by_page: list[Any] = [column[pages] for column in self[_PER_PAGE]]
        by_row: list[Any] = [column[rows] for column in self[_PER_ROW]]
        return Counts(starts, *by_page, *by_row)


def count_log(log: ShoppingLog, a_la_carte: Flags, *parts: Flags) -> list[Counts]:
    """The counts of all the requests, and then those of each of some `parts` of them.

    `a_la_carte` marks the contexts that are known to show such pages.
    """
    requests = log.requests
    first, page = _distinct_pages(requests)
    shown = np.diff(requests.starts)[first]
    starts, rows = np.append(0, np.cumsum(shown)), spans(requests.starts[first], shown)
    sold = np.flatnonzero(requests.chosen)
    buyer = np.searchsorted(requests.starts, sold, side="right") - 1
    sold_row = starts[page[buyer]] + sold - requests.starts[buyer]
    purchases = np.bincount(buyer, minlength=len(page))

    def outcomes(count: Integers) -> dict[str, Any]:
        def per_page(flags: Flags) -> Floats:
            return np.bincount(page, flags * count, len(first)).astype(float)

        def per_row(flags: Flags) -> Floats:
            return np.bincount(sold_row, (flags * count)[buyer], len(rows)).astype(float)

        return {
            "requests": per_page(purchases >= 0),
            "nothing": per_page(purchases == 0),
            "baskets": per_page(purchases > 1),
            "alone": per_row(purchases == 1),
            "in_basket": per_row(purchases > 1),
        }

    every = Counts(
        starts,
        context=requests.context[first].astype(np.int64),
        segment=requests.segment[first].astype(np.int64),
        day=requests.day[first].astype(np.int64),
        control=requests.control[first],
        a_la_carte=requests.control[first],
        offer=requests.offer[rows].astype(np.int32),
        price=requests.price[rows].astype(float),
        **outcomes(requests.count),
    )
    every = every._replace(a_la_carte=_is_a_la_carte(every, a_la_carte))
    own = (every._replace(**outcomes(requests.count * part)) for part in parts)
    return [every, *(each.where(each.requests > 0) for each in own)]


def inner_ranges(counts: Counts, group: Integers, groups: int) -> tuple[Floats, Floats]:
    """The range of each group of rows' prices, less the one lowest and the one highest request.

    The low end is above the high one if nothing is left.
    """
    requests = counts.per_row(counts.requests)

    def second_highest(price: Floats) -> Floats:
        highest, second = np.full((2, groups), -np.inf)
        np.maximum.at(highest, group, price)
        at_top = price == highest[group]
        np.maximum.at(second, group, np.where(at_top, -np.inf, price))
        is_shared = np.bincount(group[at_top], requests[at_top], groups) > 1
        return np.asarray(np.where(is_shared, highest, second))

    return -second_highest(-counts.price), second_highest(counts.price)


def context_offers(counts: Counts) -> tuple[Integers, Integers, Integers]:
    """The context and offer of each pair that was shown, and each row's pair."""
    offers, offer = factorise(counts.offer)
    keys, pair = factorise(counts.per_row(counts.context) * len(offers) + offer)
    context, number = np.divmod(keys, max(len(offers), 1))
    return context, offers[number], pair


def _distinct_pages(requests: Requests) -> tuple[Integers, Integers]:
    """The first request to see each page, and each request's page. Pages compare by 64-bit hash."""
    rows = _mixed(_mixed((requests.price + 0.0).view(np.uint64)) + requests.offer.astype(np.uint64))
    audience = requests.context.astype(np.int64) << 8 | requests.segment
    place = (audience << 20 | requests.day) << 1 | requests.control
    keys = np.add.reduceat(rows, requests.starts[:-1]) + _mixed(place.astype(np.uint64))
    _, first, page = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort((first, place[first]))
    return first[order], np.argsort(order)[page]


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble in place, so that each bit affects all the others."""
    for shift in (30, 27):
        bits ^= bits >> np.uint64(shift)
        bits *= _MIXER
    bits ^= bits >> np.uint64(31)
    return bits


def _is_a_la_carte(counts: Counts, known: Flags) -> Flags:
    """Which pages let a shopper buy several offers. Today's page always does.

    Where a context is not `known` to be à la carte, its baskets decide. One basket may be a
    mistake. A context with few sales may have none by chance, so it follows the rest of the log.
    """
    tested = ~counts.control & ~known[counts.context]
    baskets, sales = (
        np.bincount(counts.context, tested * values, len(known))
        for values in (counts.baskets, counts.requests - counts.nothing)
    )
    shows_baskets = (baskets > 1) | (baskets.sum() > 1) & (sales < _FEW_SALES)
    is_single = np.bitwise_count(counts.offer) == 1
    singles, shown = (
        counts.per_page(offers, np.bitwise_or)
        for offers in (counts.offer * is_single, counts.offer)
    )
    could_be = (singles == shown) | (counts.baskets > 0)
    return counts.control | (known | shows_baskets)[counts.context] & could_be
