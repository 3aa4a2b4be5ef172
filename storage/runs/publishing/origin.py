"""What a run was made from, so that the next run can be held against it."""

import re
from dataclasses import asdict, dataclass, fields
from typing import Any

from storage.parameters.store import Store, StoredVersion, Version
from storage.runs.manifest import Manifest

_KEY = "origin"
_LEARNED = re.compile(r"Learned from .*, starting from version (\d+)", re.DOTALL)


@dataclass(frozen=True)
class Origin:
    """A run's input tables as a person loaded them, before any log was learned from."""

    input_digest: str
    input_rows: dict[str, int]
    learned: bool = False
    """Whether the version that was priced came from those tables and a shopping log."""
    max_price_change: float | None = None

    def as_entry(self) -> dict[str, Any]:
        """What a manifest's summary must hold for `origin_of_run` to find this."""
        return {_KEY: asdict(self)}


def loaded_version(store: Store, version: Version) -> Version:
    """The version itself, or the one that it was learned from, as a night of format 2 did."""
    learned = _LEARNED.fullmatch(version.source)
    return store.version(int(learned[1])) if learned else version


def origin_of_version(
    store: Store, stored: StoredVersion, limit: float | None = None, *, learned: bool = False
) -> Origin:
    """The origin of a run that prices `stored`, with a learned layer or not, under this limit."""
    loaded = loaded_version(store, stored.version)
    is_own = loaded == stored.version
    rows = stored.rows if is_own else store.row_counts(loaded.number)
    return Origin(loaded.digest, rows, learned or not is_own, limit)


def origin_of_run(store: Store, manifest: Manifest) -> Origin | None:
    """The origin that a run recorded.

    A run of format 1 recorded none, so its origin is known only while the store has its version.
    """
    if recorded := manifest.summary.get(_KEY):
        return Origin(**{field.name: recorded[field.name] for field in fields(Origin)})
    for version in store.versions():
        # A store that was begun again has other tables under the same number.
        if (
            version.number == manifest.parameter_version
            and version.loaded_at <= manifest.created_at
        ):
            return Origin(version.digest, store.row_counts(version.number))
    return None
