"""The ids that a site gives to visits and shoppers, which the shopping log must be able to use."""

from mccm.errors import InputError

PLACEHOLDERS = frozenset(
    ("", "-", "undefined", "null", "none", "nan", "n/a", "#n/a", "[object object]")
)
"""What programs write for an id that they lack, in lower case. Many people would share it."""


def shopper_id(given: object) -> str:
    """The id as the log's reader will take it, or blank if it names nobody."""
    text = str(given).strip()
    if not text.isprintable():
        text = text.strip("".join(c for c in text if c == " " or not c.isprintable()))
    return "" if text.lower() in PLACEHOLDERS else text


def request_id(given: object) -> str:
    """The id without outer spaces. Raises InputError if purchases could not be matched to it."""
    text = str(given).strip()
    if text.lower() in PLACEHOLDERS or not text.isprintable():
        cause = "is a placeholder" if text.isprintable() else "has a character that cannot be seen"
        raise InputError(
            f"`request` is {text[:100]!r}, which {cause}. Give each visit an id of its own, in "
            "plain text, as its purchases will have it."
        )
    return text
