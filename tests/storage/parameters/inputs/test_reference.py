"""docs/inputs.md says what the declarations say, and its examples work.

After changing a declaration, write its part of the page again by running this module with -m.
"""

import re
import shlex
import textwrap

from mccm import limits
from storage.parameters.inputs import TABLES, overlay, read_inputs
from storage.parameters.inputs.reference import describe
from storage.parameters.store import Store
from tests.support.commands import mccm
from tests.support.data import PROJECT
from tests.support.inputs import write_csv
from tests.support.manual import blocks, page, table_after


def section(heading):
    return re.split(r"\n#+ ", page("inputs").partition(f"# {heading}\n")[2])[0]


def as_declared():
    """The page, with each table's first paragraph and columns written from its declaration."""
    text = page("inputs")
    for table in TABLES.values():
        rows = ["| `{}` | {} | {} | {} |".format(*describe(column)) for column in table.columns]
        lines = [f"### {table.name}", "", textwrap.fill(table.about, 100), ""]
        lines += ["| Column | Holds | If blank | Meaning |", "|---|---|---|---|", *rows, ""]
        old = re.search(rf"### {table.name}\n\n(.+\n)+\n(\|.*\n)+", text)[0]
        text = text.replace(old, "\n".join(lines))
    return text


def test_each_table_is_described_as_it_is_declared():
    assert page("inputs") == as_declared()


def test_the_limits_are_those_in_force():
    stated = re.findall(r"\d[\d,]*", section("Limits"))
    names = "ANCILLARIES REMOVABLE SEGMENTS OFFERS BUNDLES SETS SEARCHED_SETS SEARCH_WORK ROWS"
    names += " TRANSITION_OFFERS AMOUNT"
    in_force = [*(getattr(limits, f"MAX_{name}") for name in names.split()), overlay.MAX_INHERITED]
    assert stated == [f"{limit:,.0f}" for limit in in_force]


def test_the_commands_and_snippets_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    for line in "".join(blocks("inputs", "sh")).splitlines():
        assert mccm(*shlex.split(line, comments=True)[1:]).status == 0, line
    for snippet in blocks("inputs", "python"):
        exec(snippet, {})
    assert len(Store("mccm-data").versions()) == 2


def test_the_example_of_overrides_means_what_the_page_says(tmp_path):
    [valuations], [contexts] = blocks("inputs", "csv valuations"), blocks("inputs", "csv contexts")
    markets = read_inputs(write_csv(tmp_path, valuations, contexts=contexts)).markets.to_pylist()

    def cells(row):
        sold = [
            f"{ancillary['current_price'] / 100:g} at {derived['take_rate']:.0%}"
            for ancillary, derived in zip(row["ancillaries"], row["calibrations"], strict=True)
        ]
        return [row["context"], *sold, "not sold"][:3]

    assert list(map(list, table_after("inputs", "These give:"))) == list(map(cells, markets))


if __name__ == "__main__":
    (PROJECT / "docs" / "inputs.md").write_text(as_declared(), encoding="utf-8")
