import re

import numpy as np
import pyarrow as pa
import pytest

import storage
from storage.parameters.inputs import example_tables, write_table
from storage.parameters.store import Store
from storage.runs.layer import field_rows, layer_rows, layered, write_layer
from storage.runs.publishing.archive import Archive
from tests.support.browser import offline_page
from tests.support.commands import mccm
from tests.support.manual import blocks, table_after
from tests.support.pages import (
    HOSTILE,
    HOSTILE_ANCILLARY,
    HOSTILE_CONTEXT,
    airline_tables,
    answer_of,
    assert_names_are_text,
    hostile_valuations,
    rows_of,
    scrolls_sideways,
)
from tests.support.random_inputs import random_inputs
from tests.support.runs import publish_markets

FIGURE_6 = {"FM": "14.69", "FU": "16.71", "UU": "16.95", "FS": "17.09", "SS": "17.73"}
QUICK = "--shoppers", 1000


@pytest.fixture
def study(tmp_path):
    def run(*arguments, status=0):
        outcome = mccm("study", "--home", tmp_path / "home", *arguments)
        assert outcome.status == status, outcome.err
        return outcome

    return run


def load(tmp_path, tables=None, **more):
    more = {name: pa.Table.from_pylist(rows) for name, rows in more.items()}
    storage.load((tables or {}) | more, tmp_path / "home")


def valuations(segments=("all",), contexts=(None,), relevance=0.5, items=("bag", "seat")):
    return [
        {"context": c, "segment": s, "ancillary": a, "mean": 900, "sd": 200, "relevance": relevance}
        for c in contexts
        for s in segments
        for a in items
    ]


@pytest.mark.slow
def test_the_demo_gives_the_papers_figures_in_the_terminal_and_the_page(study, tmp_path, browser):
    load(tmp_path, example_tables())
    out = study("--html", tmp_path / "study.html").out
    for code, revenue in FIGURE_6.items():
        assert re.search(rf"^{code} .* {revenue} ", out, re.MULTILINE)
    assert re.search(r"^SS .* \+20\.7% +-0\.\d% +-0\.\d% to -0\.\d%$", out, re.MULTILINE)
    assert re.search(r"^2 \(best\) +seat +17\.19 +48\.8% +12\.37", out, re.MULTILINE)

    with offline_page(browser, tmp_path / "study.html") as page:
        revenues = {code: revenue for code, _, revenue, *_ in rows_of(page, "#scenarios")}
        assert revenues.items() >= FIGURE_6.items()
        assert page.inner_text("h1").endswith("earn 20.7% more than à la carte")
        assert answer_of(page) == ["14.69 USD", "17.73 USD", "+20.7%"]
        assert "would spend 0.4% less than à la carte" in page.inner_text(".notice")
        assert ["Seat selection", "15.48", "17.19", "+11%", "49.7%", "61.1%", "48.8% alone"] in (
            rows_of(page, "#prices")
        )
        assert not page.locator("#scenarios").is_visible()
        assert page.locator("svg").count() == 1
    with offline_page(browser, tmp_path / "study.html", width=390) as phone:
        assert not scrolls_sideways(phone)


@pytest.mark.slow
def test_an_airlines_page_is_shown_by_name_against_today(study, tmp_path, browser):
    load(tmp_path, airline_tables())
    found = study("near", "--json", *QUICK).json
    out = study("near", "--html", tmp_path / "study.html", *QUICK).out
    answer = f"earn {found['gain']['uplift']:.1%} more than today's prices"
    assert answer in out.splitlines()[0] and answer in out.splitlines()[-1]
    assert re.search(r"^Window seat +9\.00 +\d+\.\d\d +30\.0% +3\d\.\d%$", out, re.MULTILINE)
    assert found["valuations"][2]["assumptions"].startswith("Today's price is taken to be the best")

    with offline_page(browser, tmp_path / "study.html") as page:
        assert answer in page.inner_text("h1")
        *singles, _, bundle = rows_of(page, "#prices")
        assert [(row[0], row[1], row[4]) for row in singles] == [
            ("Small bag", "20.00", "15.0%"),
            ("Large bag", "35.00", "25.0%"),
            ("Window seat", "9.00", "30.0%"),
        ]
        saving = float(singles[1][2]) + float(singles[2][2]) - float(bundle[2])
        assert bundle[0].startswith(f"Large bag + Window seat Saves {saving:.2f} ")
        assert rows_of(page, ".valuations")[2][:4] == ["Window seat", "9.00", "30.0%", "1.00"]
        assert "Small bag, Large bag: It was solved together" in page.inner_text("#assumptions")
        assert [row[0] for row in rows_of(page, "#scenarios")] == ["FM", "SS", "SR", "TODAY"]
        assert page.locator(".notice").count() == 0
    with offline_page(browser, tmp_path / "study.html", width=360) as phone:
        assert not scrolls_sideways(phone)


def on_sale(home, context):
    query = f"SELECT offer, price::DOUBLE AS price FROM best_offers WHERE context = '{context}'"
    rows = mccm("sql", f"{query} AND segment = 'all'", "--home", home, "--json").json
    return {row["offer"]: row["price"] for row in rows}


