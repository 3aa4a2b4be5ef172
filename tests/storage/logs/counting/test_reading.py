import numpy as np
import pandas as pd
import pytest

from mccm import InputError
from mccm.estimation.log import from_table
from storage.logs.counting import read_log, read_pages
from tests.support.logs import TRUE_MARKET, small_log

HEADER = "request,offer,price,chosen\n"
GOOD = HEADER + "007,bag,10,0\n007,seat+bag,25,1\n7,bag,12,0\n"


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    return read_log(tmp_path / "log.csv", **options)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("log.csv", lambda log, path: log.to_csv(path, index=False)),
        ("log.csv", lambda log, path: log.to_csv(path, sep=";", decimal=",", encoding="utf-16")),
        ("log.xlsx", lambda log, path: log.to_excel(path, index=False)),
        ("log.parquet", lambda log, path: log.astype({"chosen": bool}).to_parquet(path)),
    ],
)
def test_every_format_gives_the_log_that_was_saved(tmp_path, name, write):
    frame = small_log(TRUE_MARKET, 60)
    frame["context"] = np.where(frame["request"] % 3, "NA", "Zürich")
    write(frame, tmp_path / name)

    log, expected = read_log(tmp_path / name).log, from_table(frame)

    assert (log.contexts, log.segments) == (("NA", "Zürich"), ("business", "leisure"))
    assert log.catalogue == TRUE_MARKET.catalogue
    np.testing.assert_equal((*log.requests, log.held_out), (*expected.requests, expected.held_out))


def test_requests_are_text(tmp_path):
    assert read(tmp_path, GOOD).log.requests.size == 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("007,bag + seat,5,0", r"line 5, offer: request 007 shows bag \+ seat twice"),
        ("7,meal,,0", "line 5, price: request 7 has no price for meal"),
        ("7,meal,NA,0", "line 5, price: request 7 has no price for meal"),
        ("7,meal,-2,0", "line 5, price: request 7 shows meal at -2"),
        ("7,meal,5,", "line 5, chosen: request 7 has a blank"),
        ("7,meal,5,2", "line 5, chosen: '2' is neither yes nor no"),
        (",meal,5,0", "line 5, request: the cell is blank"),
    ],
)
def test_a_fault_names_its_line_and_its_request(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"{GOOD}{row}\n")


def test_all_faults_are_counted(tmp_path):
    rows = "".join(f"{request},bag,,0\n" for request in range(50))
    with pytest.raises(InputError, match=r"(?s)50 faults.*and 40 more"):
        read(tmp_path, HEADER + rows)


def test_a_log_may_mark_only_its_sales(tmp_path):
    log = read(tmp_path, GOOD.replace(",0\n", ",\n").replace(",1\n", ",yes\n")).log
    assert log.requests.chosen.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no rows"),
        (HEADER, "has no rows"),
        ("request,offer,price\n1,a,2", "no column chosen"),
    ],
)
def test_an_empty_or_incomplete_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_currencies_are_noted_where_they_first_appear(tmp_path):
    rows = [(1, "x", "€5", None), (2, "y", "£6", "gbp"), (3, "y", "£7", "GBP")]
    frame = pd.DataFrame(rows, columns=["request", "context", "price", "currency"])

    file = read(tmp_path, frame.assign(offer="bag", chosen=0).to_csv(index=False))

    assert file.codes == [("y", "GBP", "log.csv line 3, currency")]
    assert file.signs == [("x", "€", "log.csv line 2, price"), ("y", "£", "log.csv line 3, price")]


def test_a_price_that_may_be_thousands_is_marked(tmp_path):
    file = read(tmp_path, HEADER + "1,bag,25.000,1\n2,bag,31.000,0\n")
    assert file.thousands[0] == ("default", "25.000", "log.csv line 2, price")


def test_columns_may_have_the_users_own_headings(tmp_path):
    text = "Visit ID,offer,price,fare,sold,departure_time\n1,bag,99,10,1,morning\n2,bag,99,12,0,x\n"

    file = read(tmp_path, text, columns=["request=visit id", "price=fare", "chosen=sold"])

    assert file.log.requests.price.tolist() == [10, 12]
    assert file.log.requests.chosen.tolist() == [True, False]
    assert ["ignored" in notice for notice in file.notices] == [True, True]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["visit_id"], "as in request=visit_id"),
        (["visit=request"], "The columns are request, context"),
        (["request=a", "request=b"], "two headings for request"),
        (["request=visit"], "there is no column 'visit'"),
    ],
)
def test_a_wrong_heading_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, GOOD, columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        "id,price.bag,price.seat,choice\n1,10,12,bag\n2,11,13,seat\n",
        "request,bag,seat,chosen\n1,10,12,bag\n2,11,13,seat\n",
    ],
)
def test_a_wide_file_gets_one_message_with_the_layout(tmp_path, text):
    with pytest.raises(InputError, match="a row for each offer shown") as refusal:
        read(tmp_path, text)
    assert refusal.value.count == 1


def test_a_request_has_one_context_and_one_arm(tmp_path):
    text = "request,context,arm,offer,price,chosen\n1,a,best,bag,5,0\n1,b,control,seat,5,0\n"
    with pytest.raises(InputError, match=r"(?s)line 3, context: request 1 .*line 3, arm"):
        read(tmp_path, text)


def test_a_request_has_one_arm_share_which_any_of_its_rows_may_state(tmp_path):
    text = "request,offer,price,chosen,arm_share\n1,bag,9,1,{}\n1,seat,5,0,0.4\n"
    (path := tmp_path / "log.csv").write_text(text.format(""))
    assert read_pages(path).arm_share.tolist() == [0.4]

    path.write_text(text.format(0.2))
    with pytest.raises(InputError, match="line 2, arm_share: request 1 has more than one"):
        read_pages(path)


def test_a_time_that_cannot_be_read_costs_only_the_times(tmp_path):
    file = read(tmp_path, "request,offer,price,chosen,time\n1,bag,5,1,01/02/2026\n2,bag,6,0,\n")

    assert file.log.requests.size == 2
    (notice,) = file.notices
    assert notice.startswith("log.csv line 2, time: '01/02/2026' is not a time")
