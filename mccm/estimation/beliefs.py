"""What is believed of each audience before its log is read: stored values, or else a guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.batch import LIST_PAGE, NO_GROUP, NO_PRICE, NO_TIER, MarketBatch, Records, pack, record
from mccm.demand import holdings
from mccm.errors import InputError
from mccm.estimation.counts import Counts
from mccm.estimation.log import UNNAMED, ShoppingLog
from mccm.estimation.parameters import (
    APPEAL,
    ATTENTION,
    COMPARERS,
    EXIT,
    GUESSED_ATTENTION,
    GUESSED_EXIT,
    GUESSED_LIKENESS,
    GUESSED_SD_SHARE,
    LIKENESS,
    MEAN,
    PARAMETERS,
    RELEVANCE,
    Space,
)
from mccm.likelihood import NO_LOWER_TIER
from mccm.limits import MAX_ANCILLARIES
from mccm.market import Market

UNLOGGED = -1

_MEAN_OVER_PRICE, _TAKE_OVER_RELEVANCE = 1.28, 0.77
"""With the guessed sd and no cost, these make a price the best one for an ancillary alone."""

_LEVEL_ROWS = 20
"""A context with fewer rows says too little about how dear its prices are."""

_APPEAL = record(key="i8", appeal="f8", appeal_sd="f8")


@dataclass(frozen=True)
class Stored:
    """Stored markets, with the log's number for each of their names, or UNLOGGED."""

    batch: MarketBatch
    context: Integers  # for each market. All are in the log.
    segment: Integers  # for each row of `batch.segments`
    ancillary: Integers  # for each row of `batch.ancillaries`
    attributes: Mapping[str, Integers] = field(default_factory=dict)
    """Each attribute's value in each of the log's contexts, as a number, or -1 for a blank."""
    from_take_rate: Flags | None = None
    """For each row of `batch.valuations`, whether it was derived from a stated take rate."""

    def a_la_carte(self, contexts: int) -> Flags:
        return np.isin(
            np.arange(contexts), self.context[self.batch.settings["max_bundles"] != LIST_PAGE]
        )

    def valuation_rows(self) -> tuple[Integers, Integers]:
        """For each row of `batch.valuations`, its row of the segments and of the ancillaries."""
        batch, market = self.batch, self.batch.owners("valuations")
        place = np.arange(len(market)) - batch.starts["valuations"][market]
        segment, ancillary = np.divmod(place, batch.counts("ancillaries")[market])
        starts = batch.starts[market]
        return starts["segments"] + segment, starts["ancillaries"] + ancillary

    def is_unsegmented(self, log: ShoppingLog) -> Flags:
        """For each market, whether the log's `all` is no segment of it but a mix of them all."""
        if UNNAMED["segment"] not in log.segments:
            return np.zeros(len(self.context), bool)
        own = self.segment == log.segments.index(UNNAMED["segment"])
        return np.bincount(self.batch.owners("segments"), own, len(self.context)) == 0

    def renumbered(self, market: Integers, offers: Integers, *, to_log: bool) -> Integers:
        """Offers in the log's catalogue for those in each market's own, or the other way round.

        One with a part that the other catalogue lacks becomes 0.
        """
        owner, is_logged = self.batch.owners("ancillaries"), self.ancillary != UNLOGGED
        own = np.arange(len(owner)) - self.batch.starts["ancillaries"][owner]
        source, target = (own, self.ancillary) if to_log else (self.ancillary, own)
        bits = np.zeros((len(self.context), MAX_ANCILLARIES), np.int64)
        bits[owner[is_logged], source[is_logged]] = 1 << target[is_logged].astype(np.int64)
        moved = (holdings(offers, MAX_ANCILLARIES) * bits[market]).sum(axis=1)
        return np.asarray(moved * (np.bitwise_count(moved) == np.bitwise_count(offers)))


class Beliefs(NamedTuple):
    """A row for each audience: context by context, each with every one of the log's segments."""

    stated: Floats  # the stored values in natural units, with NaN for the others
    x: Floats  # the vector that the audience starts from
    today: Floats  # by ancillary, today's price or NaN
    from_take_rate: Flags  # by ancillary
    correlation: Floats  # these three are as in `mccm.likelihood.Audience`
    group: Integers
    lower_tier: Integers
    appeals: Records  # those that are stored, in any audience, in order of `_appeal_keys`

    def appeals_of(self, audience: Integers, offers: Integers) -> Records:
        """The stored `appeal` and `appeal_sd` of some audiences' offers, which may both be 0."""
        keys, found = _appeal_keys(audience, offers), np.zeros(len(offers), _APPEAL)
        is_stored = np.isin(keys, self.appeals["key"])
        found[is_stored] = self.appeals[np.searchsorted(self.appeals["key"], keys[is_stored])]
        return found


