"""A shop that sells what a home's run offers, to shoppers who share no code with the model.

site = Site(folder, [market("careless", 0)])
site.night()        # prices today's prices and take rates
site.day(8000)      # logs a day's shoppers, on the pages on sale
site.night()        # learns from them
"""

import copy
import shutil
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from flows.nightly.night import run_night
from storage.parameters.inputs import write_tables
from storage.query import query
from storage.runs.layer import layer_of
from storage.runs.publishing.archive import Archive
from storage.runs.settings import Settings
from tests.support.shoppers import BUNDLES, NAMES

FIRST_DAY = date(2026, 1, 5)

_PAGES = """
SELECT context, arm, any_value(arm_share) AS share, list(offer ORDER BY offer) AS offers,
    list(price::DOUBLE ORDER BY offer) AS prices
FROM (FROM arms UNION ALL BY NAME SELECT *, 'best' AS arm FROM offers WHERE is_best)
WHERE segment = '*' AND unavailable = '' GROUP BY ALL ORDER BY context, arm
"""


class Site:
    """`truths` may be replaced as time goes by. `settings` are columns of the table `contexts`."""

    def __init__(self, folder, truths, seed=0, **settings):
        self.home, self.inputs, self.log = folder / "home", folder / "inputs", folder / "log"
        self.truths, self.days, self._rng = truths, 0, np.random.default_rng([seed, 2])
        self.contexts = [f"c{number:05}" for number in range(len(truths))]
        self.names = [*NAMES, *(f"extra{n}" for n in range(10))][: len(truths[0].mean)]
        self._pages, self._run_id = {}, None
        self.log.mkdir(parents=True)
        usual = {"currency": "EUR", "max_bundles": BUNDLES, "bundle_attention": 0.75}
        usual |= {"likeness": 0.25, "control_share": 0.2, "explore_share": 0.2}
        self.tables = {
            "contexts": [
                {"context": context, "volume": 1000 * truth.share}
                | usual
                | truth.attributes
                | settings
                for context, truth in zip(self.contexts, truths, strict=True)
            ],
            "valuations": [
                {"context": context, "ancillary": name, "current_price": price, "take_rate": rate}
                for context, truth in zip(self.contexts, truths, strict=True)
                for name, price, rate in zip(
                    self.names, truth.today, truth.take_rates().clip(0.002).round(3), strict=True
                )
            ],
            "ancillaries": [
                {"context": context, "ancillary": name, "cost": cost}
                for context, truth in zip(self.contexts, truths, strict=True)
                for name, cost in zip(self.names, truth.cost, strict=True)
            ],
        }

    def copied_to(self, folder):
        """Another site with the same past. Counts belong to a log's path, so it counts again."""
        shutil.copytree(self.home.parent, folder, symlinks=True)
        site = copy.deepcopy(self)
        site.home, site.inputs, site.log = folder / "home", folder / "inputs", folder / "log"
        shutil.rmtree(site.home / "counts", ignore_errors=True)
        return site

    def write_inputs(self):
        tables = {n: pa.Table.from_struct_array(pa.array(rows)) for n, rows in self.tables.items()}
        write_tables(tables, self.inputs)
        return self.inputs

    def night(self, **options):
        """Run a night on `tables` as they now are, with the log unless `log` is None."""
        return run_night(self.home, self.write_inputs(), Settings(**{"log": self.log} | options))

    @property
    def run(self):
        return Archive(self.home).current()

    def learned(self, parameter):
        """The rows that the run on sale has of one parameter."""
        return [row for row in layer_of(self.run).to_pylist() if row["parameter"] == parameter]

    def pages(self):
        """By context and arm: its share of shoppers, and its offers' names, masks and prices."""
        if (run := self.run).run_id != self._run_id:
            rows = query(_PAGES, arms=run.read("arms"), offers=run.read("offers"))
            self._pages, self._run_id = {}, run.run_id
            for row in rows.to_pylist():
                masks = [sum(1 << self.names.index(p) for p in o.split("+")) for o in row["offers"]]
                page = row["share"], row["offers"], np.array(masks), np.array(row["prices"])
                self._pages.setdefault(row["context"], {})[row["arm"]] = page
        return self._pages

    def prices(self, context="c00000", arm="best"):
        _, offers, _, prices = self.pages()[context][arm]
        return dict(zip(offers, prices.tolist(), strict=True))

    def best_pages(self):
        """Each context's best page, as masks and prices, with the singles first."""
        pages = [arms["best"][2:] for arms in self.pages().values()]
        orders = [np.lexsort((masks, np.bitwise_count(masks))) for masks, _ in pages]
        return [(m[order], p[order]) for (m, p), order in zip(pages, orders, strict=True)]

    def revenue(self, pages=None):
        """What a shopper truly brings in on these pages, by default the best ones on sale."""
        pairs = zip(self.truths, pages or self.best_pages(), strict=True)
        return np.average(
            [truth.revenue(*page) for truth, page in pairs], weights=[t.share for t in self.truths]
        )

    def todays_pages(self):
        return [(truth.singles, truth.today) for truth in self.truths]

    def day(self, shoppers, change=None):
        """Log the next day. `change` may alter its rows, as a broken export would."""
        rows = self.visits(shoppers)
        return self.write_day(change(rows) if change else rows)

    def visits(self, shoppers):
        """A day's rows, without their times. Requests are numbered from 0."""
        rng, shares = self._rng, np.array([truth.share for truth in self.truths])
        counts = rng.multinomial(shoppers, shares / shares.sum())
        pages, bought = [], []
        for (context, arms), truth, count in zip(
            self.pages().items(), self.truths, counts, strict=True
        ):
            chances = np.array([share or 0 for share, *_ in arms.values()])
            chances[list(arms).index("best")] = 1 - chances.sum()
            for (arm, (_, offers, masks, prices)), chance, seen in zip(
                arms.items(), chances, rng.multinomial(count, chances), strict=True
            ):
                if seen:
                    pages.append((context, arm, chance, offers, prices, seen))
                    bought.append(truth.shop(masks, prices, seen, rng).ravel())
        *columns, seen = zip(*pages, strict=True)
        names = ["context", "arm", "arm_share", "offer", "price"]
        shown = pa.table(dict(zip(names, map(list, columns), strict=True)))
        shown = shown.take(np.repeat(np.arange(len(seen)), seen))
        request = np.repeat(np.arange(len(shown)), shown["offer"].combine_chunks().value_lengths())
        return pa.table(
            {name: shown[name].take(request) for name in names[:3]}
            | {name: shown[name].combine_chunks().flatten() for name in names[3:]}
            | {"request": rng.permutation(len(shown))[request], "chosen": np.concatenate(bought)}
            | {"run_id": pa.repeat(self._run_id, len(request))}
        )

    def write_day(self, rows):
        """Write rows from `visits` as the next day's. Gives the file."""
        day, self.days = FIRST_DAY + timedelta(self.days), self.days + 1
        number = rows["request"].to_numpy()
        seconds = (number * 86_400 // (number.max() + 1)).astype("m8[s]")
        rows = rows.drop_columns("request").append_column(
            "request", pa.array(number + self.days * 10**8)
        )
        time = pa.array(np.datetime64(day, "us") + seconds, pa.timestamp("us", "UTC"))
        pq.write_table(rows.append_column("time", time), path := self.log / f"{day}.parquet")
        return path


def with_column(rows, name, cells):
    return rows.set_column(rows.column_names.index(name), name, pa.array(cells))
