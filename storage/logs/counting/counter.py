"""Count a log: for a night, which keeps the counts in the home, or for one command."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import date
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from filelock import FileLock

from mccm.errors import InputError, MccmError
from storage.logs.counting import days as verdicts
from storage.logs.counting.counts import Counts
from storage.logs.counting.database import connect, scan
from storage.logs.counting.files import LogFile, find_files
from storage.logs.counting.index import (
    INDEX,
    DamagedCountsError,
    DayRecord,
    Index,
    Ledger,
    copy_tables,
    counts_folder,
    folders_by_use,
    log_path,
    read_index,
    table_files,
)
from storage.logs.counting.intake import Intake
from storage.logs.counting.options import LogOptions
from storage.logs.counting.prices import judge_prices
from storage.logs.counting.reasons import MOST_FAULTY, Omission, Reason, SetAside, set_aside
from storage.logs.counting.rows import UNDATED
from storage.logs.counting.stored import add_stored, stored_markets
from storage.logs.counting.tables import BOOKINGS, LOG, PURCHASES, headings
from storage.logs.counting.visits import count_day
from storage.reading.faults import listed, quoted

_SMALL_BYTES, _SMALL_REQUESTS = 2_000_000, 200_000
_LATEST_DAYS = 3  # new prices are judged beside those of so many days
_MOST_NOTES = 6  # a folder's files tend to have the same things to say


class EmptyLogError(InputError):
    """There is nothing to learn from yet: no log, no rows, or no record of what was bought."""


@contextmanager
def count_log(
    log: Path,
    home: Path,
    options: LogOptions,
    *,
    version: int | None = None,
    keep: bool = False,
    afresh: bool = False,
) -> Iterator[Counts]:
    """Count a file or a folder of them, against a stored version: by default the latest, if any.

    With `keep`, the counts stay in the home, and bad data is only ever set aside. Without it the
    home is not written, and a log with too many faults raises `InputError`. `afresh` reads every
    file again. Raises `EmptyLogError` if there is nothing to count yet.
    """
    options = _as_kept(options)
    notes: list[str] = []
    files = find_files(log, options, notes)
    with ExitStack() as stack:
        if keep:
            folder, index = _kept(stack, log, home, options, notes, afresh=afresh)
        else:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="mccm-counts-")))
            index = _borrowed(log, home, options, folder)
        has_past = any(record.is_settled for record in index.days.values())
        for given in filter(None, (log, options.purchases, options.bookings)):
            if not given.expanduser().exists():
                notes.append(f"{str(given)!r} does not exist. Check the path.")
                if not (keep and (has_past or given is options.bookings)):
                    raise EmptyLogError(notes[-1])
        if not has_past and not any(file.table is LOG for file in files):
            raise EmptyLogError(
                f"{log} holds no log yet. Give CSV, xlsx or Parquet files."
                if log.expanduser().is_dir()
                else f"{log.name} has no rows. Give a row for each offer shown."
            )
        is_small = sum(file.stamp[0] for file in files) < _SMALL_BYTES
        is_small &= sum(record.requests for record in index.days.values()) < _SMALL_REQUESTS
        database = stack.enter_context(closing(connect(folder / "scratch", is_small=is_small)))
        add_stored(database, stored_markets(home, version), options.currency)
        ledger, on_disk = Ledger(folder, index, database), table_files(index)
        if afresh:
            _drop_damaged(ledger)
        try:
            counts = _update(ledger, files, log, home, options, notes, keep=keep, afresh=afresh)
            if keep:
                _close_old_days(ledger, home)
                ledger.commit(on_disk)
            _refuse_if_unusable(counts, log, keep=keep)
            yield counts
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            if damaged := [name for name in sorted(on_disk) if name in str(error)]:
                raise DamagedCountsError(
                    counts_folder(home, log), f"{damaged[0]} is damaged"
                ) from None
            raise MccmError(f"{log} cannot be counted in {folder}: {error}") from None


def _as_kept(options: LogOptions) -> LogOptions:
    purchases, bookings = (p and Path(log_path(p)) for p in (options.purchases, options.bookings))
    columns, ignore_days = tuple(options.columns), tuple(options.ignore_days)
    return replace(
        options, purchases=purchases, bookings=bookings, columns=columns, ignore_days=ignore_days
    )


@contextmanager
def _locked(home: Path) -> Iterator[None]:
    (home / "counts").mkdir(parents=True, exist_ok=True)
    with FileLock(home / "counts" / "lock", fallback_to_soft=False):
        yield


def _kept(
    stack: ExitStack, log: Path, home: Path, options: LogOptions, notes: list[str], *, afresh: bool
) -> tuple[Path, Index]:
    """The folder and index of a log's counts in the home, which is locked for them."""
    stack.enter_context(_locked(home))
    folder, index = counts_folder(home, log), None
    with suppress(*[DamagedCountsError] * afresh):
        index = read_index(folder)
    others = [each for each in folders_by_use(home) if each != folder]
    if index is None and others:
        with suppress(DamagedCountsError):
            old = (read_index(others[-1]) or Index("")).log
            notes.append(
                f"Counting starts afresh for {log_path(log)}. The counts of {old} are kept. If the "
                f"log only moved, carry them over with `mccm recount {log_path(log)} --from {old}`."
            )
    shutil.rmtree(folder / "scratch", ignore_errors=True)
    folder.mkdir(exist_ok=True)
    return folder, index or Index(log_path(log), options)


