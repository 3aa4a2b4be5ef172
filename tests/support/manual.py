"""The examples and tables of the manual, so that tests can hold the product to them."""

import re
import shlex

from tests.support.commands import mccm
from tests.support.data import PROJECT

HELD = 3


def page(name):
    folder = PROJECT if name == "README" else PROJECT / "docs"
    return (folder / f"{name}.md").read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.M | re.S)


def table_after(name, text):
    """The body of the first table that follows `text`, as rows of cells without backticks."""
    table = re.search(r"(^\|.*\n)+", page(name).split(text, 1)[1], re.M)[0]
    lines = table.replace("`", "").splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def follow(block):
    """What each command of a block prints. Only one that is told to hold may end as held."""
    printed = []
    for words in re.split(r"^mccm ", block, flags=re.M)[1:]:
        outcome = mccm(*shlex.split(words, comments=True))
        assert outcome.status == HELD * ("--hold" in words), (words, outcome.err)
        printed.append(outcome.out)
    return printed
