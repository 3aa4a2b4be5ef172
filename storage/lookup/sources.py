"""Where a book reads its runs: a home on this machine, or a mirror of one."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Protocol

from storage.runs.publishing import publications
from storage.runs.publishing.publications import Publication
from storage.runs.run import Run
from storage.urls import is_url


class Source(Protocol):
    is_remote: bool
    """Whether reading takes a network, which is slow and can be down."""

    def on_sale(self) -> Publication:
        """The publication in force. Raises NothingOnSaleError if there is none."""

    def is_known_to_keep(self, run_id: str) -> bool:
        """Whether `was_on_sale` would say yes without reading anything."""

    def was_on_sale(self, run_id: str) -> bool:
        """Whether the run is kept, and is or has been on sale."""

    def open_run(self, run_id: str) -> Run: ...

    def explaining_faults(self) -> AbstractContextManager[None]:
        """Read runs inside this, so that an error says what to do about this kind of source."""


class Home:
    is_remote = False

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()

    def on_sale(self) -> Publication:
        return publications.on_sale(self._folder)

    def is_known_to_keep(self, run_id: str) -> bool:
        return False

    def was_on_sale(self, run_id: str) -> bool:
        published = any(entry.run_id == run_id for entry in publications.history(self._folder))
        return published and (self._folder / publications.RUNS / run_id).is_dir()

    def open_run(self, run_id: str) -> Run:
        return Run.open(self._folder / publications.RUNS / run_id)

    def explaining_faults(self) -> AbstractContextManager[None]:
        return nullcontext()


def open_source(place: str | os.PathLike[str]) -> Source:
    if is_url(os.fspath(place)):
        from storage.runs.mirror.reading import Mirror  # a home needs none of its file systems

        return Mirror(os.fspath(place))
    return Home(Path(place))
