"""A real cluster of worker processes on loopback."""

import json
import os
import signal
import sys

import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_result, random_problem
from oracles import ROOT

import randtrunc as rt

SIMULATE = [
    "simulate",
    ROOT / "examples" / "kicked_ising.qasm",
    "--observable",
    "Z5",
    "--max-bond",
    16,
    "--seed",
    1,
]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


def test_same_result_as_in_one_process(client):
    problem = random_problem()[0] | {"rng": 1}
    for executor in (client, client.get_executor()):
        assert_same_result(rt.mps.estimate(**problem, executor=executor), rt.mps.estimate(**problem))


def test_command_line_scheduler(client, command):
    options = [*SIMULATE, "--samples", 128, "--json"]
    on_cluster = command(*options, "--scheduler", client.scheduler.address)[1]
    assert json.loads(on_cluster) == json.loads(command(*options)[1])


@pytest.mark.long
def test_a_worker_is_killed_mid_run(client, tmp_path):
    marker, parent = str(tmp_path / "killed"), os.getpid()

    def trajectory(rng):
        if (
            rng.bit_generator.seed_seq.spawn_key == (200,)
            and os.getpid() != parent
            and not os.path.exists(marker)
        ):
            os.mkdir(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal()

    def result(**where):
        return rt.montecarlo.run(trajectory, lambda a, b: a * b, samples=512, rng=2, **where)

    assert_same_result(result(executor=client), result())
    assert os.path.exists(marker)


def test_a_missing_extra_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in command(*SIMULATE, "--scheduler", "tcp://127.0.0.1:1")[2]
