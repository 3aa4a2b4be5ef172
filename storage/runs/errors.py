"""What can go wrong with a published run."""

from mccm.errors import InputError, MccmError


class NothingOnSaleError(InputError):
    """No run has been published in this home."""


class UnreadableRunError(MccmError):
    """A run's file is missing, damaged or of a newer format, so nothing is served from it."""


class HeldError(MccmError):
    """A run was written but not put on sale. The command exits with status 3."""
