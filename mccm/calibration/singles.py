"""Valuations from the take rates of a page without bundles, and what must be refused."""

from collections.abc import Iterator

import numpy as np

from mccm.arrays import Flags, Integers
from mccm.batch import NO_GROUP, NO_TIER
from mccm.calibration import assumptions
from mccm.calibration.alone import sd_alone, valuation_alone
from mccm.calibration.choice import factor_nodes
from mccm.calibration.groups import Groups, elasticity_alone, solve_groups
from mccm.calibration.tables import (
    LEAST_TAKE_RATE,
    MOST_TAKE_RATE,
    ROUNDING,
    Calibration,
    Pairs,
    Refusal,
    Singles,
)
from mccm.demand import Floats
from mccm.limits import MAX_AMOUNT

_MISSED_TAKE_RATE, _MISSED_ELASTICITY = 0.001, 0.02


def derive_singles(singles: Singles, correlations: Pairs | None = None) -> Calibration:
    """Derive a valuation for each row whose `mean` is blank, from its price and take rate."""
    mean, sd, relevance = (
        np.array(a, float) for a in (singles.mean, singles.sd, singles.relevance)
    )
    derived = np.isnan(mean)
    given = singles._replace(
        take_rate=np.where(derived, singles.take_rate, np.nan),
        elasticity=np.where(derived, np.abs(singles.elasticity), np.nan),
    )
    refusals = list(_impossible_rows(given, derived))
    found = Calibration(
        mean, sd, relevance, np.full(len(mean), np.nan), np.zeros(len(mean), np.int8), refusals
    )
    sound = derived & ~_refused(found)
    _derive_alone(given, np.flatnonzero(sound), found)
    groups = list(_groups_by_size(given.audience, given.group, derived))
    for members in groups:
        refusals += _impossible_groups(given, members[:, ~_refused(found)[members].any(axis=0)])
        _derive_together(
            given, members[:, ~_refused(found)[members].any(axis=0)], correlations, found
        )
    refusals += _out_of_range(found, sound & ~_refused(found))
    refused = _refused(found)
    for members in groups:
        refused[members] = refused[members].any(axis=0)
    for values in (mean, sd, relevance, found.elasticity):
        values[refused & derived] = np.nan
    refusals.sort(key=lambda refusal: refusal.rows)
    return found


def _refused(found: Calibration) -> Flags:
    refused = np.zeros(len(found.mean), bool)
    refused[[refusal.rows[0] for refusal in found.refusals]] = True
    return refused


def _impossible_rows(given: Singles, derived: Flags) -> Iterator[Refusal]:
    instead = "or give mean, sd and relevance."
    checks = [
        (
            "current_price",
            ~(np.isfinite(given.price) & (given.price >= 0)),
            f"a take rate needs today's price. Give a price of 0 or more, {instead}",
        ),
        (
            "take_rate",
            ~((given.take_rate >= 0) & (given.take_rate <= 1)),
            f"today's price needs a take rate. Give a share from 0 to 100%, {instead}",
        ),
        (
            "elasticity",
            (given.price > 0) & ((given.elasticity == 0) | np.isinf(given.elasticity)),
            "no valuation has an elasticity of 0 or infinity. Give another, or leave it blank.",
        ),
    ]
    for column, broken, reason in checks:
        for row in np.flatnonzero(derived & broken).tolist():
            yield Refusal((row,), column, reason)


def _out_of_range(found: Calibration, rows: Flags) -> Iterator[Refusal]:
    reason = (
        f"these figures need a valuation above {MAX_AMOUNT:,.0f}. "
        "Check the price, and give a larger elasticity or none."
    )
    for row in np.flatnonzero(rows & ~(np.maximum(found.mean, found.sd) <= MAX_AMOUNT)).tolist():
        yield Refusal((row,), "elasticity", reason)


