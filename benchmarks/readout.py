"""The readout examples beside the best square and two-step pulses under the same limits. All scores are QuTiP's.

    python benchmarks/readout.py [NAME ...]

Without a name it runs `dispersive-readout`, in about a minute. `transmon-readout` takes a few.
"""

import sys
import time

import numpy as np
from common import example, machine, print_table
from scipy.optimize import differential_evolution

import qcde
from qcde.evaluation.reference.paths import replayed_paths
from qcde.objective.objective import Objective


def steps(problem, numbers):
    """Pulses from rows of a detuning, and of a height and a length for each step, all between −1 and 1."""
    grid = problem.grid
    heights = problem.controls[0].high * numbers[:, 1::2, None]
    ends = np.cumsum(grid.duration * (numbers[:, 2::2, None] + 1) / 2, axis=1)
    covered = ((ends - grid.edges[:-1]) / grid.dt).clip(0, 1)
    envelope = (heights * np.diff(covered, axis=1, prepend=0)).sum(axis=1)
    pulses = envelope * np.exp(2j * np.pi * numbers[:, :1] * grid.midpoints / grid.duration)
    return np.stack([pulses.real, pulses.imag], axis=1)


def best_steps(problem, count):
    """Tuned on the coherent amplitudes, and then scaled until it just keeps its limits in the replay."""
    objective = Objective.of([problem], "rough")
    found = differential_evolution(
        lambda numbers: objective.scores(steps(problem, np.atleast_2d(numbers.T))).penalized(),
        [(-1, 1)] * (1 + 2 * count),
        vectorized=True,
        updating="deferred",
        maxiter=150 * count,
        tol=1e-4,
        polish=False,
        seed=1,
    )
    (pulse,) = steps(problem, found.x[None])
    limits = np.array([each.limit for each in problem.avoid])
    pulse *= np.sqrt(limits / replayed_paths(problem, pulse).avoided()).min()
    return replayed_paths(problem, pulse)


def row(name, label, paths, seconds=""):
    score = paths.readout_score()
    photons = (f"{each:.3g}" for each in paths.avoided())
    return (
        f"`{name}`",
        label,
        f"{score.infidelity:.2e}",
        f"{score.figures['snr']:.2f}",
        f"{score.figures['flips']:.2e}",
        *photons,
        seconds,
    )


def rows(name):
    experiment = example(name)
    began = time.perf_counter()
    result = qcde.optimize(experiment, seed=1)
    seconds = f"{result.summary['seconds_to_goal']:.0f} s of {time.perf_counter() - began:.0f} s"
    problem = result.experiment.problem
    yield row(name, "qcde", replayed_paths(problem, result.samples), seconds)
    yield row(name, "two steps", best_steps(problem, 2))
    yield row(name, "square", best_steps(problem, 1))


if __name__ == "__main__":
    header = ("Example", "Pulse", "Infidelity", "SNR", "Flips", "Peak photons", "Final photons", "To the goal")
    print_table(machine(), header, [each for name in sys.argv[1:] or ["dispersive-readout"] for each in rows(name)])
