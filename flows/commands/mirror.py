"""`mccm mirror`."""

from flows.commands import DEFAULT_HOME, Home, Json
from flows.terminal import print_json, say
from mccm.errors import InputError


def mirror(url: str | None = None, /, *, home: Home = DEFAULT_HOME, json: Json = False) -> None:
    """Copy the run on sale to a mirror, for servers that cannot read the home.

    Earlier runs that were on sale are copied too, so that their quotes can be recalled, and pruned
    runs are removed. Running it again mends a copy that failed or was damaged.

    Parameters
    ----------
    url
        Such as s3://bucket/prices. Also gs://, abfs:// and file://. By default, `mirror` in
        HOME/settings.toml.
    """
    from storage.runs.mirror import writing
    from storage.runs.settings import SETTINGS_FILE, read_settings

    url = url or read_settings(home).mirror
    if not url:
        raise InputError(
            f"Give the mirror's URL, such as s3://bucket/prices, or set `mirror` in "
            f"{home / SETTINGS_FILE}."
        )
    mirrored = writing.mirror(home, url)
    if json:
        print_json(mirrored)
    else:
        say(str(mirrored))
