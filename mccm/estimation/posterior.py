"""Find the audiences' vectors, the drift and the variances that explain a log best.

Each *pass* simulates the log's pages once, which gives each audience a quadratic. A few Newton
steps then climb those, and each step also improves the variances. The fit has converged when a new
pass finds almost nothing left to move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.comparers.likelihood.baskets import DOUBT
from mccm.estimation.drift import Walk, follow, trust
from mccm.estimation.effects import SHARED, Factor, System, factors_of
from mccm.estimation.likelihood import Chances, Model
from mccm.estimation.memory import Memory
from mccm.estimation.parameters import APPEAL, COMPARERS, MEAN, RELEVANCE
from mccm.estimation.quadratics import Quadratic, width_pull
from mccm.estimation.take_rates import TakeRates, take_rates_of

MOST_PASSES, STEPS_PER_PASS = 30, 6

TOLERANCE = 0.15
"""A fit has converged when its next step is this many standard errors long, in the mean square."""

_PATIENCE = 10
"""After so many passes twice that will do, since what is left is the simulation's own noise."""

LONGEST_STEP = 0.5
"""How far one step may move a log. A longer one could land where no shopper buys, and the slope is
flat. A logit may move twice as far, and so may a whole pass."""

_FARTHEST_LOGIT = 6
"""A probability this near its end is reported as the end, and has no slope left to climb."""

_PULL_ERROR = 0.5
"""Laplace's pull is approximate, so this share of what it moves is counted as an error."""

REHEARSAL_PAGES = 20_000
"""A fit that has no start and far more pages than these first climbs a sample of so many."""


class Start(NamedTuple):
    x: Floats  # NaN where nothing is known
    variances: dict[str, float]


@dataclass(frozen=True)
class Posterior:
    """Arrays by audience, as of the newest day."""

    likelihood: Quadratic  # at the best vectors
    covariance: Floats
    walk: Walk
    variances: dict[str, float]
    chances: Chances  # of the log's pages
    converged: bool

    @property
    def x(self) -> Floats:
        return self.likelihood.x

    @property
    def start(self) -> Start:
        return Start(self.x, self.variances)


class _Pace:
    """Shortens steps that are too long, and those that turn back on the last, by Aitken's rule."""

    def __init__(self, longest: Floats, is_linked: Flags) -> None:
        """Linked entries are shortened together, which keeps a step along a ridge on it."""
        self.longest, self.is_linked = longest, is_linked
        self.last: Floats | None = None
        self.rate = 1.0

    def __call__(self, step: Floats, variance: Floats) -> Floats:
        step = np.where(self.is_linked, step, step.clip(-self.longest, self.longest))
        step /= np.abs(step / self.longest).max(axis=1, keepdims=True).clip(1)
        if self.last is not None:
            change = self.last - step
            along, whole = ((change * each / variance).sum() for each in (self.last, change))
            factor = np.clip(along / whole, 0.5, 2) if along > 0 else 2
            self.rate = min(self.rate * factor, 1)
        self.last = step
        return step * self.rate


