"""Versions are added and never changed, and come back as they went in."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import duckdb
import pyarrow as pa
import pytest

import storage
from benchmarks.networks import write_network
from mccm.errors import InputError
from storage.parameters.inputs import example_tables, read_inputs
from storage.parameters.inputs.guard_record import GUARD, GUARD_FILE, write_guard
from storage.parameters.store import Store, StoreError, contents
from storage.parameters.store import digest as digests
from tests.support.data import external_data
from tests.support.inputs import VALUATIONS, write_csv
from tests.support.spellings import clean_tables


def test_a_version_records_when_and_from_where(tmp_path):
    before = datetime.now(UTC).replace(microsecond=0)
    loaded = storage.load(write_csv(tmp_path / "in"), tmp_path / "a home#'%20")
    assert (loaded.version.number, loaded.is_new, loaded.contexts) == (1, True, 1)
    assert before <= loaded.version.loaded_at <= datetime.now(UTC)
    assert loaded.version.source == str((tmp_path / "in").resolve())
    assert Store(tmp_path / "a home#'%20").versions() == [loaded.version]
    assert [file.name for file in (tmp_path / "a home#'%20").iterdir()] == ["store.duckdb"]


def test_a_home_that_cannot_hold_a_store_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a file"):
        storage.load(example_tables(), write_csv(tmp_path) / "valuations.csv")
    with pytest.raises(InputError, match="Use another home"):
        storage.load(example_tables(), tmp_path / "why?")


def test_only_a_change_makes_a_version_and_earlier_ones_stay(tmp_path):
    loads = [example_tables(), example_tables(), clean_tables(), example_tables()]
    results = [storage.load(tables, tmp_path) for tables in loads]
    assert [(r.version.number, r.is_new) for r in results] == [
        (1, True),
        (1, False),
        (2, True),
        (3, True),
    ]
    store = Store(tmp_path)
    assert [store.tables(1), store.tables(2), store.tables()] == [loads[0], loads[2], loads[3]]
    assert store.markets(2)["context"].to_pylist() == ["007", "0B5", "1E3", "NA", "NAN", "null"]
    with pytest.raises(InputError, match=r"no version 4\. The latest is 3"):
        store.markets(4)


def test_the_digest_sees_cells_and_not_their_layout():
    def digest(*chunks):
        return digests.digest({"rules": pa.table({"offer": pa.chunked_array(chunks)})})

    sliced = pa.array(["x", "ab", None, "c"])[1:]
    assert digest(sliced) == digest(["ab"], pa.array([None], pa.string()), ["c"])
    others = [["a", None, "bc"], ["ab", "c", None], ["c", None, "ab"], ["ab", "", "c"]]
    assert len({digest(sliced), *map(digest, others)}) == 5


def test_a_blank_attribute_column_is_kept(tmp_path):
    storage.load(write_csv(tmp_path, contexts="context,route\nA,x"), tmp_path)
    assert storage.load(write_csv(tmp_path, contexts="context,route,cabin\nA,x,"), tmp_path).is_new
    assert Store(tmp_path).attribute_names() == ["cabin", "route"]
    assert Store(tmp_path).read(1).attribute_names == ["route"]


def test_an_empty_store_says_what_to_do_and_is_not_created_by_looking(tmp_path):
    assert Store(tmp_path / "home").versions() == []
    with pytest.raises(InputError, match="`mccm load INPUT`"):
        Store(tmp_path / "home").markets()
    with pytest.raises(InputError):
        storage.load(write_csv(tmp_path / "in", VALUATIONS.replace("0.05", "5")), tmp_path / "home")
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize("earlier", [0, 1])
def test_a_load_that_is_cut_short_leaves_nothing(tmp_path, monkeypatch, earlier):
    def insert_and_stop(*arguments, insert=contents.insert_tables):
        insert(*arguments)
        raise KeyboardInterrupt

    if earlier:
        storage.load(example_tables(), tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(contents, "insert_tables", insert_and_stop)
        storage.load(clean_tables(), tmp_path)
    assert len(Store(tmp_path).versions()) == earlier
    assert storage.load(clean_tables(), tmp_path).version.number == earlier + 1
    assert Store(tmp_path).tables() == clean_tables()


def test_loads_from_several_threads_take_turns(tmp_path):
    def load(keep):
        return storage.load(example_tables() | {"contexts": pa.table({"keep": [keep]})}, tmp_path)

    with ThreadPoolExecutor(3) as pool:
        numbers = [loaded.version.number for loaded in pool.map(load, [1, 2, 3])]
    assert [Store(tmp_path).markets(n)["keep"][0].as_py() for n in numbers] == [1, 2, 3]


@pytest.mark.parametrize(
    "edit", ["UPDATE valuations SET sd = 0", "DELETE FROM context_attributes WHERE position = 2"]
)
def test_rows_edited_in_the_store_are_refused_until_loaded_again(tmp_path, edit):
    storage.load(clean_tables(), tmp_path)
    with duckdb.connect(Store(tmp_path).path) as database:
        database.execute(edit)
    with pytest.raises(StoreError, match="rows of version 1 are not those that were loaded"):
        Store(tmp_path).markets()
    assert storage.load(clean_tables(), tmp_path).is_new
    assert Store(tmp_path).tables() == clean_tables()


@pytest.mark.slow
def test_rows_keep_their_order_over_many_blocks_and_versions(tmp_path):
    for changed in (0, 0.01):
        storage.load(write_network(tmp_path / "in", 8000, changed=changed), tmp_path)
    assert Store(tmp_path).tables() == read_inputs(tmp_path / "in").tables
    before, after = (Store(tmp_path).markets(n)["valuations"].to_pylist() for n in (1, 2))
    assert sum(a != b for a, b in zip(before, after, strict=True)) == 80


def test_the_route_network_loads_as_it_is(tmp_path):
    loaded = storage.load(external_data("network"), tmp_path)
    assert (loaded.contexts, loaded.notices) == (1359, ())
    markets = Store(tmp_path).markets()
    assert set(markets["currency"].to_pylist()) == {"USD", "AUD", "JPY", "KRW"}


def guard_record(*rows):
    cells = [dict(zip(["context", "offer", "max_price"], row, strict=True)) for row in rows]
    return pa.Table.from_pylist(cells, GUARD.schema)


def test_a_guards_record_is_stored_and_outlives_its_folder(tmp_path):
    folder, store = tmp_path / "in", Store(tmp_path)
    records = [guard_record(("A", "bag", 9), ("B", "bag", 8)), guard_record(("B", "seat", 7)), None]
    for keep, record in enumerate(records, 1):
        write_csv(folder, contexts=f"context,keep\nA,{keep}\nB,")
        write_guard(record, folder)
        storage.load(folder, tmp_path)
    shutil.rmtree(folder)
    assert [store.read(number).guard for number in (1, 2, 3)] == records
    latest = store.guard_records().sort_by("context")
    assert latest == guard_record(("A", "bag", 9), ("B", "seat", 7))


def test_a_version_gains_a_record_that_it_lacked_and_a_damaged_one_is_noted(tmp_path):
    folder = write_csv(tmp_path / "in", contexts="currency\nEUR")
    write_guard(guard_record(), folder)
    (folder / GUARD_FILE).write_text("offer,min_price\nbag,cheap\n")
    [note] = storage.load(folder, tmp_path).notices
    assert "guard.csv cannot be read" in note
    write_guard(guard_record(("default", "bag", 9)), folder)
    assert not storage.load(folder, tmp_path).is_new
    assert Store(tmp_path).read().guard == guard_record(("default", "bag", 9))
