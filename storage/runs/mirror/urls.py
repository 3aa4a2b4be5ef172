"""A mirror's URL: its form, and the errors that name it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from mccm.errors import InputError, MccmError
from storage.urls import scrubbed, without_secrets

_SCHEMES = ("s3", "gs", "abfs", "abfss", "file")


class MirrorError(MccmError):
    """The mirror could not be brought up to date. What it serves is still whole."""


def check_url(url: str) -> None:
    """Raise InputError unless `url` has the form of a mirror's. It asks no network."""
    scheme, _, rest = url.partition("://")
    authority = re.split("[/?#]", rest)[0]
    if scheme not in _SCHEMES or not rest.strip("/") or bool(authority) == (scheme == "file"):
        raise InputError(
            f"{without_secrets(url)!r} is not a mirror's URL. Write s3://BUCKET/FOLDER, "
            "gs://BUCKET/FOLDER, abfs://CONTAINER@ACCOUNT.dfs.core.windows.net/FOLDER or "
            "file:///FOLDER."
        )
    _, colon, port = authority.rpartition("@")[2].partition(":")
    if colon and not (scheme.startswith("abfs") and port.isdecimal()):
        raise InputError(
            "The mirror's URL has a colon in its bucket's name. Write a / in a secret key as %2F, "
            "and give a server of your own as in s3://BUCKET/FOLDER?endpoint_override=HOST:PORT."
        )


@contextmanager
def outages_as(kind: type[MccmError], url: str, advice: str) -> Iterator[None]:
    """Turn the file system's errors into one of ours, which gives no secret away."""
    try:
        yield
    except OSError as error:
        place, cause = without_secrets(url), cause_of(error, url)
        raise kind(f"The mirror at {place} cannot be reached: {cause}. {advice}") from None


def cause_of(error: Exception, url: str) -> str:
    return " ".join(scrubbed(str(error), url).split()).rstrip(". ")
