"""Read one column as its declared kind. Each distinct spelling is looked at once."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from iso4217 import Currency
from numpy.typing import NDArray

from mccm.errors import InputError
from storage.columns import Coded
from storage.currencies import decimals
from storage.reading import dates, marks, numbers
from storage.reading.declaration import Column, Kind
from storage.reading.faults import either, quoted
from storage.reading.grid import Cells, spell

ACCEPTED_CURRENCIES = {c.code for c in Currency if c.exponent == decimals(c.code)}
"""The currencies that new input may name: those of ISO 4217 today whose decimals mccm knows."""

_FLAGS = dict.fromkeys(["yes", "y", "true", "t", "1", "1.0", "wahr", "vrai"], True)
_FLAGS |= dict.fromkeys(["no", "n", "false", "f", "0", "0.0", "falsch", "faux"], False)
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\0": None})
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LARGEST_COUNT = 10**9


class _CellError(Exception):
    """A cell cannot be read. The message gives the cause and the remedy."""


@dataclass
class Typed:
    """A column's values, and its faults: which cells, and `why(row)`."""

    values: pa.ChunkedArray
    faults: list[tuple[NDArray[np.bool_], Callable[[int], str]]] = field(default_factory=list)
    signs: pa.ChunkedArray | None = None
    thousands: pa.ChunkedArray | None = None
    coded: Coded | None = None
    """`values` as codes, where reading happened to work them out."""


def read_column(cells: Cells, column: Column, points_are_decimal: Callable[[], bool]) -> Typed:
    """Read a column's cells as its declared kind.

    `points_are_decimal()` says whether the rest of the file shows that `1.250` is 1.25.
    """
    if pa.types.is_temporal(cells.values.type):
        cells = Cells(Cells.of(cells.values.to_pylist()).values)
    if column.kind in (Kind.NUMBER, Kind.AMOUNT):
        typed = _check_range(_read_floats(cells, column, points_are_decimal), cells, column)
    else:
        typed = _read_words(cells, column)
    _refuse(typed, dates.accidental(cells, column), partial(dates.why_not, cells))
    if cells.units is not None and column.kind in (Kind.AMOUNT, Kind.COUNT):
        _apply_units(typed, cells, cells.units, column)
    return typed


def _read_words(cells: Cells, column: Column) -> Typed:
    """Any column but one of floats."""
    coded = Coded.of(cells.values)
    if column.kind in (Kind.KEY, Kind.TEXT) and not column.words and _is_tidy(coded.names):
        return Typed(cells.values, coded=coded)
    read = {Kind.FLAG: _flag, Kind.COUNT: _count, Kind.CURRENCY: _currency}.get(column.kind, _text)
    return _read_each(coded, column, read)


def _refuse(typed: Typed, broken: NDArray[np.bool_] | None, why: Callable[[int], str]) -> None:
    """Put a fault on some cells, in place of any that they have. Text is kept for later checks."""
    if broken is None or not broken.any():
        return
    typed.faults = [(other & ~broken, reason) for other, reason in typed.faults] + [(broken, why)]
    if typed.values.type == pa.float64():
        typed.values = pc.if_else(broken, math.nan, typed.values)


def _apply_units(typed: Typed, cells: Cells, units: pa.ChunkedArray, column: Column) -> None:
    """A sign that a number format shows counts as if it were typed."""
    is_percentage = pc.equal(units, "%").fill_null(False).to_numpy()

    def why(row: int) -> str:
        shown = float(cells.values[row].as_py()) * 100
        return (
            f"the cell is formatted as a percentage and shows {shown:g}%. "
            f"Format it as a number, and write the {column.kind.value}."
        )

    _refuse(typed, is_percentage, why)
    signs = pc.if_else(is_percentage, None, units)
    if column.kind is Kind.AMOUNT and signs.null_count < len(signs):
        typed.signs = signs if typed.signs is None else pc.coalesce(typed.signs, signs)


def _is_tidy(spellings: pa.Array) -> bool:
    """Whether they are all plain ASCII names with no space around them, and so need no reading."""
    if spellings.type != pa.string():
        return False
    is_trim = pc.equal(pc.ascii_trim_whitespace(spellings), spellings)
    is_plain = pc.and_(is_trim, pc.ascii_is_printable(spellings))
    return bool(is_plain.false_count == 0) and not marks.may_be_among(spellings)


