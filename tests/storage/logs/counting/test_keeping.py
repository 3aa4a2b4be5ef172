"""The counts that a home keeps from night to night."""

import shutil
from functools import partial

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

from storage.logs.counting import daily_sales_sql, index, reading
from tests.support.commands import mccm
from tests.support.exports import Counted, day_of, export, plain_choices, purchases_of, shop

SHORT = {"keep": True, "settle_days": 1, "measure_days": 3}
LOG = shop(5, 120)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def night(log):
    return partial(Counted, log, **SHORT)


@pytest.fixture
def files_read(monkeypatch):
    names, grids = [], reading.grids
    monkeypatch.setattr(
        reading, "grids", lambda file, *rest: names.append(file.name) or grids(file, *rest)
    )
    return names


def archive(log, *patterns):
    for path in [path for pattern in patterns for path in log.glob(pattern)]:
        path.rename(log.parent / path.name)


def test_settled_days_are_read_once_and_may_be_archived(log, night, files_read):
    export(log, LOG[day_of(LOG) < 4])
    first = night()
    files_read.clear()
    export(log, LOG[day_of(LOG) == 4])
    archive(log, "*-0[012].*")

    second, third = night(), night()

    assert sorted(files_read) == ["purchases-04.csv", "quotes-04.parquet"]
    assert (second.choices, second.set_aside) == (plain_choices(LOG), [])
    assert [day.is_settled for day in second.days] == [True] * 3 + [False] * 2
    assert [day.stamp for day in first.days] == [day.stamp for day in third.days[:4]]
    assert third.rows.astype(str).equals(second.rows.astype(str))

    with_shoppers = [
        path.name[:10] for path in (log.parent / "home").rglob("*.parquet")
        if "shopper" in pq.read_schema(path).names
    ]  # fmt: skip
    assert sorted(set(with_shoppers)) == ["2026-03-04", "2026-03-05", "2026-03-06"]
    sales = f"SELECT sum(shown), sum(sold), sum(paid) FROM ({daily_sales_sql(log.parent / 'home')})"
    assert duckdb.sql(sales).fetchone() == pytest.approx(
        (len(LOG), LOG["chosen"].sum(), LOG.eval("price * chosen").sum())
    )


def test_a_file_of_a_day_that_has_not_settled_counts_only_while_it_is_there(log, night):
    export(log, LOG[day_of(LOG) < 2])
    night(settle_days=7)
    archive(log, "*-00.*")
    assert night(settle_days=7).choices == plain_choices(LOG[day_of(LOG) == 1])
    (log.parent / "quotes-00.parquet").rename(log / "quotes-00.parquet")
    (log.parent / "purchases-00.csv").rename(log / "purchases-00.csv")
    assert night(settle_days=7).choices == plain_choices(LOG[day_of(LOG) < 2])


@pytest.mark.parametrize("day", [pytest.param(0, marks=pytest.mark.slow), 2])
def test_a_mended_or_late_file_is_counted_again_once(log, night, files_read, day):
    """Day 0 is closed, and day 2 has only settled."""
    is_late = (day_of(LOG) == day) & LOG["request"].str.endswith("3")
    export(log, LOG)
    export(log.parent / "early", LOG[~is_late])
    shutil.copy(log.parent / f"early/quotes-0{day}.parquet", log)
    whole = (log / "quotes-01.parquet").read_bytes()
    (log / "quotes-01.parquet").write_bytes(whole[:-20])

    first = night()
    (log / "quotes-01.parquet").write_bytes(whole)
    LOG[is_late].drop(columns="chosen").to_parquet(log / "late.parquet")
    second = night()
    files_read.clear()

    assert first.choices == plain_choices(LOG[~is_late & (day_of(LOG) != 1)])
    assert [each.example.split()[0] for each in first.suspect] == ["quotes-01.parquet"]
    assert (second.choices, second.set_aside) == (plain_choices(LOG), [])
    assert (night().days, files_read) == (second.days, [])


@pytest.mark.slow
@pytest.mark.parametrize("day", [0, 2])
def test_a_day_comes_back_with_its_purchases(log, night, day):
    export(log, LOG)
    archive(log, f"purchases-0{day}.csv")
    assert night().choices == plain_choices(LOG[day_of(LOG) != day])
    (log.parent / f"purchases-0{day}.csv").rename(log / "purchases-found.csv")
    mended = night()
    assert (mended.choices, mended.set_aside) == (plain_choices(LOG), [])


@pytest.mark.slow
def test_a_late_file_for_a_closed_day_that_was_archived_is_named(log, night):
    export(log, LOG)
    night()
    archive(log, "*-00.*")
    LOG[:2].assign(request="late").to_parquet(log / "late.parquet")

    counted = night()

    assert counted.choices == plain_choices(LOG)
    assert "late.parquet has new rows for 2026-03-02" in counted.suspect[0].example


