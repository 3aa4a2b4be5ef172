"""The note that is given when numba's internals are not as the kernels' shortcuts expect."""

import logging
from functools import cache

import numba


def note_fallback(cause: Exception) -> None:
    """Say that a shortcut is being left out, and why."""
    _note_once(type(cause).__name__ + ": " + str(cause).partition("\n")[0])


@cache
def _note_once(cause: str) -> None:
    logging.getLogger("mccm").warning(
        "numba %s has changed inside (%s), so mccm falls back to plain njit. Prices are the "
        "same, but they take longer. Install the numba that mccm was released with to avoid this.",
        numba.__version__,
        cause,
    )
