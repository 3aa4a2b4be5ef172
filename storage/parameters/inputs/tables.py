"""The input tables, declared once. Reading, the store's DDL and docs/inputs.md follow from here."""

from dataclasses import replace

from mccm import limits
from mccm.batch import BLANKS
from mccm.market import MAX_TIER
from storage.reading import Column, Kind, Table

ONLY_CONTEXT = "default"
"""The one context there is when no table names any."""

ONLY_SEGMENT = "all"
"""The one segment there is when the valuations have no column for it."""
DEFAULT_CURRENCY = "USD"

_LARGEST_WEIGHT = 1e15
_LARGEST_ELASTICITY = 100
_INHERITED = "inherited"
_DERIVED = "derived from take_rate"

_CONTEXT = Column(
    "context", Kind.KEY, "What is priced on its own, such as a route.", blank="every context"
)
_SEGMENT = Column("segment", Kind.KEY, "Shoppers who value alike.", required=True)
_SEGMENT_IF_SEVERAL = replace(
    _SEGMENT,
    about=f"{_SEGMENT.about} Without this column there is one, called {ONLY_SEGMENT}.",
    if_absent=ONLY_SEGMENT,
)
_ANCILLARY = Column("ancillary", Kind.KEY, "Something sold with the flight.", required=True)
_OFFER = Column("offer", Kind.KEY, "Ancillaries joined by +, in any order.", required=True)

VALUATIONS = Table(
    "valuations",
    "What each segment would pay for each ancillary. Give current_price and take_rate, or else "
    "mean, sd and relevance. It is the only table that is required.",
    (
        _CONTEXT,
        _SEGMENT_IF_SEVERAL,
        _ANCILLARY,
        Column(
            "mean", Kind.AMOUNT, "Mean willingness to pay, among those who want it.",
            blank=_DERIVED, aliases=("mu", "μ"),
            low=-limits.MAX_AMOUNT, high=limits.MAX_AMOUNT,
        ),
        Column(
            "sd", Kind.AMOUNT, "Its standard deviation.",
            blank=_DERIVED, aliases=("sigma", "σ"),
            low=0, low_is_allowed=False, high=limits.MAX_AMOUNT,
        ),
        Column(
            "relevance", Kind.NUMBER, "The share of the segment who want it at all.",
            blank=_DERIVED, aliases=("phi", "φ"), low=0, high=1,
        ),
        Column(
            "current_price", Kind.AMOUNT,
            "Today's price for the ancillary alone, the same for all of a context's segments.",
            blank="not known", aliases=("price",), low=0, high=limits.MAX_AMOUNT,
        ),
        Column(
            "take_rate", Kind.NUMBER, "The share of the segment who buy it at today's price.",
            blank="mean, sd and relevance are needed", aliases=("attach_rate",), low=0, high=1,
        ),
        Column(
            "elasticity", Kind.NUMBER,
            "The percentage of sales lost when today's price rises by 1%, with either sign.",
            blank="today's price is taken to be the best",
            low=-_LARGEST_ELASTICITY, high=_LARGEST_ELASTICITY,
        ),
    ),
    layout="Give one row for each context and ancillary, with the columns context, ancillary, "
    "current_price and take_rate. Or give mean, sd and relevance in place of the last two. Add a "
    "segment column if there are several.",
    needs_one_of=("mean", "sd", "relevance", "take_rate"),
    has_selectors=True,
)  # fmt: skip

SEGMENTS = Table(
    "segments",
    "How a context's shoppers divide. Give a weight to all of its segments, or to none.",
    (
        _CONTEXT,
        _SEGMENT,
        Column(
            "weight", Kind.NUMBER, "A share or a count of shoppers.",
            blank="equal shares", low=0, high=_LARGEST_WEIGHT,
        ),
    ),
    has_selectors=True,
)  # fmt: skip

ANCILLARIES = Table(
    "ancillaries",
    "The catalogue: what each ancillary costs, and how it may be sold.",
    (
        _CONTEXT,
        _ANCILLARY,
        Column("name", Kind.TEXT, "A name for people to read."),
        Column(
            "cost", Kind.AMOUNT, "What one sale costs the airline.",
            default=0.0, low=0, high=limits.MAX_AMOUNT,
        ),
        Column("code", Kind.TEXT, "A code of your own, such as an ATPCO sub code."),
        Column("group", Kind.TEXT, "No bundle holds two ancillaries of one group."),
        Column(
            "removable", Kind.FLAG,
            "It may be sold out or already owned, so sets without it are priced too.",
            default=False,
        ),
        Column("sold", Kind.FLAG, "Whether it is on sale at all.", default=True),
        Column(
            "tier", Kind.COUNT, "Its rank in its group: a 32 kg bag is above a 20 kg one.",
            blank="not ranked", low=1, high=MAX_TIER,
        ),
        Column(
            "current_cost", Kind.AMOUNT,
            "The cost at which today's price was set, so that a new cost leaves demand alone.",
            blank="its cost", low=0, high=limits.MAX_AMOUNT,
        ),
    ),
    has_selectors=True,
)  # fmt: skip

