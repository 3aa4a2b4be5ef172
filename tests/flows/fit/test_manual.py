import pytest

from mccm.estimation.identification import FINDINGS
from storage.logs import LOG, read_log
from tests.support.manual import blocks, table_after


def test_the_manual_lists_the_logs_columns_and_every_finding():
    columns = table_after("fitting", "## The log")

    assert [(name, absent == "Required") for name, _, absent in columns] == [
        (column.name, column.required) for column in LOG.columns
    ]
    findings = table_after("fitting", "### What a log cannot identify")
    assert ["", *(finding for finding, _ in findings)] == list(FINDINGS.values())


def test_the_manuals_log_can_be_read(tmp_path):
    (tmp_path / "log.csv").write_text(blocks("fitting", "csv")[0])
    assert read_log(tmp_path / "log.csv").log.requests.bought().tolist() == [False, True, False]


@pytest.mark.slow
def test_the_manuals_python_runs(capsys):
    exec(blocks("fitting", "python")[0], {})
    assert "seat+meal" in capsys.readouterr().out
