"""A format 1 store is read as it is, and migrated whole or not at all."""

import signal
import subprocess
import sys

import duckdb
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

import storage
from storage import currencies
from storage.parameters.inputs import example_tables, write_tables
from storage.parameters.store import FORMAT_VERSION, Store
from tests.support.inputs import write_csv

VALUATIONS = "segment,ancillary,mean,sd,relevance\nall,bag,30,9,0.5"
CONTEXTS = "context,currency,comparers,max_bundle\nA,EUR,few,2\nB,EUR,many,2"

# What the release of format 1 gave those tables, in each currency. ISO 4217 has since dropped BGN.
DIGESTS = {
    "BGN": "62ae09999ae33ce37c8776fff2fec029853ab3cc92f5113e5832b4b64fdb1b3f",
    "EUR": "6cebb7ccf376752fbe7ead625859a3d32f436e01e061c15bbec8783a742d6693",
}

ROWS = """
    INSERT INTO versions VALUES ({number}, '2026-01-01', 'inputs', '{digest}');
    INSERT INTO valuations VALUES ({number}, 0, NULL, 'all', 'bag', 30, 9, 0.5);
    INSERT INTO contexts (version, position, context, currency)
    VALUES ({number}, 0, 'A', '{currency}'), ({number}, 1, 'B', '{currency}');
    INSERT INTO context_attributes VALUES
        ({number}, 0, 'comparers', 'few'), ({number}, 1, 'comparers', 'many'),
        ({number}, 0, 'max_bundle', '2'), ({number}, 1, 'max_bundle', '2');
"""

# Loads the example, and is killed after the SQL that begins with argv[2], or between the commit and
# the CLOSE that would write the log into the file.
KILLED_LOAD = """
import os, signal, sys, sqlalchemy as sa, storage
from storage.parameters.inputs import example_tables

def kill(_, __, statement, *___):
    if statement.strip().startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

sa.event.listen(sa.Engine, "after_cursor_execute", kill)
close = sa.Connection.close
sa.Connection.close = lambda c: kill(0, 0, "CLOSE" * c.info.get("wrote", False)) or close(c)
sa.event.listen(sa.Engine, "commit", lambda connection: connection.info.update(wrote=True))
storage.load(example_tables(), sys.argv[1])
"""


@pytest.fixture
def old(tmp_path):
    store = Store(tmp_path / "home")
    store.path.parent.mkdir()
    engine = sa.create_engine(f"duckdb:///{store.path}", poolclass=sa.NullPool)
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "storage.parameters.store:migrations")
        command.upgrade(config, "0001")
        for number, (currency, digest) in enumerate(DIGESTS.items(), 1):
            connection.exec_driver_sql(ROWS.format(number=number, currency=currency, digest=digest))
    return store


def format_of(store):
    with duckdb.connect(store.path, read_only=True) as connection:
        return connection.execute("FROM store_format").fetchone()[0]


def assert_old_versions_are_whole(store):
    for number, currency in enumerate(DIGESTS, 1):
        stored = store.read(number)
        assert stored.version.digest == DIGESTS[currency]
        row = stored.markets.to_pylist()[0]
        assert (row["currency"], row["decimals"], row["comparers"]) == (currency, 2, 0)
        assert row["attributes"] == [("comparers", "few"), ("max_bundle", "2")]


def test_it_is_read_from_a_read_only_home_and_left_as_it_is(old):
    content = old.path.read_bytes()
    old.path.chmod(0o444)
    old.path.parent.chmod(0o555)
    assert_old_versions_are_whole(old)
    assert old.attribute_names() == old.read().attribute_names == ["comparers", "max_bundle"]
    assert old.row_counts(1) == old.read(1).rows
    assert (len(old.guard_records()), old.read().guard) == (0, None)
    assert (old.path.read_bytes(), [*old.path.parent.iterdir()]) == (content, [old.path])


def test_a_load_migrates_it_and_its_versions_stay_whole(old):
    assert storage.load(example_tables(), old.path.parent).version.number == 3
    assert (format_of(old), old.tables()) == (FORMAT_VERSION, example_tables())
    assert_old_versions_are_whole(old)


def test_unchanged_inputs_add_no_version_and_their_attributes_stay_attributes(old, tmp_path):
    loaded = storage.load(
        write_csv(tmp_path / "in", VALUATIONS, contexts=CONTEXTS), old.path.parent
    )
    assert (loaded.is_new, loaded.attributes) == (False, ("comparers", "max_bundle"))
    [note] = loaded.notices
    assert "comparers is an attribute in the stored version" in note

    both = "context,attribute:comparers,comparers\nA,few,25%"
    storage.load(write_csv(tmp_path / "in", VALUATIONS, contexts=both), old.path.parent)
    [row] = old.markets().to_pylist()
    assert (row["comparers"], row["attributes"]) == (0.25, [("comparers", "few")])


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
def test_its_export_means_the_same_in_a_new_home(old, tmp_path, name):
    write_tables(old.tables(), tmp_path / name)
    assert storage.load(tmp_path / name, tmp_path / "new").version.digest == DIGESTS["EUR"]


def test_a_version_keeps_the_decimals_that_it_was_loaded_with(tmp_path, monkeypatch):
    storage.load(example_tables(), tmp_path)
    monkeypatch.setattr(currencies, "decimals", lambda _: 0)
    storage.load(example_tables(), tmp_path / "later")
    assert Store(tmp_path / "later").markets()["decimals"].to_pylist() == [0]
    assert Store(tmp_path).markets()["decimals"].to_pylist() == [2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moment", "is_committed"),
    [
        ("ALTER TABLE contexts", False),
        ("INSERT INTO currencies", False),
        ("CLOSE", True),
    ],
)
def test_a_killed_migration_is_whole_or_not_at_all(old, moment, is_committed):
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_LOAD, old.path.parent, moment], check=False
    )
    assert killed.returncode == -signal.SIGKILL
    assert (format_of(old), len(old.versions())) == (
        (FORMAT_VERSION, 3) if is_committed else (1, 2)
    )
    assert_old_versions_are_whole(old)
    assert storage.load(example_tables(), old.path.parent).version.number == 3
    assert old.tables() == example_tables()
