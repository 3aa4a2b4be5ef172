"""Everything that is wrong with an input, gathered so that one attempt reports it all."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from mccm.errors import InputError

SHOWN_OF_A_KIND = 10
SHOWN = 60


class FaultyInputError(InputError):
    """`faults` holds the first messages, and `count` says how many there are in all."""

    def __init__(self, faults: Sequence[str], count: int, notices: Sequence[str] = ()) -> None:
        super().__init__(tuple(faults), count, tuple(notices))
        self.faults, self.count, self.notices = tuple(faults), count, tuple(notices)

    def __str__(self) -> str:
        """Notices come too: a column that was ignored is often the cause of a fault."""
        lines = [f"The input has {self.count:,} faults:"] if self.count > 1 else []
        lines += self.faults
        if hidden := self.count - len(self.faults):
            lines.append(f"... and {hidden:,} more.")
        return "\n".join(["\n  ".join(lines), *(f"Note: {notice}" for notice in self.notices)])


class UnreadableError(InputError):
    """No table can be made out of a file. Whoever catches this adds each argument to the faults."""


class Faults:
    """A fault refuses the input. A notice says what was assumed or ignored, and refuses nothing."""

    def __init__(self) -> None:
        self.messages: list[str] = []
        self.count = 0
        self.notices: list[str] = []
        self._noticed: set[Hashable] = set()

    def add(self, message: str) -> None:
        self.add_each([message], str)

    def add_each(self, cases: Any, describe: Callable[[Any], str]) -> None:
        """Count a fault for each of a list or array of `cases`, and describe only the first few."""
        room = min(SHOWN_OF_A_KIND, SHOWN - len(self.messages))
        self.messages += map(describe, cases[:room])
        self.count += len(cases)

    def notice(self, message: str, *, once_for: Hashable = None) -> None:
        """Add a notice, unless it or another with the same `once_for` was added before."""
        if (key := once_for or message) not in self._noticed:
            self._noticed.add(key)
            self.notices.append(message)

    def raise_if_any(self) -> None:
        if self.count:
            raise FaultyInputError(self.messages, self.count, self.notices)


def quoted(text: object) -> str:
    """A user's text for a message: in quotes, on one line, and not too long."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(names: Iterable[str], most: int = 8) -> str:
    """Such as `bag, seat and 3 more`."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def either(words: Iterable[str]) -> str:
    """Such as `same, rising or falling`."""
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last
