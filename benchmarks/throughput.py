"""How many pulses a second qcde scores, against one QuTiP `expm` a sample, and what a second worker gains.

    python benchmarks/throughput.py    # under a minute

The things compared take turns, and each figure is the best of its turns.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import PLAIN_DE, example, figure, machine, plain_qutip_cost, print_table
from threadpoolctl import threadpool_limits

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.pulses.space import PulseSpace
from qcde.search.parallel.pool import ThreadPool
from qcde.search.search import Search

PROBLEMS = ["transmon-x", "ising-cnot", "ising-qft3", "transmon-ccz"]
MEMBERS = PLAIN_DE["optimizer.population"]


def calls_a_second(work, seconds):
    start, calls = time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < seconds:
        work()
        calls += 1
    return calls / spent


def trials_a_second(experiment, workers, seconds, barrier=None):
    """Of the whole loop: breeding, decoding, scoring, selection and the history."""
    with ThreadPool(workers) as pool:
        search = Search(experiment.problem, experiment.optimizer, pool)
        search.step()
        before = search.progress.evaluations
        if barrier:
            barrier.wait()
        start = time.perf_counter()
        while time.perf_counter() - start < seconds and search.progress.stop_reason is None:
            search.step()
        return (search.progress.evaluations - before) / (time.perf_counter() - start)


def best_of(turns, measures):
    return np.max([[measure() for measure in measures] for _ in range(turns)], axis=0)


def plain_de(name):
    return example(name, PLAIN_DE | {"optimizer.seed": 1, "optimizer.goal": 1e-14})


def single_core_row(name, turns, seconds):
    experiment = plain_de(name)
    problem = experiment.problem
    space, fast = PulseSpace(problem.controls, problem.grid), FastEvaluator(problem)
    pulses = space.decode(np.random.default_rng(0).uniform(-1, 1, (MEMBERS, space.size)))
    plain = partial(plain_qutip_cost(problem), pulses[0])
    difference = abs(fast.infidelities(pulses)[0] - plain())
    qutip, population, loop = best_of(
        turns,
        [
            partial(calls_a_second, plain, seconds),
            lambda: MEMBERS * calls_a_second(partial(fast.infidelities, pulses), seconds),
            partial(trials_a_second, experiment, 1, seconds),
        ],
    )
    scored, bred = (f"{figure(rate)} ({figure(rate / qutip)}×)" for rate in (population, loop))
    return f"`{name}`", figure(qutip), scored, bred, f"{difference:.0e}"


def lone_process(name, seconds, barrier):
    return trials_a_second(plain_de(name), 1, seconds, barrier)


def scaling_rows(name, turns, seconds):
    """Two processes that share nothing show the most that two cores can give, if they are threads of one."""
    experiment = plain_de(name)
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as processes:

        def side_by_side():
            return sum(processes.map(partial(lone_process, name, seconds), [manager.Barrier(2)] * 2))

        threads = [partial(trials_a_second, experiment, workers, seconds) for workers in (1, 2)]
        rates = best_of(turns, [*threads, side_by_side])
    labels = "One worker", "Two workers", "Two independent processes"
    return [(label, figure(rate), f"{rate / rates[0]:.2f}×") for label, rate in zip(labels, rates, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.25, help="of one turn")
    options = parser.parse_args()
    print(machine())
    print_table(
        f"Pulses a second on one core, {MEMBERS} at a time. The loop is `rand/1/bin` without polish",
        ["Problem", "QuTiP", "Fast evaluator", "Whole DE loop", "Difference in infidelity"],
        (single_core_row(name, options.turns, options.seconds) for name in PROBLEMS),
    )
    print_table(
        "The same loop on `transmon-ccz`",
        ["Run by", "Trials a second", "Gain"],
        scaling_rows("transmon-ccz", options.turns, 2 * options.seconds),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
