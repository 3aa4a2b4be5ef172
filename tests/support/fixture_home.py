"""Make a fixture home from the tables in a folder's `first-inputs`.

    python -m tests.support.fixture_home tests/fixtures/format-N

Run it once more just before that format is released, and never after.
"""

import csv
import sys
import tarfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from fastapi.testclient import TestClient

import storage
from flows.api.app import create_app
from storage.lookup import OfferBook
from tests.support.commands import mccm

BEST_OFFERS = "SELECT context, segment, unavailable, offer, price FROM offers WHERE is_best"
SERVED_VISITS = 300


def make_fixture(fixture):
    """A first night, and a second that learns from its shoppers, in the current folder.

    Beside the home are the log that it learned from, a server's log of quotes, and a mirror.
    """

    def run(*command):
        done = mccm(*command, "--home", "home")
        assert done.status == 0, done.err

    tables = {  # as frames, so that the checkout's path is not stored
        path.stem: pd.read_csv(path, dtype=str, keep_default_na=False)
        for path in (fixture / "first-inputs").glob("*.csv")
    }
    storage.load(tables, "home")
    run("run", "--no-prefect")
    write_rows(quote_rows(OfferBook.open("home")), fixture / "first-quotes.csv")
    serve_visits(Path("served"))
    run("simulate", "log", "--on-sale", "--requests", 1000, "--days", 3, "--fare-margin", 40)
    run("run", "--log", "log", "--settle-days", 1, "--no-prefect")
    run("mirror", Path("mirror").absolute().as_uri())
    run("export", fixture / "inputs", "--force")
    run("sql", BEST_OFFERS, "--out", fixture / "best_offers.csv")
    write_rows(quote_rows(OfferBook.open("home")), fixture / "quotes.csv")
    pack(["home", "log", "served", "mirror"], fixture / "home.tar.gz")


def quote_rows(book):
    """What some shoppers are quoted in each context, under a header."""
    yield ["context", "shopper", "id", "arm", "offers"]
    for context in book.contexts:
        for shopper in "abcdefghij":
            quote = book.quote(context, shopper=shopper)
            yield [context, shopper, quote.id, quote.arm, shown(quote)]


def shown(quote):
    return " ".join(f"{offer.offer}={offer.price}" for offer in quote.offers)


def serve_visits(folder):
    """Let the server log some quotes. Every third visit buys the first offer."""
    contexts, purchases = OfferBook.open("home").contexts, [["request", "offer"]]
    with TestClient(create_app(Path("home"), log_folder=folder)) as client:
        for visit in range(SERVED_VISITS):
            asked = {"context": contexts[visit // 3 % len(contexts)], "shopper": f"s{visit}"}
            quote = client.post("/quote", json=asked | {"request": f"v{visit}"}).json()
            if visit % 3 == 0:
                purchases.append([f"v{visit}", quote["offers"][0]["offer"]])
    write_rows(purchases, folder / "purchases.csv")


def write_rows(rows, path):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def pack(folders, path):
    def impersonal(member):
        if member.name.endswith((".lock", ".holder")):
            return None
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(path, "w:gz") as archive:
        for folder in folders:
            archive.add(folder, filter=impersonal)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with TemporaryDirectory() as scratch, chdir(scratch):
        make_fixture(target)