class _Climb:
    """The vectors with their biases, and the variances, as they stand."""

    def __init__(self, model: Model, attributes: Mapping[str, Integers], start: Start) -> None:
        self.space, self.segments, audiences = model.space, model.segments, len(model.beliefs.x)
        rates, self.centre = take_rates_of(model.beliefs, self.space, model.segments)
        is_stored = ~np.asarray(np.isnan(model.beliefs.stated).all(axis=0))
        contexts = audiences // model.segments
        factors = factors_of(self.space, model.segments, contexts, attributes, is_stored)
        factors[SHARED] = rates.with_biases(factors[SHARED])
        self.factors, self.rates = _with_variances(factors, rates, start.variances)
        self.whole = _filled(start.x, self.centre)
        self._pull, self._pulled = np.zeros((2, *self.centre.shape))  # and how far it moves them

        kind = np.append(self.space.kind, np.full(rates.biases, MEAN))
        is_logit = (kind >= RELEVANCE) & (kind < APPEAL)
        self.longest = np.where(kind == APPEAL, DOUBT, LONGEST_STEP * (1 + is_logit))
        self.farthest = np.where(is_logit, _FARTHEST_LOGIT, np.inf)
        self._by_pass = _Pace(2 * self.longest, kind <= RELEVANCE)

    @property
    def x(self) -> Floats:
        return self.whole[:, : self.space.size]

    def climb(self, likelihood: Quadratic) -> tuple[float, Floats]:
        """Take a pass's steps. Gives the length of the first, and the posterior covariance."""
        trial, lengths, by_step = self.whole, [], _Pace(self.longest, self._by_pass.is_linked)
        for _ in range(STEPS_PER_PASS):
            step, length, covariance = self._step(likelihood, trial)
            variance = np.einsum("uaa->ua", covariance)
            trial = trial + by_step(step, variance)
            lengths.append(length)
            if length < max(TOLERANCE, lengths[0] / 20):
                break
        self.whole = self.whole + self._by_pass(trial - self.whole, variance)
        size = self.space.size
        covariance, doubt = covariance[:, :size, :size], _PULL_ERROR * self._pulled[:, :size]
        covariance += doubt[:, :, None] * doubt[:, None, :]
        return lengths[0], covariance

    def _step(self, likelihood: Quadratic, whole: Floats) -> tuple[Floats, float, Floats]:
        """Newton's step from these vectors, its length, and the covariance there."""
        here = likelihood.at(whole[:, : self.space.size], self.space, self.rates.biases)
        self.rates.add_to(here)
        system = System(here.information, self.factors)
        evidence = here.gradient + np.matvec(here.information, whole - self.centre)
        self._find_pull(here, system, evidence)
        effects, self.factors = system.solve(evidence + self._pull)
        step = self.centre + effects - whole
        self.rates = self.rates.updated(whole, step, system.covariance)
        step = (whole + step).clip(-self.farthest, self.farthest) - whole
        length = _length(step, here.information, system.covariance)
        step[:, self.space.size :] = 0  # the rates find their level afresh
        return step, length, system.covariance

    def _find_pull(self, here: Quadratic, system: System, evidence: Floats) -> None:
        """The width's pull balances one toward steep demand, which grows as audiences move apart.
        So each ancillary's is scaled down while they are closer than the variances expect."""
        if len(evidence) == self.segments:
            return
        space = self.space
        misfit = evidence - np.matvec(here.information, system.solve(evidence + self._pull)[0])
        change = (here.x - self.centre[:, : space.size]).reshape(-1, self.segments, space.size)
        apart = (change - change.mean(axis=0)).reshape(here.x.shape)
        decided = np.einsum("uab,uab->ua", system.covariance, here.information)
        seen, expected = (
            space.valuations(each).sum(axis=(0, 1))
            for each in (misfit[:, : space.size] * apart, decided)
        )
        own = expected - 2 * self.segments  # less each segment's shared level and slope
        scale = np.minimum(seen, own).clip(0) / expected.clip(1e-9)
        space.valuations(self._pull)[:] = scale * width_pull(here, system.covariance, space)
        self._pulled = system.solve(self._pull)[0]


def find_posterior(
    model: Model, memory: Memory, attributes: Mapping[str, Integers], start: Start | None = None
) -> Posterior:
    """Fit the model's pages together with the likelihood in a recalled memory."""
    climb = _Climb(model, attributes, start or _first_start(model, memory, attributes))
    space, (days, period), price = model.space, model.periods, _usual_prices(model, memory)
    requests = np.bincount(period, model.counts.requests * model.weight, len(days)) * 1.0
    remembered = _remembered(memory, climb.x)
    if remembered:  # it comes first, as one more period
        days = np.append(np.min(days - 1, initial=int(memory.day)), days)
        requests = np.append(memory.recent_requests.sum(), requests)
    walk = Walk(np.zeros((max(len(days), 1), space.size)), memory.lag)
    pace = _Pace(np.full(1, LONGEST_STEP / 2), np.ones(1, bool))

    for passes in range(1, MOST_PASSES + 1):
        found = model.likelihood(climb.x, walk.shifts[bool(remembered) :])
        likelihood = Quadratic(climb.x, found.gradient, found.information, price)
        gradient, information = found.period_gradient, found.period_information
        if remembered:
            earlier = remembered.at(climb.x + walk.shifts[0], space)
            kept = (
                trust(earlier.gradient, earlier.information, space) if len(days) > 1 else np.ones(1)
            )
            earlier.gradient[:] *= kept[:, None]
            earlier.information[:] *= kept[:, None, None]
            likelihood.gradient[:] += earlier.gradient
            likelihood.information[:] += earlier.information
            gradient = np.vstack([earlier.gradient.sum(axis=0), gradient])
            information = np.vstack([earlier.information.sum(axis=0)[None], information])
        aim, drift = follow(walk, gradient, information, days, requests, memory.lag, space)
        step = pace((aim.shifts - walk.shifts).reshape(1, -1), np.ones(1))
        walk = aim._replace(shifts=walk.shifts + step.reshape(walk.shifts.shape))
        length, covariance = climb.climb(likelihood)
        if converged := passes > 1 and max(length, drift) < TOLERANCE * (1 + (passes > _PATIENCE)):
            break

    now = likelihood.at(climb.x, space)._replace(x=climb.x + walk.shifts[-1])
    covariance += walk.covariance
    variances = _variances(climb.factors, climb.rates)
    return Posterior(now, covariance, walk, variances, found.chances, converged)


