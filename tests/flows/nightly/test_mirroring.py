"""With `mirror` in the settings, each publish, rollback and prune follows."""

import pytest

from storage.lookup import OfferBook
from tests.support.commands import mccm
from tests.support.flow_runs import event, recorded
from tests.support.runs import bag_runs


def mirrored(home, folder):
    (home / "settings.toml").write_text(f'mirror = "{folder.as_uri()}"')
    return lambda: OfferBook.open(folder.as_uri()).run_id


def test_a_rollback_and_a_publish_follow(home, tmp_path):
    first, second = bag_runs(home, "10", "20")
    on_sale = mirrored(home, tmp_path / "mirror")
    assert mccm("rollback", "--home", home).status == 0 and on_sale() == first
    assert mccm("publish", second, "--home", home).status == 0 and on_sale() == second


def test_damaged_settings_do_not_stop_a_rollback(home):
    first, _ = bag_runs(home, "10", "20")
    (home / "settings.toml").write_text("mirror = ")
    gone_back = mccm("rollback", "--home", home, "--json")
    assert gone_back.json["run_id"] == first and "mirror was not brought" in gone_back.err


@pytest.mark.slow
def test_a_failed_mirror_is_reported_and_the_next_night_mends_and_prunes_it(night, home, tmp_path):
    folder = tmp_path / "mirror"
    on_sale = mirrored(home, folder)
    oldest, _ = bag_runs(home, "10", "20")
    assert mccm("mirror", "--home", home).status == 0

    folder.rename(tmp_path / "away")
    folder.write_text("not a folder")
    state = night({"a": 30}, return_state=True)
    assert (state.result().status, state.result().mirrored) == ("published", False)
    assert "mirror was not brought up to date" in recorded(state)[0].state.message
    assert event(state, "mccm.mirror.failed")["payload"]["message"].count("`mccm mirror`") == 1

    folder.unlink()
    (tmp_path / "away").rename(folder)
    assert list(folder.rglob(oldest))
    summary = night({"a": 31}, keep_runs=2)
    assert summary.mirrored and on_sale() == summary.run_id and not list(folder.rglob(oldest))
