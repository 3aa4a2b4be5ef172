"""A shopping log as flat arrays, checked once on the way in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.errors import InputError
from mccm.limits import MAX_AMOUNT, MAX_ANCILLARIES, MAX_SEGMENTS
from mccm.offers import START, UNSEGMENTED

UNNAMED = {"context": "default", "segment": "all"}
"""What a log without one of these columns calls its only context or segment."""

HOLD_OUT_EVERY = 5


class Requests(NamedTuple):
    """Entry r stands for `count[r]` requests that were alike in all that follows. They showed rows
    `starts[r]` to `starts[r + 1]`, in order of offer."""

    starts: Integers
    context: Integers
    segment: Integers
    control: Flags  # whether it saw today's page
    day: Integers  # since 1970
    count: Integers  # type: ignore[assignment]
    offer: Integers  # for each row, a mask
    price: Floats
    chosen: Flags

    @property
    def size(self) -> int:
        return int(self.count.sum())


@dataclass(frozen=True)
class ShoppingLog:
    """Requests, the names behind their numbers, and which of them are held out."""

    requests: Requests
    held_out: Flags
    contexts: tuple[str, ...]
    segments: tuple[str, ...]
    catalogue: tuple[str, ...]


class Coded(NamedTuple):
    """A text column as its distinct values, sorted, and each row's position among them."""

    names: Sequence[str]
    codes: Integers


class Columns(NamedTuple):
    """A log as given: a row for each offer shown, in any order."""

    request: Coded
    context: Coded
    segment: Coded
    offer: Coded
    price: Floats
    chosen: Flags
    control: Flags | None = None  # the rows of today's page, which is always à la carte


class LogError(InputError):
    """Requests that cannot be used. `faults` holds (row, column, reason) for the first few."""

    SHOWN = 20

    def __init__(self, faults: list[tuple[int, str, str]], count: int) -> None:
        lines = [f"row {row + 1}, {column}: {reason}" for row, column, reason in faults]
        if count > len(faults):
            lines.append(f"... and {count - len(faults):,} more.")
        super().__init__("\n".join(lines))
        self.faults, self.count = faults, count


def from_table(table: Mapping[str, ArrayLike] | Any) -> ShoppingLog:
    """Read a DataFrame, or any mapping from column names to arrays."""
    for name in ("request", "offer", "price", "chosen"):
        if name not in table:
            raise InputError(f"The log has no {name!r} column. Give request, offer, price, chosen.")
    chosen = np.asarray(table["chosen"])
    try:
        price, marks = np.asarray(table["price"], float), chosen.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"price and chosen must be numbers: {error}") from None
    if not np.isin(marks, (0, 1)).all():
        row = int(np.argmin(np.isin(marks, (0, 1))))
        name = np.asarray(table["request"])[row]
        raise LogError([(row, "chosen", f"request {name} has {chosen[row]}. Give 1 or 0.")], 1)
    texts = [
        _coded(table[name]) if name in table else Coded([""], np.zeros(len(price), np.int32))
        for name in ("request", "context", "segment", "offer")
    ]
    if any(len(column) != len(price) for column in (marks, *(text.codes for text in texts))):
        raise InputError("The log's columns differ in length. Give each a value for every row.")
    control = np.asarray(table["arm"], object).astype(str) == "control" if "arm" in table else None
    request, context, segment, offer = texts
    return from_columns(Columns(request, context, segment, offer, price, marks == 1, control))


def from_columns(columns: Columns) -> ShoppingLog:
    """Check a log and group its rows into requests. Their order in the file does not matter."""
    if not len(columns.price):
        raise InputError("The log has no rows. Give a row for each offer shown.")
    parts = [[part.strip() for part in name.split("+")] for name in columns.offer.names]
    catalogue = _catalogue(parts, columns.offer.codes)
    masks = np.array([sum(1 << catalogue.index(p) for p in set(own) if p) for own in parts])
    offer = masks.astype(np.int32)[columns.offer.codes]

    order = np.argsort(columns.request.codes.astype(np.int64) << 16 | offer, kind="stable")
    _raise_faults(columns, list(_checks(columns, parts, offer, order)))
    contexts = tuple(name or UNNAMED["context"] for name in columns.context.names)
    segments, segment_codes = _segments(columns.segment.names)

    starts = np.flatnonzero(np.diff(columns.request.codes[order], prepend=-1, append=-1))
    first = order[starts[:-1]]
    requests = Requests(
        starts,
        columns.context.codes[first].astype(np.int32),
        segment_codes[columns.segment.codes[first]],
        np.zeros(len(first), bool) if columns.control is None else columns.control[first],
        np.zeros(len(first), np.int32),
        np.ones(len(first), np.int32),
        offer[order],
        columns.price[order],
        columns.chosen[order],
    )
    held_out = _held_out(columns.request.names)[columns.request.codes[first]]
    return ShoppingLog(requests, held_out, contexts, segments, catalogue)


