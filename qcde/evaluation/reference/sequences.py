"""QuTiP's replay of a data set at one set of values, by the solvers that score a pulse.

Each row is a `Schedule` with ideal gates at some of its times. The rows are taken in the order of their steps, and one
goes on from the last state that it has in common with the row before it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import qutip

from qcde.arrays import Complexes, Reals
from qcde.errors import bad_input
from qcde.evaluation.reference.coefficients import Pieces, constant_pieces, fitted_pieces
from qcde.evaluation.reference.evolution import cross
from qcde.evaluation.reference.generator import Generator
from qcde.physics.dressing import at_idle, eigenblocks, labelled
from qcde.physics.measurement import DataSet, Hold, IdealGate, Setup, value_of
from qcde.physics.operators import Operator
from qcde.progress import tracked
from qcde.pulses.filters import lookahead, settling_time
from qcde.scalar import TIME

_TOLERANCES = {"rtol": 1e-10, "atol": 1e-11}
_MOST_DENSE = 400
_MOST_KEPT = 16
_Span = tuple[float, float]
_Plan = list[tuple[tuple[float, ...], float]]
"""For each step of a row, what it plays and for how long."""


def replay(data: DataSet, values: Mapping[str, float]) -> Reals:
    """The readings that QuTiP gives at these values of the free parameters, of shape (rows, measured columns)."""
    source = data.source
    players = lru_cache(maxsize=1)(lambda fixed: _Player(data, source.setup(dict(fixed))))
    rows = [{**values, **{name: float(each[row]) for name, each in data.variables.items()}} for row in range(data.rows)]
    models = [tuple((name, row[name]) for name in sorted(source.in_model | source.in_matrices)) for row in rows]
    plans = [_plan(data, row) for row in rows]
    readings = np.empty(data.readings.shape)
    for row in tracked("replaying with QuTiP", sorted(range(data.rows), key=lambda row: (models[row], plans[row]))):
        readings[row] = players(models[row]).read(rows[row], plans[row])
    return readings


def _plan(data: DataSet, numbers: Mapping[str, float]) -> _Plan:
    return [
        (tuple(float(value_of(each, numbers)) for each in step.content), float(value_of(step.duration, numbers)))
        for step in data.steps
    ]


def _matrix(operator: Operator, numbers: Mapping[str, Any]) -> Complexes:
    return np.sum([term.coefficient.evaluate(numbers) * term.operator.full() for term in operator], axis=0)


class _Player:
    """One model, which remembers the states along the last row that it played.

    A state is kets as columns whose outer products add up to ρ, or with collapse operators ρ stacked by columns.
    """

    def __init__(self, data: DataSet, setup: Setup) -> None:
        self._data = data
        self._setup = setup
        self._size = size = setup.dimension
        model = setup.model
        operators = (model.hamiltonian, *model.collapse, *model.loss)
        self._used = {name for operator in operators for term in operator for name in term.coefficient.variables}
        self._lines = [each.filter for each in data.controls if each.filter and self._used & set(each.channels)]
        self._lookahead = max(map(lookahead, self._lines), default=0.0)
        self._settling = max(map(settling_time, self._lines), default=0.0)
        self._basis = np.eye(size, dtype=complex)
        self._overlaps = np.ones(size)
        idle = at_idle(model.hamiltonian, data.controls, size)
        for indices, energies, vectors in eigenblocks(idle, np.arange(size)) if data.dressed else ():
            self._basis[np.ix_(indices, indices)], self._overlaps[indices] = labelled(energies, vectors)
        self._generators: dict[bytes, Generator] = {}
        self._propagators: dict[Hashable, Complexes] = {}
        self._initial: Complexes = np.empty(0, complex)
        self._last: _Plan = []
        self._trail: list[tuple[int, float, Complexes]] = []
        """The step, the time and the state, at each place where the last row stopped."""

    def read(self, numbers: Mapping[str, float], plan: _Plan) -> list[float]:
        initial = self._setup.initial
        begins = np.cumsum([self._data.start, *(length for _, length in plan)])
        first, time, state = self._resumed(_matrix(initial, numbers) if isinstance(initial, tuple) else initial, plan)
        for index, step in list(enumerate(self._data.steps))[first:]:
            if isinstance(step, IdealGate):
                state = self._gate(step, plan[index][0], state)
                self._trail.append((index + 1, time, state))
                continue
            end = begins[index + 1]
            settles = min(begins[index] + self._settling, end)
            for stop in sorted({settles, end - self._lookahead, end}):
                if stop > time:
                    is_settled = isinstance(step, Hold) and settles <= time and stop <= end - self._lookahead
                    held = (index, plan[index][0]) if is_settled and TIME not in self._used else None
                    state = self._evolved(state, numbers, (time, stop), held)
                    time = stop
                    self._trail.append((index, time, state))
        density = self._basis.conj().T @ self._density(state) @ self._basis
        return [np.sum(_matrix(each, numbers).T * density).real for each in self._setup.observables]

    def _resumed(self, initial: Complexes, plan: _Plan) -> tuple[int, float, Complexes]:
        if not np.array_equal(initial, self._initial):
            self._initial = initial
            self._trail = [(0, self._data.start, self._prepared(initial))]
        elif plan != self._last:
            index = next(k for k, step in enumerate(plan) if step != self._last[k])
            content, length = min(plan[index], self._last[index])
            shared = length if content == max(plan[index], self._last[index])[0] else 0.0
            time = np.cumsum([self._data.start, *(each for _, each in plan[:index]), shared])[-1]
            while len(self._trail) > 1 and (self._trail[-1][0] > index or self._trail[-1][1] > time - self._lookahead):
                self._trail.pop()
        self._last = plan
        return self._trail[-1]

    def _prepared(self, initial: Complexes) -> Complexes:
        if initial.ndim == 2:
            weights, vectors = np.linalg.eigh(initial / np.trace(initial))
            initial = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
        kets = initial.reshape(self._size, -1)
        if (overlap := self._overlaps[kets.any(axis=1)].min()) <= 0.5 + 1e-9:
            raise bad_input(
                None, f"a dressed state needs a squared overlap above 0.5 with its label, got {overlap:.3g}"
            )
        kets = self._basis @ kets
        return (kets @ kets.conj().T).reshape(-1, 1, order="F") if self._setup.model.collapse else kets

    def _density(self, state: Complexes) -> Complexes:
        return state.reshape(self._size, -1, order="F") if self._setup.model.collapse else state @ state.conj().T

    def _gate(self, step: IdealGate, angles: tuple[float, ...], state: Complexes) -> Complexes:
        exponent = sum(-1j * angle * each.toarray() for angle, each in zip(angles, step.generators, strict=True))
        gate = self._basis @ qutip.data.expm(qutip.data.Dense(exponent)).to_array() @ self._basis.conj().T
        if not self._setup.model.collapse:
            return gate @ state
        return (gate @ self._density(state) @ gate.conj().T).reshape(-1, 1, order="F")

    def _evolved(self, state: Complexes, numbers: Mapping[str, float], span: _Span, held: Hashable | None) -> Complexes:
        """`held` stands for the values of a hold that the lines have settled on. Even sweeps repeat its propagator."""
        if (occupied := (state != 0).tobytes()) not in self._generators:
            self._generators[occupied] = Generator([self._setup.model], state[None])
        generator = self._generators[occupied]
        packed = generator.packing.pack(state[None])
        if held is None or generator.size > _MOST_DENSE:
            for pieces in self._pieces(generator, numbers, span, held is not None):
                packed = deque(cross(generator, pieces, packed, _TOLERANCES), maxlen=1)[0][1]
            return generator.packing.unpack(packed)[0]
        width = span[1] - span[0]
        if (key := (occupied, held, f"{width:.11e}")) not in self._propagators:
            values = next(self._pieces(generator, numbers, span, True)).series[:, -1, 0]
            exponent = qutip.data.Dense(generator.blocks(-1j * width * values)[0])
            self._propagators[key] = qutip.data.expm(exponent).to_array()
            if len(self._propagators) > _MOST_KEPT:
                del self._propagators[next(iter(self._propagators))]
        return generator.packing.unpack(self._propagators[key] @ packed)[0]

    def _pieces(self, generator: Generator, numbers: Mapping[str, float], span: _Span, held: bool) -> Iterator[Pieces]:
        schedule = replace(self._data.schedule(numbers), start=span[0], end=span[1])
        if held:
            return constant_pieces(generator.functions, schedule, np.array(span))
        if TIME in self._used or self._lines:
            return fitted_pieces(generator.functions, generator.norms[0], schedule, schedule.breaks())
        return constant_pieces(generator.functions, schedule, schedule.breaks())
