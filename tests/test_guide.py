"""The guide works as written, and the tutorial's figures are near those that it gives."""

import json
import re
import shlex
from pathlib import Path

import pytest

from storage.runs.settings import read_settings
from tests.support.manual import blocks, follow, page
from tests.support.servers import client_of


def assert_begins_like(printed, shown):
    """The same words, and percentages within a point."""
    number = r"[+-]?\d[\d,.]*\d"
    printed, shown = (" ".join(text.split()) for text in (printed, shown))
    assert re.sub(number, "N", printed).startswith(re.sub(number, "N", shown))
    found, given = ([*map(float, re.findall(rf"({number})%", text))] for text in (printed, shown))
    assert found[: len(given)] == pytest.approx(given, abs=1)


def follow_the_tutorial():
    start, first_night, first_day, review, release, money = blocks("guide/tutorial", "console")
    follow(start)
    (rows,) = blocks("guide/tutorial", "csv")
    assert Path("airline/valuations.csv").read_text().startswith(rows)
    contexts = Path("airline/contexts.csv")
    contexts.write_text(contexts.read_text().replace("0,0", "20%,20%", 1))

    claimed = re.search(r"today's prices: (\S+)%", follow(first_night)[0])[1]
    given = re.search(r"earn\s([\d.]+)%\smore", page("guide/tutorial"))[1]
    assert float(claimed) == pytest.approx(float(given), abs=0.3)
    no_verdict, verdict = blocks("guide/tutorial", "text")
    assert_begins_like(follow(first_day)[-1], no_verdict)

    _, diff, quote, _ = follow(review)
    assert "Learned from" in diff
    prices = {line.split()[0]: line.split()[1:] for line in quote.splitlines() if line}
    assert float(prices["cabin"][-1]) < 21.99 and float(prices["seat"][-1]) > 7.99
    follow(release)
    assert_begins_like(follow(money)[-1], verdict)
    assert "OPOBRU" in Path("test.html").read_text(encoding="utf-8")


def follow_the_analyst():
    *_, learned, sales = (follow(block) for block in blocks("guide/analyst", "console"))
    assert "seat" in learned[0] and "control" in sales[0]
    assert Path("prices.xlsx").stat().st_size and Path("study.html").stat().st_size


def follow_the_operator():
    settings = Path("mccm-data/settings.toml")
    settings.write_text("".join(blocks("guide/operator", "toml")))
    assert read_settings(settings.parent).log.samefile("log")
    summary, *_ = (follow(block) for block in blocks("guide/operator", "console"))
    assert "Measured" in summary[0]


def follow_the_engineer():
    names = {}
    exec("".join(blocks("guide/engineer", "python")), names)
    *_, body = shlex.split(blocks("guide/engineer", "sh")[0])
    with client_of(Path("mccm-data")) as client:
        assert client.post("/quote", json=json.loads(body)).json()["id"] == names["quote"].id
    for name, rows in zip(["purchases", "bookings"], blocks("guide/engineer", "csv"), strict=True):
        Path(f"log/{name}.csv").write_text(rows)
    assert "with fares counted" in follow(*blocks("guide/engineer", "console"))[0]


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_server")
def test_the_guide_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    follow_the_tutorial()
    follow_the_analyst()
    follow_the_operator()
    follow_the_engineer()
