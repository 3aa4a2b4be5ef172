"""One segment from today's prices and take rates, for notebooks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mccm.batch import pack
from mccm.calibration.bundles import derive_with_bundles
from mccm.calibration.figures import OwnBundles, Singles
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
    the `Market` that the segment is for.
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

    def column(names: Sequence[str], values: Mapping[str, float]) -> Floats:
        return np.array([values.get(key, np.nan) for key in names], float)

    batch, blank = pack([market]), column(catalogue, {})
    pairs = batch.correlations
    found = derive_with_bundles(
        Singles(
            audience=np.zeros(len(ones), int),
            group=batch.ancillaries["group"],
            tier=batch.ancillaries["tier"],
            sold=batch.ancillaries["sold"],
            price=np.array([own.current_price for own in ancillaries], float),
            cost=batch.ancillaries["cost"] * (1 + tax_rate),
            take_rate=column(catalogue, take_rates),
            elasticity=column(catalogue, elasticities),
            mean=blank,
            sd=blank,
            relevance=blank,
            likeness=np.full(len(ones), likeness, float),
            bundle_attention=np.full(len(ones), bundle_attention, float),
        ),
        OwnBundles(
            audience=np.zeros(len(offers), int),
            offer=batch.bundles["offer"],
            price=np.array([bundle.current_price for bundle in bundles], float),
            take_rate=column(offers, take_rates),
            appeal=column(offers, {}),
            appeal_sd=column(offers, {}),
        ),
        (pairs["ancillary_a"], pairs["ancillary_b"], pairs["correlation"]),
    )
    if found.refusals:
        places = {
            "valuations": [f"ancillary {key!r}" for key in catalogue],
            "bundles": [f"bundle {key!r}" for key in offers],
        }
        lines = [f"{places[r.table][r.rows[0]]}, {r.column}: {r.reason}" for r in found.refusals]
        raise InputError("\n".join(lines))

    def by_bundle(amounts: Floats) -> dict[str, float]:
        return {key: own for key, own in zip(offers, amounts.tolist(), strict=True) if own}

    return replace(
        draft,
        mean=found.mean.tolist(),
        sd=found.sd.tolist(),
        relevance=found.relevance.tolist(),
        appeals=by_bundle(found.appeal),
        appeal_sds=by_bundle(found.appeal_sd),
    )
