"""Add simulated shoppers up into the chance of each outcome, and its gradient."""

import math

import numpy as np

from mccm.arrays import Floats
from mccm.comparers.kernels.draws import draw_block, load_market
from mccm.comparers.kernels.layout import BLOCK, PUBLISHED_BLOCKS
from mccm.comparers.kernels.quantiles import f32, normal_quantile, normal_share
from mccm.comparers.likelihood.baskets import (
    choose,
    choose_at,
    describe_outcomes,
    i32,
    weigh_offers,
    worth_of,
)
from mccm.comparers.likelihood.workspace import ALL, LOOKING, NONE, SOME, WITH, WITHOUT, Workspace
from mccm.kernels.jit import int64, kernel, vectorised, vectorised_inlined
from mccm.likelihood import (
    ATTENTION,
    CHANCE,
    COMPARERS,
    FIRST_OFFER,
    LIKENESS,
    NO_LOWER_TIER,
    NOT_ESTIMATED,
    SHARES,
    Audience,
    Page,
)

_SDS_TO_TOP = 6
"""No value lies farther above its mean."""

_FEWEST_STUDIED = 8
"""Thresholds are found for so many of a page's blocks, or for one in so many if that is more. The
gradient needs no more, and in many blocks it is enough to count what was bought."""

_FEW_COMPARERS = 0.02
"""With a smaller share of them none are found, since the walkers' gradient is nearly all of it."""

_APPEAL_STEP = 0.02
"""The derivative in an appeal is a difference over this share of the parts' means, either way."""


@kernel
def load_audience(audience: Audience, work: Workspace) -> None:
    """Get ready to draw these shoppers."""
    work.market.settings[0].likeness = audience.shares[LIKENESS]
    for k, own in enumerate(work.market.valuations):
        own.mean, own.sd, own.relevance = audience.mean[k], audience.sd[k], audience.relevance[k]
    if len(audience.correlation):
        for pair in work.market.correlations:
            pair.correlation = audience.correlation[pair.ancillary_a, pair.ancillary_b]
    load_market(work.crowd, work.market)


