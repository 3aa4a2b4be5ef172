"""Logs as servers write them: many files, quotes shown again, and purchases apart."""

import gzip
import io

import pandas as pd
import pytest

from mccm import InputError
from storage.logs.counting import EmptyLogError, log_file, read_log, read_pages, regular

HEADER = "request,context,offer,price,quote,time\n"


def page(request, quote="q1", minute=0, context="out", **prices):
    time = f"2026-12-01T{minute // 60:02}:{minute % 60:02}:00Z"
    prices = prices or {"bag": 10, "bag_seat": 15}
    rows = ((offer.replace("_", "+"), price) for offer, price in prices.items())
    return "".join(f"{request},{context},{o},{price},{quote},{time}\n" for o, price in rows)


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text if "purchases" in name else HEADER + text)
    return folder


def sales(pages):
    request = pages.text["request"]
    requests = request.names.take(request.codes[pages.page[pages.is_chosen]]).to_pylist()
    rows = pages.rows.data.filter(pages.is_chosen).to_pydict()
    return sorted(zip(requests, rows["offer"], rows["price"], strict=True))


def test_a_folder_is_one_log_whatever_its_files_formats(tmp_path):
    write(tmp_path, a=page("r1"), b=page("r2"), c="", purchases="request,offer\nr3,seat + bag\n")
    (tmp_path / "older").mkdir()
    (tmp_path / "older/d.csv.gz").write_bytes(gzip.compress((HEADER + page("r3")).encode()))
    pd.read_csv(tmp_path / "b.csv").to_parquet(tmp_path / "b.parquet")
    (tmp_path / "b.csv").unlink()
    for name in ("just-opened.csv", ".e.parquet.1a2b.tmp", "_SUCCESS", "a.csv.1"):
        (tmp_path / name).touch()

    pages = read_pages(tmp_path)

    assert (pages.name, len(pages.first_row)) == (tmp_path.name, 3)
    assert sales(pages) == [("r3", "bag+seat", 15)]
    assert [notice.rpartition(": ")[2] for notice in pages.notices] == ["a.csv.1."]


def test_a_last_line_that_is_still_being_written_is_left_out(tmp_path):
    write(tmp_path, a=page("r1") + "r2,out,bag,1", purchases="request,offer\nr1,bag\n")

    file = read_log(tmp_path)

    assert file.log.requests.size == 1
    assert "line 4" in file.notices[0]


def test_a_fault_names_its_file(tmp_path):
    write(tmp_path, a=page("r1"), b=page("r2", bag=-1), purchases="request,offer\nr1,bag\n")
    with pytest.raises(InputError, match=r"b\.csv line 2, price: request r2 shows bag at -1"):
        read_pages(tmp_path)


def test_purchases_that_match_no_quote_are_counted_and_named(tmp_path):
    bought = "request,offer\nr1,bag\nr1,seat\nr9,bag\nr1,bag\nr2,none\n"
    write(tmp_path, a=page("r1") + page("r2"), purchases=bought)

    pages = read_pages(tmp_path)

    assert sales(pages) == [("r1", "bag", 10)]
    assert "2 of 5. The first is purchases.csv line 3: request r1" in pages.unmatched_purchases
    assert "count once: 1" in pages.notices[0]
    assert pages.unmatched_purchases in log_file(pages).notices


def test_a_request_quoted_again_counts_once_and_pays_its_last_price(tmp_path):
    reloaded = page("r1") + page("r1") + page("r2", minute=1) + page("r2", "q2", 2, bag=11)
    repriced = page("r3", "q2", minute=9, bag=11)
    write(
        tmp_path, a=reloaded + repriced, b=page("r3", minute=3), purchases="request,offer\nr3,bag\n"
    )

    pages = read_pages(tmp_path)
    requests = log_file(pages).log.requests

    assert sales(pages) == [("r3", "bag", 11)]
    assert (requests.size, requests.price.tolist()) == (3, [10, 15, 11, 11])


@pytest.mark.parametrize(("column", "outward"), [("context", "out"), ("quote", "q1")])
def test_a_purchase_may_name_its_leg(tmp_path, column, outward):
    trip = page("r1") + page("r1", "q2", context="back", bag=12, bag_seat=19)
    write(tmp_path, a=trip, purchases=f"request,offer,{column}\nr1,bag,{outward}\nr1,bag+seat,\n")

    pages = read_pages(tmp_path)

    assert sales(pages) == [("r1", "bag", 10), ("r1", "bag+seat", 19)]
    assert log_file(pages).log.requests.size == 2


