"""A mirror as the source of an offer book."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import cast

from storage.runs.errors import NothingOnSaleError, UnreadableRunError
from storage.runs.mirror.paths import RUNS, MirrorPath
from storage.runs.mirror.pointer import read_pointer
from storage.runs.mirror.urls import check_url, outages_as
from storage.runs.publishing.publications import Publication
from storage.runs.run import Run
from storage.urls import without_secrets


class Mirror:
    """Reads runs from a mirror.

    It remembers which runs the pointer last named, so most recalls need no network.
    """

    is_remote = True

    def __init__(self, url: str) -> None:
        check_url(url)
        self._url, self._name = url, without_secrets(url)
        self._runs: list[str] = []
        with self._explaining_outages():
            self._root = MirrorPath.of(url)

    def on_sale(self) -> Publication:
        with self._explaining_outages():
            try:
                pointer = read_pointer(self._root)
            except FileNotFoundError:
                raise NothingOnSaleError(
                    f"{self._name}: no run is on sale. Copy one there with `mccm mirror URL`, or "
                    "check the URL."
                ) from None
        if pointer is None:
            raise UnreadableRunError(
                f"The mirror at {self._name} has a damaged pointer. `mccm mirror URL` mends it."
            )
        self._runs = pointer.runs
        return pointer.on_sale

    def is_known_to_keep(self, run_id: str) -> bool:
        return run_id in self._runs

    def was_on_sale(self, run_id: str) -> bool:
        if run_id not in self._runs:
            self.on_sale()
        return run_id in self._runs

    def open_run(self, run_id: str) -> Run:
        return Run.open(cast(Path, self._root / RUNS / run_id))

    @contextmanager
    def explaining_faults(self) -> Iterator[None]:
        with self._explaining_outages():
            try:
                yield
            except UnreadableRunError as error:
                raise UnreadableRunError(
                    f"A run in the mirror at {self._name} cannot be read. If the home's own copy "
                    f"is sound, `mccm mirror URL` mends it. Otherwise: {error}"
                ) from None

    def _explaining_outages(self) -> AbstractContextManager[None]:
        return outages_as(UnreadableRunError, self._url, "Check the URL, the keys and the network.")
