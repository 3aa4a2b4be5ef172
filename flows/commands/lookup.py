"""`mccm lookup`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, Token

from flows.commands import DEFAULT_HOME, Home, Json
from flows.terminal import print_json, print_table, say
from mccm.errors import InputError

if TYPE_CHECKING:
    from storage.lookup import BestSet


def _whole_number(_: type, tokens: Sequence[Token]) -> int:
    """Left to itself, the parser would round 2.5."""
    if not tokens[0].value.isdecimal():
        raise InputError("Give a whole number from 1 up.")
    return int(tokens[0].value)


def lookup(
    context: str | None = None,
    /,
    *,
    segment: str | None = None,
    max_offers: Annotated[int | None, Parameter(converter=_whole_number)] = None,
    unavailable: Annotated[list[str] | None, Parameter(json_list=False)] = None,
    match: Annotated[list[str] | None, Parameter(json_list=False)] = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
) -> None:
    """Show a context's best set, from the run on sale.

    Parameters
    ----------
    context
        The context's name. Leave it out to use --match, or if the run has only one.
    segment
        The shopper's segment. An absent or unknown one gets the unsegmented price list.
    max_offers
        Show at most this many offers.
    unavailable
        Ancillaries that cannot be sold, such as seat+meal. May be repeated.
    match
        Find the context by an attribute, such as route=AKLKUL. May be repeated.
    """
    from storage.lookup import OfferBook

    if context is not None and match:
        raise InputError("Name a context or use --match, not both.")
    attributes = _attributes(match or [])
    book = OfferBook.open(home)
    if context is None and not attributes and len(book.contexts) > 1:
        raise InputError(
            f"Name a context, such as {book.contexts[0]!r}, or find one with --match NAME=VALUE."
        )
    if context is None:
        context = book.match(**attributes) if attributes else book.contexts[0]
    best = book.best(context, segment, max_offers=max_offers, unavailable=unavailable)
    if json:
        print_json(best)
    else:
        _show(best, segment)


def _attributes(pairs: list[str]) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or name in attributes:
            raise InputError(f"--match {pair}: give each attribute once, as in route=AKLKUL.")
        attributes[name] = value
    return attributes


def _show(best: "BestSet", asked_segment: str | None) -> None:
    without = f", without {'+'.join(best.unavailable)}" if best.unavailable else ""
    say(f"Context {best.context}, segment {best.segment}{without}\n")
    if best.offers:
        headers = ["offer", f"price ({best.currency})", "probability"]
        rows = [(offer.offer, offer.price, f"{offer.probability:.1%}") for offer in best.offers]
        print_table(headers, rows, right=headers[1:])
        say(f"\nExpected revenue: {best.expected_revenue:,.2f} {best.currency} per shopper.")
    else:
        say("Nothing is left to sell.")
    if best.segment_fallback:
        cause = f"Segment {asked_segment!r} is unknown" if asked_segment else "No segment was given"
        say(f"{cause}, so this is the unsegmented price list.")
    if best.not_priced_ahead:
        say(
            f"Sets without {'+'.join(best.not_priced_ahead)} were not priced ahead. Offers "
            f"dropped: {', '.join(best.dropped_offers) or 'none'}."
        )
    say(f"Run {best.run_id}, on sale since {best.published_at:%Y-%m-%d %H:%M} UTC.")
