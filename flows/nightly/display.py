"""A night's summary for a person: on the terminal, and as Markdown for Prefect's UI."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from flows.nightly.summary import Summary
from flows.terminal import counted, percent, print_table, say

_MARKUP = re.compile(r"[!-/:-@\[-`{-~]")
_TERMINAL_ROWS = 10


class _Table(NamedTuple):
    title: str
    text_columns: list[str]
    number_columns: list[str]
    rows: list[list[str]]


def print_summary(summary: Summary) -> None:
    say(f"{summary.headline}.")
    for name, value in _facts(summary).items():
        say(f"  {name:<9} {value}")
    for title, text_columns, number_columns, rows in _tables(summary):
        say()
        headers = text_columns + number_columns
        print_table(headers, rows[:_TERMINAL_ROWS], right=number_columns, title=title)
        if rows[_TERMINAL_ROWS:]:
            say(f"And {counted(len(rows) - _TERMINAL_ROWS, 'more row')}, which --json gives.")


def markdown(summary: Summary) -> str:
    blocks = [
        *(f"> {_text(reason)}" for reason in summary.audit_faults + summary.held_for),
        "\n".join(f"- **{name}:** {_text(value)}" for name, value in _facts(summary).items()),
    ]
    for title, text_columns, number_columns, rows in _tables(summary):
        rule = ["---"] * len(text_columns) + ["--:"] * len(number_columns)
        lines = [text_columns + number_columns, rule, *([*map(_text, row)] for row in rows)]
        blocks += [f"### {title}", "\n".join(map(_row, lines))]
    return "\n\n".join([f"## {summary.headline}", *blocks])


def price_change(share: float) -> str:
    return "up from 0" if math.isinf(share) else percent(share)


def _facts(s: Summary) -> dict[str, str]:
    facts = {
        "Contexts": f"{s.contexts:,} ({s.priced:,} priced, {s.reused:,} reused), "
        f"from parameter version {s.parameter_version}",
        "Sets": f"{s.sets:,} ({s.bounded_sets:,} bounded), with {counted(s.offers, 'offer')}",
        "Audit": "failed" if s.audit_faults else "passed",
        "Moves": f"{counted(s.prices_moved, 'price')} changed since run {s.compared_with}",
        "Time": f"{s.seconds:,.1f} s",
        "Tables": str(s.tables),
    }
    if s.compared_with is None:
        del facts["Moves"]
    return facts


def _tables(summary: Summary) -> list[_Table]:
    uplift = _Table(
        "Revenue per shopper, and its uplift over à la carte prices",
        ["currency", "price lists"],
        ["revenue", "over the same offers", "over the full menu"],
        [*map(_uplift_cells, summary.uplift)],
    )
    moves = _Table(
        "Largest price moves, one for each context",
        ["context", "segment", "offer", "currency"],
        ["size", "before", "after", "change"],
        [*map(_move_cells, summary.largest_moves)],
    )
    return [table for table in (uplift, moves) if table.rows]


def _uplift_cells(row: dict[str, Any]) -> list[str]:
    return [
        row["currency"],
        "one for all (*)" if row["segment"] else "by segment",
        f"{row['expected_revenue']:,.2f}",
        percent(row["over_baseline"]),
        percent(row["over_full_menu"]),
    ]


def _move_cells(move: dict[str, Any]) -> list[str]:
    return [
        move["context"],
        move["segment"],
        move["offer"] + (f" (no {move['unavailable']})" if move["unavailable"] else ""),
        move["currency"],
        str(move["set_size"]),
        f"{move['price_before']:,}",
        f"{move['price_after']:,}",
        price_change(move["change"]),
    ]


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _text(value: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(value.split()))
