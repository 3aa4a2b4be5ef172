"""The mirror in a folder, and in moto's S3 on loopback."""

import shutil
from itertools import count

import pytest

from mccm import InputError
from storage.lookup import ExpiredQuoteError, NothingOnSaleError, OfferBook, UnreadableRunError
from storage.runs.mirror import MirrorError, check_url, without_secrets
from storage.runs.mirror.paths import POINTER, RUNS, MirrorPath
from storage.runs.mirror.writing import mirror
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.quotes import bucket_on_loopback, prices
from tests.support.runs import at_price, bag_runs, flip_a_byte, write_run


@pytest.fixture(scope="module")
def bucket():
    with bucket_on_loopback() as bucket:
        yield bucket


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def folder_url(tmp_path):
    return (tmp_path / "my mirror").as_uri()


@pytest.fixture(params=["file", pytest.param("s3", marks=pytest.mark.slow)])
def url(request, tmp_path, folder_url):
    if request.param == "file":
        return folder_url
    return request.getfixturevalue("bucket").url(tmp_path.name)


def test_a_mirror_follows_publishes_rollbacks_and_prunes(home, url):
    with pytest.raises(NothingOnSaleError, match="mccm mirror"):
        OfferBook.open(url)
    (first,) = bag_runs(home, "10")
    old = OfferBook.open(home).quote("a")
    second, third = bag_runs(home, "20", "30")
    bag_runs(home, "99", held_for=["Look first."])
    assert mirror(home, url).run_id == third
    assert sorted((MirrorPath.of(url) / RUNS).names()) == [first, second, third]
    book = OfferBook.open(url)
    assert (book.best("a"), book.recall(old.id)) == (OfferBook.open(home).best("a"), old)

    Archive(home).rollback()
    assert mirror(home, url).files_copied == 0
    assert (book.refresh(), prices(book.quote("a"))) == (True, {"bag": "20.00"})

    bag_runs(home, "40")
    Archive(home).prune(1)
    assert mirror(home, url).runs_removed == [first, third]
    book.refresh()
    with pytest.raises(ExpiredQuoteError):
        book.recall(old.id)


def test_a_damaged_copy_is_named_and_mended(home, url):
    (run_id,) = bag_runs(home, "10")
    mirror(home, url)
    root = MirrorPath.of(url)
    offers = root / RUNS / run_id / f"offers/{run_id}-00000.parquet"
    for file, copied in (offers, 1), (root / POINTER, 0):
        file.write_whole(file.read_bytes()[::-1])
        with pytest.raises(UnreadableRunError, match="`mccm mirror URL` mends it"):
            OfferBook.open(url)
        assert mirror(home, url).files_copied == copied
        assert OfferBook.open(url).run_id == run_id


def test_a_reader_sees_a_whole_run_wherever_the_copying_stops(home, folder_url, monkeypatch):
    (first,) = bag_runs(home, "10")
    mirror(home, folder_url)
    second = write_run(home, dict.fromkeys("abc", at_price("20"))).run_id
    write, served = MirrorPath.write_whole, []

    def write_one_file(path, data):
        if next(writes):
            raise OSError("the link is down")
        write(path, data)

    monkeypatch.setattr(MirrorPath, "write_whole", write_one_file)
    for _ in range(2 * 4 + 1):  # two parts of four tables, and the manifest
        writes = count()
        with pytest.raises(MirrorError, match=r"the link is down\. It goes on serving"):
            mirror(home, folder_url)
        served.append(OfferBook.open(folder_url).run_id)
    writes = count()
    mirror(home, folder_url)
    assert (set(served), OfferBook.open(folder_url).run_id) == ({first}, second)


@pytest.mark.parametrize("during", ["manifest.json", POINTER])
def test_a_rollback_during_an_upload_has_the_last_word(home, folder_url, monkeypatch, during):
    first, _ = bag_runs(home, "10", "20")
    write = MirrorPath.write_whole

    def overtaken(path, data):
        if path.path.name == during:
            monkeypatch.undo()
            Archive(home).rollback()
            mirror(home, folder_url)
        write(path, data)

    monkeypatch.setattr(MirrorPath, "write_whole", overtaken)
    assert mirror(home, folder_url).run_id == OfferBook.open(folder_url).run_id == first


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
def test_an_outage_is_reported_without_the_keys(home, bucket, monkeypatch):
    bag_runs(home, "10")
    monkeypatch.setattr(bucket, "is_down", True)
    for command in (["mirror"], ["quote", "--mirror"]):
        status, _, err = mccm(*command, bucket.url("outage"), "--home", home)
        assert (status, "dummy" in err) == (1, False)
        assert "The mirror at s3://prices/outage cannot be reached" in err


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


def test_keys_and_tokens_are_never_shown():
    assert without_secrets("s3://key:se/cr@et@b/p?region=x") == "s3://b/p"
    assert without_secrets("abfs://c@a.example/p?sig=secret") == "abfs://c@a.example/p"
