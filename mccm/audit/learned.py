"""Pages keep to what a night has learned: the step, the tested limits, and a retreat.

The business rules come before all three. So a page is faulted only beside proof that it could have
complied: another page that does, and that meets every rule.
"""

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.audit.findings import Findings
from mccm.audit.rules import meets_rules
from mccm.audit.shown import PAGE, Shown, find, find_lists, list_keys
from mccm.batch import ALL_SEGMENTS, NO_CAP, MarketBatch, Records
from mccm.limits import MAX_ANCILLARIES


def is_limited(batch: MarketBatch) -> Flags:
    """Whether each market has tested limits."""
    limited = (batch.ancillaries["lowest_price"] > 0) | (
        batch.ancillaries["highest_price"] < NO_CAP
    )
    return np.bincount(batch.owners("ancillaries")[limited], minlength=len(batch.settings)) > 0


def check_steps(batch: MarketBatch, shown: Shown, findings: Findings) -> None:
    """Check these sets against `max_step` and the tested limits."""
    anchors = _anchor_pages(batch)
    owner = _anchor_of(batch, shown.pages, anchors.pages)
    binds = np.append(meets_rules(batch, anchors), True)[owner]

    low, high = _within_step(batch, shown, anchors, owner)
    far = shown.any((shown.ticks < low) | (shown.ticks > high))
    findings.add("a price is more than max_step from the night before", far & binds)

    clipped, fits = _within_limits(batch, shown, low, high)
    own_step = _within_step(batch, anchors, anchors, np.arange(len(anchors.pages)))
    fits &= np.append(_within_limits(batch, anchors, *own_step)[1], True)[owner]
    outside = shown.any(clipped != shown.ticks) & ~far
    findings.add("a price is outside the tested limits", outside & fits & binds)


def check_retreats(batch: MarketBatch, best: Shown, findings: Findings) -> None:
    """Check these best sets, which are those of retreated markets."""
    today = Shown.today(batch, best.pages)
    today.pages["a_la_carte"] = best.pages["a_la_carte"]
    wrong = best.differs(today, "offers", "prices") & meets_rules(batch, today)
    findings.add("the context has retreated, but its best page is not today's", wrong)


def _anchor_pages(batch: MarketBatch) -> Shown:
    lists = np.zeros(len(batch.anchors), PAGE)
    lists["market"] = batch.owners("anchors")
    lists["segment"], lists["unavailable"] = batch.anchors["segment"], batch.anchors["unavailable"]
    keys = list_keys(lists)
    _, first, sizes = np.unique(keys, return_index=True, return_counts=True)
    lists["set_size"][first] = sizes
    return Shown.of(batch, lists[first], batch.anchors[np.argsort(keys, kind="stable")])


def _anchor_of(batch: MarketBatch, pages: Records, anchors: Records) -> Integers:
    """Each page's anchor, or their count. Both lists of a lone segment have one: `*`'s if any."""
    lists, lone = pages.copy(), batch.counts("segments")[pages["market"]] == 1
    lists["segment"][lone] = ALL_SEGMENTS
    lists["segment"][lone & (find_lists(lists, anchors) == len(anchors))] = 0
    return find_lists(lists, anchors)


def _within_step(
    batch: MarketBatch, shown: Shown, anchors: Shown, owner: Integers
) -> tuple[Floats, Floats]:
    """The lowest and the highest price that the step allows each offer, in ticks."""
    keys = shown.spread(owner) << MAX_ANCILLARIES | shown.offers
    known = anchors.spread(np.arange(len(anchors.pages))) << MAX_ANCILLARIES | anchors.offers
    before = np.append(anchors.ticks, np.nan)[find(keys, known)]
    reach = before * (shown.spread(batch.settings["max_step"][shown.pages["market"]]) + 1e-9)
    return np.fmax(before - reach, -np.inf), np.fmin(before + reach, np.inf)


def _within_limits(
    batch: MarketBatch, shown: Shown, low: Floats, high: Floats
) -> tuple[Floats, Flags]:
    """The nearest price points within the tested limits and these bounds, in ticks, and whether
    each page has prices within them that meet every rule.

    A bundle's floor is the highest of its parts', and its cap is the sum of theirs."""
    market = shown.spread(shown.pages["market"])
    floor, cap, fall = np.zeros((3, len(market)))
    size = int(shown.offers.max(initial=0)).bit_length()
    parts = [np.flatnonzero(shown.offers >> k & 1) for k in range(size)]
    for k, holders in enumerate(parts):
        part = batch.ancillaries[batch.starts["ancillaries"][market[holders]] + k]
        floor[holders] = np.maximum(floor[holders], part["lowest_price"])
        cap[holders] += part["highest_price"]
    step, ending = (batch.settings[name][market] for name in ("price_step", "price_ending"))
    floor = ending + step * np.ceil((np.maximum(floor, low) - ending) / step)
    cap = ending + step * np.floor((np.minimum(cap, high) - ending) / step)
    clipped = shown.ticks.clip(floor, cap)
    for k, holders in enumerate(parts):  # a bundle may have to come down with its parts
        cut = shown.total(np.where(shown.offers == 1 << k, np.fmax(shown.ticks - cap, 0), 0))
        fall[holders] += shown.spread(cut)[holders]
    lowered = (shown.ticks - fall).clip(floor, cap)
    is_sound = meets_rules(batch, shown, clipped) | meets_rules(batch, shown, lowered)
    return clipped, is_sound & ~shown.any(floor > cap)
