"""What the audit found: for each failed check, the first page that fails it, and how many do."""

from dataclasses import dataclass, field, replace

import numpy as np

from mccm.arrays import Flags
from mccm.batch import Records


@dataclass
class Fault:
    """One failed check."""

    problem: str
    first: np.void
    """The record of the first set, arm or price list that has the problem."""
    count: int = 0


@dataclass(frozen=True)
class Findings:
    """The faults found so far. `subjects` are the sets, arms or price lists being checked."""

    subjects: Records
    by_problem: dict[str, Fault] = field(default_factory=dict)

    @property
    def faults(self) -> list[Fault]:
        return list(self.by_problem.values())

    def about(self, subjects: Records) -> "Findings":
        """The same findings, taking flags for other subjects."""
        return replace(self, subjects=subjects)

    def add(self, problem: str, wrong: Flags) -> None:
        """Note the problem for each subject that is flagged."""
        if wrong.any():
            first = Fault(problem, self.subjects[np.argmax(wrong)])
            self.by_problem.setdefault(problem, first).count += int(wrong.sum())
