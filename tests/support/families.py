"""Seeded families of tied markets, and a slow search for their best pages.

The search is simulated annealing on the shoppers of `long_search`. It shares no code with the
product. A tie is (low, high, equal, offer): two members, and an offer's mask or 0 for the page.
"""

import math
from dataclasses import replace

import numpy as np

from mccm.batch import ALL_SEGMENTS, pack
from mccm.ladders.chains import RUNG, Ladders
from mccm.ladders.pricing import price_tied
from mccm.selection import price_batch
from tests.support import long_search


def seeded_family(seed):
    """Markets, volumes and rungs: two or three windows in one or two channels, all tied."""
    rng = np.random.default_rng([22, seed])
    base = long_search.seeded_market(seed, ancillaries=3 + seed % 3, segments=1)
    windows, channels = [(1, 2), (3, 1), (2, 2), (3, 2), (2, 1)][seed % 5]
    own, size = base.segments[0], len(base.ancillaries)
    markets, rungs = [], []
    for market in range(windows * channels):
        window, channel = divmod(market, channels)
        factor = rng.lognormal(0, 0.15) * rng.lognormal(0, 0.12, size)
        odds = np.array(own.relevance) / (1 - np.array(own.relevance)) * rng.lognormal(0, 0.5, size)
        shifted = replace(
            own, mean=own.mean * factor, sd=own.sd * factor, relevance=odds / (1 + odds)
        )
        markets.append(replace(base, segments=[shifted]))
        rungs += [(market, channel, window, int(seed % 7 == 5))] * (windows > 1)
        rungs += [(market, 10 + window, 0, int(seed % 7 == 5))] * (channels > 1)
    return markets, rng.lognormal(5, 1, len(markets)), np.array(rungs, RUNG)


def ties_of(rungs):
    return [
        (a["market"], b["market"], a["rank"] == b["rank"], a["offer"])
        for a in rungs
        for b in rungs
        if a["chain"] == b["chain"] and (a["rank"], a["market"]) < (b["rank"], b["market"])
    ]


def best_pages(priced, segment=ALL_SEGMENTS, unavailable=0):
    """Each market's best page, as prices in cents by mask."""
    sets, ends = priced.sets, np.cumsum(priced.sets["set_size"])
    wanted = sets["is_best"] & (sets["segment"] == segment) & (sets["unavailable"] == unavailable)
    return [
        {int(line["offer"]): float(line["price"]) for line in priced.offers[end - size : end]}
        for size, end in zip(sets["set_size"][wanted], ends[wanted], strict=True)
    ]


def price_family(markets, volumes, rungs):
    """The best pages with the ladders, and without."""
    batch = pack(markets)
    untied = price_batch(batch)
    tied = price_tied(batch, Ladders.of(np.array(volumes, float), np.array(rungs, RUNG)), untied)
    return best_pages(tied), best_pages(untied)


def breaks(pages, ties):
    """The ties that these pages break."""
    return [
        (low, high, offer)
        for low, high, equal, tied in ties
        for offer in pages[low].keys() | pages[high].keys()
        if tied in (0, offer)
        and not _holds(pages[low].get(offer), pages[high].get(offer), equal, tied)
    ]


def _holds(low, high, equal, tied):
    if low is None or high is None:
        return tied != 0
    return low == high if equal else low <= high


