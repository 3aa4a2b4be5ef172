"""`mccm runs`, `diff`, `rollback` and `publish`."""

import math
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home, Json
from flows.nightly import mirror_failure
from flows.terminal import counted, note, percent, print_json, print_table, say
from mccm.errors import InputError, MccmError
from storage.runs.errors import UnreadableRunError

if TYPE_CHECKING:
    from storage.runs.analysis.compare import Comparison
    from storage.runs.publishing.archive import Archive
    from storage.runs.publishing.publications import Publication


def runs(*, home: Home = DEFAULT_HOME, json: Json = False) -> None:
    """List the runs kept, newest first."""
    from storage.runs.publishing.archive import Archive
    from storage.runs.publishing.listing import list_runs

    listings = list_runs(Archive(home))
    if json:
        print_json(listings)
    elif not listings:
        note(f"{home} holds no runs. Make one with `mccm run INPUT` or `mccm demo`.")
    else:
        headers = ["run", "status", "published (UTC)", "parameters", "contexts", "sets"]
        rows = [
            (r.run_id, r.status, _time(r.published_at), r.parameter_version, r.contexts, r.sets)
            for r in listings
        ]
        print_table(headers, rows, right=headers[3:])
        for listing in listings:
            if listing.reason and listing.published_at is None:
                say(f"\n{listing.run_id} ({listing.status}): {listing.reason}")


def diff(
    first: str | None = None,
    second: str | None = None,
    /,
    *,
    context: str | None = None,
    limit: Annotated[int, Parameter(validator=validators.Number(gte=0))] = 20,
    home: Home = DEFAULT_HOME,
    json: Json = False,
) -> None:
    """Compare the prices of two runs.

    With no run named, show what the run on sale changed. With one, show what that run changed
    or, if it is held, would change. Each move comes with its reasons.

    Parameters
    ----------
    first
        A run's id, a unique start or end of it, `current`, or `held` for the one that waits.
    second
        The run to compare FIRST with. Changes read from FIRST to SECOND.
    context
        Show every move of this context, rather than the largest of each context.
    limit
        The most rows in each list. 0 shows them all.
    """
    from storage.runs.analysis.compare import compare
    from storage.runs.publishing.archive import Archive

    archive = Archive(home)
    after = archive.open(second or first or "current")
    before = archive.open(first) if first and second else archive.before(after)
    if before is None:
        raise InputError(
            f"No run from before {after.run_id} is kept to compare it with. "
            "`mccm runs` lists the runs kept."
        )
    changes = compare(before, after, context)
    report = _report(changes, limit or None)
    if len(changes.moves):
        from storage.runs.analysis.reasons import explained_moves  # slow: it reads the store

        moves = explained_moves(archive.home, before, after, changes.moves[: limit or None])
        report["moves"] = changes.rounded(moves)
    if json:
        print_json(report)
    else:
        _show_changes(report, "Price moves" if context else "Contexts, each by its largest move")


def rollback(run: str | None = None, /, *, home: Home = DEFAULT_HOME, json: Json = False) -> None:
    """Put the run before back on sale. Doing it again goes further back.

    Parameters
    ----------
    run
        Go back to this run instead. It must have been on sale.
    """
    from storage.runs.publishing.archive import Archive
    from storage.runs.publishing.publications import on_sale

    archive = Archive(home)
    left = on_sale(archive.home).run_id
    publication = archive.rollback(run)
    _show_publication(publication, json)
    _follow_with_mirror(home)
    if publication.run_id == left:
        note("It was on sale already, so this rollback changes no price.")
    else:
        note(_effect_of_rollback(archive, left, publication.run_id))


def publish(
    run: str, /, *, allow_older: bool = False, home: Home = DEFAULT_HOME, json: Json = False
) -> None:
    """Put a held run on sale. One that failed its audit is refused.

    Parameters
    ----------
    run
        The run's id, a unique start or end of it, or `held` for the one that waits.
    allow_older
        Publish even if the run on sale priced a newer parameter version, or a later run has
        taken this one's place.
    """
    from storage.runs.publishing.archive import Archive

    _show_publication(Archive(home).publish(run, allow_older=allow_older), json)
    _follow_with_mirror(home)


