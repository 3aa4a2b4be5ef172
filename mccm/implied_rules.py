"""Settings, and the airline's own bundles, written out as the rules that they amount to."""

import numpy as np

from mccm.arrays import Integers
from mccm.batch import ALWAYS, LIST_PAGE, MAY, NEVER, NO_CAP, NO_PRICE, PARTS, MarketBatch, Records
from mccm.subsets import ancillary_bits, ancillary_masks

_SLACK = 1e-6
"""In ticks. It keeps a bound that is whole, but for binary rounding, from moving inward."""


def with_implied_rules(batch: MarketBatch) -> MarketBatch:
    """An à la carte page always shows each single ancillary, and any page the bundles sold today.
    `max_from_current` bounds the prices of both. The result's rules say so."""
    settings, singles, bundles = batch.settings, batch.ancillaries, batch.bundles
    is_list = settings["max_bundles"] == LIST_PAGE
    if is_list.all() and not len(bundles) and np.isnan(settings["max_from_current"]).all():
        return batch
    a_la_carte = ~is_list[batch.owners("ancillaries")]
    market = np.append(batch.owners("ancillaries"), batch.owners("bundles"))
    today = np.append(singles["current_price"], bundles["current_price"])
    required = np.append(a_la_carte, bundles["current_price"] != NO_PRICE)
    limit = np.where(today == NO_PRICE, np.nan, settings["max_from_current"][market])
    bounded = ~np.isnan(limit)

    rules = open_rules(np.append(ancillary_bits(batch), bundles["offer"]))
    rules["show"][required] = ALWAYS
    reach = np.minimum(today * limit + _SLACK, NO_CAP // 2)[bounded].astype(np.int64)
    rules["min_price"][bounded] = today[bounded] - reach
    rules["max_price"][bounded] = today[bounded] + reach
    sold = rules["offer"] & ~ancillary_masks(batch, singles["sold"])[market] == 0
    applies = sold & (required | bounded)
    return with_rules(batch, market[applies], rules[applies])


def open_rules(offers: Integers) -> Records:
    """A rule for each offer that asks nothing of it."""
    rules = np.zeros(len(offers), PARTS["rules"])
    rules["offer"], rules["show"], rules["max_price"] = offers, MAY, NO_CAP
    return rules


def with_rules(batch: MarketBatch, market: Integers, added: Records) -> MarketBatch:
    """The batch with these rules, one for an offer at most, beside those that its markets have.

    Both rules' bounds hold. An offer that is never shown stays as it is."""
    stated, new = rule_keys(batch.owners("rules"), batch.rules), rule_keys(market, added)
    keys = np.union1d(stated, new)
    rules = open_rules(keys & 0xFFFFFFFF)
    rules[np.searchsorted(keys, stated)] = batch.rules

    own = np.searchsorted(keys, new)
    shown = rules["show"][own] != NEVER
    own, added = own[shown], added[shown]
    rules["show"][own] = np.maximum(rules["show"][own], added["show"])
    rules["min_price"][own] = np.maximum(rules["min_price"][own], added["min_price"])
    rules["max_price"][own] = np.minimum(rules["max_price"][own], added["max_price"])

    starts = batch.starts.copy()
    starts["rules"] = np.searchsorted(keys >> 32, np.arange(len(starts)))
    return batch._replace(starts=starts, rules=rules)


def rule_keys(market: Integers, rows: Records) -> Integers:
    """A number for each market and offer."""
    return market.astype(np.int64) << 32 | rows["offer"]
