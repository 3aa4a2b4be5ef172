"""SIGKILL at each stage of a run, while a reader loops."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import duckdb
import pytest

from flows import nightly_run
from storage.lookup import OfferBook
from storage.parameters.store import Store
from storage.runs.publishing.archive import Archive
from tests.support.nights import write_bags
from tests.support.processes import PATIENCE

pytestmark = pytest.mark.slow

# The real command, except that the process is killed at the n-th call of one function.
DOOMED = """
import importlib, itertools, os, signal, sys
from flows.cli import execute

module, name, fatal_call, *arguments = sys.argv[1:]
module, calls = importlib.import_module(module), itertools.count(1)
function = getattr(module, name)

def doomed(*args, **kwargs):
    if next(calls) == int(fatal_call):
        os.kill(os.getpid(), signal.SIGKILL)
    return function(*args, **kwargs)

setattr(module, name, doomed)
execute(arguments)
"""

# Where the kill falls, and whether the new run is on sale by then.
STAGES = {
    "loading": ("storage.parameters.store.contents insert_tables 1", False),
    "pricing": ("storage.runs.pricing price_batch 2", False),
    "writing a file": ("storage.disk move 5", False),
    "auditing": ("flows.nightly.tasks audit_part 2", False),
    "comparing": ("flows.nightly.review compare 1", False),
    "keeping": ("storage.runs.publishing.archive move 1", False),
    "publishing": ("storage.runs.publishing.publications point 1", False),
    "pruning": ("storage.runs.publishing.archive move 2", True),
}
CONTEXTS = "abcdef"


def test_a_reader_always_sees_one_whole_run(tmp_path, prefect_server):
    home = tmp_path / "home"
    archive, means = Archive(home), iter(range(30, 99))

    def inputs():
        return write_bags(tmp_path / "inputs", dict.fromkeys(CONTEXTS, next(means)))

    nightly_run(home, inputs())
    with looping_reader(home) as seen:
        for stage, (call, on_sale_by_then) in STAGES.items():
            before = archive.current().run_id
            run = ["run", inputs(), "--home", home, "--chunk-size=2", "--keep-runs=2"]
            killed = subprocess.run(
                [sys.executable, "-c", DOOMED, *call.split(), *run], timeout=PATIENCE
            )
            assert killed.returncode == -signal.SIGKILL, stage
            assert (archive.current().run_id != before) == on_sale_by_then, stage
            archive.current().verify()

            last = nightly_run(home, inputs(), keep_runs=2)
            assert last.parameter_version == Store(home).version().number
            assert [*home.rglob("*.tmp"), *(home / "drafts").iterdir()] == [], stage
    assert len(seen) >= len(STAGES)


@contextmanager
def looping_reader(home):
    """In any one run, all contexts have the same price. Gives each run seen, with that price."""
    stop, seen = Event(), {}

    def read():
        while not stop.wait(0.02):
            book = OfferBook.open(home)
            assert book.contexts == tuple(CONTEXTS)
            (price,) = {book.best(context).offers[0].price for context in CONTEXTS}
            assert seen.setdefault(book.run_id, price) == price
            for run_id, rows, prices in plain_sql(home):
                assert (rows, prices) == (2 * len(CONTEXTS), [seen.setdefault(run_id, prices[0])])

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            yield seen
        finally:
            stop.set()
        reading.result()


def plain_sql(home):
    """A query that straddles a publish may miss a file and fail, but it never mixes two runs."""
    before = (home / "current").readlink()
    try:
        with duckdb.connect() as connection:
            return connection.execute(
                "SELECT run_id, count(*), list(DISTINCT price) FROM read_parquet(?) GROUP BY ALL",
                [f"{home}/current/offers/*.parquet"],
            ).fetchall()
    except duckdb.IOException:
        assert (home / "current").readlink() != before
        return []
