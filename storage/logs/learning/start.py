"""The stored version that learning starts from: tables that a person loaded.

Format 2 stored what a night learned as a version of its own, and a fit's guard as rows of `rules`.
"""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from storage.parameters.inputs import Inputs
from storage.parameters.inputs.guard_record import read_guard
from storage.parameters.store import Store, StoredVersion
from storage.reading import Faults
from storage.runs.publishing.origin import loaded_version


def starting_version(store: Store, number: int | None = None) -> StoredVersion:
    """A version, by default the latest, or the one behind it if a night of format 2 made it."""
    stored = store.read(loaded_version(store, store.version(number)).number)
    if stored.guard is None and len(stored.tables["rules"]):
        return replace(stored, guard=_guard_record(store, stored))
    return stored


def made_latest(store: Store, stored: StoredVersion) -> StoredVersion:
    """The same tables as the store's latest version, with the record of their guard.

    A run may not follow one that priced a later version, and is explained from the store alone.
    """
    if stored.guard is None and store.version() == stored.version:
        return stored
    inputs = Inputs(stored.tables, stored.markets, (), stored.decimals, stored.guard, stored.layer)
    return store.read(store.add(inputs, stored.version.source)[0].number)


def version_with(store: Store, digest: str | None) -> StoredVersion | None:
    """The newest version whose tables have this digest, if the store has one."""
    numbers = [version.number for version in store.versions() if version.digest == digest]
    return store.read(numbers[-1]) if numbers else None


def _guard_record(store: Store, stored: StoredVersion) -> pa.Table | None:
    """The record of an earlier version or, as format 1 kept it, that in the tables' folder."""
    if len(earlier := store.guard_records()):
        return earlier
    folder = Path(stored.version.source)
    return read_guard(folder, Faults()) if folder.is_absolute() else None