@pytest.mark.slow
@pytest.mark.parametrize("hours_kept", [1000, 84])
def test_one_file_may_grow_or_roll_each_night(log, night, hours_kept):
    everything = shop(7, 120)
    log.mkdir()
    for last in range(2, 7):
        rows = everything[day_of(everything) <= last]
        rows = rows[rows["time"] > rows["time"].max() - pd.Timedelta(hours=hours_kept)]
        rows.drop(columns="chosen").to_parquet(log / "quotes.parquet")
        purchases_of(rows).to_csv(log / "purchases.csv", index=False)
        counted = night(measure_days=5 if last % 2 else 2)
        assert counted.choices == plain_choices(everything[day_of(everything) <= last]), last
        assert counted.set_aside == [], last


@pytest.mark.slow
def test_a_settled_day_may_be_mended_under_another_name(log, night):
    export(log, LOG.assign(price=LOG["price"].mask(day_of(LOG) == 2, -1)))
    assert night().choices == plain_choices(LOG[day_of(LOG) != 2])
    archive(log, "quotes-02.parquet")
    LOG[day_of(LOG) == 2].drop(columns="chosen").to_csv(log / "mended.csv", index=False)
    assert night().choices == plain_choices(LOG)


@pytest.mark.slow
def test_purchases_wait_for_quotes_that_cannot_be_read_yet(log, night):
    path = export(log, LOG[day_of(LOG) == 0]) / "quotes-00.parquet"
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    assert night().days == []
    path.write_bytes(whole)
    assert night().choices == plain_choices(LOG[day_of(LOG) == 0])


@pytest.mark.slow
def test_a_log_that_is_out_of_reach_costs_no_settled_day(log, night, tmp_path):
    export(log, LOG)
    night(measure_days=28)
    log.rename(tmp_path / "away")
    for _ in range(2):
        assert night(measure_days=28).choices == plain_choices(LOG[day_of(LOG) < 4])
    (tmp_path / "away").rename(log)
    assert night(measure_days=28).choices == plain_choices(LOG)


@pytest.mark.slow
def test_ignoring_works_on_closed_days_and_can_be_undone(log, night):
    export(log, LOG)
    night()
    archive(log, "*-00.*")
    ignoring = night(ignore_days=["2026-03-02", "2026-03-04..2026-03-05"])
    assert ignoring.choices == plain_choices(LOG[day_of(LOG).isin([1, 4])])
    assert [(each.kind, each.requests) for each in ignoring.set_aside] == [("ignored", 360)]
    assert (ignoring.suspect, night().choices) == ([], plain_choices(LOG))


@pytest.mark.slow
def test_another_path_starts_afresh_and_says_how_to_carry_the_counts_over(log, night, tmp_path):
    export(log, LOG)
    night()
    archive(log, "*-0[01].*")
    moved = log.rename(tmp_path / "moved")

    afresh = Counted(moved, **SHORT)
    command = afresh.notes[0].split("`")[1].split()[1:]
    carried = mccm(*command, "--home", tmp_path / "home")

    assert afresh.choices == plain_choices(LOG[day_of(LOG) > 1])
    assert "600 sound requests on 5 days, of which 3 settled" in carried.out
    assert Counted(moved, **SHORT).choices == Counted(moved).choices == plain_choices(LOG)


@pytest.mark.slow
@pytest.mark.parametrize("damaged", ["index.json", "2026-03-05-outcomes-*", "log-links-*"])
def test_recount_rebuilds_damaged_counts(log, night, tmp_path, damaged):
    export(log, LOG)
    before = night()
    next((tmp_path / "home/counts").glob(f"*/{damaged}")).write_text("{")
    export(log, shop(1, 120, first=5))

    with pytest.raises(index.DamagedCountsError, match="mccm recount"):
        night()
    assert mccm("recount", log, "--home", tmp_path / "home").status == 0
    assert [day.stamp for day in night().days[:5]] == [day.stamp for day in before.days]


@pytest.mark.slow
@pytest.mark.parametrize("step", ["write", "write_whole", "unlink"])
def test_a_kill_at_any_step_leaves_the_counts_whole(log, night, monkeypatch, step):
    export(log, LOG[day_of(LOG) < 2])
    night()
    export(log, LOG[day_of(LOG) < 3], daily_purchases=False)
    archive(log, "purchases-01.csv")
    owner = {"write": index.Ledger, "write_whole": index, "unlink": index.Path}[step]
    real, calls = getattr(owner, step), []

    def killed(*arguments, **options):
        calls.append(arguments)
        if len(calls) == {"write": 7, "write_whole": 1, "unlink": 3}[step]:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, step, killed)
        night()

    days = f"SELECT count(DISTINCT day) FROM ({daily_sales_sql(log.parent / 'home')})"
    assert duckdb.sql(days).fetchone() == (3 if step == "unlink" else 2,)
    assert night().choices == plain_choices(LOG[day_of(LOG) < 3])
    folder = index.counts_folder(log.parent / "home", log)
    assert {p.name for p in folder.glob("*.parquet")} == index.table_files(index.read_index(folder))
