"""Files as sites and warehouses write them."""

import gzip
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest

from mccm import InputError
from storage.logs.counting import EmptyLogError, LogOptions, files, spellings
from tests.support.exports import Counted, plain_choices, purchases_of, shop

HEADER = "request,offer,price,chosen\n"
GOOD = HEADER + "".join(f"{n},bag,10,{n % 2}\n{n},seat,5,0\n" for n in range(1000, 1400))


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    return Counted(tmp_path / "log.csv", **options)


def test_a_folder_is_one_log_whatever_its_files_formats_and_the_order_of_its_rows(tmp_path):
    log, folder = shop(), tmp_path / "log"
    (folder / "older").mkdir(parents=True)
    rows = log.drop(columns="chosen").sample(frac=1, random_state=0)
    parts = [rows[n::6] for n in range(6)]
    parts[0].to_csv(folder / "a.csv", sep=";", decimal=",", encoding="utf-16")
    parts[1].astype({"request": float, "shopper": int}).to_excel(folder / "b.xlsx", index=False)
    parts[2].astype({"shopper": float}).to_parquet(folder / "20260303_bucket-00000")
    parts[3].astype({"shopper": float}).to_csv(folder / "older/d.csv.gz", index=False)
    parts[4].assign(arm=parts[4]["arm"].str.title()).to_parquet(folder, partition_cols=["context"])
    minor = parts[5].assign(price=(parts[5]["price"] * 100).round().astype(int))
    minor.rename(columns={"price": "price_minor"}).to_csv(folder / "f.txt", sep="\t", index=False)
    purchases_of(log).replace("bag+seat", "Seat + Bag").to_csv(folder / "purchases.csv")
    for name in (".e.parquet.1a2b.tmp", "_SUCCESS", "a.csv.1", "todo.txt"):
        (folder / name).write_text("Ask about the bag, please")
    (folder / "just-opened.csv").touch()

    counted = Counted(folder)

    assert (counted.choices, counted.set_aside) == (plain_choices(log), [])
    assert {tuple(prices) for prices in counted.rows["prices"]} == {
        (29.99, 9.99),
        (32.99, 39.99, 10.99),
    }
    assert counted.notes[0].endswith("ignored: a.csv.1.")
    assert counted.notes[1:] == ["todo.txt holds no table, and was ignored."]


def test_a_file_is_read_in_blocks_that_may_end_within_a_visit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BYTES_AT_A_TIME", 9000)
    monkeypatch.setattr(files, "ROWS_AT_A_TIME", 301)
    log, folder = shop(2).assign(notes='two\n"lines"'), tmp_path / "log"
    log.loc[700, "price"] = -1
    folder.mkdir()
    (folder / "a.csv.gz").write_bytes(gzip.compress(log[:750].to_csv(index=False).encode()))
    log[750:].to_parquet(folder / "b.parquet")

    counted = Counted(folder)

    assert counted.choices == plain_choices(log[log["request"] != log["request"][700]])
    assert "a.csv.gz line 1402, price: " in counted.said


FAULTY_ROWS = [
    ("1,meal,,0", "price: meal has no price"),
    ("1,meal,-2,0", "price: meal is at -2"),
    ("1,meal,lots,0", "price: 'lots' is not a number"),
    ("1,meal,5,", "chosen: the cell is blank"),
    ("1,meal,5,2", "chosen: '2' is neither yes nor no"),
    (",meal,5,0", "request: the cell is blank"),
    ("1,,5,0", "offer: the cell is blank"),
    ("1,bag+bag,5,0", "offer: 'bag+bag' must name each ancillary once"),
    ("1,none,4,0", "price: none means no purchase, but is at 4"),
    ("1,none,0,1\n1,bag,10,1", "chosen: none means no purchase, but an offer was chosen too"),
    ("1,bag,10,0\n1,bag,12,0", "offer: one page shows an offer at two prices"),
    ("1,bag,1,000,0", ": the row has more cells than the header"),
]


def test_each_faulty_row_costs_only_its_own_request(tmp_path):
    rows = (row.replace("\n1,", f"\n{n},") for n, (row, _) in enumerate(FAULTY_ROWS))
    rows = (row if row[0] == "," else f"{n}{row[1:]}" for n, row in enumerate(rows))
    counted = read(tmp_path, GOOD + HEADER + "\n".join(rows) + "\n")

    assert counted.rows["requests"].sum() == 400
    assert sum(each.requests for each in counted.set_aside) == len(FAULTY_ROWS)
    assert "log.csv line 803, price: meal has no price" in counted.said


@pytest.mark.slow
@pytest.mark.parametrize(("row", "message"), FAULTY_ROWS)
def test_a_fault_names_its_line_and_its_cause(tmp_path, row, message):
    (each,) = read(tmp_path, f"{GOOD}{row}\n").set_aside
    assert each.example.startswith("log.csv line 802") and message in each.example


def test_a_last_line_that_is_still_being_written_is_left_out(tmp_path):
    counted = read(tmp_path, GOOD.replace(",0\n", ",\n") + "007,bag,10,1\n7,bag,10,\n2,ba")
    assert (counted.rows["requests"].sum(), counted.set_aside) == (402, [])
    assert counted.notes == ["log.csv line 804 was not written to its end, and was left out."]


