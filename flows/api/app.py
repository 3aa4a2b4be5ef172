"""The routes."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from hmac import compare_digest
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline

from flows.api import openapi
from flows.api.best import answer
from flows.api.follower import Follower
from mccm.errors import InputError
from storage.lookup import AmbiguousMatchError, OfferBook, UnknownContextError

_STATUS: dict[type, int] = {UnknownContextError: 404, AmbiguousMatchError: 409}


class DirectRoute(APIRoute):
    """Documented like any route, but called without FastAPI's own reading of the request."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **documentation: Any) -> None:
        super().__init__(path, endpoint, **documentation)
        self.app = self._respond

    async def _respond(self, scope: Any, receive: Any, send: Any) -> None:
        response = await self.endpoint(Request(scope, receive))
        await response(scope, receive, send)


def create_app(home: Path, token: str | None = None) -> FastAPI:
    follower = Follower(home)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await follower.catch_up()
        following = asyncio.create_task(follower.follow())
        yield
        following.cancel()

    async def best(request: Request) -> Response:
        """The best set for a context, given by its name or by attributes."""
        if token:
            _authorise(request, token)
        query = request.scope["query_string"].decode(errors="replace")
        return Response(answer(_book(follower), query), media_type="application/json")

    async def health() -> openapi.Health:
        """The run being served, and its age. Needs no token."""
        book = _book(follower)
        return openapi.Health(
            status="stale" if follower.problem else "ok",
            run_id=book.run_id,
            priced_at=book.priced_at,
            published_at=book.published_at,
            age_seconds=round((datetime.now(UTC) - book.priced_at).total_seconds(), 1),
            contexts=len(book.contexts),
        )

    app = FastAPIOffline(
        title="mccm",
        summary="The best set of ancillary offers, from the run on sale.",
        version=version("mccm"),
        lifespan=lifespan,
        routes=[
            DirectRoute("/best", best, **openapi.best_route(secured=bool(token))),
            APIRoute("/health", health, **openapi.HEALTH_ROUTE),
        ],
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers={InputError: _refuse},
    )
    if token:
        app.openapi()["components"]["securitySchemes"] = openapi.SECURITY_SCHEMES
    return app


def _book(follower: Follower) -> OfferBook:
    if follower.book is None:
        raise HTTPException(503, openapi.NOT_READY, {"Retry-After": "5"})
    return follower.book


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
