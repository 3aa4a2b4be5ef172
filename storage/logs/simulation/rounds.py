"""Where a simulated log goes: to one file, or to a folder as its next round."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mccm.errors import InputError
from mccm.estimation.simulation import generator
from storage.parameters.inputs.writing import refuse_to_replace, write_table

_ROUND = re.compile(r"round-(\d+)\.\w+")
_REQUEST_NUMBERS = 10_000_000  # set aside for each round


class Round(NamedTuple):
    """The file to write, and how many rounds came before it."""

    path: Path
    earlier: int = 0

    @classmethod
    def at(cls, log: Path, *, force: bool) -> "Round":
        """A `log` that is a folder, or has no ending, gets the next of round-1.parquet, ..."""
        if log.is_dir() or not (log.suffix or log.exists()):
            found = [_ROUND.fullmatch(file.name) for file in log.glob("round-*")]
            earlier = max((int(match[1]) for match in found if match), default=0)
            return cls(log / f"round-{earlier + 1}.parquet", earlier)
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

    def write(self, log: pa.Table) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_table(log, self.path)
