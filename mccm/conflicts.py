"""Rules that cannot all be met, and markets past a limit, found before anything is priced."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from mccm import limits
from mccm.batch import ALWAYS, LIST_PAGE, NEVER, NO_CAP, NO_GROUP, NO_PRICE, MarketBatch
from mccm.implied_rules import with_implied_rules
from mccm.offers import offer_name
from mccm.today import has_current_prices
from mccm.workload import workload


class Kind(Enum):
    """What is wrong. Conflicts of one kind and one setting differ only in their figures."""

    PAST_LIMIT = auto()
    TOO_MUCH_WORK = auto()
    TOO_MANY_SEARCHED = auto()
    TOO_MANY_ROWS = auto()
    CROSSED_BOUNDS = auto()
    NO_PRICE_POINT = auto()
    TWO_OF_A_GROUP = auto()
    SINGLE_NEVER_SHOWN = auto()
    TOO_MANY_REQUIRED = auto()
    NO_ROOM_FOR_SINGLES = auto()
    NO_CURRENT_PRICES = auto()
    SHARES_ABOVE_ALL = auto()
    ILLOGICAL_BOUNDS = auto()


@dataclass(frozen=True)
class Conflict:
    """Why one market cannot be priced, with what is needed to point at its source."""

    market: int
    kind: Kind
    reason: str
    offers: tuple[int, ...] = ()
    """Masks of the offers whose rules are involved. A setting may stand in for an offer's rule."""
    setting: str | None = None
    """The setting involved, or `ancillary`, `segment`, `removable`, `group`, `bundles` or
    `transitions`."""

    def describe(self, catalogue: Sequence[str]) -> str:
        """The reason, after the offers that it concerns."""
        names = ", ".join(offer_name(offer, catalogue) for offer in self.offers)
        subject = names if self.kind is Kind.TOO_MANY_REQUIRED else f"rules for {names}"
        return f"{subject}: {self.reason}" if names else self.reason


def find_conflicts(batch: MarketBatch) -> list[Conflict]:
    """Every conflict in the batch, by market. A batch with none can be priced."""
    found = list(_past_limits(batch))
    if not found:
        implied = with_implied_rules(batch)
        found = [
            *_unpriceable_offers(batch),
            *_too_many_required(implied),
            *_impossible_pages(implied),
            *_impossible_tests(batch),
        ]
        found = found or list(_far_from_today(implied)) or _illogical_bounds(implied)
    return sorted(found, key=lambda conflict: conflict.market)


def _past_limits(batch: MarketBatch) -> Iterator[Conflict]:
    work, ancillaries = workload(batch), batch.ancillaries
    removable = _per_market(batch, "ancillaries", ancillaries["removable"] & ancillaries["sold"])
    fewer, sets, searched = "Lower keep or max_offers", work["list_sets"], work["search"] > 0
    within = batch.settings["max_bundles"] <= limits.MAX_BUNDLES  # or it sets the size, and says so
    todays = _per_market(batch, "bundles", batch.bundles["current_price"] != NO_PRICE)
    todays += _per_market(batch, "ancillaries", ancillaries["sold"]) * (todays > 0)
    checks = [
        ("ancillary", batch.counts("ancillaries"), limits.MAX_ANCILLARIES, "ancillaries",
         "Remove some"),
        ("segment", batch.counts("segments"), limits.MAX_SEGMENTS, "segments", "Merge some"),
        ("removable", removable, limits.MAX_REMOVABLE, "removable ancillaries",
         "Set removable to no for some"),
        ("max_offers", batch.settings["max_offers"] * within, limits.MAX_OFFERS, "offers in a set",
         "Lower max_offers"),
        ("transitions", _offers_in_transitions(batch), limits.MAX_TRANSITION_OFFERS,
         "offers named in transitions", "Leave out the pairs that weigh 1"),
        ("max_bundles", batch.settings["max_bundles"], limits.MAX_BUNDLES, "bundles on a page",
         "Lower max_bundles"),
        ("bundles", todays, limits.MAX_OFFERS, "offers on today's page",
         "Leave current_price blank for some bundles"),
        ("keep", sets * ~searched, limits.MAX_SETS, "sets in one price list", fewer),
    ]  # fmt: skip
    of_keep = {
        Kind.TOO_MANY_SEARCHED: (sets * searched, limits.MAX_SEARCHED_SETS,
         "sets in one price list that is à la carte or has comparers", "Lower keep"),
        Kind.TOO_MANY_ROWS: (work["rows"] * (sets <= limits.MAX_SETS) * ~searched, limits.MAX_ROWS,
         "priced offers", f"{fewer}, or make fewer ancillaries removable"),
        Kind.TOO_MUCH_WORK: (work["search"] * (sets <= limits.MAX_SEARCHED_SETS),
         limits.MAX_SEARCH_WORK, "units of search", "Lower keep, max_bundles or max_offers, make "
         "fewer ancillaries removable, or merge segments"),
    }  # fmt: skip
    for kind, setting, counts, limit, things, remedy in [
        *((Kind.PAST_LIMIT, *check) for check in checks),
        *((kind, "keep", *check) for kind, check in of_keep.items()),
    ]:
        for market in np.flatnonzero(counts > limit).tolist():
            reason = f"{counts[market]:,.0f} {things} are above the limit of {limit:,}. {remedy}."
            yield Conflict(market, kind, reason, setting=setting)


