"""A few contexts of a run in full: their best pages, and the markets that they were priced from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import MccmError
from mccm.market import Market
from mccm.study.gain import Gain, gain
from mccm.study.shown import ShownPage, lay_out, show_page
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from storage.runs.reuse import fingerprints
from storage.runs.run import Run


@dataclass(frozen=True)
class BestPage:
    """One segment's best set with everything available, in banker's order. It may be empty."""

    share: float
    prices: Mapping[str, float]
    probabilities: Mapping[str, float]
    gain: Gain


@dataclass(frozen=True)
class Context:
    """One context as published. `pages` is by segment, with the largest first."""

    context: str
    currency: str
    decimals: int
    volume: float
    names: Mapping[str, str]
    """What shoppers call each ancillary that is sold."""
    current_prices: Mapping[str, float]
    """Today's prices. They are left out unless every ancillary sold has one."""
    pages: Mapping[str, BestPage]

    @property
    def gain(self) -> Gain:
        """The gain when each shopper sees their own segment's page."""
        pages = list(self.pages.values())
        return gain(
            pages[0].gain.over,
            sum(page.share * page.gain.revenue for page in pages),
            sum(page.share * page.gain.baseline for page in pages),
        )

    def shown(self, segment: str, market: Market | None) -> ShownPage:
        """A segment's page. Without its market, the baseline's take rates are not known."""
        page = self.pages[segment]
        figures = page.prices, page.probabilities, page.gain
        if market is None:
            return lay_out(list(self.names), *figures, self.current_prices, {})
        return show_page(market, segment, *figures)


def names_in(row: Mapping[str, Any]) -> dict[str, str]:
    """Each ancillary's name, or else its key, from a row of a run's `contexts`."""
    keys = row["catalogue"].split("+") if row["catalogue"] else []
    return {key: name or key for key, name in zip(keys, row["names"] or keys, strict=True)}


def markets_priced(run: Run, store: Store) -> pa.Table:
    """The markets that a run priced, read from the store.

    Raises MccmError if they differ from the run's fingerprints, as they do when the store was
    deleted and loaded again, and so has other tables under the same version number.
    """
    markets = store.markets(run.manifest.parameter_version)
    stored = pa.table({"context": markets["context"], "fingerprint": fingerprints(markets)})
    priced = run.read("contexts", stored.column_names)
    if not all(stored[name].equals(priced[name]) for name in stored.column_names):
        raise MccmError("The store no longer holds the parameters that this run priced.")
    return markets


def markets_of(contexts: Iterable[Context], markets: pa.Table) -> dict[str, Market]:
    """These contexts' rows of a markets table, as frozen markets."""
    names = pa.array([context.context for context in contexts], pa.string())
    rows = markets.filter(pc.is_in(markets["context"], names)).to_pylist()
    return {row["context"]: to_market(row) for row in rows}
