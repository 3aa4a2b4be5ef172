"""An operator's slips: a file cut short, a limit left out, and inputs that were rolled back."""

import shutil

import pytest

from flows import nightly_run
from mccm.errors import InputError
from storage.runs.errors import HeldError
from storage.runs.publishing.archive import Archive
from tests.support.commands import mccm
from tests.support.data import PROJECT
from tests.support.nights import write_bags

pytestmark = pytest.mark.usefixtures("prefect_server")

BAGS = dict.fromkeys("abcd", 30)


def write_costs(folder, contexts):
    folder.mkdir(exist_ok=True)
    rows = [f"{context},bag,2\n" for context in contexts]
    (folder / "ancillaries.csv").write_text("".join(["context,ancillary,cost\n", *rows]))


@pytest.mark.slow
def test_a_table_that_is_cut_short_or_missing_is_held_under_a_limit(night, home, tmp_path):
    write_costs(tmp_path / "inputs", "abcd")
    night(BAGS)
    write_costs(tmp_path / "inputs", "ab")
    with pytest.raises(HeldError, match=r"ancillaries shrank from 4 rows to 2\..*cut") as held:
        night(BAGS, max_price_change=0.25)
    assert "A price moves" not in str(held.value)
    assert {"table": "ancillaries", "before": 4, "after": 2} in held.value.summary.input_rows

    (tmp_path / "inputs" / "ancillaries.csv").unlink()
    status, out, err = mccm("run", tmp_path / "inputs", "--home", home, "--max-price-change=25%")
    assert status == 3 and "from 4 rows to 0. Check that its file is not missing" in err
    assert "ancillaries 4 0" in " ".join(out.decode().split())


@pytest.mark.slow
def test_a_run_that_loses_the_limit_says_so(night, home, tmp_path):
    night({"a": 30}, max_price_change=0.25)
    ran = mccm("run", "--home", home, "--json")
    (warning,) = ran.json["warnings"]
    assert "no limit on price changes, and the run before had one of 25%" in warning
    assert warning in ran.err


@pytest.mark.slow
def test_the_command_and_the_flow_obey_the_settings_unless_overridden(night, home, tmp_path):
    (home / "settings.toml").write_text('max_price_change = "25%"\nkeep_runs = 2')
    night({"a": 30})
    with pytest.raises(HeldError, match="more than 25%"):
        night({"a": 300})
    assert mccm("run", "--home", home).status == 3
    assert len(Archive(home).run_ids()) == 3  # the one on sale, and the newest two

    flags = ["--max-price-change", "none", "--keep-runs", 14]
    unlimited = mccm("run", "--home", home, *flags, "--json").json
    assert unlimited["max_price_change"] is None and "applies again" in unlimited["warnings"][0]
    assert len(Archive(home).run_ids()) == 4


@pytest.mark.slow
def test_a_program_gives_the_limit_as_a_share_and_text_is_read_as_the_command_does(
    first_night, night
):
    first_night({"a": 30})
    assert night({"a": 80}, max_price_change=2.0).max_price_change == 2
    with pytest.raises(InputError, match='such as "30%"'):
        night({"a": 80}, max_price_change="30")


def test_a_rollback_lasts_until_the_inputs_are_mended(first_night, night, home, tmp_path):
    good = first_night({"a": 30, "b": 40})
    typo = night({"a": 300, "b": 40})
    assert "1 price changed. Mend INPUT" in mccm("rollback", "--home", home).err
    repeated = f"parameters of run {typo.run_id}, which was rolled back. Mend INPUT"
    for means in ({"a": 300, "b": 40}, {"a": 300, "b": 41}):
        with pytest.raises(HeldError, match=repeated):
            night(means, keep_runs=1)
    assert Archive(home).current().run_id == good.run_id
    assert night({"a": 31, "b": 41}).status == "published"


@pytest.mark.slow
def test_publishing_what_was_rolled_back_ends_the_hold(first_night, night, home):
    first_night({"a": 30})
    night({"a": 60})
    Archive(home).rollback()
    with pytest.raises(HeldError) as held:
        night({"a": 60})
    Archive(home).publish(held.value.summary.run_id)
    assert [night({"a": mean}).status for mean in (60, 61, 60)] == ["published"] * 3


@pytest.mark.slow
def test_a_rollback_that_changes_no_price_says_so_and_holds_nothing(first_night, night, home):
    first_night({"a": 30})
    night({"a": 30})
    assert "changes no price" in mccm("rollback", "--home", home).err
    assert night({"a": 30}).status == "published"


@pytest.mark.slow
def test_a_home_of_format_1_is_guarded_and_can_be_gone_back_to(tmp_path):
    home = tmp_path / "home"
    shutil.unpack_archive(PROJECT / "tests/fixtures/format-1/home.tar.gz", tmp_path, filter="data")
    old = Archive(home).current().run_id
    with pytest.raises(HeldError, match="The table valuations shrank") as held:
        nightly_run(home, write_bags(tmp_path / "inputs", {"a": 30}), max_price_change=0.25)
    assert mccm("publish", held.value.summary.run_id, "--home", home).status == 0
    assert mccm("rollback", "--home", home, "--json").json["run_id"] == old
    assert all(mccm(name, "--home", home).status == 0 for name in ("runs", "diff"))
    with pytest.raises(HeldError, match="was rolled back"):
        nightly_run(home)