def _close_old_days(ledger: Ledger, home: Path) -> None:
    """Close this log's old days, and by its clock those of the logs that it has replaced."""
    newest, options = verdicts.newest_day(ledger.index), ledger.index.options
    verdicts.close_days(ledger.index, newest, options)
    for folder in folders_by_use(home):
        with suppress(DamagedCountsError):
            if folder != ledger.folder and (other := read_index(folder)):
                before = table_files(other)
                verdicts.close_days(other, newest, options)
                if table_files(other) != before:
                    Ledger(folder, other, ledger.database).commit(before)


def _borrowed(log: Path, home: Path, options: LogOptions, folder: Path) -> Index:
    """A copy in `folder` of what a night counted of this log, if it read the same files alike."""
    with suppress(DamagedCountsError, OSError):  # a night may be replacing them
        index = read_index(counts_folder(home, log))
        if index and index.options.reads_as(options):
            beside = (index.options.purchases, index.options.bookings)
            if beside == (options.purchases, options.bookings):
                copy_tables(index, counts_folder(home, log), folder)
                return index
    return Index(log_path(log), options)


def kept_options(log: Path, home: Path) -> LogOptions | None:
    """The options with which a night last counted a log, if that is known."""
    with suppress(DamagedCountsError):
        if index := read_index(counts_folder(home, log)):
            return index.options
    return None


def carry_over(old: Path, new: Path, home: Path) -> None:
    """Make the counts of one path those of another, in place of any that it has."""
    with _locked(home):
        source, target = counts_folder(home, old), counts_folder(home, new)
        if (index := read_index(source)) is None:
            kept = [each.log for folder in folders_by_use(home) if (each := read_index(folder))]
            raise InputError(
                f"{home} has no counts of {log_path(old)}. "
                f"It has those of {listed(kept) or 'no log'}."
            )
        if source == target:
            return
        target.mkdir(exist_ok=True)
        for name in table_files(index):
            (target / name).unlink(missing_ok=True)
        copy_tables(index, source, target)
        with closing(connect()) as database:
            Ledger(target, replace(index, log=log_path(new)), database).commit(set())
        (source / INDEX).unlink()
        shutil.rmtree(source)


def _drop_damaged(ledger: Ledger) -> None:
    """Forget the days whose tables cannot be read."""

    def is_whole(name: str) -> bool:
        try:
            ledger.database.execute(f"SELECT max(COLUMNS(*)) FROM {scan([ledger.folder / name])}")
        except duckdb.Error:
            return False
        return True

    index = ledger.index
    for day in [d for d, r in index.days.items() if not all(map(is_whole, r.tables.values()))]:
        del index.days[day]
    index.tables = {table: name for table, name in index.tables.items() if is_whole(name)}


def _update(
    ledger: Ledger,
    files: Sequence[LogFile],
    log: Path,
    home: Path,
    options: LogOptions,
    notes: list[str],
    *,
    keep: bool,
    afresh: bool,
) -> Counts:
    """Take in the files that changed, count their days, and judge the days again."""
    index = ledger.index
    is_read_anew = afresh or not index.options.reads_as(options)
    index.options = options
    intake = Intake(ledger, files, home)
    intake.run(afresh=is_read_anew)
    for day in sorted(intake.sources.changed):
        count_day(ledger, day)

    stored = "SELECT sum(hash(own)) FROM stored_ancillaries AS own UNION ALL "
    stored += "SELECT sum(hash(own)) FROM stored_contexts AS own ORDER BY 1"
    standard = ledger.database.execute(stored).fetchall(), options.ignore_days, sorted(index.days)
    judged_by = sha256(repr(standard).encode()).hexdigest()
    if intake.sources.changed or judged_by != index.judged_by:
        doubted = (day for day in ledger.days_with("quotes") if index.days[day].doubts)
        latest = ledger.days_with("quotes")[-_LATEST_DAYS:]
        if days := sorted(intake.sources.changed.union(doubted, latest)):
            judge_prices(ledger, days)
        verdicts.judge_sales(ledger)
    index.judged_by = judged_by
    verdicts.decide_days(index, may_drop_faulty=keep)

    present = [index.files[number] for number in intake.sources.present]
    of_files = [Omission(Reason.BAD_FILE, 0, file.fault) for file in present if file.fault]
    of_files += intake.late
    unmatched = [each for f in present if f.waiting_since or not keep for each in f.unmatched]
    listed_days = [d for d, record in sorted(index.days.items()) if _is_listed(record) or not keep]
    news = [
        day
        for day in listed_days
        if day in intake.sources.changed or not index.days[day].is_settled
    ]

    def listing(days: Sequence[date], more: Sequence[Omission]) -> list[SetAside]:
        of_days = [each for day in days for each in verdicts.omissions_of(index, day)]
        return set_aside([*(("", each) for each in more), *of_days])

    notes += _notes(index, [note for file in present for note in file.notes], listed_days)
    notes += _assumed_currency(ledger)
    return Counts(
        log.absolute().name,
        home,
        ledger,
        notes,
        set_aside=listing(listed_days, of_files + unmatched),
        suspect=[
            each
            for each in listing(news if keep else listed_days, of_files)
            if each.kind in ("file", "day")
        ],
    )


