"""The routes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from hmac import compare_digest
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from pydantic_core import to_json

from flows.api import openapi
from flows.api.follower import Follower
from mccm.errors import InputError
from storage.lookup import AmbiguousMatchError, BestSet, OfferBook, UnknownContextError

_STATUS = {UnknownContextError: 404, AmbiguousMatchError: 409}
_NOT_READY = "No run can be served yet. The server's log says why."
_PROBLEMS = {
    400: "A parameter cannot be used.",
    401: "The server has a bearer token, and the request did not send it.",
    404: "No context has that name, or matches those attributes.",
    409: "Several contexts match equally well.",
    503: _NOT_READY,
}


def create_app(home: Path, token: str | None = None) -> FastAPI:
    follower = Follower(home)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await follower.catch_up()
        following = asyncio.create_task(follower.follow())
        yield
        following.cancel()

    def book() -> OfferBook:
        if follower.book is None:
            raise HTTPException(503, _NOT_READY, {"Retry-After": "5"})
        return follower.book

    app = FastAPIOffline(
        title="mccm",
        summary="The best set of ancillary offers, from the run on sale.",
        version=version("mccm"),
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers={InputError: _refuse},
    )

    @app.get(
        "/best",
        operation_id="best",
        response_model=openapi.BestSet,
        responses=openapi.problems(_PROBLEMS),
        openapi_extra={"parameters": openapi.BEST_PARAMETERS}
        | ({"security": [{"token": []}]} if token else {}),
    )
    async def best(request: Request) -> Response:
        """The best set for a context, given by its name or by attributes."""
        if token:
            _authorise(request, token)
        answer = _look_up(book(), request.scope["query_string"].decode(errors="replace"))
        body = answer._asdict()
        body["offers"] = [offer._asdict() for offer in answer.offers]
        return Response(to_json(body), media_type="application/json")

    @app.get("/health", operation_id="health", responses=openapi.problems({503: _NOT_READY}))
    async def health() -> openapi.Health:
        """The run being served, and its age. Needs no token."""
        serving = book()
        return openapi.Health(
            status="stale" if follower.problem else "ok",
            run_id=serving.run_id,
            priced_at=serving.priced_at,
            published_at=serving.published_at,
            age_seconds=round((datetime.now(UTC) - serving.priced_at).total_seconds(), 1),
            contexts=len(serving.contexts),
        )

    if token:
        schemes = {"token": {"type": "http", "scheme": "bearer"}}
        app.openapi()["components"]["securitySchemes"] = schemes
    return app


def _look_up(book: OfferBook, query: str) -> BestSet:
    given: dict[str, str] = {}
    unavailable = []
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name == "unavailable":
            unavailable.append(value)
        elif name in given:
            raise InputError(f"The parameter {name!r} is given twice. Give it once.")
        else:
            given[name] = value
    context, segment = given.pop("context", None), given.pop("segment", None)
    max_offers = _whole_number(given.pop("max_offers", ""))
    if context and given:
        raise InputError(
            f"The parameter {min(given)!r} cannot go with `context`. Use segment, max_offers and "
            "unavailable; or leave `context` out to match by attributes."
        )
    if not context and not given:
        raise InputError("Give `context`, or attributes to match, such as `route=AKLKUL`.")
    return book.best(
        context or book.match(**given), segment, max_offers=max_offers, unavailable=unavailable
    )


def _whole_number(text: str) -> Any:
    """None for a blank. Text that is not a number goes on to the book, which refuses it."""
    try:
        return int(text)
    except ValueError:
        return text or None


def _authorise(request: Request, token: str) -> None:
    scheme, _, sent = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not compare_digest(sent.encode("latin-1"), token.encode()):
        raise HTTPException(
            401,
            "Send the server's token in the header `Authorization: Bearer TOKEN`.",
            {"WWW-Authenticate": "Bearer"},
        )


async def _refuse(_: Request, error: Exception) -> Response:
    return JSONResponse({"detail": str(error)}, _STATUS.get(type(error), 400))
