"""Money, fares, groups and currencies, against plain SQL over the log."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from flows.reports.verdicts import headline, verdicts
from storage.logs.counting import LogOptions, count_log
from storage.logs.measuring import measure, shopper_sums
from tests.support.exports import export, load_inputs, shop
from tests.support.price_tests import visits

DAYS, RATE = 2, 1.17

PER_SHOPPER = """
SELECT currency, arm, count(*) AS shoppers, avg(revenue) AS revenue, avg(revenue + fares) AS total,
    avg(has_booked::INT) AS booking_rate, sum((revenue + fares) ** 2) AS squares
FROM (
    SELECT currency, arm, shopper, coalesce(sum(fare_margin) FILTER (offer = 'bag'), 0) AS fares,
        count(fare_margin) > 0 AS has_booked, sum(chosen * (price / if(currency = 'EUR', 1.2, 1)
            - CASE offer WHEN 'bag' THEN 4 WHEN 'seat' THEN 1 ELSE 5 END)) AS revenue
    FROM (SELECT *, if(context LIKE 'DUB%', 'EUR', 'GBP') AS currency FROM log)
    LEFT JOIN bookings USING (request) GROUP BY ALL
) GROUP BY ALL
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The counts of a log with tax in one of its two currencies, and what SQL says of it."""
    folder, log = tmp_path_factory.mktemp("site"), shop(DAYS, 700)
    load_inputs(folder / "home", currency=["EUR"] * 2 + ["GBP"] * 2, tax_rate=[0.2, 0.2, 0, 0])
    bookings = log[["request"]].drop_duplicates()[::3]
    bookings["fare_margin"] = np.random.default_rng(0).normal(40, 30, len(bookings)).round(2)
    bookings.to_csv(export(folder / "log", log) / "bookings.csv", index=False)
    plain = duckdb.sql(PER_SHOPPER).df().set_index(["currency", "arm"])
    with count_log(folder / "log", folder / "home", LogOptions()) as counts:
        yield counts, plain


def test_money_and_fares_agree_with_plain_sql(site):
    counts, plain = site

    measurement = measure(counts, into="EUR", rates={"GBP": RATE})

    for result in measurement.currencies:
        own = plain.loc[result.currency]
        for arm in result.arms:
            figures = ["shoppers", "revenue", "total", "booking_rate"]
            assert [getattr(arm, n) for n in figures] == pytest.approx(
                list(own.loc[arm.arm, figures])
            )
        best, gain = result.arms[1], own["total"]["best"] - own["total"]["control"]
        assert best.total_low < best.total_uplift < best.total_high
        assert best.total_uplift == pytest.approx(gain / own["total"]["control"])
        assert best.extra == pytest.approx(gain * own["shoppers"]["best"])
        assert best.extra_per_day == pytest.approx(gain * own["shoppers"].sum() / DAYS)
        assert best.days_needed == pytest.approx(best.shoppers_needed / result.shoppers * DAYS, 0.1)
    overall, (first, second) = measurement.overall, measurement.currencies
    assert (overall.currency, first.currency) == ("EUR", "GBP")  # the largest in money
    assert overall.arms[1].extra == pytest.approx(RATE * first.arms[1].extra + second.arms[1].extra)
    assert not any("Fares" in line for line in verdicts(measurement))


def test_the_sums_for_a_retreat_are_of_shoppers_totals(site):
    counts, plain = site
    sums = (
        shopper_sums(counts).to_pandas().groupby(["currency", "arm"])[["earned", "squares"]].sum()
    )
    assert dict(sums["earned"]) == pytest.approx(dict(plain["total"] * plain["shoppers"]))
    assert dict(sums["squares"]) == pytest.approx(dict(plain["squares"]))


@pytest.mark.parametrize(
    ("by", "values"),
    [("Channel", ["app", "web"]), ("ancillary", ["(fares)", "bag", "seat"]), ("segment", ["all"])],
)
def test_groups_add_up_to_the_whole(site, by, values):
    measurement = measure(site[0], by=by, into="EUR", rates={"GBP": RATE})

    for result in measurement.results:
        assert [group.value for group in result.groups] == values
        whole, parts = result.arms[1], [group.arms[1] for group in result.groups]
        assert sum(part.extra for part in parts) == pytest.approx(whole.extra)
        assert sum(part.extra_per_day for part in parts) == pytest.approx(whole.extra_per_day)
        takings = sum(np.nan_to_num(p.total, nan=p.revenue) * p.shoppers for p in parts)
        assert takings == pytest.approx(whole.total * whole.shoppers)


def measured(tmp_path, log, bookings=None, **options):
    log.to_parquet(tmp_path / "log.parquet")
    if bookings is not None:
        bookings.to_parquet(bookings := tmp_path / "fares.parquet")
    with count_log(tmp_path / "log.parquet", tmp_path, LogOptions(bookings=bookings)) as counts:
        return measure(counts, **options)


def test_lost_fares_turn_a_gain_into_a_loss(tmp_path):
    log = visits(20_000, {"control": 0.5, "best": 0.5}, gains={"best": 1.15})
    books = np.random.default_rng(1).random(len(log)) < np.where(log["arm"] == "best", 0.4, 0.5)

    measurement = measured(tmp_path, log, log.loc[books, ["request"]].assign(fare_margin=60))

    best = measurement.currencies[0].arms[1]
    assert best.low > 0 > best.total_high and best.total_low < 35.5 / 40 - 1 < best.total_high
    assert (best.days_needed, best.extra < 0, len(measurement.losing)) == (0, True, 1)
    assert "less than control with fares counted" in headline(measurement)


def test_a_groups_interval_allows_for_the_number_of_groups(tmp_path):
    shares = {"control": 0.5, "best": 0.5}
    routes = [visits(400, shares, name=f"r{n:02}", gains={"best": 2 - bool(n)}) for n in range(40)]

    groups = measured(tmp_path, pd.concat(routes), by="context").currencies[0].groups
    alone = measured(tmp_path, routes[0]).currencies[0].arms[1]

    own = groups[0].arms[1]
    assert own.low < alone.low < own.uplift == pytest.approx(alone.uplift)
    assert own.extra == pytest.approx(alone.extra, 0.02)
    assert not any(group.arms[1].has_verdict for group in groups[1:])


@pytest.mark.slow
def test_the_headline_is_about_the_largest_currency_and_names_a_loss_elsewhere(tmp_path):
    shares = {"control": 0.5, "best": 0.5}
    euros = visits(9000, shares, gains={"best": 1.3}, name="eu").assign(currency="EUR")
    krone = visits(3000, shares, gains={"best": 0.5}, name="no").assign(currency="NOK")
    text = headline(measured(tmp_path, pd.concat([krone, euros])))
    assert text.startswith("In EUR, best earns ") and text.endswith("so far. It loses in NOK")
