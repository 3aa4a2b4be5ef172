"""What the runs expected each arm to earn from the price lists that a log's shoppers saw."""

import pyarrow as pa
import pyarrow.compute as pc

from storage.logs.counting import Counts
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Part
from storage.runs.publishing.archive import Archive
from storage.runs.run import Run
from storage.runs.schema import BEST_ARM, PRICE_LIST_KEY


def add_claims(counts: Counts, notes: list[str]) -> None:
    """Create `claims`, for the runs of `tested` that are still kept.

    Pages that name no run are taken to be from the one on sale, whose `run_id` is blank here.
    """
    database, archive = counts.database, Archive(counts.home)
    database.execute(
        "CREATE OR REPLACE TABLE claims "
        "(run_id VARCHAR, context VARCHAR, segment VARCHAR, arm VARCHAR, revenue DOUBLE)"
    )
    kept = archive.run_ids()
    for (run_id,) in database.execute("SELECT DISTINCT run_id FROM tested ORDER BY 1").fetchall():
        try:
            if run_id is None:
                run = archive.current()
            else:
                run = archive.open_exactly(run_id) if run_id in kept else None
            if run:
                database.register("expected", _expected(run)).execute(
                    "INSERT INTO claims SELECT DISTINCT ON (context, segment, arm) ?, * "
                    "FROM expected",
                    [run_id or ""],
                )
        except UnreadableRunError as error:
            notes.append(f"The model's claim leaves out a run that cannot be read. {error}")


def _expected(run: Run) -> pa.Table:
    """Each arm of each price list with everything available, and its expected revenue."""

    def plain(rows: pa.Table) -> pa.Table:
        rows = rows.filter(pc.equal(rows["unavailable"], ""))
        names = {name: rows[name].cast(pa.string()) for name in ("context", "segment", "arm")}
        return pa.table(names | {"revenue": rows["expected_revenue"]})

    def of_part(part: Part) -> pa.Table:
        sets = run.read_part(part, "offer_sets", [*PRICE_LIST_KEY, "is_best", "expected_revenue"])
        best = sets.filter(sets["is_best"])
        others = run.read_part(part, "arms", [*PRICE_LIST_KEY, "arm", "expected_revenue"])
        best = best.append_column("arm", pa.repeat(BEST_ARM, len(best)))
        return pa.concat_tables([plain(best), plain(others)])

    return pa.concat_tables(run.map_parts(of_part))
