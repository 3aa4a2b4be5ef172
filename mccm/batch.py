"""Many markets, and their priced sets, as flat arrays: the form that compiled code works on.

Offers are bit masks (see `mccm.offers`). Prices are whole *ticks*, the currency's minor unit, so
that rules compare exactly. Every other amount is in major units.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccm.market import Market, Segment
from mccm.offers import START, offer_mask

Records = NDArray[np.void]

KEEP_ALL = 2**31 - 1
NO_CAP = 2**62
NO_GROUP = -1
NO_TIER = 0
NO_PRICE = -1
LIST_PAGE = -1
"""The `max_bundles` of a page from which a shopper picks one offer."""
CONTROL = 0
"""The arm that shows today's prices. Exploring pages are numbered from 1."""
NEVER, MAY, ALWAYS = -1, 0, 1
ALL_SEGMENTS = -1
"""The segment number of the unsegmented price list."""


class Blank(NamedTuple):
    """A field that a market may leave out, and the value that then stands in it.

    That value changes no price, and no fingerprint of a run that was made before the field existed.
    """

    type: str
    value: float


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype, which compiled code treats like a C struct."""
    types = [(name, f.type if isinstance(f, Blank) else f) for name, f in fields.items()]
    return np.dtype(types, align=True)


_SETTINGS: dict[str, str | Blank] = {
    "exit_probability": "f8",  # NaN for the paper's 1/N
    "max_offers": "i4",
    "keep": "i4",
    "decimals": "i4",
    "logical_prices": "?",
    "price_step": "i8",
    "price_ending": "i8",
    "max_bundles": Blank("i4", LIST_PAGE),
    "comparers": Blank("f8", 0.0),
    "max_from_current": Blank("f8", np.nan),
    "control_share": Blank("f8", 0.0),
    "explore_share": Blank("f8", 0.0),
    "explore_spread": Blank("f8", 0.15),
    "bundle_attention": Blank("f8", 1.0),
    "likeness": Blank("f8", 0.0),
    "tax_rate": Blank("f8", 0.0),
    "max_step": Blank("f8", 0.15),  # these two bind only where there are anchors
    "min_gain": Blank("f8", 0.005),
    "retreated": Blank("?", False),  # learned: the best page is today's page
}

_PARTS: dict[str, dict[str, str | Blank]] = {
    "ancillaries": {
        "cost": "f8",
        "group": "i4",  # the position of the group's first ancillary, or NO_GROUP
        "removable": "?",
        "sold": "?",
        "tier": Blank("i4", NO_TIER),  # from 1
        "current_price": Blank("i8", NO_PRICE),
        "lowest_price": Blank("i8", 0),  # learned: the range of prices that has been tested
        "highest_price": Blank("i8", NO_CAP),
        "apart": Blank("i4", 0),  # learned: mask of the ancillaries never bundled with it
    },
    # A market's weights sum to 1.
    "segments": {"weight": "f8"},
    # Segment by segment, each with every ancillary in the catalogue's order.
    "valuations": {"mean": "f8", "sd": "f8", "relevance": "f8"},
    "rules": {"offer": "i4", "show": "i4", "min_price": "i8", "max_price": "i8"},
    # Each pair once, in either order.
    "correlations": {
        "segment": "i4",
        "ancillary_a": "i4",
        "ancillary_b": "i4",
        "correlation": "f8",
    },
    # A `from_offer` of 0 is the first look.
    "transitions": {"segment": "i4", "from_offer": "i4", "to_offer": "i4", "weight": "f8"},
    # The airline's own, each once. Those with a price are part of today's page.
    "bundles": {"offer": "i4", "current_price": Blank("i8", NO_PRICE)},
    # What a bundle is worth to a segment's comparers beyond its parts. Those left out have 0.
    "appeals": {"segment": "i4", "offer": "i4", "appeal": "f8", "appeal_sd": Blank("f8", 0.0)},
    # Learned: the offers of each price list's page that tonight's step starts from.
    "anchors": {"segment": "i4", "unavailable": "i4", "offer": "i4", "price": "i8"},
}

SETTINGS = record(**_SETTINGS)
PARTS = {part: record(**fields) for part, fields in _PARTS.items()}
BLANKS = {
    name: field.value
    for fields in (_SETTINGS, *_PARTS.values())
    for name, field in fields.items()
    if isinstance(field, Blank)
}

STARTS = record(**dict.fromkeys(PARTS, "i8"))

PRICED_SET = record(
    market="i4",
    segment="i4",  # position in the market, or ALL_SEGMENTS
    unavailable="i4",  # mask of the ancillaries left out
    set_size="i4",
    set_rank="i4",
    is_best="?",
    optimal="?",
    expected_revenue="f8",
    conversion="f8",
    baseline_revenue="f8",
    full_menu_revenue="f8",
    upper_bound="f8",  # NaN where none is known
    walker_revenue="f8",  # these two are NaN where the market has no comparers
    comparer_revenue="f8",
    current_revenue="f8",  # NaN without today's prices
    untied_revenue="f8",  # NaN where no ladder ties the price list
)

PRICED_ARM = record(
    market="i4",
    segment="i4",
    unavailable="i4",
    arm="i4",  # CONTROL, or the number of an exploring page
    set_size="i4",
    expected_revenue="f8",
    conversion="f8",
)

PRICED_OFFER = record(offer="i4", price="i8", cost="f8", probability="f8")


class MarketBatch(NamedTuple):
    """Market m has `settings[m]`, and rows `starts[m][part]` to `starts[m + 1][part]` of a part."""

    settings: Records
    starts: Records
    ancillaries: Records
    segments: Records
    valuations: Records
    rules: Records
    correlations: Records
    transitions: Records
    bundles: Records
    appeals: Records
    anchors: Records

    def counts(self, part: str) -> NDArray[np.int64]:
        """How many rows of `part` each market has."""
        return np.diff(self.starts[part])

    def owners(self, part: str) -> NDArray[np.int64]:
        """The market of each row of `part`."""
        return np.repeat(np.arange(len(self.settings)), self.counts(part))


class PricedBatch(NamedTuple):
    """Sets in order of market, availability, segment (`*` last), size and rank.

    Each set owns the next `set_size` rows of `offers`, in banker's order. An availability that
    leaves nothing to sell has no sets, and neither has a size that the rules make impossible.
    """

    sets: Records
    offers: Records


class PricedArms(NamedTuple):
    """The pages that price tests show beside each price list's best set, in the sets' order.

    Each arm owns the next `set_size` rows of `offers`, in banker's order.
    """

    arms: Records
    offers: Records


def assemble(
    settings: Records, parts: Mapping[str, Records], counts: Mapping[str, ArrayLike]
) -> MarketBatch:
    """A batch from each part's rows and how many of them belong to each market."""
    starts = np.zeros(len(settings) + 1, STARTS)
    for part in PARTS:
        starts[part][1:] = np.cumsum(counts[part])
    return MarketBatch(settings, starts, **parts)