CONTEXTS = Table(
    "contexts",
    "Each context's settings. Any further column is an attribute, such as route or channel, by "
    "which a request finds its context.",
    (
        _CONTEXT,
        Column(
            "currency", Kind.CURRENCY, "The currency of all its amounts.", default=DEFAULT_CURRENCY
        ),
        Column(
            "volume", Kind.NUMBER, "Its shoppers, to weigh it in summaries.",
            default=1.0, low=0, high=_LARGEST_WEIGHT,
        ),
        Column(
            "max_offers", Kind.COUNT,
            "The most offers in a set. Its default does not apply to an à la carte page.",
            default=8, low=1, high=limits.MAX_OFFERS,
        ),
        Column(
            "keep", Kind.COUNT, "How many sets of each size are published.",
            default="1", low=1, words=("all",),
        ),
        Column(
            "exit_probability", Kind.NUMBER, "The chance of leaving after declining an offer.",
            blank="1/N in a set of N offers", low=0, low_is_allowed=False, high=1,
        ),
        Column(
            "price_step", Kind.AMOUNT, "The gap between allowed prices.",
            blank="the currency's minor unit", low=0, low_is_allowed=False, high=limits.MAX_AMOUNT,
        ),
        Column(
            "price_ending", Kind.AMOUNT,
            "The lowest allowed price, below price_step. 4.99 with a step of 5 allows 4.99, 9.99 "
            "and so on.",
            default=0.0, low=0, high=limits.MAX_AMOUNT,
        ),
        Column(
            "logical_prices", Kind.FLAG,
            "An offer costs no less than one that it covers, tier for tier, and a bundle no more "
            "than its parts.",
            default=True,
        ),
        Column(
            "max_bundles", Kind.COUNT,
            "Makes the page à la carte: every ancillary alone, and up to this many bundles.",
            blank="a list page", low=0, high=limits.MAX_BUNDLES,
        ),
        Column(
            "comparers", Kind.NUMBER, "The share of shoppers who compare all the offers.",
            blank="1 on an à la carte page, else 0", low=0, high=1,
        ),
        Column(
            "max_from_current", Kind.NUMBER,
            "How far the price of an offer on today's page may move from it, such as 20%.",
            blank="no limit", low=0, high=1,
        ),
        Column(
            "control_share", Kind.NUMBER, "The share of shoppers who see today's prices.",
            default=0.0, low=0, high=1,
        ),
        Column(
            "explore_share", Kind.NUMBER, "The share of shoppers who see prices moved at random.",
            default=0.0, low=0, high=1,
        ),
        Column(
            "explore_spread", Kind.NUMBER, "How far exploring moves a price.",
            default=BLANKS["explore_spread"], low=0, high=1,
        ),
        Column(
            "bundle_attention", Kind.NUMBER,
            "The share of comparers who look at bundles. The others see only single ancillaries.",
            default=BLANKS["bundle_attention"], low=0, high=1,
        ),
        Column(
            "likeness", Kind.NUMBER,
            "How far comparers who want and value one ancillary do so for the others.",
            default=BLANKS["likeness"], low=0, high=1, high_is_allowed=False,
        ),
        # These three are exact because max_stops, min_margin and fx_rate are fair attributes.
        Column(
            "max_step", Kind.NUMBER, "How far one night's learning may move a price.",
            default=BLANKS["max_step"], low=0, high=1, exact=True,
        ),
        Column(
            "min_gain", Kind.NUMBER,
            "A night that learns keeps a page's offers unless others earn this much more.",
            default=BLANKS["min_gain"], low=0, high=1, exact=True,
        ),
        Column(
            "tax_rate", Kind.NUMBER, "The tax that prices include. Revenue is net of it.",
            default=BLANKS["tax_rate"], aliases=("vat_rate", "gst_rate", "vat", "gst"),
            low=0, high=1, high_is_allowed=False, exact=True,
        ),
    ),
    has_attributes=True,
)  # fmt: skip

