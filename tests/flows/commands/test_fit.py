import json

import pandas as pd
import pytest

import mccm
import storage
from storage.lookup import OfferBook
from storage.parameters.store import Store
from tests.support import commands
from tests.support.data import external_data
from tests.support.fits import fit_into
from tests.support.logs import TRUE_MARKET, small_log
from tests.support.manual import blocks


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCCM_HOME", "home")
    return lambda line: commands.mccm(*line.split())


@pytest.mark.slow
def test_a_new_user_goes_from_log_to_fit_to_near_optimal_prices(command, prefect_server, tmp_path):
    simulate, fit, run = blocks("fitting", "sh")[0].replace("mccm ", "").splitlines()
    assert command(simulate)[0] == 0
    status, output, errors = command(fit)

    assert status == 0
    assert b"mccm run fitted" in output
    assert "Warning" not in errors
    assert not (tmp_path / "home").exists()

    assert command(run)[0] == 0
    for segment in ("leisure", "business", "*"):
        offers = OfferBook.open("home").best("default", segment).offers
        prices = {"+".join(offer.ancillaries): float(offer.price) for offer in offers}
        earned = mccm.evaluate(TRUE_MARKET, prices, segment).revenue
        assert earned >= 0.99 * mccm.best_set(TRUE_MARKET, segment).revenue


@pytest.mark.slow
def test_parallel_tasks_write_what_one_thread_does(command, prefect_server, tmp_path):
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    log = small_log(requests=400)
    fit_into(tmp_path / "serial", log.assign(context=log["request"] % 4))
    (tmp_path / "log.csv").rename("parallel.csv")

    assert command("fit parallel.csv --out parallel --workers 3")[0] == 0

    for file in (tmp_path / "serial").rglob("*.csv"):
        assert (
            file.read_text()
            == (tmp_path / "parallel" / file.relative_to(tmp_path / "serial")).read_text()
        )
    with get_client(sync_client=True) as client:
        named = FlowRunFilter(name={"any_": ["Fit parallel.csv"]})
        (run,) = client.read_flow_runs(flow_run_filter=named)
    assert run.state.is_completed()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "chain", "warning"),
    [
        ("cracker", -0.9886, "exit probability toward zero"),
        ("modecanada", -0.6946, "Demand rises with price in 3 of 4 segments"),
    ],
)
def test_real_logs_become_guarded_prices_with_warnings(
    command, prefect_server, tmp_path, name, chain, warning
):
    (tmp_path / "log.csv").symlink_to(external_data("logs") / f"{name}.csv")

    _, output, errors = command("fit log.csv --out fitted --json")

    assert json.loads(output)["currencies"][0]["log_likelihood"]["chain"] >= chain - 0.005
    assert warning in errors
    assert warning in (tmp_path / "fitted/report.html").read_text()
    assert command("run fitted")[0] == 0
    seen = pd.read_csv("log.csv").groupby("offer")["price"]
    offers = OfferBook.open("home").best("default").offers
    assert offers
    for offer in offers:
        parts = list(offer.ancillaries)
        assert 0.8 * seen.min()[parts].sum() <= offer.price <= 1.2 * seen.max()[parts].sum()


@pytest.mark.slow
def test_a_stored_network_can_be_simulated_fitted_and_run(command, prefect_server):
    storage.load(external_data("network"), "home")

    assert command("simulate log.parquet --requests 5000")[0] == 0
    assert command("fit log.parquet --out fitted")[0] == 0
    assert command("run fitted")[0] == 0

    same = ["context", "currency", "attributes", "ancillaries", "max_offers"]
    before, after = (Store("home").markets(number).select(same) for number in (1, 2))
    assert before.equals(after)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit bad.csv --out new", "bad.csv line 2, offer: one page shows an offer at two"),
        ("fit absent.csv --out new", "does not exist"),
        ("fit old --out new", "no column request, price"),
        ("fit bad.csv --out old", "already holds rules.csv"),
        ("fit old/rules.csv --out old --force", "would replace the log"),
        ("fit bad.csv --out bad.csv/new", "bad.csv is a file"),
        ("fit bad.csv", "--out"),
        ("simulate bad.csv", "already holds bad.csv"),
        ("simulate new/log.txt --requests 1", "End its name with .csv or .parquet"),
        ("simulate new/log.csv --requests 0", "--requests"),
        ("simulate new/log.csv --spread 60", "a spread from 0 to 1"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(command, tmp_path, line, message):
    (tmp_path / "bad.csv").write_text("request,offer,price,chosen\n1,bag,5,1\n1,bag,6,0\n")
    (tmp_path / "old").mkdir()
    (tmp_path / "old/rules.csv").write_text("offer\n")

    status, output, errors = command(line)

    assert (status, output) == (2, b"")
    assert message in errors
    assert sorted(file.name for file in tmp_path.rglob("*.*")) == ["bad.csv", "rules.csv"]


def test_a_simulated_log_follows_its_seed_and_the_stored_volumes(command):
    valuation = {"segment": "all", "ancillary": "bag", "mean": 900, "sd": 300, "relevance": 1}
    contexts = pd.DataFrame({"context": list("abc"), "currency": "JPY", "volume": [3, 1, 0]})
    storage.load({"valuations": pd.DataFrame([valuation]), "contexts": contexts}, "home")
    for name, seed in {"first": 1, "again": 1, "other": 2}.items():
        command(f"simulate {name}.csv --requests 2000 --shoppers surplus --seed {seed}")
    first, again, other = (pd.read_csv(f"{name}.csv") for name in ("first", "again", "other"))

    assert first.equals(again)
    assert not first.equals(other)
    assert first["context"].value_counts().to_dict() == pytest.approx({"a": 1500, "b": 500}, abs=70)
    assert set(first["currency"]) == {"JPY"}
    assert (first["price"] % 1 == 0).all()