def pack(markets: Iterable[Market]) -> MarketBatch:
    """Lay frozen markets out as a batch."""
    markets = list(markets)
    rows = [_part_rows(market) for market in markets]
    return assemble(
        np.array([_settings_row(market) for market in markets], SETTINGS),
        {p: np.array([row for own in rows for row in own.get(p, ())], PARTS[p]) for p in PARTS},
        {p: [len(own.get(p, ())) for own in rows] for p in PARTS},
    )


def _ticks(amount: float, market: Market, rounding: str = ROUND_HALF_EVEN) -> int:
    return int(Decimal(f"{amount:.15g}").scaleb(market.decimals).to_integral_value(rounding))


def _price(amount: float | None, market: Market) -> int | None:
    return None if amount is None else _ticks(amount, market)


def _row(dtype: np.dtype[np.void], source: object, **converted: object) -> tuple[object, ...]:
    """Each field as it is `converted`, or as `source` has it by the same name, or else blank."""
    values = {n: converted.get(n, getattr(source, n, None)) for n in dtype.names or ()}
    return tuple(BLANKS[name] if value is None else value for name, value in values.items())


def _settings_row(market: Market) -> tuple[object, ...]:
    return _row(
        SETTINGS,
        market,
        exit_probability=np.nan if market.exit_probability is None else market.exit_probability,
        max_offers=min(market.largest_set, KEEP_ALL),
        keep=KEEP_ALL if market.keep == "all" else min(market.keep, KEEP_ALL),
        price_step=_price(market.price_step, market) or 1,
        price_ending=_ticks(market.price_ending, market),
        max_bundles=None if market.max_bundles is None else min(market.max_bundles, KEEP_ALL),
        comparers=market.comparer_share,
    )


def _part_rows(market: Market) -> dict[str, list[tuple[object, ...]]]:
    catalogue = market.catalogue
    groups = [ancillary.group for ancillary in market.ancillaries]
    return {
        "ancillaries": [
            _row(
                PARTS["ancillaries"],
                a,
                group=NO_GROUP if a.group is None else groups.index(a.group),
                current_price=_price(a.current_price, market),
            )
            for a in market.ancillaries
        ],
        "segments": [(share,) for share in market.shares.values()],
        "valuations": [
            row for s in market.segments for row in zip(s.mean, s.sd, s.relevance, strict=True)
        ],
        "rules": [
            (
                offer_mask(rule.offer, catalogue),
                {"never": NEVER, None: MAY, "always": ALWAYS}[rule.show],
                _ticks(rule.min_price or 0, market, ROUND_CEILING),
                NO_CAP if rule.max_price is None else _ticks(rule.max_price, market, ROUND_FLOOR),
            )
            for rule in market.rules
        ],
        "correlations": [
            (number, catalogue.index(a), catalogue.index(b), correlation)
            for number, segment in enumerate(market.segments)
            for (a, b), correlation in segment.correlations.items()
        ],
        "transitions": [
            (number, 0 if a == START else offer_mask(a, catalogue), offer_mask(b, catalogue), w)
            for number, segment in enumerate(market.segments)
            for (a, b), w in segment.transitions.items()
        ],
        "bundles": [
            _row(
                PARTS["bundles"],
                bundle,
                offer=offer_mask(bundle.offer, catalogue),
                current_price=_price(bundle.current_price, market),
            )
            for bundle in market.bundles
        ],
        "appeals": [
            (number, *row)
            for number, segment in enumerate(market.segments)
            for row in _appeals(segment, catalogue)
        ],
    }


def _appeals(segment: Segment, catalogue: Sequence[str]) -> list[tuple[int, float, float]]:
    means, sds = (
        {offer_mask(offer, catalogue): amount for offer, amount in amounts.items()}
        for amounts in (segment.appeals, segment.appeal_sds)
    )
    return [(offer, means.get(offer, 0.0), sds.get(offer, 0.0)) for offer in means | sds]
