"""What each route does. The docstrings appear in the OpenAPI document."""

import asyncio
from datetime import UTC, datetime

from fastapi import HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic_core import to_json

from flows.api import best, openapi, quotes
from flows.api.follower import Follower
from flows.api.metrics import Metrics
from storage.concurrency import in_background
from storage.logs.quote_log import QuoteLog
from storage.lookup import OfferBook, Quote
from storage.lookup.book import is_in_memory

_JSON = "application/json"
_READERS, _RECALL_SECONDS = 8, 10.0


class Endpoints:
    def __init__(self, follower: Follower, metrics: Metrics, log: QuoteLog | None) -> None:
        self._follower, self._metrics, self._log = follower, metrics, log
        self._readers = asyncio.Semaphore(_READERS)

    async def best(self, request: Request) -> Response:
        """The best set for a context, given by its name or by attributes."""
        query = request.scope["query_string"].decode(errors="replace")
        body, fell_back = best.answer(self._book(), query)
        self._metrics.default_context_fallbacks += fell_back
        return Response(body, media_type=_JSON)

    async def quote(self, request: Request) -> Response:
        """The page for one shopper. A list of requests, such as a trip's, gets one run's pages."""
        body = await _body(request)
        book, is_trip, requests = self._book(), quotes.is_trip(body), quotes.read_requests(body)
        answers = quotes.answer(book, requests, as_trip=is_trip)
        if self._log:
            for at, (request_id, shopper) in enumerate(quotes.logged_ids(requests)):
                if not request_id:
                    answers[at] = quotes.with_unique_id(answers[at])
                self._log.record(answers[at], request_id or answers[at].id, shopper)
        for quote in answers:
            self._metrics.quotes_by_arm[quote.arm] += 1
            if quote.unmatched:
                self._metrics.unmatched_quotes += 1
                self._metrics.default_context_fallbacks += quote.context == book.default_context
        return Response(to_json(answers if is_trip else answers[0]), media_type=_JSON)

    async def recall(self, request: Request) -> Response:
        """An earlier quote, with the same offers and prices, for as long as its run is kept."""
        book, quote_id = self._book(), request.path_params["id"]
        is_ready = is_in_memory(book, quote_id)
        quote = book.recall(quote_id) if is_ready else await self._read_quote(book, quote_id)
        return Response(to_json(quote), media_type=_JSON)

    async def metrics(self, request: Request) -> Response:
        """Counts and times for Prometheus."""
        return Response(self._metrics.text(), media_type=CONTENT_TYPE_LATEST)

    async def health(self) -> openapi.Health:
        """The run being served, its age, and the state of the log. Needs no token."""
        book = self._book()
        return openapi.Health(
            status="stale" if self._follower.is_stale else "ok",
            run_id=book.run_id,
            priced_at=book.priced_at,
            published_at=book.published_at,
            age_seconds=round((datetime.now(UTC) - book.priced_at).total_seconds(), 1),
            contexts=len(book.contexts),
            log=openapi.Log(**self._log.state._asdict()) if self._log else None,
        )

    async def _read_quote(self, book: OfferBook, quote_id: str) -> Quote:
        """Recall on a thread, and on few at once, so that a store that hangs holds up no others."""
        try:
            async with asyncio.timeout(_RECALL_SECONDS), self._readers:
                return await asyncio.wrap_future(in_background(lambda: book.recall(quote_id)))
        except TimeoutError:
            raise HTTPException(503, openapi.UNREADABLE, openapi.RETRY) from None

    def _book(self) -> OfferBook:
        if self._follower.book is None:
            raise HTTPException(503, openapi.NOT_READY, openapi.RETRY)
        return self._follower.book


async def _body(request: Request) -> bytes:
    body, more = b"", True
    while more:
        message = await request.receive()
        if message["type"] == "http.disconnect":  # nobody will see this quote, so none is logged
            raise HTTPException(408)
        body, more = body + message.get("body", b""), message.get("more_body", False)
        if len(body) > openapi.MAX_BODY_BYTES:
            raise HTTPException(413, openapi.TOO_LARGE)
    return body
