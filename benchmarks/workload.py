"""The estimates by which a search plans, against the clock. Run: python benchmarks/workload.py [EXAMPLE ...]

Each cell is the measured time over the estimate, for one pulse on one core. It takes about a minute.
"""

import sys
import time

import numpy as np
from common import EXPERIMENTS, example, figure, machine, print_table

from qcde.evaluation.fast.jacobian import Jacobian
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.fast.workload import workload
from qcde.objective.infidelity import ROUGH
from qcde.pulses.space import PulseSpace
from qcde.search.local.normal_equations import damped_steps
from qcde.search.parallel.pool import ThreadPool

PROBLEMS = """transmon-ccz robust-x ising-qft4 cat-encoding broadband-excitation broadband-rotation crotonic-cnot
    coupler-cz-noisy flux-cz-noisy spectator-cnot rydberg-ghz"""
BATCH_SECONDS, LONGEST_JACOBIAN = 0.05, 0.5


def cell(call, estimate, least):
    """A batch is large enough to fill the lanes, and to hide the interpreter's share of a call."""
    count = least * int(np.clip(BATCH_SECONDS / (least * estimate), 1, 64 // least))
    times = []
    while len(times) < 2 or sum(times[1:]) < 0.2:
        start = time.process_time()
        call(count)
        times.append(time.process_time() - start)
    return f"{min(times) / count / estimate:.2f} of {figure(estimate * 1e3)} ms"


def row(name):
    problem = example(name).problem
    evaluator, space = FastEvaluator(problem, ROUGH), PulseSpace(problem.controls, problem.grid)
    simulator, x = evaluator.simulator, np.random.default_rng(0).uniform(-0.7, 0.7, (64, space.size))
    load, shares = workload(simulator, space.size), np.full((64, len(problem.members)), 1 / len(problem.members))
    samples = space.smooth(x)
    cells = [
        cell(lambda count: evaluator.infidelities(samples[:count]), load.value, 8),
        cell(lambda count: evaluator.gradient(samples[:count], shares[:count]), load.gradient, load.batch),
    ]
    if not problem.has_residual or load.jacobian > LONGEST_JACOBIAN:
        return f"`{name}`", *cells, ""
    jacobian = Jacobian(simulator, np.float32)

    def least_squares(count):
        model = jacobian(samples[:count], shares[:count])
        rows = space.pullback(x[:count], model.jacobian.reshape(count, -1, *samples.shape[1:]))
        damped_steps(rows, model.residual, np.ones_like(x[:count]), np.ones(count))

    return f"`{name}`", *cells, cell(least_squares, load.jacobian, 16 if load.jacobian < BATCH_SECONDS else 1)


def main():
    names = sys.argv[1:] or [name for name in PROBLEMS.split() if (EXPERIMENTS / f"{name}.toml").exists()]
    with ThreadPool(1):
        print_table(machine(), ["Problem", "Value", "Gradient", "Jacobian and step"], [row(name) for name in names])


if __name__ == "__main__":
    main()
