"""The routes, and what they share: the token, refusals and counting."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from functools import wraps
from hmac import compare_digest
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline

from flows.api import openapi
from flows.api.endpoints import Endpoints
from flows.api.follower import Follower
from flows.api.metrics import Metrics
from flows.terminal import note
from mccm.errors import MccmError
from storage import lookup
from storage.logs.quote_log import QuoteLog

Endpoint = Callable[[Request], Awaitable[Response]]

_STATUS: dict[type, int] = {
    lookup.UnknownContextError: 404,
    lookup.UnknownQuoteError: 404,
    lookup.AmbiguousMatchError: 409,
    lookup.ExpiredQuoteError: 410,
    lookup.NothingOnSaleError: 503,
    lookup.UnreadableRunError: 503,
}


class DirectRoute(APIRoute):
    """Documented like any route, but called without FastAPI's own reading of the request."""

    def __init__(self, path: str, endpoint: Endpoint, **documentation: Any) -> None:
        super().__init__(path, endpoint, **documentation)
        self.app = self._respond

    async def _respond(self, scope: Any, receive: Any, send: Any) -> None:
        try:
            response = await self.endpoint(Request(scope, receive))
        except asyncio.CancelledError:  # the server is stopping, and has dropped the connection
            return
        await response(scope, receive, send)


def create_app(
    source: Path | str, token: str | None = None, log_folder: Path | None = None
) -> FastAPI:
    """The app for a home, or for a mirror's URL."""
    follower = Follower(source)
    log = None if log_folder is None else QuoteLog(log_folder, note)
    metrics = Metrics(follower, log)
    endpoints = Endpoints(follower, metrics, log)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await follower.catch_up()
        following = asyncio.create_task(follower.follow())
        with log or nullcontext():
            yield
        following.cancel()

    def route(path: str, endpoint: Endpoint, described: openapi.Route) -> DirectRoute:
        protected = _protected(endpoint, path, token, metrics)
        return DirectRoute(path, protected, **described.options(secured=bool(token)))

    app = FastAPIOffline(
        title="mccm",
        summary="Pages of ancillary offers, from the run on sale.",
        version=version("mccm"),
        lifespan=lifespan,
        routes=[
            route("/best", endpoints.best, openapi.BEST),
            route("/quote", endpoints.quote, openapi.QUOTE),
            route("/quote/{id}", endpoints.recall, openapi.RECALL),
            route("/metrics", endpoints.metrics, openapi.METRICS),
            APIRoute("/health", endpoints.health, **openapi.HEALTH),
            APIRoute("/health", endpoints.health, methods=["HEAD"], include_in_schema=False),
        ],
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    if token:
        app.openapi()["components"]["securitySchemes"] = openapi.SECURITY_SCHEMES
    return app


def _protected(endpoint: Endpoint, path: str, token: str | None, metrics: Metrics) -> Endpoint:
    """The endpoint behind the token, with its errors as refusals and its requests counted."""

    @wraps(endpoint)
    async def protected(request: Request) -> Response:
        start, status = perf_counter(), 500
        try:
            if token:
                _authorise(request, token)
            response = await endpoint(request)
            status = response.status_code
            return response
        except HTTPException as refusal:
            status = refusal.status_code
            raise
        except MccmError as error:
            status = next((_STATUS[kind] for kind in type(error).mro() if kind in _STATUS), 400)
            headers = openapi.RETRY if status == 503 else None
            return JSONResponse({"detail": str(error)}, status, headers)
        finally:
            metrics.count_request(path, status, perf_counter() - start)

    return protected


def _authorise(request: Request, token: str) -> None:
    scheme, _, sent = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not compare_digest(sent.encode("latin-1"), token.encode()):
        raise HTTPException(
            401,
            "Send the server's token in the header `Authorization: Bearer TOKEN`.",
            {"WWW-Authenticate": "Bearer"},
        )
