"""Modules that sweep at the same time share their sensors' readings."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from config.loading import load_config
from daq.measuring.clock import SystemClock
from daq.measuring.site import Site
from tests.sites import free_port, hardware, until, write_site


@contextmanager
def sensing(folder, **changes):
    config = write_site(folder, **changes)
    with (
        hardware(config) as rig,
        closing(Site(load_config(config).settings, SystemClock())) as site,
    ):
        yield site.sensors, rig


def test_one_request_serves_all_who_queue_for_a_board(tmp_path):
    board = {"driver": "pta8d08", "address": f"tcp://127.0.0.1:{free_port()}", "timeout": "20 s"}
    names = {f"t{k}": {"instrument": "board", "channel": k} for k in range(1, 9)}
    with sensing(tmp_path, instruments={"board": board}, sensors=names) as (sensors, rig):
        sensors.read(names)
        bus, queued = rig.device_of("board"), threading.Event()
        bus.heard.clear()
        answer = bus.answer
        bus.answer = lambda request: queued.wait() and answer(request)
        with ThreadPoolExecutor(8) as pool:
            reads = [pool.submit(sensors.read, ["t1"])]
            until(lambda: bus.heard)
            reads += [pool.submit(sensors.read, [name]) for name in list(names)[1:]]
            until(lambda: len(sensors._asked["board"]) == 7)
            queued.set()
        assert len(bus.heard) == 2
    assert [(name, x.raw) for read in reads for name, x in read.result().items()] == [
        (name, 25.0) for name in names
    ]


def test_sweeps_share_samples_and_each_gets_them_until_it_ends(tmp_path):
    with sensing(tmp_path) as (sensors, _):
        first, second = ([sensors.read(["poa"])["poa"]] for _ in range(2))
        threads = threading.active_count()
        with sensors.sampler("poa", 0.02).adding_to(second):
            with sensors.sampler("poa", 0.02).adding_to(first):
                until(lambda: len(first) > 3)
            ended_with = list(first)
            until(lambda: len(second) > len(first) + 3)
        assert threading.active_count() <= threads
    assert first == ended_with
    assert set(first[1:]) < set(second)


def test_a_fault_ends_only_the_samples_that_met_it(tmp_path):
    with sensing(tmp_path) as (sensors, rig):
        spoilt, sampler = [sensors.read(["poa"])["poa"]], sensors.sampler("poa", 0.02)
        with sampler.adding_to(spoilt):
            rig.device_of("refcell").faults.once("hang up")
            until(lambda: spoilt[-1].fault)
            later = [until(lambda: (x := sensors.read(["poa"])["poa"]).raw and x)]
            with sampler.adding_to(later):
                until(lambda: len(later) > 2)
    assert spoilt[-1].fault
    assert {sample.raw for sample in later} == {1000}
