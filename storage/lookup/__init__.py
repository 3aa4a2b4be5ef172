"""Prices at shop time, from the run on sale and nothing else. docs/lookup.md is the manual.

    book = OfferBook.open("mccm-data")
    context = book.match(route="AKLKUL", channel="mobile")
    best = book.best(context, "solo", max_offers=3, unavailable=["meal"])

Neither importing nor using this package loads Prefect, numba, scipy, pandas, SQLAlchemy or DuckDB.
"""

from storage.lookup.answers import AmbiguousMatchError, BestSet, Offer, UnknownContextError
from storage.lookup.book import OfferBook
from storage.runs.errors import NothingOnSaleError, UnreadableRunError

__all__ = [
    "AmbiguousMatchError",
    "BestSet",
    "NothingOnSaleError",
    "Offer",
    "OfferBook",
    "UnknownContextError",
    "UnreadableRunError",
]
