"""Going back: on a full disk, and what is remembered of it."""

import resource
import signal
from contextlib import contextmanager

import pytest

from storage.lookup import OfferBook
from storage.runs.publishing import publications
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from tests.support.runs import bag_runs


@contextmanager
def no_room():
    """The kernel refuses every byte that this process writes to a file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def statuses(home):
    return [listing.status for listing in reversed(list_runs(Archive(home)))]


def rolled_back(home):
    return set(publications.rolled_back(publications.history(home)))


def test_a_rollback_needs_no_room_and_is_recorded_once_there_is_some(tmp_path):
    a, b, c = bag_runs(tmp_path, "10", "20", "30")
    archive = Archive(tmp_path)
    with no_room():
        gone_back = [archive.rollback().run_id, archive.rollback().run_id]
        with pytest.raises(OSError, match=r"sales\.json"):
            archive.publish(c)
    assert gone_back == [b, a] and OfferBook.open(tmp_path).run_id == a
    assert statuses(tmp_path) == ["on sale", "rolled back", "rolled back"]

    bag_runs(tmp_path, "40")
    assert statuses(tmp_path) == ["replaced", "rolled back", "rolled back", "on sale"]
    assert not (tmp_path / "rolled-back-from").is_symlink()
    assert archive.rollback().run_id == a


def test_runs_count_as_rolled_back_until_they_are_on_sale_again(tmp_path):
    a, b, c, d = bag_runs(tmp_path, "10", "20", "30", "40")
    archive = Archive(tmp_path)
    archive.rollback(b)
    assert rolled_back(tmp_path) == {c, d}
    assert archive.prune(1) == []
    archive.rollback(d)
    assert rolled_back(tmp_path) == {b, c}
    archive.publish(b)
    assert rolled_back(tmp_path) == {c}
    assert archive.prune(1) == [c, a]
