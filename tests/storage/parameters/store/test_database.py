"""The store's file: its schema, its lock, and what is said when it cannot be used."""

import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest
import sqlalchemy as sa
from alembic.script import ScriptDirectory

import storage
from storage.parameters.inputs import example_tables
from storage.parameters.store import FORMAT_VERSION, Store, StoreError, StoreLockedError, database

HOLD = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"


@pytest.fixture
def store(tmp_path):
    storage.load(example_tables(), tmp_path)
    return Store(tmp_path, patience=0.1)


@contextmanager
def another_process_holding(path):
    command = [sys.executable, "-c", HOLD, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


def definitions(path):
    with duckdb.connect(path) as connection:
        return dict(connection.execute("SELECT table_name, sql FROM duckdb_tables").fetchall())


def test_the_migrations_build_what_a_new_store_has(store, tmp_path):
    migrated = tmp_path / "migrated.duckdb"
    with sa.create_engine(f"duckdb:///{migrated}", poolclass=sa.NullPool).begin() as connection:
        database._migrate(connection)
    assert definitions(migrated) == definitions(store.path)


def test_a_new_store_has_the_latest_migration_and_format(store):
    head = ScriptDirectory(Path(database.__file__).with_name("migrations")).get_current_head()
    with duckdb.connect(store.path) as connection:
        assert connection.execute("FROM store_format, alembic_version").fetchall() == [
            (FORMAT_VERSION, head)
        ]


def test_a_lock_is_reported_with_its_holder_and_none_is_kept(store):
    store.markets()
    with another_process_holding(store.path) as holder, pytest.raises(StoreLockedError) as raised:
        store.version()
    assert re.search(rf"store.duckdb is held by .*PID {holder.pid}", str(raised.value))


def test_a_lock_is_waited_for(store, monkeypatch):
    with another_process_holding(store.path) as holder:
        monkeypatch.setattr(database.time, "sleep", lambda _: holder.stdin.close())
        assert Store(store.path.parent, patience=60).version().number == 1
        assert holder.stdin.closed


def test_a_connection_in_this_process_is_named(store):
    with duckdb.connect(store.path), pytest.raises(StoreLockedError, match="in this process"):
        store.version()


def edit(sql):
    def change(path):
        with duckdb.connect(path) as connection:
            connection.execute(sql)

    return change


def overwrite_blocks(path):
    content = path.read_bytes()
    path.write_bytes(content[: 3 * 4096] + b"\xff" * (len(content) - 3 * 4096))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (edit("UPDATE store_format SET version = 99"), "has format 99, from a newer mccm"),
        (edit("DROP TABLE store_format"), "is a database, but not a store"),
        (edit("DROP TABLE rules"), "is damaged"),
        (lambda path: path.write_text("not a database"), "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
        (overwrite_blocks, "is damaged"),
    ],
)
@pytest.mark.slow
def test_a_newer_or_damaged_store_is_named_and_left_alone(store, spoil, message):
    spoil(store.path)
    content = store.path.read_bytes()
    for use in (store.markets, lambda: storage.load(example_tables(), store.path.parent)):
        with pytest.raises(StoreError, match=message) as raised:
            use()
        assert str(store.path) in str(raised.value)
    assert store.path.read_bytes() == content
