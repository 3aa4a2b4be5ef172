"""The mirror in a folder, and in object stores on loopback."""

import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count, product
from pathlib import Path

import pyarrow as pa
import pytest

from mccm import InputError
from storage.lookup import ExpiredQuoteError, NothingOnSaleError, OfferBook, UnreadableRunError
from storage.runs.mirror import MirrorError, check_url, paths
from storage.runs.mirror.paths import RUNS, MirrorPath
from storage.runs.mirror.pointer import POINTER, SPARE
from storage.runs.mirror.writing import mirror
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.object_stores import azure_refusing, google_on_loopback, s3_on_loopback
from tests.support.quotes import prices
from tests.support.runs import bag_runs, flip_a_byte


@pytest.fixture(scope="module")
def s3():
    with s3_on_loopback() as store:
        yield store


@pytest.fixture(scope="module")
def google():
    with google_on_loopback() as store:
        yield store


@pytest.fixture(scope="module")
def azure():
    with azure_refusing() as store:
        yield store


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def folder_url(tmp_path):
    return (tmp_path / "my mirror").as_uri()


@pytest.fixture(
    params=["file", *(pytest.param(s, marks=pytest.mark.slow) for s in ("s3", "google"))]
)
def url(request, tmp_path, folder_url):
    if request.param == "file":
        return folder_url
    return request.getfixturevalue(request.param).url(tmp_path.name)


def runs_in(url):
    runs = MirrorPath.of(url) / RUNS
    return {file.relative_to(runs.path).parts[0] for file in runs.file_sizes()}


def test_a_mirror_follows_publishes_rollbacks_and_prunes(home, url):
    with pytest.raises(NothingOnSaleError, match="mccm mirror"):
        OfferBook.open(url)
    (first,) = bag_runs(home, "10")
    old = OfferBook.open(home).quote("a")
    second, third = bag_runs(home, "20", "30")
    bag_runs(home, "99", held_for=["Look first."])
    assert mirror(home, url).run_id == third
    assert runs_in(url) == {first, second, third}
    book = OfferBook.open(url)
    assert (book.best("a"), book.recall(old.id)) == (OfferBook.open(home).best("a"), old)

    Archive(home).rollback()
    assert mirror(home, url).files_copied == 0
    assert (book.refresh(), prices(book.quote("a"))) == (True, {"bag": "20.00"})

    (fourth,) = bag_runs(home, "40")
    Archive(home).prune(1)
    assert mirror(home, url).runs_removed == [first, third]
    assert runs_in(url) == {second, fourth}
    book.refresh()
    with pytest.raises(ExpiredQuoteError):
        book.recall(old.id)


def test_a_damaged_copy_is_named_and_mended(home, url):
    (run_id,) = bag_runs(home, "10")
    mirror(home, url)
    root = MirrorPath.of(url)
    offers = root / RUNS / run_id / f"offers/{run_id}-00000.parquet"
    for files, copied in ([offers], 1), ([root / POINTER, root / SPARE], 0):
        for file in files:
            file.write(file.read_bytes()[::-1])
        with pytest.raises(UnreadableRunError, match="`mccm mirror URL` mends it"):
            OfferBook.open(url)
        assert mirror(home, url).files_copied == copied
        assert OfferBook.open(url).run_id == run_id


def dies_in_write(number, monkeypatch):
    """Have that write leave an empty file, as an object store's can, and end the writer."""
    write, writes = MirrorPath.write, count()

    def write_or_die(path, data):
        is_last = next(writes) == number
        write(path, b"" if is_last else data)
        if is_last:
            raise OSError("the link is down")

    monkeypatch.setattr(MirrorPath, "write", write_or_die)


def test_a_reader_sees_a_whole_run_wherever_the_copying_stops(home, folder_url, monkeypatch):
    (first,) = bag_runs(home, "10")
    mirror(home, folder_url)
    (second,) = bag_runs(home, "20")
    served = []
    # Four tables, the manifest, and the two pointers. Each try gets one file further.
    for number in [0] + [1] * 6:
        with monkeypatch.context() as patch, pytest.raises(MirrorError, match="goes on serving"):
            dies_in_write(number, patch)
            mirror(home, folder_url)
        served.append(OfferBook.open(folder_url).run_id)
    assert served == [first] * 6 + [second]


