"""The two ways to give a valuation: mean, sd and relevance, or today's price and take rate."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mccm import batch
from mccm.arrays import Flags, Integers
from storage.parameters.inputs.names import ABSENT, is_first
from storage.parameters.inputs.network import Network
from storage.reading import Rows

if TYPE_CHECKING:
    from mccm.calibration import Calibration

STATED = ("mean", "sd", "relevance")
OBSERVED = ("take_rate", "elasticity")


def fills_any(rows: Rows, columns: tuple[str, ...]) -> Flags:
    """Which rows fill one or more of these columns."""
    return np.logical_or.reduce([rows.data[name].is_valid().to_numpy() for name in columns])


def is_derived(network: Network) -> Flags:
    """Which valuations are derived from a take rate.

    The uppermost row that takes either way decides, and a row that takes both is stated.
    """
    overlay = network.overlays["valuations"]
    observes = fills_any(overlay.rows, OBSERVED)
    if not observes.any():
        return np.zeros(len(overlay.context), bool)
    states = fills_any(overlay.rows, STATED)
    return np.append(~states, False)[overlay.uppermost(states | observes)]


def catalogue_entries(network: Network) -> Integers:
    """For each valuation, the entry of `network.catalogue` that it values."""
    overlay, catalogue = network.overlays["valuations"], network.catalogue
    ancillary = network.numbers("valuations", "ancillary")[overlay.row]
    return catalogue.starts[overlay.context] + catalogue.position(overlay.context, ancillary)


def price_sources(network: Network) -> Integers:
    """For each entry of the catalogue, the first valuation that has today's price, or ABSENT."""
    sources = np.full(len(network.catalogue.context), ABSENT)
    priced = np.flatnonzero(network.overlays["valuations"].source("current_price") != ABSENT)
    if len(priced):
        entries, first = np.unique(catalogue_entries(network)[priced], return_index=True)
        sources[entries] = priced[first]
    return sources


def current_prices(network: Network) -> Integers:
    """Today's price of each entry of the catalogue, in ticks. One segment may state it for all."""
    sources = price_sources(network)
    if (sources == ABSENT).all():
        return np.full(len(sources), batch.NO_PRICE)
    ticks = np.append(network.ticks("valuations", "current_price"), np.nan)[sources]
    return np.nan_to_num(ticks, nan=batch.NO_PRICE).astype(np.int64)


def calibrate(network: Network) -> "Calibration | None":
    """All the valuations and appeals of a sound network, or None if no take rate bears on them."""
    derived, own = is_derived(network), network.overlays["bundles"]
    if not derived.any() and np.isnan(own.numbers("take_rate")).all():
        return None
    from mccm import calibration  # SciPy would slow a load that needs none

    overlay, ancillaries = network.overlays["valuations"], network.overlays["ancillaries"]
    entry, segment = catalogue_entries(network), network.numbers("valuations", "segment")
    audience = np.cumsum(is_first(overlay.context) | is_first(segment[overlay.row])) - 1
    is_sold = ancillaries.numbers("sold")  # only what is on sale competes within its group
    tier = np.nan_to_num(ancillaries.numbers("tier"), nan=batch.NO_TIER).astype(np.int32)
    cost = ancillaries.numbers("current_cost")
    cost = np.where(np.isnan(cost), ancillaries.numbers("cost"), cost)

    def setting(name: str) -> NDArray[np.float64]:
        return network.overlays["contexts"].numbers(name)[overlay.context]

    def amounts(ticks: Integers, context: Integers) -> NDArray[np.float64]:
        return np.where(ticks == batch.NO_PRICE, np.nan, ticks) / 10.0 ** network.decimals[context]

    singles = calibration.Singles(
        audience=audience,
        group=np.where(is_sold, network.groups, batch.NO_GROUP)[entry],
        tier=np.where(is_sold, tier, batch.NO_TIER)[entry],
        sold=is_sold[entry],
        price=amounts(current_prices(network)[entry], overlay.context),
        cost=cost[entry] * (1 + setting("tax_rate")),
        **{name: np.where(derived, overlay.numbers(name), np.nan) for name in OBSERVED},
        **{name: np.where(derived, np.nan, overlay.numbers(name)) for name in STATED},
        **{name: setting(name) for name in ("likeness", "bundle_attention")},
    )
    bundles = calibration.OwnBundles(
        audience=network.audience.starts[own.context] + network.bundles.segment,
        offer=network.bundles.offer[network.bundles.entry],
        price=amounts(network.bundle_prices[network.bundles.entry], own.context),
        **{name: own.numbers(name) for name in ("take_rate", "appeal", "appeal_sd")},
    )
    return calibration.derive_with_bundles(singles, bundles, _correlations(network))


def _correlations(network: Network) -> tuple[Integers, Integers, NDArray[np.float64]]:
    """The two valuations of each correlation, and its value."""
    overlay, at = network.overlays["correlations"], network.positions["correlations"]
    first = np.searchsorted(network.overlays["valuations"].context, overlay.context)
    first += at["segment"] * np.diff(network.catalogue.starts)[overlay.context]
    return first + at["ancillary_a"], first + at["ancillary_b"], overlay.numbers("correlation")
