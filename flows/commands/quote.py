"""`mccm quote`."""

import sys
from json import detect_encoding
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.lookup import Limit, Repeated, context_or_attributes
from flows.commands.serve import MirrorUrl, home_or_mirror
from flows.terminal import note, print_json, print_table, say
from mccm.errors import InputError

if TYPE_CHECKING:
    from storage.lookup import OfferBook, Quote, QuotedOffer


def quote(
    context: str | None = None,
    /,
    *,
    match: Repeated = None,
    segment: str | None = None,
    shopper: str | None = None,
    arm: str | None = None,
    currency: str | None = None,
    max_offers: Limit = None,
    max_bundles: Limit = None,
    unavailable: Repeated = None,
    recall: str | None = None,
    trip: Annotated[Path | None, Parameter(allow_leading_hyphen=True)] = None,
    mirror: MirrorUrl = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
    run: str | None = None,
) -> None:
    """Show the page for one shopper, or recall an earlier one.

    Parameters
    ----------
    context
        The context's name. Leave it out to use --match, or if the run has only one.
    match
        Find the context by an attribute, such as route=AKLKUL or date=2027-07-14. May be repeated.
    segment
        The shopper's segment. An absent or unknown one gets the unsegmented price list.
    shopper
        Any stable id. It decides the arm of a price test.
    arm
        Show this arm, such as control, whoever the shopper is.
    currency
        The currency expected. Any other is an error.
    max_offers
        Show at most this many offers.
    max_bundles
        Show at most this many bundles.
    unavailable
        Ancillaries or codes that cannot be sold, such as seat+meal. May be repeated.
    recall
        Show the earlier quote that has this id.
    trip
        Quote each request in this JSON file, as `POST /quote` would. - is standard input.
    run
        Preview a run that is not on sale: `held`, or a unique start or end of its id.
    """
    options: dict[str, Any] = {
        "segment": segment,
        "shopper": shopper,
        "arm": arm,
        "currency": currency,
        "max_offers": max_offers,
        "max_bundles": max_bundles,
        "unavailable": unavailable,
    }
    is_request = any(value is not None for value in (context, match, *options.values()))
    if is_request + (recall is not None) + (trip is not None) > 1:
        raise InputError("--recall and --trip each stand alone. Leave out the rest of the request.")
    book = _open(home, mirror, run)
    if trip is not None:
        quotes = _quote_trip(book, trip)
    elif recall is not None:
        quotes = [book.recall(recall)]
    else:
        quotes = [book.quote(context_or_attributes(book, context, match), **options)]
    if json:
        print_json(quotes if trip else quotes[0])
        return
    for position, each in enumerate(quotes):
        if position:
            say()
        _show(each)


def _open(home: Path, mirror: str | None, run: str | None) -> "OfferBook":
    from storage.lookup.book import OfferBook, preview

    if run is None:
        return OfferBook.open(home_or_mirror(home, mirror))
    if mirror is not None:
        raise InputError("--run previews one of the home's runs. Leave out --mirror.")
    from storage.runs.publishing.archive import Archive
    from storage.runs.publishing.publications import history

    book = preview(home, Archive(home).open_sound(run))
    if book.run_id not in [publication.run_id for publication in history(home)[-1:]]:
        note(f"This is a preview: run {book.run_id} is not on sale.")
    return book


def _quote_trip(book: "OfferBook", file: Path) -> list["Quote"]:
    from flows.api import quotes

    body = sys.stdin.buffer.read() if file == Path("-") else file.read_bytes()
    try:
        text = body.decode(detect_encoding(body))  # Windows adds a mark, or writes UTF-16
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.") from None
    return quotes.answer(book, quotes.read_requests(text.encode()), as_trip=True)


def _show(quote: "Quote") -> None:
    arm = f", arm {quote.arm} ({100 * quote.arm_share:.3g}% of shoppers)"
    say(f"Context {quote.context}, segment {quote.segment}{arm if quote.arm_share < 1 else ''}\n")
    if quote.offers:
        headers = ["offer", "name", f"price ({quote.currency})", "parts alone"]
        print_table(headers, map(_row, quote.offers), right=headers[2:])
    else:
        say("Nothing is left to sell.")
    say()
    if quote.unmatched:
        say(f"Attributes that this context does not state: {', '.join(quote.unmatched)}.")
    say(f"Quote {quote.id}, from run {quote.run_id}.")


def _row(offer: "QuotedOffer") -> tuple[object, ...]:
    return offer.offer, offer.name, offer.price, offer.parts_price
