"""One market as frozen values: what is sold, who shops, and the rules that prices must meet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mccm.errors import InputError
from mccm.frozen import FrozenMapping
from mccm.limits import MAX_AMOUNT, MAX_ANCILLARIES
from mccm.offers import START, UNSEGMENTED, bankers_order, offer_mask, offer_name

SEMIDEFINITE_TOLERANCE = 1e-9
"""How far below zero rounding may push an eigenvalue of a correlation matrix."""

MAX_TIER = 1_000_000

_EITHER_SIGN: tuple[float, float] = (-MAX_AMOUNT, MAX_AMOUNT)
_SHARES = (
    "comparers",
    "control_share",
    "explore_share",
    "explore_spread",
    "bundle_attention",
    "likeness",
    "tax_rate",
)


class _DefaultSize(int):
    """Marks a `max_offers` that nobody gave, because the default applies only to list pages."""


_LIST_PAGE_SIZE = _DefaultSize(8)


@dataclass(frozen=True)
class Ancillary:
    """Something sold with the flight. No bundle holds two ancillaries of one `group`.

    `tier` is its rank in that group, from 1. `current_price` is today's price for it alone.
    """

    name: str
    _: KW_ONLY
    cost: float = 0.0
    group: str | None = None
    removable: bool = False
    sold: bool = True
    tier: int | None = None
    current_price: float | None = None

    def __post_init__(self) -> None:
        place = f"ancillary {self.name!r}"
        _require(
            self.name == self.name.strip()
            and self.name not in ("", START)
            and "+" not in self.name,
            f"{place}: a name cannot be blank or {START!r}, hold '+' or be padded. Rename it.",
        )
        _require_between(self.cost, 0, MAX_AMOUNT, f"{place}, cost")
        _require_between(self.current_price or 0, 0, MAX_AMOUNT, f"{place}, current_price")
        if self.tier is not None:
            _require_count(self.tier, 1, f"{place}, tier")
            _require_between(self.tier, 1, MAX_TIER, f"{place}, tier")
            _require(self.group is not None, f"{place}: a tier ranks it in a group. Give it one.")


@dataclass(frozen=True)
class Segment:
    """Shoppers who value alike. `mean`, `sd` and `relevance` follow the catalogue's order.

    `correlations` maps a pair of ancillaries to the correlation of their valuations.
    `transitions` maps (offer or "start", offer) to a weight; pairs left out weigh 1.
    `appeals` maps a bundle to what it is worth to a comparer beyond its parts, of either sign, and
    `appeal_sds` to how much that differs between comparers.
    """

    name: str
    _: KW_ONLY
    mean: Sequence[float]
    sd: Sequence[float]
    relevance: Sequence[float]
    weight: float = 1.0
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    transitions: Mapping[tuple[str, str], float] = field(default_factory=dict)
    appeals: Mapping[str, float] = field(default_factory=dict)
    appeal_sds: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        place = f"segment {self.name!r}"
        _require(self.name != UNSEGMENTED, f"{place} names the unsegmented list. Rename it.")
        ranges = {"mean": _EITHER_SIGN, "sd": (0, MAX_AMOUNT), "relevance": (0, 1)}
        for name, (low, high) in ranges.items():
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
            for value in getattr(self, name):
                _require_between(value, low, high, f"{place}, {name}")
        _require(0 not in self.sd, f"{place}, sd: 0 leaves no spread. Give a positive amount.")
        _require_between(self.weight, 0, math.inf, f"{place}, weight")
        ranges = {
            "correlations": (-1, 1),
            "transitions": (0, math.inf),
            "appeals": _EITHER_SIGN,
            "appeal_sds": (0, MAX_AMOUNT),
        }
        for name, bounds in ranges.items():
            object.__setattr__(self, name, FrozenMapping(getattr(self, name)))
            for key, value in getattr(self, name).items():
                _require_between(value, *bounds, f"{place}, {name} {key}")


@dataclass(frozen=True)
class Rule:
    """A business rule for one offer. Equal `min_price` and `max_price` pin its price."""

    offer: str
    _: KW_ONLY
    show: Literal["always", "never"] | None = None
    min_price: float | None = None
    max_price: float | None = None

    def __post_init__(self) -> None:
        place = f"rule for {self.offer!r}"
        _require(
            self.show in ("always", "never", None),
            f"{place}, show: {self.show!r} is unknown. Use 'always' or 'never'.",
        )
        for name in ("min_price", "max_price"):
            _require_between(getattr(self, name) or 0, 0, MAX_AMOUNT, f"{place}, {name}")


@dataclass(frozen=True)
class Bundle:
    """One of the airline's own bundles. A `current_price` makes it part of today's page."""

    offer: str
    _: KW_ONLY
    current_price: float | None = None

    def __post_init__(self) -> None:
        place = f"bundle {self.offer!r}, current_price"
        _require_between(self.current_price or 0, 0, MAX_AMOUNT, place)


@dataclass(frozen=True)
class Market:
    """Everything needed to price one context. Vary it with `dataclasses.replace`.

    Allowed prices are `price_ending + k * price_step`; the step defaults to one unit in the last
    of `decimals` places. Without an `exit_probability`, a set of N offers has the paper's 1/N.

    `max_bundles` makes the page à la carte: every ancillary alone, and up to that many bundles.
    `comparers` is the share of shoppers who compare offers, by default all of them on such a page
    and none on a list page. `max_from_current` is how far, as a share, a single ancillary's price
    may be from today's. `control_share` and the two settings after it describe a price test.

    `bundle_attention` is the share of comparers who look at bundles, and `likeness` how far those
    who want and value one ancillary do so for the others. Prices include tax at `tax_rate`, and
    revenue is net of it.
    """

    ancillaries: Sequence[Ancillary]
    segments: Sequence[Segment]
    _: KW_ONLY
    rules: Sequence[Rule] = ()
    exit_probability: float | None = None
    max_offers: int = _LIST_PAGE_SIZE
    keep: int | Literal["all"] = 1
    decimals: int = 2
    price_step: float | None = None
    price_ending: float = 0.0
    logical_prices: bool = True
    max_bundles: int | None = None
    comparers: float | None = None
    max_from_current: float | None = None
    control_share: float = 0.0
    explore_share: float = 0.0
    explore_spread: float = 0.15
    bundle_attention: float = 1.0
    likeness: float = 0.0
    tax_rate: float = 0.0
    bundles: Sequence[Bundle] = ()

    def __post_init__(self) -> None:
        for name in ("ancillaries", "segments", "rules", "bundles"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        _require_between(len(self.ancillaries), 1, MAX_ANCILLARIES, "number of ancillaries")
        _require(sum(s.weight for s in self.segments) > 0, "Give a segment a positive weight.")
        _require_distinct(self.catalogue, "ancillary")
        _require_distinct([segment.name for segment in self.segments], "segment")
        _require_distinct([self.offer(rule.offer) for rule in self.rules], "rule for")
        self._check_settings()
        self._check_page()
        self._check_bundles([bundle.offer for bundle in self.bundles], "bundle")
        for segment in self.segments:
            self._check_segment(segment)

    @property
    def catalogue(self) -> tuple[str, ...]:
        """The ancillaries' names, in the order that offers are written."""
        return tuple(ancillary.name for ancillary in self.ancillaries)

    @property
    def shares(self) -> dict[str, float]:
        """Each segment's share of the shoppers."""
        total = sum(segment.weight for segment in self.segments)
        return {segment.name: segment.weight / total for segment in self.segments}

    @property
    def comparer_share(self) -> float:
        """The share of shoppers who compare: `comparers`, or the default for this kind of page."""
        return float(self.max_bundles is not None if self.comparers is None else self.comparers)

    @property
    def largest_set(self) -> int:
        """The most offers that one page may show."""
        if self.max_bundles is None or not isinstance(self.max_offers, _DefaultSize):
            return int(self.max_offers)
        return max(1, sum(ancillary.sold for ancillary in self.ancillaries) + self.max_bundles)

    def offers(self) -> list[str]:
        """Every offer that can be sold, in banker's order (1)."""
        unsold = sum(1 << k for k, a in enumerate(self.ancillaries) if not a.sold)
        groups = {
            sum(1 << k for k, other in enumerate(self.ancillaries) if other.group == a.group)
            for a in self.ancillaries
            if a.group is not None
        }
        catalogue = self.catalogue
        return [
            offer_name(mask, catalogue)
            for mask in bankers_order(len(catalogue))
            if not mask & unsold and all((mask & group).bit_count() < 2 for group in groups)
        ]

    def offer(self, text: str) -> str:
        """An offer as the catalogue writes it: `seat + bag` becomes `bag+seat`."""
        return offer_name(offer_mask(text, self.catalogue), self.catalogue)

    def segment(self, name: str) -> Segment:
        """The segment called `name`."""
        for segment in self.segments:
            if segment.name == name:
                return segment
        raise InputError(f"segment {name!r} is unknown. Use {', '.join(self.shares)}.")

    def correlation(self, segment: str) -> NDArray[np.float64]:
        """The correlation matrix of a segment's valuations, in the catalogue's order."""
        matrix = np.eye(len(self.ancillaries))
        for pair, value in self.segment(segment).correlations.items():
            a, b = map(self.catalogue.index, pair)
            matrix[a, b] = matrix[b, a] = value
        return matrix

    def _check_settings(self) -> None:
        _require_count(self.max_offers, 1, "max_offers")
        _require_count(1 if self.keep == "all" else self.keep, 1, "keep")
        _require(self.decimals in range(7), f"decimals: {self.decimals!r}. Give 0 to 6.")
        _require(
            self.exit_probability is None or 0 < self.exit_probability <= 1,
            f"exit_probability: {self.exit_probability} is outside (0, 1]. Give a probability.",
        )
        unit = 10.0**-self.decimals
        step = unit if self.price_step is None else self.price_step
        _require_between(step, unit / 2, MAX_AMOUNT, "price_step")
        _require(
            0 <= self.price_ending < step,
            f"price_ending: {self.price_ending} must be from 0 to below price_step, {step}.",
        )
        for name, amount in {"price_step": step, "price_ending": self.price_ending}.items():
            _require(
                math.isclose(amount, round(amount, self.decimals), rel_tol=1e-12),
                f"{name}: {amount} has more than {self.decimals} decimals. Round it.",
            )

    def _check_page(self) -> None:
        _require_count(self.max_bundles or 0, 0, "max_bundles")
        _require_between(self.max_from_current or 0, 0, math.inf, "max_from_current")
        for name in _SHARES:
            _require_between(getattr(self, name) or 0, 0, 1, name)
        _require(self.likeness < 1, "likeness: 1 is out of range. Give a number below 1.")
        tiers = [f"{a.tier} of {a.group}" for a in self.ancillaries if a.tier is not None]
        _require_distinct(tiers, "tier")

    def _check_bundles(self, offers: Sequence[str], kind: str) -> None:
        _require_distinct([self.offer(offer) for offer in offers], kind)
        for offer in offers:
            mask = offer_mask(offer, self.catalogue)
            _require(mask.bit_count() > 1, f"{kind} {offer!r}: join two or more ancillaries by +.")
            groups = [a.group for k, a in enumerate(self.ancillaries) if mask >> k & 1 and a.group]
            _require(
                len(set(groups)) == len(groups),
                f"{kind} {offer!r} holds two ancillaries of one group. Keep one of them.",
            )

    def _check_segment(self, segment: Segment) -> None:
        place = f"segment {segment.name!r}"
        _require(
            len(segment.mean) == len(segment.sd) == len(segment.relevance) == len(self.catalogue),
            f"{place}: give one mean, sd and relevance for each of {', '.join(self.catalogue)}.",
        )
        for a, b in segment.correlations:
            _require(
                a != b and {a, b} <= set(self.catalogue),
                f"{place}, correlations: {(a, b)} is not two of {', '.join(self.catalogue)}.",
            )
        pairs = [self.offer(f"{a}+{b}") for a, b in segment.correlations]
        _require_distinct(pairs, f"{place}, correlation of")
        _require(
            not pairs
            or np.linalg.eigvalsh(self.correlation(segment.name))[0] >= -SEMIDEFINITE_TOLERANCE,
            f"{place}: the correlations are not positive semidefinite. Move some toward 0.",
        )
        moves = [
            (a if a == START else self.offer(a), self.offer(b)) for a, b in segment.transitions
        ]
        _require_distinct([" to ".join(move) for move in moves], f"{place}, transition")
        for origin, target in moves:
            _require(origin != target, f"{place}: {origin!r} cannot move to itself. Remove it.")
        self._check_bundles(list(segment.appeals), f"{place}, appeal of")
        self._check_bundles(list(segment.appeal_sds), f"{place}, appeal_sd of")


def paper_market() -> Market:
    """The market of Wang, Wittman and Fiig (2023), Table 1, with every set kept."""
    mean, sd = (10, 20, 20), (3, 6, 6)
    return Market(
        [Ancillary("bag"), Ancillary("seat"), Ancillary("meal")],
        [
            Segment("leisure", mean=mean, sd=sd, relevance=(0.75, 0.75, 0.75), weight=0.5),
            Segment("business", mean=mean, sd=sd, relevance=(0.05, 0.95, 0.25), weight=0.5),
        ],
        keep="all",
    )


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def _require_between(value: float, low: float, high: float, place: str) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{place}: {value} is out of range. Give a number in [{low:g}, {high:g}].")


def _require_count(count: object, least: int, place: str) -> None:
    _require(
        isinstance(count, Integral) and int(count) >= least,
        f"{place}: {count!r} is not a count. Give a whole number from {least}.",
    )


def _require_distinct(names: Sequence[str], kind: str) -> None:
    seen = set()
    for name in names:
        _require(name not in seen, f"{kind} {name!r} is given twice. Keep one.")
        seen.add(name)
