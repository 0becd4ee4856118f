"""A real Dask scheduler and two worker processes, on loopback."""

import shutil
import socket
import threading
from contextlib import closing

import dask
import pytest

from daq.fleet.cluster import ClusterError
from tests.daq.fleet.cluster import Cluster
from tests.daq.fleet.commands import analysed, run
from tests.daq.fleet.stores import files_of, rows_of_data_set, rows_of_stores
from tests.sites import free_port

pytestmark = pytest.mark.xdist_group("fleet")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("dask"))) as started:
        yield started


@pytest.fixture
def impatient():
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        yield


def kill_at(cluster, bucket, monkeypatch, method, count, *, everyone=False):
    """Kill the worker that makes this request for a file of sweeps, while it awaits the answer."""
    requests, lock = [], threading.Lock()

    def watch(key, request):
        if request.command != method or not request.path.endswith(".parquet"):
            return False
        with lock:
            requests.append((key, request.path))
            if len(requests) == count:
                cluster.kill(*([] if everyone else [key]))
            return len(requests) == count

    monkeypatch.setattr(bucket, "watch", watch)
    return requests


def assert_taken_over(cluster, requests, count):
    (survivor,), (victim, path) = cluster.workers, requests[count - 1]
    assert {key for key, _ in requests} == {victim, survivor}
    assert (survivor, path) in requests[count:]


def test_a_worker_killed_in_mid_run_changes_no_result(fleet, cluster, bucket, monkeypatch):
    folder, url = shutil.copytree(fleet.data, bucket.folder / "killed"), "s3://bucket/killed"
    on_dask = ["--scheduler", cluster.address]
    cluster.fill(2)
    requests = kill_at(cluster, bucket, monkeypatch, "PUT", 5)
    said = run("reprocess", "--db", url, "--config", fleet.corrected, *on_dask)
    assert_taken_over(cluster, requests, 5)
    assert rows_of_data_set(folder) != rows_of_stores(*fleet.stores)
    assert said == run("reprocess", "--db", fleet.measured, "--config", fleet.corrected)
    assert rows_of_data_set(folder) == rows_of_stores(*fleet.stores)

    cluster.fill(2)
    requests = kill_at(cluster, bucket, monkeypatch, "GET", 4)
    rates = analysed("degradation", url, options=on_dask)
    assert_taken_over(cluster, requests, 4)
    assert any(row["rate"] for row in rates)
    assert rates == analysed("degradation", *fleet.stores)


def test_the_command_on_a_folder_and_a_damaged_file(fleet, cluster, ivdaq):
    cluster.fill(1)
    options = ["--db", "data", "--scheduler", cluster.address]
    done = ivdaq("reprocess", *options, cwd=fleet.data.parent)
    assert done.stderr.splitlines()[-1].endswith(" files")
    assert rows_of_data_set(fleet.data) == rows_of_stores(*fleet.stores)
    next(fleet.data.rglob("2025-07.parquet")).write_bytes(b"")
    with pytest.raises(ClusterError, match=r"2025-07\.parquet is damaged"):
        run("analyze", "degradation", "--db", fleet.data, *options[2:])


def test_workers_that_cannot_see_the_folder_stop_the_run_before_any_change(
    fleet, cluster, monkeypatch
):
    cluster.fill(1)
    monkeypatch.chdir(fleet.data.parent)
    before = files_of(fleet.data)
    # This path leads elsewhere in each process, as a local disk's does on each machine.
    options = ["--db", "/proc/self/cwd/data", "--config", fleet.corrected]
    with pytest.raises(ClusterError, match=r"no data set at .* under the same path"):
        run("reprocess", *options, "--scheduler", cluster.address)
    assert files_of(fleet.data) == before


@pytest.mark.usefixtures("impatient")
def test_no_worker_left_or_none_at_all_is_no_hang(fleet, cluster, bucket, monkeypatch):
    shutil.copytree(fleet.data, bucket.folder / "deserted")
    cluster.fill(1)
    requests = kill_at(cluster, bucket, monkeypatch, "PUT", 2, everyone=True)
    for _ in range(2):
        with pytest.raises(ClusterError, match="no worker for 1 s; start some with `dask worker"):
            run("reprocess", "--db", "s3://bucket/deserted", "--scheduler", cluster.address)
    assert len(requests) == 2


@pytest.mark.parametrize("problem", ["has ivdaq 9.9", "cannot load ivdaq"])
def test_a_worker_with_another_ivdaq_or_none_is_named(fleet, cluster, tmp_path, problem):
    (tmp_path / "ivdaq-9.9.dist-info").mkdir()
    (tmp_path / "ivdaq-9.9.dist-info" / "METADATA").write_text("Name: ivdaq\nVersion: 9.9\n")
    cluster.kill()
    cluster.fill(1, PYTHONPATH=tmp_path if "9.9" in problem else cluster.lacking())
    with pytest.raises(ClusterError, match=rf"tcp://127.* {problem}.* the same ivdaq\[fleet\]"):
        run("reprocess", "--db", fleet.data, "--scheduler", cluster.address)
    cluster.kill()


@pytest.mark.usefixtures("impatient")
def test_a_port_with_nothing_or_something_silent_on_it_is_named(fleet):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (free_port(), silent.getsockname()[1]):
            with pytest.raises(ClusterError, match=f"cannot reach a Dask scheduler at .*{port}"):
                run("reprocess", "--db", fleet.data, "--scheduler", f"127.0.0.1:{port}")
