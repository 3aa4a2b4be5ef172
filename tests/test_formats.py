"""A home written by each released format still opens, whole.

Each fixtures/format-N has a home in which two runs have been on sale, the inputs of its latest
parameter version, and the best offers on sale. They are a record: never write them again.

format-1-held also has a third version, made by `mccm fit` with its guard, whose run is held, and an
attribute called `comparers`, which has since become a column. Its versions name their sources by
relative paths, where the released code would have stored whole ones.

format-2 has selectors, à la carte pages, tiers, take rates and a price test. Its second version was
learned from a log, and it records some quotes.

format-2-learned also has the log that it learned from, a server's log, a mirror, and the quotes of
its first run. Its attribute `tax_rate`, which is also a selector, has since become a column.

format-3 has those parts too, with own bundles, ladders, tax, ranges of dates, daily counts and a
learned layer. `tests.support.fixture_home` made it.
"""

import csv
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from fastapi.testclient import TestClient

import storage
from flows.api.app import create_app
from storage.lookup import OfferBook
from storage.parameters.inputs.guard_record import lift_guard
from storage.parameters.store import FORMAT_VERSION as STORE_FORMAT
from storage.parameters.store import Store
from storage.runs.analysis.sql import VIEWS
from storage.runs.manifest import FORMAT_VERSION as RUN_FORMAT
from storage.runs.publishing.archive import Archive
from storage.runs.schema import TABLES
from tests.support.commands import mccm
from tests.support.fixture_home import SERVED_VISITS, quote_rows, shown
from tests.support.read_only import read_only
from tests.support.runs import publish_markets

FIXTURES = Path(__file__).parent / "fixtures"
FORMATS = sorted(path.parent for path in FIXTURES.glob("format-*/home.tar.gz"))
QUOTED = [folder for folder in FORMATS if (folder / "quotes.csv").exists()]
LOGGED = [folder for folder in FORMATS if (folder / "first-quotes.csv").exists()]

# Every command that only reads a home. Those that simulate or fit are slow.
QUICK_COMMANDS = [
    ["runs"],
    ["diff"],
    ["sql", "FROM best_offers_history"],
    ["sql", "FROM contexts", "--out", "contexts.xlsx"],
    ["lookup", "{context}"],
    ["quote", "{context}", "--shopper", "b7f3"],
    ["export", "exported"],
    ["export", "first.xlsx", "--parameter-version", "1"],
    ["mirror", "{mirror}"],
]
SLOW_COMMANDS = [
    ["report", "--html", "report.html"],
    ["study", "{context}", "--shoppers", "2000"],
    ["simulate", "log.csv", "--requests", "1500"],
    ["simulate", "quotes.csv", "--on-sale", "--requests", "500"],
    ["measure", "tested.csv"],
    ["fit", "log.csv", "--out", "fitted", "--no-prefect"],
]


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def released(request):
    return request.param


@pytest.fixture
def home(released, tmp_path, monkeypatch):
    shutil.unpack_archive(released / "home.tar.gz", tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "home"


held_home = pytest.mark.parametrize("released", [FIXTURES / "format-1-held"], ids=["held"])
learned_home = pytest.mark.parametrize("released", [FIXTURES / "format-2-learned"], ids=["learned"])
logged_homes = pytest.mark.parametrize("released", LOGGED, ids=lambda folder: folder.name)


def sql(home, query):
    return [tuple(row.values()) for row in mccm("sql", query, "--json", "--home", home).json]


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.reader(file))


def run_read_only(home, commands):
    blanks = {"context": OfferBook.open(home).contexts[0], "mirror": Path("m").absolute().as_uri()}
    with read_only(home):
        for command in commands:
            done = mccm(*(word.format(**blanks) for word in command), "--home", home)
            assert done.status == 0, (command, done.err)


def test_the_current_format_has_a_fixture():
    assert FIXTURES / f"format-{max(STORE_FORMAT, RUN_FORMAT)}" in FORMATS


@pytest.mark.slow
def test_the_store_holds_what_was_loaded(released, home):
    store = Store(home)
    versions = store.versions()
    assert {version.number for version in versions} == {
        Archive(home).open(run_id).manifest.parameter_version for run_id in Archive(home).run_ids()
    }
    assert all(store.tables(version.number) for version in versions)  # each matches its digest
    assert tuple(store.markets(1)["context"].to_pylist()) == OfferBook.open(home).contexts
    loaded = storage.load(released / "inputs", home)
    assert loaded.version.digest == versions[-1].digest
    assert loaded.is_new == (store.read().layer is not None)  # which an export brings with it
    assert store.versions()[: len(versions)] == versions