def _follow_with_mirror(home: Path) -> None:
    """Bring the home's mirror up to date, if it has one.

    A failure is only a warning. If the command failed, a script might repeat the rollback, and so
    go back two runs.
    """
    from storage.runs.mirror.writing import mirror
    from storage.runs.settings import read_settings

    try:
        if url := read_settings(home).mirror:
            note(str(mirror(home, url)))
    except (MccmError, OSError) as error:
        note(f"Warning: {mirror_failure(error)}")


def _effect_of_rollback(archive: "Archive", left: str, restored: str) -> str:
    from storage.runs.analysis.compare import compare
    from storage.runs.analysis.holds import changes_nothing

    advice = f"Mend INPUT: a run that repeats the parameters of run {left} will be held."
    try:
        changes = compare(archive.open_exactly(left), archive.open_exactly(restored))
    except UnreadableRunError:
        return f"Run {left} cannot be read, so the prices that changed are not known."
    if changes_nothing(changes):
        return (
            f"This rollback changes no price: run {left} had the same ones. If they are wrong, "
            "use `mccm rollback` again to go further back."
        )
    moved = changes.prices_moved
    return f"{counted(moved, 'price')} changed. {advice}" if moved else advice


def _show_publication(publication: "Publication", json: bool) -> None:
    if json:
        print_json({"run_id": publication.run_id, "published_at": publication.published_at})
    else:
        say(f"Run {publication.run_id} is on sale, since {_time(publication.published_at)} UTC.")


def _report(changes: "Comparison", limit: int | None) -> dict[str, Any]:
    """The first `limit` rows of each list, and under `counts` how many each has in all."""
    lists = {
        "moves": changes.rounded(changes.moves[:limit]),
        "offers_in": changes.offers_in[:limit].to_pylist(),
        "offers_out": changes.offers_out[:limit].to_pylist(),
        "added_contexts": changes.added_contexts[:limit],
        "dropped_contexts": changes.dropped_contexts[:limit],
        "currency_changes": changes.currency_changes[:limit],
        "control_moves": changes.rounded(changes.control_moves[:limit]),
        "test_changes": changes.test_changes[:limit],
        "retreats": changes.retreats[:limit],
    }
    return {
        "before": changes.before,
        "after": changes.after,
        "prices_compared": changes.prices_compared,
        "prices_moved": changes.prices_moved,
        "counts": {name: len(getattr(changes, name)) for name in lists},
    } | lists


def _show_changes(report: dict[str, Any], moves_title: str) -> None:
    def title(text: str, name: str) -> str:
        shown, count = len(report[name]), report["counts"][name]
        return f"\n{text} ({count:,}{'' if shown == count else f', the first {shown:,} shown'}):"

    say(f"From {report['before']} to {report['after']}:")
    say(f"{report['prices_moved']:,} of {counted(report['prices_compared'], 'price')} moved.")
    for name, text in ("moves", moves_title), ("control_moves", "Today's prices in the control"):
        if report[name]:
            _show_moves(report[name], title(text, name))
    for name, text in ("offers_in", "new to"), ("offers_out", "gone from"):
        if report[name]:
            offers = [list(row.values()) for row in report[name]]
            heading = title(f"Offers {text} a best set", name)
            print_table(["context", "segment", "offer"], offers, title=heading)
    for name, text in (
        ("retreats", "Contexts that go back to today's page"),
        ("added_contexts", "Contexts added"),
        ("dropped_contexts", "Contexts dropped, or left with nothing to sell"),
        ("currency_changes", "Contexts in another currency"),
        ("test_changes", "Contexts whose price test began, ended or changed"),
    ):
        if report[name]:
            say(f"{title(text, name)} {', '.join(report[name])}")


def _show_moves(moves: list[dict[str, Any]], title: str) -> None:
    headers = ["context", "segment", "without", "size", "offer", "currency"]
    amounts = ["before", "after", "change"]
    keys = ["context", "segment", "unavailable", "set_size", "offer", "currency"]
    rows = [
        (
            *(move[key] for key in (*keys, "price_before", "price_after")),
            "from 0" if math.isinf(move["change"]) else percent(move["change"]),
        )
        for move in moves
    ]
    print_table(headers + amounts, rows, right=["size", *amounts], title=title)
    reasons = {(m["context"], m["name"], " ".join(m["why"])): None for m in moves if "why" in m}
    if reasons:
        say("\nWhy:")
    for context, name, why in reasons:
        say(f"{context}, {name}: {why}")


def _time(moment: datetime | None) -> str | None:
    return f"{moment:%Y-%m-%d %H:%M:%S}" if moment else None
