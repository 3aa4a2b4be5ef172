"""`POST /quote`: JSON requests in, quotes out."""

import secrets
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from mccm.errors import InputError
from storage.lookup import OfferBook, Quote
from storage.lookup.visits import request_id, shopper_id

_Id = Annotated[str, Field(max_length=200)] | int
_Attributes = dict[str, str | int | float | bool | None]


class QuoteRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    context: str | _Attributes | None = Field(
        None, description="A context's name, or an object of attributes to match."
    )
    attributes: _Attributes | None = Field(
        None, description="An object of attributes to match, in place of `context`."
    )
    segment: str | None = Field(None, description="A segment's name, as text.")
    shopper: _Id | None = Field(None, description="A stable id of up to 200 characters.")
    request: _Id | None = Field(
        None, description="The site's id for this page in the log, of up to 200 characters."
    )
    arm: str | None = Field(None, description="An arm's name, from a site that assigns arms.")
    arm_share: float | None = Field(None, description="A number: that site's share for `arm`.")
    currency: str | None = Field(None, description="The code of the currency expected.")
    max_offers: int | None = Field(None, description="A whole number from 1 up.")
    max_bundles: int | None = Field(None, description="A whole number from 0 up.")
    unavailable: list[str] | str | None = Field(
        None, description="A list of the ancillaries, or their codes, that cannot be sold."
    )

    def arguments(self) -> dict[str, Any]:
        """The arguments of `OfferBook.quote`."""
        arguments = self.__dict__.copy()
        del arguments["request"], arguments["attributes"]
        arguments["context"] = self.context if self.attributes is None else self.attributes
        return arguments


_TRIP = TypeAdapter(list[QuoteRequest])


def is_trip(body: bytes) -> bool:
    return body.lstrip().startswith(b"[")


def read_requests(body: bytes) -> list[QuoteRequest]:
    """One request, or a trip's list of them."""
    as_trip = is_trip(body)
    try:
        requests = (
            _TRIP.validate_json(body) if as_trip else [QuoteRequest.model_validate_json(body)]
        )
    except ValidationError as error:
        raise InputError(_explained(error.errors()[0])) from None
    for position, request in enumerate(requests, 1):
        if (request.context is None) == (request.attributes is None):
            raise InputError(
                (f"Request {position}: " if as_trip else "")
                + 'Give either `context` or `attributes`, as in {"context": "AKLKUL"} or '
                '{"attributes": {"route": "AKLKUL"}}.'
            )
    return requests


def answer(book: OfferBook, requests: list[QuoteRequest], *, as_trip: bool) -> list[Quote]:
    if as_trip:
        return book.quote_trip([request.arguments() for request in requests])
    return [book.quote(**request.arguments()) for request in requests]


def logged_ids(requests: list[QuoteRequest]) -> list[tuple[str, str]]:
    """Each request's id and its shopper's, blank where not given, if a night could use them."""
    found: list[tuple[str, str]] = []
    shoppers: dict[str, str] = {}
    for asked in requests:
        is_named = asked.request is not None and str(asked.request).strip()
        request, shopper = request_id(asked.request) if is_named else "", shopper_id(asked.shopper)
        if request and shoppers.setdefault(request, shopper) != shopper:
            raise InputError(
                f"The `request` {request!r} is given for more than one `shopper`. Give all its "
                "quotes the same one, or give each shopper a request id of their own."
            )
        found.append((request, shopper))
    return found


def with_unique_id(quote: Quote) -> Quote:
    """The same quote, with an id that can stand for its request in the log."""
    return replace(quote, id=f"{quote.id}.{secrets.token_urlsafe(9)}")


def _explained(error: ErrorDetails) -> str:
    place, prefix = list(error["loc"]), ""
    if place and isinstance(place[0], int):
        prefix = f"Request {int(place.pop(0)) + 1}: "
    if not place:
        return f"{prefix}{error['msg']}. Send a request as a JSON object, or a list of them."
    name, fields = str(place[0]), QuoteRequest.model_fields
    if name not in fields:
        return (
            f"{prefix}{name[:100]!r} is not a field of a request, and attributes go in "
            f"`attributes`. The fields are {', '.join(fields)}."
        )
    wanted = str(fields[name].description)
    return (
        f"{prefix}`{name}` cannot be {error['input']!r:.100}. Give {wanted[0].lower()}{wanted[1:]}"
    )
