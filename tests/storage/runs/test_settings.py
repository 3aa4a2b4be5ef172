import math
from dataclasses import fields

import pytest

from mccm.errors import InputError
from storage.runs import settings
from storage.runs.settings import Settings, read_limit, read_settings, written_limit


def read(home, text, encoding="utf-8"):
    (home / "settings.toml").write_text(text, encoding=encoding)
    return read_settings(home)


def test_a_home_without_the_file_has_the_defaults(tmp_path):
    assert read_settings(tmp_path / "absent") == Settings()
    assert Settings().limit is None
    assert set(settings._READERS) == {field.name for field in fields(Settings)}


def test_the_file_as_an_operator_saves_it(tmp_path):
    text = 'max-price-change = "25%"\r\nkeep_runs = 3\r\nlog = "quotes"\r\ndask = ""\r\n'
    found = read(tmp_path, text + 'column = "request=visit"', "utf-8-sig")
    assert found == Settings(
        max_price_change=0.25, keep_runs=3, log=tmp_path / "quotes", column=("request=visit",)
    )
    flagged = found.overridden(max_price_change=0.0, keep_runs=None)
    assert (flagged.limit, flagged.keep_runs) == (0, 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("max_price_change = 30", 'max_price_change: Write a percentage, such as "30%"'),
        ("max_price_change = true", "Write a percentage"),
        ("max_price_change = 25%", "is not TOML.*line 1"),
        ('max_price_chnge = "25%"', "Did you mean 'max_price_change'"),
        ('[run]\nmax_price_change = "25%"', "run: There is no such setting"),
        ("keep_runs = 2\nkeep-runs = 3", "given twice"),
        ('keep_runs = 0\nfull = "no"', r"keep_runs: Write a whole.*\n.*full: Write true"),
        ('column = ["visit"]', "request=visit_id"),
    ],
)
def test_a_slip_is_refused_and_never_passed_over(tmp_path, text, words):
    with pytest.raises(InputError, match=f"settings.toml.*{words}"):
        read(tmp_path, text)


@pytest.mark.parametrize("limit", [0, 0.07, 0.25, 2, math.inf])
def test_a_written_limit_reads_back(limit):
    assert read_limit(written_limit(limit)) == limit