def test_the_lookup_serves_what_was_published(released, home):
    book = OfferBook.open(home)
    _, *published = read_csv(released / "best_offers.csv")
    served = [
        [context, segment, unavailable, offer.offer, f"{offer.price:.3f}"]
        for context, segment, unavailable in dict.fromkeys(tuple(row[:3]) for row in published)
        for offer in book.best(context, segment, unavailable=unavailable).offers
    ]
    assert served == published
    for row in Archive(home).current().read("contexts").to_pylist():
        assert book.match(**dict(row["attributes"])) == row["context"]


@pytest.mark.parametrize("released", QUOTED, ids=lambda folder: folder.name)
def test_shoppers_keep_their_arms_and_quotes_keep_their_ids(released, home):
    book, recorded = OfferBook.open(home), read_csv(released / "quotes.csv")
    assert list(quote_rows(book)) == recorded
    for context, shopper, quote_id, *_ in recorded[1:]:
        assert book.recall(quote_id).offers == book.quote(context, shopper=shopper).offers


@logged_homes
def test_the_quotes_of_both_runs_are_recalled_from_the_home_and_from_its_mirror(released, home):
    recorded = read_csv(released / "first-quotes.csv")[1:] + read_csv(released / "quotes.csv")[1:]
    for book in (OfferBook.open(home), OfferBook.open(Path("mirror").absolute().as_uri())):
        recalled = [book.recall(quote_id) for _, _, quote_id, _, _ in recorded]
        assert [[quote.arm, shown(quote)] for quote in recalled] == [row[3:] for row in recorded]
        assert {quote.run_id for quote in recalled} == set(Archive(home).run_ids())


@learned_home
def test_an_attribute_that_has_a_new_columns_name_stays_an_attribute(released, home):
    loaded = storage.load(released / "first-inputs", home)
    assert loaded.version.digest == Store(home).version(1).digest
    assert "tax_rate is an attribute in the stored version" in loaded.notices[0]
    markets = Store(home).markets()
    assert markets["tax_rate"].to_pylist() == [0, 0]
    assert [own[0]["current_price"] for own in markets["ancillaries"].to_pylist()] == [2999, 3799]

    assert mccm("export", "out.xlsx", "--home", home).status == 0
    assert storage.load("out.xlsx", "other").version.digest == loaded.version.digest


@learned_home
def test_a_stored_guard_still_binds_and_can_be_told_from_the_users_rules(home):
    stored = Store(home).read()
    assert stored.markets["rules"][0].as_py()[0]["max_price"] == 4299
    rules, lifted = lift_guard(stored.tables["rules"], stored.guard, stored.markets["context"])
    assert (lifted, rules) == (10, Store(home).tables(1)["rules"])


@pytest.mark.slow
def test_its_runs_read_as_todays_tables_in_python_and_in_sql(home):
    run = Archive(home).current()
    for table, schema in TABLES.items():
        rows = run.read(table)
        assert (rows.column_names, rows.schema.types) == (schema.names, schema.types)
        assert mccm("sql", f"FROM {table}", "--out", "rows.parquet", "--home", home).status == 0
        queried = duckdb.sql("FROM 'rows.parquet'").to_arrow_table()
        assert queried.to_pylist() == rows.to_pylist()


@pytest.mark.slow
def test_the_quick_commands_and_the_server_read_it_where_they_cannot_write(home):
    run_read_only(home, QUICK_COMMANDS)
    context = OfferBook.open(home).contexts[0]
    with read_only(home), TestClient(create_app(home)) as client:
        assert client.get("/best", params={"context": context}).json()["offers"]


