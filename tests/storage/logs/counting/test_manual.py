from dataclasses import fields

import duckdb

from storage.logs.counting import LOG, PURCHASES, daily_sales_sql
from storage.logs.measuring import ArmResult
from tests.support.exports import Counted
from tests.support.manual import blocks, table_after


def listed(page, text):
    return [name for row in table_after(page, text) for name in row[0].split(", ")]


def test_the_manual_lists_every_column_and_field(tmp_path):
    assert listed("logs", "## Columns") == LOG.schema.names
    assert listed("logs", "### Purchases") == PURCHASES.schema.names
    assert listed("logs", "that a night read last") == duckdb.sql(daily_sales_sql(tmp_path)).columns
    assert listed("testing", "a pound is worth") == [field.name for field in fields(ArmResult)]


def test_the_manuals_log_can_be_read(tmp_path):
    (tmp_path / "log.csv").write_text(blocks("logs", "csv")[0])
    assert list(map(list, Counted(tmp_path / "log.csv").rows["bought"])) == [[], ["bag+seat"]]
