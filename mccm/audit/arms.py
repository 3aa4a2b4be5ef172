"""Each price list has the arms that its settings ask for, with the right offers and shares."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.audit.figures import check_pages, todays_pages
from mccm.audit.findings import Findings
from mccm.audit.lists import find_lists
from mccm.audit.rules import check_rules
from mccm.audit.shown import Shown
from mccm.batch import CONTROL, MarketBatch, PricedArms, Records
from mccm.limits import EXPLORING_PAGES


def check_arms(
    batch: MarketBatch, best: Shown, priced: PricedArms, shares: Floats, findings: Findings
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
    today = todays_pages(batch, Shown.singles(batch, arms[control]))
    wrong = _differ(shown.take(control), today, "offers", "prices")
    findings.about(arms[control]).add("the control is not today's prices", wrong)

    moved, findings = shown.take(exploring), findings.about(arms[exploring])
    wrong = _differ(moved, best.take(owner[exploring]), "offers")
    findings.add("its offers are not those of the best set", wrong)
    ticks = offers["price"][shown.rows(exploring)]
    check_rules(batch, moved, ticks, np.zeros(len(exploring), np.int64), findings)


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


def _differ(one: Shown, other: Shown, *columns: str) -> Flags:
    """Whether each page differs from its counterpart, in size or in these columns."""
    wrong = one.pages["set_size"] != other.pages["set_size"]
    alike = np.flatnonzero(~wrong)
    one, other = one.take(alike), other.take(alike)
    for name in columns:
        wrong[alike] |= one.any(getattr(one, name) != getattr(other, name))
    return wrong
