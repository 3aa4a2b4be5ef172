"""Writes that a crash cannot leave half done."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mccm.errors import MccmError

UNFINISHED = ".*.tmp"
"""Matches what a killed writer leaves behind. No reader's `*.parquet` does."""


def require_unix() -> None:
    """Refuse Windows, where folders cannot be synced and files that are open cannot be replaced."""
    if sys.platform == "win32":
        raise MccmError("mccm needs Linux, macOS or WSL. On Windows, install it inside WSL.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path to write to. It replaces `path`, durably, if the block ends well."""
    temporary = _beside(path)
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        move(temporary, path)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes | memoryview) -> None:
    """Make `path` hold all of `data` durably, or leave it as it was. Safe to repeat or to race."""
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def point(link: Path, target: Path) -> None:
    """Make the symbolic link `link` lead to `target`, with no moment at which it is absent."""
    temporary = _beside(link)
    temporary.symlink_to(target, target_is_directory=True)
    move(temporary, link)


def move(source: Path, target: Path) -> None:
    """Rename in one step, durably."""
    source.replace(target)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for a folder's lock, and hold it. This needs no right to write there."""
    require_unix()
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _beside(path: Path) -> Path:
    require_unix()
    return path.with_name(f".{path.name}.{secrets.token_hex(6)}.tmp")
