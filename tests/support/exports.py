"""A sound shopping log as a site exports it, and what plain sums say of it."""

import numpy as np
import pandas as pd

import storage
from storage.logs.counting import LogOptions, count_log

FIRST_DAY = pd.Timestamp("2026-03-02")
COSTS = {"bag": 4.0, "seat": 1.0, "bag+seat": 5.0}
CONTEXTS = ["DUB-web", "DUB-app", "OPO-web", "OPO-app"]
PAGES = {
    "control": {"bag": 29.99, "seat": 9.99},
    "best": {"bag": 32.99, "seat": 10.99, "bag+seat": 39.99},
}


def load_inputs(home, contexts=CONTEXTS, ancillaries=("bag", "seat"), **settings):
    route, channel = zip(*(name.split("-") for name in contexts), strict=True)
    table = {"context": contexts, "currency": "EUR", "route": route, "channel": channel}
    valuations = {"ancillary": ancillaries, "take_rate": 0.4}
    valuations["current_price"] = [PAGES["control"][name] for name in ancillaries]
    tables = {
        "contexts": table | {"max_bundles": 1} | settings,
        "valuations": valuations,
        "ancillaries": {"ancillary": ancillaries, "cost": [COSTS[name] for name in ancillaries]},
    }
    frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    for name in ("valuations", "ancillaries"):
        frames[name] = frames[name].merge(frames["contexts"][["context"]], how="cross")
    storage.load(frames, home)
    return home


def shop(days=1, visits=300, *, first=0, seed=0):
    """A row for each offer shown, with `chosen`. Days are numbered from `first`."""
    frames = []
    for day in range(first, first + days):
        rng, number = np.random.default_rng([seed, day]), np.arange(visits)
        shopper = rng.integers(10 * visits, size=visits)
        frames.append(
            pd.DataFrame(
                {
                    "request": (number + (day + 1) * 100_000).astype(str),
                    "shopper": [f"{each + 7_000_000}" for each in shopper],
                    "context": rng.choice(CONTEXTS, visits),
                    "arm": np.where(shopper % 5 < 2, "control", "best"),
                    "arm_share": np.where(shopper % 5 < 2, 0.4, 0.6),
                    "time": FIRST_DAY
                    + pd.to_timedelta(day * 86_400 + number * 86_400 // visits, "s"),
                    "wish": rng.choice(["", "bag", "seat", "bag+seat"], visits),
                }
            )
        )
    pages = [(arm, *offer) for arm, page in PAGES.items() for offer in page.items()]
    log = pd.concat(frames).merge(pd.DataFrame(pages, columns=["arm", "offer", "price"]))
    is_basket = (log["arm"] == "control") & (log["wish"] == "bag+seat")
    return log.assign(chosen=((log["offer"] == log["wish"]) | is_basket) * 1).drop(columns="wish")


def day_of(log):
    return (log["time"] - FIRST_DAY).dt.days


def purchases_of(log):
    return log.loc[log["chosen"] == 1, ["request", "offer"]]


def export(folder, log, *, daily_purchases=True):
    """A file of quotes for each day, with the purchases apart."""
    folder.mkdir(exist_ok=True)
    for day, rows in log.groupby(day_of(log)):
        rows.drop(columns="chosen").to_parquet(folder / f"quotes-{day:02}.parquet", index=False)
        if daily_purchases:
            purchases_of(rows).to_csv(folder / f"purchases-{day:02}.csv", index=False)
    if not daily_purchases:
        purchases_of(log).to_csv(folder / "purchases.csv", index=False)
    return folder


def plain_choices(log):
    """The number of requests for each context, arm and basket."""
    bought = log[log["chosen"] == 1].sort_values("offer").groupby("request")["offer"].agg(" ".join)
    visits = log.drop_duplicates("request").set_index("request").assign(bought=bought)
    return visits.fillna({"bought": ""}).groupby(["context", "arm", "bought"]).size().to_dict()


def plain_revenue(log):
    """Each arm's revenue per shopper, net of cost."""
    margin = (log["price"] - log["offer"].map(COSTS)) * log["chosen"]
    return margin.groupby([log["arm"], log["shopper"]]).sum().groupby("arm").mean().to_dict()


class Counted:
    """What `count_log` gave, once its database is closed."""

    def __init__(self, log, home=None, *, keep=False, afresh=False, **options):
        home = home or log.parent / "home"
        with count_log(log, home, LogOptions(**options), keep=keep, afresh=afresh) as counts:
            self.rows = counts.choices().to_pandas()
            self.days, self.set_aside, self.suspect = counts.days, counts.set_aside, counts.suspect
            self.notes = [note for note in counts.notes if "taken to be in" not in note]

    @property
    def choices(self):
        rows = self.rows.assign(bought=self.rows["bought"].map(" ".join))
        return rows.groupby(["context", "arm", "bought"])["requests"].sum().to_dict()

    @property
    def said(self):
        return "\n".join(each.describe() for each in self.set_aside)
