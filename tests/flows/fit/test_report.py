from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.browser import offline_page
from tests.support.logs import ONE_SEGMENT, fit_into, fitted_markets, small_log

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
        text = page.inner_text("body")
        assert page.locator("svg[role=img]").count() == 2
        assert page.locator(".notice").count() == len(summary.warnings) > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
    for words in (HOSTILE, "never bought", "Show wifi unbundled", "Shares only", "held back"):
        assert words in text
    assert f"{summary.currencies[0].log_likelihood['logit']:.4f}" in text
    assert HOSTILE in fitted_markets(tmp_path / "out")[HOSTILE].shares
    for file in (tmp_path / "out").rglob("*.csv"):
        assert '"=' not in file.read_text().replace('onerror=""', "")


def test_the_report_says_when_the_guard_is_off(tmp_path):
    log = small_log(replace(ONE_SEGMENT, max_offers=1), 1)
    on, off = (fit_into(tmp_path / str(g), log, guard=g).report.read_text() for g in (True, False))

    assert "keeps each price within the range" in on
    assert "The guard is off" in off
    assert "too short to hold any request out" in on
