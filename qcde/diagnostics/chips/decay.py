"""What decay adds to the error of a gate on its patch, and what ZZ adds while a pair of qubits idles.

With ψ(t) the d states of a gate as columns, evolved without decay, a Lindblad operator L adds to first order

    ε = ∫ dt [ ‖Lψ‖²/d − (‖ψ†Lψ‖² + |Tr ψ†Lψ|²)/(d(d + 1)) ]

and a loss adds the first term alone. For one qubit at rest that is T·(1/(6·T1) + 1/(3·T2)).

A pair with ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀ that idles for a time T in its qubits' frames has the error (4/5)·sin²(ζT/4).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import InputError
from qcde.evaluation.inspection import alone, nearest_member
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.chips.chip import Chip, in_hertz
from qcde.experiment.loading import from_document, load_device
from qcde.experiment.phrases import frequency_unit, with_unit
from qcde.physics.operators import Operator
from qcde.physics.problem import Model, Problem
from qcde.physics.states import index_of
from qcde.physics.targets.gate import Gate
from qcde.runs.result import Result

MOST_STATES_EXACTLY = 9
"""Up to so many the Lindblad equation is solved, which also holds for strong decay."""
_TIMES = 96
_TOLERANCE = 1e-3


class Errors(NamedTuple):
    coherent: float | None
    """None where decay is part of the task, as in a readout."""
    with_noise: float


def errors_of(result: Result, noisy: Mapping[str, Any] | None, files: Mapping[str, bytes]) -> Errors:
    """`noisy` are the tables of the gate with decay, if its own experiment leaves that out."""
    problem = result.experiment.problem
    infidelity = result.infidelity
    target = problem.members[0].target
    if noisy is None and not problem.has_decay:
        return Errors(infidelity, infidelity)
    if noisy is None:
        closed = QutipEvaluator(problem.without_noise()).score(result.samples) if isinstance(target, Gate) else None
        return Errors(closed.infidelity if closed else None, infidelity)
    is_plain = isinstance(target, Gate) and len(target.populations) == 1 and not problem.has_parts
    if is_plain and (problem.dimension > MOST_STATES_EXACTLY or result.family):
        added = first_order_decay(problem, result.samples, load_device(noisy, files).model())
        return Errors(infidelity, min(infidelity + added, 1.0))
    decaying = from_document(noisy, result.experiment.name, files).problem
    return Errors(infidelity, QutipEvaluator(decaying).score(result.samples).infidelity)


def first_order_decay(problem: Problem, samples: Reals, model: Model) -> float:
    """For the central member of a closed problem, with the jump operators of a model in the frame as written."""
    member = nearest_member(problem, problem.parameters)
    times, evolved = _states(alone(problem, member), samples)
    frame = np.zeros(problem.dimension) if member.model.frame is None else member.model.frame
    states = np.exp(-1j * np.outer(times, frame))[:, :, None] * evolved
    points = problem.schedule(samples).at(times)
    returning = sum(_rates(jump, points, states, returns=True) for jump in model.collapse)
    rates = returning + sum(_rates(jump, points, states, returns=False) for jump in model.loss)
    return float(np.trapezoid(rates, times))


def _states(problem: Problem, samples: Reals) -> tuple[Reals, Complexes]:
    """Some times from start to end, and the target's states then, of shape (times, dimension, states)."""
    from qcde.evaluation.fast.accuracy import simulator_for  # imports Numba
    from qcde.evaluation.fast.system import System

    samples = np.repeat(samples, math.ceil(_TIMES / problem.grid.samples), axis=-1)[None]
    problem = problem.on_grid(replace(problem.grid, samples=samples.shape[-1]))
    system = System(problem, (problem.members[0].target.inputs[None, :, 0], np.eye(problem.dimension)[None]))
    simulator = simulator_for(system, _TOLERANCE, samples)
    stepping = simulator.stepping
    together = 1 if stepping.mixing is None else stepping.mixing.shape[1]
    every = together * max(simulator.steps // together // _TIMES, 1)
    evolved = simulator.evolve(simulator.weights(samples)[0], every=every)
    assert evolved.on_the_way is not None
    edges = np.cumsum([-problem.grid.padding, *stepping.durations])
    amplitudes = np.concatenate([evolved.on_the_way[:, 0], evolved.finals])
    return np.append(edges[:-1:every], edges[-1]), system.overlaps(amplitudes)[:, 0].mT


def _rates(jump: Operator, points: Mapping[str, Reals], states: Complexes, returns: bool) -> Reals:
    """The integrand at each time."""
    _, size, count = states.shape
    columns = states.swapaxes(0, 1).reshape(size, -1)
    jumped = np.zeros_like(states)
    for term in jump:
        factors = np.reshape(term.coefficient.evaluate(points), (-1, 1, 1))
        jumped += factors * (term.matrix @ columns).reshape(size, -1, count).swapaxes(0, 1)
    within = states.conj().mT @ jumped
    kept = np.linalg.matrix_norm(within) ** 2 + np.abs(np.linalg.trace(within)) ** 2
    return np.linalg.matrix_norm(jumped) ** 2 / count - returns * kept / (count * (count + 1))


def idle_pairs(chip: Chip) -> Iterator[tuple[tuple[str, ...], float]]:
    """Each pair of qubits that is coupled, directly or through a coupler, with its ζ in Hz."""
    qubits = set(chip.qubits)
    groups = [*chip.couplings, *(chip.neighbours([name]) for name in chip.levels if name not in qubits)]
    pairs = (itertools.combinations([name for name in group if name in qubits], 2) for group in groups)
    for pair in dict.fromkeys(itertools.chain(*pairs)):
        with suppress(InputError):  # the pair has no dressed states, which its gates tell
            yield pair, _zz(chip, pair, qubits)


def _zz(chip: Chip, pair: tuple[str, ...], qubits: set[str]) -> float:
    between = set.intersection(*(set(chip.neighbours([name])) for name in pair)) - qubits
    device = chip.device([*pair, *between], controls=(), noise=False)
    labels = (
        ",".join(str(dict(zip(pair, bits, strict=True)).get(name, 0)) for name in device.levels)
        for bits in itertools.product((0, 1), repeat=2)
    )
    energies = device.dressed().energies[[index_of(label, device.levels, "") for label in labels]]
    return in_hertz(float(energies @ [1, -1, -1, 1]), device.clock)


def idle_error(angle: float) -> float:
    """Of a pair that idles for a time T, with the angle ζT in radians."""
    return 0.8 * math.sin(angle / 4) ** 2


def in_words(hertz: float, has_units: bool, digits: int) -> str:
    unit, size = frequency_unit(abs(hertz)) if has_units else ("", 1.0)
    return with_unit(hertz / size, unit, digits)
