"""The estimator's memory of settled days: one file for each currency, in the home.

A file names the days that it holds, and is replaced whole. So a kill can lose a night's folding,
but never count a day twice. Any file can be made again from the daily counts.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from mccm.estimation.memory import HORIZON, Memory
from storage.disk import UNFINISHED, replacing
from storage.logs.counting import CountedDay
from storage.logs.learning.evidence import day_number

Fold = Callable[[Sequence[CountedDay], Memory | None], Memory | None]
"""Adds some days to a memory."""

_DAYS_AT_ONCE = 7


def remembered(path: Path, days: Sequence[CountedDay], fold: Fold) -> Memory | None:
    """The memory of the settled ones among `days`, which is brought up to date on disk.

    It is begun again if a day that it holds has since been mended, ignored or set aside.
    """
    settled = {day_number(each.day): each for each in days if each.is_settled and each.day}
    first = max(settled, default=0) - HORIZON
    settled = {number: each for number, each in settled.items() if number > first}
    memory, held = _read(path)
    last = max(held, default=first)
    held = {number: stamp for number, stamp in held.items() if number > first}
    if not held or held != {n: each.stamp for n, each in settled.items() if n <= last}:
        memory, held = None, {}

    new = [number for number in settled if number not in held]
    for start in range(0, len(new), _DAYS_AT_ONCE):
        some = new[start : start + _DAYS_AT_ONCE]
        memory = fold([settled[number] for number in some], memory)
        held |= {number: settled[number].stamp for number in some}
        if memory is not None:
            _write(path, memory, held)
    return memory


def _read(path: Path) -> tuple[Memory | None, dict[int, str]]:
    try:
        with path.open("rb") as data, np.load(data) as file:
            arrays = dict(file)
        days, stamps = (arrays.pop(name).tolist() for name in ("folded_days", "folded_stamps"))
        return Memory(**arrays), dict(zip(days, stamps, strict=True))
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, TypeError, ValueError):
        return None, {}  # absent, damaged, or written by another release


def _write(path: Path, memory: Memory, held: dict[int, str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for left_by_a_kill in path.parent.glob(UNFINISHED):
        left_by_a_kill.unlink()
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, folded_days=[*held], folded_stamps=[*held.values()], **memory._asdict())
