"""Reading and counting a day of a million quotes, on day 2 and on day 60 of a log.

`python -m benchmarks.counting 50000` tries it with fewer quotes a day.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from benchmarks.harness import Figure, run_python
from storage.logs.counting import LogOptions, count_log
from storage.logs.quote_log import ROTATE_AT_ROWS

QUOTES = 1_000_000
CONTEXTS = 1_000

_SINGLES = ["bag10", "bag20", "bag32", "seat", "legroom", "meal", "priority", "flex"]
OFFERS = [*_SINGLES, "bag20+seat", "seat+priority", "bag20+seat+meal"]
_ARMS = {"control": 0.2, "best": 0.6} | {f"explore-{page}": 0.025 for page in range(1, 9)}
_FIRST_DAY = np.datetime64("2026-09-01", "us")

_COUNT = """
import sys
from pathlib import Path
from storage.logs.counting import LogOptions, count_log
with count_log(Path(sys.argv[1]), Path(sys.argv[2]), LogOptions(), keep=True) as counts:
    assert not counts.suspect, counts.suspect
    print(counts.days[-1].requests)
"""


def measure(scratch: Path, quotes: int = QUOTES) -> Iterator[Figure]:
    log, home, options = scratch / "counted-log", scratch / "counting-home", LogOptions()

    def timed(work: str, at_most: float | None, detail: str) -> Iterator[Figure]:
        done = run_python("-c", _COUNT, log, home)
        assert int(done.output) == quotes
        work = f"Reading and counting {quotes:,} quotes of {len(OFFERS)} offers, {work}"
        yield Figure(work, done.seconds, "s", at_most=at_most, detail=detail)
        yield Figure(f"{work}: peak memory", done.peak_bytes / 1e9, "GB", at_most=1.5)

    for day in range(1, 61):
        # By day 60 only the counts of these days are left, so they may be small.
        is_small = 2 < day <= 59 - (options.measure_days or 0)
        write_day(log, day, quotes // 8 if is_small else quotes)
        if day in (2, 60):
            yield from timed(f"on day {day}", 15, "A whole process, in a server's files")
        elif day in (1, 30, 59):
            with count_log(log, home, options, keep=True):
                pass

    write_day(log, 61, quotes)
    late = [
        pa.table({"request": _ids("visit", day, np.arange(0, quotes, 100))})
        for day in range(54, 61)
    ]
    rows = pa.concat_tables(late)
    csv.write_csv(
        rows.append_column("offer", pa.repeat("flex", len(rows))), log / "purchases-late.csv"
    )
    yield from timed("with late purchases", None, "They make it count seven more days again")


def write_day(folder: Path, day: int, quotes: int) -> None:
    """A day's quotes in files like a server's, with that day's purchases beside them."""
    folder.mkdir(exist_ok=True)
    rng, sold, size = np.random.default_rng(day), [], ROTATE_AT_ROWS // len(OFFERS)
    for first in range(0, quotes, size):
        rows = _rows(day, np.arange(first, min(first + size, quotes)), quotes, rng)
        path = folder / f"quotes-{day:02}-{first:07}.parquet"
        parquet.write_table(rows, path, store_schema=False, write_statistics=["time"])
        bought = rows.select(["request", "offer"]).filter(rng.random(len(rows)) < 0.08)
        sold.append(bought.cast(pa.schema(dict.fromkeys(bought.column_names, pa.string()))))
    csv.write_csv(pa.concat_tables(sold), folder / f"purchases-{day:02}.csv")


def _ids(kind: str, day: int, numbers: np.ndarray) -> pa.Array:
    scattered = (numbers + day * 10**8).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return pc.binary_join_element_wise(kind, pa.array(scattered).cast(pa.string()), "-")


def _rows(day: int, numbers: np.ndarray, quotes: int, rng: np.random.Generator) -> pa.Table:
    context = rng.integers(CONTEXTS, size=len(numbers))
    arm = rng.choice(len(_ARMS), len(numbers), p=list(_ARMS.values()))
    page, offer = np.divmod(np.arange(len(numbers) * len(OFFERS)), len(OFFERS))
    microseconds = (day - 1 + numbers / quotes) * 86_400e6

    def coded(text: pa.Array) -> pa.Array:
        return text.dictionary_encode().take(page)

    def same(text: str) -> pa.Array:
        return coded(pa.repeat(text, len(numbers)))

    return pa.table(
        {
            "request": coded(_ids("visit", day, numbers)),
            "context": coded(_ids("route", 0, context)),
            "segment": same("all"),
            "offer": pa.array(OFFERS).dictionary_encode().take(offer),
            "price": 9.99 + 3 * offer + context[page] % 10 + arm[page] % 3,
            "currency": same("EUR"),
            "shopper": coded(_ids("shopper", day, numbers)),
            "arm": coded(pa.array(list(_ARMS)).take(arm)),
            "arm_share": np.array(list(_ARMS.values()))[arm][page],
            "available": np.ones(len(page), bool),
            "run_id": same(f"run-{day}"),
            "quote": coded(_ids("quote", day, context * len(_ARMS) + arm)),
            "time": (_FIRST_DAY + microseconds.astype("timedelta64[us]"))[page],
        }
    )


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for figure in measure(Path(folder), int(sys.argv[1])):
            print(figure)
