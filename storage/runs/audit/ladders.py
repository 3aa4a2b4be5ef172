"""Ladders hold on the best pages and on each exploring arm, across all the parts of a run.

Control is today's page, and so is the best page of a context that has retreated. No ladder binds
either. Pages are compared only within one segment, arm and availability.
"""

import pyarrow as pa
import pyarrow.compute as pc

from mccm.batch import NO_PRICE
from storage.runs.analysis.sql import connect
from storage.runs.audit.faults import fault_line, list_place
from storage.runs.errors import DamagedFileError
from storage.runs.run import Run
from storage.runs.schema import BEST_ARM, CONTROL_ARM

_VIEWS = f"""
CREATE TEMP TABLE rungs AS
SELECT context, family, unnest(ties, recursive := true),
    [a.ancillary FOR a IN ancillaries IF a.sold] AS sold,
    retreated AND [a FOR a IN ancillaries IF a.sold AND a.current_price = {NO_PRICE}] = []
        AS shows_today
FROM markets;

CREATE VIEW tied AS
SELECT pages.*, family, chain, rank, rungs.offer = '' AS ties_the_page
FROM (
    SELECT context, segment, unavailable, '{BEST_ARM}' AS arm, offer, price
    FROM offers WHERE is_best
    UNION ALL
    SELECT context, segment, unavailable, arm, offer, price FROM arms WHERE arm != '{CONTROL_ARM}'
) AS pages
JOIN rungs USING (context)
WHERE rungs.offer IN ('', pages.offer) AND NOT (shows_today AND arm = '{BEST_ARM}');
"""

_LADDER = "family, chain, segment, unavailable, arm"

# A window that is ordered by rank takes in the rows of equal rank too.
_TOO_CHEAP = f"""
SELECT *, arg_max(context, price) OVER up_to_here AS other FROM tied
WINDOW up_to_here AS (PARTITION BY {_LADDER}, offer ORDER BY rank)
QUALIFY price < max(price) OVER up_to_here
"""

_MISSING = f"""
WITH pages AS (SELECT DISTINCT {_LADDER}, context FROM tied WHERE ties_the_page),
    shown AS (SELECT {_LADDER}, offer, min(context) AS other FROM tied GROUP BY ALL)
SELECT * FROM (FROM pages JOIN shown USING ({_LADDER}))
ANTI JOIN tied USING ({_LADDER}, context, offer)
JOIN (SELECT context, chain, sold FROM rungs) USING (context, chain)
WHERE list_has_all(sold, string_split(offer, '+'))
"""

_CHECKS = {
    "{offer!r} costs less than in {other!r}, which a ladder forbids": _TOO_CHEAP,
    "{offer!r} is missing, though a ladder ties the page to that of {other!r}": _MISSING,
}


def audit_ladders(run: Run, markets: pa.Table) -> list[str]:
    """A line for each way in which the run breaks the ladders of these markets."""
    tied = markets.select(["context", "family", "ties", "ancillaries", "retreated"])
    tied = tied.filter(pc.not_equal(tied["family"], ""))
    if not len(tied):
        return []
    try:
        connection = connect(run)
    except DamagedFileError as error:
        return [str(error)]
    faults = []
    with connection:
        connection.register("markets", tied).execute(_VIEWS)
        for problem, broken in _CHECKS.items():
            first = connection.sql(
                "SELECT context, segment, unavailable, arm, offer, other, count(*) OVER () "
                f"FROM ({broken}) ORDER BY ALL LIMIT 1"
            )
            for context, segment, unavailable, arm, offer, other, count in first.fetchall():
                place = f"{list_place(context, segment, unavailable)}, arm {arm!r}"
                faults.append(fault_line(place, problem.format(offer=offer, other=other), count))
    return faults
