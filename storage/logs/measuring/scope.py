"""What a measurement covers: its days, its pages, and what it has to assume of them."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from mccm.errors import InputError
from storage.logs.counting import Counts
from storage.logs.counting.rows import UNDATED
from storage.logs.measuring.cells import NoTestError
from storage.reading.faults import listed, quoted
from storage.reading.header import plain_name

_PART_OF_A_DAY = 0.8
"""A first or last day with less than this share of the usual visits was not logged whole."""


def checked_by(counts: Counts, by: str) -> str:
    """The name to group by, as the store has it."""
    query = "SELECT DISTINCT unnest(map_keys(attributes)) FROM stored_contexts ORDER BY 1"
    attributes = [name for (name,) in counts.database.execute(query).fetchall()]
    known = ["context", "segment", "ancillary", *attributes]
    if plain_name(by) not in known:
        more = (
            "" if counts.has_store else f" Attributes come from the tables stored in {counts.home}."
        )
        raise InputError(f"--by {quoted(by)} is unknown. Give one of {', '.join(known)}.{more}")
    return plain_name(by)


def days_spanned(counts: Counts) -> float:
    """The days that the database's `seen` cover, or NaN if much of it has no time."""
    query = "SELECT day, count(*) FROM seen GROUP BY day ORDER BY day"
    sizes = dict(counts.database.execute(query).fetchall())
    undated, dated = sizes.pop(UNDATED, 0), np.array(list(sizes.values()), float)
    if undated > 0.1 * dated.sum():
        return math.nan
    shares = np.ones(len(dated))
    for end in (0, -1):
        share = dated[end] / np.median(dated if len(dated) > 2 else dated.max())
        shares[end] = share if share < _PART_OF_A_DAY else 1
    return float(shares.sum())


def scope_notes(counts: Counts, since: datetime | None) -> Iterator[str]:
    """Say what is left out or assumed. Raises `NoTestError` if no page was left to chance."""

    def row(query: str) -> tuple[Any, ...]:
        return counts.database.execute(query).fetchall()[0]

    records = counts.ledger.index.days
    last = max(records[day].last or datetime.min for day in counts.measured_days)
    if since and last < since:
        raise NoTestError(f"{counts.name} has no request since {since:%Y-%m-%d %H:%M} UTC.")
    arms, outside = row(
        "SELECT count(arm), sum(shown) FILTER (arm IS NULL OR arm_share = 1) FROM sound_pages"
    )
    if not arms:
        raise NoTestError(
            f"{counts.name} names no arm, so it holds no price test. Add an arm column, or name "
            "yours as in --column arm=variant."
        )
    if not row("SELECT EXISTS (FROM seen)")[0]:
        raise NoTestError(
            f"{counts.name} holds no price test: every arm_share is 1. Set control_share in the "
            "contexts table, and give each quote a shopper."
        )
    if outside:
        yield f"Pages outside the test (no arm, or an arm_share of 1) were left out: {outside:,}."

    days = [each.day for each in counts.days if each.day and not records[each.day].is_open]
    if days and counts.ledger.index.options.measure_days is None:
        yield (
            f"Days whose files were archived are not measured: {len(days):,}, up to {days[-1]}. "
            "The home no longer knows their shoppers."
        )
    unbooked = [str(day) for day in counts.measured_days if not records[day].bookings]
    if counts.has_bookings and (unbooked := [day for day in unbooked if day != str(UNDATED)]):
        yield f"There is no booking on {listed(unbooked, 3)}, so the total lacks those fares."

    if not counts.has_store:
        yield f"No costs are stored in {counts.home}, so revenue is before cost."
        return
    unknown, sold, example = row(
        """
        SELECT sum(sold) FILTER (lacks IS NOT NULL), sum(sold), min(lacks) FROM (
            SELECT context, currency, offer, sold,
                min(concat(ancillary, ' in ', context)) FILTER (cost IS NULL) AS lacks
            FROM costs GROUP BY ALL)
        """
    )
    if unknown:
        yield (
            f"Purchases with no stored cost count in full: {unknown:,} of {sold:,}, such as "
            f"{example}."
        )
