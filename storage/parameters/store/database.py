"""Short connections to the store's file. While one is open, DuckDB locks other processes out."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from mccm.errors import InputError, MccmError
from storage.parameters.store.schema import FORMAT_VERSION, METADATA, STORE_FORMAT

_RETRY_SECONDS = 0.05
_HOLDER = re.compile(r"lock is held in (.*?\(PID \d+\))")
_DAMAGE = re.compile(
    "not a valid DuckDB|Corrupt|not read enough|replaying WAL|(Catalog|Binder|Serialization) Error"
)
_RESTORE = "Restore it from a backup, or move it away and load the input tables again."

# The threads of a process share one database, so the file's lock does not keep them apart.
_IN_THIS_PROCESS = threading.RLock()


class StoreError(MccmError):
    """The store cannot be used: it is damaged, locked, or from a later release."""


class StoreLockedError(StoreError):
    """Another program has the store open. Trying again later may help."""


def damaged(path: Path, cause: str) -> StoreError:
    return StoreError(f"The store {path} is damaged: {cause.rstrip('.')}. {_RESTORE}")


@contextmanager
def reading(path: Path, patience: float) -> Iterator[sa.Connection]:
    """A connection that changes nothing, to a store whose format this release knows."""
    with _connection(path, patience, read_only=True) as connection:
        _format(connection, path)
        yield connection


@contextmanager
def writing(path: Path, patience: float) -> Iterator[sa.Connection]:
    """One transaction, in a store that has been created or brought up to date."""
    if "?" in str(path.absolute()):  # DuckDB would look for its log in another folder
        raise InputError(f"{path.absolute()} holds a ?, which DuckDB misreads. Use another home.")
    if path.parent.is_file():
        raise InputError(f"The home {path.parent} is a file. Give a folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with _connection(path, patience, read_only=False) as connection:
        found = _format(connection, path)
        if not found:
            _create(connection)
        elif found < FORMAT_VERSION:
            _migrate(connection)
        yield connection
        connection.commit()


@contextmanager
def _connection(path: Path, patience: float, *, read_only: bool) -> Iterator[sa.Connection]:
    engine = sa.create_engine(
        sa.URL.create("duckdb", database=str(path.absolute())),
        connect_args={"read_only": read_only, "config": {"autoinstall_known_extensions": False}},
        poolclass=sa.NullPool,  # a pooled connection would keep the lock
    )
    try:
        with _IN_THIS_PROCESS, _wait_for(engine, path, patience) as connection:
            connection.exec_driver_sql("SET enable_progress_bar = false")  # it is drawn on stdout
            yield connection
    except (DBAPIError, duckdb.Error) as error:
        raise _explained(error, path) from error


def _wait_for(engine: sa.Engine, path: Path, patience: float) -> sa.Connection:
    deadline = time.monotonic() + patience
    while True:
        try:
            return engine.connect()
        except DBAPIError as error:
            holder = _holder(str(error.orig))
            if holder is None:
                raise
        if time.monotonic() >= deadline:
            raise StoreLockedError(
                f"The store {path} is held by {holder}, and was not free within {patience:g} s. "
                "Close it there or let it finish, then try again. `mccm sql` takes no lock."
            )
        time.sleep(_RETRY_SECONDS)


def _holder(message: str) -> str | None:
    if "Could not set lock" in message:
        return named[1] if (named := _HOLDER.search(message)) else "another program"
    if "different configuration" in message or "already attached" in message:
        return "another connection in this process"
    return None


def _explained(error: Exception, path: Path) -> StoreError:
    cause = str(getattr(error, "orig", error)).splitlines()[0]
    if "version number" in cause or "newer version" in cause:
        return StoreError(f"The store {path} was written by a newer DuckDB. Upgrade mccm.")
    if _DAMAGE.search(cause):
        return damaged(path, cause)
    return StoreError(f"The store {path} cannot be used: {cause}. Mend that, and try again.")


def table_names(connection: sa.Connection) -> list[str]:
    """The database's tables. There are none if the first load was cut short."""
    return list(connection.exec_driver_sql("SHOW TABLES").scalars())


def _format(connection: sa.Connection, path: Path) -> int:
    """The store's format version, which is 0 for a database with nothing in it."""
    tables = table_names(connection)
    if not tables:
        return 0
    found = connection.scalar(sa.select(STORE_FORMAT)) if STORE_FORMAT.name in tables else None
    if found is None:
        raise StoreError(f"{path} is a database, but not a store. Move it, or use another home.")
    if found > FORMAT_VERSION:
        raise StoreError(
            f"The store {path} has format {found}, from a newer mccm. This one reads up to format "
            f"{FORMAT_VERSION}. Upgrade mccm."
        )
    return int(found)


def _create(connection: sa.Connection) -> None:
    """Make what the migrations would, without the time that Alembic takes to import and run."""
    METADATA.create_all(connection, checkfirst=False)
    connection.execute(STORE_FORMAT.insert().values(version=FORMAT_VERSION))
    connection.exec_driver_sql(
        "CREATE TABLE alembic_version (version_num VARCHAR NOT NULL, PRIMARY KEY (version_num));"
        f"INSERT INTO alembic_version VALUES ('{FORMAT_VERSION:04}')"
    )


def _migrate(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "storage.parameters.store:migrations")
    command.upgrade(config, "head")
