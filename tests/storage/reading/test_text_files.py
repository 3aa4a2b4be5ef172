"""However a file was saved, the same tables are read from it."""

import csv
import gzip
from decimal import Decimal
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mccm.errors import InputError
from storage.parameters.inputs import read_inputs
from tests.support.inputs import VALUATIONS, lines, only_fault, refusal, write_csv
from tests.support.spellings import ROWS, as_text, clean_tables, plainly, spelled
from tests.support.workbooks import ENDINGS, Shown, write_book

AMOUNTS, SHARES = {"mean", "sd", "cost", "max_price"}, {"relevance", "exit_probability"}
PAPERS_NAMES = {"mean": "mu", "sd": "sigma", "relevance": "phi"}


def cells(marks=("", "."), money="{}", percent=None, flags=("no", "yes"), padding="{}", nothing=""):
    def spell(column, value):
        if value is None:
            return padding.format(nothing)
        if isinstance(value, bool):
            return flags[value]
        if not isinstance(value, float):
            return padding.format(plainly(column, value))
        as_percent = percent and column in SHARES
        number = Decimal(str(value)).scaleb(2 if as_percent else 0)
        text = f"{number:,f}".translate({ord(","): marks[0], ord("."): marks[1]})
        return (percent if as_percent else money if column in AMOUNTS else padding).format(text)

    return spell


def titled(rows):
    return [["Ancillary valuations, winter"], ["Prepared by revenue management"], [], *rows]


def spaced(rows):
    return [["", *row[:2], "", *row[2:], ""] for each in rows for row in (each, [""] * len(each))]


def indexed(rows):
    return [[n - 1 if n else "", *row] for n, row in enumerate(rows)]


def backwards(rows):
    return [row[::-1] for row in rows]


def footnoted(rows):
    return [*rows, [], ["Source: revenue management, March 2026"]]


def in_two_header_rows(rows):
    halves = [str(name).partition("_") for name in rows[0]]
    if not any(second for *_, second in halves):
        return rows
    return [[first for first, *_ in halves], [second for *_, second in halves], *rows[1:]]


def headed(rename):
    return lambda rows: [[rename(name) for name in rows[0]], *rows[1:]]


def save(
    folder,
    spell=plainly,
    shapes=(),
    encoding="utf-8",
    hint="",
    file="{}.csv",
    in_parts=False,
    **dialect,
):
    for name in ROWS:
        rows = spelled(name, spell)
        for shape in shapes:
            rows = shape(rows)
        text = hint + as_text(rows, **dialect)
        path = folder / (file(name) if callable(file) else file.format(name))
        if in_parts:
            path = folder / name / path.name.replace(name, "part-0")
            path.parent.mkdir()
        content = text.encode(encoding)
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return folder


