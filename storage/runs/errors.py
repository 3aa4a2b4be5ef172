"""What can go wrong with a published run."""

from pathlib import Path

from mccm.errors import InputError, MccmError


class NothingOnSaleError(InputError):
    """No run has been published in this home."""


class UnreadableRunError(MccmError):
    """A run's file is missing, damaged or of a newer format, so nothing is served from it."""


class DamagedFileError(UnreadableRunError):
    """The file at `path` is not as its run left it. `cause` says how."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return (
            f"{self.path} is damaged: {self.cause}. Price again with `mccm run --full`, or go back "
            "with `mccm rollback` if this run is on sale."
        )


class HeldError(MccmError):
    """A run was written but not put on sale. The command exits with status 3."""
