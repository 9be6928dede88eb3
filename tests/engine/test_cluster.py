import contextlib
import socket
import subprocess
import sys

import pytest

from jaxbf import InputError
from jaxbf.store.folder import Folder
from tests.small import assert_same, run

distributed = pytest.importorskip("distributed")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, each in a folder of its own."""
    address = free_address()
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["scheduler", "--host", address, *local]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *local]
    with contextlib.ExitStack() as stack:
        processes = []
        for number, arguments in enumerate([scheduler, worker, worker]):
            (folder := tmp_path / str(number)).mkdir()
            command = [sys.executable, "-m", "dask", *arguments]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=folder)))
            stack.callback(processes[-1].kill)
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]


def test_a_cluster_gives_the_same_results_although_a_worker_dies(unbroken, cluster, monkeypatch):
    address, workers = cluster
    save = Folder.save

    def save_and_kill(folder, chunk):
        save(folder, chunk)
        workers[0].kill()

    monkeypatch.setattr(Folder, "save", save_and_kill)
    monkeypatch.setattr("jaxbf.engine.compute.run_kernels", None)  # Nothing may run here.
    assert_same(run(scheduler=address), unbroken)
    assert [worker.poll() is None for worker in workers] == [False, True]


def test_a_missing_scheduler_is_named():
    import dask

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(InputError, match="No Dask scheduler answers"),
    ):
        run(scheduler=free_address())