@pytest.mark.parametrize("has_spare", [True, False], ids=["new", "format 2"])
@pytest.mark.parametrize("deaths", list(product([0, 1], repeat=3)))
@pytest.mark.slow
def test_writers_that_die_one_after_another_leave_a_pointer(
    home, folder_url, monkeypatch, has_spare, deaths
):
    run_ids = bag_runs(home, "10", "20")
    mirror(home, folder_url)
    if not has_spare:
        (MirrorPath.of(folder_url) / SPARE).path.unlink()
    for turn, number in enumerate(deaths):
        Archive(home).publish(run_ids[turn % 2], allow_older=True)
        with monkeypatch.context() as patch, pytest.raises(MirrorError):
            dies_in_write(number, patch)
            mirror(home, folder_url)
        assert OfferBook.open(folder_url).run_id in run_ids
    assert mirror(home, folder_url).run_id == OfferBook.open(folder_url).run_id == run_ids[0]


KILLED_WRITER = """
import itertools, os, signal, sys
from storage.runs.mirror.paths import MirrorPath
from storage.runs.mirror.writing import mirror

home, url, last = sys.argv[1:]
write, remove, steps = MirrorPath.write, MirrorPath.remove_folder, itertools.count()

def write_or_die(path, data):
    if next(steps) == int(last):
        path.connection.get()[0].open_output_stream(str(path))  # abandoned, so it commits 0 bytes
        os.kill(os.getpid(), signal.SIGKILL)
    write(path, data)

def remove_or_die(path):
    if next(steps) == int(last):
        path.connection.get()[0].delete_file(str(min(path.file_sizes())))
        os.kill(os.getpid(), signal.SIGKILL)
    remove(path)

MirrorPath.write, MirrorPath.remove_folder = write_or_die, remove_or_die
mirror(home, url)
"""


@pytest.mark.slow
def test_a_publisher_that_is_killed_at_each_step_leaves_a_mirror_that_opens(home, s3):
    url = s3.url("kills")
    _, old = bag_runs(home, "10", "20")
    mirror(home, url)
    (new,) = bag_runs(home, "30")
    Archive(home).prune(1)
    served = []
    for last in [0] + [1] * 7:  # four tables, the manifest, two pointers and one pruned run
        writer = subprocess.run([sys.executable, "-c", KILLED_WRITER, home, url, str(last)])
        assert writer.returncode == -signal.SIGKILL
        served.append(OfferBook.open(url).run_id)
    assert served == [old] * 6 + [new] * 2
    mirror(home, url)
    assert runs_in(url) == {old, new}


@pytest.mark.parametrize("during", ["manifest.json", POINTER])
def test_a_rollback_during_an_upload_has_the_last_word(home, folder_url, monkeypatch, during):
    first, _ = bag_runs(home, "10", "20")
    write, second_writer = MirrorPath.write, []

    def overtaken(path, data):
        if path.path.name == during:
            monkeypatch.undo()
            Archive(home).rollback()
            second_writer.append(pool.submit(mirror, home, folder_url))
            assert not wait(second_writer, 0.2).done
        write(path, data)

    monkeypatch.setattr(MirrorPath, "write", overtaken)
    with ThreadPoolExecutor() as pool:
        assert mirror(home, folder_url).run_id == OfferBook.open(folder_url).run_id == first
    assert second_writer[0].result().files_copied == 0


def test_damage_in_the_home_is_never_copied(home, folder_url):
    first, second = bag_runs(home, "10", "20")
    flip_a_byte(Archive(home).open(first).paths("offers")[0])
    assert mirror(home, folder_url).run_id == second
    bag_runs(home, "30")
    flip_a_byte(Archive(home).current().paths("offers")[0])
    with pytest.raises(UnreadableRunError, match="checksum"):
        mirror(home, folder_url)
    assert OfferBook.open(folder_url).run_id == second