FORMS = {
    "clean": {},
    "UTF-8 with a BOM": {"encoding": "utf-8-sig"},
    "UTF-16": {"encoding": "utf-16", "separator": "\t", "file": "{}.txt"},
    "UTF-16 big-endian without a BOM": {"encoding": "utf-16-be"},
    "Windows-1252": {"encoding": "cp1252"},
    "semicolons": {"separator": ";"},
    "tabs": {"separator": "\t", "file": "{}.tsv"},
    "a sep= line": {"separator": "^", "hint": "sep=^\r\n"},
    "Windows line ends": {"line_end": "\r\n"},
    "old Mac line ends": {"line_end": "\r"},
    "every cell quoted": {"quoting": csv.QUOTE_ALL},
    "decimal commas": {"spell": cells(("", ",")), "separator": ";"},
    "decimal commas between commas": {"spell": cells(("", ","))},
    "commas between thousands": {"spell": cells((",", "."))},
    "points between thousands": {"spell": cells((".", ",")), "separator": ";"},
    "spaces between thousands": {"spell": cells(("\u202f", ",")), "separator": ";"},
    "apostrophes between thousands": {"spell": cells(("’", "."))},
    "dollars": {"spell": cells((",", "."), money="${}")},
    "euros": {"spell": cells((".", ","), money="{}\xa0€"), "encoding": "cp1252"},
    "percentages": {"spell": cells(percent="{}%")},
    "TRUE and FALSE": {"spell": cells(flags=("FALSE", "TRUE"))},
    "1 and 0": {"spell": cells(flags=("0", "1"))},
    "padded cells": {"spell": cells(padding=" {} ")},
    "headers in capitals": {"shapes": [headed(str.upper)]},
    "headers with spaces": {"shapes": [headed(lambda name: f" {name.replace('_', ' ').title()} ")]},
    "the paper's names": {"shapes": [headed(lambda name: PAPERS_NAMES.get(name, name))]},
    "columns in another order": {"shapes": [backwards]},
    "a title": {"shapes": [titled]},
    "empty rows and columns": {"shapes": [spaced]},
    "an unnamed index": {"shapes": [indexed]},
    "dashes for blanks": {"spell": cells(nothing="-")},
    "a footnote": {"shapes": [footnoted]},
    "a header of two rows": {"shapes": [in_two_header_rows]},
    "gzipped": {"file": "{}.csv.gz"},
    "a folder for each table": {"in_parts": True},
    "file names in any case": {"file": lambda name: f" {name.title()} .CSV"},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_tables(tmp_path, form):
    assert read_inputs(save(tmp_path, **FORMS[form])).tables == clean_tables()


@pytest.mark.slow
@settings(max_examples=40)
@given(
    spell=st.builds(
        cells,
        marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
        money=st.sampled_from(["{}", "${}", "{} €", "USD {}", "£ {}"]),
        percent=st.sampled_from([None, "{}%", "{} %"]),
        flags=st.sampled_from([("no", "yes"), ("N", "Y"), ("FALSE", "True"), ("0", "1")]),
        padding=st.sampled_from(["{}", " {}", "{}\xa0"]),
        nothing=st.sampled_from(["", "-", "–", "n/a", "N/A"]),
    ),
    header=st.sampled_from([str.upper, str.title, " {} ".format, lambda n: PAPERS_NAMES.get(n, n)]),
    shapes=st.tuples(
        *(
            st.sampled_from([list, s])
            for s in (backwards, indexed, in_two_header_rows, spaced, titled, footnoted)
        )
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t"),
    hinted=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    file=st.sampled_from(["{}.csv", "{}.csv.gz"]),
    in_parts=st.booleans(),
)
def test_any_mix_of_spellings_gives_the_clean_tables(
    spell, header, shapes, encoding, hinted, separator, line_end, quoting, file, in_parts
):
    hint = f"sep={separator}{line_end}" * hinted
    dialect = {"separator": separator, "line_end": line_end, "quoting": quoting}
    with TemporaryDirectory() as folder:
        save(
            Path(folder),
            spell,
            [headed(header), *shapes],
            encoding,
            hint,
            file,
            in_parts,
            **dialect,
        )
        assert read_inputs(folder).tables == clean_tables()


@pytest.mark.slow
@settings(max_examples=20)
@given(
    shapes=st.tuples(
        *(
            st.sampled_from([list, s])
            for s in (backwards, indexed, in_two_header_rows, spaced, titled, footnoted)
        )
    ),
    ending=st.sampled_from(ENDINGS),
    nothing=st.sampled_from([None, "-", "n/a"]),
    money=st.sampled_from(["General", '"£"#,##0.00']),
)
def test_any_workbook_gives_the_clean_tables(shapes, ending, nothing, money):
    def shown(column, value):
        if isinstance(value, float):
            return Shown(value, "0.0%" if column in SHARES else money)
        return nothing if value is None else value

    sheets = {
        name: reduce(lambda rows, shape: shape(rows), shapes, spelled(name, shown)) for name in ROWS
    }
    with TemporaryDirectory() as folder:
        assert read_inputs(write_book(Path(folder, f"a.{ending}"), sheets)).tables == clean_tables()


def weights(folder, *written, separator=","):
    rows = [["segment", "weight"], *zip(["leisure", "business"], written, strict=True)]
    return write_csv(folder, segments=as_text(rows, separator))


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (["1,250", "2,5"], [1.25, 2.5]),
        (["1,250", "2.5"], [1250, 2.5]),
        (["1,250", "1,000,000"], [1250, 1e6]),
        (["1.250", "2,5"], [1250, 2.5]),
        (["1.250", "3"], [1.25, 3]),
        (["1,25,000", "1e3"], [125_000, 1000]),
    ],
)
def test_the_rest_of_a_column_decides_what_a_mark_means(tmp_path, written, values):
    segments = read_inputs(weights(tmp_path, *written)).tables["segments"]
    assert segments["weight"].to_pylist() == values


