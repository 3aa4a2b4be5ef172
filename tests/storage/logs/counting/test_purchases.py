"""What a purchase brought in, and which page it was from."""

import duckdb
import pytest

from mccm import InputError
from storage.logs.counting import daily_sales_sql
from tests.support.exports import Counted

HEADER = "request,context,offer,price,quote,time,shopper\n"


def page(request, quote="q1", time="01T10:00", context="out", shopper="", **prices):
    rows = (prices or {"bag": 10, "bag_seat": 15}).items()
    cells = f"{quote},2026-06-{time}:00Z,{shopper}"
    return "".join(f"{request},{context},{o.replace('_', '+')},{p},{cells}\n" for o, p in rows)


def count(tmp_path, quotes, purchases, **options):
    """The counts, and each sold offer's context, price, buyers, units and takings."""
    (log := tmp_path / "log").mkdir(exist_ok=True)
    (log / "a.csv").write_text(HEADER + quotes)
    (log / "purchases.csv").write_text(purchases)
    counted = Counted(log, **{"keep": True} | options)
    query = f"""
        SELECT context, offer, price, sold, units, paid FROM ({daily_sales_sql(tmp_path / "home")})
        WHERE sold > 0 ORDER BY ALL
    """
    return counted, duckdb.sql(query).fetchall()


def test_quantities_refunds_discounts_and_states(tmp_path):
    bought = {
        "three": ["3,,paid,"],
        "discounted": ["2,12.5,Confirmed,"],
        "one_of_two_refunded": ["2,,,", "-1,,,"],
        "partly_refunded": [",,,", ",-4,,"],
        "retried": [",,payment_failed,", ",,paid,"],
        "twice": [",,,", ",,,"],
        "refunded_later": [",,paid,", ",,refunded,"],
        "all_paid_back": [",,,", ",-10,,"],
        "cancelled": ["2,20,CANCELLED,"],
        "test": [",,paid,true"],
        "cents": [",1000,,"],
        "odd": [",,on_ice,"],
    }
    others = "".join(page(f"r{n}") for n in range(50))
    quotes = others + "".join(page(name, context=name) for name in bought)
    purchases = "".join(f"{name},bag,{row}\n" for name, rows in bought.items() for row in rows)
    purchases += "".join(f"r{n},bag,,,,\n" for n in range(40)) + "r41,wifi,,,,\nr42,none,,,,\n"

    counted, sales = count(tmp_path, quotes, "request,offer,qty,paid,status,is_test\n" + purchases)

    assert {context: tuple(figures) for context, _, _, *figures in sales} == {
        "out": (40, 40, 400),
        "three": (1, 3, 30),
        "discounted": (1, 2, 12.5),
        "one_of_two_refunded": (1, 1, 10),
        "partly_refunded": (1, 1, 6),
        "retried": (1, 1, 10),
        "twice": (1, 1, 10),
    }
    assert counted.rows["requests"].sum() == 62  # nobody is left out for what they bought
    assert {each.reason.split()[0]: each.requests for each in counted.set_aside[:3]} == {
        "Refunded": 5,
        "Failed": 2,
        "A": 2,
    }
    assert "line 19, offer" not in counted.said and "its request was not shown it" in counted.said


def test_a_log_with_chosen_has_quantities_too(tmp_path):
    rows = ["1,bag,10,1,2,", "2,bag,10,1,,7", "3,bag,10,0,0,0", "4,bag,10,1,1,", "4,bag,10,0,-1,"]
    (log := tmp_path / "log.csv").write_text(
        "\n".join(["request,offer,price,chosen,qty,paid", *rows])
    )
    Counted(log, keep=True)
    query = f"SELECT shown, sold, units, paid FROM ({daily_sales_sql(tmp_path / 'home')})"
    assert duckdb.sql(query).fetchall() == [(4, 2, 3, 27)]


def test_a_purchase_is_from_the_last_page_of_its_leg_that_showed_it(tmp_path):
    reloaded = page("r1") + page("r1") + page("r1", time="01T10:05")
    over_midnight = page("r2", time="01T23:59") + page(
        "r2", "q2", "02T00:01", shopper="ann", bag=11
    )
    trips = "".join(page(r) + page(r, "q3", context="back", bag=12) for r in ("r3", "r4"))
    purchases = "r1,bag+seat,,\nr2,bag,,\nr3,bag,out,\nr3,bag,back,\nr4,bag,,q1\n"

    counted, sales = count(
        tmp_path, reloaded + over_midnight + trips, "request,offer,context,quote\n" + purchases
    )

    assert [row[:4] for row in sales] == [
        ("back", "bag", 12, 1),
        ("out", "bag", 10, 2),
        ("out", "bag", 11, 1),
        ("out", "bag+seat", 15, 1),
    ]
    assert [(str(day.day), day.requests) for day in counted.days] == [("2026-06-01", 4)]
    assert counted.rows["requests"].sum() == 6


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("discount", "0,2"), ("numPax", "1,2"), ("x7", "ok,declined"), ("flagged", "0,1")],
)
def test_a_column_that_may_change_what_a_purchase_means_is_refused(tmp_path, heading, cells):
    rows = "".join(f"r1,bag,{cell},A{n}\n" for n, cell in enumerate(cells.split(",")))
    with pytest.raises(
        InputError, match=f"^purchases.csv, column '{heading}': it may change"
    ) as no:
        count(tmp_path, page("r1"), f"request,offer,{heading},order_number\n{rows}", keep=False)
    assert "order_number" not in str(no.value)