def _reachable(take_rates: Floats) -> Floats:
    """The nearest take rates that valuations can give. Those on the first axis compete."""
    take_rates = np.where(take_rates == 0, LEAST_TAKE_RATE, take_rates)
    return take_rates * MOST_TAKE_RATE / np.maximum(np.nansum(take_rates, axis=0), MOST_TAKE_RATE)


def _derive_alone(given: Singles, rows: Integers, found: Calibration) -> None:
    """Fill in these rows of `found` as if none of them had a group."""
    price, cost, stated = given.price[rows], given.cost[rows], given.elasticity[rows]
    take_rate = _reachable(given.take_rate[rows][None])[0]
    elasticity = elasticity_alone(price, cost, stated)
    demand = valuation_alone(price, take_rate, sd_alone(price, cost, take_rate, elasticity))
    found.mean[rows], found.sd[rows], found.relevance[rows] = demand
    found.elasticity[rows] = np.where(price > 0, elasticity, 0)
    basis = np.select(
        [price == 0, ~np.isnan(stated), price <= cost],
        [assumptions.FREE, assumptions.STATED_ELASTICITY, assumptions.NO_MARGIN],
        assumptions.BEST_PRICE,
    )
    found.assumption[rows] = basis | _flags(demand.relevance, take_rate, given.take_rate[rows])


def _flags(relevance: Floats, take_rate: Floats, seen: Floats) -> Integers:
    moved = abs(take_rate - seen) > ROUNDING
    return assumptions.NARROWED * (relevance == 1) | assumptions.EXTREME_TAKE_RATE * moved


def _groups_by_size(audience: Integers, group: Integers, derived: Flags) -> Iterator[Integers]:
    """For each size from 2, the rows of the groups with a derived row: by member, then by group."""
    rows = np.flatnonzero(group != NO_GROUP)
    rows = rows[np.lexsort((group[rows], audience[rows]))]
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (np.diff(audience[rows]) != 0) | (np.diff(group[rows]) != 0)
    starts = np.flatnonzero(is_first)
    sizes = np.diff(starts, append=len(rows))
    for size in np.unique(sizes[sizes > 1]):
        members = rows[starts[sizes == size] + np.arange(size)[:, None]]
        yield members[:, derived[members].any(axis=0)]


def _prices_of_higher_tiers(given: Singles, members: Integers) -> Floats:
    """By member, other member and group: the other's price if it is a higher tier, or infinity."""
    tier, price = given.tier[members], given.price[members]
    higher = (tier[:, None] != NO_TIER) & (tier[None] > tier[:, None]) & ~np.isnan(price)
    return np.where(higher, price, np.inf)


def _impossible_groups(given: Singles, members: Integers) -> Iterator[Refusal]:
    take_rates, price = given.take_rate[members], given.price[members]
    totals = np.nansum(take_rates, axis=0)
    for g in np.flatnonzero(totals > 1 + ROUNDING):
        yield Refusal(
            tuple(members[take_rates[:, g] > 0, g].tolist()),
            "take_rate",
            f"the take rates of this group add up to {100 * totals[g]:.6g}%, but a shopper buys "
            "at most one of a group. Lower them, or change the group.",
        )
    higher = _prices_of_higher_tiers(given, members)
    cheapest = higher.min(axis=1)
    # At equal prices, which of two tiers sells would depend on the order of the catalogue.
    undercut = np.where(
        np.isnan(take_rates), cheapest == price, (cheapest <= price) & (take_rates > 0)
    )
    for k, g in np.argwhere(undercut):
        yield Refusal(
            (int(members[k, g]), int(members[higher[k, :, g].argmin(), g])),
            "current_price",
            f"this tier costs {price[k, g]:.12g} and a higher one {cheapest[k, g]:.12g}, so nobody "
            "would choose it. Correct a price or a tier, or leave its tier blank.",
        )


