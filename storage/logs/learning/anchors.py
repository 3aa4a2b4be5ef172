"""The pages that a night's step starts from: those on sale, moved by any change that a person made.

Pages here are rows of a layer whose parameter is `anchor`: one for each offer of a best page.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.columns import find, numbers, thousandths, whole
from storage.query import query
from storage.runs.layer import layer_rows, stacked, with_families
from storage.runs.reuse import fingerprints
from storage.runs.run import Run

Pricer = Callable[[pa.Table], pa.Table]
"""Prices a markets table, and gives its `best_pages`."""

_KEY = ["context", "currency", "segment", "unavailable", "offer"]

_MOVED = """
WITH lists AS (
    SELECT context, segment, unavailable, a.offers = b.offers AS keeps_its_offers
    FROM (SELECT context, segment, unavailable, list(offer ORDER BY offer) AS offers
          FROM new GROUP BY ALL) a
    LEFT JOIN (SELECT context, segment, unavailable, list(offer ORDER BY offer) AS offers
               FROM old GROUP BY ALL) b USING (context, segment, unavailable)
), both_pages AS (
    SELECT context, segment, unavailable, offer, new.value AS new, old.value AS old
    FROM new LEFT JOIN old USING (context, segment, unavailable, offer)
), kept AS (
    -- An offer that is on neither page moves as those do that share an ancillary with it.
    SELECT context, segment, unavailable, p.offer, coalesce(
        any_value(p.value * b.new / nullif(b.old, 0)) FILTER (p.offer = b.offer),
        any_value(b.new) FILTER (p.offer = b.offer),
        any_value(p.value) * sum(b.new) FILTER (shares) / nullif(sum(b.old) FILTER (shares), 0),
        any_value(p.value)
    ) AS value
    FROM pages p JOIN lists USING (context, segment, unavailable)
    JOIN both_pages b USING (context, segment, unavailable),
    (SELECT list_has_any(split(p.offer, '+'), split(b.offer, '+')) AS shares)
    WHERE keeps_its_offers GROUP BY ALL
), replaced AS (
    SELECT context, segment, unavailable, offer,
        coalesce(p.value * b.new / nullif(b.old, 0), b.new) AS value
    FROM both_pages b JOIN lists USING (context, segment, unavailable)
    LEFT JOIN pages p USING (context, segment, unavailable, offer)
    WHERE keeps_its_offers IS NOT TRUE
)
FROM kept UNION ALL FROM replaced ORDER BY ALL
"""


def best_pages(offers: pa.Table) -> pa.Table:
    """The best pages among rows of a run's table `offers`."""
    rows = offers.filter(offers["is_best"])
    keys = {name: rows[name].cast(pa.string()) for name in _KEY}
    prices = thousandths(rows["price"]) / 1000 if len(rows) else np.zeros(0)
    return layer_rows(pa.table(keys), np.arange(len(rows)), "anchor", **keys, value=prices)


def pages_on_sale(run: Run) -> pa.Table:
    columns = [*_KEY, "is_best", "price"]
    return stacked(*run.map_parts(lambda part: best_pages(run.read_part(part, "offers", columns))))


def edited(before: pa.Table, after: pa.Table) -> pa.Array:
    """The contexts of both markets tables whose prices a change between them may move."""
    was = pc.index_in(after["context"], whole(before["context"]))
    differs = pc.not_equal(fingerprints(after), fingerprints(before).take(was)).fill_null(False)
    return whole(after["context"].filter(with_families(after, numbers(differs))))


def moved_by_edit(pages: pa.Table, before: pa.Table, after: pa.Table, price: Pricer) -> pa.Table:
    """The pages, moved as the best ones move between two tables of the edited markets.

    Both must hold what was learned tonight, so that they differ only in what the person changed.
    """
    is_edited = pc.is_in(pages["context"], whole(after["context"]))
    own = pages.filter(is_edited)
    if not len(own):
        return pages
    rows = query(_MOVED, pages=own, old=price(before), new=price(after))
    rows = rows.filter(pc.is_in(rows["context"], own["context"].unique()))
    market = find(rows["context"], whole(after["context"]))
    columns = {name: rows[name] for name in rows.column_names[1:]}
    return stacked(
        pages.filter(pc.invert(is_edited)), layer_rows(after, market, "anchor", **columns)
    )
