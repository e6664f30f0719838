"""Each platform's example on default settings, beside the textbook pulse for the same job.

    python benchmarks/textbook.py [EXAMPLE ...]

The textbook pulse has the example's samples and limits, and SciPy tunes its few numbers. Both infidelities
are QuTiP's. The script prints the table of docs/examples.md, and draws these pulses and the README's into docs/images/.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import ROOT, example, machine, print_table
from matplotlib.figure import Figure
from scipy.optimize import differential_evolution, minimize

from qcde.arrays import Array, Reals
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.experiment import Experiment
from qcde.pulses.control import Grid, ShapeSettings
from qcde.pulses.space import PulseSpace
from qcde.report import figures
from qcde.workflows.optimization.optimize import optimize


@dataclass(frozen=True)
class Textbook:
    name: str
    values: Callable[..., list[Array]]
    """Each control's values, from the grid and the numbers, in the example's units."""
    ranges: list[tuple[float, float]]
    generations: int = 40


def window(grid: Grid, start: float, stop: float) -> Reals:
    """The share of each sample that lies between two times, so that a square's length can be tuned finely."""
    return np.diff(np.clip(grid.edges, start, max(start, stop))) / grid.dt


def centred(grid: Grid) -> Reals:
    return grid.midpoints - grid.duration / 2


def bell(times: Reals, sigma: float) -> Reals:
    """A Gaussian that is lowered to 0 at the farthest of the times."""
    values = np.exp(-(times**2) / (2 * sigma**2))
    return (values - values.min()) / (1 - values.min())


def flat_top(grid: Grid, rise: float) -> Reals:
    return bell(np.maximum(np.abs(centred(grid)) - (grid.duration / 2 - rise), 0), rise / 2)


def cross_resonance(grid: Grid, rise: float, cross: float, direct: float, detuning: float) -> list[Array]:
    envelope = flat_top(grid, rise) * np.exp(2e-3j * np.pi * detuning * centred(grid))
    return [cross * envelope, direct * envelope]


def net_zero(grid: Grid, height: float, length: float, gap: float) -> list[Array]:
    half = window(grid, (grid.duration - gap) / 2 - length, (grid.duration - gap) / 2)
    return [height * (half - half[::-1])]


def molmer_sorensen(grid: Grid, rabi: float, length: float, rise: float, shift: float) -> list[Array]:
    inside = np.clip((length / 2 - np.abs(centred(grid))) / (rise * length), 0, 1)
    return [rabi * np.sin(np.pi / 2 * inside) * np.exp(2e-3j * np.pi * shift * grid.midpoints)]


def two_gaussians(grid: Grid, *numbers: float) -> list[Array]:
    return [
        height * bell(grid.midpoints - middle, sigma) * np.exp(2e-3j * np.pi * shift * centred(grid) + 1j * phase)
        for height, middle, sigma, shift, phase in (numbers[:5], numbers[5:])
    ]


def two_squares(grid: Grid, rabi: float, length: float, detuning: float, jump: float) -> list[Array]:
    middle = grid.duration / 2
    squares = window(grid, middle - length, middle) + np.exp(1j * jump) * window(grid, middle, middle + length)
    return [rabi * squares * np.exp(2e-3j * np.pi * detuning * centred(grid))]


def sinc(grid: Grid, height: float, bandwidth: float, sigma: float, offset: float) -> list[Array]:
    times = centred(grid)
    return [height * np.sinc(bandwidth * times) * bell(times, sigma) * np.exp(2j * np.pi * offset * times)]


def two_tones(grid: Grid, ef: float, stop: float, sideband: float) -> list[Array]:
    return [ef * window(grid, 0, stop), sideband * window(grid, 0, grid.duration)]


