import shlex

import pytest

from flows.api import follower, openapi
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.manual import blocks, table_after
from tests.support.runs import (
    at_price,
    bag_runs,
    context,
    flip_a_byte,
    publish_example,
    write_run,
)
from tests.support.servers import client_of, health_once

NETWORK = {
    "AKLKUL": context(attributes={"route": "AKLKUL"}),
    "agents": at_price("9.250", currency="KWD", attributes={"channel": "agent"}),
    "são paulo/a&b+c": at_price("10.10", attributes={"route": "GRU LIS"}),
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    write_run(home, NETWORK)
    return home


@pytest.fixture(scope="module")
def client(home):
    with client_of(home) as client:
        yield client


def test_the_answer_is_that_of_the_command_and_of_the_openapi_document(client, home):
    body = client.get("/best?context=AKLKUL&segment=solo&max_offers=2&unavailable=seat").json()
    options = "--segment solo --max-offers 2 --unavailable seat --json"
    printed = mccm("lookup", "AKLKUL", *options.split(), "--home", home).json
    assert body | {"published_at": body["published_at"].replace("Z", "+00:00")} == printed
    assert openapi.BestSet(**body).model_dump(mode="json") == body
    assert list(body) == [row[0] for row in table_after("lookup", "## The best set")]


def test_max_bundles_is_a_limit_unless_the_run_has_an_attribute_of_that_name(client, tmp_path):
    for query in ("context=AKLKUL", "route=aklkul"):
        offers = client.get(f"/best?{query}&max_bundles=0").json()["offers"]
        assert [offer["offer"] for offer in offers] == ["bag"]
    write_run(tmp_path, {"a": context(), "b": context(attributes={"max_bundles": "0"})})
    with client_of(tmp_path) as older:
        assert older.get("/best?max_bundles=0").json()["context"] == "b"


def test_prices_keep_their_exact_decimals(client):
    assert '"price":"9.250"' in client.get("/best?channel=agent").text
    assert '"price":"10.10"' in client.get("/best?route=GRU+LIS&").text


def test_any_name_can_be_asked_for(client):
    for name in NETWORK:
        assert client.get("/best", params={"context": name}).json()["context"] == name


@pytest.mark.parametrize("gone", ["seat&unavailable=meal", "seat+meal", "seat%2Bmeal", "meal,seat"])
def test_ways_to_list_what_is_unavailable(client, gone):
    body = client.get(f"/best?context=AKLKUL&unavailable={gone}").json()
    assert body["unavailable"] == ["seat", "meal"]


def test_blank_parameters_count_as_absent(client):
    blank = client.get("/best?context=AKLKUL&segment=&max_offers=&max_bundles=&unavailable=")
    assert blank.json() == client.get("/best?context=AKLKUL").json()


@pytest.mark.parametrize(
    ("query", "status", "advice"),
    [
        ("", 400, "Give `context`"),
        ("context=AKLKUK", 404, "Did you mean 'AKLKUL'"),
        ("context=%ff%00", 404, "No context"),
        ("route=SINBKK", 404, "No context matches"),
        ("route=AKLKUL&channel=agent", 409, "'AKLKUL' and 'agents'"),
        ("rout=AKLKUL", 400, "Did you mean 'route'"),
        ("self=1", 400, "attribute 'self'"),
        ("context=AKLKUL&segmnt=solo", 400, "'segmnt' cannot go with"),
        ("context=AKLKUL&context=agents", 400, "twice"),
        ("context=AKLKUL&max_offers=0", 400, "whole number"),
        ("context=AKLKUL&max_offers=two", 400, "whole number"),
        ("context=AKLKUL&max_bundles=-1", 400, "whole number from 0"),
        ("context=AKLKUL&unavailable=meals", 400, "Did you mean 'meal'"),
    ],
)
def test_a_bad_request_is_told_what_to_change(client, query, status, advice):
    response = client.get(f"/best?{query}")
    assert response.status_code == status
    assert advice in response.json()["detail"]
    assert str(status) in client.get("/openapi.json").json()["paths"]["/best"]["get"]["responses"]


def test_a_token_guards_the_prices_and_not_the_health_route(home):
    with client_of(home, "sesame") as client:

        def status(sent):
            return client.get("/best?context=AKLKUL", headers={"Authorization": sent}).status_code

        assert {status(s) for s in ("", "Bearer", "Bearer sesam", "Basic sesame", b"\xe9")} == {401}
        assert status("Bearer sesame") == status("bearer sesame") == 200
        assert client.get("/health").status_code == 200
        assert "token" in client.get("/openapi.json").json()["components"]["securitySchemes"]


def test_the_server_waits_for_a_first_run_and_outlives_a_damaged_one(tmp_path, monkeypatch):
    monkeypatch.setattr(follower, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(follower, "_RETRY_SECONDS", 0.01)
    with client_of(tmp_path) as client:
        assert {client.get(route).status_code for route in ("/health", "/best?context=a")} == {503}
        (first,) = bag_runs(tmp_path, "10")
        assert 0 <= health_once(client, lambda h: h.get("run_id") == first)["age_seconds"] < 600

        damaged = write_run(tmp_path, {"a": at_price("20")}, publish=False)
        flip_a_byte(damaged.paths("offers")[0])
        monkeypatch.setattr(type(damaged), "verify", lambda _: None)  # as if damaged afterwards
        Archive(tmp_path).publish(damaged.run_id)
        assert health_once(client, lambda h: h["status"] == "stale")["run_id"] == first
        assert client.get("/best?context=a").json()["offers"][0]["price"] == "10.00"

        Archive(tmp_path).rollback()
        health_once(client, lambda h: h["status"] == "ok")


def test_the_manuals_requests_succeed_on_the_demo(tmp_path):
    publish_example(tmp_path)
    calls = "".join(blocks("lookup", "console")).replace("\\\n", "").splitlines()
    with client_of(tmp_path) as client:
        quote_id = client.post("/quote", json={"context": "default"}).json()["id"]
        for call in calls:
            _, address, *options = shlex.split(call.replace("$ID", quote_id))
            path, body = address.partition(":8000")[2], options[-1] if options else None
            assert client.request("POST" if body else "GET", path, content=body).status_code == 200
    assert len(calls) > 3
