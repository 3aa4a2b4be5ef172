import pytest

from storage.urls import for_the_record, holds_secrets, scrubbed, without_secrets

SECRET_URLS = {
    "s3://MARKED:MARKED@b/p?region=x": "s3://b/p",
    "s3://key:MAR/KED@MARKED@b/p": "s3://b/p",
    "s3://key:MARKED?MARKED#MARKED@b/p": "s3://b/p",
    "s3://MARKED@b/p": "s3://b/p",
    "s3:/key:MARKED@b/p": "s3:/b/p",
    "s3://b/p?session_token=MARKED": "s3://b/p",
    "s3://b/p#MARKED": "s3://b/p",
    "abfs://c@a.example/p?sv=2024&sig=MARKED": "abfs://c@a.example/p",
    "abfs://c@a.example/p&sig=MARKED": "abfs://c@a.example/p",
    "abfs://c:MARKED@a.example/p": "abfs://a.example/p",
    "abfs://a.example:1/p?client_secret=MARKED@MARKED": "abfs://...",
    "AccountName=a;AccountKey=MARKED": "AccountName=a",
    "http://me:MARKED@prefect:4200/api": "http://prefect:4200/api",
}


@pytest.mark.parametrize(("url", "shown"), SECRET_URLS.items())
def test_keys_and_tokens_are_never_shown(url, shown):
    assert (without_secrets(url), holds_secrets(url)) == (shown, True)
    assert scrubbed(f"Cannot parse '{url}'", url) == f"Cannot parse '{shown}'"


@pytest.mark.parametrize(
    "url",
    [
        "s3://b/p?region=x&scheme=http&endpoint_override=127.0.0.1:9000",
        "gs://anonymous@b/p",
        "abfs://c@a.example/p?credential_kind=cli",
        "abfs://account@127.0.0.1:10000/c",
        "file:///mnt/my%20prices",
        "tcp://scheduler:8786",
    ],
)
def test_a_url_without_secrets_is_recorded_whole(url):
    assert for_the_record(url) == url


def test_a_secret_is_found_however_a_store_spells_it(monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "from-the-environment")
    text = "Refused sp=r&sig=ab%2Fcd%3D, ab/cd= and from-the-environment"
    assert scrubbed(text, "abfs://c@a/p?sp=r&sig=ab%2Fcd=") == "Refused sp=r&sig=***, *** and ***"
