"""The runs of one home, and every step that changes them.

    archive = Archive(home)
    with archive.drafting(parameter_version, settings) as draft:
        run = draft.finish(draft.write_part(n, tables) for n, tables in enumerate(chunks))
        run = archive.keep(run, audit_faults=[], held_for=[])
        archive.publish(run.run_id)
        archive.prune(14)

Two locks guard them, and both die with their process. One lasts a whole run. The other lasts a
publish, a rollback or a pruning, so that an operator can go back while a run is under way.
"""

import os
import secrets
import shutil
import socket
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from types import EllipsisType
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from mccm.errors import InputError, MccmError
from storage.disk import move
from storage.runs.draft import Draft
from storage.runs.errors import HeldError, UnreadableRunError
from storage.runs.manifest import Manifest, write_manifest
from storage.runs.publishing import publications
from storage.runs.publishing.publications import RUN_ID, Publication
from storage.runs.run import Run
from storage.runs.schema import TABLES

SIGN_OFF = "sign-off"
"""The `held_by` in the summary of a run that waits only because a person asked to look first."""

_PUBLICATION_LOCK_SECONDS = 60


class Archive:
    def __init__(self, home: Path | str) -> None:
        self.home = Path(home).absolute()
        self._runs = self.home / publications.RUNS
        self._drafts = self.home / "drafts"

    def run_ids(self) -> list[str]:
        """The runs kept, oldest first."""
        return sorted(path.name for path in self._runs.glob(RUN_ID) if path.is_dir())

    def resolve(self, name: str) -> str:
        """The id of the run named by its id, a unique start or end of it, `current` or `held`."""
        if name == "current":
            return publications.on_sale(self.home).run_id
        if name == "held":
            if (waiting := self.waiting()) is None:
                raise InputError(f"{self.home}: no run is waiting. `mccm runs` lists those kept.")
            return waiting
        found = [i for i in self.run_ids() if name and (i.startswith(name) or i.endswith(name))]
        if len(found) != 1:
            cause = f"{len(found)} runs match" if found else "no run is called"
            raise InputError(f"{self.home}: {cause} {name!r}. `mccm runs` lists the runs kept.")
        return found[0]

    def open(self, name: str) -> Run:
        return self.open_exactly(self.resolve(name))

    def open_exactly(self, run_id: str) -> Run:
        """Open a run by its whole id. One that is no longer kept is unreadable."""
        return Run.open(self._runs / run_id)

    def open_sound(self, name: str) -> Run:
        """Open a run that passed its audit, and whose files still match their checksums."""
        run = self.open(name)
        if faults := run.manifest.audit_faults:
            raise HeldError(f"Run {run.run_id} failed its audit and cannot go on sale: {faults[0]}")
        run.verify()
        return run

    def current(self) -> Run | None:
        """The run on sale, if there is one."""
        history = publications.history(self.home)
        return self.open_exactly(history[-1].run_id) if history else None

    def waiting(self) -> str | None:
        """The id of the newest sound run, if that has never been on sale."""
        newest = self._newest_sound()
        return None if newest is None or self._last_publication(newest) else newest

    def superseded_by(self, manifest: Manifest) -> str | None:
        """The id of the later run that ended this one's wait for a sign-off, if one did."""
        if manifest.summary.get("held_by") != SIGN_OFF or self._last_publication(manifest.run_id):
            return None
        newest = self._newest_sound()
        return newest if newest and newest > manifest.run_id else None

    def prices_since(self) -> datetime | None:
        """When the prices on sale last changed. A run that only repeats them does not count."""
        history = publications.history(self.home)
        if not history:
            return None
        last = history[-1]
        with suppress(UnreadableRunError):
            manifest = self.open_exactly(last.run_id).manifest
            follows = manifest.summary.get("compared_with") == last.previous
            if manifest.prices_since and follows and not last.is_rollback:
                return datetime.fromisoformat(manifest.prices_since)
        return last.published_at

    def before(self, run: Run) -> Run | None:
        """The run that `run` replaced or, if it was never on sale, would replace; if it is kept."""
        history = publications.history(self.home)
        at = {publication.run_id: at for at, publication in enumerate(history)}.get(run.run_id)
        if at is None:
            return self.current()
        publication = history[at]
        replaced = (
            history[at - 1].run_id if at and publication.is_rollback else publication.previous
        )
        return self.open(replaced) if replaced in self.run_ids() else None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the run lock for the block, or fail at once if another run has it."""
        holder = self.home / "run.holder"
        with ExitStack() as stack:
            try:
                stack.enter_context(self._run_lock)
            except Timeout:
                who = holder.read_text() if holder.exists() else "another process"
                raise MccmError(
                    f"{self.home}: another run is under way ({who}). Wait for it or stop it; "
                    "its lock ends with its process."
                ) from None
            with suppress(OSError):  # on a full disk, clearing left-overs may yet make room
                holder.write_text(f"process {os.getpid()} on {socket.gethostname()}")
            yield

    @contextmanager
    def drafting(
        self,
        parameter_version: int,
        settings: Mapping[str, Any],
        *,
        attributes: Iterable[str] = (),
        ancillaries: Iterable[str] = (),
        codes: Mapping[str, list[str]] | None = None,
    ) -> Iterator[Draft]:
        """Hold the run lock, clear what dead runs left, and open a draft that lasts the block."""
        with self.running():
            self._clear_left_overs()
            now = datetime.now(UTC)
            run_id = f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03d}{secrets.token_hex(2)}"
            manifest = Manifest(
                run_id,
                now,
                parameter_version,
                version("mccm"),
                dict(settings),
                sorted(attributes),
                sorted(ancillaries),
                codes=dict(codes or {}),
            )
            draft = Draft(self._drafts / run_id, manifest)
            try:
                for table in TABLES:
                    (draft.folder / table).mkdir(parents=True)
                yield draft
            finally:
                shutil.rmtree(draft.folder, ignore_errors=True)

    def keep(
        self,
        run: Run,
        *,
        audit_faults: Sequence[str] = (),
        held_for: Sequence[str] = (),
        summary: Mapping[str, Any] | None = None,
        same_prices: bool = False,
    ) -> Run:
        """Give a finished draft its manifest and move it among the runs. It is not on sale yet.

        `same_prices` says that it changes nothing that is on sale.
        """
        since = self.prices_since() if same_prices else None
        manifest = replace(
            run.manifest,
            audit_faults=list(audit_faults),
            held_for=list(held_for),
            summary=dict(summary or {}),
            prices_since=since.isoformat() if since else None,
        )
        for table in TABLES:
            for stray in set((run.folder / table).iterdir()) - set(run.paths(table)):
                stray.unlink(missing_ok=True)
        write_manifest(run.folder, manifest)
        self._runs.mkdir(exist_ok=True)
        move(run.folder, self._runs / run.run_id)
        return Run(self._runs / run.run_id, manifest)

    def publish(
        self, name: str, *, replacing: str | EllipsisType | None = ..., allow_older: bool = False
    ) -> Publication:
        """Put a run on sale.

        If `replacing` is given, the run is held unless that one is still on sale. None means that
        nothing should be on sale yet.
        """
        run_id = self.resolve(name)
        with self._publication_lock():
            run = self.open_sound(run_id)
            history = publications.history(self.home)
            current = history[-1].run_id if history else None
            if current == run_id:
                return history[-1]
            if not allow_older:
                self._refuse_if_superseded(run)
            if current and not allow_older:
                self._refuse_if_older(run, current)
            if replacing not in (..., current):
                raise HeldError(
                    f"Run {run_id} is held: run {current} went on sale while it was being priced. "
                    f"Look at `mccm diff {run_id}`, then release it with `mccm publish {run_id}`."
                )
            publication = Publication(run_id, datetime.now(UTC), previous=current)
            publications.put_on_sale(self.home, publication)
        return publication

    def rollback(self, name: str | None = None) -> Publication:
        """Go back to the run that the one on sale replaced, or to a named one that was on sale."""
        publications.on_sale(self.home)  # before the lock, which would create a mistyped home
        with self._publication_lock():
            current = publications.on_sale(self.home)
            run_id = current.previous if name is None else self.resolve(name)
            if run_id is None or run_id not in self.run_ids():
                raise InputError(
                    f"No run from before {current.run_id} is kept, so it stays on sale. "
                    "`mccm runs` lists the runs kept."
                )
            if run_id == current.run_id:
                return current
            earlier = self._last_publication(run_id)
            if earlier is None:
                raise InputError(
                    f"Run {run_id} was never on sale. Release it with `mccm publish {run_id}`."
                )
            self.open_sound(run_id)
            publication = Publication(run_id, datetime.now(UTC), earlier.previous, is_rollback=True)
            publications.put_on_sale(self.home, publication)
        return publication

    def prune(self, keep: int) -> list[str]:
        """Delete all but the newest `keep` runs and those still needed. Gives their ids."""
        with self._publication_lock():
            spared = {*_still_needed(publications.history(self.home)), self.waiting()}
            old = [i for i in self.run_ids()[::-1][keep:] if i not in spared]
            for run_id in old:
                # Moved out first, so that a kill cannot leave half a run among the whole ones.
                self._drafts.mkdir(exist_ok=True)
                move(self._runs / run_id, self._drafts / run_id)
                shutil.rmtree(self._drafts / run_id, ignore_errors=True)
        return old

    @cached_property
    def _run_lock(self) -> BaseFileLock:
        """One for each archive, so that a thread that holds it may take it again."""
        return _lock(self.home / "run.lock", seconds=0)

    def _last_publication(self, run_id: str) -> Publication | None:
        return {
            publication.run_id: publication for publication in publications.history(self.home)
        }.get(run_id)

    def _newest_sound(self) -> str | None:
        for run_id in reversed(self.run_ids()):
            with suppress(UnreadableRunError):
                if not self.open_exactly(run_id).manifest.audit_faults:
                    return run_id
        return None

    def _refuse_if_superseded(self, run: Run) -> None:
        if later := self.superseded_by(run.manifest):
            raise HeldError(
                f"Run {run.run_id} no longer waits for a sign-off: the later run {later} took its "
                f"place. Compare them with `mccm diff {run.run_id} {later}`. To put the earlier "
                f"one on sale all the same, use `mccm publish {run.run_id} --allow-older`."
            )

    def _refuse_if_older(self, run: Run, current: str) -> None:
        try:
            newest = self.open_exactly(current).manifest.parameter_version
        except UnreadableRunError:
            return  # any sound run is better than one that cannot be served
        if run.manifest.parameter_version < newest:
            raise HeldError(
                f"Run {run.run_id} priced parameter version {run.manifest.parameter_version}, and "
                f"the run on sale has the newer version {newest}, so it stays. To replace it all "
                f"the same, use `mccm publish {run.run_id} --allow-older`."
            )

    def _clear_left_overs(self) -> None:
        for dead in self._drafts.glob(RUN_ID):
            shutil.rmtree(dead, ignore_errors=True)
        with self._publication_lock():
            for unfinished in publications.unfinished(self.home):
                unfinished.unlink()

    @contextmanager
    def _publication_lock(self) -> Iterator[None]:
        try:
            with _lock(self.home / "sales.lock", _PUBLICATION_LOCK_SECONDS):
                yield
        except Timeout:
            raise MccmError(
                f"{self.home}: another publish or rollback has not finished in "
                f"{_PUBLICATION_LOCK_SECONDS} seconds. Try again when it has."
            ) from None


def _still_needed(history: list[Publication]) -> set[str | None]:
    """The run on sale, the one before, and the rolled-back runs that new ones are held against."""
    newest = max((at for at, entry in enumerate(history) if not entry.is_rollback), default=0)
    return {
        *(entry.run_id for entry in history[-2:]),
        *(entry.previous for entry in history[-1:]),
        *(run_id for run_id, at in publications.rolled_back(history).items() if at > newest),
    }


def _lock(path: Path, seconds: float) -> BaseFileLock:
    # A soft lock is a marker file, which would outlive a killed process.
    return FileLock(path, timeout=seconds, fallback_to_soft=False)
