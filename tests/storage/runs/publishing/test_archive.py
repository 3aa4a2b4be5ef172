import errno
import os
import shutil

import duckdb
import pytest

from mccm import InputError, MccmError
from storage.lookup import OfferBook
from storage.runs.errors import HeldError, NothingOnSaleError, UnreadableRunError
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from storage.runs.schema import TABLES
from tests.support.runs import at_price, bag_runs, flip_a_byte, tables, write_run


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


def on_sale(archive):
    return archive.current().run_id


def statuses(archive):
    return [listing.status for listing in reversed(list_runs(archive))]


def test_current_leads_plain_duckdb_to_the_run_on_sale(archive):
    bag_runs(archive.home, "10")
    analyst = duckdb.connect()
    analyst.execute(f"CREATE VIEW o AS FROM '{archive.home}/current/offers/*.parquet'")
    (second,) = bag_runs(archive.home, "20")
    bag_runs(archive.home, "30", publish=False)
    assert analyst.sql("SELECT DISTINCT run_id, price FROM o").fetchall() == [(second, 20)]


def test_a_home_can_be_moved(tmp_path):
    (run_id,) = bag_runs(tmp_path / "here", "10")
    (tmp_path / "here").rename(tmp_path / "there")
    assert OfferBook.open(tmp_path / "there").run_id == run_id


def test_a_held_run_waits_until_it_is_published(archive):
    (first,) = bag_runs(archive.home, "10")
    (held,) = bag_runs(archive.home, "99", held_for=["A price moved."])
    assert (on_sale(archive), statuses(archive)) == (first, ["on sale", "held"])
    archive.publish(held)
    assert (on_sale(archive), statuses(archive)) == (held, ["replaced", "on sale"])


def test_publishing_the_run_on_sale_changes_nothing(archive):
    first, second = bag_runs(archive.home, "10", "20")
    assert archive.publish(second) == archive.publish(second)
    assert archive.rollback().run_id == first


def test_a_run_that_failed_its_audit_never_goes_on_sale(archive):
    (first,) = bag_runs(archive.home, "10")
    (failed,) = bag_runs(archive.home, "99", audit_faults=["A price is below its floor."])
    with pytest.raises(HeldError, match="below its floor"):
        archive.publish(failed, allow_older=True)
    with pytest.raises(InputError, match="never on sale"):
        archive.rollback(failed)
    assert (on_sale(archive), statuses(archive)) == (first, ["on sale", "failed audit"])


def test_a_late_run_on_older_parameters_does_not_replace_a_newer_one(archive):
    (newer,) = bag_runs(archive.home, "10", version=2)
    (late,) = bag_runs(archive.home, "20", version=1, publish=False)
    with pytest.raises(HeldError, match="newer version 2"):
        archive.publish(late)
    assert on_sale(archive) == newer
    archive.publish(late, allow_older=True)
    assert on_sale(archive) == late


def test_a_run_does_not_undo_a_rollback_made_while_it_was_priced(archive):
    first, second = bag_runs(archive.home, "10", "20")
    with archive.drafting(1, {}) as draft:
        Archive(archive.home).rollback()
        run = archive.keep(draft.finish([draft.write_part(1, tables({"a": at_price("30")}))]))
        with pytest.raises(HeldError, match="went on sale while"):
            archive.publish(run.run_id, replacing=second)
    assert on_sale(archive) == first
    assert "another run went on sale first" in list_runs(archive)[0].reason


def test_rollbacks_go_further_back_and_skip_what_was_rolled_back(archive):
    first, second, _ = bag_runs(archive.home, "10", "20", "30")
    assert archive.rollback().run_id == second
    bag_runs(archive.home, "40")
    assert [archive.rollback().run_id for _ in range(2)] == [second, first]
    with pytest.raises(InputError, match="No run from before"):
        archive.rollback()
    assert statuses(archive) == ["on sale", "rolled back", "rolled back", "rolled back"]


def test_a_rollback_can_be_undone(archive):
    first, second = bag_runs(archive.home, "10", "20")
    archive.rollback()
    assert archive.before(archive.current()).run_id == second
    archive.publish(second)
    assert (on_sale(archive), archive.before(archive.current()).run_id) == (second, first)


def test_a_damaged_run_can_be_left_but_not_returned_to(archive):
    first, second = bag_runs(archive.home, "10", "20")
    flip_a_byte(archive.current().paths("offers")[0])
    assert archive.rollback().run_id == first
    for step in (archive.rollback, archive.publish):
        with pytest.raises(UnreadableRunError, match="checksum"):
            step(second)
    assert on_sale(archive) == first


