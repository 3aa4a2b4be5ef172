"""The file that holds a learned layer. `storage.runs.layer` says what its rows mean.

`mccm fit` and `mccm export` leave one beside their tables, and a load stores it with them.
"""

from os import PathLike
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from storage.disk import write_whole
from storage.reading import Faults
from storage.reading.sources import Source

LAYER_FILE = "learned.parquet"

LAYER = pa.schema(
    {
        **dict.fromkeys(["context", "currency", "parameter"], pa.string()),
        **dict.fromkeys(["segment", "offer", "unavailable"], pa.string()),
        **dict.fromkeys(["stated", "value", "low", "high"], pa.float64()),
        "since": pa.date32(),
        **dict.fromkeys(["after_run", "note"], pa.string()),
    }
)


def encode_layer(layer: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(layer, sink, compression="zstd", write_page_checksum=True)
    return bytes(sink.getvalue())


def decode_layer(data: bytes) -> pa.Table | None:
    """The layer that these bytes hold, or None if they are damaged."""
    try:
        layer = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read()
    except (pa.ArrowException, OSError):
        return None
    return layer if layer.schema == LAYER else None


def layer_path(tables: Path) -> Path:
    """Where the layer of a folder of tables, or of a workbook, lies."""
    return (
        tables / "details" / LAYER_FILE if tables.is_dir() else tables.with_suffix(f".{LAYER_FILE}")
    )


def read_layer_beside(source: Source, faults: Faults) -> pa.Table | None:
    """The layer that came with some tables, if one did."""
    if not isinstance(source, str | PathLike):
        return None
    path = layer_path(Path(source).expanduser())
    if not path.is_file():
        return None
    layer = decode_layer(path.read_bytes())
    if layer is None:
        faults.add(f"{path} is damaged. Write it again, or delete it to price the tables alone.")
    return layer


def write_layer_beside(tables: Path, layer: pa.Table | None) -> None:
    """Put a layer with some tables. With none, remove any that earlier tables left."""
    path = layer_path(tables)
    if layer is None:
        path.unlink(missing_ok=True)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, encode_layer(layer))