def _length(step: Floats, information: Floats, covariance: Floats) -> float:
    """A step in standard errors: of each entry, or of what the log decides, whichever is more."""
    decided = np.einsum("uab,uab->", information, covariance)
    of_sales = np.vecdot(step, np.matvec(information, step)).sum() / max(decided, 1)
    return float(np.sqrt(max(of_sales, np.mean(step**2 / np.einsum("uaa->ua", covariance)))))


def _first_start(model: Model, memory: Memory, attributes: Mapping[str, Integers]) -> Start:
    """Where the last fit ended or, for a large log with none before it, where a rehearsal does."""
    every = model.counts.pages // REHEARSAL_PAGES
    if every > 2 and not memory.recent_requests.any():
        sample = model.counts.where(np.random.default_rng(0).random(model.counts.pages) * every < 1)
        return find_posterior(replace(model, counts=sample), memory, attributes).start
    variances = zip(memory.variance_names.tolist(), memory.variances.tolist(), strict=True)
    x, comparers = memory.x.reshape(-1, model.space.size).copy(), model.space.entry(COMPARERS)
    # From either end, the valuations would go a long way round to suit the wrong kind of shopper.
    x[np.isnan(x[:, comparers]) & np.isnan(model.beliefs.stated[:, comparers]), comparers] = 0
    return Start(x, dict(variances))


def _filled(x: Floats, centre: Floats) -> Floats:
    """Each unknown entry lies as far from its centre as the known ones do on average."""
    change = np.pad(x, ((0, 0), (0, centre.shape[1] - x.shape[1]))) - centre
    usual = np.nansum(change, axis=0) / np.maximum((~np.isnan(change)).sum(axis=0), 1)
    return centre + np.where(np.isnan(change), usual, change)


def _remembered(memory: Memory, x: Floats) -> Quadratic | None:
    if not memory.recent_requests.any():
        return None
    own, gradient, information, price = (
        each.reshape(len(x), *each.shape[2:])
        for each in (memory.x, memory.gradient, memory.information, memory.price)
    )
    return Quadratic(np.where(np.isnan(own), x, own), gradient, information, price)


def _usual_prices(model: Model, memory: Memory) -> Floats:
    """By audience and ancillary, the mean price that it recently had alone, or else today's."""
    counts, shape = model.counts, model.beliefs.today.shape
    is_single = np.bitwise_count(counts.offer) == 1
    cell = (
        counts.per_row(model.audience) * shape[1] + np.bitwise_count(counts.offer - 1) * is_single
    )
    weight = counts.per_row(counts.requests * model.weight) * is_single
    before = memory.price.reshape(shape)
    earlier = memory.recent_requests.reshape(-1, 1) * ~np.isnan(before)
    shown, asked = (
        np.bincount(cell, weight * each, before.size).reshape(shape) for each in (1, counts.price)
    )
    requests, amount = shown + earlier, asked + earlier * np.nan_to_num(before)
    return np.divide(amount, requests, out=model.beliefs.today.copy(), where=requests > 0)


def _variances(factors: list[Factor], rates: TakeRates) -> dict[str, float]:
    named = {f"{f.name} {j}": v for f in factors for j, v in enumerate(f.prior.variances.tolist())}
    return named | {"take rates": rates.variance}


def _with_variances(
    factors: list[Factor], rates: TakeRates, known: dict[str, float]
) -> tuple[list[Factor], TakeRates]:
    def started(factor: Factor) -> Factor:
        own = [known.get(f"{factor.name} {j}", 1.0) for j in range(len(factor.prior.variances))]
        return factor._replace(prior=factor.prior._replace(variances=np.array(own)))

    factors = [started(factor) for factor in factors]
    return factors, rates._replace(variance=known.get("take rates", 1.0))