class FamilyJudge:
    NOISE = 2e-4
    """About how far the judging shoppers misplace two pages that earn the same."""

    def __init__(self, markets, volumes, rungs):
        self.judges = [long_search.Judge(market) for market in markets]
        self.volumes, self.ties = np.array(volumes), ties_of(rungs)
        self.judging = [judge.tables(1 << 17, 1) for judge in self.judges]
        self.step, self.ending = self.judges[0].step, self.judges[0].ending

    def revenue(self, pages):
        return self.volumes @ [self._earns(*each) for each in zip(pages, self.judging, strict=True)]

    def allows(self, pages):
        return not breaks(pages, self.ties) and all(
            long_search.is_allowed(*self._arrays(page), *judge.rules())
            for page, judge in zip(pages, self.judges, strict=True)
        )

    def averaged(self, pages):
        """The same pages with equal prices averaged, and falling prices then raised."""
        pages = [dict(page) for page in pages]
        for low, high, equal, tied in self.ties:
            for offer in pages[low].keys() & pages[high].keys() if equal else ():
                if tied in (0, offer):
                    pair = [pages[low][offer], pages[high][offer]]
                    mean = np.average(pair, weights=self.volumes[[low, high]])
                    pages[low][offer] = pages[high][offer] = self._point(mean)
        return self._pushed(pages, max)

    def gap(self, pages, moves):
        """How much more than these the best pages found earn from other shoppers."""
        rivals = [self._anneal(pages, moves, heat) for heat in (3e-3, 2e-4)]
        return max(0.0, max(map(self.revenue, rivals)) / self.revenue(pages) - 1)

    def _arrays(self, page):
        offers = sorted(page, key=lambda offer: (offer.bit_count(), offer))
        return np.array(offers), np.array([page[offer] for offer in offers], float)

    def _earns(self, page, tables):
        return long_search.revenue(*self._arrays(page), *tables)

    def _point(self, price):
        return self.ending + round((price - self.ending) / self.step) * self.step

    def _pushed(self, pages, pick):
        for _ in pages:
            for low, high, equal, tied in self.ties:
                for offer in pages[low].keys() & pages[high].keys():
                    a, b = pages[low][offer], pages[high][offer]
                    if tied in (0, offer) and (a > b or equal):
                        pages[low][offer] = pages[high][offer] = pick(a, b)
        return pages

    def _anneal(self, pages, moves, heat):
        rng = np.random.default_rng(0)
        tables = [judge.tables(1 << 13, 2) for judge in self.judges]
        earned = [self._earns(*each) for each in zip(pages, tables, strict=True)]
        best, most = pages, self.volumes @ earned
        for move in range(moves):
            cooled = 0.004 ** (move / moves)
            other = self._neighbour(pages, rng, 0.25 * cooled**0.5, 0.75 * tables[0][4][0, 0])
            if other and self.allows(other):
                there = [
                    known if new == old else self._earns(new, own)
                    for new, old, known, own in zip(other, pages, earned, tables, strict=True)
                ]
                slack = heat * cooled * most * math.log(rng.random())
                if self.volumes @ there > self.volumes @ earned + slack:
                    pages, earned = other, there
                    if self.volumes @ earned > most:
                        best, most = pages, self.volumes @ earned
        return best

    def _neighbour(self, pages, rng, reach, typical):
        """Move one price, or all that hold an ancillary, or change what an offer holds."""
        pages, (kind, everyone), shift = (
            [dict(p) for p in pages],
            rng.random(2),
            rng.normal() * reach,
        )
        one, size = pages[rng.integers(len(pages))], len(self.judges[0].group)
        offer, bit = list(one)[rng.integers(len(one))], 1 << int(rng.integers(size))
        if kind < 0.8:
            moved = [offer] if kind < 0.45 else [own for own in one if own & bit]
            amount = one[offer] / 2 if kind < 0.45 else typical[bit]
            amount = np.sign(shift) * max(abs(shift) * amount, self.step)
            for page in pages if everyone < 0.3 else [one]:
                page |= {own: self._point(page[own] + amount) for own in moved if own in page}
            return self._pushed(pages, max if shift > 0 else min)
        other = offer ^ (bit if kind < 0.9 else bit | 1 << int(rng.integers(size)))
        is_fixed = self.judges[0].singles and min(offer.bit_count(), other.bit_count()) < 2
        if not other or other in one or is_fixed:
            return None
        change = (typical[other] - typical[offer]) * rng.uniform(0.4, 1.1)
        for page in [one] if self.ties[0][3] else pages:
            page[other] = self._point(page.pop(offer) + change)
        return pages
