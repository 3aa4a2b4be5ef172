"""Nights with ladders: families lie across chunks, and are priced and reused whole."""

import duckdb
import pytest

from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.inputs import write_csv
from tests.support.nights import comparable

BROKEN = """
    SELECT count(*) FROM pages a JOIN pages b USING (route, arm, segment, offer)
    WHERE a.days >= b.days AND a.price > b.price
"""


def network(folder, bag=30, volume=100, ladders="channel,same\ndays,falling"):
    contexts = ["context,route,channel,days,volume,max_bundles,explore_share,price_step"]
    valuations = ["context,ancillary,mean,sd,relevance"]
    for number, (channel, route, days) in enumerate(
        (c, r, d) for c in ("app", "web") for r in "abc" for d in (1, 9)
    ):
        name, changed = f"{channel}-{route}-{days}", number == 0
        contexts.append(f"{name},{route},{channel},{days},{volume if changed else 50},1,20%,1")
        valuations += [
            f"{name},bag,{bag if changed else 20 + number * 5 % 13},7,0.6",
            f"{name},seat,{10 + number * 3 % 7},4,0.5",
        ]
    return write_csv(
        folder,
        "\n".join(valuations),
        contexts="\n".join(contexts),
        ladders=f"attribute,order\n{ladders}",
    )


@pytest.fixture
def run(home, tmp_path):
    def command(*flags, **changes):
        inputs = network(tmp_path / "inputs", **changes)
        return mccm("run", inputs, "--home", home, "--no-prefect", "--json", *flags).json

    return command


def broken_ties(home):
    tables = comparable(Archive(home).current())
    database = duckdb.connect()
    for name in ("offers", "arms"):
        database.register(name, tables[name])
    database.sql("""
        CREATE VIEW pages AS
        SELECT *, split_part(context, '-', 2) AS route, split_part(context, '-', 3) AS days
        FROM (SELECT context, 'best' AS arm, segment, offer, price FROM offers WHERE is_best
              UNION ALL SELECT context, arm, segment, offer, price FROM arms)
    """)
    return database.sql(BROKEN).fetchone()[0]


def test_sql_finds_no_broken_ladder_in_any_arm(run, home):
    run(ladders="")
    assert broken_ties(home) > 0
    assert run()["status"] == "published"
    assert broken_ties(home) == 0


def test_the_tables_depend_on_neither_chunks_nor_workers(run, home):
    run("--workers", 1)
    whole = comparable(Archive(home).current())
    assert run("--full", "--chunk-size", 1, "--workers", 3)["priced"] == 12
    assert comparable(Archive(home).current()) == whole


@pytest.mark.parametrize("change", [{"bag": 45}, {"volume": 9000}])
@pytest.mark.slow
def test_a_change_to_one_context_prices_its_family_and_no_other(run, home, change):
    run("--chunk-size", 5)
    assert run("--chunk-size", 5)["priced"] == 0
    assert run("--chunk-size", 5, **change)["priced"] == 4
    reused = comparable(Archive(home).current())
    run("--full", **change)
    assert comparable(Archive(home).current()) == reused


def test_a_damaged_part_has_its_families_priced_again(run, home):
    run("--chunk-size", 2)
    before = comparable(Archive(home).current())
    min((home / "current").rglob("offers/*.parquet")).write_bytes(b"cut")
    assert run("--chunk-size", 2)["priced"] == 4
    assert comparable(Archive(home).current()) == before