@pytest.mark.slow
def test_the_slow_commands_read_it_where_they_cannot_write(home):
    book = OfferBook.open(home)
    tested = [  # a site may assign arms itself, so a run without any can be measured too
        row | {"arm": ("control", "best")[visit % 2], "arm_share": 0.5, "chosen": visit % 3 == slot}
        for visit in range(60)
        for slot, row in enumerate(book.quote(book.contexts[0]).log_rows(str(visit)))
    ]
    pd.DataFrame(tested).to_csv("tested.csv", index=False)
    run_read_only(home, SLOW_COMMANDS)
    assert "no longer holds the parameters" not in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_old_and_new_runs_work_together(home):
    book, old_runs = OfferBook.open(home), Archive(home).run_ids()
    old, context = book.run_id, book.contexts[0]
    quote = book.quote(context)
    publish_markets(home, Store(home).markets(1), version=9)
    assert book.refresh() and book.run_id not in old_runs
    assert book.recall(quote.id) == quote

    changes = mccm("diff", "--json", "--home", home).json
    assert changes["before"] == old and 0 < changes["prices_moved"] <= changes["prices_compared"]
    history = sql(home, "SELECT DISTINCT run_id, explore_spread FROM contexts_history ORDER BY 1")
    assert history == [(run_id, 0.15) for run_id in sorted([*old_runs, book.run_id])]
    for view in VIEWS:
        (now,) = sql(home, f"SELECT count(*) FROM {view}")
        assert sql(home, f"SELECT count(*) FROM {view}_history WHERE run_id = '{book.run_id}'") == [
            now
        ]
    released_glob = duckdb.read_parquet(f"{home}/current/offers/*.parquet")
    assert released_glob.columns == TABLES["offers"].names

    assert mccm("rollback", "--home", home).status == 0
    assert book.refresh() and book.quote(context) == quote


@pytest.mark.parametrize("released", [FIXTURES / "format-3"], ids=["format-3"])
def test_its_layer_its_daily_counts_and_its_bundles_names_are_read(home):
    assert sql(home, "SELECT sum(value) FROM learned WHERE parameter = 'requests'") == [(3000,)]
    assert sql(home, "SELECT sum(shown) FROM daily_sales WHERE offer = 'bag'") == [(3000,)]
    quote = OfferBook.open(home).quote({"channel": "web", "departure": "2027-07-01"}, arm="control")
    assert (quote.offers[-1].name, quote.offers[-1].code) == ("Plus", "BPLS")
    assert shown(quote) == "bag=35.99 seat=9.99 meal=11.99 bag+seat=41.99"


@held_home
def test_a_held_run_keeps_its_reason_and_can_be_released(home):
    held, on_sale, _ = mccm("runs", "--json", "--home", home).json
    assert (held["status"], on_sale["status"]) == ("held", "on sale")
    assert "A price moves by more than 1%" in held["reason"]
    assert mccm("diff", held["run_id"], "--json", "--home", home).json["prices_moved"] > 0
    assert mccm("publish", held["run_id"], "--home", home).status == 0
    assert OfferBook.open(home).run_id == held["run_id"]


@held_home
def test_a_fits_guard_is_still_told_from_the_users_rules(released, home):
    assert not storage.load(released / "inputs", home).is_new
    record = Store(home).guard_records().to_pylist()
    own = {(row["context"], row["offer"]): row["own_max_price"] for row in record}
    assert len(own) == 6
    assert {key: cap for key, cap in own.items() if cap} == {("OSLTOS", "bag"): 349}


def run_night(home, *options):
    night = mccm("run", *options, "--no-prefect", "--json", "--home", home).json
    assert night["status"] == "published"
    return night


@pytest.mark.slow
def test_it_goes_on_to_run_and_to_learn(released, home):
    book = OfferBook.open(home)
    quote, versions = book.quote(book.contexts[0]), Store(home).versions()
    assert run_night(home, "--max-price-change", "90%")["compared_with"] == quote.run_id
    if released.name == "format-2-learned":  # the others were priced by an earlier search, or layer
        assert mccm("diff", "--json", "--home", home).json["prices_moved"] == 0

    assert (
        mccm("simulate", "day.parquet", "--on-sale", "--requests", 3000, "--home", home).status == 0
    )
    assert run_night(home, "--log", "day.parquet")["set_aside"] == []
    learned = sql(home, "SELECT DISTINCT context FROM learned WHERE parameter = 'mean' ORDER BY 1")
    assert [context for (context,) in learned] == list(book.contexts)
    assert mccm("report", "--html", "report.html", "--home", home).status == 0
    assert Store(home).versions()[: len(versions)] == versions
    assert OfferBook.open(home).recall(quote.id) == quote


@pytest.mark.slow
@learned_home
def test_its_old_logs_are_learned_from_and_the_layer_takes_the_guards_place(released, home):
    night = run_night(home, released / "first-inputs", "--log", "log")
    assert night["set_aside"] == []
    assert sql(home, "SELECT sum(value) FROM learned WHERE parameter = 'requests'") == [(6000,)]
    assert len(Store(home).tables(night["parameter_version"])["rules"]) == 1
    assert len(sql(home, "FROM learned WHERE parameter = 'highest_price'")) == 6

    served = mccm("measure", "served", "--json", "--home", home).json
    assert served["set_aside"] == []
    assert sum(arm["shoppers"] for arm in served["currencies"][0]["arms"]) == SERVED_VISITS
