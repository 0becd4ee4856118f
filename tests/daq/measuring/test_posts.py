"""Units that change ports are refused, whatever happens to the config meanwhile."""

import json
import signal

import pytest

from config.settings import Settings
from daq.daemon.previous_run import stored_posts
from daq.measuring.posts import Posts
from daq.simulation.rig import serve
from drivers.catalogue import driver_class
from storage.store.records import Event
from tests.sites import (
    NOON,
    document,
    hardware,
    module,
    rows,
    slots,
    started,
    stop,
    sweeps,
    until,
    write_site,
)
from tests.storage.upload.fleet import Site

A, B, C = (f"B&K PRECISION, 8600, {serial}, 1.37" for serial in ("600111", "600222", "600333"))


def bench(*posts, **options):
    """Each is "load port module"."""
    site = document(modules=None, instruments={"load1": None})
    for load, port, name in map(str.split, posts or ("load1 0 m1", "load2 1 m2")):
        table = {"driver": "bk8600", "address": f"/dev/ttyUSB{port}", **options.get(load, {})}
        site["instruments"][load] = table
        site.setdefault("modules", {})[name] = module(load=load)
    return Settings.model_validate(site)


def refused(posts, settings, units, backwards=False):
    """Connect each instrument to its unit, and again after a refusal, as a session does."""
    posts.call_roll()
    waiting = list(units)[:: -1 if backwards else 1]
    for _ in range(2):
        waiting = [name for name in waiting if posts.admit(settings, name, units[name])]
    return set(waiting)


@pytest.fixture
def posts():
    posts = Posts()
    assert not refused(posts, bench(), {"load1": A, "load2": B})
    return posts


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("settings", "units"),
    [
        (bench(), {"load1": B, "load2": A}),
        (bench(), {"load1": B.replace("1.37", "1.42"), "load2": A.replace("1.37", "1.42")}),
        (bench("east 0 m1", "west 1 m2"), {"east": B, "west": A}),
        (bench("east 0 a", "west 1 b"), {"east": B, "west": A}),
        (bench("load2 0 m1", "load1 1 m2"), {"load2": B, "load1": A}),
        (bench("x 2 a", "load2 3 m2", x={"formerly": "load1"}), {"x": B, "load2": A}),
        (bench(load1={"identity": "8600"}, load2={"identity": "B&K"}), {"load1": B, "load2": A}),
        (bench("load1 0 m1", "load2 1 m2", "load3 2 m3"), {"load1": C, "load2": A, "load3": B}),
        (bench("load1 0 m1", "load2 1 m2", "load3 2 m3"), {"load1": C, "load3": A}),
    ],
    ids=[
        "crossed",
        *(
            "new firmware",
            "renamed",
            "all renamed",
            "names exchanged",
            "formerly",
            "vague identity",
        ),
        *("pushed along by a new one", "crossed with a new one"),
    ],
)
def test_units_at_each_others_posts_are_refused_time_and_again(posts, settings, units, backwards):
    for _ in range(2):
        assert refused(posts, settings, units, backwards) == set(units)
    assert not refused(posts, bench(), {"load1": A, "load2": B})


def test_a_refusal_outlasts_the_removal_of_the_other_load(posts):
    assert refused(posts, bench(), {"load1": B, "load2": A})
    assert refused(posts, bench("load1 0 m1"), {"load1": B})


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("settings", "units"),
    [
        (bench("load1 1 m1", "load2 0 m2"), {"load1": A, "load2": B}),
        (
            bench(load1={"identity": "600222"}, load2={"identity": "600111"}),
            {"load1": B, "load2": A},
        ),
        (bench("load1 -600222 m1", "load2 -600111 m2"), {"load1": B, "load2": A}),
        (bench("load2 0 m1", "load1 1 m2"), {"load2": A, "load1": B}),
        (bench("east 0 a", "west 1 b"), {"east": A, "west": B}),
        (bench(), {"load1": C, "load2": B}),
        (bench("load1 0 m1"), {"load1": B}),
        (bench("load1 0 m1", "load2 1 m2", "load3 2 m3"), {"load1": A, "load2": B, "load3": A}),
    ],
    ids=[
        *("addresses corrected", "identities given", "serials in the addresses", "names exchanged"),
        *("renamed", "a spare", "a retired unit as a spare", "no serial of its own"),
    ],
)
def test_what_is_meant_is_accepted(posts, settings, units, backwards):
    for _ in range(2):
        assert not refused(posts, settings, units, backwards)


