"""What the OpenAPI document says of each route.

The lookups read their requests and write their answers themselves, as FastAPI would take longer
than they do. Tests hold real answers to these models.
"""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from flows.api.quotes import QuoteRequest
from storage.lookup.book import MAX_TRIP_REQUESTS

MAX_BODY_BYTES = 256 * 1024
TOO_LARGE = f"The body is over {MAX_BODY_BYTES // 1024} KB. Send fewer requests in one call."
NOT_READY = "No run can be served yet. The server's log says why."
UNREADABLE = "The quote's run cannot be read just now."
RETRY = {"Retry-After": "5"}
SECURITY_SCHEMES = {"token": {"type": "http", "scheme": "bearer"}}


class Offer(BaseModel):
    offer: str = Field(examples=["bag+seat"])
    ancillaries: list[str]
    price: str = Field(description="Exact, with the currency's decimals.", examples=["34.90"])
    probability: float = Field(description="That a shopper buys this offer.")


class BestSet(BaseModel):
    context: str
    segment: str = Field(description="The price list used. `*` is the unsegmented one.")
    offers: list[Offer] = Field(description="Empty if nothing is left to sell.")
    currency: str
    expected_revenue: float = Field(description="Per shopper, net of tax and cost.")
    run_id: str
    published_at: datetime
    segment_fallback: bool = Field(description="`*` stands in for an absent or unknown segment.")
    unavailable: list[str] = Field(description="The context's ancillaries that were left out.")
    not_priced_ahead: list[str] = Field(description="Those that the prices do not allow for.")
    dropped_offers: list[str] = Field(description="Offers taken out for holding one of those.")


class QuotedOffer(BaseModel):
    offer: str = Field(examples=["bag+seat"])
    ancillaries: list[str]
    names: list[str] = Field(description="What to call each ancillary.")
    codes: list[str | None]
    price: str = Field(description="Exact, with the currency's decimals.", examples=["34.90"])
    parts_price: str | None = Field(description="Of a bundle's ancillaries alone on this page.")
    name: str = Field(description="What to call the offer: a bundle's own name, or else `names`.")
    code: str | None = Field(description="The booking system's, for the ancillary or the bundle.")


class Quote(BaseModel):
    id: str = Field(description="For `GET /quote/{id}`.")
    context: str
    segment: str = Field(description="The price list used. `*` is the unsegmented one.")
    currency: str
    run_id: str
    arm: str = Field(examples=["best"])
    arm_share: float = Field(description="The shopper's chance of this arm. 1 outside a test.")
    unmatched: list[str] = Field(description="Attributes given that the context does not state.")
    offers: list[QuotedOffer] = Field(description="Empty if nothing is left to sell.")


class Log(BaseModel):
    status: Literal["ok", "slow", "failing"]
    written: int = Field(description="Quotes logged since the server started.")
    waiting: int = Field(description="Quotes in memory, still to be logged.")
    dropped: int = Field(description="Quotes never logged, because too many were waiting.")
    failed_writes: int


class Health(BaseModel):
    status: Literal["ok", "stale"] = Field(
        description="`stale`: the run on sale cannot be read, so an earlier one is being served."
    )
    run_id: str
    priced_at: datetime
    published_at: datetime
    age_seconds: float = Field(description="Since the run was priced.")
    contexts: int
    log: Log | None = Field(description="Null unless the server has `--log`.")


class Problem(BaseModel):
    detail: str = Field(description="What was wrong, and what to do.")


class Route(NamedTuple):
    """The description of a route that the token protects."""

    operation_id: str
    problems: dict[int, str]
    request: dict[str, Any]
    more: dict[str, Any]

    def options(self, *, secured: bool) -> dict[str, Any]:
        """The arguments of FastAPI's route."""
        token = {401: "The server has a bearer token, and the request did not send it."}
        security: dict[str, Any] = {"security": [{"token": []}]} if secured else {}
        return self.more | {
            "operation_id": self.operation_id,
            "responses": _problems(dict(sorted((self.problems | token).items()))),
            "openapi_extra": self.request | security,
        }


def _problems(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Problem, "description": text} for code, text in descriptions.items()}


def _parameter(name: str, description: str, **schema: Any) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": description, "schema": schema}


_TEXT = {"type": "string"}
_BEST_PARAMETERS = [
    _parameter("context", "The context's name. Give this or attributes.", type="string"),
    _parameter("segment", "An absent or unknown one gets `*`.", type="string"),
    _parameter("max_offers", "Return at most this many offers.", type="integer", minimum=1),
    _parameter("unavailable", "Ancillaries or codes not to sell.", type="array", items=_TEXT),
    _parameter(
        "attributes",
        "Every other parameter is an attribute to match, as in `route=AKLKUL&channel=mobile`.",
        type="object",
        additionalProperties=_TEXT,
    )
    | {"style": "form", "explode": True, "example": {}},
    _parameter("max_bundles", "Return at most this many bundles.", type="integer", minimum=0),
]
_REQUEST = QuoteRequest.model_json_schema()
_QUOTE_BODY = {
    "schema": {
        "oneOf": [_REQUEST, {"type": "array", "items": _REQUEST, "maxItems": MAX_TRIP_REQUESTS}]
    },
    "example": {"context": "default", "segment": "business", "shopper": "b7f3"},
}
_LOOKUP_PROBLEMS = {
    400: "A parameter cannot be used.",
    404: "No context has that name, or matches those attributes.",
    409: "Several contexts match equally well.",
    503: NOT_READY,
}

BEST = Route(
    "best", _LOOKUP_PROBLEMS, {"parameters": _BEST_PARAMETERS}, {"response_model": BestSet}
)
QUOTE = Route(
    "quote",
    _LOOKUP_PROBLEMS | {413: TOO_LARGE},
    {"requestBody": {"required": True, "content": {"application/json": _QUOTE_BODY}}},
    {"response_model": Quote | list[Quote], "methods": ["POST"]},
)
RECALL = Route(
    "recall",
    {
        404: "It is not the id of a quote from this home.",
        410: "The quote has expired, as its run is no longer kept.",
        503: UNREADABLE,
    },
    {"parameters": [{"name": "id", "in": "path", "required": True, "schema": _TEXT}]},
    {"response_model": Quote},
)
METRICS = Route("metrics", {}, {}, {"response_class": PlainTextResponse})
HEALTH: dict[str, Any] = {"operation_id": "health", "responses": _problems({503: NOT_READY})}
