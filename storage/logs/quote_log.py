"""The log of what a server has quoted: Parquet files in the shopping log's columns.

Recording a quote only queues it. A thread of its own adds the queue to the newest file, which it
replaces in one step, so every file is always whole and a kill loses only the last moments. Each
writer has files of its own, so any number can share a folder.
"""

import secrets
import time
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from threading import Event, Thread
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from storage.disk import write_whole
from storage.lookup import Quote

WRITE_EVERY_SECONDS = 0.4
ROTATE_AT_ROWS = 50_000  # small, because the newest file is written again each time
ROTATE_AFTER_SECONDS = 3600
MAX_WAITING = 50_000
"""Quotes that may wait for a slow or full disk. Any more are dropped."""

_MAX_BATCH = 10_000
_SLOW_SECONDS = 2.0
_CLOSING_SECONDS = 4.0


class LogState(NamedTuple):
    """How the log is doing since it was opened. All counts but `failed_writes` are of quotes."""

    status: Literal["ok", "slow", "failing"]
    written: int
    waiting: int
    dropped: int
    failed_writes: int


class QuoteLog:
    """Writes quotes to a folder, inside a `with` block.

    `report` is told when writing starts to fail, and when it recovers.
    """

    def __init__(self, folder: Path, report: Callable[[str], None]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        pa.array([])  # its first call imports pandas, which must not delay the first quotes
        self._file = _NewestFile(folder)
        self._report = report
        self._queue: deque[tuple[Any, ...]] = deque()
        self._batch: list[tuple[Any, ...]] = []  # being written, or to be tried again
        self._written = self._dropped = self._failed_writes = 0
        self._is_failing = False
        self._closing = Event()
        # A daemon, so that a disk that hangs cannot keep the server from stopping.
        self._writer = Thread(target=self._keep_writing, name="quote-log", daemon=True)

    def __enter__(self) -> "QuoteLog":
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._writer.join(_CLOSING_SECONDS)
        state = self.state
        if lost := state.waiting + state.dropped:
            self._report(f"Quotes that could not be logged: {lost:,}.")

    @property
    def state(self) -> LogState:
        batch = self._batch
        is_slow = bool(batch) and time.time() - batch[0][0] > _SLOW_SECONDS
        return LogState(
            "failing" if self._is_failing else "slow" if is_slow else "ok",
            self._written,
            len(batch) + len(self._queue),
            self._dropped,
            self._failed_writes,
        )

    def record(self, quote: Quote, request: str, shopper: str) -> None:
        """Queue a quote's rows. It never waits and never fails."""
        if len(self._queue) >= MAX_WAITING:
            self._dropped += 1
            return
        # Only text and numbers are kept, which the garbage collector need not look through.
        self._queue.append(
            (
                time.time(),
                tuple([offer.offer for offer in quote.offers]),
                tuple([offer.price for offer in quote.offers]),
                request,
                quote.context,
                quote.segment,
                quote.currency,
                shopper or request,
                quote.arm,
                quote.arm_share,
                quote.run_id,
                quote.id,
            )
        )

    def _keep_writing(self) -> None:
        while not self._closing.wait(WRITE_EVERY_SECONDS):
            self._write_queue()
        self._write_queue()

    def _write_queue(self) -> None:
        """Write what is waiting now, and leave what comes meanwhile for the next turn."""
        left = len(self._batch) + len(self._queue)
        while left > 0:
            if not self._batch:
                self._batch = [self._queue.popleft() for _ in range(min(left, _MAX_BATCH))]
            try:
                self._file.add(_rows(self._batch))
            except Exception as error:  # whatever it was, it must be counted and tried again
                if not self._is_failing:
                    self._report(f"Quotes cannot be logged, and are still being served: {error}")
                self._is_failing = True
                self._failed_writes += 1
                return
            if self._is_failing:
                self._report("Quotes are being logged again.")
            left -= len(self._batch)
            self._written += len(self._batch)
            self._batch, self._is_failing = [], False


class _NewestFile:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path: Path | None = None
        self._rows: pa.Table | None = None
        self._started = 0.0

    def add(self, rows: pa.Table) -> None:
        """Add rows to the newest file, or start another. It is safe to repeat after a failure."""
        if self._rows is not None and self._is_finished(self._rows):
            self._path = self._rows = None
        if self._rows is not None:
            rows = pa.concat_tables([self._rows, rows]).combine_chunks()
        if self._path is None:
            name = f"quotes-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(6)}.parquet"
            self._path, self._started = self._folder / name, time.monotonic()
        sink = pa.BufferOutputStream()
        # Without Arrow's schema, readers see plain text rather than dictionaries.
        pq.write_table(rows, sink, store_schema=False, write_statistics=["time"])
        self._folder.mkdir(parents=True, exist_ok=True)
        write_whole(self._path, memoryview(sink.getvalue()))
        self._rows = rows

    def _is_finished(self, rows: pa.Table) -> bool:
        """Whether the file is full, old, or gone.

        Writing a file again after it was moved away would log its rows twice.
        """
        return (
            len(rows) >= ROTATE_AT_ROWS
            or time.monotonic() - self._started >= ROTATE_AFTER_SECONDS
            or not (self._path and self._path.exists())
        )


def _rows(batch: list[tuple[Any, ...]]) -> pa.Table:
    """The rows that `Quote.log_rows` would give for these quotes, built a column at a time."""
    seconds, offers, prices, *cells = zip(*batch, strict=True)
    request, context, segment, currency, shopper, arm, arm_share, run_id, quote = cells
    quote_of = np.repeat(np.arange(len(batch)), list(map(len, offers)))

    def text(values: tuple[str, ...]) -> pa.Array:
        return pa.array(values, pa.string()).dictionary_encode().take(quote_of)

    microseconds = (np.array(seconds) * 1e6).astype(np.int64)
    return pa.table(
        {
            "request": text(request),
            "context": text(context),
            "segment": text(segment),
            "offer": pa.array(offers, pa.list_(pa.string())).flatten().dictionary_encode(),
            "price": np.array([float(price) for page in prices for price in page], float),
            "currency": text(currency),
            "shopper": text(shopper),
            "arm": text(arm),
            "arm_share": np.array(arm_share)[quote_of],
            "available": np.ones(len(quote_of), bool),
            "run_id": text(run_id),
            "quote": text(quote),
            "time": pa.array(microseconds[quote_of], pa.timestamp("us", "UTC")),
        }
    )
