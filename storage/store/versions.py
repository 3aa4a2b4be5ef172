"""Parameter versions: adding one, and reading one back."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path

import pyarrow as pa
import sqlalchemy as sa

from mccm.errors import InputError
from storage.inputs import Inputs, resolve
from storage.store import contents, database
from storage.store.schema import VERSIONS


@dataclass(frozen=True)
class Version:
    """One load: its number from 1, when and from where it came, and the SHA-256 of its cells."""

    number: int
    loaded_at: datetime
    source: str
    digest: str


class Store:
    """The store in `home`. Each call opens it briefly, waiting `patience` seconds for its lock."""

    def __init__(self, home: str | PathLike[str], *, patience: float = 10.0) -> None:
        self.path = Path(home) / "store.duckdb"
        self._patience = patience

    def versions(self) -> list[Version]:
        """Every version, oldest first. There are none before the first load."""
        if not self.path.exists():
            return []
        with database.reading(self.path, self._patience) as connection:
            return _versions(connection) if database.table_names(connection) else []

    def version(self, number: int | None = None) -> Version:
        """The version with that number, or the latest."""
        versions = {version.number: version for version in self.versions()}
        if not versions:
            raise InputError(
                f"Nothing has been loaded into {self.path.parent}. Load input tables with "
                "`mccm load INPUT`; `mccm init DIR` writes some to start from."
            )
        if number is not None and number not in versions:
            raise InputError(f"{self.path} has no version {number}. The latest is {max(versions)}.")
        return versions[number or max(versions)]

    def tables(self, number: int | None = None) -> dict[str, pa.Table]:
        """All seven input tables of a version, with blank cells null and no default applied."""
        version = self.version(number)
        with database.reading(self.path, self._patience) as connection:
            tables = contents.select_tables(connection, version.number)
        if contents.digest(tables) != version.digest:
            raise database.damaged(
                self.path, f"the rows of version {version.number} are not those that were loaded"
            )
        return tables

    def markets(self, number: int | None = None) -> pa.Table:
        """A version as a `storage.markets.MARKETS` table."""
        markets = resolve(self.tables(number))
        pa.default_memory_pool().release_unused()  # several times the size of the result
        return markets

    def attribute_names(self, number: int | None = None) -> list[str]:
        """The attribute columns of a version's contexts, even those that are wholly blank."""
        version = self.version(number)
        with database.reading(self.path, self._patience) as connection:
            return contents.select_attribute_names(connection, version.number)

    def add(self, inputs: Inputs, source: str) -> tuple[Version, bool]:
        """Make `inputs` the latest version. Says whether that took a new one."""
        digest = contents.digest(inputs.tables)
        with database.writing(self.path, self._patience) as connection:
            earlier = _versions(connection)
            if earlier and _holds(connection, earlier[-1], digest):
                return earlier[-1], False
            now = datetime.now(UTC).replace(microsecond=0)
            version = Version(earlier[-1].number + 1 if earlier else 1, now, source, digest)
            row = asdict(version) | {"loaded_at": now.replace(tzinfo=None)}
            connection.execute(VERSIONS.insert().values(row))
            contents.insert_tables(connection, version.number, inputs.tables)
        return version, True


def _versions(connection: sa.Connection) -> list[Version]:
    return [
        Version(row.number, row.loaded_at.replace(tzinfo=UTC), row.source, row.digest)
        for row in connection.execute(sa.select(VERSIONS).order_by(VERSIONS.c.number))
    ]


def _holds(connection: sa.Connection, version: Version, digest: str) -> bool:
    """The rows are checked too, so that loading again mends a version that someone has edited."""
    return version.digest == digest and digest == contents.digest(
        contents.select_tables(connection, version.number)
    )