def test_a_spare_serves_at_one_post_after_another(posts):
    for units in ((C, B), (A, B), (A, C), (A, B)):
        assert not refused(posts, bench(), dict(zip(("load1", "load2"), units, strict=True)))


@pytest.mark.parametrize(
    ("driver", "identity", "are_known"),
    [
        ("hukseflux-sr05", "Hukseflux SR05, no. {serial}, unit {unit}", True),
        ("imt-si-rs485", "{title}, unit {unit}", False),
        ("modbus-relays", "{title} no. {serial}, unit {unit}", True),
    ],
)
def test_sensors_and_relays_are_known_as_far_as_they_name_themselves(driver, identity, are_known):
    def connect(units, serials):
        tables = {
            name: {"driver": driver, "address": "/dev/ttyUSB7", "unit": unit}
            for name, unit in zip("ab", units, strict=True)
        }
        title = driver_class(driver).title
        answers = {
            name: identity.format(title=title, serial=serial, unit=unit)
            for name, unit, serial in zip("ab", units, serials, strict=True)
        }
        return refused(posts, Settings.model_validate(document(instruments=tables)), answers)

    posts = Posts()
    assert not connect((1, 2), (2601, 2602))
    assert not connect((3, 1), (2601, 2602)), "they were given other bus addresses"
    assert bool(connect((3, 1), (2602, 2601))) == are_known


def test_a_store_of_the_first_format_remembers_by_its_events(tmp_path):
    with Site(tmp_path).writing() as writer:
        writer.add_config(bench(), NOON)
        for name, unit in (("load1", A), ("load2", B)):
            writer.add_event(Event("my-site", NOON, name, "up", unit))
    renamed = bench("east 0 m1", "west 1 m2")
    posts = Posts(stored_posts(tmp_path / "site.db", renamed))
    assert refused(posts, renamed, {"east": B, "west": A}) == {"east", "west"}


def test_crossed_loads_stay_refused_by_a_real_daemon_and_by_every_command(tmp_path, ivdaq):
    ports = [str(tmp_path / f"usb{number}") for number in (1, 2)]
    loads = {f"load{k}": {"driver": "bk8600", "address": x} for k, x in enumerate(ports, 1)}
    config = write_site(
        tmp_path, instruments=loads, modules={"m2": module(load="load2", points=30)}
    )
    store = tmp_path / "site.db"

    def refusals(other):
        return len(slots(config, f"cause LIKE '%last served as {other}%'"))

    with hardware(config) as rig:
        ivdaq("sweep", "--config", config)
        for port in ports:
            rig.wires[port].close()
        with serve(ports[0], rig.instruments["load2"]), serve(ports[1], rig.instruments["load1"]):
            with started("run", config) as daemon:
                until(lambda: refusals("load1") and refusals("load2"))
                edited = config.read_text().replace("load1", "east").replace('"2 s"', '"1 s"', 1)
                config.write_text(edited)
                daemon.send_signal(signal.SIGHUP)
                until(lambda: refusals("east"))
                stop(daemon)
            assert "last served as east" in ivdaq("sweep", "--config", config, status=1).stderr
            checked = ivdaq("check", "--config", config, status=1)
            assert "last served as east" in checked.stdout + checked.stderr
            assert len(sweeps(config, 2)) == 2
            config.write_text(
                edited.replace("usb1", "usb0").replace("usb2", "usb1").replace("usb0", "usb2")
            )
            swept = ivdaq("sweep", "--json", "--config", config).stdout.splitlines()
    assert [json.loads(line)["module"] for line in swept] == ["m1", "m2"]
    assert len(rows(store, "SELECT DISTINCT subject, detail FROM event WHERE state = 'up'")) == 4
