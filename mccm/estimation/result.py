"""All that a fit found: estimates with their uncertainty, limits on prices, and a verdict."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.batch import Records, record
from mccm.estimation import identification
from mccm.estimation.beliefs import UNLOGGED, Stored, usual_prices
from mccm.estimation.estimates import Estimates, Table, table_of
from mccm.estimation.guard import STEP, seen_ranges
from mccm.estimation.likelihood import Model
from mccm.estimation.log import UNNAMED, ShoppingLog
from mccm.estimation.memory import Memory
from mccm.estimation.parameters import APPEAL, MEAN, PARAMETERS, RELEVANCE
from mccm.estimation.validation import Score
from mccm.limits import MAX_AMOUNT, MAX_BUNDLES

__all__ = ["FittedLog", "Table"]

STORED_REQUESTS = 50
"""A context's stored segment weights count as this many requests."""

USUAL_BUNDLES = 3
"""A new context whose log is à la carte may show this many bundles, or as many as it did."""

APART_FROM = 10
"""Two ancillaries are kept apart if so many requests should have bought both, and none did."""

FITTED_APPEAL = record(market="i4", segment="i4", offer="i4", appeal="f8", low="f8", high="f8")


@dataclass(frozen=True, eq=False)
class FittedLog:
    """Arrays are in the order of the log's names, unless they are said to be `stored`."""

    log: ShoppingLog
    stored: Stored
    model: Model
    memory: Memory  # with the log's requests counted in
    by_context: Estimates
    pooled: Estimates
    converged: bool
    is_usable: bool  # whether prices may rest on it. If not, the doubts say why
    doubts: tuple[str, ...]  # reasons not to trust the fit
    scores: dict[str, Score] = field(default_factory=dict)
    guard: bool = True

    @cached_property
    def gaps(self) -> tuple[str, ...]:
        """What the log leaves open."""
        return tuple(identification.gap_warnings(self.pooled_estimates))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.doubts + self.gaps

    @cached_property
    def next_tests(self) -> list[str]:
        """One test for each thing left open, or else for the ancillary known least well."""
        vaguest = self.pooled.error[0, :, self.model.space.entries(MEAN)].max(axis=0).argmax()
        ancillary = self.log.catalogue[vaguest]
        return identification.next_tests(
            self.pooled_estimates, ancillary, self.usual_prices[vaguest]
        )

    @property
    def estimates(self) -> Table:
        return self._table(self.by_context, self._stated, self._shown_bundles)

    @cached_property
    def pooled_estimates(self) -> Table:
        """As `estimates`, for the typical context, with the stored value `before` the fit."""
        holders = (~np.isnan(self._stated)).sum(axis=0, keepdims=True)
        stated = np.nansum(self._stated, axis=0) / np.where(holders > 0, holders, np.nan)
        return self._table(self.pooled, stated, self._shown_bundles.max(axis=0))

    @property
    def causes(self) -> Integers:
        return self.by_context.causes

    @property
    def own_weight(self) -> Floats:
        """How far each context's own requests decide its means, from 0 to 1."""
        return np.asarray(
            self.by_context.own_weight[..., self.model.space.entries(MEAN)].mean(axis=(1, 2))
        )

    @property
    def requests(self) -> Floats:
        """How many requests each context and segment has, with those in the memory."""
        return self.memory.requests

    @property
    def purchases(self) -> int:
        return int(self.model.counts.requests.sum() - self.model.counts.nothing.sum())

    @property
    def baskets(self) -> int:
        return int(self.model.counts.baskets.sum())

    @property
    def held_out(self) -> int:
        return int(self.log.requests.count[self.log.held_out].sum())

    @cached_property
    def usual_prices(self) -> Floats:
        return usual_prices(self.model.counts, len(self.log.catalogue))

    @cached_property
    def valuations(self) -> Floats:
        """The mean, sd and relevance, along the last axis, by context, segment and ancillary."""
        return np.minimum(self.model.space.valuations(self._values[0]).mT, MAX_AMOUNT)

    @cached_property
    def comparers(self) -> Floats:
        return self._setting("comparers")[0]

    @cached_property
    def exit_probability(self) -> Floats:
        """Each context's exit probability, or NaN where all shoppers compare."""
        return np.where(self.comparers < 1, self._setting("exit_probability")[0], np.nan)

    @cached_property
    def bundle_attention(self) -> Floats:
        """It stays as it was stored until comparers have seen a bundle."""
        is_known = (self.comparers > 0) & (len(self.memory.bundles) > 0)
        return np.where(
            is_known, self._setting("bundle_attention")[0], self._before("bundle_attention", 1)
        )

    @cached_property
    def likeness(self) -> Floats:
        return np.where(
            self.comparers > 0, self._setting("likeness")[0], self._before("likeness", 0)
        )

    def setting_intervals(self, name: str) -> tuple[Floats, Floats]:
        """The ends of each context's 95% interval for one of the four settings above."""
        _, low, high = self._setting(name)
        return np.fmin(low, getattr(self, name)), np.fmax(high, getattr(self, name))

    @cached_property
    def appeals(self) -> Records:
        """Each estimated appeal, for each stored segment that has comparers and the parts."""
        stored, space = self.stored, self.model.space
        row, bundle = np.indices((len(stored.segment), len(space.bundles))).reshape(2, -1)
        market, segment = stored.batch.owners("segments")[row], self._followed[row]
        context, appeals = stored.context[market], np.zeros(len(row), FITTED_APPEAL)
        appeals["market"], appeals["segment"] = (
            market,
            row - stored.batch.starts["segments"][market],
        )
        appeals["offer"] = stored.renumbered(market, space.bundles[bundle], to_log=False)
        entry = space.entries(APPEAL).start + bundle
        own = self.model.beliefs.appeals_of(
            context * len(self.log.segments) + stored.segment[row], space.bundles[bundle]
        )
        offset = (segment != stored.segment[row]) * (
            own["appeal"] - self._stated[context, segment, entry]
        )
        for name, values in zip(("appeal", "low", "high"), self._values, strict=True):
            appeals[name] = values[context, segment, entry] + offset
        return appeals[
            (appeals["offer"] > 0) & (segment != UNLOGGED) & (self.comparers[context] > 0)
        ]

    @property
    def tested(self) -> tuple[Floats, Floats]:
        """By context and ancillary, the lowest and highest price that it had alone, or NaN."""
        return self.memory.lowest, self.memory.highest

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """A step beyond the prices tested, and never short of today's."""
        today = self.model.beliefs.today[:: len(self.log.segments)]
        low, high = self.memory.lowest * (1 - STEP), self.memory.highest * (1 + STEP)
        return np.where(today < low, today, low), np.where(today > high, today, high)

    @cached_property
    def apart(self) -> Integers:
        """A mask for each pair that was often shown together and never bought together.

        Once any pair has been bought, only comparers on à la carte pages show that one is not.
        """
        memory, pairs = self.memory, np.triu_indices(len(self.log.catalogue), 1)
        rates = np.diag(memory.bought) / np.maximum(np.diag(memory.shown), 1)
        could = memory.shown_a_la_carte * self.comparers.mean()
        expected = np.outer(rates, rates) * (could if memory.bought[pairs].any() else memory.shown)
        masks = 1 << pairs[0] | 1 << pairs[1]
        is_grouped = (
            np.bitwise_or.reduce(self.model.beliefs.group, axis=0)[pairs[0]] & masks == masks
        )
        return np.asarray(
            masks[(expected[pairs] >= APART_FROM) & (memory.bought[pairs] == 0) & ~is_grouped]
        )

    @cached_property
    def max_bundles(self) -> Floats:
        """A max_bundles for each context whose requests were mostly à la carte, or else NaN."""
        counts, contexts = self.model.counts, len(self.log.contexts)
        bundles = counts.per_page((np.bitwise_count(counts.offer) > 1).astype(int))
        most = np.full(contexts, USUAL_BUNDLES)
        np.maximum.at(most, counts.context, bundles * counts.a_la_carte)
        lead = np.bincount(counts.context, counts.requests * (2 * counts.a_la_carte - 1), contexts)
        return np.where(lead > 0, np.minimum(most, MAX_BUNDLES), np.nan)

    @cached_property
    def seen(self) -> Records:
        """The guard's SEEN offers, in the log's own contexts and catalogue."""
        return seen_ranges(self.model.counts)

    @cached_property
    def stored_valuations(self) -> tuple[Floats, Flags]:
        """The mean, sd and relevance of each stored valuation now, and whether it was fitted."""
        return self._in_stored_rows(self._values[0])

    @cached_property
    def stored_intervals(self) -> tuple[Floats, Floats]:
        """The ends of the 95% intervals of the `stored_valuations`."""
        return self._in_stored_rows(self._values[1])[0], self._in_stored_rows(self._values[2])[0]

    @cached_property
    def stored_weights(self) -> Floats:
        """Each stored segment's weight now, as a count of recent requests."""
        stored, recent = self.stored, self.memory.recent_requests
        context = stored.context[stored.batch.owners("segments")]
        logged = np.where(stored.segment == UNLOGGED, 0, recent[context, stored.segment])
        return np.asarray(logged + STORED_REQUESTS * stored.batch.segments["weight"])

    @cached_property
    def _values(self) -> tuple[Floats, Floats, Floats]:
        """Each entry in natural units, and the two ends of its interval."""
        space = self.model.space
        return self.by_context.values(space), *self.by_context.interval(space)

    @property
    def _stated(self) -> Floats:
        return self.model.beliefs.stated.reshape(self.by_context.x.shape)

    def _setting(self, name: str) -> list[Floats]:
        entry = self.model.space.entry(PARAMETERS.index(name))
        return [values[:, 0, entry] for values in self._values]

    def _before(self, name: str, blank: float) -> Floats:
        entry = self.model.space.entry(PARAMETERS.index(name))
        return np.nan_to_num(self._stated[:, 0, entry], nan=blank)

    @cached_property
    def _followed(self) -> Integers:
        """The log's segment that each stored one follows: its own or, if the log has no request of
        that, the shoppers of no known segment, if it has any."""
        stored, log = self.stored, self.log
        if not (mixed := stored.is_unsegmented(log)).any():
            return stored.segment
        everyone, requests = log.segments.index(UNNAMED["segment"]), self.requests.sum(axis=0)
        is_unseen = (stored.segment == UNLOGGED) | (requests[stored.segment] == 0)
        follows = mixed[stored.batch.owners("segments")] & is_unseen & (requests[everyone] > 0)
        return np.where(follows, everyone, stored.segment)

    def _in_stored_rows(self, fitted: Floats) -> tuple[Floats, Flags]:
        """A segment that follows another moves in proportion to it."""
        stored, space = self.stored, self.model.space
        segment_row, ancillary_row = stored.valuation_rows()
        segment, ancillary = self._followed[segment_row], stored.ancillary[ancillary_row]
        place = stored.context[stored.batch.owners("valuations")], segment, slice(None), ancillary
        before = np.column_stack([stored.batch.valuations[n] for n in PARAMETERS[: RELEVANCE + 1]])
        now = space.valuations(fitted)[place]
        then = space.valuations(space.natural(self.model.beliefs.x).reshape(fitted.shape))[place]
        now = np.where((segment == stored.segment[segment_row])[:, None], now, before * now / then)
        is_fitted = (segment != UNLOGGED) & (ancillary != UNLOGGED)
        now = np.minimum(now, [MAX_AMOUNT, MAX_AMOUNT, 1])
        return np.where(is_fitted[:, None], now, before), is_fitted

    @cached_property
    def _shown_bundles(self) -> Flags:
        counts, bundles = self.model.counts, self.model.space.bundles
        shown = np.zeros((*self.requests.shape, len(bundles)), bool)
        rows = np.isin(counts.offer, bundles)
        context, segment = (counts.per_row(each)[rows] for each in (counts.context, counts.segment))
        shown[context, segment, np.searchsorted(bundles, counts.offer[rows])] = True
        return shown

    def _table(self, estimates: Estimates, stated: Floats, shown: Flags) -> Table:
        prices = self.usual_prices.tolist()
        return table_of(estimates, self.pooled, self.log, self.model.space, stated, shown, prices)
