"""Bringing a mirror level with its home.

A home's writers take turns, since one that dies leaves empty the file that it was writing, which
another might just have put on sale. The home itself is not locked, so a rollback can come during an
upload. A writer therefore looks at the home again before and after it writes the pointer.
"""

import fnmatch
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from storage.disk import locked
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import MANIFEST, Part
from storage.runs.mirror.paths import RUNS, MirrorPath
from storage.runs.mirror.pointer import Pointer, write_pointer
from storage.runs.mirror.urls import MirrorError, check_url, outages_as
from storage.runs.publishing import publications
from storage.runs.run import Run
from storage.urls import without_secrets

_ADVICE = "It goes on serving what it had. `mccm mirror` or the next publish brings it up to date."


@dataclass(frozen=True)
class Mirrored:
    url: str
    """The mirror's URL, without its secrets."""
    run_id: str
    files_copied: int
    bytes_copied: int
    runs_removed: list[str]

    def __str__(self) -> str:
        work = f"Files copied: {self.files_copied:,} ({self.bytes_copied / 1e6:,.1f} MB)."
        if self.runs_removed:
            work += f" Pruned runs removed: {len(self.runs_removed):,}."
        return f"The mirror at {self.url} serves run {self.run_id}. {work}"


def mirror(home: Path | str, url: str) -> Mirrored:
    """Copy the run on sale, and the earlier ones that quotes may name. Safe to repeat or to race.

    Raises MirrorError if the mirror cannot be written, and then what it serves is still whole.
    """
    check_url(url)
    home = Path(home)
    wanted = _pointer_of(home)
    with locked(home / publications.RUNS), outages_as(MirrorError, url, _ADVICE):
        writer = _Writer(home, MirrorPath.of(url))
        while (latest := writer.publish(wanted)) != wanted:
            wanted = latest
        removed = writer.remove_runs_but(wanted.runs)
    sizes = writer.sizes_copied
    return Mirrored(without_secrets(url), wanted.on_sale.run_id, len(sizes), sum(sizes), removed)


def _pointer_of(home: Path) -> Pointer:
    """The pointer that matches the home as it is now."""
    on_sale = publications.on_sale(home)
    published = {entry.run_id for entry in publications.history(home)}
    kept = {run_id for run_id in published if (home / publications.RUNS / run_id).is_dir()}
    return Pointer(on_sale, sorted(kept | {on_sale.run_id}))


class _Writer:
    def __init__(self, home: Path, root: MirrorPath) -> None:
        self.sizes_copied: list[int] = []
        self._home, self._root = home, root

    def publish(self, wanted: Pointer) -> Pointer:
        """Write the files, and then the pointer unless the home has changed meanwhile.

        Gives the pointer that matches the home afterwards.
        """
        present, whole = (self._root / RUNS).file_sizes(), []
        for run_id in wanted.runs:
            is_on_sale = run_id == wanted.on_sale.run_id
            try:
                self._copy_run(run_id, present, verify=is_on_sale)
                whole.append(run_id)
            except UnreadableRunError:  # an earlier run's damage must not hold up today's prices
                if is_on_sale and _pointer_of(self._home) == wanted:
                    raise
        if (latest := _pointer_of(self._home)) != wanted:
            return latest
        write_pointer(self._root, Pointer(wanted.on_sale, whole))
        return _pointer_of(self._home)

    def remove_runs_but(self, kept: list[str]) -> list[str]:
        runs = self._root / RUNS
        folders = {file.relative_to(runs.path).parts[0] for file in runs.file_sizes()}
        pruned = sorted(fnmatch.filter(folders.difference(kept), publications.RUN_ID))
        for run_id in pruned:
            (runs / run_id).remove_folder()
        return pruned

    def _copy_run(self, run_id: str, present: dict[Path, int], *, verify: bool) -> None:
        """Copy the files of a run that the mirror lacks or has damaged.

        A file that is there already is checked by its checksum if `verify`, or else by its size.
        """
        run = Run.open(self._home / publications.RUNS / run_id)
        folder = self._root / RUNS / run_id

        def is_sound(name: str, checksum: str) -> bool:
            copy = folder / name
            with suppress(FileNotFoundError):
                if present.get(copy.path) == (run.folder / name).stat().st_size:
                    return not verify or sha256(copy.read_bytes()).hexdigest() == checksum
            return False

        def copy_part(part: Part) -> None:
            for table, file in part.files.items():
                if not is_sound(file.path, file.sha256):
                    self._copy(folder / file.path, run.checked_bytes(part, table))

        manifest = (run.folder / MANIFEST).read_bytes()
        run.map_parts(copy_part)
        if not is_sound(MANIFEST, sha256(manifest).hexdigest()):
            self._copy(folder / MANIFEST, manifest)

    def _copy(self, path: MirrorPath, data: bytes) -> None:
        path.write(data)
        self.sizes_copied.append(len(data))
