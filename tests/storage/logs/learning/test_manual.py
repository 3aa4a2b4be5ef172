from dataclasses import fields

import pytest

from mccm.estimation.identification import FINDINGS
from storage.logs.learning.summary import CurrencySummary
from tests.support.manual import blocks, table_after


def test_the_manual_lists_every_finding_and_every_field_of_the_json():
    findings = table_after("fitting", "### What a log cannot identify")
    named = table_after("fitting", "Each of `currencies[]` has")

    assert ["", *(finding for finding, _ in findings)] == list(FINDINGS.values())
    assert {name for names, _ in named for name in names.split(", ")} == {
        field.name for field in fields(CurrencySummary)
    }


@pytest.mark.slow
def test_the_manuals_python_runs(capsys):
    exec(blocks("fitting", "python")[0], {})
    assert "seat+meal" in capsys.readouterr().out