def _coded(column: ArrayLike) -> Coded:
    text = np.asarray(column)
    if text.dtype.kind in "Of":
        blank = np.array([not isinstance(v, str) and str(v) in _MISSING for v in text], bool)
        text = np.where(blank, "", text.astype(str))
    names, codes = np.unique(text.astype(np.dtypes.StringDType()), return_inverse=True)
    return Coded(names.tolist(), codes)


_MISSING = ("None", "nan", "<NA>")


def _segments(names: Sequence[str]) -> tuple[tuple[str, ...], Integers]:
    """The segments, and the one that each name means. Shoppers of no known segment are `all`."""
    meant = [UNNAMED["segment"] if name in ("", UNSEGMENTED) else name for name in names]
    segments = tuple(sorted(set(meant)))
    if len(segments) > MAX_SEGMENTS:
        raise InputError(f"The log has {len(segments)} segments. Merge them to {MAX_SEGMENTS}.")
    return segments, np.array([segments.index(name) for name in meant], np.int32)


def _catalogue(parts: list[list[str]], codes: Integers) -> tuple[str, ...]:
    """The ancillaries, in the order that the log's longest offers write them."""
    used = sorted(factorise(codes)[0].tolist(), key=lambda code: -len(parts[code]))
    catalogue = tuple(dict.fromkeys(part for code in used for part in parts[code] if part))
    if len(catalogue) > MAX_ANCILLARIES:
        raise InputError(
            f"The log has {len(catalogue)} ancillaries, above the limit of {MAX_ANCILLARIES}: "
            f"{', '.join(catalogue[:30])}. Write a bundle as bag+seat, or split the log by context."
        )
    return catalogue


def _checks(
    columns: Columns, parts: list[list[str]], offer: Integers, order: Integers
) -> Iterator[tuple[Integers, str, str]]:
    """The rows that fail each check, the column to blame, and what is wrong with the request."""

    def rows_with(column: Coded, bad: Sequence[bool]) -> Integers:
        return np.flatnonzero(np.array(bad)[column.codes])

    if columns.request.names[0] == "":
        yield np.flatnonzero(columns.request.codes == 0), "request", "has no name. Give it one."
        return
    malformed = [len(set(own) - {"", START}) < len(own) for own in parts]
    remedy = f"Name each ancillary once, as in bag+seat, and none {START!r}."
    yield rows_with(columns.offer, malformed), "offer", f"shows {{offer!r}}. {remedy}"
    price = columns.price
    yield np.flatnonzero(np.isnan(price)), "price", "has no price for {offer}. Fill it in."
    yield (
        np.flatnonzero((price < 0) | (price > MAX_AMOUNT)),
        "price",
        f"shows {{offer}} at {{price:g}}. Give a price from 0 to {MAX_AMOUNT:,.0f}.",
    )

    request = columns.request.codes
    follows = np.diff(request[order]) == 0
    repeated = order[1:][follows & (np.diff(offer[order]) == 0)]
    yield repeated, "offer", "shows {offer} twice. Keep one row for each offer shown."
    for name in UNNAMED:
        column = getattr(columns, name)
        if len(column.names) > 1 and column.names[0] == "":
            reason = f"has no {name}, though others do. Fill it in on every row."
            yield np.flatnonzero(column.codes == 0), name, reason
        else:
            reason = f"is in more than one {name}. Give each request a name of its own."
            yield order[1:][follows & (np.diff(column.codes[order]) != 0)], name, reason


def _raise_faults(columns: Columns, checks: list[tuple[Integers, str, str]]) -> None:
    faults = []
    for rows, column, reason in checks:
        for row in np.sort(rows)[: LogError.SHOWN].tolist():
            request = columns.request.names[columns.request.codes[row]]
            offer = columns.offer.names[columns.offer.codes[row]]
            subject = f"request {request}" if request else "this row's request"
            wrong = reason.format(offer=offer, price=columns.price[row])
            faults.append((row, column, f"{subject} {wrong}"))
    if faults:
        raise LogError(sorted(faults)[: LogError.SHOWN], sum(len(rows) for rows, *_ in checks))


def _held_out(names: Sequence[str]) -> Flags:
    """Requests whose number divides by 5; failing that, every fifth in order of name."""
    text = np.strings.replace(np.asarray(names, np.dtypes.StringDType()), ".0", "")  # 5.0 is 5
    if np.strings.isdecimal(text).all():
        held_out = np.strings.endswith(text, "0") | np.strings.endswith(text, "5")
        if 0.1 <= held_out.mean() <= 0.3:
            return held_out
    return np.arange(1, len(text) + 1) % HOLD_OUT_EVERY == 0
