import csv
import io
import shlex
from datetime import datetime
from decimal import Decimal

import duckdb
import openpyxl
import pyarrow.parquet as pq
import pytest

from storage.runs.analysis.sql import VIEWS, connect
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.manual import blocks
from tests.support.runs import (
    at_price,
    bag_runs,
    context,
    flip_a_byte,
    publish_example,
    write_run,
)
from tests.support.shoppers import market
from tests.support.sites import Site


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    return tmp_path / "mccm-data"


def rows(query, *options):
    return [tuple(row.values()) for row in mccm("sql", query, "--json", *options).json]


def type_in(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_best_views_hold_the_best_set_with_everything_available(home):
    lists = {"*": [{"bag": "9"}, {"bag": "30", "seat": "8"}], ("*", "seat"): [{"bag": "31"}]}
    write_run(home, {"a": context(lists)})
    assert rows("SELECT offers FROM best_sets") == [("bag, seat",)]
    assert rows("SELECT offer, price FROM best_offers") == [("bag", "30.000"), ("seat", "8.000")]


def test_the_logs_views_are_listed_and_empty_before_any_night_has_learned(home):
    bag_runs(home, "10")
    assert {"price_list", "daily_sales", "learned"} <= {name for (name,) in rows("SHOW TABLES")}
    assert rows("FROM daily_sales") == rows("FROM LEARNED") == []


@pytest.mark.slow
def test_the_views_and_the_diff_account_for_a_night_that_learned(tmp_path, monkeypatch):
    site = Site(tmp_path, [market("careless", 0)], max_step=0.02)
    site.night()
    bought = pq.read_table(site.day(20_000))["chosen"].to_numpy().sum()
    site.night()
    monkeypatch.setenv("MCCM_HOME", str(site.home))
    assert rows("SELECT sum(sold)::INT FROM daily_sales") == [(bought,)]
    assert rows("SELECT value FROM learned WHERE parameter = 'requests'") == [(20_000,)]
    moves = mccm("diff", "--context", "c00000", "--limit", 0, "--json").json["moves"]
    assert all(move["why"][0].startswith("Learned from 20,000 shoppers: ") for move in moves)
    held = [abs(m["change"]) for m in moves if m["is_best"] and "max_step" in m["why"][-1]]
    assert held and held == pytest.approx([0.02] * len(held), abs=0.003)


def test_history_has_the_sound_runs_and_names_the_rest(home):
    damaged, *_ = bag_runs(home, "10", "20", "30")
    (held,) = bag_runs(home, "40", held_for=["Look first."])
    (failed,) = bag_runs(home, "50", audit_faults=["Wrong."])
    flip_a_byte(Archive(home).open(damaged).paths("offers")[0])
    query = "SELECT DISTINCT price::INT, published_at IS NULL FROM Offers_History ORDER BY 1"
    assert rows(query) == [(20, False), (30, False), (40, True)]
    told = mccm("sql", query).err
    assert damaged in told and failed in told and held not in told
    assert mccm("sql", "FROM offers").err == ""
    assert rows("SELECT DISTINCT price::INT FROM offers", "--run", failed) == [(50,)]
    assert rows("SELECT count(*) FROM runs") == [(5,)]


def test_a_home_whose_path_looks_like_a_pattern_or_a_partition(tmp_path):
    odd = tmp_path / "it's [1]*" / "context=z"
    bag_runs(odd, "10")
    assert rows("SELECT DISTINCT context FROM offers_history", "--home", odd) == [("a",)]


def test_sql_neither_waits_for_a_run_nor_blocks_one(home):
    bag_runs(home, "10")
    with duckdb.connect(home / "store.duckdb"), Archive(home).drafting(1, {}):
        assert rows("SELECT DISTINCT price::INT FROM offers") == [(10,)]
    with connect(Archive(home).current()) as analyst:
        unfinished = analyst.execute("SELECT price FROM offers")
        assert bag_runs(home, "20") == [Archive(home).current().run_id]
        assert unfinished.fetchall() == [(10,), (10,)]


def test_the_table_says_when_it_is_cut_short_and_files_never_are(home):
    bag_runs(home, "10")
    shown = mccm("sql", "SELECT range AS n, 1 / 3 AS x, 1e-9 AS tiny, NULL FROM range(1001)")
    assert shown.out.splitlines()[-1].split() == ["999", "0.3333", "1.0e-09"]
    assert "Only the first 1,000 rows" in shown.err
    assert rows("FROM range(60000)") == [(n,) for n in range(60000)]
    assert rows("FROM range(0)") == []


def test_csv_keeps_text_from_running_as_a_formula(home):
    write_run(home, {'=HYPERLINK("x,y")': at_price("10.50")})
    query = "SELECT DISTINCT context, -price AS \"@loss\", 'é\n' AS note FROM offers"
    assert list(csv.reader(io.StringIO(mccm("sql", query, "--format", "csv").out))) == [
        ["context", "'@loss", "note"],
        ['\'=HYPERLINK("x,y")', "-10.500", "é\n"],
    ]


def test_json_is_strict(home):
    bag_runs(home, "10")
    ((time, *rest),) = rows("SELECT published_at, 'nan'::DOUBLE, 1 AS a, [2] AS a FROM runs")
    assert rest == [None, 1, [2]]
    assert rows("SELECT [price, NULL] FROM offers LIMIT 1") == [(["10.000", None],)]
    assert datetime.fromisoformat(time).utcoffset().total_seconds() == 0


def test_parquet_keeps_types_in_a_file_or_a_pipe(home, tmp_path):
    bag_runs(home, "10.25")
    assert mccm("sql", "FROM offers", "--out", "Prices.PARQUET").status == 0
    piped = io.BytesIO(mccm("sql", "FROM offers", "--format", "parquet").data)
    for source in (tmp_path / "Prices.PARQUET", piped):
        assert pq.read_table(source)["price"].to_pylist() == [Decimal("10.25")] * 2


def test_a_workbook_keeps_text_as_text_and_amounts_as_numbers(home):
    write_run(home, {name: at_price("10.25") for name in ("007", "4-21", "=1+1")})
    query = "SELECT context, price, 'é' AS context FROM offers WHERE segment = '*' ORDER BY 1"
    assert mccm("sql", query, "--out", "prices.xlsx").status == 0
    header, *cells = openpyxl.load_workbook("prices.xlsx").active.rows
    assert [cell.value for cell in header] == ["context", "price", "context"]
    assert [[(cell.value, cell.data_type) for cell in row] for row in cells] == [
        [(name, "s"), (10.25, "n"), ("é", "s")] for name in ("007", "4-21", "=1+1")
    ]


def test_what_no_cell_can_hold_is_written_as_text_or_refused(home):
    bag_runs(home, "10")
    query = "SELECT [1, NULL], MAP {'route': 'X'}, INTERVAL 1 DAY, DATE '1800-01-01'"
    assert mccm("sql", query, "--out", "odd.xlsx").status == 0
    _, cells = openpyxl.load_workbook("odd.xlsx").active.values
    assert cells == ("[1, NULL]", "{route=X}", "1 day", "1800-01-01")
    refused = mccm("sql", "SELECT DATE 'infinity'", "--out", "odd.xlsx")
    assert refused.status == 2 and "Cast its column to VARCHAR" in refused.err


@pytest.mark.parametrize("view", [*VIEWS, "runs"])
def test_every_view_fits_in_a_workbook(home, view):
    arms = {"control": (0.1, {"bag": "9"})}
    write_run(home, {"a": at_price("10", arms=arms, attributes={"route": "X"}, tiers=[1, None, 2])})
    assert mccm("sql", f"FROM {view}", "--out", "view.xlsx").status == 0
    assert openpyxl.load_workbook("view.xlsx").active.max_row == 1 + len(rows(f"FROM {view}")) > 1


def test_a_query_that_fails_half_way_leaves_the_earlier_file(home, tmp_path):
    bag_runs(home, "10")
    (tmp_path / "out.csv").write_text("earlier")
    query = "SELECT if(range < 300000, range, error('late')) FROM range(400000)"
    assert mccm("sql", query, "--out", "out.csv").status == 2
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"mccm-data", "out.csv"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_script_with_comments_and_several_statements(home, monkeypatch, encoding):
    bag_runs(home, "10")
    script = "-- Mine\r\nCREATE TABLE t AS SELECT 'é';\r\nFROM t;\r\n"
    type_in(monkeypatch, script.encode(encoding))
    assert rows("-") == rows(script) == [("é",)]


@pytest.mark.parametrize("data", [b"SELECT '\xe9'", b"FROM offers\0 WHERE false"])
def test_a_script_that_is_not_text_is_refused_whole(home, monkeypatch, data):
    bag_runs(home, "10")
    type_in(monkeypatch, data)
    status, _, err = mccm("sql", "-")
    assert (status, "not UTF-8" in err) == (2, True)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("'FROM prices'", "The views are"),
        ("'FROM archive'", "The views are"),
        ("'SELECT prize FROM offers'", "price"),
        ("'SELEC 1'", "syntax error"),
        ("'DELETE FROM offers'", "base table"),
        ("' '", "empty"),
        ("'FROM offers' --out prices.xls", ".xlsx"),
        ("'FROM range(1048576)' --out prices.xlsx", "rows that fit on a sheet"),
        ("'FROM offers' --out missing/prices.csv", "a folder that exists"),
        ("'FROM offers' --format csv --json", "contradicts"),
        ("'SET threads = 1' --out prices.csv", "no rows"),
        ("'FROM offers' --run 1999", "mccm runs"),
    ],
)
def test_bad_input(home, line, advice):
    bag_runs(home, "10")
    status, out, err = mccm("sql", *shlex.split(line))
    assert (status, out) == (2, b"")
    assert advice in err


