"""Fill a template from `templates/`, and write the page."""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from flows.reports import numbers
from mccm.errors import InputError
from storage.disk import write_whole

# Told apart with any kind of colour vision. The first is the pages' accent.
COLOURS = ("#1f5fa8", "#d9822b", "#2a9d8f", "#b5528f", "#56b4e9", "#8c6d1f", "#6b5fc7", "#37474f")

_TEMPLATES = Environment(
    loader=PackageLoader("flows.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # a template is filled once, so compiling it is most of the cost
)
_TEMPLATES.globals["colours"] = COLOURS
_TEMPLATES.filters.update(
    amount=numbers.amount, change=numbers.change, count=numbers.count, percent=numbers.share
)


def render(template: str, **values: Any) -> str:
    """The page that `template` makes of `values`."""
    return _TEMPLATES.get_template(template).render(values)


def script(name: str) -> tuple[Markup, str]:
    """A script from `templates/`, and the hash by which a page allows it and no other to run."""
    text = Path(__file__).with_name("templates").joinpath(name).read_text(encoding="utf-8")
    return Markup(text), f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"


def write_page(page: str, path: Path) -> None:
    """Write a page whole, or leave what was there."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'page.html'}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, page.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from error
