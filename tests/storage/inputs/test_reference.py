"""docs/inputs.md says what the declarations say, and its examples work."""

import re
import shlex
from pathlib import Path

import pytest

from flows.cli import execute
from mccm import limits
from storage.inputs import TABLES, overlay
from storage.inputs.reference import describe
from storage.store import Store
from tests.support.inputs import markets_in, write_csv

PAGE = (Path(__file__).parents[3] / "docs" / "inputs.md").read_text(encoding="utf-8")


def section(heading):
    return re.split(r"\n#+ ", PAGE.partition(f"# {heading}\n")[2])[0]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_each_table_is_described_as_it_is_declared(table):
    text = section(table.name)
    assert " ".join(text.split()).startswith(table.about)
    assert [line for line in text.splitlines() if line.startswith("| `")] == [
        "| `{}` | {} | {} | {} |".format(*describe(column)) for column in table.columns
    ]


def test_the_limits_are_those_in_force():
    stated = re.findall(r"\d[\d,]*", section("Limits"))
    names = "ANCILLARIES REMOVABLE SEGMENTS OFFERS SETS ROWS TRANSITION_OFFERS AMOUNT"
    in_force = [*(getattr(limits, f"MAX_{name}") for name in names.split()), overlay.MAX_INHERITED]
    assert stated == [f"{limit:,.0f}" for limit in in_force]


def test_the_commands_and_snippets_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    for line in "".join(blocks("sh")).splitlines():
        assert execute(shlex.split(line, comments=True)[1:]) == 0, line
    for snippet in blocks("python"):
        exec(snippet, {})
    assert len(Store("mccm-data").versions()) == 2


def test_the_example_of_overrides_means_what_the_page_says(tmp_path):
    [valuations], [contexts] = blocks("csv valuations"), blocks("csv contexts")
    markets = markets_in(write_csv(tmp_path, valuations, contexts=contexts))
    assert {
        c: (m.catalogue, m.segments[0].mean[0], m.segments[0].sd[0]) for c, m in markets.items()
    } == {
        "short": (("bag",), 30, 9),
        "long": (("bag", "seat"), 55, 9),
    }
