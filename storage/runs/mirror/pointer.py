"""The one thing in a mirror that changes.

An object store cannot replace a file in one step, so the pointer is kept twice. A copy is written
only while the other is whole, and a reader takes the first that is.
"""

import json
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from storage.runs.mirror.paths import MirrorPath
from storage.runs.publishing.publications import Publication

POINTER, SPARE = "on-sale.json", "on-sale-spare.json"


class Pointer(NamedTuple):
    on_sale: Publication
    runs: list[str]
    """Every run that the mirror has whole. Each is or was on sale."""

    def encode(self) -> bytes:
        content = {
            "run_id": self.on_sale.run_id,
            "published_at": self.on_sale.published_at.isoformat(),
            "runs": self.runs,
        }
        return json.dumps(content, indent=1).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Pointer | None":
        """None if the data is not a pointer."""
        try:
            content = json.loads(data)
            published_at = datetime.fromisoformat(content["published_at"])
            return cls(Publication(str(content["run_id"]), published_at), list(content["runs"]))
        except (ValueError, KeyError, TypeError):
            return None


def read_pointer(root: MirrorPath) -> Pointer | None:
    """None if no copy is whole. Raises FileNotFoundError if there has never been a pointer."""
    # The first is read again last, in case a writer went from one to the other as they were read.
    for name in (POINTER, SPARE):
        if pointer := _read_copy(root / name):
            return pointer
    return Pointer.decode((root / POINTER).read_bytes())


def write_pointer(root: MirrorPath, pointer: Pointer) -> None:
    """Only one writer at a time may call this."""
    held = {name: _read_copy(root / name) for name in (POINTER, SPARE)}
    is_spare_needed = held[SPARE] and not held[POINTER]
    for name in (POINTER, SPARE) if is_spare_needed else (SPARE, POINTER):
        if held[name] != pointer:
            (root / name).write(pointer.encode())


def _read_copy(file: MirrorPath) -> Pointer | None:
    with suppress(FileNotFoundError):
        return Pointer.decode(file.read_bytes())
    return None