def _derive_together(
    given: Singles, members: Integers, correlations: Pairs | None, found: Calibration
) -> None:
    """Replace the valuations of these groups' derived rows, which `_derive_alone` has filled in."""
    matrices = _correlation_matrices(members, correlations, len(given.price))
    correlated = (matrices != np.eye(len(members))[..., None]).any(axis=(0, 1))
    has_own_value = np.zeros(len(given.price), bool)
    if correlations is not None:
        a, b, values = map(np.asarray, correlations)
        has_own_value[a[values != 0]] = has_own_value[b[values != 0]] = True
    nodes = factor_nodes(given.likeness[members[0]])
    for alike, own in ((~correlated, matrices[:0]), (correlated, matrices)):
        for chosen in (alike & (nodes == count) for count in np.unique(nodes[alike])):
            rows = members[:, chosen]
            groups = _as_groups(given, rows, own[..., chosen], has_own_value[rows], found)
            _solve_and_record(given, rows, groups, found)


def _correlation_matrices(members: Integers, correlations: Pairs | None, rows: int) -> Floats:
    size, count = members.shape
    matrices = np.repeat(np.eye(size)[..., None], count, axis=2)
    if correlations is not None:
        a, b = (np.asarray(each, np.int64) for each in correlations[:2])
        group_of, member_of = np.full(rows, -1), np.zeros(rows, np.int64)
        member_of[members], group_of[members] = np.indices(members.shape)
        inside = (group_of[a] == group_of[b]) & (group_of[a] >= 0)
        a, b, values = a[inside], b[inside], np.asarray(correlations[2], float)[inside]
        matrices[member_of[a], member_of[b], group_of[a]] = values
        matrices[member_of[b], member_of[a], group_of[a]] = values
    return matrices


def _as_groups(
    given: Singles,
    members: Integers,
    correlations: Floats,
    has_own_value: Flags,
    found: Calibration,
) -> Groups:
    own_price = np.where(np.isnan(given.price[members]), np.inf, given.price[members])
    higher, position = _prices_of_higher_tiers(given, members), np.indices(members.shape)[0]
    price = np.minimum(own_price, higher.min(axis=1))
    undercut, on_sale = higher.min(axis=1) <= own_price, np.isfinite(price)
    seller = np.where(undercut & on_sale, higher.argmin(axis=1), position)
    return Groups(
        price=np.where(on_sale, price, 0),
        seller=seller.astype(float),
        cost=given.cost[members],
        take_rate=_reachable(np.where(undercut, np.nan, given.take_rate[members])),
        elasticity=given.elasticity[members],
        mean=found.mean[members],
        sd=found.sd[members],
        relevance=found.relevance[members] * on_sale,
        correlations=correlations,
        likeness=given.likeness[members[0]],
        has_own_value=has_own_value,
    )


def _solve_and_record(
    given: Singles, members: Integers, groups: Groups, found: Calibration
) -> None:
    solution, solved = solve_groups(groups), ~np.isnan(groups.take_rate)
    rows = members[solved]
    for name in ("mean", "sd", "relevance", "elasticity"):
        getattr(found, name)[rows] = getattr(solution, name)[solved]
    flags = _flags(solution.relevance, groups.take_rate, given.take_rate[members])
    flags |= assumptions.INEXACT * (abs(solution.price_error) > _MISSED_ELASTICITY)
    found.assumption[rows] = (
        found.assumption[rows] & assumptions.BASIS | assumptions.IN_GROUP | flags[solved]
    )
    missed = solved & ~(abs(solution.take_rate - groups.take_rate) <= _MISSED_TAKE_RATE)
    for k, g in np.argwhere(missed):
        row, others = int(members[k, g]), np.delete(members[:, g], k).tolist()
        reason = (
            f"no valuation gives a take rate of {100 * given.take_rate[row]:.6g}% beside the rest "
            f"of this group: the nearest gives {solution.take_rate[k, g]:.1%}. "
            "Check the group's take rates, and any valuations or elasticities stated for it."
        )
        found.refusals.append(Refusal((row, *others), "take_rate", reason))
