"""Each price list has the arms that its settings ask for, with the right offers and shares."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.audit.figures import check_pages
from mccm.audit.findings import Findings
from mccm.audit.rules import check_rules
from mccm.audit.shown import Shown, find_lists
from mccm.batch import CONTROL, MarketBatch, PricedArms, Records
from mccm.limits import EXPLORING_PAGES

_REACH = 1.4
"""How many times `explore_spread` a price may move: a bundle's discount moves as well."""


def check_arms(
    batch: MarketBatch,
    best: Shown,
    priced: PricedArms,
    shares: Floats,
    tied: Flags,
    retreated: Flags,
    findings: Findings,
) -> None:
    """Check the arms of every price list.

    `best` has each price list's best set, and `shares` each arm's share of the shoppers.
    """
    arms, offers = priced
    owner = find_lists(arms, best.pages)
    stray = owner == len(best.pages)
    findings.about(arms).add("its price list has no best set", stray)
    if stray.any() or not _are_as_asked(batch, best.pages, arms, owner, findings) or not len(arms):
        return
    findings, settings = findings.about(arms), batch.settings[arms["market"]]
    is_control = arms["arm"] == CONTROL
    asked = np.where(
        is_control, settings["control_share"], settings["explore_share"] / EXPLORING_PAGES
    )
    findings.add("arm_share is not what the settings give", ~np.isclose(shares, asked, atol=0))

    shown = Shown.of(batch, arms, offers)
    shown.pages["a_la_carte"] |= is_control
    check_pages(batch, shown, arms, offers, findings)

    control, exploring = np.flatnonzero(is_control), np.flatnonzero(~is_control)
    wrong = shown.take(control).differs(Shown.today(batch, arms[control]), "offers", "prices")
    findings.about(arms[control]).add("the control is not today's page", wrong)

    moved, findings = shown.take(exploring), findings.about(arms[exploring])
    check_rules(batch, moved, offers["price"][shown.rows(exploring)], tied, findings)
    # A retreated market explores around the model's page, which is not among its sets.
    start, market = best.take(owner[exploring]), moved.pages["market"]
    other_offers = moved.differs(start, "offers")
    findings.add("its offers are not those of the best set", other_offers & ~retreated[market])
    first = moved.take(np.arange(len(exploring)) // EXPLORING_PAGES * EXPLORING_PAGES)
    wrong = moved.differs(first, "offers") & retreated[market]
    findings.add("its offers are not those of the first exploring page", wrong)

    free = np.flatnonzero(~other_offers & ~(tied | retreated)[market])
    wrong = _moved_too_far(batch, moved.take(free), start.take(free))
    findings = findings.about(arms[exploring[free]])
    findings.add("a price is further from the best set's than explore_spread allows", wrong)


def _moved_too_far(batch: MarketBatch, moved: Shown, best: Shown) -> Flags:
    """Each offer may be rounded by a price step. Keeping one above a floor may raise them all."""
    settings, market = batch.settings, moved.pages["market"]
    has_floors = ~np.isnan(settings["max_from_current"])
    has_floors[batch.owners("rules")[batch.rules["min_price"] > 0]] = True
    reach = best.ticks * moved.spread(_REACH * settings["explore_spread"][market])
    reach += moved.spread(settings["price_step"][market] * moved.pages["set_size"])
    rise = moved.ticks - best.ticks
    return moved.any(-rise > reach) | moved.any(rise > reach) & ~has_floors[market]


def _are_as_asked(
    batch: MarketBatch, lists: Records, arms: Records, owner: Integers, findings: Findings
) -> bool:
    """Whether the lists have just the arms that they should, in order. Notes it where not."""
    has_control = (batch.settings["control_share"] > 0)[lists["market"]]
    counts = has_control + EXPLORING_PAGES * (batch.settings["explore_share"] > 0)[lists["market"]]
    wrong = np.bincount(owner, minlength=len(lists)) != counts
    if not wrong.any():
        numbers = spans(np.where(has_control, CONTROL, 1), counts)
        misplaced = (owner != np.repeat(np.arange(len(lists)), counts)) | (arms["arm"] != numbers)
        wrong[owner[misplaced]] = True
    findings.about(lists).add(
        "the price list's arms are not those that its settings ask for", wrong
    )
    return not wrong.any()
