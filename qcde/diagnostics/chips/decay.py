"""What decay adds to the error of a gate on its patch, and what ZZ adds while a pair of qubits idles.

With ψ(t) the d states of a gate as columns, evolved without decay, a Lindblad operator L adds to first order

    ε = ∫ dt [ ‖Lψ‖²/d − (‖ψ†Lψ‖² + |Tr ψ†Lψ|²)/(d(d + 1)) ]

and a loss adds the first term alone. For one qubit at rest that is T·(1/(6·T1) + 1/(3·T2)).

A pair with ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀ that idles for a time T in its qubits' frames has the error (4/5)·sin²(ζT/4).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import InputError
from qcde.evaluation.inspection import alone, nearest_member
from qcde.evaluation.reference import evolution
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.chips.chip import Chip, in_hertz
from qcde.physics.operators import Operator, matrix_at
from qcde.physics.problem import Problem
from qcde.physics.states import index_of
from qcde.physics.targets.gate import Gate

MOST_STATES_EXACTLY = 9
"""Up to so many the Lindblad equation is solved, which also holds for strong decay."""
_TIMES = 96
_TOLERANCE = 1e-6


class Errors(NamedTuple):
    coherent: float | None
    """None where decay is part of the task, as in a readout."""
    with_noise: float


def errors_of(problem: Problem, samples: Reals, infidelity: float, counts_decay: bool) -> Errors:
    """`problem` has the decay, and `counts_decay` says whether `infidelity` has it too."""
    target = problem.members[0].target
    if not problem.has_decay:
        return Errors(infidelity, infidelity)
    if counts_decay:
        is_gate = isinstance(target, Gate)
        return Errors(
            QutipEvaluator(problem.without_noise()).score(samples).infidelity if is_gate else None, infidelity
        )
    is_plain = isinstance(target, Gate) and len(target.populations) == 1 and not problem.has_parts
    if problem.dimension <= MOST_STATES_EXACTLY or not is_plain:
        return Errors(infidelity, QutipEvaluator(problem).score(samples).infidelity)
    return Errors(infidelity, min(infidelity + first_order_decay(problem, samples), 1.0))


def first_order_decay(problem: Problem, samples: Reals) -> float:
    """For the central member, by the midpoint rule."""
    member = nearest_member(problem, problem.parameters)
    closed = alone(problem, member.without_noise())
    grid = problem.grid
    step = (grid.duration + 2 * grid.padding) / _TIMES
    times = step * (np.arange(_TIMES) + 0.5) - grid.padding
    schedule = problem.schedule(samples)
    evolved = evolution.evolve(closed, closed.members[0].model, samples, member.target.inputs[:, 0], times, _TOLERANCE)
    total = 0.0
    for time, states in zip(times, evolved, strict=True):
        point = schedule.at(np.array(time))
        total += sum(_rate(each, point, states, returns=True) for each in member.model.collapse)
        total += sum(_rate(each, point, states, returns=False) for each in member.model.loss)
    return step * total


def _rate(jump: Operator, point: dict[str, Reals], states: Complexes, returns: bool) -> float:
    size, count = states.shape
    jumped = matrix_at(jump, point, size) @ states
    within = states.conj().T @ jumped
    kept = np.linalg.norm(within) ** 2 + abs(np.trace(within)) ** 2 if returns else 0
    return float(np.linalg.norm(jumped) ** 2 / count - kept / (count * (count + 1)))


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
