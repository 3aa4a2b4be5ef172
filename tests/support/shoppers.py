"""Simulated shoppers who share no code with the model, and most of whom do not obey it.

An offer is a bit mask over NAMES. A page is à la carte, and is arrays of offers and prices.

    plain      normal values, each wanted by some. They take the best deal
    careless   40% never look at bundles, and the rest misjudge a bundle's price by an sd of 8%
    alike      log-normal values with a correlation of 0.5. Wanting has a correlation of 0.35
    logit      everyone has a value: mean × (relevance + 0.3 × a logistic draw)
    budgeted   each has a budget for extras, and drops the worst deals until the rest fits it
    wary       bundles put them off: beside any bundle, a third buy nothing at all
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.special import expit, logit, ndtri
from scipy.stats import qmc

NAMES = ("bag", "seat", "meal", "wifi", "lounge", "priority")
MEANS = np.array([45, 16, 15, 9, 30, 11.0])
KINDS = ("plain", "careless", "alike", "logit", "budgeted", "wary")
BUNDLES = 3
"""The most that a page shows."""


@cache
def _even_points(dimensions, count):
    return qmc.Sobol(dimensions, rng=7).random(count).T.clip(1e-9, 1 - 1e-9)


@dataclass(frozen=True, eq=False)
class Truth:
    """What one context's shoppers are really like, and what it charges today."""

    kind: str
    mean: np.ndarray
    sd: np.ndarray
    relevance: np.ndarray
    cost: np.ndarray
    today: np.ndarray | None = None
    attributes: dict = field(default_factory=dict)
    share: float = 1.0
    """Of its network's shoppers."""
    crowd_size: int = 2**16
    """Expected figures are means over so many evenly spread shoppers."""

    @property
    def singles(self):
        return 1 << np.arange(len(self.mean))

    def scaled(self, factor):
        """The same context after its shoppers' values have changed."""
        return replace(self, mean=self.mean * factor, sd=self.sd * factor)

    def shop(self, offers, prices, shoppers, rng):
        """What random shoppers buy: a row for each, with a flag for each offer."""
        points = rng.random((2 * len(self.mean) + 2, shoppers)).clip(1e-9, 1 - 1e-9)
        return self._choose(self._shoppers(points), offers, prices).T

    def take_rates(self, offers=None, prices=None):
        """The share who buy each offer of a page, by default today's."""
        page = (self.singles, self.today) if offers is None else (offers, prices)
        return self._choose(self._crowd, *page).mean(axis=1)

    def revenue(self, offers=None, prices=None):
        """What a page earns from a shopper, net of cost. By default it is today's."""
        if offers is None:
            offers, prices = self.singles, self.today
        return float(self.take_rates(offers, prices) @ (prices - self._holds(offers) @ self.cost))

    def best_page(self, *starts):
        """The best page that a plain search finds, from single offers or any of the `starts`."""
        rough = replace(self, crowd_size=self.crowd_size // 4)._with_bundles()
        pages = [self.polished(*start) for start in (rough, *starts)]
        return max(pages, key=lambda page: self.revenue(*page))

    def _with_bundles(self):
        """The best singles, and then each bundle in turn that adds most."""
        page = self.polished(self.singles, self.today)
        for _ in range(BUNDLES):
            singles = page[1][: len(self.mean)] * 1.04
            trials = [
                (np.append(page[0], offer), np.r_[singles, page[1][len(singles) :], price * share])
                for offer in range(1, 1 << len(singles))
                if offer not in page[0] and (price := self._holds([offer])[0] @ singles)
                for share in (0.72, 0.82, 0.9)
            ]
            trial = self.polished(*max(trials, key=lambda trial: self.revenue(*trial)))
            page = max(page, trial, key=lambda page: self.revenue(*page))
        return page

    def polished(self, offers, prices):
        """The page once no move gains: of one price, or of an ancillary's and its bundles'."""
        best, holds = self.revenue(offers, prices), self._holds(offers)
        for step in (0.08, 0.04, 0.015):
            moves = [*np.diag(prices), *(holds.T * prices[: holds.shape[1], None])]
            for _ in range(8):
                before = best
                for move, sign in product(moves, (step, -step)):
                    while (revenue := self.revenue(offers, prices + sign * move)) > best:
                        best, prices = revenue, prices + sign * move
                if best < before * 1.0002:
                    break
        return offers, prices

    @cached_property
    def _crowd(self):
        return self._shoppers(_even_points(2 * len(self.mean) + 2, self.crowd_size))

    def _holds(self, offers):
        return (np.asarray(offers)[:, None] >> np.arange(len(self.mean)) & 1).astype(np.float32)

    def _shoppers(self, points):
        """Each shopper's values, by ancillary, and two normal traits that some kinds use."""
        n = len(self.mean)
        own, traits = points[:n], ndtri(points[n : n + 2])
        mean, sd, relevance = (each[:, None] for each in (self.mean, self.sd, self.relevance))
        if self.kind == "logit":
            values = mean * (relevance + 0.3 * logit(own))
        elif self.kind == "alike":
            wanting = 0.35**0.5 * traits[0] + 0.65**0.5 * ndtri(own)
            liking = 0.5**0.5 * (traits[1] + ndtri(points[n + 2 :]))
            spread = np.sqrt(np.log1p((sd / mean) ** 2))
            values = mean * np.exp(spread * liking - spread**2 / 2) * (wanting < ndtri(relevance))
        else:
            values = (mean - sd * ndtri(np.minimum(own / relevance, 1 - 1e-9))) * (own < relevance)
        return values.clip(0).astype(np.float32), traits.astype(np.float32)

    def _choose(self, shoppers, offers, prices):
        (values, traits), holds = shoppers, self._holds(offers)
        prices, is_single = np.asarray(prices, np.float32), holds.sum(axis=1) == 1
        surplus = holds @ values - prices[:, None]
        bought = (surplus > 0) & is_single[:, None]
        if len(bundles := np.flatnonzero(~is_single)):
            replaced = (holds[bundles] @ holds.T > 0) & is_single
            gain = surplus[bundles] - replaced.astype(np.float32) @ (surplus * bought)
            if self.kind == "careless":
                gain -= 0.08 * prices[bundles, None] * traits[1]
                gain[:, traits[0] < ndtri(0.4)] = -1
            best = np.maximum(gain.max(axis=0), 1e-4)
            for row, bundle in enumerate(bundles):
                bought[bundle] = gain[row] == best
                bought[replaced[row]] &= ~bought[bundle]
            if self.kind == "wary":
                bought &= traits[0] > ndtri(1 / 3)
        if self.kind == "budgeted":
            budget = 0.45 * self.mean.sum() * np.exp(0.5 * traits[0])
            while len(over := np.flatnonzero(prices @ bought > budget)):
                deal = np.where(bought[:, over], surplus[:, over] / prices[:, None], np.inf)
                bought[deal.argmin(axis=0), over] = False
        return bought

    def best_single_prices(self):
        """The best price of each ancillary, if it were the only one sold."""
        prices = self.mean[:, None] * np.linspace(0.2, 1.5, 131)
        values = np.sort(self._crowd[0], axis=1)
        buyers = [len(v) - np.searchsorted(v, p) for v, p in zip(values, prices, strict=True)]
        best = (buyers * (prices - self.cost[:, None])).argmax(axis=1)
        return prices[np.arange(len(prices)), best]


def market(kind, seed):
    """Six ancillaries whose prices today are about 15% off."""
    rng = np.random.default_rng([seed, 0])
    mean = MEANS * rng.lognormal(0, 0.1, 6)
    sd, relevance = mean * rng.uniform(0.22, 0.38, 6), rng.uniform(0.2, 0.8, 6)
    truth = Truth(kind, mean, sd, relevance, cost=(0.1 * mean).round(2))
    return replace(truth, today=(truth.best_single_prices() * rng.lognormal(0, 0.15, 6)).round(2))


def network(seed, routes=40, kind="plain"):
    """Routes × 3 booking windows × 2 channels. Today's prices follow only the route."""
    rng, base = np.random.default_rng([seed, 1]), market(kind, seed)

    def effects(count, together, each, wanting):
        """For each value of an attribute: a change of log mean, and one of logit relevance."""
        level = np.reshape(together, (-1, 1)) + rng.normal(0, each, (count, 6))
        return np.stack([level, rng.normal(0, wanting, (count, 6))], axis=1)

    by_route = effects(routes, rng.normal(0, 0.15, routes), 0.06, 0.25)
    by_window = effects(3, [0.2, 0, -0.15], 0.08, 0.25)
    by_channel = effects(2, rng.normal(0, 0.06, 2), 0.03, 0.12)
    shares = 1 / (np.arange(routes) + 4)
    truths = []
    for route, window, channel in product(range(routes), range(3), range(2)):
        own = effects(1, 0, 0.03, 0.08)[0]
        level, wanting = by_route[route] + by_window[window] + by_channel[channel] + own
        truths.append(
            replace(
                base.scaled(np.exp(level)),
                relevance=expit(logit(base.relevance) + wanting),
                today=(base.today * np.exp(by_route[route, 0].mean())).round(2),
                attributes={
                    "route": f"R{route:04}",
                    "window": ("late", "middle", "early")[window],
                    "channel": ("web", "app")[channel],
                },
                share=shares[route] / shares.sum() / 6,
                crowd_size=2**13,
            )
        )
    return truths