def stored_markets(markets: Mapping[str, Market], log: ShoppingLog) -> Stored:
    """Match frozen markets to a log. Each must have the ancillaries and segments that it shows."""
    own = {name: markets[name] for name in log.contexts if name in markets}
    requests = log.requests
    shown, seen = np.zeros((2, len(log.contexts)), np.uint64)
    offers = np.bitwise_or.reduceat(requests.offer, requests.starts[:-1])
    np.bitwise_or.at(shown, requests.context, offers.astype(np.uint64))
    np.bitwise_or.at(seen, requests.context, np.uint64(1) << requests.segment.astype(np.uint64))
    for name, ancillaries, segments in zip(
        log.contexts, shown.tolist(), seen.tolist(), strict=True
    ):
        if market := own.get(name):
            logged = [each for k, each in enumerate(log.catalogue) if ancillaries >> k & 1]
            logged += [each for s, each in enumerate(log.segments) if segments >> s & 1]
            known = {*market.catalogue, *market.shares, UNNAMED["segment"]}
            if unknown := [each for each in logged if each not in known]:
                raise InputError(
                    f"start: the log of context {name!r} has {', '.join(unknown)}, which its "
                    "market lacks. Add them to the market, or leave those requests out."
                )
    return Stored(
        pack(own.values()),
        numbers_in(log.contexts, list(own)),
        numbers_in(log.segments, [name for market in own.values() for name in market.shares]),
        numbers_in(log.catalogue, [name for market in own.values() for name in market.catalogue]),
    )


def numbers_in(known: Sequence[str], names: Sequence[str]) -> Integers:
    """Each name's position among the `known` ones, or UNLOGGED."""
    position = {name: number for number, name in enumerate(known)}
    return np.array([position.get(name, UNLOGGED) for name in names], int)


def usual_prices(counts: Counts, ancillaries: int) -> Floats:
    """Each ancillary's mean price, or its share of the smallest bundles' if it is never alone."""
    offers, offer = factorise(counts.offer)
    requests, size = counts.per_row(counts.requests), np.bitwise_count(offers).astype(float)
    weights = holdings(offers, ancillaries).T * 1e-6**size
    amount = weights @ (np.bincount(offer, requests * counts.price) / size)
    count = weights @ np.bincount(offer, requests * (counts.price > 0))
    typical = (amount.sum() / count.sum()) if count.any() else 1.0
    return np.divide(amount, count, out=np.full(ancillaries, typical), where=count > 0)


def beliefs_of(log: ShoppingLog, counts: Counts, space: Space, stored: Stored) -> Beliefs:
    """What an audience has not stored, it takes from the mean of the others, or else a guess."""
    contexts, segments, n = len(log.contexts), len(log.segments), space.ancillaries
    stated, from_take_rate = _stored_values(log, counts, space, stored)
    appeals = _stored_appeals(stored, segments)
    today = np.full((contexts, n), np.nan)
    prices, owner = stored.batch.ancillaries["current_price"], stored.batch.owners("ancillaries")
    known = (prices != NO_PRICE) & (stored.ancillary != UNLOGGED)
    amounts = prices / 10.0 ** stored.batch.settings["decimals"][owner]
    today[stored.context[owner[known]], stored.ancillary[known]] = amounts[known]
    group, lower_tier = _groups_and_tiers(stored, contexts, n)
    beliefs = Beliefs(
        stated=stated.reshape(-1, space.size),
        x=np.empty((contexts * segments, space.size)),
        today=np.repeat(today, segments, axis=0),
        from_take_rate=(from_take_rate & (today > 0)[:, None]).reshape(-1, n),
        correlation=_correlations(stored, contexts, segments, n),
        group=np.repeat(group, segments, axis=0),
        lower_tier=np.repeat(lower_tier, segments, axis=0),
        appeals=appeals,
    )
    audience, bundle = np.indices((contexts * segments, len(space.bundles))).reshape(2, -1)
    amounts = beliefs.appeals_of(audience, space.bundles[bundle])["appeal"]
    beliefs.stated[:, space.entries(APPEAL)] = amounts.reshape(contexts * segments, -1)

    is_stored, x = ~np.isnan(stated), space.vector(np.nan_to_num(stated, nan=1))
    level = _price_levels(counts, contexts)[:, None, None] * (space.kind == MEAN)
    holders = is_stored.sum(axis=0)
    others = ((x - level) * is_stored).sum(axis=0) / np.maximum(holders, 1)
    stand_in = np.where(holders > 0, others, _guess(counts, space)) + level
    beliefs.x[:] = np.where(is_stored, x, stand_in).reshape(-1, space.size)

    # The ends of their ranges are what blank cells mean, and say nothing of real shoppers.
    for share, blank, usual in ((ATTENTION, 1, GUESSED_ATTENTION), (LIKENESS, 0, GUESSED_LIKENESS)):
        entry = space.entry(share)
        values = np.nan_to_num(beliefs.stated[:, entry], nan=usual)
        values = np.where(values == blank, usual, values).clip(0.1, 0.9)
        beliefs.x[:, entry] = space.vector(np.repeat(values[:, None], space.size, axis=1))[:, entry]
    return beliefs


