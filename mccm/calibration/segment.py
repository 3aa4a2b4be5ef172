"""One segment from today's prices and take rates, for notebooks and for a study."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mccm.batch import pack
from mccm.calibration.bundles import derive_with_bundles
from mccm.calibration.tables import Calibration, OwnBundles, Singles
from mccm.demand import Floats
from mccm.errors import InputError
from mccm.market import Ancillary, Bundle, Market, Segment


def calibrate(
    ancillaries: Sequence[Ancillary],
    take_rates: Mapping[str, float],
    *,
    elasticities: Mapping[str, float] | None = None,
    name: str = "all",
    weight: float = 1.0,
    correlations: Mapping[tuple[str, str], float] | None = None,
    bundles: Sequence[Bundle] = (),
    bundle_attention: float = 1.0,
    likeness: float = 0.0,
    tax_rate: float = 0.0,
) -> Segment:
    """A segment of comparers who buy each offer at its take rate, at its `current_price`.

    An ancillary without an elasticity is taken to have the best à la carte price today. One of the
    `bundles` that has a take rate gets the appeal that gives it. The last four arguments are as in
    the `Market` that the segment is for. A take rate that is only nearly met gives a warning.
    """
    ones, elasticities = [1.0] * len(ancillaries), elasticities or {}
    draft = Segment(
        name, mean=ones, sd=ones, relevance=ones, weight=weight, correlations=correlations or {}
    )
    market = Market(  # checks the names, tiers, correlations and shares
        ancillaries,
        [draft],
        bundles=bundles,
        bundle_attention=bundle_attention,
        likeness=likeness,
        tax_rate=tax_rate,
    )
    catalogue, offers = market.catalogue, [market.offer(bundle.offer) for bundle in bundles]
    take_rates = {market.offer(key) if "+" in key else key: r for key, r in take_rates.items()}
    for unknown in (key for key in [*take_rates, *elasticities] if key not in catalogue):
        if "+" not in unknown or unknown in elasticities:
            raise InputError(f"{unknown!r} is not an ancillary. Use {', '.join(catalogue)}.")
        if unknown not in offers or bundles[offers.index(unknown)].current_price is None:
            raise InputError(f"{unknown!r} has a take rate. Give it a current_price in `bundles`.")
    for own in ancillaries:
        if own.current_price is None or own.name not in take_rates:
            raise InputError(f"ancillary {own.name!r}: give it a current_price and a take rate.")

    found = _derive(market, draft, take_rates, elasticities)
    places = {
        "valuations": [f"ancillary {key!r}" for key in catalogue],
        "bundles": [f"bundle {key!r}" for key in offers],
    }
    unmet = found.refusals or found.near_misses
    lines = "\n".join(f"{places[r.table][r.rows[0]]}, {r.column}: {r.reason}" for r in unmet)
    if found.refusals:
        raise InputError(lines)
    if unmet:
        warnings.warn(lines, stacklevel=2)
    return _as_derived(market, draft, found)


def with_take_rates(market: Market, segment: Segment, take_rates: Mapping[str, float]) -> Segment:
    """The segment with the appeals that give today's bundles these take rates, if any do."""
    found = _derive(market, segment, {o: rate for o, rate in take_rates.items() if "+" in o}, {})
    return segment if found.refusals else _as_derived(market, segment, found)


def _derive(
    market: Market,
    segment: Segment,
    take_rates: Mapping[str, float],
    elasticities: Mapping[str, float],
) -> Calibration:
    """Derive the valuation or appeal of each offer that has a take rate, and keep the others."""
    catalogue, offers = market.catalogue, [market.offer(b.offer) for b in market.bundles]
    batch, size = pack([replace(market, segments=[replace(segment, weight=1)])]), len(catalogue)
    appeals, appeal_sds = _appeals(market, segment)

    def column(names: Sequence[str], values: Mapping[str, float]) -> Floats:
        return np.array([values.get(key, np.nan) for key in names], float)

    bundle_rates = column(offers, take_rates)
    singles = Singles(
        audience=np.zeros(size, int),
        **{name: batch.ancillaries[name] for name in ("group", "tier", "sold")},
        price=np.array([own.current_price for own in market.ancillaries], float),
        cost=batch.ancillaries["cost"] * (1 + market.tax_rate),
        take_rate=column(catalogue, take_rates),
        elasticity=column(catalogue, elasticities),
        mean=np.where([key in take_rates for key in catalogue], np.nan, segment.mean),
        sd=batch.valuations["sd"],
        relevance=batch.valuations["relevance"],
        **{name: batch.settings[name].repeat(size) for name in ("likeness", "bundle_attention")},
    )
    bundles = OwnBundles(
        audience=np.zeros(len(offers), int),
        offer=batch.bundles["offer"],
        price=np.array([bundle.current_price for bundle in market.bundles], float),
        take_rate=bundle_rates,
        appeal=np.where(np.isnan(bundle_rates), column(offers, appeals), np.nan),
        appeal_sd=column(offers, appeal_sds),
    )
    a, b, correlation = (
        batch.correlations[n] for n in ("ancillary_a", "ancillary_b", "correlation")
    )
    return derive_with_bundles(singles, bundles, (a, b, correlation))


def _appeals(market: Market, segment: Segment) -> list[dict[str, float]]:
    """The appeals and their sds, by offers as the catalogue writes them."""
    given = segment.appeals, segment.appeal_sds
    return [{market.offer(offer): amount for offer, amount in own.items()} for own in given]


def _as_derived(market: Market, segment: Segment, found: Calibration) -> Segment:
    offers = [market.offer(bundle.offer) for bundle in market.bundles]
    appeals, appeal_sds = _appeals(market, segment)
    appeals |= zip(offers, found.appeal.tolist(), strict=True)
    appeal_sds |= zip(offers, found.appeal_sd.tolist(), strict=True)
    return replace(
        segment,
        mean=found.mean.tolist(),
        sd=found.sd.tolist(),
        relevance=found.relevance.tolist(),
        appeals={offer: amount for offer, amount in appeals.items() if amount},
        appeal_sds={offer: amount for offer, amount in appeal_sds.items() if amount},
    )
