"""A night's summary for a person: on the terminal, and as Markdown for Prefect's UI."""

import math
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from flows.nightly.summary import Summary
from flows.terminal import counted, percent, print_table, say
from storage.runs.settings import written_limit

# What is markup anywhere, what starts a list, and the punctuation inside a web address.
_MARKUP = re.compile(r"[\\`*_\[\]<>|~&#!$@]|^[-+](?= )|[.:](?=[^\s\d])")
_TERMINAL_ROWS = 10
_CURRENCIES_IN_A_LINE = 3
_SAME_REVENUE = 0.002  # comparers are simulated, so equal pages can differ by this share


Row = dict[str, Any]
Columns = dict[str, list[str]]


class _Table(NamedTuple):
    title: str
    text: Columns
    numbers: Columns

    @property
    def headers(self) -> list[str]:
        return [*self.text, *self.numbers]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.text.values(), *self.numbers.values(), strict=True))


def print_summary(summary: Summary) -> None:
    for line in _lead(summary):
        say(line)
    for name, value in _facts(summary).items():
        say(f"  {name:<9} {value}".replace("\n", "\n" + " " * 12))
    # A terminal has already shown each warning, as it arose.
    for line in _cautions(replace(summary, warnings=[]) if sys.stdout.isatty() else summary):
        say(line)
    for table in _tables(summary):
        shown, left = table.rows[:_TERMINAL_ROWS], table.rows[_TERMINAL_ROWS:]
        say()
        print_table(table.headers, shown, right=table.numbers, title=table.title)
        if left:
            say(f"And {counted(len(left), 'more row')}, which --json gives.")


def markdown(summary: Summary) -> str:
    heading, *lead = _lead(summary)
    reasons = [*summary.audit_faults, *summary.held_for, *_cautions(summary)]
    blocks = [
        f"## {_text(heading.removesuffix('.'))}",
        *(f"**{_text(line)}**" for line in lead),
        *(f"> {_text(reason)}" for reason in reasons),
        "\n".join(f"- **{name}:** {_text(value)}" for name, value in _facts(summary).items()),
    ]
    for table in _tables(summary):
        rule = ["---"] * len(table.text) + ["--:"] * len(table.numbers)
        lines = [table.headers, rule, *([*map(_text, row)] for row in table.rows)]
        blocks += [f"### {table.title}", "\n".join(map(_row, lines))]
    return "\n\n".join(blocks)


def outcome(summary: Summary) -> str:
    """The message of a published run's final state."""
    return " ".join([*_lead(summary), *summary.warnings])


def loss_to_control(currencies: Sequence[str]) -> str:
    return (
        "The price test shows with confidence that the new prices earn less than today's, in "
        f"{', '.join(currencies)}. See `mccm measure`."
    )


def back_on_todays_page(contexts: Sequence[str]) -> str:
    return (
        f"The price test showed the new prices to earn less, so today's page is back in "
        f"{counted(len(contexts), 'context')}: {_first_few(list(contexts))}."
    )


def price_change(share: float) -> str:
    return "up from 0" if math.isinf(share) else percent(share)


def _lead(summary: Summary) -> list[str]:
    """What a reader must see first: a proven loss, the outcome, and one gain for each currency."""
    lines = [loss_to_control(summary.losing)] if summary.losing else []
    if summary.retreated:
        lines = [back_on_todays_page(summary.retreated)]
    lines.append(f"{summary.headline}.")
    with_today, without = _by_baseline([row for row in summary.uplift if row["segment"] is None])
    for baseline, rows, gain in (
        ("today's prices", with_today, "over_current"),
        ("à la carte", without, "over_full_menu"),
    ):
        if gains := [f"{percent(r[gain])} in {r['currency']}" for r in rows if r[gain] is not None]:
            lines.append(f"Expected uplift over {baseline}: {_first_few(gains)}.")
    return lines


