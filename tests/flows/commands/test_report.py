import re
import time
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import storage
from flows.reports.findings import WHAT_IFS
from flows.reports.flags import STEEP
from storage.parameters.inputs import example_tables
from storage.parameters.store import Store
from storage.runs.analysis.uplift import uplift
from storage.runs.layer import LAYER, write_layer
from storage.runs.publishing.archive import Archive
from tests.support.browser import offline_page
from tests.support.commands import mccm
from tests.support.nights import write_bags
from tests.support.pages import (
    HOSTILE_ANCILLARY,
    airline_tables,
    answer_of,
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


def flags_of(page):
    return {
        flag.locator("b").inner_text(): flag.locator("li").all_inner_texts()
        for flag in page.locator("#flagged .notice").all()
    }


def contexts_of(page):
    return page.locator("#contexts .context button").all_inner_texts()


def offers_of(page):
    return {name: cells for name, *cells in rows_of(page, ".offers >")}


def moves_of(page):
    return [tuple(row[2:]) for row in rows_of(page, "#moves")[::2]]


@pytest.mark.slow
def test_the_demo_opens_with_the_papers_uplift_and_says_what_it_rests_on(home, report):
    load_and_publish(home, example_tables())
    with report() as page:
        assert answer_of(page) == ["14.69 USD", "17.73 USD", "+20.7%"]
        assert "would spend 0.4% less than à la carte" in page.inner_text("#stress")
        assert [(row[0], row[3]) for row in rows_of(page, "#segments")] == [
            ("All, a page per segment", "17.73 USD"),
            ("business", "12.37 USD"),
            ("leisure", "23.09 USD"),
            ("All, one page (*)", "17.05 USD"),
        ]
        assert rows_of(page, "#baselines")[0][2:] == ["+4.2%", "+20.7%"]
        assert "No earlier run" in page.inner_text("main")
        assert page.locator("#flagged, #ranges").count() == 0
    with report(width=360) as phone:
        assert not scrolls_sideways(phone)


def two_unlike_segments():
    rows = [
        {"segment": segment, "ancillary": name, "mean": mean, "sd": 0.3 * mean, "relevance": 0.3}
        for segment, scale in [("thrifty", 1), ("lavish", 3)]
        for name, mean in zip("pqrst", scale * np.arange(8.0, 18, 2), strict=True)
    ]
    return {"valuations": pa.Table.from_pylist(rows)}


def one_route(**settings):
    tables = airline_tables(**settings)
    near = pc.field("context") == "near"
    return tables | {name: tables[name].filter(near) for name in ("contexts", "valuations")}


@pytest.mark.parametrize(
    "tables",
    [
        one_route(),
        pytest.param(one_route(comparers=0.5), marks=pytest.mark.slow),
        pytest.param(two_unlike_segments(), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_study_and_the_report_agree(home, report, browser, tmp_path, tables):
    def read(page, prices):
        lines = sorted(page.locator(f"{prices} td > b").all_text_contents())
        lines = [text for text in lines if "%" not in text]
        assert lines
        for_studies_only = (WHAT_IFS["less_attentive"], WHAT_IFS["more_alike"])
        cases = [row for row in rows_of(page, "#what-ifs") if row[0] not in for_studies_only]
        return page.inner_text("h1"), answer_of(page), lines, cases

    load_and_publish(home, tables)
    path = tmp_path / "study.html"
    assert mccm("study", "--home", home, "--html", path, "--shoppers", 1000).status == 0
    with offline_page(browser, path) as study, report() as page:
        assert read(page, ".panel:not(:has-text('All shoppers')) .offers") == read(study, "#prices")
        assert answer_of(page)[2] == f"{uplift(Archive(home).open('current'))[0].gain.uplift:+.1%}"


def test_an_airlines_routes_are_shown_by_name_against_today(home, report):
    load_and_publish(home, airline_tables(control_share=0.1))
    with report() as page:
        assert page.inner_text("h1").endswith("more than today's prices")
        today = 0.75 * (0.15 * 18 + 0.25 * 31 + 0.3 * 9) + 0.25 * (0.15 * 38 + 0.25 * 66 + 0.3 * 18)
        assert float(answer_of(page)[0].removesuffix(" EUR")) == pytest.approx(today, rel=0.004)
        assert sorted(contexts_of(page)) == ["far", "near"]
        for route, price in ("near", "9.00"), ("far", "18.00"):
            page.fill("[name=search]", route)
            seat = offers_of(page)["Window seat"]
            assert (seat[0], seat[3]) == (price, "30.0%")
        assert "10% of shoppers see today's prices" in page.inner_text("main")
        assert page.locator("#flagged, #segments, div.notice").count() == 0


@pytest.mark.slow
def test_offers_that_nobody_buys_and_steep_steps_need_a_look(home, report):
    values = {"lounge": (40, 12), "wifi": (12, 4), "paper": (3, 1)}
    valuations = [
        {"context": context, "ancillary": name, "mean": mean, "sd": sd, "relevance": 0.5}
        for context in ("fine", "free", "dear")
        for name, (mean, sd) in values.items()
    ]
    always = {"show": "always", "min_price": None, "max_price": None}
    rules = [
        {"context": "free", "offer": "lounge"} | always | {"max_price": 0},
        *({"context": "dear", "offer": o} | always | {"min_price": 35} for o in ("wifi", "paper")),
    ]
    tables = {"valuations": valuations, "rules": rules}
    load_and_publish(home, {name: pa.Table.from_pylist(rows) for name, rows in tables.items()})
    with report() as page:
        found = flags_of(page)
        assert found["An offer sells to nobody"] == ["dear: paper; wifi"]
        (step,) = (text for text in found[STEEP.title] if text.startswith("free"))
        assert re.fullmatch(r"free: lounge \+ .* costs \d\d\.\d\d more than lounge, and .*", step)
        assert "fine" not in page.inner_text("#flagged")


@pytest.mark.slow
def test_todays_prices_may_cover_part_of_a_run(home, report):
    today = {"figures": {"current_revenue": 4.0}, "current_prices": [Decimal(30)] * 3}
    write_run(home, {"a": at_price("28", **today), "b": at_price("84", volume=3.0)})
    with report() as page:
        assert answer_of(page) == ["4.00 USD", "3.00 USD", "-25.0%"]
        assert "known for 25.0% of the USD shoppers" in page.inner_text("main")
        assert flags_of(page)["Today's prices would earn over 1% more"] == [
            "a: 75.0% of today's revenue"
        ]


def test_names_stay_text_everywhere(home, report):
    load_and_publish(home, hostile_valuations())
    Store(home).path.unlink()  # so that the next load is version 1 too
    pinned = pa.table({"offer": [HOSTILE_ANCILLARY], "show": ["always"], "max_price": [1]})
    load_and_publish(home, hostile_valuations() | {"rules": pinned})
    with report() as page:
        assert_names_are_text(page)
        assert HOSTILE_ANCILLARY in page.inner_text("#flagged")
        assert page.locator("#flagged").count() == page.locator("#moves").count() == 1


@pytest.mark.slow
def test_moves_ranges_and_contexts_that_need_a_look(home, report):
    steady = {f"steady{n}": at_price(f"{20 + n}") for n in range(9)}
    yen = {"currency": "JPY", "volume": 2.0}
    before = {"cut": at_price("30"), "yen": at_price("3000", **yen), "gone": at_price("30")}
    write_run(home, steady | before)
    after = {"cut": at_price("3"), "yen": at_price("3300", **yen), "empty": context({})}
    write_run(home, steady | after)
    with report() as page:
        assert moves_of(page) == [
            ("30.00", "3.00 USD", "-90.0%"),
            ("3,000", "3,300 JPY", "+10.0%"),
        ]
        assert "Contexts dropped: 1. gone" in page.inner_text("main")
        assert rows_of(page, "#ranges") == [
            ["bag", "91%", "12.5%", "3.00", "23.00", "28.00", ""],
            ["bag", "12.5%", *["3,300"] * 3, ""],
        ]
        assert flags_of(page)["Nothing is on sale"] == ["empty"]
        assert flags_of(page)["An offer is priced below its cost"] == [
            "cut: bag at 75.0% of its cost"
        ]
        assert "Contexts that need a look: 2" in page.inner_text("main")
        assert "Nothing has been loaded" in page.inner_text("#unchecked")


@pytest.mark.slow
def test_the_most_shown_offers_are_weighted_by_shoppers(home, report):
    seat = context({"solo": [{"seat": "20"}], "*": [{"meal": "20"}]}, volume=8.0)
    write_run(home, {"a": at_price("30"), "b": at_price("30"), "c": seat})
    with report() as page:
        assert [row[:2] for row in rows_of(page, "#ranges")] == [["seat", "80%"], ["bag", "20%"]]


@pytest.mark.slow
def test_a_held_run_says_so_and_is_compared_with_the_one_on_sale(home, report):
    write_run(home, {"a": at_price("30")})
    held = write_run(home, {"a": at_price("60")}, held_for=["a moved by <i>100%</i>"])
    with report(held.run_id) as page:
        assert "Status: held" in page.inner_text(".facts")
        assert "Why it was held: a moved by <i>100%</i>" in page.inner_text("main")
        assert moves_of(page)[0][-1] == "+100.0%"


@pytest.mark.slow
def test_prices_are_not_stressed_on_parameters_that_they_did_not_come_from(home, report):
    load_and_publish(home, example_tables())
    Store(home).path.unlink()
    time.sleep(1)  # a load's time is kept in whole seconds
    storage.load(hostile_valuations(), home)
    with report() as page:
        assert "no longer holds the parameters" in page.inner_text("#unchecked")


@pytest.mark.parametrize("only", [context({}), at_price("30", volume=0.0)])
@pytest.mark.slow
def test_a_run_without_sales_has_no_uplift(home, report, only):
    write_run(home, {"a": only})
    with report() as page:
        assert "no uplift to state" in page.inner_text("h1")
        assert not re.search(r"\b(nan|inf|None)\b", page.text_content(".cards"))


def network():
    """Sixty contexts. Route n gains n / 8 a shopper, and the app has twice the web's shoppers."""

    def sold(route, channel, currency):
        return at_price(
            str(36 + route),
            currency=currency,
            volume={"web": 800.0, "app": 1600.0}[channel],
            attributes={"route": f"R{route}", "channel": channel},
            figures={"current_revenue": 4.0},
            current_prices=[Decimal(36), Decimal(9), Decimal(5)],
            names=["Hold bag", None, None],
        )

    return {
        f"R{route}-{channel}": sold(route, channel, "JPY" if route >= 28 else "EUR")
        for route in range(30)
        for channel in ("web", "app")
    }


@pytest.mark.slow
def test_every_context_can_be_searched_filtered_and_sorted(home, report):
    write_run(home, network(), per_part=40)
    with report() as page:
        assert contexts_of(page)[:2] == ["R27-app", "R26-app"]  # yen gain more, but only in yen
        assert len(contexts_of(page)) == 25
        page.click("#more")
        assert sorted(contexts_of(page)) == sorted(network()) and page.is_hidden("#more")

        page.click("th[data-sort=gain]")
        assert contexts_of(page)[:4] == ["R0-app", "R0-web", "R1-web", "R1-app"]
        page.click("th[data-sort=name]")
        page.select_option("[aria-label=channel]", "web")
        assert contexts_of(page)[8:11] == ["R8-web", "R9-web", "R10-web"]
        page.select_option("[aria-label=currency]", "JPY")
        assert contexts_of(page) == ["R28-web", "R29-web"]
        assert "2 of 60 contexts, with an expected gain of +5,700 JPY" in page.inner_text(
            "#matching"
        )

        page.select_option("[aria-label=currency]", "All")
        page.fill("[name=search]", "WEB r17")
        assert contexts_of(page) == ["R17-web"]
        assert offers_of(page)["Hold bag"][:3] == ["36.00", "53.00", "+47.2%"]
        assert offers_of(page)["seat"][:2] == ["9.00", "not shown"]
        page.fill("[name=search]", "nowhere")
        assert page.inner_text("#matching") == "No context matches."
    with report(width=360) as phone:
        assert offers_of(phone) and not scrolls_sideways(phone)


@pytest.mark.slow
def test_own_bundles_are_compared_with_their_own_price_and_costs_with_the_net_price(home, report):
    own = {"bundles": ["bag+seat"], "bundle_names": ["Plus"], "bundle_codes": ["BDPL"]}
    own |= {"bundle_prices": [Decimal(40)], "tax_rate": 0.25}
    write_run(home, {"a": context(**own), "b": at_price("4.50", tax_rate=0.25)})
    with report() as page:
        assert offers_of(page)["Plus BDPL"][:3] == ["40.00", "45.50", "+13.7%"]
        assert [row[3] for row in rows_of(page, "#ranges") if row[0] == "Plus"] == ["+13.7%"]
        assert flags_of(page)["An offer is priced below its cost"] == [
            "b: bag at 90.0% of its cost"
        ]


def test_it_leads_with_retreats_and_suggests_a_group_and_a_ladder(home, report):
    prices = {"web": "30", "app": "33"}
    contexts = {name: at_price(prices[name], attributes={"channel": name}) for name in prices}
    tied = at_price("20", volume=800.0, family="tied", figures={"untied_revenue": 2.5})
    run = write_run(home, contexts | {"back": at_price("25", retreated=True), "tied": tied})
    rows = [
        {"context": "back", "parameter": "retreated", "value": 1.0, "note": "It lost <9%."},
        {"context": "web", "parameter": "apart", "offer": "bag+seat"},
    ]
    write_layer(run.folder, pa.Table.from_pylist(rows, LAYER))
    with report() as page:
        assert page.inner_text("h1") == "1 of 4 contexts is back on today's page"
        assert "back: It lost <9%." in page.inner_text("main > :first-child")
        assert "give them one group" in page.inner_text(".group")
        assert flags_of(page)["Prices differ by channel"] == ["web: bag is 30.00, and 33.00 in app"]
        assert 'add the row "channel,same"' in page.inner_text("#flagged")
        assert "400 USD more" in page.inner_text("#ladders")
        page.select_option("[aria-label=show]", "Back on today's page")
        assert contexts_of(page) == ["back"]


@pytest.mark.slow
def test_a_run_that_waits_for_sign_off_says_why_its_prices_differ_from_those_on_sale(
    home, report, tmp_path
):
    def run(means, *flags):
        inputs = write_bags(tmp_path / "inputs", means)
        return mccm("run", inputs, "--home", home, "--no-prefect", *flags)

    run({"a": 30, "b": 40})
    assert run({"a": 36, "b": 40, "c": 35}, "--hold").status == 3
    with report("held") as page:
        assert "If every shopper compares" in page.inner_text("#what-ifs")
        assert f"mccm publish {Archive(home).waiting()}" in page.inner_text("#held")
        assert "Inputs changed: mean of bag from 30 to 36;" in page.inner_text("#moves")
        page.select_option("[aria-label=show]", "New")
        assert contexts_of(page) == ["c"]
        page.select_option("[aria-label=show]", "Changed")
        assert "mean of bag from 30 to 36" in page.inner_text("#contexts .why")
        on_sale = mccm("lookup", "a", "--home", home, "--json").json["offers"][0]["price"]
        assert offers_of(page)["bag"][0] == on_sale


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
