"""The likelihood of a log's pages, as a function of the audiences' vectors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mccm.arrays import Floats, Integers
from mccm.comparers.kernels.layout import BLOCK
from mccm.comparers.likelihood.workspace import allocate
from mccm.estimation.beliefs import Beliefs
from mccm.estimation.counts import Counts
from mccm.estimation.drift import periods_of, trust, weight_at
from mccm.estimation.effects import sums_by
from mccm.estimation.mixture import SLIP, LoggedPages, Matrices, Sums, add_pages
from mccm.estimation.parameters import APPEAL, COMPARERS, LIKENESS, MEAN, RELEVANCE, SD, Space
from mccm.likelihood import FIRST_OFFER, NOT_ESTIMATED, Audience

Jobs = Mapping[str, Callable[[], Any]]
Runner = Callable[[Jobs], list[Any]]
"""Runs named jobs that do not depend on each other, and gives their results in order."""

DRAWS_PER_REQUEST, MOST_BLOCKS = 8, 512
"""Simulated comparers for each request that saw a page, and the most blocks of them for one."""

PAGES_AT_ONCE = 2048

_LONGEST_PAIRED = 32
"""A list page with more offers is not worth the work of a covariance."""


class Chances(NamedTuple):
    nothing: Floats  # by page
    variance: Floats  # by page, that of what one request pays
    bought: Floats  # by row


class Likelihood(NamedTuple):
    gradient: Floats  # these two are by audience
    information: Floats
    period_gradient: Floats
    period_information: Floats
    chances: Chances


class Prediction(NamedTuple):
    """The chances of the outcomes that `Counts` counts under the same names."""

    nothing: Floats
    baskets: Floats
    alone: Floats


def in_turn(jobs: Jobs) -> list[Any]:
    return [job() for job in jobs.values()]


@dataclass(frozen=True)
class Model:
    """A log's pages, and what is believed of its audiences."""

    counts: Counts
    beliefs: Beliefs
    space: Space
    segments: int
    run: Runner = in_turn

    @cached_property
    def audience(self) -> Integers:
        return self.counts.context * self.segments + self.counts.segment

    @cached_property
    def periods(self) -> tuple[Integers, Integers]:
        return periods_of(self.counts.day)

    @cached_property
    def weight(self) -> Floats:
        return weight_at(self.counts.day.max(initial=0) - self.counts.day)

    def likelihood(self, x: Floats, shifts: Floats, *, alone: bool = False) -> Likelihood:
        """At a row of `x` for each audience, moved by a row of `shifts` for each period."""
        pages, size = self.counts.pages, self.space.size
        parts = self.run(
            {
                f"Pages from {first + 1}": partial(self._part, first, x, shifts, alone)
                for first in range(0, pages, PAGES_AT_ONCE)
            }
        )
        chances = zip([[]] * 3, *(part.chances for _, part in parts), strict=True)
        total = Likelihood(
            gradient=np.zeros((len(x), size)),
            information=np.zeros((len(x), size, size)),
            period_gradient=np.zeros((len(shifts), size)),
            period_information=np.zeros((len(shifts), size, size)),
            chances=Chances._make(map(np.concatenate, chances)),
        )
        for audiences, part in parts:
            total.gradient[audiences] += part.gradient
            total.information[audiences] += part.information
            total.period_gradient[:] += part.period_gradient
            total.period_information[:] += part.period_information
        return total

    def predict(self, x: Floats, shifts: Floats) -> Prediction:
        chances = self.likelihood(x, shifts, alone=True).chances
        return with_slips(self.counts, chances.nothing, chances.bought)

    def _part(
        self, first: int, x: Floats, shifts: Floats, alone: bool
    ) -> tuple[Integers, Likelihood]:
        """The audiences of some pages, and their likelihood. The kernel takes each period of an
        audience for an audience of its own."""
        space, span = self.space, slice(first, min(first + PAGES_AT_ONCE, self.counts.pages))
        counts = self.counts.between(span.start, span.stop)
        keys = self.audience[span] * len(shifts) + self.periods[1][span]
        keys, own = np.unique(keys, return_inverse=True)
        audience, period = np.divmod(keys, len(shifts))
        vectors = x[audience] + shifts[period]
        natural, beliefs = space.natural(vectors), self.beliefs
        audiences = Audience(
            mean=natural[:, space.entries(MEAN)].copy(),
            sd=natural[:, space.entries(SD)].copy(),
            relevance=natural[:, space.entries(RELEVANCE)].copy(),
            shares=natural[:, space.entry(COMPARERS) : space.entry(LIKENESS) + 1].copy(),
            correlation=beliefs.correlation[audience],
            group=beliefs.group[audience],
            lower_tier=beliefs.lower_tier[audience],
        )
        pages = self._pages(counts, span, own, natural[:, space.entries(APPEAL)], alone)
        outcomes, size = FIRST_OFFER + int(np.diff(counts.starts).max()), space.size
        room = Matrices._make(
            np.empty((outcomes, width)) for width in (size + 1, size + 1, outcomes)
        )
        chances = Chances._make(
            np.empty(n) for n in (counts.pages, counts.pages, len(counts.offer))
        )
        sums = Sums(np.zeros((len(keys), size)), np.zeros((len(keys), size, size)), *chances)
        add_pages(pages, audiences, alone, allocate(outcomes, space.ancillaries), room, sums)

        slopes = space.slopes(vectors)
        sums.gradient[:] *= slopes
        sums.information[:] *= slopes[:, :, None] * slopes[:, None, :]
        kept = np.where(period < len(shifts) - 1, trust(*sums[:2], space), 1)
        sums.gradient[:] *= kept[:, None]
        sums.information[:] *= kept[:, None, None]
        distinct, member = np.unique(audience, return_inverse=True)
        by_audience = (sums_by(member, each) for each in sums[:2])
        by_period = (sums_by(period, each, len(shifts)) for each in sums[:2])
        return distinct, Likelihood._make([*by_audience, *by_period, chances])

    def _pages(
        self, counts: Counts, span: slice, own: Integers, appeals: Floats, alone: bool
    ) -> LoggedPages:
        bundles = self.space.bundles
        stated = self.beliefs.appeals_of(counts.per_row(self.audience[span]), counts.offer)
        is_estimated = np.isin(counts.offer, bundles)
        number = np.where(is_estimated, np.searchsorted(bundles, counts.offer), NOT_ESTIMATED)
        appeal = stated["appeal"].copy()
        appeal[is_estimated] = appeals[counts.per_row(own)[is_estimated], number[is_estimated]]
        is_short = np.diff(counts.starts) <= _LONGEST_PAIRED
        paired = counts.a_la_carte | (counts.requests > 1) & is_short & self.space.has_comparers
        fewest = 4 if alone else 1  # a prediction is made only once
        blocks = (counts.requests * DRAWS_PER_REQUEST / BLOCK).clip(fewest, MOST_BLOCKS)
        return LoggedPages(
            starts=counts.starts,
            audience=own,
            a_la_carte=counts.a_la_carte,
            paired=paired,
            blocks=2 ** np.ceil(np.log2(blocks)).astype(np.int64),
            turn=np.arange(span.start, span.stop),
            weight=self.weight[span],
            requests=counts.requests,
            nothing=counts.nothing,
            baskets=counts.baskets,
            offer=counts.offer,
            price=counts.price,
            appeal=appeal,
            appeal_sd=stated["appeal_sd"].copy(),
            appeal_number=number,
            bought=counts.bought,
        )


def with_slips(counts: Counts, nothing: Floats, alone: Floats) -> Prediction:
    """A model's chances, once each outcome has its chance of being logged by mistake."""
    baskets = np.maximum(1 - nothing - counts.per_page(alone), 0) * counts.a_la_carte
    total = nothing + baskets + counts.per_page(alone) + SLIP * (np.diff(counts.starts) + 2)
    return Prediction(
        (nothing + SLIP) / total, (baskets + SLIP) / total, (alone + SLIP) / counts.per_row(total)
    )
