import errno
import time
from datetime import UTC, datetime
from threading import Event

import pyarrow.parquet as pq
import pytest

from storage.logs import quote_log
from storage.logs.quote_log import QuoteLog
from storage.lookup import OfferBook
from tests.support.quotes import airline
from tests.support.runs import write_run


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    write_run(home, {'=são, "x"': airline(0.3, 0.3)})
    return OfferBook.open(home)


@pytest.fixture
def quote(book):
    return book.quote(book.contexts[0])


@pytest.fixture(autouse=True)
def quick_turns(monkeypatch):
    monkeypatch.setattr(quote_log, "WRITE_EVERY_SECONDS", 0.002)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def log_each(log, quote, requests):
    """Record each request, and wait for it to be written."""
    for request in requests:
        log.record(quote, request, "")
        wait_until(lambda: not log.state.waiting)


def requests_by_file(folder):
    tables = map(pq.read_table, folder.glob("quotes-*.parquet"))
    return sorted("".join(table["request"].to_pylist()[::5]) for table in tables)


def test_the_files_hold_just_the_rows_of_each_quote(book, tmp_path):
    expected, start = [], datetime.now(UTC)
    with QuoteLog(tmp_path, pytest.fail) as log:
        for n in range(40):
            shopper, gone = f"s{n}" if n % 3 else "", ["bag", "seat", "meal"][: n % 4]
            quote = book.quote(book.contexts[0], shopper=shopper, unavailable=gone)
            log.record(quote, f"r{n}", shopper)
            expected += [row | {"price": float(row["price"])} for row in quote.log_rows(f"r{n}")]
    rows = pq.read_table(tmp_path).to_pylist()
    assert all(start <= row.pop("time") <= datetime.now(UTC) for row in rows)
    assert [list(row.items()) for row in rows] == [list(row.items()) for row in expected]
    assert log.state == ("ok", 40, 0, 0, 0)


def test_files_rotate_and_writers_share_a_folder(quote, tmp_path, monkeypatch):
    monkeypatch.setattr(quote_log, "ROTATE_AT_ROWS", 2 * len(quote.offers))
    with QuoteLog(tmp_path, pytest.fail) as one, QuoteLog(tmp_path, pytest.fail) as other:
        log_each(one, quote, "abc")
        log_each(other, quote, "xy")
        log_each(one, quote, "de")
        assert requests_by_file(tmp_path) == ["ab", "cd", "e", "xy"]  # whole, while still open


def test_a_file_that_is_moved_away_is_not_written_again(quote, tmp_path):
    with QuoteLog(tmp_path / "log", pytest.fail) as log:
        log_each(log, quote, "ab")
        (tmp_path / "log").rename(tmp_path / "shipped")
        log_each(log, quote, "c")
    assert [requests_by_file(tmp_path / name) for name in ("shipped", "log")] == [["ab"], ["c"]]


@pytest.mark.parametrize("status", ["failing", "slow"])
def test_a_full_or_slow_disk_is_counted_and_outlived(quote, tmp_path, monkeypatch, status):
    write, mended, reports = quote_log.write_whole, Event(), []

    def troubled(path, data):
        if not mended.wait(120 if status == "slow" else 0):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    monkeypatch.setattr(quote_log, "write_whole", troubled)
    monkeypatch.setattr(quote_log, "MAX_WAITING", 3)
    monkeypatch.setattr(quote_log, "_SLOW_SECONDS", 0)
    with QuoteLog(tmp_path, reports.append) as log:
        log.record(quote, "a", "")
        wait_until(lambda: log.state.status == status)
        for request in "bcdef":
            log.record(quote, request, "")
        assert log.state[:4] == (status, 0, 4, 2)
        mended.set()
        wait_until(lambda: log.state[:3] == ("ok", 4, 0))
    assert requests_by_file(tmp_path) == ["abcd"]
    assert (log.state.failed_writes > 0) == (status == "failing") == ("No space" in reports[0])
    assert reports[-1] == "Quotes that could not be logged: 2."
