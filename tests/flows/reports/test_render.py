import pytest

from flows.reports import numbers
from flows.reports.charts import inline_svg
from flows.reports.render import write_page
from mccm.errors import InputError
from tests.support.browser import offline_page

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", "_a", "ビジネス", '"><g id="a">']


def bars(figure):
    axes = figure.subplots()
    axes.legend(axes.barh(NAMES, range(len(NAMES))), NAMES)


@pytest.mark.filterwarnings("error")
def test_text_in_a_chart_stays_text(browser, tmp_path):
    chart = inline_svg(bars, NAMES[-1], (6, 3))
    assert chart == inline_svg(bars, NAMES[-1], (6, 3))
    write_page(f'<meta charset="utf-8">{chart}', tmp_path / "new" / "page.html")
    with offline_page(browser, tmp_path / "new" / "page.html") as page:
        drawn = page.locator("svg text").all_text_contents()
        assert [drawn.count(name) for name in NAMES] == [2] * len(NAMES)
        assert page.locator("svg").get_attribute("aria-label") == NAMES[-1]


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ("<img src='other.png'>", "request"),
        ("<script>alert(1)</script>", "dialog"),
        ("<script>missing()</script>", "script"),
    ],
)
def test_the_page_check_notices_faults(browser, tmp_path, html, fault):
    write_page(html, tmp_path / "page.html")
    with pytest.raises(AssertionError, match=fault), offline_page(browser, tmp_path / "page.html"):
        pass


def test_a_page_that_cannot_be_written_is_bad_input(tmp_path):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(InputError, match="is a folder"):
        write_page("", tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        write_page("", tmp_path / "file" / "page.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_numbers_have_no_negative_zero_and_no_nan():
    assert numbers.change(-1e-9) == "+0.0%"
    assert numbers.amount(1234.5, 3) == "1,234.500"
    assert numbers.share(float("nan")) == numbers.amount(None) == numbers.MISSING
