"""The example tables as files to edit, with every column explained."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from storage.disk import write_whole
from storage.parameters.inputs.example import USUAL_COMPARERS, Example, example_tables
from storage.parameters.inputs.reference import BASICS, describe
from storage.parameters.inputs.tables import TABLES
from storage.parameters.inputs.writing import refuse_to_replace, write_tables
from storage.reading import Kind, Table
from storage.workbooks import Sheet, write_workbook

_WIDTH = 92

# Each example gives its valuations in one of the two ways, and leaves out the other's columns.
_VALUATION_COLUMNS = {
    "paper": ["context", "segment", "ancillary", "mean", "sd", "relevance"],
    "airline": ["context", "ancillary", "current_price", "take_rate"],
}
_BUNDLE_COLUMNS = ["context", "offer", "name", "code", "current_price", "take_rate"]


def write_starter(path: Path, example: Example = "paper", *, overwrite: bool = False) -> list[Path]:
    """One workbook if `path` ends in .xlsx, and otherwise a folder of CSV files and a README."""
    tables, is_workbook = _starter_tables(example), path.suffix.lower() == ".xlsx"
    last = path if is_workbook else path / "README.txt"
    if not overwrite:
        refuse_to_replace([last])
    if is_workbook:
        path.parent.mkdir(parents=True, exist_ok=True)
        sheets = {name: _sheet(TABLES[name], data) for name, data in tables.items()}
        write_workbook(sheets | {"notes": _notes()}, path)
        return [path]
    files = write_tables(tables, path, overwrite=overwrite)
    write_whole(last, "\n".join(_readme()).encode())
    return [*files, last]


def _starter_tables(example: Example) -> dict[str, pa.Table]:
    """An example's tables, laid out for a person to edit.

    `keep` is left blank. The paper keeps every set, which is too many once a catalogue has grown to
    five ancillaries. Attention and likeness are set for the day that a page gets comparers.
    """
    tables = example_tables(example)
    default, *named = tables["contexts"].to_pylist()
    default |= {"keep": None, **USUAL_COMPARERS}
    contexts = pa.Table.from_pylist([default, *named], tables["contexts"].schema)
    first = ["context", *TABLES["contexts"].attributes(contexts)]
    contexts = contexts.select([*first, *contexts.drop_columns(first).column_names])
    valuations = tables["valuations"].select(_VALUATION_COLUMNS[example])
    bundles = tables["bundles"].select(_BUNDLE_COLUMNS)
    return tables | {"valuations": valuations, "contexts": contexts, "bundles": bundles}


def _readme() -> Iterator[str]:
    for paragraph in BASICS:
        yield textwrap.fill(paragraph, _WIDTH) + "\n"
    for table in TABLES.values():
        yield f"{table.name}.csv"
        yield textwrap.fill(table.about, _WIDTH) + "\n"
        for column in table.columns:
            label, text = f"  {column.name:<18}", str(describe(column))
            yield textwrap.fill(
                text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label)
            )
        yield ""


def _sheet(table: Table, data: pa.Table) -> Sheet:
    flags = {column.name: ("yes", "no") for column in table.columns if column.kind is Kind.FLAG}
    words = {column.name: column.words for column in table.columns if not column.is_numeric}
    comments = {column.name: str(describe(column)) for column in table.columns}
    return Sheet(data, comments, words | flags)


def _notes() -> Sheet:
    widths = {"Table": 14, "Column": 18, "Holds": 26, "If blank": 36, "Meaning": 100}
    rows = [[paragraph] for paragraph in BASICS]
    for table in TABLES.values():
        rows += [[], [table.name, table.about]]
        rows += [["", *describe(column)] for column in table.columns]
    cells = [dict(zip(widths, row, strict=False)) for row in rows]
    schema = pa.schema(dict.fromkeys(widths, pa.string()))
    return Sheet(pa.Table.from_pylist(cells, schema), widths=widths)
