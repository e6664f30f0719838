"""Every variant of every kernel, by name, with a small call that makes Numba compile it.

A variant is a kernel with the types of its arguments. It depends on whether a Hamiltonian is real and on the
precision, but never on a size or a sparsity pattern. Each call imports what it needs when it runs, since a process
that compiles beside a search has no time to import QuTiP.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from qcde.experiment.experiment import Experiment

_ENTRIES = {"complex": complex, "real": float}
_PRECISIONS = {"single": np.float32, "double": np.float64}


def _jacobian(entries: type, precision: Any) -> None:
    from qcde.evaluation.fast.kernels.jobs import Jobs, Operators, in_precision
    from qcde.evaluation.fast.kernels.tangents import Rows, evolve_with_tangents

    index = np.zeros(1, int)
    starts = np.zeros(2, np.uintp)
    operators = Operators(starts, index, starts, starts, index, np.zeros((1, 1), entries), np.zeros(1))
    jobs = Jobs(np.zeros((1, 0, 1)), np.zeros(1), index, index, index, 1)
    rows = Rows(np.zeros((1, 1, 0, 1), precision), 0, np.ones((1, 1)), 0)
    evolutions = np.ones((1, 1), np.result_type(precision, np.complex64))
    evolve_with_tangents(in_precision(operators, precision), jobs, range(0), evolutions, rows)


def _damped_steps(precision: Any) -> None:
    from qcde.search.local.normal_equations import damped_steps

    damped_steps(np.ones((16, 1, 1), precision), np.ones((16, 1), precision), np.ones((16, 1)), np.ones(16))


def _lbfgs() -> None:
    from qcde.workflows.optimization.optimize import optimize

    optimize(
        _experiment(2, complex, noise={"t1": {"q": "20 ns"}}, optimizer={"max_evaluations": 400}), seed=0, workers=1
    )


def _integer_least_squares() -> None:
    from qcde.search.discrete.integer_least_squares import whole_solutions

    whole_solutions(np.random.default_rng(0), np.eye(2), np.ones(2))


def _corrections(up_to: str, worst: Any) -> None:
    from qcde.physics.corrections.newton import GateOverlap
    from qcde.physics.corrections.phases import best_angles
    from qcde.physics.corrections.two_qubits import best_local_gates

    gates = np.array([np.diag([1, 1, 1, -1 + 0j])] * 2)
    kraus = np.random.default_rng(0).normal(size=(1, 2, 1, 4, 4)) / 2 + 0j
    overlap = GateOverlap(kraus, np.full((1, 2), 4.0), np.full((1, 2), 0.5), worst)
    (best_angles if up_to == "local_z" else best_local_gates)(gates, overlap)


def _experiment(levels: int, entries: type, control: dict[str, Any] | None = None, **tables: Any) -> Experiment:
    """An X gate on an anharmonic oscillator."""
    from qcde.experiment.loading import from_document

    drive = "u*plus_hc(a(q))" if entries is float else "u*plus_hc(1j*a(q))"
    document = {
        "system": {"levels": {"q": levels}, "hamiltonian": f"{drive} + shift*n(q)*(n(q) - 1) + detuning*n(q)"},
        "parameters": {"shift": "-100 MHz", "detuning": "1 MHz"},
        "controls": {"u": {"max": "100 MHz", **(control or {})}},
        "pulse": {"duration": "8 ns", "sample_rate": "1 GS/s"},
        "target": {"gate": "X"},
    }
    return from_document(document | tables, "compile", {})


def _gradients(levels: int, entries: type, **tables: Any) -> None:
    """The values and the gradient of every term of a problem's objective."""
    from qcde.objective.objective import Objective
    from qcde.pulses.space import PulseSpace

    problem = _experiment(levels, entries, **tables).problem
    space = PulseSpace(problem.controls, problem.grid)
    Objective.of([problem], "exact").gradient(space, np.zeros((1, space.size)), np.ones((1, 1)))


def _limits() -> None:
    from qcde.pulses.space import PulseSpace

    problem = _experiment(2, float, {"max_slew": "20 MHz/ns", "bits": 8}).problem
    space = PulseSpace(problem.controls, problem.grid)
    space.encode(space.decode(np.full((1, space.size), 0.5))[0])


def _fit() -> None:
    from qcde.workflows.examples import examples_folder
    from qcde.workflows.fit import fit

    fit(examples_folder() / "fit-chevron.toml", seed=0, workers=1)


def _readout() -> None:
    from qcde.experiment.loading import load
    from qcde.objective.objective import Objective
    from qcde.pulses.space import PulseSpace
    from qcde.workflows.examples import examples_folder

    problem = load(examples_folder() / "dispersive-readout.toml").problem
    space = PulseSpace(problem.controls, problem.grid)
    Objective.of([problem], "rough").gradient(space, np.zeros((1, space.size)), np.ones((1, 1)))


def _circuits() -> None:
    from qcde.pulses.schedule import Schedule
    from qcde.simulation.propagation import Propagator, Stretches

    problem = _experiment(2, complex).problem
    pulse = Stretches(Schedule.of(problem.controls, problem.grid, np.ones((1, problem.grid.samples))))
    Propagator(problem.members[0].model, problem.controls, 2, 1e-6).evolve(pulse, 0.0, 1.0, np.eye(2, dtype=complex))


_SPECTRUM = {"spectra": [{"of": "detuning", "rms": "100 kHz", "correlation_time": "20 ns"}]}

VARIANTS: dict[str, Callable[[], None]] = {
    "local gates, worst member": partial(_corrections, "local_gates", True),
    "local gates": partial(_corrections, "local_gates", None),
    "Z rotations, worst member": partial(_corrections, "local_z", True),
    "Z rotations": partial(_corrections, "local_z", None),
    **{f"noise spectra, {name}": partial(_gradients, 3, kind, noise=_SPECTRUM) for name, kind in _ENTRIES.items()},
    **{f"gradient, {name}": partial(_gradients, 3, kind) for name, kind in _ENTRIES.items()},
    "gradient, two levels": partial(_gradients, 2, complex),
    **{
        f"Jacobian, {name}, {precision}": partial(_jacobian, kind, number)
        for name, kind in _ENTRIES.items()
        for precision, number in _PRECISIONS.items()
    },
    "fit": _fit,
    "circuits": _circuits,
    "readout": _readout,
    "slew and bits": _limits,
    **{f"damped steps, {name}": partial(_damped_steps, number) for name, number in _PRECISIONS.items()},
    "L-BFGS": _lbfgs,
    "integer least squares": _integer_least_squares,
}
"""The slowest come first, so that processes which share them finish at about the same time."""
