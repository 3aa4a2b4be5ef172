"""The context that a study is of."""

from dataclasses import dataclass

from flows.pages import numbers
from mccm.market import Market


@dataclass(frozen=True)
class Subject:
    """A stored context, which knows how its amounts are written."""

    context: str
    currency: str
    parameter_version: int
    market: Market

    def amount(self, value: float | None) -> str:
        return numbers.amount(value, self.market.decimals)
