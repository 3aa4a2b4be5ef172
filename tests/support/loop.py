"""Nights of pricing, testing and learning, in memory: the estimator with no files around it."""

from dataclasses import dataclass, field

import numpy as np

import mccm
from mccm import Ancillary, Market
from mccm.arms import price_arms
from mccm.batch import NO_CAP, PARTS, assemble, pack
from mccm.estimation.beliefs import Stored
from mccm.estimation.fitting import fold, learn
from mccm.estimation.log import Requests, ShoppingLog
from mccm.limits import EXPLORING_PAGES
from mccm.selection import price_batch
from tests.support.shoppers import BUNDLES, NAMES

CONTROL_SHARE = EXPLORE_SHARE = 0.2


def stated_markets(truths):
    """What an analyst would load: today's prices and their take rates."""
    markets = []
    for truth in truths:
        ancillaries = [
            Ancillary(name, cost=cost, current_price=price)
            for name, cost, price in zip(NAMES, truth.cost, truth.today, strict=True)
        ]
        rates = dict(zip(NAMES, truth.take_rates().round(3).clip(0.001), strict=True))
        settings = {"control_share": CONTROL_SHARE, "explore_share": EXPLORE_SHARE}
        settings |= {"max_bundles": BUNDLES, "bundle_attention": 0.75, "likeness": 0.25, "keep": 1}
        markets.append(Market(ancillaries, [mccm.calibrate(ancillaries, rates)], **settings))
    contexts = len(truths)
    return Stored(
        pack(markets),
        context=np.arange(contexts),
        segment=np.zeros(contexts, int),
        ancillary=np.tile(np.arange(len(NAMES)), contexts),
        attributes={
            name: np.unique([truth.attributes[name] for truth in truths], return_inverse=True)[1]
            for name in truths[0].attributes
        },
        from_take_rate=np.ones(contexts * len(NAMES), bool),
    )


def visits(truths, pages, shoppers, day, rng, control_share=CONTROL_SHARE):
    """A day's entries of a log. Each context's pages are the best, today's and those exploring."""
    arms = [1 - control_share - EXPLORE_SHARE, control_share]
    arms += [EXPLORE_SHARE / EXPLORING_PAGES] * EXPLORING_PAGES
    counts = rng.multinomial(shoppers, np.outer([t.share for t in truths], arms).ravel())
    entries = []
    for (context, arm), count in zip(np.ndindex(len(truths), len(arms)), counts, strict=True):
        if count:
            offers, prices = (
                each[np.argsort(pages[context][arm][0])] for each in pages[context][arm]
            )
            bought, bits = (
                truths[context].shop(offers, prices, count, rng),
                1 << np.arange(len(offers)),
            )
            baskets, alike = np.unique(bought @ bits, return_counts=True)
            by_entry = np.tile([len(offers), context, arm == 1, day], (len(alike), 1))
            rows = np.tile(offers, len(alike)), np.tile(prices, len(alike))
            entries.append((by_entry, alike, *rows, (baskets[:, None] & bits > 0).ravel()))
    return [np.concatenate(column) for column in zip(*entries, strict=True)]


def log_of(days, contexts):
    """A log of the `visits` of some days."""
    by_entry, count, offer, price, chosen = map(np.concatenate, zip(*days, strict=True))
    shown, context, control, day = by_entry.T
    starts = np.append(0, np.cumsum(shown))
    requests = Requests(starts, context, 0 * context, control > 0, day, count, offer, price, chosen)
    names = tuple(f"context {number}" for number in range(contexts))
    return ShoppingLog(requests, np.zeros(len(count), bool), names, ("all",), NAMES)


def pages_of(batch):
    """For each context: its best page, today's, and the exploring ones, as offers and prices."""
    priced = price_batch(batch, segment=0)
    arms = price_arms(batch, priced)

    def split(offers, sets):
        own = np.split(offers, np.cumsum(sets["set_size"]))[:-1]
        return [(page["offer"].astype(np.int64), page["price"] / 100) for page in own]

    best = [p for p, s in zip(split(*priced[::-1]), priced.sets, strict=True) if s["is_best"]]
    tested, each = split(*arms[::-1]), 1 + EXPLORING_PAGES
    return [[page, *tested[each * c : each * (c + 1)]] for c, page in enumerate(best)]


def learned_markets(fit, pages):
    """The stored markets with what was learned, to be priced within a step of the best `pages`."""
    batch = fit.stored.batch
    settings, parts = batch.settings.copy(), {name: getattr(batch, name).copy() for name in PARTS}
    for name in ("comparers", "exit_probability", "bundle_attention", "likeness"):
        settings[name] = getattr(fit, name)
    for name, values in zip(("mean", "sd", "relevance"), fit.stored_valuations[0].T, strict=True):
        parts["valuations"][name] = values
    low, high = (100 * each.ravel() for each in fit.limits)
    parts["ancillaries"]["lowest_price"] = np.nan_to_num(low)
    parts["ancillaries"]["highest_price"] = np.nan_to_num(high, nan=NO_CAP)
    appeals = [(s, offer, appeal, 0) for _, s, offer, appeal, *_ in fit.appeals.tolist()]
    anchors = [(0, 0, o, round(100 * p)) for own in pages for o, p in zip(*own[0], strict=True)]
    parts["appeals"] = np.array(appeals, PARTS["appeals"])
    parts["anchors"] = np.array(anchors, PARTS["anchors"])
    counts = {name: batch.counts(name) for name in PARTS}
    counts["appeals"] = np.bincount(fit.appeals["market"], minlength=len(settings))
    counts["anchors"] = [len(own[0][0]) for own in pages]
    return assemble(settings, parts, counts)


@dataclass
class Site:
    """A network that starts from today's prices and take rates, and learns every night."""

    truths: list
    shoppers: int
    seed: int = 0
    settle_days: int = 7
    control_share: float = CONTROL_SHARE
    open_days: list = field(default_factory=list)
    memory = fit = None
    day = 0

    def __post_init__(self):
        self.rng, self.stored = np.random.default_rng([self.seed, 2]), stated_markets(self.truths)
        self.pages = pages_of(self.stored.batch)

    def sell(self):
        """A day of shoppers, and then the fit of all days so far."""
        self.day += 1
        seen = visits(
            self.truths, self.pages, self.shoppers, self.day, self.rng, self.control_share
        )
        self.open_days.append(seen)
        if len(self.open_days) > self.settle_days:
            settled = log_of([self.open_days.pop(0)], len(self.truths))
            self.memory = fold(settled, self.stored, self.memory)
        self.fit = learn(log_of(self.open_days, len(self.truths)), self.stored, self.memory)
        return self.fit

    def night(self):
        """A day, its fit and the new pages. Gives what the best of those earn from a shopper."""
        if self.sell().is_usable:
            self.pages = pages_of(learned_markets(self.fit, self.pages))
        return self.revenue()

    def revenue(self):
        own = zip(self.truths, self.pages, strict=True)
        return sum(truth.share * truth.revenue(*pages[0]) for truth, pages in own)
