import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import storage
from flows.reports.fit import verdict
from storage.logs.learning.summary import Unidentified
from storage.parameters.inputs import example_tables
from tests.support.browser import offline_page
from tests.support.fits import fit_into, fitted_markets
from tests.support.logs import ONE_SEGMENT, small_log

HOSTILE = '=<img src=x onerror="alert(1)">, $x$'


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_names_as_text(browser, tmp_path):
    log = small_log(requests=600, shoppers="surplus")
    log = log.assign(segment=HOSTILE, context=np.where(log["request"] % 7, HOSTILE, "thin"))
    fixed = pd.DataFrame({"request": range(1000, 1050), "offer": "wifi", "price": 8, "chosen": 0})
    summary = fit_into(
        tmp_path / "out", pd.concat([log, fixed.assign(segment="x", context="thin")])
    )

    with offline_page(browser, summary.report, width=420) as page:
        lead = page.inner_text("body")
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        text = page.inner_text("body")
        assert page.locator("svg[role=img]").count() == 2
        assert page.locator(".notice").count() == len(summary.doubts)
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
    assert re.search(r"rust this fit.*kind of shoppers.*What to test next", lead, re.S)
    assert HOSTILE in lead and "ikelihood" not in lead
    assert summary.warnings and all(warning in text for warning in summary.warnings)
    for words in ("never bought", "Shares only", "Contexts that showed it"):
        assert words in text
    assert "unbundled" not in text  # wifi was in no bundle
    assert f"{summary.currencies[0].log_likelihood['logit']:.4f}" in text
    assert HOSTILE in fitted_markets(tmp_path / "out")[HOSTILE].shares
    for file in (tmp_path / "out").rglob("*.csv"):
        assert '"=' not in file.read_text().replace('onerror=""', "")


def test_the_report_says_when_the_guard_is_off(tmp_path):
    log = small_log(replace(ONE_SEGMENT, max_offers=1), 1)
    on, off = (fit_into(tmp_path / str(g), log, guard=g).report.read_text() for g in (True, False))

    assert "The guard is off" in off
    assert "too short to hold any request out" in on
    assert "Do not trust this fit yet" in on and "stay near those tested" in on


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A fit of one of the paper's segments, which starts from the paper's stored values."""
    folder = tmp_path_factory.mktemp("fitted")
    storage.load(example_tables(), folder / "home")
    return fit_into(folder / "out", small_log(requests=1000))


@pytest.mark.parametrize(
    ("doubts", "gaps", "words"),
    [
        ([], [("bag", "relevance", "at a bound")], "Trust this fit: it passes"),
        ([], [("bag", "sd", "too little evidence")], "Trust this fit, but test bag further"),
        ([], [("", "comparers", "too little evidence")], "about how many shoppers compare"),
        ([], [(name, "mean", "never bought") for name in "aabcd"], "about a, b and 2 more"),
        (["Demand rises with price."], [], "Do not trust this fit yet: it fails 1 check"),
    ],
)
def test_the_verdict_tells_a_doubt_from_a_gap(fitted, doubts, gaps, words):
    unidentified = [Unidentified("all", *gap, "", "") for gap in gaps]
    currency = replace(fitted.currencies[0], doubts=doubts, unidentified=unidentified)
    assert words in verdict(replace(fitted, currencies=[currency]))


def test_each_estimate_stands_beside_its_stored_value(fitted):
    rows = re.findall(
        r"<td>([\w ]+)</td>.*?was (\d+%).*?was ([\d.]+)", fitted.report.read_text(), re.S
    )
    stored = {"Checked bag": "10.00", "Meal on board": "20.00", "Seat selection": "20.00"}
    assert sorted(rows) == [(name, "75%", mean) for name, mean in stored.items()]


def test_the_page_gives_names_where_they_are_known(tmp_path):
    named = pd.DataFrame({"ancillary": ["bag", "seat"], "name": [HOSTILE, "Seat with no bag"]})
    storage.load(example_tables() | {"ancillaries": named}, tmp_path / "home")
    page = fit_into(tmp_path / "out", small_log()).report.read_text()
    assert "<td>Seat with no bag</td>" in page and "<td>meal</td>" in page
    assert "<td>bag</td>" not in page and "<img" not in page


def test_more_currencies_add_no_sections(tmp_path):
    logs = [
        small_log(first=1000 * number).assign(context=code, currency=code)
        for number, code in enumerate(["EUR", "GBP"])
    ]
    page = fit_into(tmp_path / "out", pd.concat(logs)).report.read_text()
    assert page.count("<h2>") == 2 and page.count('<details class="section"') <= 5
    assert "<td>GBP</td>" in page and "<h3>GBP</h3>" in page
