"""One price test, as real sites and warehouses export it."""

import shutil

import pytest

import storage
from storage.lookup import OfferBook
from tests.support.commands import mccm
from tests.support.data import external_data

pytestmark = pytest.mark.slow

CLEAN, LESS_A_DAY = (31.76, 31.36), (30.98, 30.38)
CASES = {
    **dict.fromkeys(["clean", "float-shoppers", "arm-case", "no-extension"], (CLEAN, "")),
    "undefined-shopper": ((30.15, 29.49), "'undefined'"),
    "warehouse-time": ((32.77, 32.13), ""),
    "future-time": (CLEAN, "2037-01-01"),
    "order-status": (CLEAN, "are not sales"),
    "quantity": ((35.73, 38.03), ""),
    "paid": ((27.26, 31.36), ""),
    "purchases-hole": (LESS_A_DAY, "2026-11-04"),
    "cut-file": (LESS_A_DAY, "2026-11-04"),
    "scraper": (CLEAN, "robot"),
    "redelivered": (CLEAN, "twice"),
    "odd-request-ids": (CLEAN, "several visits"),
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    storage.load(external_data("exports") / "inputs", home := tmp_path_factory.mktemp("home"))
    return home


@pytest.mark.parametrize("case", CASES)
def test_measure_gives_the_right_revenue_and_says_what_it_set_aside(home, case):
    found = mccm("measure", external_data("exports") / case, "--home", home, "--json").json

    (control, best), (right, words) = found["currencies"][0]["arms"], CASES[case]
    assert (best["revenue"], control["revenue"]) == pytest.approx(right, rel=0.01)
    assert words in str(found["set_aside"]) and bool(words) == bool(found["set_aside"])


@pytest.mark.parametrize("case", ["cents", "cents-in-one-arm"])
def test_cents_are_refused_by_measure_and_move_no_price(home, tmp_path, case):
    log, own = external_data("exports") / case, shutil.copytree(home, tmp_path / "home")

    def night(*options):
        assert mccm("run", "--no-prefect", "--home", own, *options).status == 0
        return [(o.offer, o.price) for o in OfferBook.open(own).best("DUBBCN-web").offers]

    refused = mccm("measure", log, "--home", own)
    assert refused.status == 2 and "in cents" in refused.err
    assert night() == night("--log", log)
