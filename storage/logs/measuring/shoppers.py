"""From pages to shoppers, who are the unit of a price test.

A shopper belongs to the arm in which they were first seen, with everything that they bought.
"""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.errors import InputError
from mccm.measuring.assignment import Assignment, counted_shares
from storage.columns import BLANK, Coded
from storage.logs.counting import LoggedPages
from storage.logs.measuring.amounts import page_amounts
from storage.logs.measuring.claims import read_claims
from storage.reading.faults import listed, quoted
from storage.runs.schema import BEST_ARM, EXPLORING_PREFIX

MOST_ARMS = 64


class NoTestError(InputError):
    """The log is sound, but holds no price test to measure."""


@dataclass(frozen=True)
class Shoppers:
    """One currency's shoppers, in the order they were first seen. Arm 0 is the control."""

    currency: str
    arms: list[str]
    assignment: Assignment
    revenue: Floats
    has_bought: Flags
    has_stated_share: Flags
    is_in_two_arms: Flags
    time: NDArray[np.datetime64]
    run: Coded
    price_list: Integers
    """Each shopper's row of `expected`, which is as in `Claims`."""
    expected: Floats


def shoppers_by_currency(
    pages: LoggedPages,
    home: Path,
    control: str,
    currency: str | None,
    since: datetime | None,
    notes: list[str],
) -> list[Shoppers]:
    """The shoppers who took part in the test, for each currency.

    Raises `NoTestError` unless some shoppers were put in the control arm by chance.
    """
    share = pages.arm_share
    tested = np.flatnonzero(_is_tested(pages, since, notes))
    arms, arm = _arms(pages, tested, control)
    amounts = page_amounts(pages, home, currency, notes)
    run, context, segment = pages.text["run_id"], amounts.context, pages.text["segment"]
    claims = read_claims(home, run, context, segment, arms, notes)
    shopper = _shopper_codes(pages)

    def in_currency(name: str, page: Integers) -> Shoppers:
        _, seen_at, who = np.unique(shopper[page], return_index=True, return_inverse=True)
        who, first = np.argsort(np.argsort(seen_at))[who], page[np.sort(seen_at)]
        cells = _cells(context.codes[first], _period(pages, first), segment.codes[first])
        assignment = _assignment(arm[first], share[first], cells, len(arms))
        price_list, has_stated_share = claims.price_list[first], ~np.isnan(share[first])
        is_quoted = has_stated_share & (run.codes[first] != BLANK)
        return Shoppers(
            name,
            arms,
            _as_published(assignment, claims.revenue, price_list, is_quoted),
            revenue=np.bincount(who, amounts.revenue[page]).astype(float),
            has_bought=np.bincount(who, pages.has_purchase[page]) > 0,
            has_stated_share=has_stated_share,
            is_in_two_arms=np.bincount(who, arm[page] != arm[first][who]) > 0,
            time=pages.time[first],
            run=Coded(run.codes[first], run.names),
            price_list=price_list,
            expected=claims.revenue,
        )

    codes = amounts.currency.codes[tested]
    return [
        in_currency(amounts.currency.names[code].as_py(), tested[codes == code])
        for code in factorise(codes)[0]
    ]


def _is_tested(pages: LoggedPages, since: datetime | None, notes: list[str]) -> Flags:
    """Whether each page counts. One with no arm, or a share of 1, was not left to chance."""
    is_wanted = pages.has_outcome
    if since is not None:
        if np.isnat(pages.time).any():
            raise InputError(
                f"--since needs a time for every request, and {pages.name} lacks some."
            )
        start = since.astimezone(UTC).replace(tzinfo=None) if since.tzinfo else since
        is_wanted = is_wanted & (pages.time >= np.datetime64(start))
        if not is_wanted.any():
            raise NoTestError(f"{pages.name} has no request since {start:%Y-%m-%d %H:%M} UTC.")
    if not len(pages.text["arm"].names):
        raise NoTestError(
            f"{pages.name} names no arm, so it holds no price test. Add an arm column, or name "
            "yours as in --column arm=variant."
        )
    is_tested = is_wanted & (pages.text["arm"].codes != BLANK) & (pages.arm_share != 1)
    if not is_tested.any():
        raise NoTestError(
            f"{pages.name} holds no price test: every arm_share is 1. Set control_share in the "
            "contexts table, and give each quote a shopper."
        )
    if left_out := np.count_nonzero(is_wanted & ~is_tested):
        notes.append(
            f"Pages outside the test (no arm, or an arm_share of 1) were left out: {left_out:,}."
        )
    return is_tested


