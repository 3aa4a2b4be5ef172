"""`mccm run INPUT --log LOG`: count, measure, learn, price and publish in one night."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from flows import nightly_run
from storage.logs.learning.anchors import pages_on_sale
from storage.lookup import OfferBook
from storage.parameters.store import Store
from storage.runs.errors import HeldError
from storage.runs.layer import layer_of, layered
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.data import PROJECT, external_data
from tests.support.flow_runs import event, task_names
from tests.support.nights import comparable
from tests.support.shoppers import Truth
from tests.support.sites import FIRST_DAY, Site, with_column

TRUTH = Truth(
    "plain",
    mean=np.array([40.0, 16, 15]),
    sd=np.array([11.0, 5, 4]),
    relevance=np.array([0.7, 0.5, 0.4]),
    cost=np.array([4, 0, 3]),
    today=np.array([22.0, 12, 12]),
)
"""Its bag is far too cheap today."""
STEP = 0.05
FORMAT_2 = PROJECT / "tests/fixtures/format-2-learned"


def moves(before, after):
    return {offer: after[offer] / price - 1 for offer, price in before.items() if offer in after}


def is_within_a_step(change):
    return abs(change) <= STEP + 1e-9


@pytest.fixture(scope="module")
def _taught(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("taught"), [TRUTH], max_step=STEP, max_bundles=1)
    site.night()
    unlearned = site.prices()
    site.day(6000)
    site.night()
    return site, unlearned


@pytest.fixture
def site(_taught, tmp_path):
    """A site whose one night of learning was held back by its step."""
    return _taught[0].copied_to(tmp_path / "site")


@pytest.fixture
def unlearned(_taught):
    return _taught[1]


def test_a_missing_or_empty_log_is_a_first_night(tmp_path):
    site = Site(tmp_path, [TRUTH])
    (tmp_path / "empty.csv").touch()
    for log in ("absent", "log", "empty.csv"):
        summary = site.night(log=tmp_path / log)
        assert (summary.status, summary.parameter_version) == ("published", 1)
        assert "first night" in summary.learned["lines"][0] and layer_of(site.run) is None


def test_a_logs_options_without_a_log_are_refused(home):
    status, _, err = mccm("run", "--home", home, "--column", "request=visit")
    assert status == 2 and "Name it with --log" in err


def test_a_night_takes_one_step_and_writes_nothing_into_the_users_tables(site, unlearned):
    moved = moves(unlearned, site.prices())
    assert all(map(is_within_a_step, moved.values())) and moved["bag"] > 0.9 * STEP
    assert len(Store(site.home).versions()) == 1

    sql = "SELECT * FROM learned WHERE parameter = 'mean' AND offer = 'bag'"
    (bag,) = mccm("sql", sql, "--json", "--home", site.home).json
    assert bag["stated"] < bag["low"] < bag["value"] < bag["high"]
    assert mccm("report", "--html", site.home / "report.html", "--home", site.home).status == 0


@pytest.mark.slow
def test_no_new_rows_take_no_further_step_on_any_number_of_cores_and_new_rows_do(site):
    first, before = comparable(site.run), site.prices()
    for workers in (1, 3):
        site.night(workers=workers, full=True)
        assert comparable(site.run) == first
    site.day(6000)
    site.night()
    assert 0.9 * STEP < moves(before, site.prices())["bag"] <= STEP + 1e-9


@pytest.mark.slow
def test_a_run_without_the_log_warns_and_the_layer_is_kept(site, unlearned):
    site.day(6000)
    site.night()
    learned = site.prices()
    assert "learned from a shopping log" in site.night(log=None).warnings[0]
    assert site.prices() == unlearned
    site.night()
    assert site.prices() == learned

    assert "what was learned before stands" in site.night(log=site.home / "gone").warnings[0]
    assert site.prices() == learned


@pytest.mark.parametrize("has_new_rows", [False, True])
@pytest.mark.slow
def test_a_persons_edit_is_not_held_back_but_the_learning_beside_it_is(site, has_new_rows):
    before = site.prices()
    if has_new_rows:
        site.day(6000)
    site.tables["rules"] = [{"offer": "meal", "min_price": 19}]
    site.tables["ancillaries"][1] |= {"cost": 15, "current_cost": 0}
    site.night()

    moved = moves(before, edited := site.prices())
    assert edited["meal"] >= 19 and moved["seat"] > 2 * STEP and moved["bag"] < 2 * STEP
    site.night()
    assert site.prices() == edited


@pytest.mark.slow
def test_an_ancillary_that_is_deleted_stays_deleted(site):
    for name in ("valuations", "ancillaries"):
        site.tables[name] = [row for row in site.tables[name] if row["ancillary"] != "meal"]
    summary = site.night()
    assert not any("meal" in offer for offer in site.run.read("offers")["offer"].to_pylist())
    assert any("meal" in line for line in summary.learned["lines"])


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
@pytest.mark.slow
def test_an_export_prices_as_its_run_did_even_once_its_folder_is_gone(site, tmp_path, name):
    out, other = tmp_path / "exported" / name, tmp_path / "other"
    assert mccm("export", out, "--home", site.home).status == 0
    assert mccm("load", out, "--home", other).status == 0
    shutil.rmtree(out.parent)
    assert mccm("run", "--no-prefect", "--home", other).status == 0
    assert comparable(Archive(other).current()) == comparable(site.run)

    assert mccm("export", out, "--no-learned", "--home", site.home).status == 0
    assert "Nothing has changed" in mccm("load", out, "--home", site.home).out


@pytest.mark.slow
def test_days_in_cents_are_set_aside_and_move_no_price(site):
    before = site.prices()
    site.day(6000, lambda rows: with_column(rows, "price", pc.multiply(rows["price"], 100)))
    summary = site.night()
    assert site.prices() == before
    assert [each["requests"] for each in summary.set_aside] == [6000]
    assert "set aside" in summary.warnings[0]


@pytest.mark.slow
def test_settled_days_may_be_archived_or_ignored_and_a_lost_memory_is_made_again(site):
    files = [site.day(3000) for _ in range(4)]

    def bag(**options):
        site.night(settle_days=1, **options)
        return site.learned("mean")[0]["value"], site.learned("requests")[0]["value"]

    value, requests = learned = bag()
    prices, (memory,) = site.prices(), site.home.glob("learned/memory-*")
    files[0].unlink()
    assert bag() == learned and site.prices() == prices
    memory.write_bytes(memory.read_bytes()[:-40])
    assert bag() == learned
    without, fewer = bag(ignore_days=(files[0].stem,))
    assert fewer < requests and without != value and without == pytest.approx(value, rel=0.1)


@pytest.mark.slow
def test_a_losing_page_goes_back_and_returns_only_when_it_is_measured_to_gain(
    tmp_path, prefect_server
):
    site = Site(tmp_path, [replace(TRUTH, kind="wary")], max_bundles=1, max_step=0.3)
    site.night()
    site.day(8000)
    state = nightly_run(site.home, site.inputs, log=site.log, return_state=True)

    assert state.result().retreated == ["c00000"] and "today's page is back" in state.message
    assert "earned" in event(state, "mccm.price-test.retreat")["payload"]["message"]
    assert "EUR" in event(state, "mccm.price-test.losing")["payload"]["message"]
    assert "Learn from the log, and store the result" in task_names(state, 10)
    assert site.prices() == site.prices(arm="control") != site.prices(arm="explore-1")

    site.truths, strike = [TRUTH], (str(FIRST_DAY),)
    site.day(8000)
    assert site.night(ignore_days=strike).retreated  # the model now claims a gain, unmeasured
    site.day(40_000)
    summary = site.night(ignore_days=strike)
    assert not summary.retreated and "The new pages return" in summary.learned["lines"][0]
    assert site.revenue() > 1.05 * TRUTH.revenue()


@pytest.mark.slow
def test_a_gain_on_ancillaries_that_costs_more_in_fares_is_a_retreat(site, tmp_path):
    blind = site.copied_to(tmp_path / "blind")
    visits = site.visits(30_000)
    blind.write_day(visits)
    assert not blind.night().retreated

    site.write_day(visits)
    requests = pq.read_table(site.log).group_by(["request", "arm"]).aggregate([("chosen", "any")])
    books = pc.or_(pc.equal(requests["arm"], "control"), requests["chosen_any"])
    booked = requests["request"].filter(books)
    bookings = pa.table({"request": booked, "fare_margin": np.full(len(booked), 60.0)})
    pq.write_table(bookings, site.log / "bookings.parquet")
    summary = site.night()
    best = next(arm for arm in summary.measured["currencies"][0]["arms"] if arm["arm"] == "best")
    assert best["uplift"] > 0 > best["total_high"] and summary.retreated == ["c00000"]


@pytest.mark.slow
def test_every_hold_applies_to_a_night_that_learns(site, prefect_server):
    site.day(6000)
    with pytest.raises(HeldError, match="A price moves by more than 1%"):
        nightly_run(site.home, site.inputs, log=site.log, max_price_change=0.01)

    Archive(site.home).rollback(Archive(site.home).run_ids()[0])
    with pytest.raises(HeldError, match=r"rolled back\. Mend INPUT\. If the log was") as held:
        nightly_run(site.home, site.inputs, log=site.log)
    assert mccm("publish", held.value.summary.run_id, "--home", site.home).status == 0
    assert site.night().status == "published"


def test_purchases_and_headings_reach_the_reader(tmp_path):
    site = Site(tmp_path, [TRUTH])
    shown = [f"{n},bag,{20 + n % 3 * 10}" for n in range(900)]
    bought = [f"{n},bag" for n in range(900) if n % 10 < 7 - n % 3 * 2]
    (tmp_path / "shown.csv").write_text("\n".join(["visit_no,offer,price", *shown]))
    (tmp_path / "bought.csv").write_text("\n".join(["visit_no,offer", *bought]))
    log = ["--log", tmp_path / "shown.csv", "--purchases", tmp_path / "bought.csv"]
    options = ["--column=request=visit_no", "--home", site.home, "--json", "--no-prefect"]
    summary = mccm("run", site.write_inputs(), *log, *options).json
    (fitted,) = summary["learned"]["fit"]["currencies"]
    assert (fitted["requests"], fitted["purchases"]) == (900, len(bought))
    assert summary["measured"] is None


def test_a_log_without_sales_teaches_nothing(site, unlearned, tmp_path):
    rows = site.visits(2000).drop_columns("run_id")
    fresh = Site(tmp_path / "fresh", [TRUTH], max_step=STEP, max_bundles=1)
    fresh.write_day(with_column(rows, "chosen", np.zeros(len(rows), bool)))
    fresh.night()
    assert fresh.prices() == unlearned


@pytest.mark.slow
@pytest.mark.parametrize("inputs", [[], [FORMAT_2 / "inputs"]], ids=["its own", "its export"])
def test_a_home_that_learned_in_format_2_learns_on_without_its_guards_rules(tmp_path, inputs):
    shutil.unpack_archive(FORMAT_2 / "home.tar.gz", tmp_path, filter="data")
    home, before = tmp_path / "home", Archive(tmp_path / "home").current()
    night = ["--log", tmp_path / "log", "--no-prefect", "--json", "--home", home]
    assert mccm("run", *inputs, *night).json["status"] == "published"

    run, store = Archive(home).current(), Store(home)
    assert (
        layered(store.read(run.manifest.parameter_version), layer_of(run))["rules"]
        == store.markets(1)["rules"]
    )
    old, new = (
        {(r["context"], r["offer"]): r["value"] for r in pages_on_sale(each).to_pylist()}
        for each in (before, run)
    )
    assert max(map(abs, moves(old, new).values())) <= 0.15


@pytest.mark.slow
def test_no_export_of_a_real_site_puts_a_wrong_price_on_sale(tmp_path):
    exports = external_data("exports")

    def singles(case, folder=exports):
        home = tmp_path / "homes" / case
        log = [] if case == "inputs" else ["--log", folder / case]
        assert mccm("run", exports / "inputs", *log, "--no-prefect", "--home", home).status == 0
        offers = OfferBook.open(home).best("DUBBCN-web").offers
        return np.array([float(offer.price) for offer in offers if len(offer.ancillaries) == 1])

    prices = {case.name: singles(case.name) for case in sorted(exports.iterdir())}

    # This case has other shoppers than the clean one, so its match is itself with plain times.
    quotes = pd.read_csv(exports / "warehouse-time/quotes.csv.gz", dtype=str)
    (tmp_path / "plain").mkdir()
    quotes["time"] = pd.to_datetime(quotes["time"], utc=True).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    quotes.to_csv(tmp_path / "plain/quotes.csv", index=False)
    (tmp_path / "plain/purchases.csv").symlink_to(exports / "warehouse-time/purchases.csv")
    assert prices.pop("warehouse-time") == pytest.approx(singles("plain", tmp_path))

    today = pd.read_csv(exports / "inputs/valuations.csv")["current_price"]
    low, _, high = np.sort([prices["clean"], prices["inputs"], today], axis=0)
    wrong = [case for case, own in prices.items() if any((own < 0.9 * low) | (own > 1.1 * high))]
    assert wrong == [] and list(prices["paid"]) == list(today)  # its best page truly loses
