"""`mccm report`."""

from pathlib import Path

from flows.commands import DEFAULT_HOME, Home
from flows.terminal import progress, say


def report(run: str = "current", /, *, html: Path | None = None, home: Home = DEFAULT_HOME) -> None:
    """Write one self-contained HTML page about a run, and print where it is.

    Parameters
    ----------
    run
        A run's id, or a unique start or end of it. `current` is the run on sale, and `held` the one
        that waits.
    html
        The file to write. By default, report-RUN.html in this folder.
    """
    from flows.reports.render import write_page
    from flows.reports.report import report_page
    from storage.runs.publishing.archive import Archive

    found = Archive(home).open(run)
    with progress(f"Summing up run {found.run_id}"):
        page = report_page(home, found)
    path = html or Path(f"report-{found.run_id}.html")
    write_page(page, path)
    say(str(path))