def _offers_in_transitions(batch: MarketBatch) -> np.ndarray:
    moves = batch.transitions
    masks = np.concatenate([moves["from_offer"], moves["to_offer"]])
    pairs = np.tile(batch.owners("transitions"), 2) << 32 | masks
    return np.bincount(np.unique(pairs[masks != 0]) >> 32, minlength=len(batch.settings))


def _unpriceable_offers(batch: MarketBatch) -> Iterator[Conflict]:
    rules, owner = batch.rules, batch.owners("rules")
    crossed = rules["min_price"] > rules["max_price"]
    checks = [
        (
            crossed,
            Kind.CROSSED_BOUNDS,
            "min_price is above max_price. Lower the one or raise the other.",
            None,
        ),
        (
            ~crossed & _lacks_a_price_point(batch),
            Kind.NO_PRICE_POINT,
            "no price point lies between min_price and max_price. "
            "Widen them, or change price_step or price_ending.",
            "price_step",
        ),
        (
            _required(batch) & _holds_two_of_a_group(batch),
            Kind.TWO_OF_A_GROUP,
            "the offer is always shown, but holds two ancillaries of one group. "
            "Remove the rule, or change the group.",
            "group",
        ),
    ]
    for broken, kind, reason, setting in checks:
        for row in np.flatnonzero(broken):
            yield Conflict(int(owner[row]), kind, reason, (int(rules["offer"][row]),), setting)


def _too_many_required(batch: MarketBatch) -> Iterator[Conflict]:
    required = _required(batch)
    counts, allowed = _per_market(batch, "rules", required), batch.settings["max_offers"]
    is_list = batch.settings["max_bundles"] == LIST_PAGE
    for market in np.flatnonzero(is_list & (counts > allowed)).tolist():
        own = slice(*batch.starts["rules"][market : market + 2])
        yield Conflict(
            market,
            Kind.TOO_MANY_REQUIRED,
            f"{counts[market]} offers are always shown, but max_offers is {allowed[market]}. "
            f"Raise max_offers, or require fewer.{_note_on_own_bundles(batch, market)}",
            tuple(batch.rules["offer"][own][required[own]].tolist()),
            "max_offers",
        )


def _impossible_pages(batch: MarketBatch) -> Iterator[Conflict]:
    """Conflicts with an à la carte page, which shows every single and each required bundle."""
    rules, owner, settings = batch.rules, batch.owners("rules"), batch.settings
    a_la_carte = settings["max_bundles"] != LIST_PAGE
    is_single = np.bitwise_count(rules["offer"]) == 1
    for row in np.flatnonzero(a_la_carte[owner] & is_single & _applies(batch, NEVER)):
        yield Conflict(
            int(owner[row]),
            Kind.SINGLE_NEVER_SHOWN,
            "the offer is never shown, but an à la carte page shows every ancillary alone. "
            "Remove the rule, set sold to no, or leave max_bundles blank.",
            (int(rules["offer"][row]),),
            "max_bundles",
        )
    required = _required(batch) & ~is_single
    bundles = _per_market(batch, "rules", required)
    offers = bundles + _per_market(batch, "ancillaries", batch.ancillaries["sold"])
    too_many = bundles > settings["max_bundles"]
    checks = [
        (too_many, Kind.TOO_MANY_REQUIRED, bundles, "max_bundles", "bundles are always shown"),
        (~too_many & (offers > settings["max_offers"]), Kind.NO_ROOM_FOR_SINGLES, offers,
         "max_offers",
         "offers are always shown, as the page is à la carte and has every ancillary alone"),
    ]  # fmt: skip
    for broken, kind, counts, setting, things in checks:
        for market in np.flatnonzero(a_la_carte & broken).tolist():
            own = slice(*batch.starts["rules"][market : market + 2])
            remedy = "require fewer" if setting == "max_bundles" else "leave it blank"
            yield Conflict(
                market,
                kind,
                f"{counts[market]} {things}, but {setting} is {settings[setting][market]}. "
                f"Raise it, or {remedy}.{_note_on_own_bundles(batch, market)}",
                tuple(rules["offer"][own][required[own]].tolist()),
                setting,
            )


def _note_on_own_bundles(batch: MarketBatch, market: int) -> str:
    own = batch.bundles[slice(*batch.starts["bundles"][market : market + 2])]
    note = " A bundle with a current_price is always shown, unless a rule says never."
    return note if (own["current_price"] != NO_PRICE).any() else ""


