from dataclasses import fields

import pytest

from mccm.estimation.identification import FINDINGS
from storage.logs.learning.summary import CurrencySummary
from storage.parameters.inputs.layer_file import LAYER
from storage.runs.layer import ESTIMATED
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


def test_the_manual_lists_the_layers_columns_and_estimates():
    columns, parameters = (
        {name for names, _ in table_after("learning", text) for name in names.split(", ")}
        for text in ("The view `learned`", "and the evidence |")
    )
    assert columns == set(LAYER.names) and parameters > set(ESTIMATED)
