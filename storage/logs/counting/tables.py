"""The columns of a shopping log, and of the purchases that may come beside it."""

from collections.abc import Sequence
from dataclasses import replace

from mccm.errors import InputError
from storage.reading import Column, Kind, Table
from storage.reading.faults import quoted
from storage.reading.header import plain_name

_REQUEST = Column("request", Kind.KEY, "One visit.", required=True, aliases=("request_id",))
_OFFER = Column("offer", Kind.KEY, "Ancillaries joined by +, in any order.", required=True)
_CONTEXT = Column("context", Kind.KEY, "Such as a route.", blank="the only one")
_QUOTE = Column("quote", Kind.KEY, "The quote's id.", aliases=("quote_id",), exact=True)
_AVAILABLE = Column(
    "available",
    Kind.FLAG,
    "Whether the offer could be bought.",
    blank="yes",
    aliases=("is_available", "availability", "avail", "in_stock", "offered", "shown", "displayed"),
)

_OPPOSITES_OF_AVAILABLE = dict.fromkeys(
    ("unavailable", "is_unavailable", "not_available", "sold_out", "soldout", "out_of_stock"),
    "give its opposite as the column available, or remove the rows that could not be bought.",
)
_TALLIES = dict.fromkeys(
    ("count", "counts", "frequency", "freq", "weight", "requests", "shoppers", "impressions"),
    "a row cannot stand for several requests. Give each request its own rows, or rename the "
    "column if it is something else.",
)

LOG = Table(
    "log",
    "What was shown, at what price, and what was bought.",
    (
        _REQUEST,
        _CONTEXT,
        Column("segment", Kind.KEY, "Shoppers who value alike.", blank="the only one"),
        _OFFER,
        # The reader lets a blank price pass, so that the fault can name its request.
        Column("price", Kind.AMOUNT, "The price shown.", required=True, blank="a fault"),
        Column("chosen", Kind.FLAG, "Whether it was bought.", blank="no"),
        Column("currency", Kind.CURRENCY, "The price's currency.", blank="the stored one"),
        Column("shopper", Kind.KEY, "Who visited.", blank="the request", aliases=("shopper_id",)),
        Column("arm", Kind.KEY, "The page of a price test that was shown.", exact=True),
        Column(
            "arm_share", Kind.NUMBER, "The chance of that arm.", low=0, high=1, low_is_allowed=False
        ),
        _AVAILABLE,
        Column("time", Kind.TIME, "When it was shown.", aliases=("timestamp",), exact=True),
        Column("run_id", Kind.KEY, "The run that priced it.", exact=True),
        _QUOTE,
    ),
    layout=(
        "A log has a row for each offer shown to each request, with the columns request, offer, "
        "price and chosen. Unpivot a file that has a column for each offer. If your columns only "
        "have other names, give them as in --column request=visit_id."
    ),
    refused=_OPPOSITES_OF_AVAILABLE | _TALLIES,
)

OFFER_COLUMNS = ["offer", "price", "chosen", "available"]
"""The columns in which the rows of one page differ."""

PAGE_CELLS = replace(LOG, columns=tuple(c for c in LOG.columns if c.name not in OFFER_COLUMNS))

PURCHASES = Table(
    "purchases",
    "What was bought.",
    (_REQUEST, _OFFER, _CONTEXT, _QUOTE),
    layout=(
        "Purchases have a row for each offer bought, with the columns request and offer. If yours "
        "have other names, give them as in --column request=visit_id."
    ),
)


def headings(columns: Sequence[str]) -> dict[str, str]:
    """The user's heading for each column that words such as `request=visit_id` name."""
    found: dict[str, str] = {}
    for word in columns:
        name, _, heading = word.partition("=")
        name = plain_name(name)
        if name not in LOG.schema.names or not heading.strip():
            raise InputError(
                f"--column {quoted(word)}: give a column of the log, then = and your heading for "
                f"it, as in request=visit_id. The columns are {', '.join(LOG.schema.names)}."
            )
        if found.setdefault(name, heading) != heading:
            raise InputError(f"--column names two headings for {name}. Keep one.")
    return found
