import asyncio
import os
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

import qcde as package
from qcde.blas import ONE_THREAD
from qcde.search.parallel import cluster as dask_pool
from qcde.search.parallel.cluster import DaskPool
from qcde.workflows.batch import running
from tests.chips.small import write_chip
from tests.commands import qcde, qcde_json, sets
from tests.loopback import loopback_cluster, wait_until
from tests.paths import EXPERIMENTS
from tests.qubit import write_square_pulse
from tests.workflows.scans.witness import Witness

# Too short to reach its goal, so that the search runs to its budget.
HOPELESS = {"pulse.duration": 1.2, "optimizer.max_generations": 5, "optimizer.population": 128}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(dask_pool, "ANSWER_SECONDS", 1.0)


def hopeless():
    return package.load(EXPERIMENTS / "landau-zener.toml", HOPELESS)


def check_that_each_worker_builds_the_shared_object_once(cluster):
    witness = Witness()
    with DaskPool(cluster.address) as pool:
        answers = [answer for _ in range(3) for answer in pool.map(witness, Witness.testify, range(9))]
    tasks, processes, builds, blas_threads = zip(*answers, strict=True)
    assert list(tasks) == 3 * list(range(9))
    assert len(set(processes) - {os.getpid()}) == 2
    assert set(builds) == set(blas_threads) == {1}


def check_a_sweep_against_a_local_one(cluster, qubit, folder):
    write_square_pulse(folder / "start.csv", 10)
    common = ("--over", "controls.drive.max=20 MHz,50 MHz", "--seed", 4)
    common += tuple(sets("optimizer.start=start.csv", "optimizer.max_generations=3"))
    qcde_json("sweep", qubit, *common, "--out", "here", "--no-report", exit_code=3)
    qcde_json("sweep", qubit, *common, "--out", "there", "--scheduler", cluster.address, exit_code=3)
    for point in ("point-001", "point-002"):
        here, there = (package.open_run(folder / place / point) for place in ("here", "there"))
        assert np.array_equal(here.samples, there.samples) and here.infidelity == there.infidelity
        assert here.summary["evaluations"] == there.summary["evaluations"]
        assert (there.folder / "report.html").exists()


def check_a_gate_set_against_a_local_one(cluster, folder):
    chip = write_chip(folder)
    there = package.optimize(chip, seed=1, scheduler=cluster.address)
    here = package.optimize(chip, seed=1, workers=1, only="sx_q1")
    assert there.goal_reached and np.array_equal(there["sx_q1"].samples, here["sx_q1"].samples)
    assert there.gates[1]["with_noise"] == here.gates[0]["with_noise"]


def check_that_a_search_loses_nothing_with_a_worker(cluster, victim):
    steps = []

    def kill_on_the_third_step(*_):
        steps.append(victim.poll())
        if len(steps) == 3:
            threading.Timer(0.02, victim.kill).start()

    here = package.optimize(hopeless(), seed=2)
    there = package.optimize(hopeless(), seed=2, scheduler=cluster.address, progress=kill_on_the_third_step)
    assert steps[0] is None and steps[-1] is not None
    assert np.array_equal(here.samples, there.samples)
    assert here.summary["evaluations"] == there.summary["evaluations"]


def check_that_a_sweep_loses_nothing_with_a_worker(cluster, victim, folder):
    def kill_once_under_way():
        wait_until(lambda: list(folder.glob("killed/point-*/checkpoint.npz")))
        victim.kill()

    over, killer = {"optimizer.seed": [1, 2, 3]}, threading.Thread(target=kill_once_under_way)
    here = package.sweep(hopeless(), over, out="spared", report=False)
    killer.start()
    there = package.sweep(hopeless(), over, out="killed", report=False, scheduler=cluster.address)
    assert victim.poll() is not None
    for column in ("infidelity", "evaluations", "status"):
        assert [row[column] for row in here] == [row[column] for row in there]


def check_that_a_deserted_run_stops_and_resumes(cluster, last):
    with pytest.raises(package.QcdeError, match="no workers left"):
        package.optimize(hopeless(), seed=2, out="run", scheduler=cluster.address, progress=lambda *_: last.kill())
    resumed = package.resume("run", report=False)
    assert np.array_equal(resumed.samples, package.optimize(hopeless(), seed=2).samples)


@pytest.mark.filterwarnings("ignore:.*target.basis")
def test_a_cluster_through_its_life(qubit, tmp_path, tmp_path_factory, monkeypatch):
    """One test, since each process takes seconds to start and the checks use the workers up."""
    monkeypatch.setattr(running, "CHUNK_SECONDS", 0.0)  # every step then travels as a checkpoint
    monkeypatch.setattr(dask_pool, "DESERTED_SECONDS", 0.0)
    for name in ("OMP_NUM_THREADS", *ONE_THREAD):
        monkeypatch.delenv(name, raising=False)
    with loopback_cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        outcome = qcde("optimize", qubit, "--scheduler", cluster.address)
        assert outcome.exit_code == 1 and "has no workers" in outcome.stderr
        assert list(tmp_path.iterdir()) == [qubit]
        first, second = cluster.add_workers(2)
        check_that_each_worker_builds_the_shared_object_once(cluster)
        check_a_sweep_against_a_local_one(cluster, qubit, tmp_path)
        check_a_gate_set_against_a_local_one(cluster, tmp_path)
        check_that_a_search_loses_nothing_with_a_worker(cluster, first)
        (third,) = cluster.add_workers(1)
        check_that_a_sweep_loses_nothing_with_a_worker(cluster, second, tmp_path)
        check_that_a_deserted_run_stops_and_resumes(cluster, third)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(qubit, tmp_path, impatient, listens):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listens:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        outcome = qcde("sweep", qubit, "--over", "pulse.samples=2", "--scheduler", address)
    assert outcome.exit_code == 1 and f"no Dask scheduler answered at {address}" in outcome.stderr
    assert list(tmp_path.iterdir()) == [qubit]


def test_a_scheduler_of_another_version_is_named_as_such(qubit, tmp_path, impatient):
    """The stand-in answers as an old Dask does, whose `identity` takes none of the newer arguments."""
    from distributed.core import Server

    async def ask_an_old_scheduler():
        versions = {"packages": {"distributed": "2024.7.1"}}
        async with Server({"identity": lambda: {"type": "Scheduler"}, "versions": lambda: versions}) as server:
            await server.listen("tcp://127.0.0.1:0")
            with pytest.raises(package.QcdeError, match=r"runs Dask 2024\.7\.1, and this environment has"):
                await asyncio.to_thread(package.optimize, qubit, scheduler=server.address)

    asyncio.run(ask_an_old_scheduler())


@pytest.mark.parametrize("address", ["", "tcp://", "8786", "tcp://127.0.0.1:99999"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(package.InputError, match=r"^scheduler: "):
        DaskPool(address)


def test_the_missing_extra_is_named(qubit, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        outcome = qcde("optimize", qubit, "--scheduler", f"127.0.0.1:{held.getsockname()[1]}")
    assert outcome.exit_code == 1 and "qcde[cluster]" in outcome.stderr


def test_without_the_flag_dask_is_never_imported(qubit):
    program = (
        "import sys, qcde, qcde.cli;"
        "qcde.sweep('qubit.toml', {'pulse.samples': [2]}, out='scan', report=False);"
        "print(sorted({'dask', 'distributed'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
