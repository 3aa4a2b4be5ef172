"""All that is kept of the days that have settled, so that they are never simulated again.

It holds what the log showed and nothing that was stated, so it outlives any change to the tables.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Floats, Integers, factorise
from mccm.demand import holdings
from mccm.estimation.beliefs import UNLOGGED, numbers_in
from mccm.estimation.counts import Counts, inner_ranges
from mccm.estimation.drift import HORIZON, weight_at
from mccm.estimation.log import ShoppingLog
from mccm.estimation.parameters import APPEAL, GUARDED_EXIT, MOST_APPEALS, Space

__all__ = ["HORIZON", "Memory", "recalled", "with_counts"]

Texts = NDArray[np.str_]


class Memory(NamedTuple):
    """Plain arrays, which `numpy.savez` can write. Those said to be recent fade as days do."""

    day: Integers  # the newest that it holds, as an array with no axes
    contexts: Texts
    segments: Texts
    catalogue: Texts
    requests: Floats  # these two are by context and segment
    recent_requests: Floats
    lowest: Floats  # by context and ancillary, the range of the prices that it had alone, or NaN
    highest: Floats
    shown: Floats  # by pair of ancillaries, the requests that saw both
    shown_a_la_carte: Floats
    bought: Floats  # those that bought both
    bundles: Integers  # in order, those whose appeal is estimated
    bundle_requests: Floats  # the recent requests that saw each
    # By context and segment, the recent days' likelihood as a Quadratic. `x` is NaN where none.
    x: Floats
    gradient: Floats
    information: Floats
    price: Floats
    lag: Floats  # the covariance of the drift between those days and the newest
    variance_names: Texts  # the variances that the next fit starts from
    variances: Floats


def recalled(memory: Memory | None, log: ShoppingLog, counts: Counts) -> Memory:
    """The memory under the log's names, with room for the appeal of the log's bundles, and faded
    to its newest day. What the log does not name is forgotten."""
    memory = _blank() if memory is None else memory
    names = log.contexts, log.segments, log.catalogue
    known = memory.contexts, memory.segments, memory.catalogue
    context, segment, ancillary = (
        numbers_in(k.tolist(), n) for k, n in zip(known, names, strict=True)
    )
    fading = weight_at(max(int(counts.day.max(initial=0) - memory.day), 0))

    moved = holdings(memory.bundles, len(memory.catalogue) + 1)[:, ancillary] @ (
        1 << np.arange(len(ancillary))
    )
    moved *= np.bitwise_count(moved) == np.bitwise_count(memory.bundles)
    weights = counts.per_row(counts.requests * weight_at(counts.day.max(initial=0) - counts.day))
    offers, offer = factorise(np.append(moved, counts.offer))
    shown = np.bincount(offer, np.append(fading * memory.bundle_requests, weights))
    shown = shown * (np.bitwise_count(offers) > 1)
    kept = np.sort(np.argsort(-shown, kind="stable")[: min(MOST_APPEALS, np.count_nonzero(shown))])

    before, n = Space(len(memory.catalogue), memory.bundles, GUARDED_EXIT), len(memory.catalogue)
    bundle = numbers_in(moved.tolist(), offers[kept].tolist())
    parts = [(ancillary, kind * n) for kind in range(3)]
    parts += [
        (np.arange(3 * n, before.entries(APPEAL).start), 0),
        (bundle, before.entries(APPEAL).start),
    ]
    entry = np.concatenate(
        [np.where(own == UNLOGGED, UNLOGGED, own + first) for own, first in parts]
    )
    return memory._replace(
        contexts=np.array(log.contexts, str),
        segments=np.array(log.segments, str),
        catalogue=np.array(log.catalogue, str),
        requests=_taken(memory.requests, 0, context, segment),
        recent_requests=_taken(memory.recent_requests, 0, context, segment) * fading,
        lowest=_taken(memory.lowest, np.nan, context, ancillary),
        highest=_taken(memory.highest, np.nan, context, ancillary),
        shown=_taken(memory.shown, 0, ancillary, ancillary),
        shown_a_la_carte=_taken(memory.shown_a_la_carte, 0, ancillary, ancillary),
        bought=_taken(memory.bought, 0, ancillary, ancillary),
        bundles=offers[kept].astype(np.int64),
        bundle_requests=shown[kept].astype(float),
        x=_taken(memory.x, np.nan, context, segment, entry),
        gradient=_taken(memory.gradient, 0, context, segment, entry) * fading,
        information=_taken(memory.information, 0, context, segment, entry, entry) * fading,
        price=_taken(memory.price, np.nan, context, segment, ancillary),
        lag=_taken(memory.lag, 0, entry, entry),
    )


def with_counts(memory: Memory, log: ShoppingLog, counts: Counts) -> Memory:
    """A recalled memory with the log's requests added to all but its likelihood."""
    (contexts, segments), n = memory.requests.shape, len(log.catalogue)
    audience, newest = counts.context * segments + counts.segment, counts.day.max(initial=0)
    requests, recent = (
        np.bincount(audience, counts.requests * weight, contexts * segments).reshape(contexts, -1)
        for weight in (1, weight_at(newest - counts.day))
    )
    single = np.where(np.bitwise_count(counts.offer) == 1, np.bitwise_count(counts.offer - 1), n)
    cell = counts.per_row(counts.context) * (n + 1) + single
    low, high = (
        e.reshape(contexts, -1)[:, :n] for e in inner_ranges(counts, cell, contexts * (n + 1))
    )

    shown, entries = counts.per_page(counts.offer, np.bitwise_or), log.requests
    baskets = np.bitwise_or.reduceat(entries.offer * entries.chosen, entries.starts[:-1])
    return memory._replace(
        day=np.array(max(newest, memory.day)),
        requests=memory.requests + requests,
        recent_requests=memory.recent_requests + recent,
        lowest=np.fmin(memory.lowest, np.where(low <= high, low, np.nan)),
        highest=np.fmax(memory.highest, np.where(low <= high, high, np.nan)),
        shown=memory.shown + _pairs(shown, counts.requests, n),
        shown_a_la_carte=memory.shown_a_la_carte
        + _pairs(shown, counts.requests * counts.a_la_carte, n),
        bought=memory.bought + _pairs(baskets, entries.count, n),
    )


