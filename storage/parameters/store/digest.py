"""The digest by which a version's cells are recognised."""

import hashlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from storage.parameters.inputs import TABLES
from storage.parameters.inputs.attributes import attribute_headings


def digest(tables: Mapping[str, pa.Table]) -> str:
    """SHA-256 of the cells in their order, however Arrow happens to have laid them out.

    A blank declared column adds nothing, so a later format can add one and keep these digests.
    """
    columns = sorted(_labelled_columns(tables), key=lambda labelled: labelled[0])
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        parts = pool.map(lambda labelled: labelled[0] + _column_digest(labelled[1]), columns)
        return hashlib.sha256(b"".join(parts)).hexdigest()


def _labelled_columns(tables: Mapping[str, pa.Table]) -> Iterator[tuple[bytes, pa.ChunkedArray]]:
    """Each column that counts toward the digest, with its label.

    An attribute is labelled with its name, since its heading can change between releases.
    """
    for name, data in tables.items():
        attributes = attribute_headings(TABLES[name], data)
        for column in data.column_names:
            if column not in attributes.values() and data[column].null_count < len(data):
                yield f"{name}\0{column}\0".encode(), data[column]
        for attribute, heading in attributes.items():
            yield f"{name}\0{attribute}\0".encode(), data[heading]


def _column_digest(column: pa.ChunkedArray) -> bytes:
    is_filled, lengths, values = hashlib.sha256(), hashlib.sha256(), hashlib.sha256()
    for chunk in column.chunks:
        is_filled.update(chunk.is_valid().to_numpy(zero_copy_only=False))
        cells = chunk.drop_null()
        if cells.type != pa.string():
            values.update(cells.to_numpy(zero_copy_only=False))
        elif len(cells):
            _, offsets, text = cells.buffers()
            ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
            lengths.update(np.diff(ends).data)
            values.update(text[int(ends[0]) : int(ends[-1])])
    return is_filled.digest() + lengths.digest() + values.digest()
