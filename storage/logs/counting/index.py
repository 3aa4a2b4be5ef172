"""What a home keeps of a log: a few Parquet tables for each day, and an index of them.

Tables are never changed, and the index is replaced in one step once they are on disk. So a kill
leaves the counts as they were before or after.
"""

import os
import secrets
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from mccm.errors import MccmError
from storage.disk import UNFINISHED, write_whole
from storage.logs.counting.database import Database, scan
from storage.logs.counting.options import LogOptions
from storage.logs.counting.reasons import Omission
from storage.logs.counting.rows import LINE_BITS, UNDATED

FORMAT = 1
INDEX = "index.json"

WHILE_OPEN = ("quotes", "purchases", "visits")
"""The tables that have a row for each visit. A day is closed by deleting them."""


class DamagedCountsError(MccmError):
    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(
            f"The counts in {folder} cannot be read: {cause}. Rebuild them with `mccm recount LOG`."
        )


class Share(NamedTuple):
    """What one file gave to one day: its rows, and a digest of them."""

    rows: int
    digest: int


@dataclass
class KnownFile:
    """A file that was read. Its number is its position in the index."""

    name: str
    table: str
    stamp: tuple[int, int] | None = None
    """As it was when read, or None if it has to be read again."""
    unit: str = "row"
    columns: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    """The columns that it has under the user's own headings."""
    notes: list[str] = field(default_factory=list)
    fault: str = ""
    unmatched: list[Omission] = field(default_factory=list)
    waiting_rows: int = 0
    waiting_since: date | None = None
    """The log's newest day when its unmatched rows were put by, for as long as they are kept."""


@dataclass
class DayRecord:
    """A day's tables by name, where its rows came from, and what was found in them."""

    tables: dict[str, str] = field(default_factory=dict)
    shares: dict[int, Share] = field(default_factory=dict)
    requests: int = 0
    """All of them, sound or not."""
    purchases: int = 0
    bookings: int = 0
    first: datetime | None = None
    last: datetime | None = None
    last_sale: datetime | None = None
    omissions: list[Omission] = field(default_factory=list)
    """What counting left out."""
    gaps: list[tuple[datetime, Omission]] = field(default_factory=list)
    """The stretches of time with no sale that it left out, each with its start."""
    doubts: list[Omission] = field(default_factory=list)
    """The pages whose prices are not believed."""
    not_offers: dict[str, str] = field(default_factory=dict)
    """The offers that stand for something else at a price of 0, each with a note that says so."""
    odd_sales: Omission | None = None
    odd_contexts: dict[str, Omission] = field(default_factory=dict)
    left_out: Omission | None = None
    """Why all of it is left out, if it is."""
    digest: int = 0
    is_settled: bool = False
    is_archived: bool = False
    """Whether it has kept rows that the log no longer has. It then keeps them for good."""

    @property
    def is_open(self) -> bool:
        return "quotes" in self.tables


@dataclass
class Index:
    log: str
    options: LogOptions = field(default_factory=LogOptions)
    format: int = FORMAT
    files: list[KnownFile] = field(default_factory=list)
    days: dict[date, DayRecord] = field(default_factory=dict)
    tables: dict[str, str] = field(default_factory=dict)
    """Those that belong to no one day."""
    judged_by: str = ""
    """A digest of all but the log that its days were last judged by."""


_JSON = TypeAdapter(Index)


class Ledger:
    """An index and the folder of its tables, with the database that reads and writes them."""

    def __init__(self, folder: Path, index: Index, database: Database) -> None:
        self.folder, self.index, self.database = folder, index, database

    def days_with(self, table: str) -> list[date]:
        return sorted(day for day, record in self.index.days.items() if table in record.tables)

    def scan(self, table: str, days: Iterable[date]) -> str:
        """What follows FROM to read a table of some days, at least one of which has it."""
        tables = (self.index.days[day].tables for day in days)
        return scan(self.folder / each[table] for each in tables if table in each)

    def whole(self, table: str) -> str | None:
        """The same for a table of the whole log, if there is one."""
        name = self.index.tables.get(table)
        return scan([self.folder / name]) if name else None

    def write(self, table: str, day: date | None, query: str) -> None:
        """Make the result of a query the table of a day, or one of the whole log."""
        name = f"{day_name(day) if day else 'log'}-{table}-{secrets.token_hex(4)}.parquet"
        self.database.sql(query).write_parquet(str(self.folder / name))
        (self.index.days[day] if day else self.index).tables[table] = name

    def place(self, place: int, detail: str = "") -> str:
        """Such as `quotes.csv line 14, price: ...`, from a detail such as `price: ...`."""
        file = self.index.files[place >> LINE_BITS]
        where = f"{file.name} {file.unit} {place % (1 << LINE_BITS)}"
        return where + detail if detail.startswith(":") else f"{where}, {detail}"

    def commit(self, before: set[str]) -> None:
        """Make the index the folder's own. The tables named `before` are on disk already."""
        names = table_files(self.index)
        for name in names - before:
            with (self.folder / name).open("rb") as file:
                os.fsync(file.fileno())
        write_whole(self.folder / INDEX, _JSON.dump_json(self.index))
        for path in (*self.folder.glob("*.parquet"), *self.folder.glob(UNFINISHED)):
            if path.name not in names:
                path.unlink()


def day_name(day: date) -> str:
    return "undated" if day == UNDATED else day.isoformat()


def log_path(log: Path) -> str:
    """The path that counts belong to. A link counts as itself, wherever it leads today."""
    return os.path.abspath(log.expanduser())  # noqa: PTH100


def counts_folder(home: Path, log: Path) -> Path:
    return home / "counts" / sha256(os.fsencode(log_path(log))).hexdigest()[:16]


def folders_by_use(home: Path) -> list[Path]:
    """The folders of every log's counts, with the one that a night used last at the end."""
    indexes = sorted((home / "counts").glob(f"*/{INDEX}"), key=lambda path: path.stat().st_mtime_ns)
    return [path.parent for path in indexes]


def read_index(folder: Path) -> Index | None:
    try:
        index = _JSON.validate_json((folder / INDEX).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValidationError:
        raise DamagedCountsError(folder, f"{INDEX} is damaged") from None
    if index.format != FORMAT:
        raise DamagedCountsError(folder, "another version of mccm wrote them")
    return index


def table_files(index: Index) -> set[str]:
    owners: list[Index | DayRecord] = [index, *index.days.values()]
    return {name for owner in owners for name in owner.tables.values()}


def copy_tables(index: Index, source: Path, target: Path) -> None:
    """As tables never change, a link is as good as a copy."""
    for name in table_files(index):
        try:
            (target / name).hardlink_to(source / name)
        except OSError:
            shutil.copyfile(source / name, target / name)
