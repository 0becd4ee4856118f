import signal

from tests.sites import hardware, rows, started, until, write_site
from tests.storage.files.samples import NOON, load, stamp, write, write_curves


def test_import_and_reprocess_beside_a_running_daemon_cost_it_no_slot(tmp_path, ivdaq):
    config, store = write_site(tmp_path), tmp_path / "site.db"
    live = "SELECT * FROM sweeps WHERE source IS NULL"
    log = write(tmp_path / "met.csv", "time,poa", [(stamp(NOON + k), 900) for k in range(12_000)])
    curves = write_curves(tmp_path / "iv.csv", [900] * 60, every=60)
    with hardware(config), started("run", config) as daemon:
        (first, *_) = until(lambda: rows(store, live))
        ivdaq("import", curves, log, "--db", store, "--module", "old")
        done = ivdaq("reprocess", "--db", store)
        count = len(rows(store, live))
        until(lambda: len(rows(store, live)) > count)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0
    assert "modelled" in done.stderr
    assert first in rows(store, live)
    assert (
        rows(
            store,
            "SELECT * FROM slots WHERE outcome = 'missed' AND time < ?",
            rows(store, live)[-1]["time"],
        )
        == []
    )
    assert len(rows(store, "SELECT 1 FROM sweeps WHERE module = 'old' AND poa_global = 900")) == 60


def test_mistakes_name_their_cure(tmp_path, ivdaq):
    store = tmp_path / "site.db"
    load(store, write_curves(tmp_path / "iv.csv", [900]), module="roof")
    assert "it has: roof" in ivdaq("reprocess", "--db", store, "--module", "rof", status=1).stderr
    assert "--db alone" in ivdaq("reprocess", "--config", write_site(tmp_path), status=2).stderr