def _arms(pages: LoggedPages, tested: Integers, control: str) -> tuple[list[str], Integers]:
    """The arms with the control first, and each page's position among them."""
    logged = pages.text["arm"]
    names = logged.names.take(factorise(logged.codes[tested])[0]).to_pylist()
    if len(names) > MOST_ARMS:
        raise InputError(
            f"{pages.name} has {len(names):,} arms, above the limit of {MOST_ARMS}: "
            f"{listed(names)}. Check that the arm column holds what it should."
        )
    alike = [name for name in names if name.casefold() == control.casefold()]
    if control not in names and len(alike) != 1:
        raise NoTestError(
            f"{pages.name} has no arm {quoted(control)} to compare with, only "
            f"{listed(sorted(names))}. Set control_share in the contexts table, or name the arm "
            "with --control."
        )
    first = control if control in names else alike[0]

    def order(name: str) -> tuple[object, ...]:
        digits_aligned = re.sub(r"\d+", lambda number: number[0].zfill(9), name)
        return name != first, name != BEST_ARM, name.startswith(EXPLORING_PREFIX), digits_aligned

    arms = sorted(names, key=order)
    position = [arms.index(name) if name in arms else BLANK for name in logged.names.to_pylist()]
    return arms, logged.spread(position, BLANK)


def _shopper_codes(pages: LoggedPages) -> Integers:
    """A number for each page's shopper. If a page names none, its request stands in."""
    shopper, request = pages.text["shopper"], pages.text["request"]
    return np.where(shopper.codes == BLANK, len(shopper.names) + request.codes, shopper.codes)


def _period(pages: LoggedPages, page: Integers) -> Integers:
    """A number for each page's run, or failing that for its day."""
    run = pages.text["run_id"]
    day = np.unique(pages.time[page].astype("datetime64[D]"), return_inverse=True)[1]
    return np.where(run.codes[page] == BLANK, len(run.names) + day, run.codes[page])


def _cells(*columns: Integers) -> list[Integers]:
    """Shoppers grouped by all the columns, then by all but the last, and so on down to none."""
    groupings: list[Integers] = [np.zeros(len(columns[0]), np.int64)]
    for column in columns:
        keys = groupings[0] * (int(column.max()) + 2) + column + 1
        groupings.insert(0, factorise(keys)[1].astype(np.int64))
    return groupings


def _assignment(arm: Integers, share: Floats, cells: list[Integers], arms: int) -> Assignment:
    """Shares are as the log states them, and are counted where it does not."""
    cell, share = cells[1].copy(), share.copy()  # a run gives all segments the same arms
    if (unstated := np.isnan(share)).any():
        share[unstated], merged = counted_shares(arm[unstated], [g[unstated] for g in cells])
        cell[unstated] = cell.max() + 1 + merged
    return Assignment.of(arm, share, factorise(cell)[1], arms)


def _as_published(
    assignment: Assignment, expected: Floats, price_list: Integers, is_quoted: Flags
) -> Assignment:
    """Take the arms that ran in each cell from the run that quoted it, if that run is kept."""
    cells, first = np.unique(assignment.cell[is_quoted], return_index=True)
    is_published = ~np.isnan(expected[price_list[is_quoted][first]])
    is_known = is_published.any(axis=1)
    runs_in = assignment.runs_in.copy()
    runs_in[cells[is_known]] = is_published[is_known]
    runs_in[assignment.cell, assignment.arm] = True
    return replace(assignment, runs_in=runs_in)
