"""A mirror's URL: its form, and how to speak of it without giving away the keys in it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from mccm.errors import InputError, MccmError

_SCHEMES = ("s3", "gs", "abfs", "abfss", "file")


class MirrorError(MccmError):
    """The mirror could not be brought up to date. What it serves is still whole."""


def check_url(url: str) -> None:
    """Raise InputError unless `url` has the form of a mirror's. It asks no network."""
    scheme, _, rest = url.partition("://")
    host = re.split("[/?]", rest)[0]
    if scheme not in _SCHEMES or not rest.strip("/") or bool(host) == (scheme == "file"):
        raise InputError(
            f"{without_secrets(url)!r} is not a mirror's URL. Write s3://BUCKET/FOLDER, "
            "gs://BUCKET/FOLDER, abfs://CONTAINER@ACCOUNT.dfs.core.windows.net/FOLDER or "
            "file:///FOLDER."
        )
    if ":" in host.rpartition("@")[2]:
        raise InputError(
            "The mirror's URL has a colon in its bucket's name. Write a / in a secret key as %2F, "
            "and give a server of your own as in s3://BUCKET/FOLDER?endpoint_override=HOST:PORT."
        )


def without_secrets(url: str) -> str:
    """The URL as it may be shown or stored: with no keys, and no query, which can hold a token."""
    return re.sub("(?<=:/)(/?)[^/]*:.*@", r"\1", url.partition("?")[0])


@contextmanager
def outages_as(kind: type[MccmError], url: str, advice: str) -> Iterator[None]:
    """Turn the file system's errors into one of ours, which gives no secret away."""
    try:
        yield
    except OSError as error:
        place, cause = without_secrets(url), cause_of(error, url)
        raise kind(f"The mirror at {place} cannot be reached: {cause}. {advice}") from None


def cause_of(error: Exception, url: str) -> str:
    return str(error).replace(url, without_secrets(url)).rstrip(". ")
