"""The container files are linted, and the compose file's services run as plain processes."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml

from storage.parameters.inputs import example_tables, write_tables
from storage.runs.settings import Settings, read_settings
from tests.support.clusters import tasks_run_by
from tests.support.data import PROJECT
from tests.support.processes import BIN, PATIENCE, background, free_ports

DOCKER = PROJECT / "docker"
COMPOSE = (DOCKER / "compose.yaml").read_text()
VARIABLE = re.compile(r"\$\{(\w+):([-?+])([^}]*)\}")


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "--failure-threshold", "style", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
    ],
    ids=lambda command: command[0],
)
def test_the_files_pass_their_linter(command):
    subprocess.run([BIN / command[0], *command[1:]], cwd=DOCKER, check=True)


def test_the_image_has_what_it_copies_and_does_not_run_as_root():
    dockerfile = (DOCKER / "Dockerfile").read_text()
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.M)).split()
    allowed = re.findall(r"^!(.*)", (DOCKER / "Dockerfile.dockerignore").read_text(), re.M)
    assert sorted(copied) == sorted(allowed)
    assert all((PROJECT / name).exists() for name in copied)
    assert int(re.findall(r"^USER (\d+)", dockerfile, re.M)[-1]) > 0


def test_secrets_have_no_defaults_and_ports_stay_on_loopback():
    example = (DOCKER / "env.example").read_text()
    variables = VARIABLE.findall(COMPOSE)
    required = {name for name, kind, _ in variables if kind == "?"}
    assert required >= {"POSTGRES_PASSWORD", "PREFECT_AUTH", "MCCM_API_TOKEN"}
    assert set(re.findall(r"^(\w+)=$", example, re.M)) == required
    assert all(f"{name}=" in example for name, _, _ in variables)
    for service in yaml.safe_load(COMPOSE)["services"].values():
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_one_service_builds_the_image_and_the_others_wait_for_it():
    services = yaml.safe_load(COMPOSE)["services"]
    assert [name for name in services if "build" in services[name]] == ["prefect"]
    for name in set(services) - {"prefect", "postgres"}:
        assert {"prefect", "dask-scheduler"} & set(services[name]["depends_on"])


def test_the_limit_is_a_setting_of_the_home_and_no_flag(tmp_path):
    services, _ = on_this_machine({}, tmp_path)
    assert read_settings(tmp_path / "data") == Settings(max_price_change=0.25)
    assert services["scheduler"]["configs"][0]["target"] == "/data/settings.toml"
    assert "--max-price-change" not in " ".join(services["scheduler"]["command"])
    assert "--log" not in services["api"]["command"]


def test_each_key_of_the_example_reaches_the_scheduler_alone(tmp_path):
    keys = re.findall(r"^# (\w+)=$", (DOCKER / "env.example").read_text(), re.M)
    services, _ = on_this_machine(dict.fromkeys(keys, "a-key"), tmp_path)
    assert "AWS_SECRET_ACCESS_KEY" in keys
    for name, service in services.items():
        passed = [key for key, value in service["environment"].items() if value == "a-key"]
        assert passed == (keys if name == "scheduler" else [])


def test_the_inputs_are_a_folder_that_must_exist_whatever_its_name():
    _, inputs, _ = yaml.safe_load(COMPOSE)["services"]["scheduler"]["volumes"]
    assert (inputs["type"], inputs["bind"]) == ("bind", {"create_host_path": False})


def test_the_night_learns_from_the_folder_that_the_api_logs_to(tmp_path):
    services, _ = on_this_machine({"MCCM_LOG": "./quotes"}, tmp_path)
    assert services["api"]["command"][-2:] == ["--log", str(read_settings(tmp_path / "data").log)]
    assert "./quotes:/log" in services["api"]["volumes"]
    assert "./quotes:/log:ro" in services["scheduler"]["volumes"]


@pytest.mark.slow
def test_the_services_work_together_as_plain_processes(tmp_path):
    settings = {"POSTGRES_PASSWORD": "pg", "PREFECT_AUTH": "me:secret", "MCCM_API_TOKEN": "t" * 32}
    settings |= {"MCCM_INPUTS": "inputs", "MCCM_DASK": "tcp://dask-scheduler:8786"}
    settings |= {"MCCM_LOG": "./quotes"}
    services, ports = on_this_machine(settings, tmp_path)
    write_tables(example_tables(), tmp_path / "inputs")
    image = {name: os.environ[name] for name in os.environ if not name.startswith("PREFECT_")}
    image |= {"PATH": f"{BIN}:{image['PATH']}", "MCCM_HOME": str(tmp_path / "data")}
    image |= {"PREFECT_HOME": str(tmp_path / "prefect"), "no_proxy": "127.0.0.1"}

    def healthy(name):
        check = services[name]["healthcheck"]["test"][1:]
        return subprocess.run(check, env=image, capture_output=True).returncode == 0

    with ExitStack() as stack:
        stack.enter_context(postgres(services["postgres"]["environment"], ports["5432"]))
        running = {}
        for name in ("prefect", "dask-scheduler", "dask-worker", "scheduler", "api"):
            for needed in set(services[name].get("depends_on", [])) - {"postgres"}:
                running[needed].until(lambda needed=needed: healthy(needed))
            env = image | services[name]["environment"]
            process = background(services[name]["command"], tmp_path / f"{name}.log", env=env)
            running[name] = stack.enter_context(process)

        running["scheduler"].until(lambda: "Prefect UI" in running["scheduler"].output)
        run_now = ["prefect", "deployment", "run", "mccm-nightly/nightly"]
        env = image | services["scheduler"]["environment"]
        subprocess.run(run_now, env=env, check=True, timeout=PATIENCE)
        scheduler = running["scheduler"]
        outcome = scheduler.until(lambda: re.search(r" UTC (\w+): ", scheduler.output))
        assert outcome[1] == "Completed", scheduler.output
        assert tasks_run_by(f"tcp://127.0.0.1:{ports['8786']}") >= 2  # the pricing and its audit
        for name in ("dask-worker", "scheduler", "api"):
            running[name].until(lambda name=name: healthy(name))

        with httpx.Client(trust_env=False, timeout=PATIENCE) as client:
            runs = f"http://127.0.0.1:{ports['4200']}/api/task_runs/count"
            assert client.post(runs).status_code == 401
            assert client.post(runs, auth=("me", "secret")).json() >= 4
            best = f"http://127.0.0.1:{ports['8000']}/best?context=default&segment=business"
            assert client.get(best).status_code == 401
            answer = client.get(best, headers={"Authorization": f"Bearer {'t' * 32}"}).json()
            assert [offer["price"] for offer in answer["offers"]] == ["17.19", "32.41"]


def on_this_machine(settings, folder):
    """The services, with every host on loopback, every port free, and folders in `folder`."""

    def value(found):
        name, kind, text = found.groups()
        return text * (name in settings) if kind == "+" else settings.get(name, text)

    text = VARIABLE.sub(value, COMPOSE)
    text = re.sub(r'(?<=[ "])(?=/log\b)', str(folder), text)
    numbers = ["4200", "5432", "8000", "8080", "8786", "8787", "8788"]
    ports = dict(zip(numbers, free_ports(len(numbers)), strict=True))
    text = re.sub(r"0\.0\.0\.0|(?<=[/@])[a-z-]+(?=:\d{4})", "127.0.0.1", text)
    text = re.sub("|".join(numbers), lambda found: str(ports[found[0]]), text)
    text = re.sub(r"/home/mccm|(?=/inputs$)", str(folder), text, flags=re.M)
    compose = yaml.safe_load(text)
    (folder / "data").mkdir()
    (folder / "data" / "settings.toml").write_text(compose["configs"]["settings"]["content"])
    services = compose["services"]
    for service in services.values():  # a variable with no value is passed on if it is set
        given = {n: settings.get(n) if v is None else v for n, v in service["environment"].items()}
        service["environment"] = {name: v for name, v in given.items() if v is not None}
    services["api"]["command"] = shlex.split(services["api"]["command"])
    services["dask-worker"]["command"] += ["--host", "127.0.0.1"]
    return services, ports


@contextmanager
def postgres(environment, port):
    """What the postgres image makes of its environment: one user, and a database of that name."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    programs, user = Path(found).resolve().parent, environment["POSTGRES_USER"]
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), {"cwd": name}
        (folder / "password").write_text(environment["POSTGRES_PASSWORD"])
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "postgres")
            options["user"] = "postgres"
        create = [programs / "initdb", "data", "-U", user, "-A", "password", "--pwfile=password"]
        subprocess.run([*create, "-E", "UTF8"], check=True, capture_output=True, **options)
        server = [programs / "postgres", "-D", "data"]
        statement = f"CREATE DATABASE {user}".encode()
        single = [server[0], "--single", *server[1:], "postgres"]
        subprocess.run(single, input=statement, check=True, capture_output=True, **options)
        server += ["-h", "127.0.0.1", "-p", port, "-k", folder]
        with background(server, folder / "log", **options) as process:
            process.until(lambda: "ready to accept connections" in process.output)
            yield
