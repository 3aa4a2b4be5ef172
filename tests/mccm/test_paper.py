"""Every figure of the paper's Tables 3, 5 and 6, and its five scenarios."""

import pytest
from pytest import approx

import mccm
from tests.support.paper import TABLE_3, TABLE_5, TABLE_6

MARKET = mccm.paper_market()


def each_row(table):
    ids = [f"{segment}-{len(offers)}" for segment, _, _, offers in table]
    return pytest.mark.parametrize(("segment", "conversion", "revenue", "offers"), table, ids=ids)


def assert_as_printed(found, conversion, revenue, offers):
    assert list(found.prices) == list(offers)
    for offer, (price, probability) in offers.items():
        unbought = price == 20.41 and offer == "bag"  # revenue is flat there, and the paper is off
        assert found.prices[offer] == approx(price, abs=0.035 if unbought else 0.011)
        assert found.probabilities[offer] == approx(probability, abs=0.0006)
    assert found.conversion == approx(conversion, abs=0.002)
    assert found.revenue == approx(revenue, abs=0.006)


def best_of_size(size, segment, **options):
    return [s for s in mccm.best_sets(MARKET, segment, **options) if s.size == size]


def overall(revenue_of):
    return sum(share * revenue_of(name) for name, share in MARKET.shares.items())


def test_offers_come_in_bankers_order():
    assert MARKET.offers() == list(TABLE_3[0][3])


@each_row(TABLE_3)
def test_table_3_myopic_prices(segment, conversion, revenue, offers):
    found = mccm.evaluate(MARKET, mccm.myopic_prices(MARKET), segment)
    assert_as_printed(found, conversion, revenue, offers)


@each_row(TABLE_5)
def test_table_5_pooled_prices(segment, conversion, revenue, offers):
    found = mccm.evaluate(MARKET, mccm.optimal_prices(MARKET, offers).prices, segment)
    assert_as_printed(found, conversion, revenue, offers)


@each_row(TABLE_5)
def test_table_5_pooled_selection(segment, conversion, revenue, offers):
    chosen = best_of_size(len(offers), "*", method="pooled")[0]
    assert chosen.prices == approx({offer: row[0] for offer, row in offers.items()}, abs=0.0101)
    assert mccm.evaluate(MARKET, chosen.prices, segment).revenue == approx(revenue, abs=0.006)


@each_row(TABLE_6)
def test_table_6_segmented_prices(segment, conversion, revenue, offers):
    assert_as_printed(mccm.optimal_prices(MARKET, offers, segment), conversion, revenue, offers)


@each_row(TABLE_6)
def test_table_6_segmented_selection(segment, conversion, revenue, offers):
    ranked = best_of_size(len(offers), segment)
    tied = [s for s in ranked if s.revenue == approx(ranked[0].revenue, rel=1e-12)]
    assert list(offers) in [list(s.prices) for s in tied]
    assert len(tied) == (2 if segment == "leisure" and len(offers) in (3, 5) else 1)
    assert ranked[0].revenue == approx(revenue, abs=0.006)


def test_five_scenarios():
    everything = MARKET.offers()
    scenarios = {
        "FM": mccm.evaluate(MARKET, mccm.myopic_prices(MARKET)).revenue,
        "FU": mccm.optimal_prices(MARKET, everything).revenue,
        "UU": mccm.best_set(MARKET, method="pooled").revenue,
        "FS": overall(lambda name: mccm.optimal_prices(MARKET, everything, name).revenue),
        "SS": overall(lambda name: mccm.best_set(MARKET, name).revenue),
    }
    printed = {"FM": 14.69, "FU": 16.71, "UU": 16.95, "FS": 17.09, "SS": 17.73}
    assert scenarios == approx(printed, abs=0.006)


def test_maximising_what_segments_spend_beats_the_pooled_chain():
    assert mccm.best_set(MARKET).revenue == approx(17.05, abs=0.006)
    pair = best_of_size(2, "*")[0]
    assert list(pair.prices) == ["seat", "seat+meal"]
    assert pair.revenue == approx(14.13, abs=0.006)
    assert best_of_size(2, "*", method="pooled")[0].revenue == approx(13.55, abs=0.006)


@pytest.mark.parametrize("segment", ["leisure", "business", "*"])
def test_keeping_all_gives_each_of_the_127_sets_once(segment):
    sets = [tuple(s.prices) for s in mccm.best_sets(MARKET, segment)]
    assert len(sets) == len(set(sets)) == 127