def _pairs(masks: Integers, requests: NDArray[Any], ancillaries: int) -> Floats:
    """For each pair of ancillaries, the requests whose mask holds both."""
    distinct, mask = factorise(masks)
    holds = holdings(distinct, ancillaries)
    return np.asarray(holds.T * np.bincount(mask, requests) @ holds, float)


def _taken(values: Floats, blank: float, *positions: Integers) -> Floats:
    """The values at some positions along each axis. Where one is UNLOGGED they are `blank`."""
    for axis, own in enumerate(positions):
        if not np.array_equal(own, np.arange(values.shape[axis])):
            room = [(0, int(each == axis)) for each in range(values.ndim)]
            values = np.pad(values, room, constant_values=blank).take(own, axis)
    return values


def _blank() -> Memory:
    no_names, no_bundles = np.array([], str), np.array([], np.int64)
    size = Space(0, no_bundles, GUARDED_EXIT).size
    fields: dict[str, Any] = dict.fromkeys(Memory._fields, np.zeros((0, 0)))
    fields |= dict.fromkeys(["contexts", "segments", "catalogue", "variance_names"], no_names)
    return Memory(**fields)._replace(
        day=np.array(0),
        bundles=no_bundles,
        bundle_requests=np.zeros(0),
        x=np.zeros((0, 0, size)),
        gradient=np.zeros((0, 0, size)),
        information=np.zeros((0, 0, size, size)),
        price=np.zeros((0, 0, 0)),
        lag=np.zeros((size, size)),
        variances=np.zeros(0),
    )