def prices_of(found):
    page = found["pages"]["all"]
    return {line["offer"]: line["price"] for line in page["ancillaries"] + page["bundles"]}


@pytest.mark.slow
def test_the_airlines_own_bundle_is_named_and_compared_with_its_own_price(study, tmp_path, browser):
    plus = {"offer": "large+seat", "name": HOSTILE[0], "current_price": 37, "take_rate": 0.2}
    tables = airline_tables(tax_rate=0.1, bundle_attention=0.5)
    load(tmp_path, tables, bundles=[plus])
    out = study("near", "--html", tmp_path / "study.html", *QUICK).out
    assert re.search(
        rf"^{re.escape(HOSTILE[0])} +37\.00 +4\d\.\d\d .* (19\.9|20\.[01])% ", out, re.M
    )
    with offline_page(browser, tmp_path / "study.html") as page:
        name, today, _, moved, *_ = rows_of(page, "#prices")[-1]
        assert name.startswith(HOSTILE[0]) and (today, moved[0]) == ("37.00", "+")
        assert rows_of(page, "#appeals")[0][:3] == [HOSTILE[0], "37.00", "20.0%"]
        assert "Prices include 10.0% tax" in page.inner_text("header")


@pytest.mark.slow
def test_a_tied_context_is_studied_at_the_prices_that_go_on_sale(study, tmp_path):
    home, ladder = tmp_path / "home", {"attribute": "channel", "order": "same"}
    channels = [{"context": "near", "channel": "web"}, {"context": "far", "channel": "app"}]
    channels = [row | {"max_bundles": 1, "currency": "EUR"} for row in channels]
    load(tmp_path, airline_tables(), contexts=channels, ladders=[ladder])
    assert mccm("run", "--no-prefect", "--home", home).status == 0
    found = study("near", "--json", *QUICK).json
    assert prices_of(found) == on_sale(home, "near") == on_sale(home, "far")
    assert found["ladders"]["contexts"] == ["far"] and found["ladders"]["family_cost"] > 0
    assert found["ladders"]["untied_revenue"] > found["gain"]["revenue"]
    assert "A ladder ties these prices to those of far" in study("near", *QUICK).out


@pytest.mark.slow
def test_what_the_run_on_sale_learned_is_studied_unless_it_is_left_out(study, tmp_path):
    home = tmp_path / "home"
    load(tmp_path, airline_tables())
    stored, stated = Store(home).read(), study("near", "--json", *QUICK).json
    means = field_rows(stored.markets, "mean")
    dearer = field_rows(stored.markets, "mean", value=1.3 * means["stated"].to_numpy())
    retreat = layer_rows(stored.markets, np.array([0]), "retreated", value=np.ones(1))
    layer = pa.concat_tables([dearer, retreat])
    publish_markets(home, layered(stored, layer))
    write_layer(Archive(home).current().folder, layer)

    found = study("near", "--json", *QUICK).json
    assert found["learned"] and prices_of(found) == on_sale(home, "near") != prices_of(stated)
    assert found["valuations"][0]["mean"] == pytest.approx(1.3 * stated["valuations"][0]["mean"])
    assert found["valuations"][0]["assumptions"] is None
    assert study("near", "--json", "--stated", *QUICK).json == stated
    out = study("far", *QUICK).out
    assert "back on today's page" in out and "earn the same as today's prices" in out


@pytest.mark.slow
def test_a_new_cost_with_a_current_cost_is_a_what_if_on_the_same_shoppers(study, tmp_path):
    def studied(**costs):
        today = [{"ancillary": "bag", "current_price": 30, "take_rate": 0.3}]
        load(tmp_path, valuations=today, ancillaries=[{"ancillary": "bag"} | costs])
        return study("--json", *QUICK).json

    before, after = studied(cost=4), studied(cost=12, current_cost=4)
    assert after["valuations"] == before["valuations"]
    assert prices_of(after)["bag"] > prices_of(before)["bag"] + 1


@pytest.mark.slow
def test_json_holds_the_whole_study_of_the_version_asked_for(study, tmp_path):
    load(tmp_path, example_tables())
    load(tmp_path, valuations=valuations())
    (tmp_path / "own.csv").write_text("offer,price\nseat,17.19\nseat+meal,32.41\n")
    arguments = "--parameter-version", 1, "--prices", tmp_path / "own.csv", "--segment", "*"
    found = study("--json", *arguments, *QUICK).json
    assert ", ".join(found) == ", ".join(row[0] for row in table_after("study", "## JSON"))
    assert {code: f"{found['scenarios'][code]['revenue']:.2f}" for code in FIGURE_6} == FIGURE_6
    assert round(found["scenarios"]["OWN"]["by_segment"]["business"], 2) == 12.37
    assert found["sensitivity"]["segment"] == "*"
    for code, *_, revenue in table_after("study", "## Scenarios")[:-2]:
        assert f"{found['scenarios'][code]['revenue']:.2f}" == revenue


