"""A run's manifest: what it was made from, what its files must hold, and how it was judged."""

import json
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from typing import Any

from storage.disk import write_whole
from storage.runs.errors import DamagedFileError, UnreadableRunError

FORMAT_VERSION = 3
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class File:
    """One Parquet file. `path` is relative to the run's folder."""

    path: str
    rows: int
    sha256: str


@dataclass(frozen=True)
class Part:
    """A range of contexts, with one file in each table that the run's format has."""

    first_context: str
    last_context: str
    files: dict[str, File]


@dataclass(frozen=True)
class Manifest:
    """The contents of manifest.json.

    A field added after format 1 needs a default, which is what older runs read as.
    """

    run_id: str
    created_at: datetime
    parameter_version: int
    product_version: str
    settings: dict[str, Any]
    attributes: list[str] = field(default_factory=list)
    """The inputs' attribute columns, even wholly blank ones, so that a request may name them."""
    ancillaries: list[str] = field(default_factory=list)
    """The inputs' ancillaries, even those sold nowhere, so that a request may name them."""
    audit_faults: list[str] = field(default_factory=list)
    """What the audit found wrong. A run with any can never go on sale."""
    held_for: list[str] = field(default_factory=list)
    """Why a sound run was left for a person to release."""
    summary: dict[str, Any] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    codes: dict[str, list[str]] = field(default_factory=dict)
    """The ancillaries that each code stands for, even those sold nowhere."""
    prices_since: str | None = None
    """When its prices first went on sale, if it only repeats those of the run before."""
    format_version: int = FORMAT_VERSION

    def rows(self, table: str) -> int:
        return sum(part.files[table].rows for part in self.parts if table in part.files)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    content = {"format_version": manifest.format_version} | asdict(manifest)
    content["created_at"] = manifest.created_at.isoformat()
    content = json.loads(json.dumps(content))  # as a reader will see it, with text for every key
    content["sha256"] = _checksum(content)
    write_whole(folder / MANIFEST, json.dumps(content, indent=1).encode())


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise UnreadableRunError(
                f"{path}: the run has format {content['format_version']}, and this mccm reads "
                f"up to format {FORMAT_VERSION}. Upgrade mccm."
            )
        if content.pop("sha256") != _checksum(content):
            raise DamagedFileError(path, "it does not match its own checksum")
        content["created_at"] = datetime.fromisoformat(content["created_at"])
        content["parts"] = [
            Part(**part | {"files": {table: File(**f) for table, f in part["files"].items()}})
            for part in content["parts"]
        ]
        # A later release may add keys without a new format, so unknown ones are passed over.
        known = content.keys() & {key.name for key in fields(Manifest)}
        return Manifest(**{key: content[key] for key in known})
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedFileError(path, "it is missing") from None
    except (ValueError, KeyError, TypeError):
        raise DamagedFileError(path, "it is not a manifest") from None


def _checksum(content: dict[str, Any]) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
