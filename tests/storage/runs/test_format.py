"""What a run's files hold, and what happens when they do not."""

import json
import re
import shutil
from dataclasses import make_dataclass

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from storage.lookup import OfferBook
from storage.runs.analysis.sql import connect
from storage.runs.errors import UnreadableRunError
from storage.runs.manifest import Manifest, write_manifest
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from storage.runs.schema import TABLES
from tests.support.manual import table_after
from tests.support.runs import context, flip_a_byte, write_run

READERS = [OfferBook.open, lambda home: connect(Archive(home).open("current"))]


@pytest.fixture
def run(tmp_path):
    return write_run(
        tmp_path, dict.fromkeys("abcde", context(arms={"control": (0.1, {"bag": "25"})}))
    )


@pytest.mark.parametrize("table", TABLES)
def test_plain_readers_see_the_declared_columns(run, table):
    assert pq.read_table(run.folder / table).schema.types == TABLES[table].types


@pytest.mark.parametrize("table", TABLES)
def test_statistics_let_sql_skip_the_files_of_other_contexts(run, table):
    column = TABLES[table].get_field_index("context")
    known = [pq.read_metadata(p).row_group(0).column(column).statistics for p in run.paths(table)]
    assert [(of.min, of.max) for of in known] == [("a", "b"), ("c", "d"), ("e", "e")]


def in_words(kind):
    if pa.types.is_map(kind):
        return "map of text"
    if pa.types.is_list(kind):
        return f"list of {in_words(kind.value_type)}"
    words = {"string": "text", "int32": "integer", "bool": "boolean", "binary": "blob"}
    return words.get(str(kind), str(kind).replace("decimal128(18, 3)", "decimal(18,3)"))


def test_the_manual_lists_every_column_and_manifest_key(run):
    def names(heading):
        return [row[0] for row in table_after("outputs", heading)]

    shared = names("### Columns that")
    assert shared + names("### offer_sets:") == TABLES["offer_sets"].names
    assert shared + names("### offers:") == TABLES["offers"].names
    assert names("### contexts:") == TABLES["contexts"].names
    assert names("### arms:") == TABLES["arms"].names
    for table, schema in TABLES.items():
        rows = table_after("outputs", "### Columns that") + table_after("outputs", f"### {table}:")
        types = {name: kind for name, kind, _ in rows}
        assert [types[field.name] for field in schema] == [*map(in_words, schema.types)]
    assert names("### The manifest") == list(json.loads((run.folder / "manifest.json").read_text()))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("table", [*TABLES, None])
@pytest.mark.parametrize(
    "damage", [flip_a_byte, lambda path: path.unlink(), lambda path: path.write_bytes(b"")]
)
def test_a_damaged_file_is_named_and_not_served(tmp_path, run, read, table, damage):
    path = run.paths(table)[1] if table else run.folder / "manifest.json"
    damage(path)
    with pytest.raises(UnreadableRunError, match=re.escape(f"{path} is damaged")):
        read(tmp_path)


@pytest.mark.parametrize("read", READERS)
def test_a_newer_format_is_named_and_not_served(tmp_path, run, read):
    (run.folder / "manifest.json").write_text('{"format_version": 4}')
    with pytest.raises(UnreadableRunError, match=r"has format 4.*Upgrade mccm"):
        read(tmp_path)
    assert list_runs(Archive(tmp_path))[0].status == "unreadable"


def test_a_key_added_by_a_later_release_is_passed_over(tmp_path, run):
    later = make_dataclass("Later", [("note", str, "new")], bases=(Manifest,), frozen=True)
    write_manifest(run.folder, later(**vars(run.manifest)))
    assert Archive(tmp_path).current() == run


def test_a_key_that_an_earlier_release_lacked_takes_its_default(tmp_path, run):
    known = {name: value for name, value in vars(run.manifest).items() if name != "codes"}
    write_manifest(run.folder, make_dataclass("Earlier", known)(**known))
    assert "codes" not in (run.folder / "manifest.json").read_text()
    assert Archive(tmp_path).current().manifest.codes == {}


def test_an_audit_fault_cannot_be_edited_away(tmp_path):
    run = write_run(tmp_path, {"a": context()}, audit_faults=["Wrong."])
    path = run.folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"audit_faults": []}))
    with pytest.raises(UnreadableRunError, match="its own checksum"):
        Archive(tmp_path).publish(run.run_id)


def test_a_file_that_plain_readers_would_count_twice_is_named(run):
    shutil.copy(run.paths("offers")[0], run.folder / "offers" / "copy.parquet")
    with pytest.raises(UnreadableRunError, match=r"copy\.parquet is not in its manifest"):
        run.verify()


def test_a_damaged_record_of_sales_can_be_deleted(tmp_path, run):
    (tmp_path / "sales.json").write_text("[{")
    with pytest.raises(UnreadableRunError, match=r"sales\.json is damaged\. Delete it"):
        OfferBook.open(tmp_path)
    (tmp_path / "sales.json").unlink()
    assert OfferBook.open(tmp_path).run_id == run.run_id


def test_a_home_copied_without_its_link_says_how_to_mend_it(tmp_path, tmp_path_factory, run):
    copy = shutil.copytree(tmp_path, tmp_path_factory.mktemp("copy") / "home")
    with pytest.raises(UnreadableRunError, match="should be a symbolic link"):
        OfferBook.open(copy)
    shutil.rmtree(copy / "current")
    Archive(copy).publish(run.run_id)
    assert OfferBook.open(copy).run_id == run.run_id