def _guess(counts: Counts, space: Space) -> Floats:
    """The vector at which each ancillary's usual price is its best one, and sells as it did."""
    offers, offer = factorise(counts.offer)
    holds = holdings(offers, space.ancillaries).T
    shown = holds @ np.bincount(offer, counts.per_row(counts.requests))
    take_rate = (holds @ np.bincount(offer, counts.bought) + 1) / (shown + 3)
    # An offer gets only part of the attention on a list page, so its take rate says less there.
    is_list = ~counts.a_la_carte & (np.diff(counts.starts) > 1)
    on_lists = counts.requests[is_list].sum() / max(counts.requests.sum(), 1)
    relevance = (take_rate / _TAKE_OVER_RELEVANCE) ** (1 - on_lists) * 0.5**on_lists
    mean = _MEAN_OVER_PRICE * usual_prices(counts, space.ancillaries)
    comparers = float(counts.a_la_carte.any())
    shares = [comparers, GUESSED_EXIT, GUESSED_ATTENTION, GUESSED_LIKENESS]
    natural = [mean, GUESSED_SD_SHARE * mean, np.minimum(relevance, 0.9), shares, 0 * space.bundles]
    return space.vector(np.concatenate(natural))


def _stored_values(
    log: ShoppingLog, counts: Counts, space: Space, stored: Stored
) -> tuple[Floats, Flags]:
    """By context and segment: the vector in natural units, with NaN for what is not stored, and
    which ancillaries' valuations came from a take rate."""
    batch, shape = stored.batch, (len(log.contexts), len(log.segments))
    values = np.full((*shape, space.size), np.nan)
    segment_row, ancillary_row = stored.valuation_rows()
    context = stored.context[batch.owners("valuations")]
    segment, ancillary = stored.segment[segment_row], stored.ancillary[ancillary_row]
    own = np.column_stack([batch.valuations[name] for name in PARAMETERS[: RELEVANCE + 1]])
    logged = (segment != UNLOGGED) & (ancillary != UNLOGGED)
    space.valuations(values)[context[logged], segment[logged], :, ancillary[logged]] = own[logged]
    from_take_rate = np.zeros((*shape, space.ancillaries), bool)
    if stored.from_take_rate is not None:
        rows = logged & stored.from_take_rate
        from_take_rate[context[rows], segment[rows], ancillary[rows]] = True

    owner = batch.owners("ancillaries")
    mixed = stored.is_unsegmented(log)[owner] & (stored.ancillary != UNLOGGED)
    if mixed.any():
        pooled = _as_one_segment(own, batch.segments["weight"][segment_row], ancillary_row)
        everyone = log.segments.index(UNNAMED["segment"])
        place = stored.context[owner[mixed]], everyone, slice(None), stored.ancillary[mixed]
        space.valuations(values)[place] = pooled[mixed]

    for share in (COMPARERS, EXIT, ATTENTION, LIKENESS):
        values[stored.context, :, space.entry(share)] = batch.settings[PARAMETERS[share]][:, None]
    # Without a stated exit probability, walkers have the paper's 1/N on the pages that were shown.
    shown = np.diff(counts.starts) @ counts.requests / max(counts.requests.sum(), 1)
    exits = values[stored.context, :, space.entry(EXIT)]
    usual = float(1 / shown) if shown >= 2 else GUESSED_EXIT
    values[stored.context, :, space.entry(EXIT)] = np.nan_to_num(exits, nan=usual)
    return values, from_take_rate


