"""Today's page of each audience with a bundle's take rate, and what its comparers buy there."""

from functools import cached_property

import numpy as np

from mccm.arrays import Integers
from mccm.batch import (
    NO_GROUP,
    PARTS,
    PRICED_OFFER,
    PRICED_SET,
    SETTINGS,
    MarketBatch,
    PricedBatch,
    assemble,
)
from mccm.calibration.tables import Calibration, OwnBundles, Pairs, Singles
from mccm.demand import Floats, holdings
from mccm.limits import MAX_ANCILLARIES
from mccm.offers import bankers_rank


class TodaysPages:
    """A page has the singles that are sold, and the bundles of those that have a price."""

    def __init__(self, singles: Singles, bundles: OwnBundles, correlations: Pairs | None) -> None:
        self._singles, self._bundles, self._correlations = singles, bundles, correlations
        rows = np.arange(len(singles.audience))
        self.first = np.flatnonzero(np.diff(singles.audience, prepend=-1))
        """Each audience's first single."""
        self._position = rows - self.first[singles.audience]
        self.group = np.where(
            singles.group == NO_GROUP, rows, rows - self._position + singles.group
        )
        """For each single, the first one of its group."""
        sold = np.add.reduceat(singles.sold << self._position, self.first)
        self.is_shown = ~np.isnan(bundles.price) & (bundles.offer & ~sold[bundles.audience] == 0)
        self.audiences = np.unique(bundles.audience[self.is_shown & ~np.isnan(bundles.take_rate)])
        self.is_shown &= np.isin(bundles.audience, self.audiences)
        """Whether each bundle is on the page of one of the `audiences`."""
        bundle, part = np.nonzero(holdings(bundles.offer * self.is_shown, MAX_ANCILLARIES))
        self.parts = bundle, self.first[bundles.audience[bundle]] + part
        """Each bundle, beside each single that it holds."""
        self.is_replaced = singles.sold & np.isin(self.group, self.group[self.parts[1]])
        """Whether each single loses buyers to a bundle."""

    def sales(
        self,
        found: Calibration,
        shoppers: int,
        among: Integers | None = None,
        with_bundles: bool = True,
    ) -> Floats:
        """The take rate of each single and then of each bundle, or NaN if it is on no page."""
        from mccm.comparers.kernels.entry import comparer_purchases  # it loads the compiler

        batch, (audience, offer, price, order) = self._batch, self._lines
        for name in ("mean", "sd", "relevance"):
            batch.valuations[name] = getattr(found, name)
        batch.appeals["appeal"], batch.appeals["appeal_sd"] = found.appeal, found.appeal_sd
        rows = order[np.isin(audience[order], self.audiences if among is None else among)]
        rows = rows if with_bundles else rows[rows < len(self.group)]
        markets, sizes = np.unique(audience[rows], return_counts=True)
        pages = PricedBatch(np.zeros(len(markets), PRICED_SET), np.zeros(len(rows), PRICED_OFFER))
        pages.sets["market"], pages.sets["set_size"] = markets, sizes
        pages.offers["offer"] = offer[rows]
        sales = np.full(len(offer), np.nan)
        sales[rows] = comparer_purchases(batch, pages, True, price[rows], shoppers=shoppers)[0]
        return sales

    @cached_property
    def _lines(self) -> tuple[Integers, Integers, Floats, Integers]:
        """The audience, mask and price of each single and bundle, and the pages' order of them."""
        singles, bundles = self._singles, self._bundles
        audience = np.append(singles.audience, bundles.audience)
        offer = np.append(1 << self._position, bundles.offer)
        order = np.lexsort((bankers_rank(offer), audience))
        order = order[np.append(singles.sold, self.is_shown)[order]]
        return audience, offer, np.append(singles.price, bundles.price), order

    @cached_property
    def _batch(self) -> MarketBatch:
        """A market for each audience, whose ticks are major units."""
        singles, audiences = self._singles, np.arange(len(self.first))
        a, b, correlation = self._correlations or np.zeros((3, 0), int)
        owners = dict.fromkeys(PARTS, audiences[:0]) | {
            "ancillaries": singles.audience,
            "segments": audiences,
            "valuations": singles.audience,
            "correlations": singles.audience[a],
            "appeals": self._bundles.audience,
        }
        batch = assemble(
            np.zeros(len(audiences), SETTINGS),
            {part: np.zeros(len(owners[part]), PARTS[part]) for part in PARTS},
            {part: np.bincount(owners[part], minlength=len(audiences)) for part in PARTS},
        )
        for name in ("likeness", "bundle_attention"):
            batch.settings[name] = getattr(singles, name)[self.first]
        batch.ancillaries["group"], batch.ancillaries["tier"] = singles.group, singles.tier
        batch.appeals["offer"], order = self._bundles.offer, np.argsort(a, kind="stable")
        batch.correlations["ancillary_a"] = self._position[a][order]
        batch.correlations["ancillary_b"] = self._position[b][order]
        batch.correlations["correlation"] = correlation[order]
        return batch
