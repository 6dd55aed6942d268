"""Against a real Dask scheduler and worker processes, on loopback."""

import socket
import sys

import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import hwtoolkit as hw
from hwtoolkit.sim import cluster as dispatch

AIR = hw.Turbulence(cn2=1e-14)
MODES = hw.svd_modes(hw.Link(), 3)


def local_cluster(count):
    return LocalCluster(
        host="127.0.0.1",
        n_workers=count,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


def test_a_cluster_gives_the_same_digits_even_if_a_worker_is_killed(cli_json, monkeypatch):
    monkeypatch.setattr(dispatch, "_TASK_POINTS", 1e6)
    with threadpool_limits(2):  # as a user has it, and a cluster's workers do not
        expected = hw.simulate(MODES, AIR, 80).to_dict()
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        address = cluster.scheduler_address
        options = "--count=3", "--set=turbulence.cn2=1e-14", "--realizations=80"
        assert cli_json("simulate", *options, "--scheduler", address) == expected

        killed = []

        def kill_one(done, _):
            if done == 5:
                # The one that made the experiment, which the tasks to come all need.
                holders = client.who_has()
                (holder, *_) = next(at for key, at in holders.items() if "prepare" in key)
                killed.append(client.run(lambda: psutil.Process().pid, workers=[holder])[holder])
                psutil.Process(killed[0]).kill()

        assert (
            hw.simulate(MODES, AIR, 80, scheduler=address, progress=kill_one).to_dict() == expected
        )
        assert killed

        own = hw.discrete_modes(hw.Link(), 2, hw.Elements.square(0.05, 0.005))
        far, near = (hw.simulate(own, AIR, 2, scheduler=at).to_dict() for at in (address, None))
        assert far == near


def test_a_cluster_without_workers_is_an_error_and_no_hang(monkeypatch):
    monkeypatch.setattr(dispatch, "TIMEOUT", 4)
    with local_cluster(0) as cluster, pytest.raises(hw.MeasurementError, match="no worker"):
        hw.simulate(MODES, AIR, 2, scheduler=cluster.scheduler_address)


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(dispatch, "TIMEOUT", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held but not listening, so nobody else can be there
        with pytest.raises(hw.InputError, match="Cannot reach"):
            hw.simulate(MODES, AIR, 2, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_missing_dask_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hw.InputError, match=r"\[dask\]"):
        hw.simulate(MODES, AIR, 2, scheduler="tcp://127.0.0.1:1")
