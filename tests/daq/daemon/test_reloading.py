"""`ivdaq reload`, against a real daemon."""

import json

import pytest

from daq.daemon.reloading import differing, digests
from tests.sites import hardware, module, settings, slots, started, stop, until, write_site


def test_a_calibration_is_said_to_be_unloaded_until_the_daemon_is_reloaded(tmp_path, ivdaq):
    config = write_site(tmp_path, schedule={"sweep_every": "1 d"})
    site = ("--config", config)
    assert "no daemon runs" in ivdaq("reload", *site, status=1).stderr
    with hardware(config), started("run", config) as daemon:
        until(lambda: "load1 is up" in daemon.log.read_text())
        assert "ivdaq reload" in ivdaq("calibrate", "poa", "--pair", "1000=1050", *site).stdout
        stale = ivdaq("sweep", "--json", *site)
        assert "differs from what the daemon has loaded, in [sensors.poa]" in stale.stderr
        assert json.loads(stale.stdout)["poa_global"] == pytest.approx(1000)

        assert "changes in [sensors.poa]." in ivdaq("reload", *site).stdout
        fresh = ivdaq("sweep", "--json", *site)
        assert "differs" not in fresh.stderr
        assert json.loads(fresh.stdout)["poa_global"] == pytest.approx(1050)

        good = config.read_text()
        (tmp_path / "copy.toml").write_text(good)
        other = ivdaq("reload", "--config", tmp_path / "copy.toml", status=1)
        assert f"the daemon reads {config}" in other.stderr
        for wrong, reason in (
            (good.replace("points", "pionts"), "modules.m1.pionts"),
            (good.replace("site.db", "other.db"), "needs a restart"),
            (good + "[", "not valid TOML"),
        ):
            config.write_text(wrong)
            refusal = json.loads(ivdaq("reload", "--json", *site, status=2).stdout)
            assert refusal["outcome"] == "refused"
            assert reason in refusal["reason"]
        stop(daemon)


def test_a_new_schedule_waits_for_the_sweep_under_way(tmp_path, ivdaq):
    config = write_site(tmp_path, modules={"m1": {"settling_time": "0.1 s"}})
    with hardware(config) as rig, started("run", config) as daemon:
        until(lambda: rig.sinks["load1"].on)
        config.write_text(config.read_text().replace('"2 s"', '"1 d"', 1))
        done = ivdaq("reload", "--json", "--config", config)
        assert "waiting for sweeps under way" in done.stderr
        assert json.loads(done.stdout) == {
            "outcome": "accepted",
            "changed": ["schedule"],
            "reason": None,
        }
        assert not rig.sinks["load1"].on
        stop(daemon)
    assert slots(config, "outcome = 'swept'")
    assert not slots(config, "cause LIKE '%mid-sweep'")


@pytest.mark.parametrize(
    ("change", "tables"),
    [
        ({"schedule": {"sweep_every": "900 s"}}, []),
        ({"alarms": {"webhook": "https://example.org/secret"}}, ["alarms"]),
        ({"instruments": {"load1": {"timeout": "3 s"}}}, ["instruments.load1"]),
        ({"modules": {"m1": None, "m2": module()}}, ["modules.m2", "modules.m1"]),
    ],
)
def test_settings_differ_by_what_they_mean(change, tables):
    assert differing(digests(settings(**change)), digests(settings())) == tables
