"""Add simulated shoppers up into the chance of each outcome, and its gradient."""

import math

import numpy as np

from mccm.arrays import Floats
from mccm.comparers.kernels.draws import draw_block, load_market
from mccm.comparers.kernels.layout import BLOCK, PUBLISHED_BLOCKS
from mccm.comparers.kernels.quantiles import f32, normal_quantile, normal_share
from mccm.comparers.likelihood.baskets import choose, describe_outcomes, i32, is_bundle, worth_of
from mccm.comparers.likelihood.workspace import WITH, WITHOUT, Workspace
from mccm.kernels.jit import int64, kernel, vectorised, vectorised_inlined
from mccm.likelihood import (
    ATTENTION,
    CHANCE,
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

_APPEAL_STEP = 0.02
"""The derivative in an appeal is a difference over this share of the parts' means, either way."""


@kernel
def load_audience(audience: Audience, work: Workspace) -> None:
    """Get ready to draw these shoppers."""
    work.market.settings[0].likeness = audience.shares[LIKENESS]
    for k, own in enumerate(work.market.valuations):
        own.mean, own.sd, own.relevance = audience.mean[k], audience.sd[k], audience.relevance[k]
    for pair in work.market.correlations[: None if len(audience.correlation) else 0]:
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
    has_bundle, column = False, 3 * len(audience.mean) + ATTENTION
    for offer in page.offer:
        has_bundle |= is_bundle(offer)
    attention = audience.shares[ATTENTION] if has_bundle else 0.0
    for block in range(turn * blocks, (turn + 1) * blocks):
        draw_block(work.crowd, work.market, int64(0), block % PUBLISHED_BLOCKS, work.drawn[0])
        work.block[0] = block
        for looks in range(1 + has_bundle):
            weight = (attention if looks else 1 - attention) / (blocks * BLOCK)
            by_attention = has_bundle * (2 * looks - 1) / (blocks * BLOCK)
            _add_thresholds(page, audience, looks == 1, weight, by_attention, column, work, out)
            if looks:
                _add_appeals(page, audience, weight, work, out)
            if len(together):
                choose(page, audience, looks == 1, int64(WITH), work)
                _add_pairs(weight, work, together)


@kernel
def _add_thresholds(
    page: Page,
    audience: Audience,
    attentive: bool,
    weight: float,
    by_attention: float,
    attention_column: int,
    work: Workspace,
    out: Floats,
) -> None:
    """An offer's chance is the mean of those that its own parts' thresholds give."""
    n, involved = len(audience.mean), _involved(page, audience)
    for k in range(n):
        if not involved >> k & 1:
            continue
        _find_threshold(page, audience, attentive, k, work)
        for outcome, row in enumerate(out):
            parts = int64(page.offer[outcome - FIRST_OFFER]) if outcome >= FIRST_OFFER else involved
            count, by_mean, by_sd, by_relevance, by_likeness = _sums(outcome, work)
            row[k] += weight * by_mean
            row[n + k] += weight * by_sd
            row[2 * n + k] += weight * by_relevance
            row[3 * n + LIKENESS] += weight * by_likeness
            if parts >> k & 1:
                row[CHANCE] += weight * count / _size(parts)
                row[attention_column] += by_attention * count / _size(parts)


@vectorised
def _find_threshold(
    page: Page, audience: Audience, attentive: bool, k: int, work: Workspace
) -> None:
    """Find the baskets on either side of ancillary k's threshold, and the chance of passing it."""
    own, kept = work.drawn[0].values[k], work.kept
    top = f32(audience.mean[k] + _SDS_TO_TOP * audience.sd[k])
    for r in range(BLOCK):
        kept[r], own[r] = own[r], f32(0)
    choose(page, audience, attentive, int64(WITHOUT), work)
    for r in range(BLOCK):
        own[r] = top
    choose(page, audience, attentive, int64(WITH), work)
    threshold, without, with_it = work.top, work.surplus[WITHOUT], work.surplus[WITH]
    for r in range(BLOCK):
        own[r], threshold[r] = kept[r], top - with_it[r] + without[r]
    _chance_above(audience, k, threshold, work.drawn[0].keenness, work.above)
    if _is_correlated(audience, k):  # that chance is then too rough for all but the gradient
        for r in range(BLOCK):
            work.above[0, r] = f32(kept[r] > threshold[r])


@vectorised
def _chance_above(
    audience: Audience, k: int, threshold: Floats, keenness: Floats, out: Floats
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
        height = _bell(place)
        by_share = height * per_own / _bell(edge)
        density = by_share * relevance * peak * _bell(z)
        by_likeness = (keenness[r] * per_shared + place * per_own) * per_own * f32(0.5)
        out[0, r] = normal_share(place)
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
    """How many of the block have the outcome, and the derivatives of that number in the
    ancillary's log mean, log sd and log relevance, and in likeness."""
    bits, pattern, above = work.bits[outcome], work.pattern[outcome], work.above
    without, with_it = work.basket[WITHOUT], work.basket[WITH]
    count = by_mean = by_sd = by_relevance = by_likeness = f32(0)
    for r in range(BLOCK):
        below = f32(i32(without[r] & bits) == pattern)
        change = f32(i32(with_it[r] & bits) == pattern) - below
        count += below + change * above[0, r]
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
    n, lower, higher = len(audience.mean), work.basket[WITHOUT], work.basket[WITH]
    for i, offer in enumerate(page.offer):
        if page.appeal_number[i] == NOT_ESTIMATED:
            continue
        appeal, worth = page.appeal[i], worth_of(offer, audience)
        for side in range(2):
            page.appeal[i] = appeal + (2 * side - 1) * _APPEAL_STEP * worth
            choose(page, audience, np.bool_(True), side, work)
        page.appeal[i] = appeal
        for outcome, row in enumerate(out):
            bits, pattern, change = work.bits[outcome], work.pattern[outcome], f32(0)
            for r in range(BLOCK):
                change += f32(i32(higher[r] & bits) == pattern) - f32(
                    i32(lower[r] & bits) == pattern
                )
            slope = weight * change / (2 * _APPEAL_STEP)
            row[3 * n + len(SHARES) + page.appeal_number[i]] += slope
            for k in range(n):
                row[k] += (offer >> k & 1) * slope * appeal * audience.mean[k] / worth**2


@vectorised
def _add_pairs(weight: float, work: Workspace, together: Floats) -> None:
    basket = work.basket[WITH]
    for a in range(len(together)):
        bits, pattern, first = work.bits[a], work.pattern[a], work.happened[a]
        for r in range(BLOCK):
            first[r] = f32(i32(basket[r] & bits) == pattern)
        for b in range(a + 1):
            second, both = work.happened[b], f32(0)
            for r in range(BLOCK):
                both += first[r] * second[r]
            together[a, b] += weight * both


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
