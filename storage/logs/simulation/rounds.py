"""Where a simulated log goes: to one file, or to a folder as its next round."""

import re
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mccm.errors import InputError
from mccm.estimation.simulation import generator
from storage.parameters.inputs.writing import refuse_to_replace, write_table

_ROUND = re.compile(r"round-(\d+)\.\w+")
_REQUEST_NUMBERS = 10_000_000  # set aside for each round


class Day(NamedTuple):
    """A round's log and, if fares are simulated, the visits that ended in a booking."""

    log: pa.Table
    bookings: pa.Table | None = None


class Round(NamedTuple):
    """The file to write, and how many rounds came before it."""

    path: Path
    earlier: int = 0
    is_in_folder: bool = False

    @classmethod
    def at(cls, log: Path, *, force: bool) -> "Round":
        """A `log` that is a folder, or has no ending, gets the next of round-1.parquet, ..."""
        if log.is_dir() or not (log.suffix or log.exists()):
            found = [_ROUND.fullmatch(file.name) for file in log.glob("round-*")]
            earlier = max((int(match[1]) for match in found if match), default=0)
            return cls(log / f"round-{earlier + 1}.parquet", earlier, True)
        if log.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(
                f"{log} cannot be written. End its name with .csv or .parquet, or name a folder."
            )
        if not force:
            refuse_to_replace([log])
        return cls(log)

    @property
    def requests_before(self) -> int:
        return self.earlier * _REQUEST_NUMBERS

    def generator(self, seed: int, *others: int) -> np.random.Generator:
        """Each round of one seed has shoppers of its own, and so does each value of `others`."""
        plain = generator(seed)  # refuses a negative seed
        if self.earlier or others:
            return np.random.default_rng([seed, self.earlier, *others])
        return plain

    def day_after_last(self) -> date | None:
        """The day after the round before, if that is still there and has times."""
        before = self.path.with_name(f"round-{self.earlier}.parquet")
        with suppress(OSError, pa.ArrowException):
            if self.earlier:
                last = pc.max(pq.read_table(before, columns=["time"])["time"]).as_py()
                return last and last.date() + timedelta(days=1)
        return None

    def require_like_earlier(self, *, has_bookings: bool) -> None:
        """A day without bookings, among days with them, would read as one when nobody booked."""
        if self.earlier and self._bookings(self.earlier).exists() != has_bookings:
            have, advice = ("no", "Leave out") if has_bookings else ("their", "Give")
            raise InputError(
                f"The earlier rounds in {self.path.parent} have {have} bookings. {advice} "
                "--fare-margin, or name another folder."
            )

    def write(self, day: Day) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if day.bookings is not None:  # first, since a round counts as written once its log is
            write_table(day.bookings, self._bookings(self.earlier + 1))
        write_table(day.log, self.path)

    def _bookings(self, number: int) -> Path:
        return self.path.with_name(f"bookings-{number}.parquet")
