"""Mix walkers' and comparers' chances, and weigh what a page sold against them.

A page's outcomes are how many bought nothing, several offers, and each offer. With y their counts,
p their chances, J the gradient of those and C one request's covariance, N requests give

    gradient = Jᵀ C⁻¹ (y − N·p),    information = N · Jᵀ C⁻¹ J.

On a list page that is the multinomial likelihood's. On an à la carte page, where there are too many
baskets to give each a chance, it is the best use of those counts (a quasi-likelihood).
"""

import math
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.comparers.kernels.layout import BLOCK
from mccm.comparers.likelihood.chances import comparer_chances, load_audience
from mccm.comparers.likelihood.workspace import Workspace
from mccm.kernels.jit import entry, kernel, vectorised
from mccm.kernels.reference import by_reference
from mccm.likelihood import (
    CHANCE,
    COMPARERS,
    FIRST_OFFER,
    NOT_ESTIMATED,
    NOTHING,
    SEVERAL,
    SHARES,
    Audience,
    Page,
)
from mccm.walkers.likelihood import walker_chances

SLIP = 5e-5
"""The chance that any one outcome was logged by mistake. It bounds the pull of a single row."""

_DRAW_WORTH = 4
"""A simulated shopper is about as precise as so many real ones."""

_WHIM = 0.01
"""The sd of a bundle's appeal from page to page, as a share of its parts' means."""

_RIDGE = 0.02
"""Each variance grows by this share, so that no sum of outcomes is taken for certain. It grows
by more where few simulated shoppers leave the covariance rough."""


class LoggedPages(NamedTuple):
    """Page p has rows `starts[p]` to `starts[p + 1]` of the arrays from `offer` on."""

    starts: Integers
    audience: Integers
    a_la_carte: Flags
    paired: Flags  # whether its covariance is worked out, which a plain multinomial can do without
    blocks: Integers  # of simulated shoppers
    turn: Integers
    weight: Floats
    requests: Floats
    nothing: Floats
    baskets: Floats
    offer: Integers
    price: Floats
    appeal: Floats
    appeal_sd: Floats
    appeal_number: Integers
    bought: Floats


class Sums(NamedTuple):
    """What the pages come to."""

    gradient: Floats  # these two are by audience
    information: Floats
    nothing: Floats  # by page, its chance
    variance: Floats  # by page, that of what one request pays
    bought: Floats  # by row, its chance


class Matrices(NamedTuple):
    """Room for one page, with a row for each outcome."""

    chances: Floats
    compared: Floats
    covariance: Floats


@entry
def add_pages(
    pages: LoggedPages,
    audiences: Audience,
    alone: bool,
    arrays: Workspace,
    room: Matrices,
    sums: Sums,
) -> None:
    """Each array of `audiences` has a row for each. With `alone` only the chances hold, and an
    offer's is that of being the only one bought."""
    work = by_reference(arrays)
    for p, own in enumerate(pages.audience):
        rows = slice(pages.starts[p], pages.starts[p + 1])
        page = Page(
            pages.offer[rows],
            pages.price[rows],
            pages.appeal[rows],
            pages.appeal_sd[rows],
            pages.appeal_number[rows],
            pages.a_la_carte[p],
        )
        audience = Audience(
            audiences.mean[own],
            audiences.sd[own],
            audiences.relevance[own],
            audiences.shares[own],
            audiences.correlation[own],
            audiences.group[own],
            audiences.lower_tier[own],
        )
        size, share = FIRST_OFFER + len(page.offer), audience.shares[COMPARERS]
        chances, compared = _cleared(room.chances[:size]), _cleared(room.compared[:size])
        covariance = _cleared(room.covariance[: size if pages.paired[p] else 0])
        walker_chances(page, audience, chances)
        if share > 0:
            if p == 0 or own != pages.audience[p - 1]:
                load_audience(audience, work)
            blocks, turn = pages.blocks[p], pages.turn[p]
            comparer_chances(page, audience, blocks, turn, alone, work, compared, covariance)
        _mix_covariance(share, chances, compared, covariance)
        _mix(share, 3 * len(audience.mean) + COMPARERS, chances, compared)
        _note_chances(page, chances, covariance, p, rows, sums)

        requests = pages.requests[p]
        weight = pages.weight[p] / (
            1 + share**2 * requests / (_DRAW_WORTH * BLOCK * pages.blocks[p])
        )
        chances[NOTHING, CHANCE] = pages.nothing[p] - requests * chances[NOTHING, CHANCE]
        chances[SEVERAL, CHANCE] = pages.baskets[p] - requests * chances[SEVERAL, CHANCE]
        for i, bought in enumerate(pages.bought[rows]):
            chances[FIRST_OFFER + i, CHANCE] = bought - requests * sums.bought[rows][i]
        if pages.paired[p]:
            _add_whims(page, len(audience.mean), requests, chances, covariance)
            _whiten(covariance, _RIDGE + share * size / (BLOCK * pages.blocks[p]), chances)
        else:
            _scale(chances[NOTHING], 1 / math.sqrt(sums.nothing[p] + SLIP))
            for i, chance in enumerate(sums.bought[rows]):
                _scale(chances[FIRST_OFFER + i], 1 / math.sqrt(chance + SLIP))
        _add_rows(chances, weight, requests, sums.gradient[own], sums.information[own])


