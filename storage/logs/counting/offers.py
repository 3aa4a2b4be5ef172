"""The offers that a log names, and the rows that stand for buying nothing."""

from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Integers
from storage.columns import UNKNOWN, Coded
from storage.reading.header import plain_name

_NO_PURCHASE = {
    "none", "nothing", "null", "nopurchase", "nobuy", "nosale", "nochoice", "nooffer", "nothanks",
    "noancillary", "noancillaries", "noextras", "noneofthese", "noneoftheabove", "outside",
    "outsidegood", "outsideoption", "optout", "decline", "declined", "skip", "n/a", "#n/a",
}  # fmt: skip


class Offers(NamedTuple):
    """Each row's offer as a position in `parts`, so that `bag+seat` and `seat + bag` are one."""

    codes: Integers
    parts: list[tuple[str, ...]]
    """Each offer's ancillaries, sorted."""

    @classmethod
    def of(cls, text: Coded) -> "Offers":
        numbers: dict[tuple[str, ...], int] = {}
        spelled = [numbers.setdefault(_parts(name), len(numbers)) for name in _names(text)]
        return cls(np.array(spelled, np.int32)[text.codes], list(numbers))

    def find(self, text: Coded) -> Integers:
        """The position of each offer of another table, or UNKNOWN."""
        numbers = {parts: number for number, parts in enumerate(self.parts)}
        return text.spread([numbers.get(_parts(name), UNKNOWN) for name in _names(text)], UNKNOWN)


def means_no_purchase(text: Coded) -> Flags:
    """Whether each row's offer is a dash, or a word such as `none`."""
    words = (plain_name(name).replace("_", "").strip("()[]<>\u2013\u2014") for name in _names(text))
    return text.spread([not word or word in _NO_PURCHASE for word in words], False)


def _names(text: Coded) -> list[str]:
    return list(text.names.to_pylist())


def _parts(name: str) -> tuple[str, ...]:
    return tuple(sorted(part.strip() for part in name.split("+")))
