"""Find the audiences' vectors, the drift and the variances that explain a log best.

Each *pass* simulates the log's pages once, which gives each audience a quadratic. A few Newton
steps then climb those, and each step also improves the variances. The fit has converged when a new
pass finds almost nothing left to move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccm.arrays import Floats, Integers
from mccm.comparers.likelihood.baskets import DOUBT
from mccm.estimation.drift import Walk, follow
from mccm.estimation.effects import Factor, factors_of, solve
from mccm.estimation.likelihood import Chances, Model
from mccm.estimation.memory import Memory
from mccm.estimation.parameters import APPEAL
from mccm.estimation.quadratics import Quadratic, width_pull
from mccm.estimation.take_rates import TakeRates, take_rates_of

MOST_PASSES, STEPS_PER_PASS = 40, 4

TOLERANCE = 0.15
"""A fit has converged when its next step is this many standard errors long, in the mean square."""

LONGEST_STEP = 0.5
"""How far one step may move a log. A longer one could land where no shopper buys, and the slope is
flat. A logit may move twice as far, and so may a whole pass."""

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
    """Shortens the steps of an audience that turns back, and lengthens them as it goes on."""

    def __init__(self, longest: Floats, audiences: int) -> None:
        self.longest, self.rate = longest, np.ones((audiences, 1))
        self.last = np.zeros((audiences, len(longest)))

    def __call__(self, step: Floats, likelihood: Quadratic, variance: Floats) -> Floats:
        size = len(self.longest)
        pull = np.matvec(likelihood.information[:, :size, :size], step) + step / variance[:, :size]
        turns = np.vecdot(pull, self.last) < -0.5 * np.vecdot(pull, step)
        self.rate = np.minimum(self.rate * np.where(turns, 0.5, 1.3)[:, None], 1)
        self.last = step
        return (
            step
            * self.rate
            / np.abs(step * self.rate / self.longest).max(axis=1, keepdims=True).clip(1)
        )


def find_posterior(
    model: Model, memory: Memory, attributes: Mapping[str, Integers], start: Start | None = None
) -> Posterior:
    """Fit the model's pages together with the likelihood in a recalled memory."""
    space, size, (days, period) = model.space, model.space.size, model.periods
    audiences, remembers = len(model.beliefs.x), bool(memory.recent_requests.any())
    rates, centre = take_rates_of(model.beliefs, space, model.segments)
    is_stored = ~np.isnan(model.beliefs.stated).all(axis=0)
    factors = factors_of(space, model.segments, len(memory.contexts), attributes, is_stored)
    shared_precision = factors[2].prior.precision
    factors[2] = rates.with_biases(factors[2])
    start = start or _first_start(model, memory, attributes)
    factors, rates = _with_variances(factors, rates, start.variances)
    x = _filled(start.x, centre)

    price = _usual_prices(model, memory)
    requests = np.bincount(period, model.counts.requests * model.weight, len(days))
    if remembers or not len(days):
        days = np.append(np.min(days - 1, initial=memory.day), days)
        requests = np.append(memory.recent_requests.sum() or 1, requests)
    remembered = _remembered(memory, x[:, :size]) if remembers else None
    walk = Walk(np.zeros((len(days), size)), memory.lag)
    longest = LONGEST_STEP * np.append(1 + space.is_logit, np.ones(rates.biases))
    longest[space.entries(APPEAL)] = DOUBT
    pace, pull, converged = _Pace(2 * longest, audiences), np.zeros_like(x), False

    for number in range(MOST_PASSES):
        first = len(days) - len(model.periods[0])
        found = model.likelihood(x[:, :size], walk.shifts[first:])
        likelihood = Quadratic(x[:, :size], found.gradient, found.information, price)
        by_period = [np.zeros((first, size)), np.zeros((first, size, size))]
        if remembered:
            earlier = remembered.at(likelihood.x + walk.shifts[0], space)
            for total, own, part in zip(likelihood[1:3], by_period, earlier[1:3], strict=True):
                total += part
                own[0] = part.sum(axis=0)
        gradient, information = (
            np.concatenate(each) for each in zip(by_period, found[2:4], strict=True)
        )
        shifts, shares = walk.shifts, requests / requests.sum()
        walk = follow(
            shifts, gradient, information, days, shares, memory.lag, shared_precision, space
        )
        moved = walk.shifts - shifts
        moved /= max(np.abs(moved / longest[:size]).max(), 1)
        walk = walk._replace(shifts=shifts + moved)
        drift = np.vecdot(moved, np.matvec(information, moved)).sum() / (
            len(days) * space.ancillaries
        )

        trial, inner = x, _Pace(longest, audiences)
        for steps in range(STEPS_PER_PASS):
            here = likelihood.at(trial[:, :size], space, rates.biases)
            rates.add_to(here, trial)
            evidence = here.gradient + pull + np.matvec(here.information, trial - centre)
            effects, covariance, factors = solve(here.information, evidence, factors)
            step, variance = centre + effects - trial, np.einsum("uaa->ua", covariance)
            rates = rates.updated(trial, step, covariance)
            pull[:, :size] = width_pull(here, covariance, space) * (1 - 1 / audiences)
            length = _length(step, here.information, covariance)
            trial = trial + inner(step, here, variance)
            if length < TOLERANCE / 2 or (length < TOLERANCE and not steps):
                break
        converged = number > 0 and steps == 0 and max(length, np.sqrt(drift)) < TOLERANCE
        x = x + pace(trial - x, here, variance)
        if converged:
            break

    now = likelihood.at(x[:, :size], space)._replace(x=x[:, :size] + walk.shifts[-1])
    covariance = covariance[:, :size, :size]
    covariance += walk.covariance
    return Posterior(now, covariance, walk, _variances(factors, rates), found.chances, converged)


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
    return Start(memory.x.reshape(-1, model.space.size), dict(variances))


def _filled(x: Floats, centre: Floats) -> Floats:
    """Each unknown entry lies as far from its centre as the known ones do on average."""
    change = np.pad(x, ((0, 0), (0, centre.shape[1] - x.shape[1]))) - centre
    usual = np.nansum(change, axis=0) / np.maximum((~np.isnan(change)).sum(axis=0), 1)
    return centre + np.where(np.isnan(change), usual, change)


def _remembered(memory: Memory, x: Floats) -> Quadratic:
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
    requests, amount = (
        np.bincount(cell, weight * each, before.size).reshape(shape) for each in (1, counts.price)
    )
    requests, amount = requests + earlier, amount + earlier * np.nan_to_num(before)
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
