from itertools import cycle

import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

from flows.api import openapi
from storage.logs.counting import LogOptions, count_log
from storage.lookup import OfferBook
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.manual import table_after
from tests.support.quotes import airline
from tests.support.runs import at_price, bag_runs, flip_a_byte, write_run
from tests.support.servers import client_of, health_once

NETWORK = {
    "DUBBCN": airline(0.2, 0.2, attributes={"route": "DUBBCN", "days_before": "4-21"}),
    "default": at_price("46.20"),
}
ASKED = {"route": "dubbcn", "days_before": 10}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    write_run(home, NETWORK, declared={"attributes": ["route", "days_before"]})
    return home


@pytest.fixture(scope="module")
def client(home):
    with client_of(home) as client:
        yield client


@pytest.mark.parametrize("field", ["context", "attributes"])
def test_a_quote_is_that_of_python_the_command_and_the_documents(client, home, field):
    options = {"shopper": 7, "currency": "EUR", "max_bundles": 1, "unavailable": ["meal"]}
    body = client.post("/quote", json={field: ASKED, "segment": "solo"} | options).json()
    assert body["id"] == OfferBook.open(home).quote(ASKED, "solo", **options).id
    line = "DUBBCN --segment solo --shopper 7 --max-bundles 1 --unavailable meal --json"
    assert body == mccm("quote", *line.split(), "--home", home).json
    assert body == client.get(f"/quote/{body['id']}").json()
    assert body == openapi.Quote(**body).model_dump(mode="json")
    assert list(body) == [row[0] for row in table_after("lookup", "### What a quote holds")]


def test_a_list_of_requests_gets_a_list_of_quotes(client):
    trip = [{"context": "DUBBCN", "shopper": "s"}, {"attributes": {"route": "BCNDUB"}}]
    quotes = client.post("/quote", json=trip).json()
    assert quotes == [client.post("/quote", json=leg).json() for leg in trip]
    assert (quotes[1]["unmatched"], quotes[1]["offers"][0]["price"]) == (["route"], "46.20")


@pytest.mark.parametrize(
    ("body", "status", "advice"),
    [
        ("", 400, "JSON object"),
        ('{"context": "\\ud800"}', 400, "JSON object"),
        ("[3]", 400, "Request 1: "),
        ("{}", 400, "Give either `context` or `attributes`"),
        ('{"route": "DUBBCN"}', 400, "attributes go in `attributes`"),
        ('{"context": "default", "shoper": "s"}', 400, "attributes, segment, shopper, request"),
        ('{"attributes": {"currency": "JPY"}}', 400, "Give it beside them, as `currency`"),
        ('{"context": "default", "max_offers": 2.5}', 400, "`max_offers` cannot be 2.5"),
        ('{"context": "default", "unavailable": [1]}', 400, "Give a list of the ancillaries"),
        ('{"context": "default", "currency": "JPY"}', 400, "priced in USD"),
        ('{"context": "default", "arm": "control"}', 400, "has no arm"),
        ('[{"context": "default"}, {"context": "DUBBCM"}]', 404, "Request 2: No context"),
        ('[{"context": "default"}, {"shopper": 1}]', 400, "Request 2: Give either"),
        pytest.param("[" + ",".join(['{"context": "a"}'] * 65) + "]", 400, "at most 64", id="many"),
        pytest.param(" " * 300_000, 413, "256 KB", id="large"),
    ],
)
def test_a_bad_request_is_told_what_to_change(client, body, status, advice):
    response = client.post("/quote", content=body)
    assert (response.status_code, advice in response.json()["detail"]) == (status, True)
    assert status in openapi.QUOTE.problems


def test_recall_tells_a_wrong_id_from_an_expired_quote_and_an_unreadable_run(tmp_path):
    quote_ids = []
    for price in "1234":
        bag_runs(tmp_path, price)
        quote_ids.append(OfferBook.open(tmp_path).quote("a").id)
    archive = Archive(tmp_path)
    archive.prune(3)
    flip_a_byte(archive.open(archive.run_ids()[0]).paths("offers")[0])
    with client_of(tmp_path) as client:
        statuses = [client.get(f"/quote/{i}").status_code for i in ["nonsense", *quote_ids]]
    assert statuses == [404, 410, 503, 200, 200]


def test_the_token_guards_every_route_but_health(home):
    with client_of(home, "sesame") as client:

        def statuses():
            calls = [
                ("POST", "/quote"),
                ("GET", "/quote/x"),
                ("GET", "/metrics"),
                ("HEAD", "/health"),
            ]
            return [client.request(*call).status_code for call in calls]

        assert statuses() == [401, 401, 401, 200]
        client.headers["Authorization"] = "Bearer sesame"
        assert statuses() == [400, 404, 200, 200]


