"""The published pages of one part of a run, held in memory as a few flat columns.

Contexts own price lists, price lists own pages, and pages own offers. Each is known by its
position, and a context's is called its `row`. The columns are memoryviews, whose items come out as
Python numbers several times faster than numpy's.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mccm.arrays import Floats, Integers
from storage.columns import PRICE, codes, numbers, thousandths
from storage.lookup.arms import ARMS
from storage.lookup.catalogue import Names, split_offer
from storage.runs.schema import PRICE_LIST_KEY

OFFER_COLUMNS = ["offer", "price", "cost", "probability"]
SET_COLUMNS = [*PRICE_LIST_KEY, "set_size", "is_best", "expected_revenue"]
ARM_COLUMNS = [*PRICE_LIST_KEY, "arm", *OFFER_COLUMNS]


class Owners(NamedTuple):
    """The contexts of a part: the row of each name, and what each row's prices mean."""

    rows: Mapping[str, int]
    decimals: Integers
    tax_rates: Floats


class PageIndex:
    """What sets and arms have in common: pages that are found by their price list."""

    def __init__(
        self,
        keys: pa.Table,
        page_keys: Integers | slice,
        size: Integers,
        offers: pa.Table,
        owners: Owners,
    ) -> None:
        """The rows of `keys` that `page_keys` picks give each page's price list."""
        rows, decimals, tax_rates = owners
        context_of, contexts = codes(keys["context"])
        # A dictionary may hold names that no row uses.
        row_of = np.array([rows.get(name, -1) for name in contexts], np.intp)[context_of[page_keys]]
        self._index_price_lists(keys, page_keys, row_of, len(rows))
        self.size = compact(size)
        self.first_offer = compact(np.append(0, np.cumsum(size)))

        offer_of, self.offer_names = codes(offers["offer"])
        self.offer_parts = [split_offer(name) for name in self.offer_names]
        self.offer_of = compact(offer_of)
        price, probability = thousandths(offers["price"]), numbers(offers["probability"])
        self.ticks = compact(price // np.repeat(10 ** (PRICE.scale - decimals)[row_of], size))
        self.probability: Any = probability.copy().data  # the copy lets go of the file's buffers
        # What each offer earns from a shopper only ranks choices, so single precision will do.
        per_unit = np.repeat((10**PRICE.scale * (1 + tax_rates))[row_of], size)
        margin = price / per_unit - numbers(offers["cost"])
        self.earnings = (probability * margin).astype(np.float32)

    def price_list(self, row: int, segment: str, unavailable: str) -> int | None:
        key = self._keys.get((segment, unavailable))
        if key is None:
            return None
        end = self._first_list[row + 1]
        at = bisect_left(self._list_key, key, self._first_list[row], end)
        return at if at < end and self._list_key[at] == key else None

    def offers_of(self, page: int) -> range:
        return range(self.first_offer[page], self.first_offer[page + 1])

    def without(self, page: int, ancillaries: Names) -> list[int]:
        """The page's offers that hold none of these ancillaries."""
        parts, offer_of, is_free = self.offer_parts, self.offer_of, set(ancillaries).isdisjoint
        return [offer for offer in self.offers_of(page) if is_free(parts[offer_of[offer]])]

    def name(self, offer: int) -> str:
        return self.offer_names[self.offer_of[offer]]

    def is_bundle(self, offer: int) -> bool:
        return len(self.offer_parts[self.offer_of[offer]]) > 1

    def _index_price_lists(
        self, keys: pa.Table, page_keys: Integers | slice, row_of: Integers, contexts: int
    ) -> None:
        segment_of, segments = codes(keys["segment"])
        availability_of, availabilities = codes(keys["unavailable"])
        key = availability_of[page_keys].astype(np.int64) * len(segments) + segment_of[page_keys]

        starts = _changes(row_of, key)
        self._keys = {
            (segments[own % len(segments)], availabilities[own // len(segments)]): own
            for own in np.unique(key[starts]).tolist()
        }
        order = np.lexsort((key[starts], row_of[starts]))
        self._list_key = compact(key[starts][order])
        self._first_page = compact(starts[order])
        self._end_page = compact(np.append(starts, len(key))[1:][order])
        self._first_list = compact(np.searchsorted(row_of[starts][order], range(contexts + 1)))


class SetPages(PageIndex):
    """The sets. Those of a price list come by size, and then by rank."""

    def __init__(self, sets: pa.Table, offers: pa.Table, owners: Owners) -> None:
        super().__init__(sets, slice(None), numbers(sets["set_size"]), offers, owners)
        self.revenue: Any = numbers(sets["expected_revenue"]).copy().data
        best = np.flatnonzero(numbers(sets["is_best"]))
        self.best_page = compact(best[np.searchsorted(best, np.asarray(self._first_page))])
        self._is_bundle = np.array([len(parts) > 1 for parts in self.offer_parts])
        self._lacking: dict[str, NDArray[np.bool_]] = {}

    def best_up_to(self, price_list: int, size: int) -> int:
        """The best page if it fits. Or the one that earns most of those that do, or the smallest.

        Another may earn more than the best, which a ladder, a retreat or `min_gain` can decide.
        """
        best, sizes = self.best_page[price_list], self.size
        if sizes[best] <= size:
            return best
        page = chosen = self._first_page[price_list]
        while sizes[page] <= size:
            if self.revenue[page] > self.revenue[chosen]:
                chosen = page
            page = bisect_right(sizes, sizes[page], page, best)
        return chosen

    def best_remainder(
        self, price_list: int, absent: Names, max_offers: int | None, max_bundles: int | None
    ) -> int | None:
        """The page whose offers without `absent` earn most, if any has some within the limits."""
        first, end = self._first_page[price_list], self._end_page[price_list]
        start, stop = self.first_offer[first], self.first_offer[end]
        starts = np.subtract(self.first_offer[first:end], start, dtype=np.intp)
        offer_of = np.asarray(self.offer_of[start:stop])
        left = self._free_of(absent).take(offer_of)
        count = np.add.reduceat(left, starts)
        fits = count > 0
        if max_offers is not None:
            fits &= count <= max_offers
        if max_bundles is not None:
            fits &= np.add.reduceat(left & self._is_bundle.take(offer_of), starts) <= max_bundles
        earned = np.add.reduceat(self.earnings[start:stop] * left, starts)
        best = int(np.where(fits, earned, -np.inf).argmax())
        return first + best if fits[best] else None

    def _free_of(self, ancillaries: Names) -> NDArray[np.bool_]:
        """Whether each distinct offer holds none of these ancillaries."""
        for key in ancillaries:
            if key not in self._lacking:
                self._lacking[key] = np.array([key not in parts for parts in self.offer_parts])
        masks = [self._lacking[key] for key in ancillaries]
        return reduce(np.logical_and, masks or [np.ones(len(self.offer_parts), bool)])


class ArmPages(PageIndex):
    """The pages of a price test, but for the best one, which is a set."""

    def __init__(self, arms: pa.Table, owners: Owners) -> None:
        arm_of, names = codes(arms["arm"])
        starts = _changes(arm_of, *(codes(arms[name])[0] for name in PRICE_LIST_KEY))
        super().__init__(arms, starts, np.diff(starts, append=len(arms)), arms, owners)
        self._arm_of = np.array([ARMS.index(n) for n in names], np.uint8)[arm_of[starts]].tobytes()

    def page_of(self, price_list: int, arm: int) -> int | None:
        page = self._arm_of.find(arm, self._first_page[price_list], self._end_page[price_list])
        return None if page < 0 else page


def compact(values: NDArray[Any]) -> memoryview:
    """Whole numbers from zero up, in the narrowest type that holds them."""
    return values.astype(np.min_scalar_type(values.max(initial=0))).data


def _changes(*columns: Integers) -> Integers:
    """The rows that differ from the row before in any column, starting with the first."""
    return np.flatnonzero(np.any([np.diff(column, prepend=-1) for column in columns], axis=0))
