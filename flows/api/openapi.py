"""What the OpenAPI document says of each route.

The lookup reads its query and writes its answer itself, as FastAPI's validation would take longer
than the lookup does. Tests hold real answers to these models.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field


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
    expected_revenue: float = Field(description="Per shopper, net of cost.")
    run_id: str
    published_at: datetime
    segment_fallback: bool = Field(description="`*` stands in for an absent or unknown segment.")
    unavailable: list[str] = Field(description="The context's ancillaries that were left out.")
    not_priced_ahead: list[str] = Field(description="Those that the prices do not allow for.")
    dropped_offers: list[str] = Field(description="Offers taken out for holding one of those.")


class Health(BaseModel):
    status: Literal["ok", "stale"] = Field(
        description="`stale`: the run on sale cannot be read, so an earlier one is being served."
    )
    run_id: str
    priced_at: datetime
    published_at: datetime
    age_seconds: float = Field(description="Since the run was priced.")
    contexts: int


class Problem(BaseModel):
    detail: str = Field(description="What was wrong, and what to do.")


def _problems(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Problem, "description": text} for code, text in descriptions.items()}


def _parameter(name: str, description: str, **schema: Any) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": description, "schema": schema}


_TEXT = {"type": "string"}
_BEST_PARAMETERS = [
    _parameter("context", "The context's name. Give this or attributes.", type="string"),
    _parameter("segment", "An absent or unknown one gets `*`.", type="string"),
    _parameter("max_offers", "Return at most this many offers.", type="integer", minimum=1),
    _parameter("unavailable", "Ancillaries that cannot be sold.", type="array", items=_TEXT),
    _parameter(
        "attributes",
        "Every other parameter is an attribute to match, as in `route=AKLKUL&channel=mobile`.",
        type="object",
        additionalProperties=_TEXT,
    )
    | {"style": "form", "explode": True, "example": {}},
]

NOT_READY = "No run can be served yet. The server's log says why."
SECURITY_SCHEMES = {"token": {"type": "http", "scheme": "bearer"}}
HEALTH_ROUTE: dict[str, Any] = {"operation_id": "health", "responses": _problems({503: NOT_READY})}


def best_route(*, secured: bool) -> dict[str, Any]:
    problems = {
        400: "A parameter cannot be used.",
        401: "The server has a bearer token, and the request did not send it.",
        404: "No context has that name, or matches those attributes.",
        409: "Several contexts match equally well.",
        503: NOT_READY,
    }
    security: dict[str, Any] = {"security": [{"token": []}]} if secured else {}
    return {
        "operation_id": "best",
        "response_model": BestSet,
        "responses": _problems(problems),
        "openapi_extra": {"parameters": _BEST_PARAMETERS, **security},
    }
