"""Valuations and appeals that give the take rates of singles and of today's bundles together.

A bundle takes buyers from the singles that it replaces, so more shoppers want an ancillary than buy
it alone. There is no formula for how many. Today's page is shown to the comparers on whom pages are
priced, and we solve for how many want each ancillary, and for each bundle's appeal.
Each sd stays the one that `derive_singles` gives for the same shoppers on a page without bundles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from mccm.arrays import Flags, Integers
from mccm.calibration.alone import TOKEN_VALUE, valuation_alone
from mccm.calibration.groups import intensity_of
from mccm.calibration.least_squares import solve
from mccm.calibration.singles import derive_singles
from mccm.calibration.tables import (
    LEAST_TAKE_RATE,
    MOST_TAKE_RATE,
    ROUNDING,
    Calibration,
    OwnBundles,
    Pairs,
    Refusal,
    Singles,
)
from mccm.calibration.todays_pages import TodaysPages
from mccm.demand import Demand, Floats

APPEAL_SD_SHARE = 0.08
"""The sd of a derived appeal, as a share of the bundle's price. With none, all who want just the
same parts would take to a bundle at the same appeal, and its take rate would move in jumps."""

MISSED_TAKE_RATE = 0.003
"""A take rate that is further than this from the stated one has not been reproduced. It leaves
room within half a point for the error of the simulation."""

_NEAR, _NEAR_SHARE = 0.02, 0.2
"""One that is missed is still used if it is within this amount, and this share of itself."""

_FEW, _MANY = 1 << 10, 1 << 13
"""How many shoppers bring the figures near, and how many then settle them."""

_TOLERANCES = {_FEW: 0.12, _MANY: 0.006}
"""By those two, the error in `_log_odds` that is let stand, beside that of two shoppers."""

_SOFTENING = 0.01
"""Without it, a few shoppers would count for too much in the odds of a take rate near 0 or 1."""

_APPEAL_UNIT = 0.1
"""An appeal of this share of a bundle's price about doubles or trebles its sales."""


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
    found.refusals = found.refusals or list(_impossible(singles, bundles, pages))
    if found.refusals or not len(pages.audiences):
        return found

    is_moved = np.isnan(singles.mean) & (singles.take_rate > 0) & pages.is_replaced
    stated = np.append(singles.take_rate, bundles.take_rate)
    stated[~np.append(is_moved, is_derived)] = np.nan
    systems = list(_systems(found, singles, bundles, pages, stated))
    bundle, part = pages.parts
    bundled = np.bincount(part, np.nan_to_num(bundles.take_rate)[bundle], len(stated)).astype(float)
    for system in systems:
        system.start(bundled)
        system.solve(_FEW)

    count = len(is_moved)
    lost = (pages.sales(found, _FEW, with_bundles=False) - pages.sales(found, _FEW))[:count]
    without_bundles = singles._replace(take_rate=singles.take_rate + np.where(is_moved, lost, 0))
    again = derive_singles(without_bundles, correlations)
    rows = is_moved & ~np.isnan(again.mean)
    for name in ("mean", "sd", "relevance", "elasticity", "assumption"):
        getattr(found, name)[rows] = getattr(again, name)[rows]

    sales = np.full(len(stated), np.nan)
    for system in systems:
        sales[system.rows] = system.solve(_MANY)
    for row in np.flatnonzero(abs(sales - stated) > MISSED_TAKE_RATE).tolist():
        is_near = abs(sales[row] - stated[row]) <= min(_NEAR, _NEAR_SHARE * stated[row])
        (found.near_misses if is_near else found.refusals).append(_miss(row, stated, sales, count))
    if (overruled := pages.is_shown & ~is_derived & ~np.isnan(bundles.take_rate)).any():
        sales = pages.sales(found, _MANY, among=bundles.audience[overruled])
        found.bundle_take_rate[overruled] = sales[count:][overruled]
    return found


