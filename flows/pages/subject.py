"""The context that a study is of."""

from dataclasses import dataclass

from flows.pages.numbers import amount, revenue
from mccm.market import Market


@dataclass(frozen=True)
class Subject:
    """A stored context, which knows how its amounts are written."""

    context: str
    currency: str
    parameter_version: int
    market: Market

    def price(self, value: float | None) -> str:
        return amount(value, self.market.decimals)

    def revenue(self, value: float | None) -> str:
        return revenue(value, self.market.decimals)
