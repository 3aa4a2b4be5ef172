"""How a table is declared. One declaration drives its reading, its DDL and its reference page."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import Enum

import pyarrow as pa

from mccm.errors import InputError


class Kind(Enum):
    """What a column holds."""

    KEY = "key"
    """Text that names something, on one line."""
    TEXT = "text"
    CURRENCY = "currency code"
    FLAG = "yes or no"
    COUNT = "whole number"
    NUMBER = "number"
    """May be written as a percentage."""
    AMOUNT = "amount"
    """May be written with a currency sign."""
    TIME = "date and time"
    """Only the shopping log has times, and its own reader parses them."""


@dataclass(frozen=True)
class Column:
    """A `required` column must be there, with every cell filled unless `blank` gives it a meaning.

    Reading leaves blank cells null: applying `default` is for whoever knows about overrides.
    """

    name: str
    kind: Kind
    about: str = ""
    _: KW_ONLY
    required: bool = False
    blank: str = ""
    """What a blank cell means, where that is not simply `default`."""
    default: float | str | bool | None = None
    low: float = -math.inf
    high: float = math.inf
    low_is_allowed: bool = True
    high_is_allowed: bool = True
    words: tuple[str, ...] = ()
    """All that a text may be, or what a count may be besides a number."""
    aliases: tuple[str, ...] = ()
    if_absent: str | None = None
    """The text of every cell, if a file leaves this required column out."""
    exact: bool = False
    """A heading that only resembles its name is another column, and not a slip."""
    heading: str = ""
    """The user's own heading for it, which takes the place of its name and aliases."""

    @property
    def is_numeric(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.AMOUNT, Kind.COUNT)

    @property
    def is_share(self) -> bool:
        """Whether it is never above 1, so that a point or comma in it must be a decimal mark."""
        return self.high <= 1

    @property
    def may_be_blank(self) -> bool:
        return not self.required or bool(self.blank)

    @property
    def type(self) -> pa.DataType:
        if self.kind is Kind.FLAG:
            return pa.bool_()
        if self.kind is Kind.TIME:
            return pa.timestamp("us", "UTC")
        if not self.is_numeric or self.words:
            return pa.string()
        return pa.int64() if self.kind is Kind.COUNT else pa.float64()


@dataclass(frozen=True, eq=False)
class Table:
    """A table's declaration.

    Columns that are not declared are ignored with a notice, unless the table keeps them.
    """

    name: str
    about: str
    columns: tuple[Column, ...]
    _: KW_ONLY
    has_attributes: bool = False
    """Other columns are kept as text, and describe their row."""
    has_selectors: bool = False
    """Other columns are kept as text, and narrow their row. The caller refuses unknown ones."""
    refuses_others: bool = False
    """Other columns are a fault, because ignoring one could change what a row means."""
    known_attributes: tuple[str, ...] = ()
    """Headings that are read as if they began with `attribute:`, whatever they are or resemble."""
    known_selectors: tuple[str, ...] = ()
    """Names that are selectors if they are not declared, however like a declared name they look."""
    layout: str = ""
    """What to tell someone whose file has another shape, such as a column for each ancillary."""
    needs_one_of: tuple[str, ...] = ()
    """A file with none of these columns has another shape."""
    refused: Mapping[str, str] = field(default_factory=dict)
    """Headings that would change what the rows mean, each with what to do about it."""

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    @property
    def keys(self) -> list[str]:
        return [column.name for column in self.columns if column.kind is Kind.KEY]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    def attributes(self, data: pa.Table) -> list[str]:
        """The columns of `data` beyond those declared."""
        return sorted(set(data.column_names) - set(self.schema.names))

    def with_headings(self, headings: Mapping[str, str]) -> "Table":
        """The table as a user's file heads it. `headings` are by the declared column's name."""
        for name in headings:
            if name not in self.schema.names:
                raise InputError(
                    f"The {self.name} has no column {name!r} to read {headings[name]!r} as. "
                    f"Its columns are {', '.join(self.schema.names)}."
                )
        columns = (replace(c, heading=headings.get(c.name, c.heading)) for c in self.columns)
        return replace(self, columns=tuple(columns))