RULES = Table(
    "rules",
    "What must hold for an offer. Equal min_price and max_price pin its price.",
    (
        _CONTEXT,
        _OFFER,
        Column(
            "show", Kind.TEXT, "Whether every set holds it, or none.",
            blank="shown where it pays", words=("always", "never"),
        ),
        Column(
            "min_price", Kind.AMOUNT, "Its lowest price.",
            blank="no floor", low=0, high=limits.MAX_AMOUNT,
        ),
        Column(
            "max_price", Kind.AMOUNT, "Its highest price.",
            blank="no cap", low=0, high=limits.MAX_AMOUNT,
        ),
    ),
    has_selectors=True,
)  # fmt: skip
RULE_CELLS = [column.name for column in RULES.columns if column.kind is not Kind.KEY]
"""The columns of `rules` that say what must hold: show, min_price and max_price."""

CORRELATIONS = Table(
    "correlations",
    "How a shopper's valuations of two ancillaries move together. Pairs left out are independent.",
    (
        _CONTEXT,
        _SEGMENT_IF_SEVERAL,
        Column("ancillary_a", Kind.KEY, "One of the pair.", required=True),
        Column("ancillary_b", Kind.KEY, "The other. Give each pair once.", required=True),
        Column(
            "correlation", Kind.NUMBER, "Above 0 if those who value one tend to value the other.",
            required=True, blank=_INHERITED, low=-1, high=1,
        ),
    ),
    has_selectors=True,
)  # fmt: skip

TRANSITIONS = Table(
    "transitions",
    "Where shoppers look first, and where next. Moves left out weigh 1.",
    (
        _CONTEXT,
        _SEGMENT_IF_SEVERAL,
        Column(
            "from_offer", Kind.KEY, "The offer declined, or start for the first look.",
            required=True,
        ),
        Column("to_offer", Kind.KEY, "The offer looked at next.", required=True),
        Column(
            "weight", Kind.NUMBER,
            "Weights are normalised over the offers shown, and share what the exit leaves.",
            default=1.0, low=0, high=_LARGEST_WEIGHT,
        ),
    ),
    has_selectors=True,
)  # fmt: skip

BUNDLES = Table(
    "bundles",
    "The airline's own bundles: what they are called, and how they sell today.",
    (
        _CONTEXT,
        replace(_SEGMENT, required=False, blank="every segment"),
        _OFFER,
        Column("name", Kind.TEXT, "A name for people to read."),
        Column("code", Kind.TEXT, "Its code in the booking system."),
        Column(
            "current_price", Kind.AMOUNT,
            "Makes it part of today's page. It then stays on every page, unless a rule says never.",
            blank="not sold today", aliases=("price",), low=0, high=limits.MAX_AMOUNT,
        ),
        Column(
            "take_rate", Kind.NUMBER,
            "The share who buy it today. Beside it, a take rate in valuations is the share who buy "
            "that ancillary alone.",
            blank="not known", aliases=("attach_rate",), low=0, high=1,
        ),
        Column(
            "appeal", Kind.AMOUNT,
            "What it is worth to a comparer beyond its parts, of either sign.",
            blank="derived from take_rate, or else 0",
            low=-limits.MAX_AMOUNT, high=limits.MAX_AMOUNT,
        ),
        Column(
            "appeal_sd", Kind.AMOUNT, "How much that differs between comparers.",
            blank="8% of current_price where appeal is derived, or else 0",
            low=0, high=limits.MAX_AMOUNT,
        ),
    ),
    layout="Give one row for each bundle, with its ancillaries under offer, as in bag+seat, and "
    "what it is called under name.",
    has_selectors=True,
)  # fmt: skip

LADDERS = Table(
    "ladders",
    "Each row ties together the contexts that differ only in one attribute.",
    (
        Column("attribute", Kind.TEXT, "Such as channel or days_before.", required=True),
        Column(
            "order", Kind.TEXT,
            "The same page, or the same offers at prices that never fall (rising) or never rise "
            "(falling) as the attribute grows.",
            required=True, words=("same", "rising", "falling"),
        ),
        Column(
            "values", Kind.TEXT, "The order of its values, as in low < shoulder < peak.",
            blank="that of its numbers, dates or ranges",
        ),
        Column("offer", Kind.TEXT, "Ties only this offer's price.", blank="the whole page"),
    ),
    layout="Give one row for each ladder, with an attribute of contexts under attribute, and same, "
    "rising or falling under order.",
    refuses_others=True,
)  # fmt: skip

TABLES = {
    table.name: table
    for table in (
        VALUATIONS, SEGMENTS, ANCILLARIES, CONTEXTS, RULES, CORRELATIONS, TRANSITIONS, BUNDLES,
        LADDERS,
    )
}  # fmt: skip
