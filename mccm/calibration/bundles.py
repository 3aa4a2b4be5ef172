"""Valuations and appeals that give the take rates of singles and of today's bundles together.

A bundle takes buyers from the singles that it replaces, so more shoppers want an ancillary than buy
it alone. There is no formula for how many. Today's page is shown to the comparers on whom pages are
priced, and round by round we raise or lower how many want each ancillary, and each bundle's appeal.
Each sd stays the one that `derive_singles` gives for the same shoppers on a page without bundles.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mccm.arrays import Flags
from mccm.calibration.alone import TOKEN_VALUE, valuation_alone
from mccm.calibration.figures import (
    LEAST_TAKE_RATE,
    ROUNDING,
    Calibration,
    OwnBundles,
    Pairs,
    Refusal,
    Singles,
)
from mccm.calibration.groups import intensity_of
from mccm.calibration.singles import derive_singles
from mccm.calibration.todays_pages import TodaysPages
from mccm.demand import Demand, Floats

APPEAL_SD_SHARE = 0.08
"""The sd of a derived appeal, as a share of the bundle's price. With none, all who want just the
same parts would take to a bundle at the same appeal, and its take rate would move in jumps."""

MISSED_TAKE_RATE = 0.005
"""A take rate that is further than this from the stated one has not been reproduced."""

_FEW, _MANY = 1 << 11, 1 << 14
"""How many shoppers bring the figures near, and how many then settle them."""

_ROUNDS = 40
_APPEAL_STEP = 0.12  # the share of a bundle's price that about multiplies its sales by e


def derive_with_bundles(
    singles: Singles, bundles: OwnBundles, correlations: Pairs | None = None
) -> Calibration:
    """Derive each blank valuation, and the blank appeal of each bundle that has a take rate.

    An audience's singles are adjacent and in the catalogue's order, and audiences count from 0.
    """
    pages = TodaysPages(singles, bundles, correlations)
    is_derived = pages.is_shown & np.isnan(bundles.appeal) & ~np.isnan(bundles.take_rate)
    usual_sd = np.where(is_derived, APPEAL_SD_SHARE * bundles.price, 0)
    found = replace(
        derive_singles(singles, correlations),
        appeal=np.nan_to_num(bundles.appeal),
        appeal_sd=np.where(np.isnan(bundles.appeal_sd), usual_sd, bundles.appeal_sd),
        bundle_take_rate=np.full(len(bundles.offer), np.nan),
    )
    found.refusals += [] if found.refusals else _impossible(singles, bundles, pages)
    if found.refusals or not len(pages.audiences):
        return found

    is_moved = np.isnan(singles.mean) & (singles.take_rate > 0) & pages.is_replaced
    stated = np.where(np.append(is_moved, is_derived), _take_rates(singles, bundles), np.nan)
    wanted, count = np.maximum(stated, LEAST_TAKE_RATE), len(is_moved)
    beside = _adjust(found, singles, bundles, pages, wanted, _FEW)[:count]
    lost = pages.sales(found, _FEW, with_bundles=False)[:count] - beside
    without_bundles = singles._replace(take_rate=singles.take_rate + np.where(is_moved, lost, 0))
    again = derive_singles(without_bundles, correlations)
    rows = is_moved & ~np.isnan(again.mean)
    for name in ("mean", "sd", "relevance", "elasticity", "assumption"):
        getattr(found, name)[rows] = getattr(again, name)[rows]

    sales = _adjust(found, singles, bundles, pages, wanted, _MANY)
    found.refusals += _missed(stated, sales, count)
    found.bundle_take_rate = np.where(np.isnan(bundles.take_rate), np.nan, sales[count:])
    return found


def _take_rates(singles: Singles, bundles: OwnBundles) -> Floats:
    return np.append(singles.take_rate, bundles.take_rate)


def _adjust(
    found: Calibration,
    singles: Singles,
    bundles: OwnBundles,
    pages: TodaysPages,
    wanted: Floats,
    shoppers: int,
) -> Floats:
    """Move `found` until these shoppers buy as `wanted`, where it is not NaN. Give their sales.

    Both are by single and then by bundle. An audience's result does not depend on the others.
    """
    count, audience = len(singles.price), np.append(singles.audience, bundles.audience)
    alone = Demand(found.mean, found.sd, found.relevance).theta(singles.price)
    intensity, scale = intensity_of(alone), _APPEAL_STEP * np.fmax(bundles.price, TOKEN_VALUE)
    tolerance = (2 + 50 * wanted) / shoppers
    pace, before = np.ones(len(wanted)), np.zeros(len(wanted))
    sales = pages.sales(found, shoppers)
    for _ in range(_ROUNDS):
        unsolved = np.unique(audience[abs(sales - wanted) > tolerance])
        if not len(unsolved):
            break
        is_open = np.isin(audience, unsolved)
        too_few = np.log(intensity_of(wanted) / intensity_of(sales + 0.1 / shoppers))
        too_few = np.where(is_open, np.nan_to_num(too_few), 0)
        # The secant method, held back where the others' moves would mislead it.
        left = np.divide(too_few, before, out=np.zeros(len(wanted)), where=before != 0)
        pace = (pace / (1 - left.clip(-1, 0.3))).clip(0.1, 10)
        step, before = (pace * too_few).clip(-1, 1), too_few

        rows = np.flatnonzero(step[:count])
        intensity[rows] = (intensity[rows] * np.exp(step[rows])).clip(1e-9, 20)
        found.mean[rows], _, found.relevance[rows] = valuation_alone(
            singles.price[rows], -np.expm1(-intensity[rows]), found.sd[rows]
        )
        found.appeal += np.where(pages.is_shown, step[count:] * scale, 0)
        sales[is_open] = pages.sales(found, shoppers, among=unsolved)[is_open]
    return sales


def _impossible(singles: Singles, bundles: OwnBundles, pages: TodaysPages) -> Iterator[Refusal]:
    """Take rates that add up to more shoppers than there are."""
    rates = np.where(pages.is_shown, np.nan_to_num(bundles.take_rate), 0)
    totals = np.bincount(bundles.audience, rates)
    attention = singles.bundle_attention[pages.first[: len(totals)]]
    for audience in np.flatnonzero(totals > attention + ROUNDING):
        limit = "a shopper buys at most one bundle. Lower them."
        if totals[audience] <= 1:
            limit = (
                f"bundle_attention says that only {100 * attention[audience]:.6g}% look at "
                "bundles. Lower them, or raise it."
            )
        yield Refusal(
            _rows((bundles.audience == audience) & (rates > 0)),
            "take_rate",
            f"the bundles' take rates add up to {100 * totals[audience]:.6g}%, but {limit}",
            "bundles",
        )

    bundle, group = pages.replacements
    alone = np.where(np.isnan(singles.mean), np.nan_to_num(singles.take_rate), 0)
    alone = np.bincount(pages.group, alone * singles.sold, len(alone))
    bundled = np.bincount(group, rates[bundle], len(alone))
    for first in np.flatnonzero((alone > 0) & (alone + bundled > 1 + ROUNDING)):
        yield Refusal(
            _rows((pages.group == first) & (singles.take_rate > 0)),
            "take_rate",
            f"{100 * alone[first]:.6g}% buy it alone and {100 * bundled[first]:.6g}% in a bundle, "
            "which is more than all shoppers. Beside bundles, a take rate in valuations counts "
            "only those who buy the ancillary alone.",
        )


def _missed(stated: Floats, sales: Floats, singles: int) -> Iterator[Refusal]:
    for row in np.flatnonzero(abs(sales - stated) > MISSED_TAKE_RATE).tolist():
        reason = (
            f"no {'valuation' if row < singles else 'appeal'} gives a take rate of "
            f"{100 * stated[row]:.6g}% beside the rest of today's page: the nearest gives "
            f"{sales[row]:.1%}. Check the page's prices and take rates, and any stated appeals."
        )
        if row < singles:
            yield Refusal((row,), "take_rate", reason)
        else:
            yield Refusal((row - singles,), "take_rate", reason, "bundles")


def _rows(flags: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())
