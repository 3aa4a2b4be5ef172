"""A fit as frozen markets, for those who call the estimator from Python."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mccm.batch import ALWAYS, MAY, NEVER, NO_CAP, pack
from mccm.errors import InputError
from mccm.estimation.beliefs import numbers_in
from mccm.estimation.guard import guard_rules, in_own_catalogues
from mccm.estimation.log import UNNAMED
from mccm.estimation.parameters import APPEAL
from mccm.estimation.result import FittedLog, Table
from mccm.estimation.validation import Score
from mccm.market import Ancillary, Market, Rule, Segment
from mccm.offers import offer_mask, offer_name


class Fit:
    """The result of `fit`."""

    def __init__(self, found: FittedLog, start: Mapping[str, Market] | None = None) -> None:
        self._found, self._start = found, start or {}

    @property
    def scores(self) -> dict[str, Score]:
        """Held-out results of "mix", "chain", "logit", "shares only" and "pooled chain"."""
        return self._found.scores

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the fit, and then what the log leaves unidentified."""
        return self._found.warnings

    @property
    def estimates(self) -> Table:
        """Columns for `pandas.DataFrame`, with a row for each parameter of each context."""
        return self._found.estimates

    def market(self, context: str = UNNAMED["context"]) -> Market:
        """A context's fitted market, with the guard's rules if it was on.

        Costs, rules and settings are those of its starting market. Without one it has no costs.
        """
        found, contexts = self._found, self._found.log.contexts
        if context not in contexts:
            some = ", ".join(contexts[:8])
            raise InputError(f"context {context!r} is not in the log. Use one such as {some}.")
        number = contexts.index(context)
        start = self._start.get(context)
        market = _updated(start, found, number) if start else _new_market(found, number)
        market = replace(
            market,
            bundle_attention=float(found.bundle_attention[number]),
            likeness=float(found.likeness[number]),
        )
        if (comparers := float(found.comparers[number])) != market.comparer_share:
            market = replace(market, comparers=comparers)
        if comparers < 1:
            market = replace(market, exit_probability=float(found.exit_probability[number]))
        return _guarded(market, found, number) if found.guard else market

    def __repr__(self) -> str:
        return f"<Fit of {self._found.log.requests.size:,} requests, warnings={self.warnings}>"


def _new_market(found: FittedLog, context: int) -> Market:
    log, most, requests = found.log, found.max_bundles[context], found.requests[context]
    space = found.model.space
    bundles = [offer_name(mask, log.catalogue) for mask in space.bundles.tolist()]
    appeals = space.natural(found.by_context.x[context])[:, space.entries(APPEAL)]
    return Market(
        [Ancillary(name) for name in log.catalogue],
        [
            Segment(
                name,
                mean=mean,
                sd=sd,
                relevance=relevance,
                weight=weight,
                appeals=dict(zip(bundles, own, strict=True)) if found.comparers[context] else {},
            )
            for name, (mean, sd, relevance), weight, own in zip(
                log.segments,
                found.valuations[context].mT,
                (requests if requests.any() else requests + 1).tolist(),
                appeals.tolist(),
                strict=True,
            )
        ],
        max_bundles=None if np.isnan(most) else int(most),
    )


def _updated(start: Market, found: FittedLog, context: int) -> Market:
    batch, market = found.stored.batch, found.stored.context.tolist().index(context)
    valuations = found.stored_valuations[0][batch.owners("valuations") == market]
    appeals = [_in_order(segment.appeals, start) for segment in start.segments]
    for _, segment, offer, appeal, *_ in found.appeals[found.appeals["market"] == market].tolist():
        appeals[segment][offer_name(offer, start.catalogue)] = appeal
    segments = [
        replace(
            segment,
            mean=mean,
            sd=sd,
            relevance=relevance,
            weight=weight,
            transitions={},
            appeals=own,
        )
        for segment, (mean, sd, relevance), weight, own in zip(
            start.segments,
            valuations.reshape(len(start.segments), -1, 3).mT,
            found.stored_weights[batch.owners("segments") == market].tolist(),
            appeals,
            strict=True,
        )
    ]
    return replace(start, segments=segments)


def _in_order(appeals: Mapping[str, float], market: Market) -> dict[str, float]:
    """The appeals, with each bundle's parts in the catalogue's order."""
    catalogue = market.catalogue
    return {offer_name(offer_mask(o, catalogue), catalogue): a for o, a in appeals.items()}


def _guarded(market: Market, found: FittedLog, context: int) -> Market:
    batch, unit = pack([market]), 10**market.decimals
    logged = numbers_in(found.log.catalogue, market.catalogue)
    seen = found.seen[found.seen["market"] == context]
    seen["market"] = 0
    pairs = np.zeros(len(found.apart), seen.dtype)
    pairs["offer"] = found.apart
    seen, pairs = (in_own_catalogues(each, batch, logged) for each in (seen, pairs))
    rules = [
        Rule(
            offer_name(offer, market.catalogue),
            show="always" if show == ALWAYS else "never" if show == NEVER else None,
            min_price=low / unit or None,
            max_price=None if high == NO_CAP else high / unit,
        )
        for _, offer, show, low, high, *_ in guard_rules(batch, seen, pairs["offer"]).tolist()
        if (show, low, high) != (MAY, 0, NO_CAP)
    ]
    return replace(market, rules=rules)
