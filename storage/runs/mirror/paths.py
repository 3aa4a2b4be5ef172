"""A mirror's files, through `pyarrow.fs`."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from mccm.errors import InputError
from storage.disk import write_whole
from storage.runs.mirror.urls import cause_of, without_secrets

POINTER = "on-sale.json"
RUNS = "published"
"""Not `runs`, so that a mirror that is pointed at some home by mistake deletes none of its runs."""


@dataclass(frozen=True)
class MirrorPath:
    """A file or folder of a mirror. It has as much of `Path` as reading a run takes."""

    filesystem: fs.FileSystem
    path: Path

    @classmethod
    def of(cls, url: str) -> "MirrorPath":
        """Connect. This can ask the network, for a bucket's region."""
        if url.startswith("file://"):
            return cls(fs.LocalFileSystem(), Path(unquote(url.removeprefix("file://"))))
        try:
            filesystem, path = fs.FileSystem.from_uri(url)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"The mirror's URL, {without_secrets(url)}, cannot be used: {cause_of(error, url)}."
            ) from None
        return cls(filesystem, Path(path))

    def __truediv__(self, name: str) -> "MirrorPath":
        return MirrorPath(self.filesystem, self.path / name)

    def __str__(self) -> str:
        return self.path.as_posix()

    def read_bytes(self) -> bytes:
        with self.filesystem.open_input_stream(str(self), compression=None) as file:
            return bytes(file.read())

    def write_whole(self, data: bytes) -> None:
        """Write the file whole or not at all. An object store does so itself."""
        if isinstance(self.filesystem, fs.LocalFileSystem):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(self.path, data)
        else:
            with self.filesystem.open_output_stream(str(self), compression=None) as file:
                file.write(data)

    def names(self) -> list[str]:
        """What this folder holds, if it exists."""
        return [entry.base_name for entry in self._entries(recursive=False)]

    def file_sizes(self) -> dict[Path, int]:
        """Every file under this folder, at any depth."""
        return {Path(e.path): e.size for e in self._entries(recursive=True) if e.is_file}

    def remove_folder(self) -> None:
        self.filesystem.delete_dir(str(self))

    def _entries(self, *, recursive: bool) -> list[fs.FileInfo]:
        selector = fs.FileSelector(str(self), allow_not_found=True, recursive=recursive)
        return list(self.filesystem.get_file_info(selector))
