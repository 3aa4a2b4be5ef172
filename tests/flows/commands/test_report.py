import re

import pyarrow as pa
import pytest

import storage
from storage.inputs import example_tables
from storage.store import Store
from tests.support.browser import offline_page
from tests.support.commands import mccm
from tests.support.nights import ruled_markets
from tests.support.pages import (
    HOSTILE_ANCILLARY,
    assert_names_are_text,
    hostile_valuations,
    rows_of,
    scrolls_sideways,
)
from tests.support.runs import at_price, context, flip_a_byte, publish_markets, write_run


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def report(home, tmp_path, browser):
    def opened(*arguments, **window):
        page = tmp_path / "report.html"
        assert mccm("report", *arguments, "--home", home, "--html", page).status == 0
        return offline_page(browser, page, **window)

    return opened


def load_and_publish(home, tables):
    storage.load(tables, home)
    publish_markets(home, Store(home).markets())


def test_the_demos_uplift_stands_beside_its_stress_test(home, report):
    load_and_publish(home, example_tables())
    with report() as page:
        revenue, same_offers, full_menu, stress = page.locator(".card .value").all_inner_texts()
        assert (revenue, same_offers, full_menu) == ("17.73 USD", "+4.2%", "+20.7%")
        assert float(stress.rstrip("%")) == pytest.approx(-0.4, abs=0.2)
        assert [(row[0], row[2]) for row in rows_of(page, "#segments")] == [
            ("All, a list per segment", "17.73 USD"),
            ("business", "12.37 USD"),
            ("leisure", "23.09 USD"),
            ("All, one list (*)", "17.05 USD"),
        ]
        assert "No earlier run" in page.inner_text("main")
        assert page.locator("#flagged").count() == 0
    with report(width=390) as phone:
        assert not scrolls_sideways(phone)


def test_names_stay_text_everywhere(home, report):
    load_and_publish(home, hostile_valuations())
    Store(home).path.unlink()  # so that the next load is version 1 too
    pinned = pa.table({"offer": [HOSTILE_ANCILLARY], "show": ["always"], "max_price": [1]})
    load_and_publish(home, hostile_valuations() | {"rules": pinned})
    with report() as page:
        assert_names_are_text(page)
        assert HOSTILE_ANCILLARY in page.locator("svg text").all_text_contents()
        assert page.locator("#flagged").count() == page.locator("#moves").count() == 1


def test_moves_ranges_and_contexts_that_need_a_look(home, report):
    steady = {f"steady{n}": at_price(f"{20 + n}") for n in range(9)}
    yen = {"currency": "JPY", "volume": 2.0}
    before = {"cut": at_price("30"), "yen": at_price("3000", **yen), "gone": at_price("30")}
    write_run(home, steady | before)
    after = {"cut": at_price("3"), "yen": at_price("3300", **yen), "empty": context({})}
    write_run(home, steady | after)
    with report() as page:
        assert [(row[0], *row[4:]) for row in rows_of(page, "#moves")] == [
            ("cut", "30.00", "3.00 USD", "-90.0%"),
            ("yen", "3,000", "3,300 JPY", "+10.0%"),
        ]
        assert "Contexts dropped: 1. gone" in page.inner_text("main")
        assert rows_of(page, "#ranges") == [
            ["bag", "USD", "20", "3.00", "3.00", "23.00", "27.00", "28.00"],
            ["bag", "JPY", "2", *["3,300"] * 5],
        ]
        flagged = {why.split("Check")[0]: rest for why, *rest in rows_of(page, "#flagged")}
        assert flagged["Nothing is on sale"] == ["1", "empty · all shoppers (*)"]
        assert flagged["An offer is priced below its cost"][1].endswith("75.0% of cost")
        assert "Contexts that need a look: 2." in page.inner_text("main")
        assert "The stress test was not run. Nothing has been loaded" in page.inner_text("#stress")


def test_the_most_shown_offers_are_weighted_by_shoppers(home, report):
    seat = context({"solo": [{"seat": "20"}], "*": [{"meal": "20"}]}, volume=8.0)
    write_run(home, {"a": at_price("30"), "b": at_price("30"), "c": seat})
    with report() as page:
        drawn = page.locator("#shown svg text").all_text_contents()
        assert drawn[:4] == ["seat", "bag", "80.0%", "20.0%"]


def test_a_held_run_says_so_and_is_compared_with_the_one_on_sale(home, report):
    write_run(home, {"a": at_price("30")})
    held = write_run(home, {"a": at_price("60")}, held_for=["a moved by <i>100%</i>"])
    with report(held.run_id) as page:
        assert "Status: held" in page.inner_text(".facts")
        assert "Why it was held: a moved by <i>100%</i>" in page.inner_text("main")
        assert rows_of(page, "#moves")[0][-1] == "+100.0%"


@pytest.mark.slow
def test_prices_are_not_stressed_on_parameters_that_they_did_not_come_from(home, report):
    load_and_publish(home, example_tables())
    Store(home).path.unlink()
    storage.load(hostile_valuations(), home)
    with report() as page:
        assert "no longer holds the parameters" in page.inner_text("#stress")


@pytest.mark.parametrize("only", [context({}), at_price("30", volume=0.0)])
@pytest.mark.slow
def test_a_run_without_sales_has_no_uplift(home, report, only):
    write_run(home, {"a": only})
    with report() as page:
        assert "no uplift to state" in page.inner_text("h1")
        assert not re.search(r"\b(nan|inf|None)\b", page.text_content(".cards"))


@pytest.mark.slow
def test_the_page_does_not_grow_with_the_run(tmp_path):
    sizes = []
    for count in (100, 600):
        home, page = tmp_path / str(count), tmp_path / f"{count}.html"
        for seed in (0, 1):
            publish_markets(home, ruled_markets(seed, count))
        assert mccm("report", "--home", home, "--html", page).status == 0
        sizes.append(page.stat().st_size)
    assert sizes[1] < 1.1 * sizes[0] < 200_000


def test_the_page_is_named_after_its_run(home, tmp_path, monkeypatch):
    run = write_run(home, {"a": at_price("30")})
    monkeypatch.chdir(tmp_path)
    assert mccm("report", "--home", home).out == f"report-{run.run_id}.html\n"
    assert run.run_id in (tmp_path / f"report-{run.run_id}.html").read_text()


@pytest.mark.slow
def test_damage_stops_the_report_unless_it_is_in_the_run_before(home, report):
    before, now = (write_run(home, {"a": at_price(price)}) for price in ("30", "31"))
    flip_a_byte(before.paths("offers")[0])
    with report() as page:
        assert "The run before cannot be read" in page.inner_text("main")
    flip_a_byte(now.paths("offers")[0])
    status, _, err = mccm("report", "--home", home)
    assert status == 1
    assert "is damaged" in err