def test_a_mirror_deletes_nothing_but_its_own_runs(home, tmp_path):
    other = tmp_path / "other home"
    runs = bag_runs(other, "1")
    (other / RUNS / "notes").mkdir(parents=True)
    bag_runs(home, "10")
    mirror(home, other.as_uri())
    assert (Archive(other).run_ids(), (other / RUNS / "notes").exists()) == (runs, True)


def test_quotes_of_the_run_just_replaced_hold_through_an_outage(home, folder_url, tmp_path):
    bag_runs(home, "10")
    mirror(home, folder_url)
    book = OfferBook.open(folder_url)
    quote = book.quote("a")
    bag_runs(home, "20")
    mirror(home, folder_url)
    book.refresh()
    shutil.rmtree(tmp_path / "my mirror")
    with pytest.raises(NothingOnSaleError):
        book.refresh()
    assert (book.recall(quote.id), prices(book.quote("a"))) == (quote, {"bag": "20.00"})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["s3", "google", "azure"])
def test_a_store_that_never_answers_is_given_up(home, request, monkeypatch, kind):
    store = request.getfixturevalue(kind)
    bag_runs(home, "10")
    monkeypatch.setattr(paths, "ANSWER_SECONDS", 1.0)
    with store.hanging():
        for command in (["mirror"], ["quote", "--mirror"]):
            status, _, err = mccm(*command, store.url("hanging"), "--home", home)
            assert (status, "cannot be reached: it did not answer within" in err) == (1, True), err


@pytest.mark.slow
def test_a_refusal_by_azure_is_an_outage(home, azure):
    bag_runs(home, "10")
    for command in (["mirror"], ["quote", "--mirror"]):
        status, _, err = mccm(*command, azure.url("refused"), "--home", home)
        assert (status, "cannot be reached" in err, "403" in err) == (1, True, True), err


def test_an_error_of_arrows_own_is_an_outage(home, monkeypatch):
    class NoLogin:
        def __getattr__(self, name):
            raise pa.ArrowException("Unknown error: Failed to get token.")

    bag_runs(home, "10")
    monkeypatch.setattr(paths, "_connect", lambda url: (NoLogin(), Path("prices")))
    for command in (["mirror"], ["quote", "--mirror"]):
        status, _, err = mccm(*command, "abfs://account@127.0.0.1:1/prices", "--home", home)
        assert (status, "cannot be reached: Unknown error" in err) == (1, True), err


FORKING_SITE = """
import multiprocessing, sys
from storage.lookup import OfferBook

book = OfferBook.open(sys.argv[1])
print("open", flush=True)
wanted = input()

def follow():
    for _ in range(20):
        book.refresh()
        assert book.run_id == wanted

with book._refreshing.get():  # as if a thread of the parent were refreshing
    children = [multiprocessing.get_context("fork").Process(target=follow) for _ in range(3)]
    for child in children:
        child.start()
follow()
for child in children:
    child.join()
    print(child.exitcode)
"""


@pytest.mark.slow
def test_a_book_follows_its_mirror_in_forked_children(home, s3):
    url = s3.url("forks")
    bag_runs(home, "10")
    mirror(home, url)
    command = [sys.executable, "-c", FORKING_SITE, url]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as site:
        site.stdout.readline()
        bag_runs(home, "20")
        assert site.communicate(mirror(home, url).run_id, timeout=120)[0].split() == ["0"] * 3
    assert site.returncode == 0


def test_the_command_takes_its_url_from_the_settings(home, folder_url):
    (run_id,) = bag_runs(home, "10")
    assert "settings.toml" in mccm("mirror", "--home", home).err
    (home / "settings.toml").write_text(f'mirror = "{folder_url}"')
    assert f"serves run {run_id}. Files copied: 5" in mccm("mirror", "--home", home).out
    assert mccm("quote", "--mirror", folder_url, "--json").json["run_id"] == run_id


@pytest.mark.parametrize(
    "wrong",
    ["/mnt/prices", "s3:/b/p", "s3://", "s3:///p", "file://here/p", "https://b/p", "s3://k:a/b@b"],
)
def test_what_is_not_a_mirrors_url_is_refused(wrong):
    with pytest.raises(InputError, match="URL") as caught:
        check_url(wrong)
    assert "k:a" not in str(caught.value)
