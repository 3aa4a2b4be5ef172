"""The summary as a person reads it."""

import re
from dataclasses import replace
from html import escape

import pytest
from markdown_it import MarkdownIt

from flows.nightly.display import markdown, outcome, print_summary
from flows.nightly.summary import price_test_rows, summary_of, uplift_rows
from storage.runs.analysis.uplift import price_tests, uplift
from tests.support.runs import COSTS, at_price, write_run

COST = int(COSTS["bag"])


@pytest.fixture
def summary(tmp_path):
    """A bag that earns 3.00, where today's price earns 2.50 and a fifth of shoppers see that."""
    tested = {"arms": {"control": (0.2, {"bag": str(20 + COST)})}}
    contexts = {
        "a": at_price(str(24 + COST), figures={"current_revenue": 2.5}, **tested),
        "b": at_price("1000", currency="JPY"),
    }
    run = write_run(tmp_path, contexts)
    figures = {"uplift": uplift_rows(uplift(run)), "price_test": price_test_rows(price_tests(run))}
    return replace(summary_of(run, 0, 0), status="published", **figures)


def shown(summary, capsys):
    print_summary(summary)
    return capsys.readouterr().out, markdown(summary)


def test_it_leads_with_the_uplift_over_today_and_gives_the_cost_of_the_test(summary, capsys):
    for text in shown(summary, capsys):
        headline, lead = [line for line in text.splitlines() if line][:2]
        assert "is on sale" in headline
        assert "Expected uplift over today's prices: +20.0% in USD." in lead
        assert "expected to cost 3.3% of revenue in USD" in text
        assert re.search(r"Expected uplift over à la carte: \S+ in JPY\.", text)
        _, over_today, over_a_la_carte = text.split("Revenue per shopper")
        assert "JPY" not in over_today and "JPY" in over_a_la_carte


def test_rows_and_columns_that_say_nothing_are_left_out(summary, capsys):
    first_night = replace(summary, input_rows=[{"table": "rules", "before": None, "after": 3}])
    for text in shown(first_night, capsys):
        assert not re.search("one for all|shoppers covered|before", text)

    own, pooled = (row for row in summary.uplift if row["currency"] == "USD")
    half = own | {"current_shoppers": own["shoppers"] / 2}
    for text in shown(replace(summary, uplift=[half, pooled | {"expected_revenue": 2}]), capsys):
        assert all(words in text for words in ("one for all", "shoppers covered", "50.0%"))


def test_a_name_stays_text_in_markdown(summary):
    name = "- ![a](http://b.example) <i>|</i> `c` *d* _e_ ~f~ &amp; \\"
    held = markdown(replace(summary, held_for=[name]))
    assert f"<blockquote>\n<p>{escape(name)}</p>" in MarkdownIt().render(held)


def test_a_loss_to_the_control_comes_before_all_else(summary, capsys):
    losing = replace(summary, losing=["USD"])
    for text in (*shown(losing, capsys), outcome(losing)):
        assert text.lstrip("# ").startswith("The price test shows with confidence")
        assert "is on sale" in text


@pytest.mark.parametrize("is_a_loss", [True, False])
def test_one_line_names_the_setting_if_comparers_would_spend_less(summary, capsys, is_a_loss):
    check = {"contexts": ["a"], "change": -0.22, "is_a_loss": is_a_loss}
    for text in shown(replace(summary, comparer_check=check), capsys):
        lines = [line for line in text.splitlines() if "`comparers" in line]
        assert ["22.0% less" in line for line in lines] == [True] * is_a_loss
