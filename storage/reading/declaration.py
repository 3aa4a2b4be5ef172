"""How a table is declared. One declaration drives its reading, its DDL and its reference page."""

import math
from dataclasses import KW_ONLY, dataclass
from enum import Enum

import pyarrow as pa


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
    words: tuple[str, ...] = ()
    """All that a text may be, or what a count may be besides a number."""
    aliases: tuple[str, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.AMOUNT, Kind.COUNT)

    @property
    def is_share(self) -> bool:
        """It is never above 1, so no mark in it can stand between thousands."""
        return self.high <= 1

    @property
    def type(self) -> pa.DataType:
        if self.kind is Kind.FLAG:
            return pa.bool_()
        if not self.is_numeric or self.words:
            return pa.string()
        return pa.int64() if self.kind is Kind.COUNT else pa.float64()


@dataclass(frozen=True)
class Table:
    """With `has_attributes`, columns that are not declared are kept as text, not ignored."""

    name: str
    about: str
    columns: tuple[Column, ...]
    _: KW_ONLY
    has_attributes: bool = False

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