def _impossible_tests(batch: MarketBatch) -> Iterator[Conflict]:
    """Settings that need today's prices, and arms that need more shoppers than there are."""
    settings, lacking = batch.settings, ~has_current_prices(batch)
    needs = "needs today's prices. Give every ancillary sold a current_price, or leave it blank."
    checks = [
        (lacking & ~np.isnan(settings["max_from_current"]), Kind.NO_CURRENT_PRICES,
         "max_from_current", needs),
        (lacking & (settings["control_share"] > 0), Kind.NO_CURRENT_PRICES, "control_share", needs),
        (settings["control_share"] + settings["explore_share"] > 1 + 1e-9, Kind.SHARES_ABOVE_ALL,
         "explore_share", "and control_share come to more than 100%. Lower the one or the other."),
    ]  # fmt: skip
    for broken, kind, setting, reason in checks:
        for market in np.flatnonzero(broken).tolist():
            yield Conflict(market, kind, f"{setting} {reason}", setting=setting)


def _far_from_today(implied: MarketBatch) -> Iterator[Conflict]:
    owner = implied.owners("rules")
    for row in np.flatnonzero(_lacks_a_price_point(implied)):
        yield Conflict(
            int(owner[row]),
            Kind.NO_PRICE_POINT,
            "no allowed price is within max_from_current of today's. Raise max_from_current, or "
            "change min_price, max_price, price_step or price_ending.",
            (int(implied.rules["offer"][row]),),
            "max_from_current",
        )


def _lacks_a_price_point(batch: MarketBatch) -> np.ndarray:
    rules, owner = batch.rules, batch.owners("rules")
    step, ending = batch.settings["price_step"][owner], batch.settings["price_ending"][owner]
    return rules["min_price"] + (ending - rules["min_price"]) % step > rules["max_price"]


def _illogical_bounds(batch: MarketBatch) -> list[Conflict]:
    """Conflicts among offers that are always shown, and whose bounds allow no logical prices.

    Other offers with clashing bounds are no conflict, since a set can leave one of them out.
    """
    required = _required(batch)
    suspect = (
        batch.settings["logical_prices"]
        & (_per_market(batch, "rules", required) > 1)
        & (_per_market(batch, "rules", required & (batch.rules["max_price"] < NO_CAP)) > 0)
    )
    if not suspect.any():
        return []
    from mccm.rules.clashes import clashing_rules  # most loads never need the compiler

    owner = batch.owners("rules")
    clashing = clashing_rules(batch, required & suspect[owner])
    reason = (
        "these offers are always shown, but no prices within their bounds are logical: a bundle "
        "costs no less than an offer inside it, and no more than its parts, and a higher tier no "
        "less than a lower one. Change a bound, or set logical_prices to no."
    )
    conflicts = []
    for market in np.unique(owner[clashing]).tolist():
        own = slice(*batch.starts["rules"][market : market + 2])
        offers = tuple(batch.rules["offer"][own][clashing[own]].tolist())
        limited = not np.isnan(batch.settings["max_from_current"][market])
        cause = " max_from_current is among those bounds." if limited else ""
        conflicts.append(
            Conflict(market, Kind.ILLOGICAL_BOUNDS, reason + cause, offers, "logical_prices")
        )
    return conflicts


def _per_market(batch: MarketBatch, part: str, flags: np.ndarray) -> np.ndarray:
    return np.bincount(batch.owners(part)[flags], minlength=len(batch.settings))


def _ancillaries_of_rules(batch: MarketBatch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each place in the catalogue: the rules whose offer holds it, and its record for each."""
    first = batch.starts["ancillaries"][batch.owners("rules")]
    for k in range(limits.MAX_ANCILLARIES):
        rows = np.flatnonzero(batch.rules["offer"] >> k & 1)
        yield rows, batch.ancillaries[first[rows] + k]


def _required(batch: MarketBatch) -> np.ndarray:
    return _applies(batch, ALWAYS)


def _applies(batch: MarketBatch, show: int) -> np.ndarray:
    """The rules with this `show`. Such a rule lapses where an ancillary is not sold."""
    found = batch.rules["show"] == show
    for rows, ancillaries in _ancillaries_of_rules(batch):
        found[rows] &= ancillaries["sold"]
    return found


def _holds_two_of_a_group(batch: MarketBatch) -> np.ndarray:
    seen = np.zeros(len(batch.rules), np.int32)
    twice = np.zeros(len(batch.rules), bool)
    for rows, ancillaries in _ancillaries_of_rules(batch):
        group = ancillaries["group"]
        bit = np.where(group == NO_GROUP, 0, 1 << np.maximum(group, 0))
        twice[rows] |= seen[rows] & bit != 0
        seen[rows] |= bit
    return twice
