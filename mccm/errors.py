"""Every error this project raises on purpose. Each message says where, what, and what to do."""


class MccmError(Exception):
    """Base class: the work failed, and the message says why."""


class InputError(MccmError, ValueError):
    """What the caller supplied cannot be used. Trying again with the same input will not help."""


class MarketError(MccmError):
    """One market could not be priced. `market` is its position in the batch."""

    def __init__(self, message: str, market: int = 0) -> None:
        super().__init__(message)
        self.market = market


class ConvergenceError(MarketError, ArithmeticError):
    """A solve stopped before it converged, so it has no answer to give."""
