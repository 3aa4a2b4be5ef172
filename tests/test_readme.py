"""The README and the Python page work as written, and the manual's links lead somewhere."""

import re

import pytest

from tests.support.data import PROJECT
from tests.support.manual import blocks, follow

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]


def test_the_readme_prints_the_page_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)
    assert follow(*blocks("README", "console"))[-1:] == blocks("README", "text")


def test_the_python_page():
    names = {}
    exec("".join(blocks("python", "python")), names)
    assert names["best"].status == "optimal"
    assert names["found"].prices["meal"] % 5 == pytest.approx(4.99)
    assert names["page"].revenue > names["page"].current_revenue


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    assert page == PAGES[0] or f"({page.relative_to(PROJECT)})" in PAGES[0].read_text("utf-8")
    for name, anchor in re.findall(r"]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
