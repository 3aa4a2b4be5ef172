"""HOME/settings.toml: how a home's runs are made, whoever starts them."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from mccm.errors import InputError
from storage.runs.mirror import check_url
from storage.suggestions import suggestion

SETTINGS_FILE = "settings.toml"
NO_LIMIT = "none"
RUNS_KEPT = 14


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `mccm run`, under the names that `flows.nightly_run` gives them."""

    encoding: str | None = None
    full: bool = False
    max_price_change: float = math.inf
    keep_runs: int = RUNS_KEPT
    workers: int | None = None
    chunk_size: int | None = None
    dask: str | None = None
    log: Path | None = None
    purchases: Path | None = None
    column: tuple[str, ...] = ()
    mirror: str | None = None
    bookings: Path | None = None
    settle_days: int = 7
    measure_days: int = 28
    ignore_days: tuple[str, ...] = ()
    hold: bool = False

    @property
    def limit(self) -> float | None:
        """The limit on price changes, if there is one."""
        return None if math.isinf(self.max_price_change) else self.max_price_change

    def overridden(self, **options: Any) -> Self:
        """These settings with each option that was given: each that is not None or False."""
        given: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in options.items()
            if value is not None and value is not False
        }
        return replace(self, **given)


def read_settings(home: Path) -> Settings:
    """The settings of a home, or the defaults if it has none. Faults are raised together."""
    path, values, faults = home / SETTINGS_FILE, {}, []
    for key, value in _entries(path).items():
        name = key.replace("-", "_")
        try:
            if name not in _READERS:
                raise ValueError(f"There is no such setting. {suggestion(name, sorted(_READERS))}")
            if name in values:
                raise ValueError("It is given twice. Keep one.")
            read = _READERS[name](value)
        except ValueError as error:
            faults.append(f"{path}, {key}: {error}")
        else:
            values[name] = home.absolute() / read if isinstance(read, Path) else read
    if faults:
        raise InputError("\n".join(faults))
    return Settings().overridden(**values)


def read_limit(value: object) -> float:
    """Read a limit on price changes as a person writes it: `25%`, `0.25` or `none` (infinite).

    A bare 25 is refused: it would allow 2,500%, and so turn the limit off unnoticed.
    """
    text = str(value).strip()
    if text.lower() == NO_LIMIT:
        return math.inf
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if text.endswith("%") and 0 <= number < math.inf:
        return number / 100
    if 0 <= number < 1:
        return number
    example = f"{number:g}%" if 1 <= number < math.inf else "25%"
    raise ValueError(f'Write a percentage, such as "{example}", or "{NO_LIMIT}" for no limit.')


def written_limit(limit: float) -> str:
    """A limit as `read_limit` reads it."""
    return NO_LIMIT if math.isinf(limit) else f"{100 * limit:.12g}%"


def _entries(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        if path.is_symlink():
            raise InputError(f"{path} is a link to nothing. Mend it or delete it.") from None
        return {}
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not TOML: {error}. Write one setting on each line, with text in quotes: "
            'max_price_change = "25%"'
        ) from None


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("Write true or false, without quotes.")
    return value


def _count(value: object) -> int:
    if type(value) is not int or value < 1:
        raise ValueError("Write a whole number from 1 up, without quotes.")
    return value


def _text(value: object) -> str | None:
    """Read text. If it is empty the setting is left out, so a template need not fill it in."""
    if not isinstance(value, str):
        raise ValueError("Write it as text, in quotes.")
    return value.strip() or None


def _path(value: object) -> Path | None:
    text = _text(value)
    return Path(text).expanduser() if text else None


def _mirror(value: object) -> str | None:
    if url := _text(value):
        check_url(url)
    return url


def _columns(value: object) -> tuple[str, ...]:
    words = value if isinstance(value, list) else [value]
    if not all(isinstance(word, str) and "=" in word for word in words):
        raise ValueError('Write a list such as ["request=visit_id"].')
    return tuple(map(str, words))


def _days(value: object) -> tuple[str, ...]:
    """Read days and ranges of days. TOML gives a date where one is written without quotes."""
    return tuple(map(str, value if isinstance(value, list) else [value]))


_READERS: dict[str, Callable[[object], Any]] = {
    "encoding": _text,
    "full": _flag,
    "max_price_change": read_limit,
    "keep_runs": _count,
    "workers": _count,
    "chunk_size": _count,
    "dask": _text,
    "log": _path,
    "purchases": _path,
    "column": _columns,
    "mirror": _mirror,
    "bookings": _path,
    "settle_days": _count,
    "measure_days": _count,
    "ignore_days": _days,
    "hold": _flag,
}
