"""What a fit gives: estimates with their uncertainty, a verdict, and markets to price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mccm.batch import NEVER, Records, pack
from mccm.errors import InputError
from mccm.estimation.guard import guard_rules, seen_ranges
from mccm.estimation.identification import Cause, describe
from mccm.estimation.log import UNNAMED, Floats, Integers, ShoppingLog
from mccm.estimation.parameters import EXIT, PARAMETERS, RELEVANCE
from mccm.estimation.shrinkage import Estimate, Pool
from mccm.estimation.validation import Score
from mccm.market import Ancillary, Market, Rule, Segment
from mccm.offers import offer_name

Table = dict[str, NDArray[Any]]


class Fitted(NamedTuple):
    """An estimate, and the Cause for which the log cannot identify each of its entries."""

    estimate: Estimate
    causes: Integers


@dataclass(frozen=True, eq=False)
class FittedLog:
    """All that a fit found. `Fit` is its public face."""

    scores: dict[str, Score]
    warnings: tuple[str, ...]
    log: ShoppingLog
    pool: Pool
    pooled: Fitted
    fitted: Fitted
    cells: Records
    guard: bool

    @property
    def estimates(self) -> Table:
        return self._table(self.fitted, self.log.contexts)

    @cached_property
    def pooled_estimates(self) -> Table:
        """As `estimates`, for all contexts as one. The context is blank."""
        return self._table(self.pooled, ("",))

    def market(self, context: str) -> Market:
        log = self.log
        if context not in log.contexts:
            some = ", ".join(log.contexts[:8])
            raise InputError(f"context {context!r} is not in the log. Use one such as {some}.")
        number = log.contexts.index(context)
        values = self.pool.space.by_segment(self.values[number])
        market = Market(
            [Ancillary(name) for name in log.catalogue],
            [
                Segment(name, mean=mean, sd=sd, relevance=relevance, weight=float(count))
                for name, (mean, sd, relevance), count in zip(
                    log.segments, values, self.counts[number], strict=True
                )
            ],
            exit_probability=float(self.values[number, -1]),
        )
        return self._guarded(market, number) if self.guard else market

    @cached_property
    def values(self) -> Floats:
        """Each context's vector, as amounts and probabilities."""
        return self.pool.space.natural(self.fitted.estimate.x)

    @cached_property
    def counts(self) -> Integers:
        """The requests of each context and segment."""
        requests, shape = self.log.requests, (len(self.log.contexts), len(self.log.segments))
        group = np.ravel_multi_index((requests.context, requests.segment), shape)
        return np.bincount(group, minlength=shape[0] * shape[1]).reshape(shape)

    def _table(self, fitted: Fitted, contexts: tuple[str, ...]) -> Table:
        """The estimates of the contexts, or of the pool. What is unidentified has no error."""
        space, (x, variance, own_weight, _) = self.pool.space, fitted.estimate
        unknown = (self.pooled.causes != Cause.NONE) & (fitted.causes != Cause.NONE)
        error = np.where(unknown | (fitted.causes == Cause.AT_BOUND), np.nan, np.sqrt(variance))
        low, high = (space.natural(x + ndtri(tail) * error) for tail in (0.025, 0.975))
        ceiling = np.where(space.kind >= RELEVANCE, 1, np.inf)
        names = {
            "segment": np.array([*self.log.segments, ""], object)[space.segment],
            "ancillary": np.array([*self.log.catalogue, ""], object)[space.ancillary],
            "parameter": np.array(PARAMETERS, object)[space.kind],
        }
        pooled = None if fitted is self.pooled else self.pooled.causes
        return {
            "context": np.repeat(np.array(contexts, object), space.size),
            **{name: np.tile(column, len(x)) for name, column in names.items()},
            "estimate": space.natural(x).ravel(),
            "standard_error": (space.slope(x) * error).ravel(),
            "low": np.maximum(low, np.where(space.kind == EXIT, 0, -np.inf)).ravel(),
            "high": np.minimum(high, ceiling).ravel(),
            "own_weight": own_weight.ravel(),
            **describe(fitted.causes, pooled, space, self.log.catalogue),
        }

    def _guarded(self, market: Market, context: int) -> Market:
        seen = seen_ranges(self.cells[self.cells["context"] == context])
        seen["market"], unit = 0, 10**market.decimals
        rules = [
            Rule(offer_name(offer, market.catalogue), show="never")
            if show == NEVER
            else Rule(
                offer_name(offer, market.catalogue), min_price=low / unit, max_price=high / unit
            )
            for _, offer, show, low, high, *_ in guard_rules(pack([market]), seen).tolist()
        ]
        return replace(market, rules=rules)


class Fit:
    """The result of `fit`."""

    def __init__(self, found: FittedLog) -> None:
        self._found = found

    @property
    def scores(self) -> dict[str, Score]:
        """Held-out results of "chain", "logit", "shares only" and a network's "pooled chain"."""
        return self._found.scores

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust it."""
        return self._found.warnings

    @property
    def estimates(self) -> Table:
        """Columns for `pandas.DataFrame`, with a row for each parameter of each context."""
        return self._found.estimates

    def market(self, context: str = UNNAMED["context"]) -> Market:
        """A context's fitted market, with no costs, and with the guard's rules if it was on."""
        return self._found.market(context)

    def __repr__(self) -> str:
        return f"<Fit of {self._found.log.requests.size:,} requests, warnings={self.warnings}>"