@kernel
def comparer_chances(
    page: Page,
    audience: Audience,
    blocks: int,
    turn: int,
    alone: bool,
    work: Workspace,
    out: Floats,
    together: Floats,
) -> None:
    """Fill two matrices of zeros, for the loaded audience, from so many blocks of shoppers.

    `together` gets the share of them for whom each pair of outcomes happened, in its lower half.
    Pages take `turn`s at the quasi-random points, so that their errors of simulation cancel.
    """
    describe_outcomes(page, alone, work)
    attention, column = audience.shares[ATTENTION], 3 * len(audience.mean) + ATTENTION
    studied = min(blocks, max(_FEWEST_STUDIED, blocks // _FEWEST_STUDIED))
    studied *= audience.shares[COMPARERS] >= _FEW_COMPARERS
    for r in range(BLOCK):
        share = attention / LOOKING if r < LOOKING else (1 - attention) / (BLOCK - LOOKING)
        work.weight[r] = share / max(studied, 1)
    for number in range(blocks):
        work.block[0] = block = (turn * blocks + number) % PUBLISHED_BLOCKS
        draw_block(work.crowd, work.market, int64(0), block, work.drawn[0])
        weigh_offers(page, audience, work)
        choose(page, audience, int64(NONE), int64(WITHOUT), work)
        choose(page, audience, int64(ALL), int64(WITH), work)
        for outcome, row in enumerate(out):
            count, change = _counts(outcome, work)
            row[column] += change / (blocks * BLOCK)
            row[CHANCE] += (studied < blocks) * (count + attention * change) / (blocks * BLOCK)
        if number < studied:
            _add_thresholds(page, audience, studied == blocks, work, out)
            _add_appeals(page, audience, attention / (studied * BLOCK), work, out)
            choose(page, audience, int64(SOME), int64(WITH), work)
            _add_pairs(work, together)


@kernel
def _add_thresholds(
    page: Page, audience: Audience, with_chances: bool, work: Workspace, out: Floats
) -> None:
    """An offer's chance is the mean of those that its own parts' thresholds give."""
    n, involved = len(audience.mean), _involved(page, audience)
    for k in range(n):
        if not involved >> k & 1:
            continue
        _find_threshold(page, audience, k, work)
        for outcome, row in enumerate(out):
            parts = int64(page.offer[outcome - FIRST_OFFER]) if outcome >= FIRST_OFFER else involved
            chance, by_mean, by_sd, by_relevance, by_likeness = _sums(outcome, work)
            row[k] += by_mean
            row[n + k] += by_sd
            row[2 * n + k] += by_relevance
            row[3 * n + LIKENESS] += by_likeness
            if with_chances and parts >> k & 1:
                row[CHANCE] += chance / _size(parts)


@vectorised
def _find_threshold(page: Page, audience: Audience, k: int, work: Workspace) -> None:
    """Find the baskets on either side of ancillary k's threshold, and the chance of passing it."""
    top = audience.mean[k] + _SDS_TO_TOP * audience.sd[k]
    choose_at(page, audience, k, np.float64(0), int64(WITHOUT), work)
    choose_at(page, audience, k, top, int64(WITH), work)
    threshold, without, with_it = work.top, work.surplus[WITHOUT], work.surplus[WITH]
    for r in range(BLOCK):
        threshold[r] = f32(top) - with_it[r] + without[r]
    _chance_above(audience, k, threshold, work.drawn[0].keenness, work.weight, work.above)
    if _is_correlated(audience, k):  # that chance is then too rough for all but the gradient
        own = work.drawn[0].values[k]
        for r in range(BLOCK):
            work.above[0, r] = work.weight[r] * f32(own[r] > threshold[r])


@vectorised
def _chance_above(
    audience: Audience, k: int, threshold: Floats, keenness: Floats, weight: Floats, out: Floats
) -> None:
    """Of all shoppers a share q have a value above a threshold, and of those who are equally keen
    Φ((Φ⁻¹(q) + √L·keenness)/√(1 − L)). Write that, and its derivatives in the order of `_sums`."""
    likeness = audience.shares[LIKENESS]
    mean, per_sd, relevance = (
        f32(audience.mean[k]),
        f32(1 / audience.sd[k]),
        f32(audience.relevance[k]),
    )
    shared, per_own = f32(math.sqrt(likeness)), f32(1 / math.sqrt(1 - likeness))
    peak, per_shared = f32(1 / math.sqrt(2 * math.pi)), f32(1) / shared
    for r in range(BLOCK):
        z = (threshold[r] - mean) * per_sd
        share = relevance * normal_share(-z)
        edge = normal_quantile(share)
        place = (edge + shared * keenness[r]) * per_own
        height = weight[r] * _bell(place)
        by_share = height * per_own / _bell(edge)
        density = by_share * relevance * peak * _bell(z)
        by_likeness = (keenness[r] * per_shared + place * per_own) * per_own * f32(0.5)
        out[0, r] = weight[r] * normal_share(place)
        out[1, r] = density * threshold[r] * per_sd
        out[2, r] = density * z
        out[3, r] = by_share * share
        out[4, r] = peak * height * by_likeness


@vectorised_inlined
def _bell(z: np.float32) -> np.float32:
    """exp(−z²/2) as a 32nd power, which vectorises. Far out it stays at 2e-9."""
    t, power = max(z * z * f32(-1 / 64), f32(-20 / 32)), f32(1)
    for order in range(6, 0, -1):
        power = f32(1) + power * t * f32(1 / order)
    for _ in range(5):
        power *= power
    return power


@vectorised
def _sums(outcome: int, work: Workspace) -> tuple[float, float, float, float, float]:
    """The block's part of the outcome's chance, and the derivatives of that in the
    ancillary's log mean, log sd and log relevance, and in likeness."""
    bits, pattern, above = work.bits[outcome], work.pattern[outcome], work.above
    without, with_it = work.basket[WITHOUT], work.basket[WITH]
    weight = work.weight
    count = by_mean = by_sd = by_relevance = by_likeness = f32(0)
    for r in range(BLOCK):
        below = f32(i32(without[r] & bits) == pattern)
        change = f32(i32(with_it[r] & bits) == pattern) - below
        count += below * weight[r] + change * above[0, r]
        by_mean += change * above[1, r]
        by_sd += change * above[2, r]
        by_relevance += change * above[3, r]
        by_likeness += change * above[4, r]
    return float(count), float(by_mean), float(by_sd), float(by_relevance), float(by_likeness)


@vectorised
def _add_appeals(
    page: Page, audience: Audience, weight: float, work: Workspace, out: Floats
) -> None:
    """An estimated appeal is a share of its parts' means, so it also grows with each of them."""
    n = len(audience.mean)
    for i, offer in enumerate(page.offer):
        if page.appeal_number[i] == NOT_ESTIMATED:
            continue
        gain, worth = work.gains[i], worth_of(offer, audience)
        for side, steps in enumerate((-1, 2, -1)):
            for r in range(BLOCK):
                gain[r] += f32(steps * _APPEAL_STEP * worth)
            if side <= WITH:
                choose(page, audience, int64(ALL), side, work)
        for outcome, row in enumerate(out):
            slope = weight * _counts(outcome, work)[1] / (2 * _APPEAL_STEP)
            row[3 * n + len(SHARES) + page.appeal_number[i]] += slope
            for k in range(n):
                row[k] += (offer >> k & 1) * slope * page.appeal[i] * audience.mean[k] / worth**2


@vectorised
def _counts(outcome: int, work: Workspace) -> tuple[float, float]:
    """How many of the first row of baskets have the outcome, and how many more of the second."""
    bits, pattern, first, second = work.bits[outcome], work.pattern[outcome], f32(0), f32(0)
    without, with_it = work.basket[WITHOUT], work.basket[WITH]
    for r in range(BLOCK):
        first += f32(i32(without[r] & bits) == pattern)
        second += f32(i32(with_it[r] & bits) == pattern)
    return float(first), float(second - first)


@vectorised
def _add_pairs(work: Workspace, together: Floats) -> None:
    basket, weight, weighted = work.basket[WITH], work.weight, work.top
    for a in range(len(together)):
        bits, pattern, first = work.bits[a], work.pattern[a], work.happened[a]
        for r in range(BLOCK):
            first[r] = f32(i32(basket[r] & bits) == pattern)
            weighted[r] = weight[r] * first[r]
        for b in range(a + 1):
            second, both = work.happened[b], f32(0)
            for r in range(BLOCK):
                both += weighted[r] * second[r]
            together[a, b] += both


@kernel
def _involved(page: Page, audience: Audience) -> int:
    """A mask of the ancillaries whose values matter: those shown, and their lower tiers."""
    involved = 0
    for offer in page.offer:
        involved |= offer
    for k in range(len(audience.mean)):
        lower = audience.lower_tier[k] if involved >> k & 1 else NO_LOWER_TIER
        while lower != NO_LOWER_TIER:
            involved |= 1 << lower
            lower = audience.lower_tier[lower]
    return involved


@kernel
def _is_correlated(audience: Audience, k: int) -> bool:
    others = 0
    for j in range(len(audience.correlation)):
        others += j != k and audience.correlation[k, j] != 0
    return others > 0


@kernel
def _size(mask: int) -> int:
    size = 0
    while mask:
        size, mask = size + 1, mask & (mask - 1)
    return size