def test_the_log_and_the_metrics_count_what_was_served(home, tmp_path):
    with client_of(home, log=tmp_path) as client:
        legs = [{"context": "default", "request": "visit-1", "shopper": "s"}]
        legs += [{"attributes": {"route": "XXX"}}] * 2
        named, *unnamed = client.post("/quote", json=legs).json()
        assert client.get(f"/quote/{unnamed[0]['id']}").json() == unnamed[0]
        for query in ("route=XXX", "context=default", "context=XXX"):
            client.get(f"/best?{query}")
        log = health_once(client, lambda health: health["log"]["written"] == 3)["log"]
        families = list(text_string_to_metric_families(client.get("/metrics").text))

    assert log == {"status": "ok", "written": 3, "waiting": 0, "dropped": 0, "failed_writes": 0}
    first, second = (quote["id"] for quote in unnamed)
    assert first != second
    assert pq.read_table(tmp_path, columns=["request", "shopper", "quote"]).to_pydict() == {
        "request": ["visit-1", first, second],
        "shopper": ["s", first, second],
        "quote": [named["id"], first, second],
    }
    found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert found["mccm_requests_total", "/best", "200"] == 2
    assert found["mccm_requests_total", "/best", "404"] == 1
    assert found["mccm_request_duration_seconds_count", "/quote/{id}"] == 1
    assert found["mccm_default_context_fallbacks_total",] == found["mccm_log_written_total",] == 3
    assert (found["mccm_unmatched_quotes_total",], found["mccm_quotes_total", "best"]) == (2, 3)
    assert 0 < found["mccm_run_age_seconds",] < 3600
    ours = {f.name + "_total" * (f.type == "counter") for f in families if f.name[:4] == "mccm"}
    listed = table_after("lookup", "### Metrics")
    assert ours == {name for row in listed for name in row[0].split(", ")}


@pytest.mark.parametrize(
    "visits",
    [[("a\tb", "s")], [("#N/A", "s")], [("ok", "s"), ("\u200b", "s")], [(1, "s"), ("1", "other")]],
)
def test_a_call_with_an_id_that_a_night_could_not_use_logs_nothing(client, home, tmp_path, visits):
    trip = [{"context": "default", "request": r, "shopper": s} for r, s in visits]
    with client_of(home, log=tmp_path) as logging:
        refusal = logging.post("/quote", json=trip)
    assert (refusal.status_code, "`request`" in refusal.json()["detail"]) == (400, True)
    assert not list(tmp_path.iterdir())
    assert client.post("/quote", json=trip).status_code == 200  # with no log, the id is not used


def test_a_night_counts_whatever_the_server_logs_but_an_id_of_two_shoppers(tmp_path):
    home, log = tmp_path / "home", tmp_path / "log"
    write_run(home, {"a": airline(0.2, 0.2)})
    ids = [7, " padded\n", "#REF!", "=1+1", "NA", "a,b", 'it"s', "東京", "x" * 200, None, ""]
    shoppers = ["undefined", "a\tb", "\u200bs", "#REF!", 0, None]
    visits = [{"request": i, "shopper": s} for i, s in zip(ids, cycle(shoppers), strict=False)]
    visits += [{"request": "again", "shopper": "s1", "segment": s} for s in ("solo", "other")]
    visits += [{"request": "shared", "shopper": s} for s in ("s2", "s3")]
    with client_of(home, log=log) as client:
        for visit in visits:
            client.post("/quote", json=visit | {"context": "a"}).raise_for_status()
    (log / "purchases.csv").write_text("request,offer\n7,bag\npadded,seat\n")
    with count_log(log, home, LogOptions(), keep=True) as counts:
        assert sum(day.requests for day in counts.days) == len(ids) + 1
        assert [each.requests for each in counts.set_aside] == [2]


def test_a_time_finds_its_season_over_http_and_on_the_command_line(tmp_path):
    peak = at_price("50", attributes={"departure": "2027-06-01..2027-08-31"})
    write_run(tmp_path, {"default": at_price("40"), "peak": peak})
    with client_of(tmp_path) as client:
        for time, name in ("2027-08-31T23:30+02:00", "peak"), ("2027-09-01", "default"):
            answers = [
                client.get(f"/best?departure={time}").json(),
                client.post("/quote", json={"attributes": {"departure": time}}).json(),
                mccm("quote", "--match", f"departure={time}", "--home", tmp_path, "--json").json,
            ]
            assert {answer["context"] for answer in answers} == {name}


def test_a_log_that_cannot_be_written_shows_in_health_and_stops_no_quote(home, tmp_path):
    with client_of(home, log=tmp_path / "log") as client:
        (tmp_path / "log").rmdir()
        (tmp_path / "log").touch()
        assert client.post("/quote", json={"context": "default"}).status_code == 200
        health = health_once(client, lambda health: health["log"]["status"] == "failing")
        assert (health["status"], health["log"]["waiting"]) == ("ok", 1)


def test_a_request_with_no_attribute_known_gets_the_default_context(client):
    assert client.post("/quote", json={"attributes": {}}).json()["context"] == "default"
