"""Fill a template from `templates/`, and write the page."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from flows.reports import numbers
from flows.reports.charts import COLOURS
from mccm.errors import InputError
from storage.disk import write_whole

_TEMPLATES = Environment(
    loader=PackageLoader("flows.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals["colours"] = COLOURS
_TEMPLATES.filters.update(
    amount=numbers.amount, change=numbers.change, count=numbers.count, percent=numbers.share
)


def render(template: str, **values: Any) -> str:
    """The page that `template` makes of `values`."""
    return _TEMPLATES.get_template(template).render(values)


def write_page(page: str, path: Path) -> None:
    """Write a page whole, or leave what was there."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'page.html'}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, page.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from error