def test_the_users_headings_may_be_for_the_purchases_alone(tmp_path):
    write(tmp_path, a=page("7"))
    pd.DataFrame({"visit": [7], "offer": ["bag"]}).to_parquet(tmp_path / "sold.parquet")

    pages = read_pages(tmp_path, purchases=tmp_path / "sold.parquet", columns=["request=visit"])

    assert sales(pages) == [("7", "bag", 10)]


def test_pages_after_the_last_export_of_purchases_are_left_out(tmp_path):
    quotes = "".join(page(f"r{minute}", minute=minute) for minute in range(200))
    bought = "request,offer\n" + "".join(f"r{minute},bag\n" for minute in range(1, 100, 2))

    file = read_log(write(tmp_path, a=quotes, purchases=bought))

    assert file.log.requests.size == 100
    assert "purchases end at 2026-12-01 01:39 UTC, so the 100 pages" in file.notices[0]


@pytest.mark.parametrize(
    ("files", "log", "message"),
    [
        ({}, "absent", "does not exist"),
        ({}, ".", "holds no log yet"),
        ({"a": ""}, ".", "has no rows"),
        ({"a": page("r1")}, ".", "no purchases yet. Give those with --purchases"),
        ({"a": page("r1"), "purchases": "request,offer\n"}, ".", "purchases.csv has no purchases"),
    ],
)
def test_a_log_with_nothing_in_it_yet_is_told_from_a_bad_one(tmp_path, files, log, message):
    with pytest.raises(EmptyLogError, match=message):
        read_pages(write(tmp_path, **files) / log)


def served_rows():
    """Two servers' worth of typed rows, with a reload, a shopper in need of tidying and a sale."""
    frame = pd.read_csv(io.StringIO(HEADER + page("r1") + page("r1") + page("r2", "q2", 5, bag=11)))
    frame = frame.assign(time=pd.to_datetime(frame["time"]), price=frame["price"] * 1.0)
    return frame.assign(shopper=" ann ", arm="best", arm_share=0.5, chosen=[0, 0, 0, 1, 0])


@pytest.mark.parametrize("name", ["log.parquet", "log.csv"])
def test_the_quick_way_for_a_servers_files_gives_what_the_reader_does(tmp_path, monkeypatch, name):
    path, frame = tmp_path / name, served_rows()
    frame.to_parquet(path) if name == "log.parquet" else frame.to_csv(path, index=False)
    monkeypatch.setattr(regular, "LARGE_CSV", 0)
    monkeypatch.setattr(regular, "_ROWS_AT_A_TIME", 3)
    assert regular.read_regular([path], name)[1] == []

    quick, careful = read_pages(path), read_pages(path, encoding="utf-8")

    def contents(pages):
        text = {n: [c.names[i].as_py() for i in c.codes if i >= 0] for n, c in pages.text.items()}
        arrays = (pages.page, pages.is_shown, pages.time, pages.arm_share)
        return text, [each.tolist() for each in arrays], sales(pages), pages.rows.place(4)

    assert contents(quick) == contents(careful)
    assert (contents(quick)[0]["shopper"], sales(quick)) == (["ann"] * 2, [("r1", "bag+seat", 15)])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("arm_share", 40.0, "row 5, arm_share: 40 is above 1"),
        ("request", None, "row 5, request: the cell is blank"),
        ("offer", None, "row 5, offer: the cell is blank"),
        ("chosen", 2, "row 5, chosen: '2' is neither"),
        ("price", float("inf"), "row 5, price: 'inf' is not a finite"),
    ],
)
def test_a_fault_in_a_servers_file_is_named_as_in_any_other(tmp_path, column, value, message):
    frame = served_rows()
    frame.loc[4, column] = value
    frame.to_parquet(tmp_path / "log.parquet")
    with pytest.raises(InputError, match=f"log.parquet {message}"):
        read_pages(tmp_path / "log.parquet")


@pytest.mark.parametrize(("price", "is_quick"), [("25.50", True), ("25.000", False)])
def test_a_large_csv_is_read_the_quick_way_unless_a_price_may_be_thousands(
    tmp_path, monkeypatch, price, is_quick
):
    monkeypatch.setattr(regular, "LARGE_CSV", 0)
    path = tmp_path / "log.csv"
    path.write_text(f"request,offer,price,chosen\n007,bag,{price},yes\n7,bag,19,no\n")

    file = read_log(path)

    assert (regular.read_regular([path], "log")[1] == []) == is_quick
    assert file.log.requests.price.tolist() == [float(price), 19]
    assert [mark.text for mark in file.thousands] == ([] if is_quick else [price])


def test_a_folder_partitioned_by_context_keeps_its_keys(tmp_path):
    frame = served_rows().assign(context=["007"] * 4 + ["7"])
    frame.to_parquet(tmp_path / "log", partition_cols=["context"])
    assert read_log(tmp_path / "log").log.contexts == ("007", "7")
