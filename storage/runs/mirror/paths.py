"""A mirror's files, through `pyarrow.fs`. Every call has a time limit, and fails as an OSError."""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from mccm.errors import InputError
from storage.concurrency import PerProcess, in_background
from storage.disk import write_whole
from storage.runs.mirror.urls import cause_of
from storage.urls import without_secrets

T = TypeVar("T")

RUNS = "published"
"""Not `runs`, so that a mirror that is pointed at some home by mistake deletes none of its runs."""

ANSWER_SECONDS = 15.0
_SLOWEST_BYTES_A_SECOND = 50_000
_FIRST_PIECE, _LARGEST_PIECE = 1 << 16, 1 << 24  # each is a request, with a time limit by size
_S3_ATTEMPTS = 3


@dataclass(frozen=True)
class MirrorPath:
    """A file or folder of a mirror. It has as much of `Path` as reading a run takes."""

    connection: PerProcess[tuple[fs.FileSystem, Path]]
    path: Path

    @classmethod
    def of(cls, url: str) -> "MirrorPath":
        """Connect. This can ask the network, for a bucket's region."""
        connection = PerProcess(lambda: _in_time(lambda: _connect(url)))
        return cls(connection, connection.get()[1])

    def __truediv__(self, name: str) -> "MirrorPath":
        return MirrorPath(self.connection, self.path / name)

    def __str__(self) -> str:
        return self.path.as_posix()

    def read_bytes(self) -> bytes:
        """Read as a stream, since Google's seekable files wait with Python's lock held."""
        stream = self._ask(lambda store: store.open_input_stream(str(self), compression=None))
        pieces, size = [], _FIRST_PIECE
        while piece := _in_time(partial(stream.read, size), size):
            pieces.append(piece)
            size = min(max(size, 16 * len(piece)), _LARGEST_PIECE)
        return b"".join(pieces)

    def write(self, data: bytes) -> None:
        """Write the file. In an object store, a write that is cut short can leave it empty."""

        def write_to(store: fs.FileSystem) -> None:
            if isinstance(store, fs.LocalFileSystem):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(self.path, data)
            else:
                with store.open_output_stream(str(self), compression=None) as file:
                    file.write(data)

        self._ask(write_to, len(data))

    def file_sizes(self) -> dict[Path, int]:
        """Every file under this folder, at any depth. Google's listings can leave folders out."""
        selector = fs.FileSelector(str(self), allow_not_found=True, recursive=True)
        entries = self._ask(lambda store: store.get_file_info(selector))
        return {Path(entry.path): entry.size for entry in entries if entry.is_file}

    def remove_folder(self) -> None:
        """File by file, so that a large folder is within the time limit."""
        for file in map(Path.as_posix, self.file_sizes()):
            with suppress(FileNotFoundError):
                self._ask(methodcaller("delete_file", file))
        folder = self._ask(lambda store: store.get_file_info(str(self)))
        if folder.type == fs.FileType.Directory:  # or else it went with its last file
            self._ask(lambda store: store.delete_dir(str(self)))

    def _ask(self, call: Callable[[fs.FileSystem], T], size: int = 0) -> T:
        store, _ = self.connection.get()
        return _in_time(lambda: call(store), size)


def _in_time(call: Callable[[], T], size: int = 0) -> T:
    """Wait for a call that moves `size` bytes. Google's and Azure's clients would wait minutes."""
    seconds = ANSWER_SECONDS + size / _SLOWEST_BYTES_A_SECOND
    answer = in_background(call)
    if not wait([answer], seconds).done:
        raise TimeoutError(f"it did not answer within {seconds:.0f} seconds")
    try:
        return answer.result()
    except pa.ArrowException as error:  # such as Azure's refusal of a login
        raise OSError(str(error)) from None


def _connect(url: str) -> tuple[fs.FileSystem, Path]:
    if url.startswith("file://"):
        return fs.LocalFileSystem(), Path(unquote(url.removeprefix("file://")))
    try:
        store, path = fs.FileSystem.from_uri(url)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"The mirror's URL, {without_secrets(url)}, cannot be used: {cause_of(error, url)}."
        ) from None
    if store.type_name == "s3" and "tls_" not in url:  # a copy would lose the options for TLS
        store = _with_timeouts(store)
    return store, Path(path)


def _with_timeouts(store: fs.FileSystem) -> fs.FileSystem:
    """A copy of an S3 client that gives up by itself, as a process cannot end while it waits."""
    _, (options,) = store.__reduce__()
    seconds = ANSWER_SECONDS / _S3_ATTEMPTS
    return fs.S3FileSystem(
        **options | {"connect_timeout": seconds, "request_timeout": seconds},
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=_S3_ATTEMPTS),
    )