@pytest.mark.parametrize(("cell", "separator"), [("1,250", ","), ("1.250", ";"), ("1.250", "\t")])
def test_a_mark_that_nothing_decides_is_a_fault(tmp_path, cell, separator):
    assert only_fault(weights(tmp_path, "800", cell, separator=separator)) == (
        f"segments.csv line 3, weight: '{cell}' could be 1250 or 1.25, and nothing else in its "
        "column decides. Write 1250 or 1.2500."
    )


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Деловые поездки"),
        ("cp932", "ビジネス旅行のお客様"),
        ("cp1250", "Podróże służbowe"),
    ],
)
def test_other_code_pages_are_noticed_or_can_be_named(tmp_path, encoding, name):
    file = tmp_path / "valuations.csv"
    file.write_bytes(lines(VALUATIONS).replace("business", name).encode(encoding))
    assert "is not UTF-8. It was read as" in read_inputs(file).notices[0]
    named = read_inputs(file, encoding=encoding)
    assert named.tables["valuations"]["segment"][-1].as_py() == name
    assert "UTF-8" not in "".join(named.notices)
    with pytest.raises(InputError, match="encoding 'klingon' is unknown"):
        read_inputs(file, encoding="klingon")


def test_lines_are_counted_as_an_editor_shows_them(tmp_path):
    ancillaries = 'Our catalogue\n\nancillary,name,cost\nbag,"two\nlines",1\n\nseat,,-1\nmeal,,0'
    assert only_fault(write_csv(tmp_path, ancillaries=ancillaries)).startswith(
        "ancillaries.csv line 7, cost"
    )


@pytest.mark.parametrize(
    ("contexts", "message"),
    [
        ("context,max_offer\nA,3", "column 'max_offer': no such column. Write max_offers"),
        ("max_offer\n3", "column 'max_offer': no such column. Write max_offers"),
        ("context,curency\nA,EUR", "column 'curency': no such column. Write currency"),
        ("contexts,keep\nA,3", "column 'contexts': no such column. Write context"),
        ("context,keep,Keep\nA,1,2", "column 'Keep': keep is given twice"),
        ("context,volume\nA,12,5", "line 2: 'A,12,5' has 3 cells, but the header has 2"),
        ('context,route\nA,"x\nB,y', "line 2: a quotation mark is not closed"),
        ('context,route\nA,x\nB,"y', "line 3: a quotation mark is not closed"),
        ("A,USD\nB,EUR", "contexts.csv: no header was found"),
        ('context\n"A\nB"', "holds a line break or control character"),
    ],
)
def test_a_malformed_file_is_one_fault(tmp_path, contexts, message):
    assert message in only_fault(write_csv(tmp_path, contexts=contexts))


def test_a_missing_column_is_named(tmp_path):
    fault = only_fault(write_csv(tmp_path, rules="show,max_price\nalways,1"))
    assert fault.startswith("rules.csv: there is no column offer.")


def test_notes_come_beside_the_faults_that_they_may_explain(tmp_path):
    write_csv(tmp_path, rules="offer,show\nwifi,always", extras="ancillary\nwifi")
    assert "\nNote: extras.csv was ignored." in str(refusal(tmp_path))


def test_a_column_of_notes_is_no_attribute(tmp_path):
    inputs = read_inputs(write_csv(tmp_path, contexts="context,currency,Notes\nA,EUR,ask pricing"))
    assert (inputs.markets["attributes"].to_pylist(), inputs.notices) == ([[]], ())