def _read_each(coded: Coded, column: Column, read: Callable[[str, Column], Any]) -> Typed:
    values, reasons, to = [], {}, column.type
    for code, spelling in enumerate(coded.names.to_pylist()):
        try:
            text = _tidy(spell(spelling))
            if marks.is_error(text):
                raise _CellError(f"{quoted(text)} is an error. Mend the formula.")
            values.append(None if marks.means_nothing(text, column) else read(text, column))
        except _CellError as error:
            values.append(math.nan if to == pa.float64() else None)
            reasons[code] = str(error)
    typed = Typed(_take(values, to, coded))
    if reasons:
        broken = np.isin(coded.codes, list(reasons))
        typed.faults.append((broken, lambda row: reasons[coded.codes[row]]))
    return typed


def _take(by_name: list[Any], to: pa.DataType, coded: Coded) -> pa.ChunkedArray:
    return pa.chunked_array(
        [pa.array(by_name, to).take(pa.array(coded.codes, mask=coded.codes < 0))]
    )


def _tidy(text: str) -> str:
    if text.isascii():
        return text.replace("\0", "").strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def _text(text: str, column: Column) -> str:
    if column.words and text.lower() not in column.words:
        raise _CellError(f"{quoted(text)} is unknown. Write {either(column.words)}.")
    if column.kind is Kind.KEY and _CONTROL.search(text):
        raise _CellError(f"{quoted(text)} holds a line break or control character. Remove it.")
    return text.lower() if column.words else text.replace("\r\n", "\n").replace("\r", "\n")


def _flag(text: str, _: Column) -> bool:
    if text.lower() not in _FLAGS:
        raise _CellError(f"{quoted(text)} is neither yes nor no. Write yes or no.")
    return _FLAGS[text.lower()]


def _currency(text: str, _: Column) -> str:
    if text.upper() not in ACCEPTED_CURRENCIES:
        raise _CellError(
            f"{quoted(text)} is not a currency with 0, 2 or 3 decimals. "
            "Write its ISO 4217 code, such as USD."
        )
    return text.upper()


def check_currency_option(code: str | None) -> None:
    """Refuse a currency that was given beside a file, if a cell could not name it."""
    if code is not None and code.upper() not in ACCEPTED_CURRENCIES:
        raise InputError(f"currency {quoted(code)} is unknown. Give a code such as USD.")


def _count(text: str, column: Column) -> int | str:
    if text.lower() in column.words:
        return text.lower()
    written = numbers.parse(text)
    if written and written.is_ambiguous and all(v.is_integer() for v in written.values.values()):
        raise _CellError(_two_readings(text, written))
    value = max(written.values.values()) if written and not written.unit else math.nan
    if "." in text and written and written.is_ambiguous:  # 1.250 is no more 1250 than it is whole
        value = math.nan
    if not (value.is_integer() and column.low <= value <= min(column.high, _LARGEST_COUNT)):
        allowed = f"from {column.low:g} to {min(column.high, _LARGEST_COUNT):,.0f}"
        words = "".join(f", or {word}" for word in column.words)
        raise _CellError(f"{quoted(text)} is not allowed. Write a whole number {allowed}{words}.")
    return str(int(value)) if column.words else int(value)


def _read_floats(cells: Cells, column: Column, points_are_decimal: Callable[[], bool]) -> Typed:
    if not cells.is_text or cells.were_numbers is None:
        return _read_spellings(cells, column, points_are_decimal)
    stored = pc.if_else(cells.were_numbers, cells.values, None)
    is_flag = pc.is_in(stored, pa.array(["True", "False"])).to_numpy()
    is_number = cells.were_numbers & ~is_flag
    typed = _read_spellings(
        Cells(pc.if_else(is_number, None, cells.values)), column, points_are_decimal
    )
    stored = pc.if_else(is_number, stored, None).cast(pa.float64())
    typed.values = pc.if_else(is_number, stored, typed.values)
    return typed


