import json
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from flows.terminal import print_json, print_table, progress, say


def test_users_text_cannot_restyle_or_rewrite_the_terminal(capsys):
    say("[red]a\x1b[2J\rb\x9b")
    assert capsys.readouterr().out == "[red]a\\x1b[2J\\x0db\\x9b\n"


def test_a_table_lines_up_wide_characters_and_keeps_each_row_on_one_line(capsys):
    print_table(["name", "n"], [("東京都", 5), ("a\nb", None), ("c", 100)], right=["n"])
    assert capsys.readouterr().out.splitlines() == [
        "name      n",
        "------  ---",
        "東京都    5",
        "a\\nb",
        "c       100",
    ]


def test_json_is_strict_and_keeps_decimals_exact(capsys):
    moment = datetime(2030, 1, 2, tzinfo=UTC)
    print_json({"a": [Decimal("1.10"), float("nan"), np.int64(3), np.array([np.inf])], 1: moment})
    assert json.loads(capsys.readouterr().out) == {
        "a": ["1.10", None, 3, [None]],
        "1": "2030-01-02T00:00:00+00:00",
    }


def test_progress_in_a_log_is_a_few_lines_on_standard_error(capsys):
    with progress("Pricing", 100) as advance:
        for _ in range(100):
            advance(1)
    assert capsys.readouterr() == ("", "Pricing...\nPricing: 25%\nPricing: 50%\nPricing: 75%\n")