@pytest.mark.slow
def test_the_manuals_python_example_runs(capsys):
    exec(*blocks("study", "python"))
    revenue, *_ = map(float, capsys.readouterr().out.split())
    assert 0 < revenue < 17.06  # no one list beats the best


@pytest.mark.slow
def test_names_stay_text_everywhere(study, tmp_path, browser):
    rules = [{"offer": HOSTILE_ANCILLARY, "max_price": 15}]
    load(tmp_path, hostile_valuations(), rules=rules)
    own = pa.table({"segment": HOSTILE, "offer": [HOSTILE_ANCILLARY] * 2, "price": [14.0, 16.0]})
    write_table(own, tmp_path / "own.csv")
    out = study("--html", tmp_path / "study.html", "--prices", tmp_path / "own.csv", *QUICK).out
    assert f"Context {HOSTILE_CONTEXT}," in out
    for name in HOSTILE:
        assert f"Best sets under the rules: {name}\n" in out
    assert f"Against the rules: {HOSTILE_ANCILLARY} is above its max_price, 15." in out

    with offline_page(browser, tmp_path / "study.html") as page:
        assert_names_are_text(page)
        assert page.title() == f"Pricing study: {HOSTILE_CONTEXT}"
        assert page.locator("#own .title").all_inner_texts() == HOSTILE
        assert f"{HOSTILE_ANCILLARY} + meal" in page.text_content(".legend")
        assert rows_of(page, "#rules")[0][0] == f"{HOSTILE_ANCILLARY} at most 15.00"


@pytest.mark.parametrize(("currency", "price"), [("JPY", r"1,\d{3}"), ("KWD", r"1,\d{3}\.\d{3}")])
@pytest.mark.slow
def test_amounts_have_their_currencys_decimals(study, tmp_path, currency, price):
    load(tmp_path, valuations=valuations(), contexts=[{"currency": currency}])
    assert re.search(rf" bag\+seat +{price} ", study(*QUICK).out)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"valuations": valuations(relevance=0)}, "there is no uplift to state"),
        (
            {
                "valuations": valuations(),
                "rules": [{"offer": o, "show": "never"} for o in ("bag", "seat", "bag+seat")],
            },
            "The rules leave nothing to show",
        ),
        (
            {"valuations": valuations(relevance=0.1, items="pqrstu"),
             "contexts": [{"max_offers": 1}]},
            "State or fit an exit_probability",
        ),
        (
            {"valuations": valuations(),
             "rules": [{"offer": "bag", "show": "always", "max_price": 0}]},
            "À la carte obeys no business rule",
        ),
        (
            {"tables": airline_tables(), "rules": [{"offer": "large", "max_price": 22}]},
            "Today's prices break the rules: large is above its max_price, 22.",
        ),
        ({"tables": airline_tables(max_bundles=None, max_offers=1)}, "this one is a list"),
        ({"tables": airline_tables(comparers=0.5)}, "If every shopper looks at one offer"),
        (
            {"valuations": [{"ancillary": "wifi", "current_price": 0, "take_rate": 0.4}]},
            "Today's figures say little about wifi",
        ),
        (
            {"valuations": valuations("abcdef", items="pqrs"), "contexts": [{"max_offers": 9}]},
            "other segments",
        ),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_an_odd_context_is_explained(study, tmp_path, browser, tables, said):
    load(tmp_path, **tables)
    named = ["near"] if "tables" in tables else []
    assert said in " ".join(study(*named, "--html", tmp_path / "study.html", *QUICK).out.split())
    with offline_page(browser, tmp_path / "study.html") as page:
        assert said in page.inner_text("body")
        assert not re.search(r"\b(nan|inf|None)\b", page.text_content("main"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name a context to study. Use 'AKLKUL' or 'PENTPE'"),
        (["aklkul"], "no context 'aklkul'. Did you mean 'AKLKUL'?"),
        (["AKLKUL", "--parameter-version", 7], "no version 7"),
        (["AKLKUL", "--prices", "absent.csv"], "'absent.csv' does not exist"),
        (["AKLKUL", "--segment", "crew"], "'crew' is unknown"),
    ],
)
def test_bad_input_is_refused(study, tmp_path, arguments, message):
    load(tmp_path, valuations=valuations(contexts=["AKLKUL", "PENTPE"]))
    outcome = study(*arguments, status=2)
    assert message in outcome.err
    assert not outcome.out


def test_an_empty_home_is_refused_and_left_alone(study, tmp_path):
    assert "mccm load" in study(status=2).err
    assert not (tmp_path / "home").exists()


@pytest.mark.slow
def test_any_context_has_a_study_and_any_run_a_report(study, tmp_path):
    def text_of(path):
        return re.sub(r"<svg.*?</svg>|<style.*?</style>", "", path.read_text(), flags=re.DOTALL)

    home, page = tmp_path / "home", tmp_path / "page.html"
    load(tmp_path, random_inputs(16, 16))
    markets = Store(home).markets()
    publish_markets(home, markets)
    assert mccm("report", "--home", home, "--html", page).status == 0
    shown = [text_of(page)]
    for context in markets["context"].to_pylist():
        shown += [study(context, "--html", page, *QUICK).out, text_of(page)]
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(shown))
