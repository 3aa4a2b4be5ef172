"""A home written by each released format still opens, whole.

Each fixtures/format-N has a home with two parameter versions and a run of each, the inputs of the
second, and the best offers that it published. They are a record: never write them again.
"""

import csv
import shutil
from pathlib import Path

import pytest

import storage
from storage.inputs import read_inputs
from storage.lookup import OfferBook
from storage.runs.manifest import FORMAT_VERSION as RUN_FORMAT
from storage.store import FORMAT_VERSION as STORE_FORMAT
from storage.store import Store
from tests.support.commands import mccm

FORMATS = sorted((Path(__file__).parent / "fixtures").glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def released(request):
    return request.param


@pytest.fixture
def home(released, tmp_path):
    shutil.unpack_archive(released / "home.tar.gz", tmp_path, filter="data")
    return tmp_path / "home"


def test_the_current_format_has_a_fixture():
    assert f"format-{max(STORE_FORMAT, RUN_FORMAT)}" in [folder.name for folder in FORMATS]


def test_the_store_holds_what_was_loaded(released, home):
    store = Store(home)
    assert [version.number for version in store.versions()] == [1, 2]
    assert store.tables(2) == read_inputs(released / "inputs").tables
    assert store.markets(1)["context"].to_pylist() == ["007", "CPHOSL", "NA"]
    assert not storage.load(released / "inputs", home).is_new


def test_the_lookup_serves_what_was_published(released, home):
    book = OfferBook.open(home)
    with (released / "best_offers.csv").open(encoding="utf-8") as file:
        published = list(csv.reader(file))[1:]
    served = [
        [context, segment, unavailable, offer.offer, f"{offer.price:.3f}"]
        for context, segment, unavailable in dict.fromkeys(tuple(row[:3]) for row in published)
        for offer in book.best(context, segment, unavailable=unavailable).offers
    ]
    assert served == published
    assert book.match(route="HNDCTS", channel="mobile") == "007"


def test_its_runs_can_be_queried_compared_and_rolled_back(home):
    runs = mccm("sql", "SELECT DISTINCT run_id FROM offers_history", "--json", "--home", home).json
    assert len(runs) == 2
    assert "CPHOSL" in mccm("diff", "--home", home).out
    assert mccm("rollback", "--home", home).status == 0
    assert OfferBook.open(home).run_id == min(run["run_id"] for run in runs)


@pytest.mark.usefixtures("prefect_server")
def test_a_new_night_follows_on(home):
    before = OfferBook.open(home).run_id
    night = mccm("run", "--max-price-change", "5%", "--json", "--home", home).json
    assert (night["status"], night["compared_with"]) == ("published", before)
