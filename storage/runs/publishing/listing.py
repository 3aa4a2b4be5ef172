"""The runs kept, and where each stands."""

from dataclasses import dataclass
from datetime import datetime

from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Manifest, read_manifest
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.publications import Publication

_NOT_RELEASED = "It is sound, but its process stopped or another run went on sale first."


@dataclass(frozen=True)
class Listing:
    """One run. Of an unreadable one only the id, the status and the reason are known."""

    run_id: str
    status: str
    reason: str = ""
    priced_at: datetime | None = None
    published_at: datetime | None = None
    parameter_version: int | None = None
    contexts: int | None = None
    sets: int | None = None


def list_runs(archive: Archive) -> list[Listing]:
    """Every run kept, newest first. Only manifests are read."""
    history = publications.history(archive.home)
    published = {publication.run_id: publication.published_at for publication in history}
    listings = []
    for run_id in reversed(archive.run_ids()):
        try:
            manifest = read_manifest(archive.home / publications.RUNS / run_id)
        except UnreadableRunError as error:
            if run_id in archive.run_ids():  # or else it has just been pruned
                listings.append(Listing(run_id, "unreadable", str(error)))
            continue
        status = _status(manifest, history)
        reasons = manifest.audit_faults or manifest.held_for
        if later := archive.superseded_by(manifest):
            status, reasons = "superseded", [f"Nobody signed it off before run {later} was priced."]
        listings.append(
            Listing(
                run_id,
                status,
                " ".join(reasons) or (_NOT_RELEASED if status == "held" else ""),
                manifest.created_at,
                published.get(run_id),
                manifest.parameter_version,
                manifest.rows("contexts"),
                manifest.rows("offer_sets"),
            )
        )
    return listings


def _status(manifest: Manifest, history: list[Publication]) -> str:
    if manifest.run_id not in {publication.run_id for publication in history}:
        return "failed audit" if manifest.audit_faults else "held"
    if manifest.run_id == history[-1].run_id:
        return "on sale"
    return "rolled back" if manifest.run_id in publications.rolled_back(history) else "replaced"
