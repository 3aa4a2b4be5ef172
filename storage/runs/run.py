"""Reading a run of any format, as if it had today's tables and columns.

Every byte is checked against the manifest before it is decoded.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from storage.runs.errors import DamagedFileError
from storage.runs.manifest import Manifest, Part, read_manifest
from storage.runs.schema import DEFAULTS, TABLES, encoded_type, leaves

T = TypeVar("T")

_MAX_THREADS = 8  # each holds a part in memory


@dataclass(frozen=True)
class Run:
    """A run's folder and its manifest.

    Reading needs only `/` and `read_bytes` of the folder, so a mirror's can stand in for a path.
    """

    folder: Path
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> "Run":
        return cls(folder, read_manifest(folder))

    @property
    def run_id(self) -> str:
        return self.manifest.run_id

    def paths(self, table: str) -> list[Path]:
        """The table's files. There are none if the run is older than the table."""
        parts = self.manifest.parts
        return [self.folder / part.files[table].path for part in parts if table in part.files]

    def parts_between(self, first_context: str, last_context: str) -> list[Part]:
        """The parts that can hold a context of this range, ends included."""
        return [
            part
            for part in self.manifest.parts
            if part.first_context <= last_context and first_context <= part.last_context
        ]

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        """A whole table, with text as plain strings."""
        return pa.concat_tables(
            self.map_parts(lambda part: self.read_part(part, table, columns, encoded=False))
        )

    def read_part(
        self, part: Part, table: str, columns: Sequence[str] | None = None, *, encoded: bool = True
    ) -> pa.Table:
        """One part of a table. Text is dictionary-encoded, which is far quicker, if `encoded`."""
        schema = TABLES[table]
        names = schema.names if columns is None else list(columns)
        encoded = encoded and table != "contexts"
        if table not in part.files:
            kinds = {name: schema.field(name).type for name in names}
            return pa.table(
                {name: pa.nulls(0, encoded_type(k) if encoded else k) for name, k in kinds.items()}
            )
        file = self.open_part(part, table, encoded=encoded)
        stored = file.schema_arrow.names
        rows = file.read([name for name in names if name in stored], use_threads=False)
        for field in (schema.field(name) for name in names if name not in stored):
            rows = rows.append_column(field, _default(field, part.files[table].rows))
        return rows.select(names)

    def open_part(self, part: Part, table: str, *, encoded: bool = True) -> pq.ParquetFile:
        """One file as it was written, with only the columns of its own format."""
        text = [path for path, kind in leaves(TABLES[table]).items() if kind == pa.string()]
        file = pq.ParquetFile(
            pa.BufferReader(self.checked_bytes(part, table)),
            read_dictionary=text if encoded else None,
        )
        if file.metadata.num_rows != part.files[table].rows:
            raise DamagedFileError(
                self.folder / part.files[table].path,
                f"it has {file.metadata.num_rows:,} rows, not {part.files[table].rows:,}",
            )
        return file

    def checked_bytes(self, part: Part, table: str) -> bytes:
        """One file's bytes, if they match the manifest's checksum."""
        path = self.folder / part.files[table].path
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            raise DamagedFileError(path, "it is missing") from None
        if sha256(data).hexdigest() != part.files[table].sha256:
            raise DamagedFileError(path, "it does not match the checksum in the manifest")
        return data

    def map_parts(self, work: Callable[[Part], T]) -> list[T]:
        """`work` on every part, on threads, in order."""
        with ThreadPoolExecutor(min(pa.cpu_count(), _MAX_THREADS)) as pool:
            return list(pool.map(work, self.manifest.parts))

    def verify(self) -> None:
        """Raise UnreadableRunError unless the tables' folders hold just what the manifest lists."""
        for table in TABLES:
            if strays := set((self.folder / table).glob("*.parquet")) - set(self.paths(table)):
                raise DamagedFileError(
                    self.folder, f"{table}/{min(strays).name} is not in its manifest"
                )
        self.map_parts(
            lambda part: [len(self.checked_bytes(part, t)) for t in TABLES if t in part.files]
        )


def _default(field: pa.Field, rows: int) -> pa.Array:
    """A column that the run is too old to have."""
    if field.nullable:
        return pa.nulls(rows, field.type)
    values = pa.py_buffer(np.full(rows, float(DEFAULTS[field.name])))  # `pa.array` loads pandas
    return pa.Array.from_buffers(pa.float64(), rows, [None, values]).cast(field.type)
