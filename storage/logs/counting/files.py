"""Find a log's files and its purchases, and read each as one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from mccm.errors import InputError
from storage.logs.counting.regular import read_regular
from storage.logs.counting.stretches import Stretches
from storage.logs.counting.tables import LOG, PURCHASES, headings
from storage.reading import Faults, Rows, Table, read_files, table_files, table_name
from storage.reading.faults import SHOWN, listed
from storage.reading.files import PROSE, is_shown, os_errors

_MOST_NOTICES = 6  # a folder's files tend to have the same things to say


class EmptyLogError(InputError):
    """There is nothing to learn from yet: no log, no rows, or no record of what was bought."""


class _Reading(NamedTuple):
    """One attempt to read some files, with the user's `headings` that it went by."""

    rows: Rows | None
    headings: Mapping[str, str]
    faults: Faults

    def reported(self, faults: Faults) -> Rows | None:
        """Its rows, once its faults and notices are added to those of the whole log."""
        faults.messages += self.faults.messages[: SHOWN - len(faults.messages)]
        faults.count += self.faults.count
        faults.notices += self.faults.notices
        return self.rows


def read_log_files(
    path: Path, purchases: Path | None, columns: Sequence[str], encoding: str | None, faults: Faults
) -> tuple[Stretches, Rows | None]:
    """The log's rows, and its purchases if they come apart from it."""
    own_headings, name = headings(columns), path.absolute().name
    paths, bought_paths = _find(path, purchases, faults)
    bought, is_for_purchases = None, False
    if bought_paths:
        shared = {key: own_headings[key] for key in PURCHASES.keys if key in own_headings}
        reading = _read(bought_paths, PURCHASES, [shared, {}], encoding)
        bought, is_for_purchases = reading.reported(faults), reading.headings == own_headings
    # The user's headings may be for the purchases alone, beside a log that a server wrote.
    choices = [own_headings, {}] if is_for_purchases else [own_headings]

    files: list[Stretches] = []
    if {} in choices and encoding is None:
        regular, paths = read_regular(paths, name)
        files += [regular] if regular else []
    for each in paths:
        rows = _read_log_file(each, choices, encoding).reported(faults)
        if rows is None:
            break
        files += [Stretches.of(rows)] if len(rows) else []
    if (more := len(faults.notices) - _MOST_NOTICES) > 1:
        faults.notices[_MOST_NOTICES:] = [f"The log's files have {more:,} more such notes."]
    if not files:
        faults.raise_if_any()
        raise EmptyLogError(f"{name} has no rows. Give a row for each offer shown.")

    log = Stretches.joined(files, name)
    if "chosen" not in log.rows.given and not (bought and len(bought)):
        _refuse_without_purchases(log.rows, path, bought_paths, faults)
    return log, bought


def _find(path: Path, purchases: Path | None, faults: Faults) -> tuple[list[Path], list[Path]]:
    """The files of the log, and those of its purchases."""
    for given in filter(None, (path, purchases)):
        if not given.expanduser().exists():
            raise EmptyLogError(f"{str(given)!r} does not exist. Check the path.")
    path = path.expanduser()
    with os_errors(str(path)):
        found = list(_files(path, faults))
        bought = list(_files(purchases.expanduser(), faults)) if purchases else []
    if path.is_dir():
        bought += [file for file in found if _holds_purchases(file.relative_to(path))]
    distinct = {file.resolve(): file for file in bought}
    logs = [file for file in found if file.resolve() not in distinct]
    if not logs:
        raise EmptyLogError(f"{path} holds no log yet. Give CSV, xlsx or Parquet files.")
    return logs, list(distinct.values())


def _files(path: Path, faults: Faults) -> Iterator[Path]:
    """A file, or those in a folder and below it. A partitioned folder counts as one file."""
    if not path.is_dir() or any(inner.is_dir() for inner in path.glob("*=*")):
        yield path
        return
    readable, ignored = set(table_files(path)), []
    for inner in sorted(filter(is_shown, path.iterdir())):
        if inner.name.startswith("_") or table_name(inner) in PROSE:
            continue
        if inner.is_dir():
            yield from _files(inner, faults)
        elif inner not in readable:
            ignored.append(inner.name)
        elif inner.stat().st_size:
            yield inner
    if ignored:
        faults.notice(f"{path}: not CSV, xlsx or Parquet, and so ignored: {listed(ignored, 3)}.")


def _holds_purchases(within_log: Path) -> bool:
    return any(part.lower().startswith(PURCHASES.name) for part in within_log.parts)


def _read(
    files: Sequence[Path],
    table: Table,
    choices: Sequence[Mapping[str, str]],
    encoding: str | None,
) -> _Reading:
    """The files under the first choice of headings that fits them, or else under the first."""
    readings = []
    for choice in choices if any(choices) else choices[:1]:
        faults = Faults()
        rows = read_files(files, table, faults, encoding=encoding, columns=choice, may_be_torn=True)
        readings.append(_Reading(rows, choice, faults))
        if rows is not None:
            return readings[-1]
    return readings[0]


def _read_log_file(
    path: Path, choices: Sequence[Mapping[str, str]], encoding: str | None
) -> _Reading:
    """Read one file of a log.

    Times decide no price, so a file whose only faults are in its times is read without them.
    """
    reading = _read([path], LOG, choices, encoding)
    if reading.rows is None or not reading.faults.count or "time" in reading.headings:
        return reading
    untimed = replace(LOG, columns=tuple(c for c in LOG.columns if c.name != "time"))
    rows, _, faults = second = _read([path], untimed, [reading.headings], encoding)
    if rows is None or faults.count:
        return reading
    rows.data = rows.data.append_column("time", pa.nulls(len(rows), LOG["time"].type))
    faults.notices = [*reading.faults.notices, f"{reading.faults.messages[0]} No time was read."]
    return second


def _refuse_without_purchases(
    rows: Rows, path: Path, bought_files: Sequence[Path], faults: Faults
) -> None:
    """Refuse a log that does not say what was bought.

    A server's log never does. Until its purchases are exported, it counts as empty, not faulty.
    """
    if bought_files:
        faults.raise_if_any()
        raise EmptyLogError(f"{listed(file.name for file in bought_files)} has no purchases yet.")
    if "quote" in rows.given and not faults.count:
        beside = ", or put them in the folder as purchases.csv" if path.is_dir() else ""
        raise EmptyLogError(
            f"{rows.source} has quotes, but no purchases yet. Give those with --purchases{beside}."
        )
    faults.add(
        f"{rows.source}: there is no column chosen. Add it, name yours as in --column "
        "chosen=bought, or give what was bought with --purchases FILE."
    )
    faults.raise_if_any()