GAUSSIAN = [(0, 1000), (10, 400), (-8, 8), (-np.pi, np.pi)]
TEXTBOOKS = {
    "cross-resonance-cnot": Textbook(
        "flat-top Gaussians on both qubits", cross_resonance, [(4, 80), (10, 80), (-4, 4), (-0.3, 0.3)]
    ),
    "net-zero-cz": Textbook("two opposite squares", net_zero, [(0.16, 0.18), (11, 19), (0, 3)]),
    "molmer-sorensen": Textbook(
        "square with soft edges", molmer_sorensen, [(50, 250), (15, 36), (0.01, 0.5), (-70, 70)], 30
    ),
    "binomial-code": Textbook("a Gaussian on each line", two_gaussians, [(0, 10), *GAUSSIAN, (0, 1.5), *GAUSSIAN]),
    "rydberg-cz-lossy": Textbook(
        "two detuned squares with a phase jump", two_squares, [(4, 4.6), (130, 150), (-3, 3), (-np.pi, np.pi)]
    ),
    "nmr-band-inversion": Textbook("windowed sinc", sinc, [(0.2, 3), (0, 6), (0.05, 2), (-1, 1)]),
    "qubit-reset": Textbook("two square tones", two_tones, [(0, 20), (100, 240), (0, 5)]),
}


def tuned(textbook: Textbook, experiment: Experiment) -> Reals:
    """The samples of the best textbook pulse."""
    problem = experiment.problem
    space = PulseSpace([replace(each, shape=ShapeSettings()) for each in problem.controls], problem.grid)
    evaluator = FastEvaluator(problem)

    def allowed(numbers: Reals) -> Reals:
        pairs = zip(problem.controls, textbook.values(problem.grid, *numbers), strict=True)
        rows = [row for control, values in pairs for row in (values.real, values.imag)[: len(control.channels)]]
        return space.decode(space.encode(np.array(rows))[None])[0]

    def costs(population: Reals) -> Reals:
        return np.log(evaluator.infidelities(np.array([allowed(numbers) for numbers in population.T])))

    settings = {
        "vectorized": True,
        "updating": "deferred",
        "polish": False,
        "popsize": 10,
        "seed": 1,
        "tol": 0,
    }
    rough = differential_evolution(costs, textbook.ranges, maxiter=textbook.generations, **settings)
    best = minimize(
        lambda numbers: costs(numbers[:, None])[0],
        rough.x,
        method="Nelder-Mead",
        bounds=textbook.ranges,
        options={"maxfev": 300},
    )
    return allowed(best.x)


def draw(experiment: Experiment, found: Reals, textbook: Reals, path: Path) -> None:
    controls, edges = experiment.problem.controls, experiment.problem.grid.edges
    figure = Figure(figsize=(6.4, 0.6 + 1.3 * len(controls)), layout="constrained")
    panels = figure.subplots(len(controls), 2, sharex=True, sharey="row", squeeze=False)
    for column, title, samples in zip(panels.T, ("qcde", "textbook"), (found, textbook), strict=True):
        rows = iter(samples)
        for panel, control in zip(column, controls, strict=True):
            for _ in control.channels:
                panel.stairs(next(rows), edges, baseline=None)
            panel.spines[["top", "right"]].set_visible(False)
        column[0].set_title(title, fontsize="medium")
        column[-1].set_xlabel(f"time [{experiment.units.time}]")
    for panel, control in zip(panels[:, 0], controls, strict=True):
        unit = experiment.units.controls[control.name]
        panel.set_ylabel(f"{control.name} [{unit}]" if unit else control.name)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def compare(name: str) -> list[str]:
    experiment, textbook = example(name), TEXTBOOKS[name]
    result, plain = optimize(experiment, seed=1), tuned(textbook, experiment)
    draw(experiment, result.samples, plain, ROOT / "docs" / "images" / f"{name}.png")
    return [
        f"`{name}`",
        f"{experiment.optimizer.goal:.2g}",
        f"{result.summary['infidelity']:.2e}",
        f"{result.summary['seconds_to_goal']:.1f} s",
        textbook.name,
        f"{QutipEvaluator(experiment.problem).score(plain).infidelity:.2e}",
    ]


def draw_front_page() -> None:
    pulse = figures(optimize(example("transmon-x"), seed=1))["pulse"]
    pulse.savefig(ROOT / "docs" / "images" / "transmon-x.png", dpi=200, metadata={"Software": None})


if __name__ == "__main__":
    draw_front_page()
    header = ["Example", "Goal", "Infidelity", "To the goal", "Textbook pulse, tuned", "Its infidelity"]
    print_table(machine(), header, map(compare, sys.argv[1:] or TEXTBOOKS))
