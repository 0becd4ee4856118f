import signal

import pytest

from config.loading import load_config
from daq.cli.common import WrongUsage
from daq.cli.trace_file import check_trace_path
from daq.simulation.replay import replay
from tests.sites import hardware, slots, started, stop, sweeps, until, write_site


def test_check_records_a_trace_that_replays_even_when_it_fails(tmp_path, ivdaq):
    config, trace = write_site(tmp_path), tmp_path / "bench.trace"
    ivdaq("check", "--config", config, "--trace", trace, status=1)
    assert "connection refused" in trace.read_text()
    with hardware(config):
        ivdaq("check", "--config", config, "--trace", trace)
    assert '"*IDN?\\n"' in trace.read_text()
    assert replay(trace).keys() == {"load1", "refcell"}


def test_a_running_daemon_records_and_measures_on(tmp_path, ivdaq):
    config, trace = write_site(tmp_path), tmp_path / "bench.trace"
    with hardware(config), started("run", config) as daemon:
        before = len(sweeps(config, 1))
        ivdaq("sweep", "--config", config, "--trace", trace)
        assert '"load1" "trace"' in trace.read_text()
        sweeps(config, before + 2)
        stop(daemon)
    assert not slots(
        config, "outcome = 'missed' AND cause NOT LIKE '%busy%' AND cause NOT LIKE '%stopped%'"
    )
    assert replay(trace).keys() == {"load1", "refcell"}


def test_ctrl_c_still_leaves_the_trace(tmp_path):
    config, trace = write_site(tmp_path), tmp_path / "bench.trace"
    with hardware(config), started("read", config, "--watch", "--trace", trace) as command:
        until(lambda: "poa" in command.log.read_text())
        stop(command, signal.SIGINT)
    assert replay(trace)["refcell"]


@pytest.mark.parametrize(
    "name", ["site.toml", "site.db", "site.db-wal", "link", "old.db", ".", "absent/a.trace"]
)
def test_no_other_file_is_overwritten_or_made(tmp_path, name):
    config = load_config(write_site(tmp_path))
    (tmp_path / "old.db").write_bytes(b"SQLite format 3\0")
    (tmp_path / "link").symlink_to("site.db")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()}

    before = contents()
    with pytest.raises(WrongUsage, match=r"another name|name a file"):
        check_trace_path(tmp_path / name, config)
    assert contents() == before