def test_a_new_run_replaces_one_that_was_deleted_by_hand(archive):
    bag_runs(archive.home, "10")
    shutil.rmtree(archive.current().folder)
    assert bag_runs(archive.home, "20") == [on_sale(archive)]


def test_rollback_in_a_mistyped_home_creates_nothing(tmp_path):
    with pytest.raises(NothingOnSaleError):
        Archive(tmp_path / "typo").rollback()
    assert not list(tmp_path.iterdir())


def test_a_run_is_named_by_a_unique_start_or_end(archive):
    first, second = bag_runs(archive.home, "10", "20")
    assert [archive.resolve(name) for name in (first[-7:], "current")] == [first, second]
    for name, cause in (first[:2], "2 runs match"), ("", "no run"), ("../runs", "no run"):
        with pytest.raises(InputError, match=cause):
            archive.resolve(name)


def test_pruning_spares_the_run_on_sale_and_the_one_before(archive):
    sold = bag_runs(archive.home, "10", "20", "30")
    held = bag_runs(archive.home, "40", "50", "60", held_for=["A price moved."])
    assert set(archive.prune(2)) == {sold[0], held[0]}
    assert archive.run_ids() == sold[1:] + held[1:]
    assert archive.rollback().run_id == sold[1]


def test_pruning_after_a_rollback_keeps_both_ways_open(archive):
    sold = bag_runs(archive.home, "10", "20", "30", "40")
    archive.rollback()
    bag_runs(archive.home, "50", publish=False)
    assert archive.prune(1) == sold[:1]


def test_a_run_pruned_while_runs_are_listed_is_left_out(archive, monkeypatch):
    bag_runs(archive.home, "10", "20", "30")

    def listed_then_pruned():
        monkeypatch.undo()
        return archive.prune(1) + archive.run_ids()

    monkeypatch.setattr(archive, "run_ids", listed_then_pruned)
    assert statuses(archive) == ["replaced", "on sale"]


def test_left_overs_are_cleared_and_other_peoples_files_are_not(archive):
    bag_runs(archive.home, "10")
    dead = ["drafts/20200101-000000-000abcd/offers/x.parquet", ".sales.json.0a.tmp"]
    theirs = ["drafts/letter.txt", "runs/2020/notes.txt", ".notes.0a.tmp"]
    for path in (archive.home / name for name in dead + theirs):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    bag_runs(archive.home, "20", "30")
    archive.prune(1)
    assert [name for name in dead + theirs if (archive.home / name).exists()] == theirs


def test_a_second_run_is_refused_and_told_who_holds_the_lock(archive):
    with archive.drafting(1, {}) as draft:
        with pytest.raises(MccmError, match=f"under way .process {os.getpid()} "):
            bag_runs(archive.home, "10")
        assert draft.folder.exists()
    assert bag_runs(archive.home, "10") == [on_sale(archive)]


def test_a_part_can_be_written_twice_but_not_after_the_run(archive):
    rows = tables({"a": at_price("10")})
    with archive.drafting(1, {}) as draft:
        part = draft.write_part(1, rows)
        assert draft.write_part(1, rows) == part
        (draft.folder / "offers" / ".killed-worker.tmp").touch()
        run = archive.keep(draft.finish([part]))
    assert list((run.folder / "offers").iterdir()) == run.paths("offers")
    with pytest.raises(MccmError, match="cannot be reached"):
        draft.write_part(1, rows)


SYNCS = 2 * len(TABLES) + 6


@pytest.mark.parametrize("syncs_that_succeed", range(SYNCS))
def test_a_full_disk_leaves_the_last_run_on_sale(archive, monkeypatch, syncs_that_succeed):
    (first,) = bag_runs(archive.home, "10")
    outcomes = iter([True] * syncs_that_succeed)

    def fsync(_):
        if not next(outcomes, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space"):
            write_run(archive.home, {"a": at_price("20")})
    link_moved = syncs_that_succeed == SYNCS - 1  # only the last sync follows the atomic step
    assert OfferBook.open(archive.home).best("a").offers[0].price == (20 if link_moved else 10)
    assert not list((archive.home / "drafts").iterdir())
    assert bag_runs(archive.home, "30") == [on_sale(archive)]
    assert (archive.rollback().run_id == first) != link_moved