def test_columns_may_have_the_users_own_headings_in_some_of_the_files(tmp_path):
    log = shop().rename(columns={"price": "fare"}).assign(price=99)
    sold = purchases_of(log).rename(columns={"request": "Visit ID"})
    log.drop(columns="chosen").to_parquet(tmp_path / "log.parquet")
    sold.to_csv(tmp_path / "sold.csv", index=False)
    columns = ["request=visit id", "price=fare"]

    counted = Counted(tmp_path / "log.parquet", purchases=tmp_path / "sold.csv", columns=columns)

    assert counted.choices == plain_choices(log)
    assert counted.rows["prices"].explode().max() == 39.99
    assert "column 'price' was ignored" in counted.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["visit_id"]}, "as in request=visit_id"),
        ({"columns": ["visit=request"]}, "The columns are request, context"),
        ({"columns": ["request=a", "request=b"]}, "two headings for request"),
        ({"ignore_days": ["4 Nov"]}, "give a day, such as"),
        ({"ignore_days": [".."]}, "give a day, such as"),
        ({"ignore_days": ["2026-11-04..2026-11-03"]}, "ends before it starts"),
        ({"currency": "euro"}, "is unknown"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        LogOptions(**options)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("id,price.bag,price.seat,choice\n1,10,12,bag\n", [], "a row for each offer shown"),
        ("request,offer,price,chosen,Sold out\n1,a,2,1,1\n", [], "give its opposite"),
        ("request,offer,price,chosen,count\n1,a,2,1,9\n", [], "cannot stand for several"),
        ("request,offer,price,chosen,order_status\n1,a,2,1,ok\n", [], "which purchases are sales"),
        (HEADER + "1,a,2,1\n", ["shopper=user"], "there is no column 'user'"),
    ],
)
def test_a_header_that_will_not_do_is_refused(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, columns=columns)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (None, "does not exist"),
        ({}, "holds no log yet"),
        ({"a": HEADER}, "has no rows"),
        ({"a": "request,offer,price\n1,a,2\n"}, "no column chosen"),
        ({"a": "request,offer,price,quote\n1,a,2,q\n"}, "no purchases yet. Give those with"),
        ({"a": "request,offer,price\n1,a,2\n", "purchases": "request,offer\n"}, "csv has no purch"),
    ],
)
def test_a_log_with_nothing_in_it_yet_is_told_from_a_bad_one(tmp_path, texts, message):
    for name, text in (texts or {}).items():
        (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(EmptyLogError, match=message):
        Counted(tmp_path / "absent" if texts is None else tmp_path)


def test_rows_that_are_no_offer_count_as_not_shown(tmp_path):
    log = shop().assign(available="yes")
    visits = log.drop_duplicates("request").set_index("request", drop=False)
    nothing = 1 - log.groupby("request")["chosen"].max()
    rows = [
        visits.assign(offer="fare only", price=0, chosen=nothing),
        visits.assign(offer="(No purchase)", price=None, chosen=nothing),
        visits.assign(offer="wifi", price=None, chosen=0, available="no"),
        visits.query("arm == 'control'").assign(offer="bag+seat", price=0, chosen=0),
    ]

    counted = read(tmp_path, pd.concat([log, *rows]).to_csv(index=False))

    assert (counted.choices, counted.set_aside) == (plain_choices(log), [])
    assert sorted({len(offers) for offers in counted.rows["offers"]}) == [2, 3]
    assert ["not available" in counted.notes[0], len(counted.notes)] == [True, 3]


def test_times_that_cannot_be_read_cost_only_the_times(tmp_path):
    counted = read(tmp_path, "request,offer,price,chosen,time\n1,bag,5,1,01/02/2026\n")
    assert [(day.day, day.is_settled) for day in counted.days] == [(None, False)]
    assert counted.notes[0].startswith("log.csv, time: '01/02/2026' is not a time")


def test_times_in_the_spellings_of_warehouses():
    same = [
        "2026-11-01 16:00:31.000 -0800",
        "2026-11-02 00:00:31 UTC",
        "2026-11-02 01:00:31+01",
        "2026-11-02 05:30:31.0000000 +05:30",
        "2026-11-01 16:00:31.000 America/Los_Angeles",
        "2026/11/02 00:00:31",
        "2026-11-02T00:00:31Z",
        "02-NOV-26 12.00.31.000000000 AM",
        "Mon, 02 Nov 2026 00:00:31 GMT",
        *(f"1793577631{zeros}" for zeros in ("", ".0", "000", "000000", "000000000")),
    ]
    none = ["01/02/2026", "1.2.26", "soon", "2026-11-02 00:00:31 Mars/Base", "0001-01-01", "12"]

    times = spellings.times(pa.chunked_array([same + none])).to_pylist()

    assert times == [datetime(2026, 11, 2, 0, 0, 31)] * len(same) + [None] * len(none)


def test_ids_lose_only_what_an_export_adds():
    uuid = "0F8FAD5B-D9CB-469F-A165-70867728950E"
    same = [
        ["123", " 123", "123.0", "123\u200b", "\ufeff123\t"],
        [uuid, uuid.lower(), f"{{{uuid}}}", uuid.replace("-", "")],
        ["Ann@example.com", "ann@example.com"],
        *([each] for each in ("0123", "123.5", "aB3x", "Ab3x", "#N/A", "a\tb")),
    ]
    read_as = [set(spellings.ids(pa.array(each)).to_pylist()) for each in same]

    assert [len(each) for each in read_as] == [1] * len(same)
    assert len(set().union(*read_as)) == len(same)
    assert spellings.ids(pa.array(["\u200b", " "])).null_count == 2
    assert spellings.ids(pa.array([1.2e15, float("nan")])).to_pylist() == ["12" + "0" * 14, None]