def _is_listed(record: DayRecord) -> bool:
    """A night no longer speaks of a closed day, unless it is told to ignore it."""
    return record.is_open or bool(record.left_out and record.left_out.reason == Reason.IGNORED)


def _notes(index: Index, of_files: list[str], days: Sequence[date]) -> list[str]:
    notes = list(dict.fromkeys(of_files))
    if (more := len(notes) - _MOST_NOTES) > 1:
        notes[_MOST_NOTES:] = [f"The log's files have {more:,} more such notes."]
    not_offers = {o: note for day in days[::-1] for o, note in index.days[day].not_offers.items()}
    notes += not_offers.values()
    if index.options.ignore_days and UNDATED in index.days:
        notes.append("--ignore-days cannot leave out the rows that have no time.")
    return notes


def _assumed_currency(ledger: Ledger) -> list[str]:
    """The note on pages that name no currency, and whose context is not stored."""
    if ledger.index.options.currency or not (days := ledger.days_with("quotes")):
        return []
    query = f"""
        SELECT usual_currency() FROM {ledger.scan("pages", days)}
        WHERE currency IS NULL AND usual_currency() IS NOT NULL
            AND context_key(context) NOT IN (SELECT key FROM stored_contexts) LIMIT 1
    """
    return [
        f"Prices are taken to be in {code}. If they are not, give --currency."
        for (code,) in ledger.database.execute(query).fetchall()
    ]


def _refuse_if_unusable(counts: Counts, log: Path, *, keep: bool) -> None:
    """Raise if there is nothing to count yet, or for one command if too little is sound."""
    index = counts.ledger.index
    files = [file for file in index.files if file.stamp]
    has_bad_file = any(each.kind == "file" for each in counts.set_aside)
    if not has_bad_file:
        _refuse_if_empty(index, counts.name, is_folder=log.expanduser().is_dir())
    if keep:
        return
    found = {name for file in files for name in file.headings}
    for name, heading in headings(index.options.columns).items():
        if name not in found and not has_bad_file:
            raise InputError(
                f"{counts.name}: there is no column {quoted(heading)} to read as {name}."
            )

    causes = "".join(f"\n  {each.describe()}" for each in counts.set_aside)
    for table in (PURCHASES, BOOKINGS):
        own = [file for file in files if file.table == table.name]
        if own and all(file.fault for file in own):
            raise InputError("\n".join(file.fault for file in own))
    records = [record for record in index.days.values() if not record.left_out]
    strays = [r.left_out for r in index.days.values() if r.left_out]
    stray = sum(each.requests for each in strays if each.reason == Reason.STRAY_TIME)
    share = verdicts.faulty_share(records, stray)
    if share > MOST_FAULTY:
        raise InputError(
            f"{counts.name}: {share:.0%} of the requests have faults, which is over the limit of "
            f"{MOST_FAULTY:.0%}. Mend them, or leave their days out with --ignore-days.{causes}"
        )
    if not counts.days:
        raise InputError(f"{counts.name} has no request that can be used.{causes}")


def _refuse_if_empty(index: Index, name: str, *, is_folder: bool) -> None:
    """A server's log never says what was bought. Until its purchases come, it counts as empty."""
    if not index.days:
        raise EmptyLogError(f"{name} has no rows. Give a row for each offer shown.")
    columns = {column for file in index.files if file.table == LOG.name for column in file.columns}
    purchases = [n for n, file in enumerate(index.files) if file.table == PURCHASES.name]
    if "chosen" in columns or any(index.files[number].unmatched for number in purchases):
        return
    if any(number in record.shares for record in index.days.values() for number in purchases):
        return
    if purchases:
        raise EmptyLogError(
            f"{listed(index.files[n].name for n in purchases)} has no purchases yet."
        )
    if "quote" in columns:
        beside = ", or put them in the folder as purchases.csv" if is_folder else ""
        raise EmptyLogError(
            f"{name} has quotes, but no purchases yet. Give those with --purchases{beside}."
        )
    raise EmptyLogError(
        f"{name}: there is no column chosen. Add it, name yours as in --column chosen=bought, or "
        "give what was bought with --purchases FILE."
    )
