"""Make the fixture of the format about to be released, from the tables in its `first-inputs`.

    python -m tests.support.fixture_home

Run it once more just before the release, and never after.
"""

import csv
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import storage
from storage.lookup import OfferBook
from storage.parameters.store import FORMAT_VERSION as STORE_FORMAT
from storage.runs.manifest import FORMAT_VERSION as RUN_FORMAT
from tests.support.commands import mccm

FIXTURE = Path(__file__).parents[1] / "fixtures" / f"format-{max(STORE_FORMAT, RUN_FORMAT)}"
BEST_OFFERS = "SELECT context, segment, unavailable, offer, price FROM offers WHERE is_best"


def make_fixture(home, log):
    """A first night, and a second that learns from its shoppers and so has a guard's record."""

    def run(*command):
        done = mccm(*command, "--home", home)
        assert done.status == 0, done.err

    tables = {  # as frames, so that the checkout's path is not stored
        path.stem: pd.read_csv(path, dtype=str, keep_default_na=False)
        for path in (FIXTURE / "first-inputs").glob("*.csv")
    }
    storage.load(tables, home)
    run("run")
    run("simulate", log, "--on-sale", "--requests", 6000)
    run("run", "--log", log)
    run("export", FIXTURE / "inputs", "--force")
    run("sql", BEST_OFFERS, "--out", FIXTURE / "best_offers.csv")
    with (FIXTURE / "quotes.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(quote_rows(OfferBook.open(home)))
    pack(home, FIXTURE / "home.tar.gz")


def quote_rows(book):
    """What some shoppers are quoted in each context, under a header."""
    yield ["context", "shopper", "id", "arm", "offers"]
    for context in book.contexts:
        for shopper in "abcdefghij":
            quote = book.quote(context, shopper=shopper)
            offers = " ".join(f"{offer.offer}={offer.price}" for offer in quote.offers)
            yield [context, shopper, quote.id, quote.arm, offers]


def pack(home, path):
    def impersonal(member):
        if member.name.endswith((".lock", ".holder")):
            return None
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(path, "w:gz") as archive:
        archive.add(home, "home", filter=impersonal)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        make_fixture(Path(scratch, "home"), Path(scratch, "log.csv"))
