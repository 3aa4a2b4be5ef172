"""Contexts that show the same offers share what their rules say of showing an offer."""

import numpy as np

from mccm.arrays import Flags, Integers, spans
from mccm.batch import MAY, MarketBatch, Records
from mccm.implied_rules import open_rules, rule_keys, with_rules
from mccm.ladders.chains import Ladders
from mccm.subsets import ancillary_bits, ancillary_masks


def rules_in_force(batch: MarketBatch) -> tuple[Integers, Records]:
    """The rules for offers whose parts are all sold, and the market of each."""
    owner = batch.owners("rules")
    applies = _sells(batch, owner, batch.rules)
    return owner[applies], batch.rules[applies]


def with_shared_rules(batch: MarketBatch, ladders: Ladders) -> MarketBatch:
    """What one market of a page group always or never shows, each that sells it does too.

    The batch's implied rules are written out. Ancillaries that one keeps apart, all keep apart.
    """
    owner, rules = rules_in_force(batch)
    says = rules["show"] != MAY
    market, rules = spread(batch, ladders.page_group, owner[says], rules[says])
    shared = with_rules(batch, market, open_rules(rules["offer"]))
    rows = np.searchsorted(
        rule_keys(shared.owners("rules"), shared.rules), rule_keys(market, rules)
    )
    shared.rules["show"][rows] = rules["show"]
    return shared._replace(ancillaries=_all_kept_apart(batch, ladders))


def spread(
    batch: MarketBatch, groups: Integers, owner: Integers, rules: Records
) -> tuple[Integers, Records]:
    """Each group's first rule for an offer, once for each of the group's markets that sells it."""
    first = np.unique(rule_keys(groups[owner], rules), return_index=True)[1]
    group, by_group = groups[owner[first]], np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)[group]
    market = by_group[spans(np.searchsorted(groups[by_group], group), sizes)]
    rules = np.repeat(rules[first], sizes)
    sells = _sells(batch, market, rules)
    return market[sells], rules[sells]


def _sells(batch: MarketBatch, market: Integers, rules: Records) -> Flags:
    return rules["offer"] & ~ancillary_masks(batch, batch.ancillaries["sold"])[market] == 0


def _all_kept_apart(batch: MarketBatch, ladders: Ladders) -> Records:
    ancillaries = batch.ancillaries.copy()
    keys = ladders.page_group[batch.owners("ancillaries")] << 32 | ancillary_bits(batch)
    own, apart = np.unique(keys, return_inverse=True)[1], np.zeros_like(ancillaries["apart"])
    np.bitwise_or.at(apart, own, ancillaries["apart"])
    ancillaries["apart"] = apart[own]
    return ancillaries
