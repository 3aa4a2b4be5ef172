"""SIGKILL just before each change that a run, a pruning or a rollback makes on disk."""

import shutil
import signal
import subprocess
import sys
from itertools import count

import pytest

from storage.lookup import OfferBook
from storage.runs.publishing.archive import Archive
from tests.support.data import PROJECT
from tests.support.runs import bag_runs

NIGHT = """
import os, signal, sys
from storage.runs.publishing.archive import Archive
from tests.support.runs import bag_runs

home, changes_left = sys.argv[1], int(sys.argv[2])

def die_in_time(event, arguments):
    global changes_left
    if event in ("os.rename", "os.symlink", "os.rmdir"):
        if not changes_left:
            os.kill(os.getpid(), signal.SIGKILL)
        changes_left -= 1

sys.addaudithook(die_in_time)
bag_runs(home, "30")
Archive(home).prune(1)
Archive(home).rollback()
"""


@pytest.mark.slow
def test_a_kill_at_any_point_leaves_one_whole_run_and_needs_no_clean_up(tmp_path):
    bag_runs(tmp_path / "start", "10", "20")
    prices = []
    for step in count():
        home = shutil.copytree(tmp_path / "start", tmp_path / str(step), symlinks=True)
        night = subprocess.run([sys.executable, "-c", NIGHT, home, str(step)], cwd=PROJECT)
        assert night.returncode in (0, -signal.SIGKILL)
        archive, book = Archive(home), OfferBook.open(home)
        prices.append(int(book.best("a").offers[0].price))
        for run_id in archive.run_ids():
            archive.open(run_id).verify()

        assert bag_runs(home, "40") == [archive.current().run_id]
        assert not [*home.rglob("*.tmp"), *(home / "drafts").iterdir()]
        assert archive.rollback().run_id == book.run_id
        if night.returncode == 0:
            break
    to_publish = 9  # four tables, the manifest, the folder, sales.json, and the link in two steps
    assert prices == [20] * to_publish + [30] * (len(prices) - to_publish - 1) + [20]