@dataclass
class _Systems:
    """The audiences that have equally many unknowns, one for each take rate that is to be met.

    `rows` is by audience, and counts the singles and then the bundles. A single's unknown is the
    log of its intensity alone, and a bundle's is its appeal in units. They are kept in `found`.
    """

    found: Calibration
    pages: TodaysPages
    audiences: Integers
    rows: Integers
    wanted: Floats
    prices: Floats
    slopes: Floats | None = None

    def start(self, bundled: Floats) -> None:
        """Take all who buy an ancillary in a bundle to want it, and then bisect the appeals.

        Slopes alone would lead nowhere from a start at which nobody buys some offer."""
        unknowns, every = self._unknowns(), np.arange(len(self.rows))
        buying = np.minimum(self.wanted + bundled[self.rows], MOST_TAKE_RATE)
        unknowns += np.log(intensity_of(buying) / intensity_of(self.wanted))
        for share in 0.5 ** np.arange(1, 6) if self._is_bundle.any() else []:
            too_many = np.sign(self._errors(_FEW, every, unknowns))
            unknowns -= self._is_bundle * too_many * share / _APPEAL_UNIT
        self._write(every, unknowns)

    def solve(self, shoppers: int) -> Floats:
        """Move `found` until so many shoppers buy as wanted. Returns their take rates."""
        aim = _log_odds(self.wanted)
        tolerance = _TOLERANCES[shoppers] + _log_odds(self.wanted + 2 / shoppers) - aim
        errors = partial(self._errors, shoppers)
        unknowns, error, self.slopes = solve(errors, tolerance, self._unknowns(), self.slopes)
        self._write(np.arange(len(self.rows)), unknowns)
        return (1 + 2 * _SOFTENING) * expit(aim + error) - _SOFTENING

    @property
    def _is_bundle(self) -> Flags:
        return self.rows >= len(self.found.mean)

    def _errors(self, shoppers: int, some: Integers, unknowns: Floats) -> Floats:
        self._write(some, unknowns)
        sales = self.pages.sales(self.found, shoppers, among=self.audiences[some])
        return _log_odds(sales[self.rows[some]]) - _log_odds(self.wanted[some])

    def _unknowns(self) -> Floats:
        found, is_bundle, unknowns = self.found, self._is_bundle, np.empty(self.rows.shape)
        singles, bundles = self.rows[~is_bundle], self.rows[is_bundle] - len(found.mean)
        demand = Demand(found.mean[singles], found.sd[singles], found.relevance[singles])
        unknowns[~is_bundle] = np.log(intensity_of(demand.theta(self.prices[~is_bundle])))
        unknowns[is_bundle] = found.appeal[bundles] / _unit(self.prices[is_bundle])
        return unknowns

    def _write(self, some: Integers, unknowns: Floats) -> None:
        found, is_bundle = self.found, self._is_bundle[some]
        rows, prices = self.rows[some], self.prices[some]
        singles, bundles = rows[~is_bundle], rows[is_bundle] - len(found.mean)
        take_rates = -np.expm1(-np.exp(unknowns[~is_bundle].clip(-20, 3)))
        found.mean[singles], _, found.relevance[singles] = valuation_alone(
            prices[~is_bundle], take_rates, found.sd[singles]
        )
        found.appeal[bundles] = unknowns[is_bundle] * _unit(prices[is_bundle])


def _systems(
    found: Calibration, singles: Singles, bundles: OwnBundles, pages: TodaysPages, stated: Floats
) -> Iterator[_Systems]:
    audience = np.append(singles.audience, bundles.audience)
    rows = np.flatnonzero(~np.isnan(stated))
    rows = rows[np.argsort(audience[rows], kind="stable")]
    sizes, prices = np.bincount(audience[rows]), np.append(singles.price, bundles.price)
    for size in np.unique(sizes[sizes > 0]):
        own = rows[sizes[audience[rows]] == size].reshape(-1, size)
        wanted = stated[own].clip(LEAST_TAKE_RATE, MOST_TAKE_RATE)
        yield _Systems(found, pages, audience[own[:, 0]], own, wanted, prices[own])


def _unit(price: Floats) -> Floats:
    return _APPEAL_UNIT * np.maximum(price, TOKEN_VALUE)


def _log_odds(take_rate: Floats) -> Floats:
    return logit((take_rate + _SOFTENING) / (1 + 2 * _SOFTENING))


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

    bundle, part = pages.parts
    alone = np.where(np.isnan(singles.mean), np.nan_to_num(singles.take_rate), 0)
    alone = np.bincount(pages.group, alone * singles.sold, len(alone))
    bundled = np.bincount(pages.group[part], rates[bundle], len(alone))
    for first in np.flatnonzero((alone > 0) & (alone + bundled > 1 + ROUNDING)):
        yield Refusal(
            _rows((pages.group == first) & (singles.take_rate > 0)),
            "take_rate",
            f"{100 * alone[first]:.6g}% buy it alone and {100 * bundled[first]:.6g}% in a bundle, "
            "which is more than all shoppers. Beside bundles, a take rate in valuations counts "
            "only those who buy the ancillary alone.",
        )


def _miss(row: int, stated: Floats, sales: Floats, singles: int) -> Refusal:
    reason = (
        f"no {'valuation' if row < singles else 'appeal'} gives a take rate of "
        f"{100 * stated[row]:.6g}% beside the rest of today's page: the nearest gives "
        f"{abs(sales[row]):.1%}. Check the page's prices, take rates and stated appeals."
    )
    if row < singles:
        return Refusal((row,), "take_rate", reason)
    return Refusal((row - singles,), "take_rate", reason, "bundles")


def _rows(flags: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())
