"""Keeping a server's offer book on the run that is on sale."""

import asyncio
from copy import copy
from pathlib import Path
from time import monotonic

from flows.terminal import note
from mccm.errors import MccmError
from storage.concurrency import in_background
from storage.lookup import NothingOnSaleError, OfferBook

_POLL_SECONDS = 0.5
_RETRY_SECONDS = 5.0  # finding that a run is still damaged can mean reading all of it
_STALE_SECONDS = 20.0


class Follower:
    """Keeps `book` on the run on sale. It changes between requests, so each sees one run."""

    def __init__(self, source: Path | str) -> None:
        self.book: OfferBook | None = None
        self.problem: Exception | None = None
        self._source = source
        self._confirmed = monotonic()

    @property
    def is_stale(self) -> bool:
        """Whether the run on sale could not be read, or has not been for too long."""
        return self.problem is not None or monotonic() - self._confirmed > _STALE_SECONDS

    async def follow(self) -> None:
        while True:
            unreadable = self.problem and not isinstance(self.problem, NothingOnSaleError)
            await asyncio.sleep(_RETRY_SECONDS if unreadable else _POLL_SECONDS)
            await self.catch_up()

    async def catch_up(self) -> None:
        try:
            book = await asyncio.wrap_future(in_background(self._latest))
        except Exception as error:  # whatever it was, the last good run must stay in service
            if str(error) != str(self.problem):
                serving = f"Still serving run {self.book.run_id}" if self.book else "Waiting"
                note(f"{serving}. {error if isinstance(error, MccmError) else repr(error)}")
            self.problem = error
            return
        if self.book is None or self.book.run_id != book.run_id or self.problem:
            note(f"Serving run {book.run_id}.")
        self.book, self.problem, self._confirmed = book, None, monotonic()

    def _latest(self) -> OfferBook:
        if self.book is None:
            return OfferBook.open(self._source)
        book = copy(self.book)
        book.refresh()
        return book
