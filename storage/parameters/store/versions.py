"""Parameter versions: adding one, and reading one back."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path

import pyarrow as pa
import sqlalchemy as sa

from mccm.errors import InputError
from storage.parameters.inputs import TABLES, Inputs, resolve
from storage.parameters.inputs.attributes import attribute_headings
from storage.parameters.inputs.guard_record import GUARD
from storage.parameters.inputs.network import Network
from storage.parameters.store import contents, database
from storage.parameters.store.digest import digest
from storage.parameters.store.schema import VERSIONS

_LAST_RESOLVED: dict[str, pa.Table] = {}
"""The markets of one version. A night asks for them several times, and deriving them is slow."""


@dataclass(frozen=True)
class Version:
    """One load: its number from 1, when and from where it came, and the SHA-256 of its cells."""

    number: int
    loaded_at: datetime
    source: str
    digest: str


@dataclass(frozen=True)
class StoredVersion:
    """All that the store holds of one version.

    `tables` has every input table, with blank cells null and no default applied. `decimals`
    has each currency's as they were at the load, and `guard` the record of a fit's guard, if any.
    `layer` is what a fit or an export left beside the tables.
    """

    version: Version
    tables: dict[str, pa.Table]
    decimals: dict[str, int]
    guard: pa.Table | None
    layer: pa.Table | None = None

    @property
    def rows(self) -> dict[str, int]:
        """How many rows each table has."""
        return {name: len(data) for name, data in self.tables.items()}

    @property
    def attribute_names(self) -> list[str]:
        """The attributes of its contexts, even those that are wholly blank."""
        return list(attribute_headings(TABLES["contexts"], self.tables["contexts"]))

    @cached_property
    def network(self) -> Network:
        return Network.of(self.tables, self.decimals)

    @cached_property
    def markets(self) -> pa.Table:
        """The version as a `storage.parameters.markets.MARKETS` table."""
        markets = _LAST_RESOLVED.get(_meaning(self.version.digest, self.decimals))
        if markets is None:
            markets = resolve(self.tables, self.decimals)
            pa.default_memory_pool().release_unused()  # several times the size of the result
            _remember(self.version.digest, self.decimals, markets)
        return markets


class Store:
    """The store in `home`. Each call opens it once, waiting `patience` seconds for its lock.

    Wherever a version's `number` is left out, the latest is meant.
    """

    def __init__(self, home: str | PathLike[str], *, patience: float = 10.0) -> None:
        self.path = Path(home) / "store.duckdb"
        self._patience = patience

    def versions(self) -> list[Version]:
        """Every version, oldest first. There are none before the first load."""
        if not self.path.exists():
            return []
        with database.reading(self.path, self._patience) as connection:
            return _versions(connection)

    def version(self, number: int | None = None) -> Version:
        with self._opened_at(number) as (_, version):
            return version

    def read(self, number: int | None = None) -> StoredVersion:
        """A whole version, checked against its digest."""
        with self._opened_at(number) as (connection, version):
            stored = StoredVersion(
                version,
                contents.select_tables(connection, version.number),
                contents.select_decimals(connection, version.number),
                contents.select_guard(connection, version.number),
                contents.select_layer(connection, version.number),
            )
        if digest(stored.tables) != version.digest:
            raise database.damaged(
                self.path, f"the rows of version {version.number} are not those that were loaded"
            )
        return stored

    def tables(self, number: int | None = None) -> dict[str, pa.Table]:
        return self.read(number).tables

    def markets(self, number: int | None = None) -> pa.Table:
        return self.read(number).markets

    def attribute_names(self) -> list[str]:
        """The latest version's attributes, without reading its rows. An empty store has none."""
        if not self.path.exists():
            return []
        with database.reading(self.path, self._patience) as connection:
            stored = _versions(connection)
            return contents.select_attribute_names(connection, stored[-1].number) if stored else []

    def row_counts(self, number: int | None = None) -> dict[str, int]:
        """As `StoredVersion.rows`, without reading the rows."""
        with self._opened_at(number) as (connection, version):
            return contents.select_row_counts(connection, version.number)

    def contexts_ever(self) -> list[str]:
        """The contexts that any version names."""
        with self._opened_at(None) as (connection, _):
            return contents.select_context_names(connection)

    def guard_records(self) -> pa.Table:
        """For each context, its rows of the guard record in the latest version that has any."""
        if self.path.exists():
            with database.reading(self.path, self._patience) as connection:
                if _versions(connection):
                    return contents.select_latest_guards(connection)
        return GUARD.schema.empty_table()

    def add(self, inputs: Inputs, source: str) -> tuple[Version, bool]:
        """Make `inputs` the latest version. Says whether that took a new one."""
        cells = digest(inputs.tables)
        _remember(cells, inputs.decimals, inputs.markets)
        with database.writing(self.path, self._patience) as connection:
            earlier = _versions(connection)
            is_new = not (earlier and _holds(connection, earlier[-1], cells, inputs.layer))
            if is_new:
                now = datetime.now(UTC).replace(microsecond=0)
                version = Version(earlier[-1].number + 1 if earlier else 1, now, source, cells)
                row = asdict(version) | {"loaded_at": now.replace(tzinfo=None)}
                connection.execute(VERSIONS.insert().values(row))
                contents.insert_tables(connection, version.number, inputs.tables)
                contents.insert_decimals(connection, version.number, inputs.decimals)
                if inputs.layer is not None:
                    contents.insert_layer(connection, version.number, inputs.layer)
            else:
                version = earlier[-1]
            # The record prices nothing, so a version that was stored without one may gain it.
            if inputs.guard and not contents.select_guard(connection, version.number):
                contents.insert_guard(connection, version.number, inputs.guard)
        return version, is_new

    @contextmanager
    def _opened_at(self, number: int | None) -> Iterator[tuple[sa.Connection, Version]]:
        if not self.path.exists():
            raise self._nothing_loaded()
        with database.reading(self.path, self._patience) as connection:
            versions = {version.number: version for version in _versions(connection)}
            if not versions:
                raise self._nothing_loaded()
            if number is not None and number not in versions:
                raise InputError(
                    f"{self.path} has no version {number}. The latest is {max(versions)}."
                )
            yield connection, versions[number or max(versions)]

    def _nothing_loaded(self) -> InputError:
        return InputError(
            f"Nothing has been loaded into {self.path.parent}. Load input tables with "
            "`mccm load INPUT`; `mccm init DIR` writes some to start from."
        )


def _meaning(cells: str, decimals: Mapping[str, int]) -> str:
    """All that a version's markets depend on."""
    return f"{cells} {sorted(decimals.items())}"


def _remember(cells: str, decimals: Mapping[str, int], markets: pa.Table) -> None:
    _LAST_RESOLVED.clear()
    _LAST_RESOLVED[_meaning(cells, decimals)] = markets


def _versions(connection: sa.Connection) -> list[Version]:
    if not database.table_names(connection):
        return []
    return [
        Version(row.number, row.loaded_at.replace(tzinfo=UTC), row.source, row.digest)
        for row in connection.execute(sa.select(VERSIONS).order_by(VERSIONS.c.number))
    ]


def _holds(connection: sa.Connection, version: Version, cells: str, layer: pa.Table | None) -> bool:
    """Whether a version holds the cells that have this digest, and this layer.

    Its rows are checked too, so that loading again mends a version that someone has edited.
    """
    return (
        version.digest == cells
        and contents.select_layer(connection, version.number) == layer
        and cells == digest(contents.select_tables(connection, version.number))
    )