def _by_baseline(uplifts: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split the rows into those that have today's prices to compare with, and the rest."""
    return (
        [row for row in uplifts if row["over_current"] is not None],
        [row for row in uplifts if row["over_current"] is None],
    )


def _cautions(summary: Summary) -> list[str]:
    lines = [f"Warning: {warning}" for warning in summary.warnings]
    if (check := summary.comparer_check) and check["is_a_loss"]:
        lines.append(
            f"Shoppers who compare offers would spend {_share(-check['change'])} less on these "
            f"pages than à la carte (spot check of {counted(len(check['contexts']), 'context')}). "
            "If yours do, set `comparers` or `max_bundles` in the contexts table."
        )
    return lines


def _facts(s: Summary) -> dict[str, str]:
    limit = (
        "no limit" if s.max_price_change is None else f"limit {written_limit(s.max_price_change)}"
    )
    costs = [f"{_share(row['cost_share'])} of revenue in {row['currency']}" for row in s.price_test]
    facts = {
        "Contexts": f"{s.contexts:,} ({s.priced:,} priced, {s.reused:,} reused), "
        f"from parameter version {s.parameter_version}",
        "Sets": f"{s.sets:,} ({s.bounded_sets:,} bounded), with {counted(s.offers, 'offer')}",
        "Audit": "failed" if s.audit_faults else "passed",
        "Moves": s.compared_with
        and f"{counted(s.prices_moved, 'price')} changed since run {s.compared_with} ({limit})",
        "On sale": s.prices_since and (s.same_prices or s.held_by) and _unchanged(s.prices_since),
        "Measured": s.measured and _first_lines(s.measured["lines"]),
        "Learned": s.learned and _first_lines(s.learned["lines"]),
        "Set aside": _first_few(
            [f"{counted(row['requests'], 'request')} ({row['reason']})" for row in s.set_aside]
        ),
        "Test": costs and f"expected to cost {_first_few(costs)}",
        "Mirror": s.mirrored and "up to date",
        "Time": f"{s.seconds:,.1f} s",
        "Tables": str(s.tables),
    }
    return {name: str(value) for name, value in facts.items() if value}


def _unchanged(since: datetime) -> str:
    hours = int((datetime.now(UTC) - since).total_seconds() + 1800) // 3600
    span = counted(round(hours / 24), "day") if hours >= 48 else counted(hours, "hour")
    return f"no price has changed {f'for {span}, ' * (hours > 0)}since {since:%Y-%m-%d %H:%M} UTC"


def _tables(summary: Summary) -> list[_Table]:
    with_today, without = _by_baseline(_without_repeats(summary.uplift))
    tables = (
        _over_today(with_today),
        _over_a_la_carte(without),
        _price_test(summary.price_test),
        _largest_moves(summary.largest_moves),
        _input_rows(summary.input_rows),
    )
    return [table for table in tables if table.rows]


def _without_repeats(uplifts: list[Row]) -> list[Row]:
    """Leave out `*` where it earns what the segments' own lists do, as it does with one segment."""
    own = {row["currency"]: row["expected_revenue"] for row in uplifts if row["segment"] is None}
    return [
        row
        for row in uplifts
        if row["segment"] is None
        or not math.isclose(row["expected_revenue"], own[row["currency"]], rel_tol=_SAME_REVENUE)
    ]


def _over_today(uplifts: list[Row]) -> _Table:
    covered = [row["current_shoppers"] / row["shoppers"] for row in uplifts]
    columns = {
        "today": [f"{row['current_revenue']:,.2f}" for row in uplifts],
        "new": [f"{row['new_revenue']:,.2f}" for row in uplifts],
        "uplift": [percent(row["over_current"]) for row in uplifts],
    }
    if not all(math.isclose(share, 1) for share in covered):
        columns["shoppers covered"] = [*map(_share, covered)]
    title = "Revenue per shopper, and its uplift over today's prices"
    return _Table(title, _price_lists(uplifts), columns)


def _over_a_la_carte(uplifts: list[Row]) -> _Table:
    return _Table(
        "Revenue per shopper, and its uplift over à la carte prices",
        _price_lists(uplifts),
        {
            "revenue": [f"{row['expected_revenue']:,.2f}" for row in uplifts],
            "over the same offers": [percent(row["over_baseline"]) for row in uplifts],
            "over the full menu": [percent(row["over_full_menu"]) for row in uplifts],
        },
    )


def _price_lists(uplifts: list[Row]) -> Columns:
    columns = _as_text(uplifts, "currency")
    if any(row["segment"] for row in uplifts):
        columns["price lists"] = [
            "one for all (*)" if row["segment"] else "by segment" for row in uplifts
        ]
    return columns


def _price_test(tests: list[Row]) -> _Table:
    return _Table(
        "The price test, and its expected cost per shopper",
        _as_text(tests, "currency"),
        {
            "control": [_share(row["control_share"]) for row in tests],
            "exploring": [_share(row["explore_share"]) for row in tests],
            "cost": [f"{row['cost']:z,.2f}" for row in tests],
            "of revenue": [_share(row["cost_share"]) for row in tests],
        },
    )


def _largest_moves(moves: list[Row]) -> _Table:
    offers = [
        move["offer"] + (f" (no {move['unavailable']})" if move["unavailable"] else "")
        for move in moves
    ]
    return _Table(
        "Largest price moves, one for each context",
        _as_text(moves, "context", "segment") | {"offer": offers} | _as_text(moves, "currency"),
        {
            "size": [str(move["set_size"]) for move in moves],
            "before": [f"{move['price_before']:,}" for move in moves],
            "after": [f"{move['price_after']:,}" for move in moves],
            "change": [price_change(move["change"]) for move in moves],
        },
    )


def _input_rows(tables: list[Row]) -> _Table:
    counts = {"rows": [f"{table['after']:,}" for table in tables]}
    if any(table["before"] is not None for table in tables):
        before = [f"{table['before'] or 0:,}" for table in tables]
        counts = {"before": before, "after": counts["rows"]}
    return _Table("Rows of the input tables", _as_text(tables, "table"), counts)


def _as_text(rows: list[Row], *names: str) -> Columns:
    return {name: [row[name] for row in rows] for name in names}


def _share(share: float | None) -> str:
    return percent(share, signed=False)


def _first_few(by_currency: list[str]) -> str:
    more = len(by_currency) - _CURRENCIES_IN_A_LINE
    return ", ".join(by_currency[:_CURRENCIES_IN_A_LINE]) + (
        f" and {more} more" if more > 0 else ""
    )


def _first_lines(lines: list[str]) -> str:
    more = lines[_CURRENCIES_IN_A_LINE:] and ["The run's log and --json give the rest."]
    return "\n".join([*lines[:_CURRENCIES_IN_A_LINE], *more])


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _text(value: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(value.split()))
