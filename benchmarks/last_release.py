"""Work that uses no new column, timed in turn under this code and under the last release's."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import PROJECT, RELEASE, Figure, unpack
from benchmarks.networks import write_network
from benchmarks.night import served_prefect

CONTEXTS, TURNS = 30_000, 3

_QUOTES = """
import sys, time
from storage.lookup import OfferBook
book = OfferBook.open(sys.argv[1])
start = time.perf_counter()
for context in book.contexts:
    book.quote(context, "leisure", shopper=context)
print(time.perf_counter() - start)
"""

_PAGES = """
import dataclasses, time
from benchmarks.selection import seeded_markets
from mccm.batch import pack
from mccm.selection import price_batch
batch = pack(dataclasses.replace(market, max_bundles=3) for market in seeded_markets(6, 9, 400))
for _ in range(2):
    start = time.perf_counter()
    price_batch(batch, segment=0)
print(time.perf_counter() - start)
"""


def measure(scratch: Path) -> Iterator[Figure]:
    yield from against(unpack(RELEASE, scratch / "released"), scratch)


def against(released: Path, scratch: Path) -> Iterator[Figure]:
    homes = {PROJECT: scratch / "home-now", released: scratch / "home-released"}
    inputs = write_network(scratch / "compared-inputs", CONTEXTS)

    def night(code: Path) -> float:
        start = time.perf_counter()
        printed = _python(code, "-m", "flows", "run", "--home", homes[code], "--full", "--json")
        assert json.loads(printed)["priced"] == CONTEXTS
        return time.perf_counter() - start

    def compared(work: str, seconds: Callable[[Path], float]) -> Figure:
        now, then = map(min, zip(*([*map(seconds, homes)] for _ in range(TURNS)), strict=True))
        detail = f"{now:.2f} s against {then:.2f} s"
        return Figure(work, now / then, f"times {RELEASE}'s", at_most=1, detail=detail)

    with served_prefect(scratch):
        for code, home in homes.items():
            _python(code, "-m", "flows", "run", inputs, "--home", home)
        yield compared(f"The whole `mccm run`, {CONTEXTS:,} contexts", night)
    yield compared("A quote", lambda code: float(_python(code, "-c", _QUOTES, homes[code])))
    yield compared("À la carte pages", lambda code: float(_python(code, "-c", _PAGES)))


def _python(code: Path, *arguments: object) -> str:
    """Run Python in a folder, whose packages then come before the installed ones."""
    return subprocess.check_output([sys.executable, *map(str, arguments)], cwd=code, text=True)