def _as_one_segment(valuations: Floats, weight: Floats, ancillary: Integers) -> Floats:
    """Each ancillary's mean, sd and relevance over the shoppers of all segments together."""
    mean, sd, relevance = valuations.T
    keen = np.maximum(weight * relevance, 1e-9)
    share, first, second = (np.bincount(ancillary, keen * v) for v in (1, mean, mean**2 + sd**2))
    variance = np.maximum(second / share - (first / share) ** 2, 0)
    return np.column_stack([first / share, np.sqrt(variance), share])


def _price_levels(counts: Counts, contexts: int) -> Floats:
    """The log of how much dearer each context is than the rest, where that is beyond chance."""
    offer, context = factorise(counts.offer)[1], counts.per_row(counts.context)
    weight = counts.per_row(counts.requests) * (counts.price > 0)

    def means(group: Integers, values: Floats, groups: int = 0) -> Floats:
        totals = np.bincount(group, weight * values, groups)
        return totals / np.maximum(np.bincount(group, weight, groups), 1)

    logs = np.log(np.maximum(counts.price, 1e-9))
    above = logs - means(offer, logs)[offer]
    level, rows = means(context, above, contexts), np.bincount(context, weight, contexts)
    variance = means(context, (above - level[context]) ** 2, contexts) / np.maximum(rows, 1)
    return np.where((rows >= _LEVEL_ROWS) & (level**2 > 16 * variance), level, 0)


def _groups_and_tiers(stored: Stored, contexts: int, ancillaries: int) -> tuple[Integers, Integers]:
    logged = stored.ancillary != UNLOGGED
    place = stored.context[stored.batch.owners("ancillaries")][logged], stored.ancillary[logged]
    label, tier = (np.full((contexts, ancillaries), blank) for blank in (NO_GROUP, NO_TIER))
    label[place], tier[place] = (stored.batch.ancillaries[n][logged] for n in ("group", "tier"))
    together = (label[:, :, None] == label[:, None, :]) & (label[:, :, None] != NO_GROUP)
    group = (together | np.eye(ancillaries, dtype=bool)) @ (1 << np.arange(ancillaries))
    lower = together * (tier[:, None, :] < tier[:, :, None]) * tier[:, None, :]
    return group, np.where(lower.any(axis=2), lower.argmax(axis=2), NO_LOWER_TIER)


def _correlations(stored: Stored, contexts: int, segments: int, n: int) -> Floats:
    pairs, market = stored.batch.correlations, stored.batch.owners("correlations")
    starts = stored.batch.starts[market]
    segment = stored.segment[starts["segments"] + pairs["segment"]]
    a, b = (stored.ancillary[starts["ancillaries"] + pairs[f"ancillary_{end}"]] for end in "ab")
    logged = (segment != UNLOGGED) & (a != UNLOGGED) & (b != UNLOGGED)
    matrices = np.tile(np.eye(n * logged.any()), (contexts * segments, 1, 1))
    audience = (stored.context[market] * segments + segment)[logged]
    for row, column in ((a, b), (b, a)):
        matrices[audience, row[logged], column[logged]] = pairs["correlation"][logged]
    return matrices


def _stored_appeals(stored: Stored, segments: int) -> Records:
    rows, market = stored.batch.appeals, stored.batch.owners("appeals")
    segment = stored.segment[stored.batch.starts["segments"][market] + rows["segment"]]
    offers = stored.renumbered(market, rows["offer"], to_log=True)
    appeals = np.zeros(len(rows), _APPEAL)
    appeals["key"] = _appeal_keys(stored.context[market] * segments + segment, offers)
    appeals["appeal"], appeals["appeal_sd"] = rows["appeal"], rows["appeal_sd"]
    return np.sort(appeals[(segment != UNLOGGED) & (offers > 0)], order="key")


def _appeal_keys(audience: Integers, offers: Integers) -> Integers:
    return audience.astype(np.int64) << MAX_ANCILLARIES | offers
