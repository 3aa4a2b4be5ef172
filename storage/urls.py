"""Speaking of a URL without giving away the keys or tokens in it."""

import os
import re
from urllib.parse import quote, unquote

_HARMLESS_OPTIONS = {
    *("region", "scheme", "endpoint_override", "smart_defaults", "allow_delayed_open"),
    *("allow_bucket_creation", "allow_bucket_deletion"),
    *("tls_ca_file_path", "tls_ca_dir_path", "tls_verify_certificates"),
    *("location", "project_id", "retry_limit_seconds"),
    *("blob_storage_authority", "dfs_storage_authority", "enable_tls", "credential_kind"),
    *("tenant_id", "client_id"),
}
"""Those of S3, Google and Azure. Any other may be part of a token."""

_SECRET_VARIABLES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AZURE_CLIENT_SECRET",
)
_SHORTEST_HIDDEN = 5  # hiding a token's `sp=r` wherever an r occurs would garble the message

# Any login with a password, though that may hold a / or a ? that was not escaped.
_LOGIN = re.compile(r"(?<=:/)(/?)([^/?]*:.*)@", re.DOTALL)
_KEY_ALONE = re.compile(r"(?<=^s3:/)(/?)([^/?]*)@", re.IGNORECASE)
_AFTER_PATH = re.compile(r"[?#;&](.*)", re.DOTALL)


def is_url(place: str) -> bool:
    """Whether a place is meant as a URL, even if `Path` has made its two slashes one."""
    return bool(re.search(r"^\w{2,}:/|://", place))


def without_secrets(url: str) -> str:
    """The URL as it may be shown or stored: with no login, and no query, which can hold a token."""
    login = _login(url)
    if login and re.search(r"\?\w+=", login[2]):  # its @ may be in the middle of a token
        return f"{url[: login.start(2)]}..."
    return _AFTER_PATH.sub("", url.replace(f"{login[2]}@", "") if login else url)


def for_the_record(value: object) -> object:
    """Any value as it is, but for a URL that holds secrets."""
    is_secret = isinstance(value, str) and is_url(value) and holds_secrets(value)
    return without_secrets(str(value)) if is_secret else value


def holds_secrets(url: str) -> bool:
    return bool(_secrets(url))


def scrubbed(text: str, url: str) -> str:
    """A message from which the secrets of `url`, and those of the environment, are gone."""
    text = text.replace(url, without_secrets(url))
    secrets = [*_secrets(url), *(os.environ.get(name, "") for name in _SECRET_VARIABLES)]
    spellings = {s for each in secrets for s in (each, unquote(each), quote(unquote(each), ""))}
    for spelling in sorted(spellings, key=len, reverse=True):
        if len(spelling) >= _SHORTEST_HIDDEN:
            text = text.replace(spelling, "***")
    return text


def _login(url: str) -> re.Match[str] | None:
    return _LOGIN.search(url) or _KEY_ALONE.search(url)


def _secrets(url: str) -> list[str]:
    login, query = _login(url), _AFTER_PATH.search(url)
    secrets = login[2].split(":", 1) if login else []
    for option in re.split("[?#;&]", query[1] if query else ""):
        name, _, value = option.partition("=")
        if name not in _HARMLESS_OPTIONS or "@" in value:
            secrets.append(value or name)
    return [secret for secret in secrets if secret]
