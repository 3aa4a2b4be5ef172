from dataclasses import fields

from storage.logs.counting import LOG, read_log
from storage.logs.measuring import ArmResult
from tests.support.manual import blocks, table_after


def test_the_manual_lists_the_logs_columns_and_an_arms_fields():
    columns = table_after("testing", "## The log")
    figures = table_after("testing", "hold the charts' points")

    assert [(name, absent == "Required") for name, _, absent in columns] == [
        (column.name, column.required) for column in LOG.columns
    ]
    assert ", ".join(names for names, _ in figures) == ", ".join(f.name for f in fields(ArmResult))


def test_the_manuals_log_can_be_read(tmp_path):
    (tmp_path / "log.csv").write_text(blocks("testing", "csv")[0])
    assert read_log(tmp_path / "log.csv").log.requests.chosen.tolist() == [False, True, False]
