"""What the units say for each layout. `tests/machines/service.py` runs them under systemd."""

from pathlib import Path

import pytest

from config.loading import Config
from daq.daemon.systemd_units import service_files, service_warnings
from tests.sites import settings


def site(store="/var/lib/ivdaq/site.db", to="/mnt/nas/pv"):
    chosen = settings(storage={"path": store}, upload={"to": to})
    return Config(Path("/etc/ivdaq/site.toml"), chosen)


def unit(config):
    lines = service_files(config, "pv")["ivdaq.service"].splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and line[0] != "#")


@pytest.mark.parametrize("folder", ["/mnt/nas/pv", "/media/stick/pv", "/home/nas/pv", "/srv/pv"])
def test_a_folder_that_may_be_a_mount_is_writable_without_being_named(folder):
    for config in (site(to=folder), site(store=f"{folder}/site.db")):
        keys = unit(config)
        assert folder not in keys["ReadWritePaths"]
        assert keys["ProtectSystem"] == "full"
        assert ("ProtectHome" in keys) != folder.startswith("/home")
        assert service_warnings(config) == []


def test_a_store_or_uploads_beside_the_config_are_writable():
    for config in (site(store="site.db"), site(to="not/made/yet")):
        assert "-/etc/ivdaq" in unit(config)["ReadWritePaths"].split()


def test_the_store_is_handed_to_the_account_that_runs():
    command = unit(site(store="/srv/a b/$x.db"))["ExecStartPre"]
    assert ' pv: "/srv/a b/$$x.db" "/srv/a b/$$x.db-wal" ' in command


@pytest.mark.parametrize(("to", "why"), [("/tmp/pv", "/tmp of its own"), ("~/pv", "whole path")])
def test_a_path_that_means_another_folder_to_the_service_is_named(to, why):
    assert any(why in warning for warning in service_warnings(site(to=to)))
