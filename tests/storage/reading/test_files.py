"""Folders of parts, several files as one table, and files that change while they are read."""

import gzip
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from pyarrow import parquet

from mccm.errors import InputError
from storage.logs.counting.spellings import times
from storage.parameters.inputs import read_inputs
from storage.reading import Column, Faults, Kind, Table, files, read_table
from tests.support.inputs import only_fault, write_csv

CAPS = pa.table({"offer": ["bag", "seat"], "max_price": [20.0, 9.0]})
SALES = Table(
    "sales",
    "",
    (
        Column("request", Kind.KEY, required=True),
        Column("price", Kind.AMOUNT, required=True),
        Column("channel", Kind.KEY),
    ),
)


def caps_in(folder):
    return read_inputs(folder).tables["rules"].select(CAPS.column_names)


@pytest.mark.parametrize("name", ["rules", "Rules.parquet"])
def test_a_folder_of_parts_as_spark_writes_it(tmp_path, name):
    (parts := write_csv(tmp_path) / name).mkdir()
    for number in range(2):
        parquet.write_table(CAPS.slice(number, 1), parts / f"part-0000{number}.snappy.parquet")
    for litter in ("_SUCCESS", "._part-00000.snappy.parquet", ".part-00000.snappy.parquet.crc"):
        (parts / litter).write_bytes(b"\0")
    assert caps_in(tmp_path) == CAPS


def test_a_fault_names_its_part(tmp_path):
    (parts := write_csv(tmp_path) / "rules.csv").mkdir()
    (parts / "part-0.csv").write_text("offer,max_price\nbag,20\n")
    (parts / "part-1.csv").write_text("offer,max_price\nwifi,9\n")
    assert only_fault(tmp_path).startswith("rules.csv/part-1.csv line 2, offer")


def test_partition_keys_stay_text(tmp_path):
    contexts = ["007", "1.50", "A/B c", None]
    cells = {"segment": "all", "ancillary": "bag", "mean": 30, "sd": 9, "relevance": 0.6}
    data = pa.Table.from_pylist([cells | {"context": context} for context in contexts])
    parquet.write_to_dataset(data, tmp_path / "valuations.parquet", partition_cols=["context"])
    for source in (tmp_path, tmp_path / "valuations.parquet"):
        assert read_inputs(source).tables["valuations"]["context"].to_pylist() == contexts


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        (".keep", "rules is a folder with no files"),
        ("_delta_log/0.json", "its files may be stale or unfinished"),
        ("last year/part-0.parquet", "holds the folder last year"),
        ("part-0.avro", "rules/part-0.avro: .avro files cannot be read"),
    ],
)
def test_a_folder_that_is_not_plain_parts_is_refused(tmp_path, inside, message):
    (file := write_csv(tmp_path) / "rules" / inside).parent.mkdir(parents=True)
    file.touch()
    assert message in only_fault(tmp_path)


def test_gzipped_text_is_read_unless_it_is_cut_short(tmp_path):
    zipped = gzip.compress(b"offer,max_price\nbag,20\nseat,9\n")
    (write_csv(tmp_path) / "rules.csv.gz").write_bytes(zipped)
    assert caps_in(tmp_path) == CAPS
    (tmp_path / "rules.csv.gz").write_bytes(zipped[:-9])
    assert only_fault(tmp_path).startswith("rules.csv.gz cannot be unzipped")


@pytest.mark.parametrize("name", ["valuations.csv", "rules.csv"])
def test_a_file_that_is_written_while_the_input_is_read_is_refused(tmp_path, monkeypatch, name):
    interpret = files.interpret

    def interpret_beside_a_writer(*arguments):
        for written in (name, "log.csv"):
            with (tmp_path / written).open("a") as file:
                file.write(",leisure,wifi,5,1,0.5\n")
        return interpret(*arguments)

    monkeypatch.setattr(files, "interpret", interpret_beside_a_writer)
    assert only_fault(write_csv(tmp_path)).startswith(f"{name} changed while the input was being")


def test_files_with_different_columns_are_one_table(tmp_path):
    (tmp_path / "a.csv").write_text("request,price,channel\n1,$5,web\n2,6,app\n")
    parquet.write_table(pa.table({"price": [7], "request": [2]}), tmp_path / "b.parquet")
    rows = read_table(tmp_path, SALES, Faults())
    assert rows.data["channel"].to_pylist() == ["web", "app", None]
    assert rows.coded("request").codes.tolist() == [0, 1, 1]
    assert rows.signs["price"].to_pylist() == ["$", None, None]
    places = [rows.place(1), rows.place(2, "price")]
    assert places == [f"{tmp_path.name}/a.csv line 3", f"{tmp_path.name}/b.parquet row 1, price"]


def test_a_users_own_headings_win_over_the_declared_ones():
    data = pa.table({"Visit ID": ["a"], "price": [1], "fare": [2], "departure_time": ["x"]})
    rows = read_table(data, SALES.with_headings({"request": "visit_id", "price": "fare"}), Faults())
    assert (rows.cell(0, "request"), rows.cell(0, "price"), rows.given) == (
        "a",
        2,
        {"request", "price"},
    )
    assert read_table(data, SALES.with_headings({"request": "id"}), faults := Faults()) is None
    assert "there is no column 'id'" in faults.messages[0]
    with pytest.raises(InputError, match="has no column 'visit'"):
        SALES.with_headings({"visit": "id"})


NOON = datetime(2026, 3, 31, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    "written",
    [
        ["2026-03-31T12:00:00Z", "2026-03-31 14:00:00.000000000+02:00"],
        ["2026-03-31 12:00", "2026-03-31T12:00:00"],
        ["2026-03-31 12:00", "2026-03-31T13:00+01:00", " 2026-03-31 12:00:00 UTC", "1774958400"],
        [1774958400000],
        [1774958400.0],
        [NOON],
        [NOON.replace(tzinfo=None)],
    ],
)
def test_times_come_in_utc(written):
    read = times(pa.chunked_array([written])).to_pylist()
    assert {time.replace(tzinfo=UTC) for time in read} == {NOON}


def test_a_time_whose_day_and_month_could_be_swapped_is_not_read():
    assert times(pa.chunked_array([["01/02/2026"]])).to_pylist() == [None]
