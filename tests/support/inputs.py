"""Input tables written as text, for tests of what is read from them and what is refused."""

from textwrap import dedent

import pytest

from storage.parameters.inputs import read_inputs
from storage.parameters.markets import to_market
from storage.reading import FaultyInputError

VALUATIONS = """
    context,segment,ancillary,mean,sd,relevance
    ,leisure,bag,10,3,0.75
    ,leisure,seat,20,6,0.75
    ,leisure,meal,20,6,0.75
    ,business,bag,10,3,0.05
    ,business,seat,20,6,0.95
    ,business,meal,20,6,0.25
"""


def lines(*texts):
    """Indented blocks or single lines, joined as the content of a file."""
    return "".join(dedent(text).strip("\n") + "\n" for text in texts)


def write_csv(folder, valuations=VALUATIONS, **others):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in ({"valuations": valuations} | others).items():
        (folder / f"{name}.csv").write_text(lines(text), encoding="utf-8")
    return folder


def markets_in(source):
    return {row["context"]: to_market(row) for row in read_inputs(source).markets.to_pylist()}


def notes_of(source):
    """The notices of a load, but for the one that every input without a currency gets."""
    return [note for note in read_inputs(source).notices if "USD is assumed" not in note]


def refusal(source, **options):
    with pytest.raises(FaultyInputError) as raised:
        read_inputs(source, **options)
    return raised.value


def only_fault(source):
    error = refusal(source)
    assert error.count == 1, str(error)
    return error.faults[0]


def catalogue_of(size, segments=("all",)):
    """Default valuations of ancillaries a0, a1 and so on."""
    rows = [f",{segment},a{k},10,3,0.5" for segment in segments for k in range(size)]
    return lines("context,segment,ancillary,mean,sd,relevance", *rows)