def test_the_manuals_queries_answer_their_questions(home):
    def night(price):
        sets = [{"bag": "24"}, {"bag": "20", "bag+seat": price}]
        default = context({"*": sets}, volume=8.0)
        web = context({"*": [{"seat": "16"}]}, volume=16.0, attributes={"channel": "web"})
        return write_run(home, {"default": default, "web": web}).run_id

    first, second = night("44"), night("28")
    uplift, units, moves = map(rows, blocks("outputs", "sql"))
    assert uplift == [("USD", 8 * 5 + 16 * 2, 72 / (8 * 4 + 16 * 1) - 1, 72 / (24 * 2) - 1)]
    assert units == [("web", "seat", 2), (None, "bag", 2), (None, "seat", 1)]
    assert [(run, *rest) for run, _, *rest in moves] == [
        (first, "44.000", None),
        (second, "28.000", "-16.000"),
    ]


def test_the_manuals_examples_have_something_to_show_on_the_demo(home, monkeypatch, capsys):
    publish_example(home)
    assert all(map(rows, blocks("outputs", "sql")))
    for line in "".join(blocks("outputs", "sh")).splitlines():
        typed, _, command = line.rpartition("mccm ")
        type_in(monkeypatch, " ".join(shlex.split(typed)[1:-1]).encode())
        assert mccm(*shlex.split(command)).status == 0
    exec("".join(blocks("outputs", "python")), {})
    assert "12 rows" in capsys.readouterr().out