@kernel
def _cleared(matrix: Floats) -> Floats:
    for row in matrix:
        for column in range(len(row)):
            row[column] = 0
    return matrix


@kernel
def _mix_covariance(share: float, walked: Floats, compared: Floats, together: Floats) -> None:
    """Turn the comparers' pairs of outcomes into the lower half of all shoppers' covariance."""
    for a in range(len(together) - 1, -1, -1):
        chance = share * together[a, a] + (1 - share) * walked[a, CHANCE]
        for b in range(a):
            other = share * together[b, b] + (1 - share) * walked[b, CHANCE]
            together[a, b] = share * together[a, b] - chance * other
        # An outcome that was too rare to be simulated still has the variance of its own chance.
        finer = share * compared[a, CHANCE] + (1 - share) * walked[a, CHANCE]
        together[a, a] = max(chance * (1 - chance), finer * (1 - finer))


@vectorised
def _mix(share: float, share_column: int, walked: Floats, compared: Floats) -> None:
    """Turn the walkers' chances into those of all shoppers."""
    for outcome, row in enumerate(walked):
        by_share = compared[outcome, CHANCE] - row[CHANCE]
        for column in range(len(row)):
            row[column] += share * (compared[outcome, column] - row[column])
        row[share_column], row[CHANCE] = by_share, max(row[CHANCE], 0.0)


@kernel
def _note_chances(
    page: Page, chances: Floats, covariance: Floats, p: int, rows: slice, sums: Sums
) -> None:
    mean = square = variance = 0.0
    for i, price in enumerate(page.price):
        sums.bought[rows][i] = chance = chances[FIRST_OFFER + i, CHANCE]
        mean, square = mean + chance * price, square + chance * price**2
        for j in range(i + 1 if page.a_la_carte else 0):
            both = covariance[FIRST_OFFER + i, FIRST_OFFER + j]
            variance += (1 if i == j else 2) * both * price * page.price[j]
    sums.nothing[p] = chances[NOTHING, CHANCE]
    sums.variance[p] = max(variance if page.a_la_carte else square - mean**2, 0.0)


@kernel
def _add_whims(
    page: Page, ancillaries: int, requests: float, chances: Floats, covariance: Floats
) -> None:
    """Allow for each bundle's appeal on this page being a little off, for all who saw it."""
    for number in page.appeal_number:
        column = 3 * ancillaries + len(SHARES) + number
        for a in range(len(covariance) if number != NOT_ESTIMATED else 0):
            for b in range(a + 1):
                covariance[a, b] += requests * _WHIM**2 * chances[a, column] * chances[b, column]


@vectorised
def _whiten(covariance: Floats, ridge: float, rows: Floats) -> None:
    """Divide the rows by the covariance's Cholesky root, which takes its place."""
    for a, row in enumerate(rows):
        left = covariance[a, a] * (1 + ridge) + SLIP
        for b in range(a):
            for j in range(b):
                covariance[a, b] -= covariance[a, j] * covariance[b, j]
            covariance[a, b] /= covariance[b, b]
            factor, earlier = covariance[a, b], rows[b]
            left -= factor**2
            for column in range(len(row)):
                row[column] -= factor * earlier[column]
        covariance[a, a] = math.sqrt(left)
        _scale(row, 1 / covariance[a, a])


@vectorised
def _scale(row: Floats, factor: float) -> None:
    for column in range(len(row)):
        row[column] *= factor


@vectorised
def _add_rows(
    rows: Floats, weight: float, requests: float, gradient: Floats, information: Floats
) -> None:
    """Each row is a whitened gradient, and then its whitened surprise."""
    for row in rows:
        for a in range(len(gradient)):
            if row[a] != 0:
                gradient[a] += weight * row[a] * row[CHANCE]
                factor, target = weight * requests * row[a], information[a]
                for b in range(np.uint64(len(gradient))):
                    target[b] += factor * row[b]
