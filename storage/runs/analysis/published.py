"""What a run was priced from, and a few of its contexts in full."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mccm.errors import MccmError
from mccm.market import Market
from mccm.study.gain import Gain, gain
from mccm.study.shown import ShownPage, lay_out, show_page
from storage.parameters.markets import to_market
from storage.parameters.store import Store, StoredVersion
from storage.runs.layer import layer_of, layered
from storage.runs.publishing.origin import loaded_version, origin_of_run
from storage.runs.run import Run


@dataclass(frozen=True)
class RunInputs:
    """A run with its input tables and its learned layer. `unread` says why it has no tables."""

    run: Run
    layer: pa.Table | None
    stored: StoredVersion | None
    unread: str = ""

    @classmethod
    def of(cls, home: Path, run: Run, known: "RunInputs | None" = None) -> "RunInputs":
        """`known` saves reading the store, if it has the same version."""
        store, number, layer = Store(home), run.manifest.parameter_version, None
        try:
            layer, stored = layer_of(run), known.stored if known else None
            if stored is None or stored.version.number != number:
                stored = store.read(number)
            # A store that was deleted and loaded again has other tables under the same number.
            origin = origin_of_run(store, run.manifest)
            if origin and origin.input_digest == loaded_version(store, stored.version).digest:
                return cls(run, layer, stored)
        except MccmError as error:
            return cls(run, layer, None, str(error))
        return cls(run, layer, None, "The store no longer holds the parameters that it priced.")

    def markets(self) -> pa.Table | None:
        """The markets that the run priced, if it has its tables."""
        return None if self.stored is None else layered(self.stored, self.layer)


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
    """What shoppers call each ancillary that is sold, and then each bundle that has a name."""
    current_prices: Mapping[str, float]
    """Today's page. It is left out unless every ancillary sold has a price."""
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
            catalogue = [offer for offer in self.names if "+" not in offer]
            return lay_out(catalogue, *figures, self.current_prices, {})
        return show_page(market, segment, *figures)


def names_in(row: Mapping[str, Any]) -> dict[str, str]:
    """A `Context.names`, from a row of a run's `contexts`. A key stands in for a blank name."""
    keys = row["catalogue"].split("+") if row["catalogue"] else []
    names = {key: name or key for key, name in zip(keys, row["names"] or keys, strict=True)}
    bundles = zip(row["bundles"] or [], row["bundle_names"] or [], strict=True)
    return names | {offer: name for offer, name in bundles if name}


def markets_of(contexts: Iterable[Context], markets: pa.Table) -> dict[str, Market]:
    """These contexts' rows of a markets table, as frozen markets."""
    names = pa.array([context.context for context in contexts], pa.string())
    rows = markets.filter(pc.is_in(markets["context"], names)).to_pylist()
    return {row["context"]: to_market(row) for row in rows}