def _read_spellings(cells: Cells, column: Column, points_are_decimal: Callable[[], bool]) -> Typed:
    """Arrow reads the whole column if it can, or else the plain cells. Python reads the rest."""
    typed = None
    if not cells.is_text or column.is_share or points_are_decimal():
        with suppress(pa.ArrowInvalid):
            typed = Typed(cells.values.cast(pa.float64(), safe=False))
    typed = typed or _read_as_people_write(cells, column, points_are_decimal)
    if column.kind is Kind.AMOUNT and cells.is_text:
        typed.thousands = numbers.might_be_thousands(cells.values, typed.values)
    return typed


def _read_as_people_write(
    cells: Cells, column: Column, points_are_decimal: Callable[[], bool]
) -> Typed:
    plain, in_use = numbers.parse_plain(cells.values)
    coded = Coded.of(pc.if_else(plain.is_valid(), None, cells.values))
    spellings = [_tidy(text) for text in coded.names.to_pylist()]
    parsed = {text: numbers.parse(text) for text in spellings}
    in_use |= numbers.decimal_marks(parsed.values())

    def read(text: str, column: Column) -> float:
        if marks.is_accounting_zero(text):
            return _accounting_zero(text, column)
        written = _number(text, parsed[text], column)
        if not written.is_ambiguous or column.is_share or written.unit == "%":
            return min(written.values.values(), key=abs)
        if len(in_use) == 1:
            return written.values[min(in_use)]
        if not in_use and not written.unit and "." in text and points_are_decimal():
            return written.values["."]
        raise _CellError(_two_readings(text, written))

    typed = _read_each(coded, column, read)
    typed.values = pc.coalesce(plain, typed.values)
    signs = [written.unit or None if (written := parsed[text]) else None for text in spellings]
    if column.kind is Kind.AMOUNT and any(signs):
        typed.signs = _take(signs, pa.string(), coded)
    return typed


def _accounting_zero(text: str, column: Column) -> float:
    if column.default != 0:
        raise _CellError(f"{quoted(text)} could be 0 or no amount. Write 0, or leave it blank.")
    return 0.0


def _number(text: str, written: numbers.Written | None, column: Column) -> numbers.Written:
    is_amount = column.kind is Kind.AMOUNT
    if written is None or (written.unit and written.unit != "%" and not is_amount):
        raise _CellError(f"{quoted(text)} is not a number. Write digits, as in 0.75 or 12.50.")
    if written.unit == "%" and is_amount:
        raise _CellError(f"{quoted(text)} is not an amount. Write digits, as in 12.50.")
    return written


def _two_readings(text: str, written: numbers.Written) -> str:
    small, large = sorted(written.values.values(), key=abs)
    return (
        f"{quoted(text)} could be {large:g} or {small:g}, and nothing else in its column decides. "
        f"Write {large:g} or {small:.4f}."
    )


def _check_range(typed: Typed, cells: Cells, column: Column) -> Typed:
    values = typed.values.to_numpy()
    above_low = values >= column.low if column.low_is_allowed else values > column.low
    below_high = values <= column.high if column.high_is_allowed else values < column.high
    fine = (above_low & below_high & np.isfinite(values)) | is_blank(typed.values)
    for broken, _ in typed.faults:
        fine |= broken
    if not fine.all():
        typed.faults.append((~fine, lambda row: _out_of_range(cells, values[row], row, column)))
        typed.values = pc.if_else(fine, typed.values, math.nan)
    return typed


def _out_of_range(cells: Cells, value: float, row: int, column: Column) -> str:
    text = spell(cells.values[row].as_py()).strip()
    if not math.isfinite(value):
        return f"{quoted(text)} is not a finite number. Write digits, as in 0.75 or 12.50."
    if column.high == 1 and 1 < value <= 100 and "%" not in text:
        return f"{text} is above 1. Write {value / 100:g} or {value:g}%."
    if value > column.high:
        return f"{text} is above {column.high:,.0f}. Write a number no larger than that."
    if value == column.high:
        return f"{text} is not below {column.high:,.0f}. Write a smaller number."
    if column.low_is_allowed:
        return f"{text} is below {column.low:,.0f}. Write a number no smaller than that."
    return f"{text} is not above {column.low:,.0f}. Write a larger number."


def is_blank(values: pa.ChunkedArray) -> NDArray[np.bool_]:
    return values.is_null().to_numpy()
