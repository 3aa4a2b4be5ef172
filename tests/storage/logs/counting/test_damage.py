"""A clean log, damaged at random: the result is the clean one less what is named, or a refusal."""

import numpy as np
import pandas as pd
import pytest

from mccm import InputError
from storage.logs.counting import LogOptions, count_log
from storage.logs.measuring import measure
from tests.support.exports import day_of, load_inputs, plain_revenue, purchases_of, shop

DAYS, VISITS = 4, 250


class Export:
    """`lost` has the requests that must be set aside, and `faulty` those that have faults."""

    def __init__(self, seed):
        self.rng, self.clean = np.random.default_rng(seed), shop(DAYS, VISITS, seed=seed)
        self.quotes = self.clean.assign(day=day_of(self.clean)).astype({"price": object})
        self.purchases = purchases_of(self.clean).assign(status="paid")
        self.lost, self.faulty, self.unseen, self.extra, self.cut = set(), set(), set(), [], None
        self.spoiled_day = self.rng.integers(DAYS)

    def some(self, most=12):
        """The rows of a few requests that nothing else has touched."""
        free = self.quotes[(self.quotes["day"] != self.spoiled_day)]["request"]
        free = sorted(set(free) - self.lost)
        return self.quotes["request"].isin(self.rng.choice(free, self.rng.integers(1, most)))

    def spoil(self, rows, column, value):
        self.faulty |= set(self.quotes["request"][rows])
        self.lost |= self.faulty
        self.quotes.loc[rows, column] = value

    def unreadable_price(self):
        rows = self.some() & (self.quotes["offer"] == "seat")
        self.spoil(rows, "price", self.rng.choice(["", "-3", "n/a", "1e99", "free"]))

    def cents(self):
        rows = self.some(self.rng.choice([12, 150]))
        self.spoil(rows, "price", (self.quotes["price"][rows] * 100).map(round))

    def wrong_share(self):
        self.spoil(self.some(), "arm_share", self.rng.choice([0, 40, -1]))

    def future(self):
        self.spoil(self.some(), "time", pd.Timestamp("2041-01-01"))

    def delivered_twice(self):
        self.extra.append(self.quotes[self.some(400)])

    def robot(self):
        rows = shop(1, self.rng.integers(40, 900), seed=99).assign(shopper="bot", chosen=0, day=9)
        self.extra.append(rows.assign(request="bot" + rows["request"]))

    def failed_payments(self):
        unsold = self.clean.query("chosen == 0").sample(80, random_state=self.rng)
        failed = unsold[["request", "offer"]].assign(status="declined")
        self.purchases = pd.concat([self.purchases, failed])

    def purchases_twice(self):
        self.purchases = pd.concat([self.purchases, self.purchases[::7]])

    def no_purchases_for_a_day(self):
        requests = set(self.quotes["request"][self.quotes["day"] == self.spoiled_day])
        self.purchases = self.purchases[~self.purchases["request"].isin(requests)]
        self.lost |= requests

    def cut_file(self):
        self.cut = self.spoiled_day
        self.unseen = set(self.quotes["request"][self.quotes["day"] == self.cut])
        self.lost |= self.unseen

    DAMAGES = (
        unreadable_price, cents, wrong_share, future, robot, failed_payments, purchases_twice,
        no_purchases_for_a_day, cut_file, delivered_twice,
    )  # fmt: skip

    def write(self, folder):
        folder.mkdir()
        rng, quotes = self.rng, pd.concat([self.quotes, *self.extra]).astype({"price": str})
        for day, own in quotes.groupby("day"):
            rows = own.drop(columns=["day", "chosen"])
            rows = rows.sample(frac=1, random_state=rng) if rng.random() < 0.3 else rows
            rows["arm"] = rows["arm"].map(rng.choice([str, str.upper]))
            rows["shopper"] += rng.choice(["", ".0", " "])
            if rng.random() < 0.3:
                local = rows["time"] - pd.Timedelta(hours=8)
                rows["time"] = local.dt.strftime("%Y-%m-%d %H:%M:%S.000 -0800")
            path = folder / f"{day}{rng.choice(['', '.parquet', '.csv.gz'])}"
            rows.to_csv(path, index=False) if path.suffix == ".gz" else rows.to_parquet(path)
            if day == self.cut:
                path.write_bytes(path.read_bytes()[: rng.integers(10, path.stat().st_size - 10)])
        self.purchases.to_csv(folder / "purchases.csv", index=False)
        return folder


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return load_inputs(tmp_path_factory.mktemp("home"))


def check(seed, folder, home):
    export = Export(seed)
    for damage in Export.DAMAGES:
        if export.rng.random() < 0.4:
            damage(export)
    sound = export.clean[~export.clean["request"].isin(export.lost)]
    log = export.write(folder)

    if len(export.faulty) > 0.05 * (sound["request"].nunique() + len(export.faulty)):
        with pytest.raises(InputError, match=r"(?s)over the limit of 5%.* (line|row) \d+, "):
            count_log(log, home, LogOptions()).__enter__()
        return
    with count_log(log, home, LogOptions()) as counts:
        (result,) = measure(counts).currencies
    assert {arm.arm.lower(): arm.revenue for arm in result.arms} == pytest.approx(
        plain_revenue(sound)
    )
    named = [e for e in counts.set_aside if e.kind in ("rows", "day") and "twice" not in e.reason]
    assert sum(each.requests for each in named) == len(export.lost - export.unseen)
    assert sum(each.kind == "file" for each in counts.set_aside) == (export.cut is not None)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_damage_costs_just_what_is_named(tmp_path, home, seed):
    check(seed, tmp_path / "log", home)
