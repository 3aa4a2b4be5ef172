"""Which run is on sale, and since when.

The link HOME/current alone decides what is on sale. HOME/sales.json adds the times and the way
back. A publication is written there before the link moves, so entries after the link's own never
happened.

A full disk has no room for that entry, but has room for a link. A rollback then leaves the link
HOME/rolled-back-from instead, and the next publication writes the missing entry.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from storage.disk import UNFINISHED, point, write_whole
from storage.runs.errors import NothingOnSaleError, UnreadableRunError

RUNS = "runs"
RUN_ID = f"{'[0-9]' * 8}-{'[0-9]' * 6}-{'[0-9a-f]' * 7}"
"""Matches a run's id. Only folders named so are ever deleted, in case others lie beside them."""

_CURRENT = "current"
_RECORD = "sales.json"
_ROLLED_BACK_FROM = "rolled-back-from"


@dataclass(frozen=True)
class Publication:
    """A run going on sale. A rollback from it leads to `previous`."""

    run_id: str
    published_at: datetime
    previous: str | None = None
    is_rollback: bool = False


def history(home: Path) -> list[Publication]:
    """The publications of the runs still kept, oldest first. The last is in force."""
    link = home / _CURRENT
    if not link.is_symlink():
        if link.exists():
            raise UnreadableRunError(
                f"{link} should be a symbolic link to a run. Copy a home with `cp -a` or "
                f"`rsync -a`, which keep links; or delete {link} and use `mccm publish RUN`."
            )
        return []
    run_id, left = link.readlink().name, _rolled_back_from(home)
    recorded = _recorded(home / _RECORD)
    own = _up_to(run_id, recorded)
    if own and left in (None, run_id):
        return own
    moved_at = datetime.fromtimestamp(link.lstat().st_mtime, UTC)
    if own and left:
        rollback = Publication(run_id, moved_at, own[-1].previous, is_rollback=True)
        return [*_up_to(left, recorded), rollback]
    return [*recorded, Publication(run_id, moved_at)]


def on_sale(home: Path) -> Publication:
    """The publication in force. Raises NothingOnSaleError if there is none."""
    if publications := history(home):
        return publications[-1]
    raise NothingOnSaleError(
        f"{home}: no run is on sale. Publish one with `mccm run INPUT` or `mccm demo`, or name "
        "another home."
    )


def rolled_back(publications: list[Publication]) -> dict[str, int]:
    """The runs that a rollback left or passed over, each with that rollback's place in the list."""
    found: dict[str, int] = {}
    previous: dict[str, str | None] = {}
    for position, publication in enumerate(publications):
        if position and publication.is_rollback:
            way_back = [publications[position - 1].run_id]
            while (earlier := previous.get(way_back[-1])) and earlier not in way_back:
                way_back.append(earlier)
            steps = way_back.index(publication.run_id) if publication.run_id in way_back else 1
            found |= dict.fromkeys(way_back[:steps], position)
        found.pop(publication.run_id, None)
        previous[publication.run_id] = publication.previous
    return found


def put_on_sale(home: Path, publication: Publication) -> None:
    """Record the publication, then move the link: the one atomic step. The caller has the lock."""
    earlier = history(home)
    kept = [past for past in earlier if (home / RUNS / past.run_id).exists()]
    entries = [asdict(entry) for entry in [*kept, publication]]
    record = json.dumps(entries, indent=1, default=datetime.isoformat).encode()
    try:
        write_whole(home / _RECORD, record)
    except OSError:
        if not publication.is_rollback:
            raise
        if _rolled_back_from(home) is None:
            point(home / _ROLLED_BACK_FROM, Path(RUNS, earlier[-1].run_id))
    else:
        (home / _ROLLED_BACK_FROM).unlink(missing_ok=True)
    point(home / _CURRENT, Path(RUNS, publication.run_id))


def unfinished(home: Path) -> list[Path]:
    """The temporary files that a killed `put_on_sale` left behind."""
    names = _RECORD, _CURRENT, _ROLLED_BACK_FROM
    patterns = [UNFINISHED.replace("*", f"{name}.*") for name in names]
    return [path for path in home.iterdir() if any(map(path.match, patterns))]


def _up_to(run_id: str, publications: list[Publication]) -> list[Publication]:
    """The publications up to the last one of this run, or none if it has none."""
    ends = [end for end, entry in enumerate(publications, 1) if entry.run_id == run_id]
    return publications[: max(ends, default=0)]


def _rolled_back_from(home: Path) -> str | None:
    with suppress(OSError):
        return (home / _ROLLED_BACK_FROM).readlink().name
    return None


def _recorded(path: Path) -> list[Publication]:
    try:
        return [
            Publication(**entry | {"published_at": datetime.fromisoformat(entry["published_at"])})
            for entry in json.loads(path.read_bytes())
        ]
    except FileNotFoundError:
        return []
    except (ValueError, KeyError, TypeError):
        raise UnreadableRunError(
            f"{path} is damaged. Delete it: the run on sale stays on sale, and only the record "
            "of earlier publications is lost."
        ) from None
