"""The columns of a shopping log, and of the purchases and bookings that may come beside it."""

from collections.abc import Sequence

from mccm.errors import InputError
from storage.reading import Column, Kind, Table
from storage.reading.faults import quoted
from storage.reading.header import plain_name

MOST_UNITS = 99

SOLD = (
    "paid", "sold", "ok", "success", "successful", "succeeded", "complete", "completed",
    "confirmed", "captured", "settled", "fulfilled", "issued", "ticketed", "booked", "purchased",
    "approved", "authorised", "authorized", "active", "flown", "used", "sale",
)  # fmt: skip
UNDONE = (
    "refund", "refunded", "cancelled", "canceled", "void", "voided", "reversed", "chargeback",
    "charged_back",
)  # fmt: skip
NEVER_SOLD = (
    "failed", "failure", "payment_failed", "declined", "payment_declined", "rejected", "error",
    "abandoned", "expired", "pending", "payment_pending", "unpaid", "fraud", "test",
)  # fmt: skip

_REQUEST = Column("request", Kind.KEY, "One visit.", required=True, aliases=("request_id",))
_OFFER = Column("offer", Kind.KEY, "Ancillaries joined by +, in any order.", required=True)
_CONTEXT = Column("context", Kind.KEY, "Such as a route.")
_CURRENCY = Column("currency", Kind.CURRENCY, "The currency of the row's amounts.")
_QUOTE = Column("quote", Kind.KEY, "The quote's id.", aliases=("quote_id",), exact=True)
_BROUGHT_IN = (
    Column(
        "quantity",
        Kind.COUNT,
        "Units bought. A negative one is a refund.",
        low=-MOST_UNITS,
        high=MOST_UNITS,
        aliases=("qty",),
        exact=True,
    ),
    Column("paid", Kind.AMOUNT, "What the row brought in.", aliases=("amount_paid",), exact=True),
)
_STATE = (
    Column(
        "status",
        Kind.KEY,
        "Whether it was paid for, failed or was undone.",
        aliases=("order_status", "payment_status", "booking_status"),
        exact=True,
    ),
    Column("refunded", Kind.FLAG, "Whether it was refunded.", aliases=("is_refunded",), exact=True),
    Column(
        "cancelled",
        Kind.FLAG,
        "Whether it was cancelled.",
        aliases=("is_cancelled", "canceled", "is_canceled"),
        exact=True,
    ),
    Column(
        "test",
        Kind.FLAG,
        "Whether it was a test booking.",
        aliases=("is_test", "test_booking", "is_test_booking"),
        exact=True,
    ),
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
_OF_PURCHASES = dict.fromkeys(
    (*(alias for column in _STATE for alias in column.aliases), "refunded", "cancelled"),
    "it says which purchases are sales. Give the purchases as a table of their own, with this "
    "column, or mark only the sales as chosen and remove it.",
)

LOG = Table(
    "log",
    "What was shown, at what price, and what was bought.",
    (
        _REQUEST,
        _CONTEXT,
        Column("segment", Kind.KEY, "Shoppers who value alike."),
        _OFFER,
        Column("price", Kind.AMOUNT, "The price shown."),
        Column("price_minor", Kind.AMOUNT, "The price in minor units.", exact=True),
        Column("chosen", Kind.FLAG, "Whether it was bought."),
        *_BROUGHT_IN,
        _CURRENCY,
        Column("shopper", Kind.KEY, "Who visited.", aliases=("shopper_id",)),
        Column("arm", Kind.KEY, "The page of a price test that was shown.", exact=True),
        Column(
            "arm_share", Kind.NUMBER, "The chance of that arm.", low=0, high=1, low_is_allowed=False
        ),
        Column(
            "available",
            Kind.FLAG,
            "Whether the offer could be bought.",
            aliases=(
                *("is_available", "availability", "avail", "in_stock"),
                *("offered", "shown", "displayed"),
            ),
        ),
        Column("time", Kind.TIME, "When it was shown.", aliases=("timestamp",), exact=True),
        Column("run_id", Kind.KEY, "The run that priced it.", exact=True),
        _QUOTE,
    ),
    layout=(
        "A log has a row for each offer shown to each request, with the columns request, offer, "
        "price and chosen. Unpivot a file that has a column for each offer. If your columns only "
        "have other names, give them as in --column request=visit_id."
    ),
    needs_one_of=("price", "price_minor"),
    refused=_OPPOSITES_OF_AVAILABLE | _TALLIES | _OF_PURCHASES,
)

PURCHASES = Table(
    "purchases",
    "What was bought.",
    (
        _REQUEST,
        _OFFER,
        _CONTEXT,
        _QUOTE,
        *_BROUGHT_IN,
        Column("price", Kind.AMOUNT, "What one unit brought in.", exact=True),
        _CURRENCY,
        *_STATE,
    ),
    layout=(
        "Purchases have a row for each offer bought, with the columns request and offer. If yours "
        "have other names, give them as in --column request=visit_id."
    ),
)

BOOKINGS = Table(
    "bookings",
    "The visits that ended in a booking.",
    (
        _REQUEST,
        Column("fare_margin", Kind.AMOUNT, "What it earned without ancillaries.", required=True),
        _CURRENCY,
        *_STATE,
    ),
    layout=(
        "Bookings have a row for each visit that ended in one, with the columns request and "
        "fare_margin. If yours have other names, give them as in --column fare_margin=margin."
    ),
)

_NAMES = list(dict.fromkeys(LOG.schema.names + PURCHASES.schema.names + BOOKINGS.schema.names))


def headings(columns: Sequence[str]) -> dict[str, str]:
    """The user's heading for each column that words such as `request=visit_id` name."""
    found: dict[str, str] = {}
    for word in columns:
        name, _, heading = word.partition("=")
        name = plain_name(name)
        if name not in _NAMES or not heading.strip():
            raise InputError(
                f"--column {quoted(word)}: give a column of the log, then = and your heading for "
                f"it, as in request=visit_id. The columns are {', '.join(_NAMES)}."
            )
        if found.setdefault(name, heading) != heading:
            raise InputError(f"--column names two headings for {name}. Keep one.")
    return found
