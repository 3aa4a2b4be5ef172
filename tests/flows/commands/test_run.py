"""`mccm demo` and `mccm run`, as a person uses them."""

import json
import os
import subprocess

import duckdb
import pytest

import storage
from storage.lookup import OfferBook
from storage.parameters.store import Store
from tests.support.commands import mccm
from tests.support.data import external_data
from tests.support.nights import write_bags
from tests.support.processes import BIN, PATIENCE, free_ports, without_our_server


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)


def test_the_demo_publishes_every_set_of_the_papers_market(prefect_server):
    status, out, _ = mccm("demo")
    out = out.decode()
    assert status == 0
    assert "business    12.37  seat 17.19, seat+meal 32.41\n" in out
    assert "over the same offers  over the full menu" in out and "+20.7%" in out
    assert duckdb.sql(
        """SELECT segment, count(DISTINCT offers), round(max(expected_revenue), 2)
        FROM 'mccm-data/current/offer_sets/*.parquet' GROUP BY ALL ORDER BY ALL"""
    ).fetchall() == [("*", 127, 17.05), ("business", 127, 12.37), ("leisure", 127, 23.09)]

    status, out, _ = mccm("demo", "--json")
    assert (status, json.loads(out)["parameter_version"]) == (0, 1)
    assert [best["segment"] for best in json.loads(out)["best_sets"]] == [
        "leisure",
        "business",
        "*",
    ]


def test_the_demo_refuses_a_home_with_other_data(tmp_path):
    storage.load(write_bags(tmp_path / "inputs", {"a": 30}), "mccm-data")
    status, _, err = mccm("demo")
    assert status == 2 and "holds other data" in err
    assert len(Store("mccm-data").versions()) == 1


def test_an_empty_store_is_an_error_that_says_what_to_do(tmp_path):
    status, _, err = mccm("run")
    assert status == 2 and "mccm load INPUT" in err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "arguments",
    [
        *(["--max-price-change", value] for value in ("25", "-5%", "nan%", "much")),
        ["--workers", "0"],
        ["--keep-runs", "0"],
        ["--chunk-size", "0"],
    ],
)
def test_a_bad_option_is_named(arguments):
    status, _, err = mccm("run", "=".join(arguments))
    assert status == 2 and arguments[0] in err


def test_a_held_run_exits_3_and_says_how_to_release_it(tmp_path, prefect_server):
    assert mccm("run", write_bags(tmp_path / "inputs", {"a": 30}))[0] == 0
    write_bags(tmp_path / "inputs", {"a": 45})
    status, out, err = mccm("run", "inputs", "--max-price-change", "25%", "--json")
    summary = json.loads(out)
    assert (status, summary["status"]) == (3, "held")
    assert f"mccm publish {summary['run_id']}" in err

    status, out, _ = mccm("run", "--max-price-change", "60%")
    assert status == 0 and b"+50.0%" in out


@pytest.mark.slow
def test_the_lookup_and_plain_sql_agree_on_the_whole_network(prefect_server):
    status, out, _ = mccm("run", external_data("network"), "--json")
    assert (status, json.loads(out)["priced"]) == (0, 1359)

    book = OfferBook.open("mccm-data")
    lists = duckdb.sql(
        """SELECT context, segment, unavailable, currency, expected_revenue,
            map(list(offer), list(price))
        FROM 'mccm-data/current/offers/*.parquet'
        JOIN 'mccm-data/current/offer_sets/*.parquet'
        USING (context, segment, unavailable, set_size, set_rank, is_best, currency)
        WHERE is_best GROUP BY ALL"""
    ).fetchall()
    assert {row[0] for row in lists} == set(book.contexts) and len(lists) >= 4 * 1359
    for context, segment, gone, currency, revenue, prices in lists:
        best = book.best(context, segment, unavailable=gone.split("+") if gone else [])
        assert {offer.offer: offer.price for offer in best.offers} == prices
        assert (best.segment, best.currency, best.expected_revenue) == (segment, currency, revenue)


def command(*arguments, env):
    return subprocess.Popen(
        [BIN / "mccm", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=env,
    )


@pytest.mark.slow
def test_two_first_runs_at_once_need_no_server_and_keep_prefect_quiet(tmp_path):
    env = without_our_server(tmp_path / "prefect")
    demos = [command("demo", "--home", tmp_path / name, env=env) for name in ("one", "two")]
    for demo in demos:
        out, err = demo.communicate(timeout=PATIENCE)
        assert demo.returncode == 0 and "23.09" in out, err
        assert "Pricing..." in err
        assert [line for line in err.splitlines() if not line.endswith("...")] in (
            [],
            ["Compiling the pricing code. It takes up to two minutes, and only the first time."],
        )


@pytest.mark.slow
def test_verbose_shows_prefects_log(tmp_path, prefect_server):
    _, err = command("demo", "--verbose", "--home", tmp_path, env=os.environ).communicate()
    assert "Task run 'Read the parameters' - Version 1 has 1 context" in err


@pytest.mark.slow
def test_a_configured_server_that_is_down_is_named(tmp_path):
    url = f"http://127.0.0.1:{free_ports(1)[0]}/api"
    env = without_our_server(tmp_path / "prefect") | {"PREFECT_API_URL": url}
    demo = command("demo", "--home", tmp_path, env=env)
    _, err = demo.communicate(timeout=PATIENCE)
    assert demo.returncode == 1 and err.startswith(f"Error: The Prefect server at {url} does not")
