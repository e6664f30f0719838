"""QuTiP's replay of a data set at one set of values, on the model as every other command builds it.

Each row is a table of pieces: stretches of constant input, and gates. The rows are taken in the order of their
tables, and one goes on from the last state that it has in common with the row before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo
from qutip.solver.integrator import IntegratorException

from qcde.arrays import Complexes, Reals
from qcde.evaluation.reference.coefficients import cannot_follow
from qcde.physics.dressing import at_idle, dressed, eigenblocks, labelled
from qcde.physics.measurement.problem import DataSet, FitProblem
from qcde.physics.measurement.steps import Hold, IdealGate, value_of
from qcde.physics.operators import Operator
from qcde.physics.problem import Model
from qcde.progress import tracked
from qcde.pulses.control import channel_names, idle_values
from qcde.pulses.filters import lookahead, settling_time
from qcde.scalar import TIME

_OPTIONS = {"method": "vern7", "atol": 1e-10, "rtol": 1e-9, "nsteps": 10**8, "normalize_output": False}
_MOST_DENSE = 400
_GATE = 0
_ANGLES = slice(1, 3)
_LEVELS = slice(3, -1)
_END = -1
"""The columns of a table of pieces. `_GATE` is the number of a gate's step, or −1."""


def replay(problem: FitProblem, data: DataSet, values: Mapping[str, float]) -> Reals:
    """The readings that QuTiP gives at these values of the free parameters, of shape (rows, measured columns)."""
    source = data.source
    setups = lru_cache(maxsize=64)(lambda fixed: source.setup(dict(fixed)))
    devices = lru_cache(maxsize=1)(lambda fixed: _Device(problem, data, source.model(dict(fixed))))
    rows = [{**values, **{name: float(each[row]) for name, each in data.variables.items()}} for row in range(data.rows)]
    models = [tuple((name, numbers[name]) for name in sorted(source.in_model)) for numbers in rows]
    timing = [_timing(data, numbers) for numbers in rows]
    readings = np.empty(data.readings.shape)
    for row in tracked("replaying with QuTiP", sorted(range(data.rows), key=lambda row: (models[row], timing[row]))):
        numbers = rows[row]
        device = devices(models[row])
        setup = setups(tuple((name, numbers[name]) for name in sorted(source.in_matrices)))
        initial = _matrix(setup.initial, numbers) if isinstance(setup.initial, tuple) else setup.initial
        final = device.run(initial, _pieces(problem, data, numbers))
        readings[row] = [np.sum(_matrix(each, numbers).T * final).real for each in setup.observables]
    return readings


def _timing(data: DataSet, numbers: Mapping[str, float]) -> list[float]:
    """A key by which rows that begin alike come together, the shorter first."""
    key = []
    for step in data.steps:
        if isinstance(step, IdealGate):
            functions = list(step.angles)
        else:
            functions = [*step.levels.values(), step.duration] if isinstance(step, Hold) else [step.until, step.repeat]
        key += [float(value_of(function, numbers)) for function in functions]
    return key


def _pieces(problem: FitProblem, data: DataSet, numbers: Mapping[str, float]) -> Reals:
    names = channel_names(problem.controls)
    idle = idle_values(problem.controls)
    tables = [np.empty((0, len(names) + 4))]
    time = 0.0
    for index, step in enumerate(data.steps):
        if isinstance(step, IdealGate):
            angles = [float(value_of(angle, numbers)) for angle in step.angles]
            tables.append(np.array([[index, *[*angles, 0, 0][:2], *idle, time]]))
            continue
        if isinstance(step, Hold):
            held = [
                value_of(step.levels[name], numbers) if name in step.levels else idle[k] for k, name in enumerate(names)
            ]
            edges = np.array([0, max(value_of(step.duration, numbers), 0)])
            samples = np.array(held)[:, None]
        else:
            until, repeat = (float(value_of(each, numbers)) for each in (step.until, step.repeat))
            edges, samples = step.staircase(until, round(repeat))
        tables.append(np.column_stack([np.tile([-1, 0, 0], (len(edges) - 1, 1)), samples.T, time + edges[1:]]))
        time += edges[-1]
    return np.vstack(tables)


def _matrix(operator: Operator, numbers: Mapping[str, Any]) -> Complexes:
    return np.sum([term.coefficient.evaluate(numbers) * term.operator.full() for term in operator], axis=0)


class _Device:
    """One model, which remembers the states along the last row that it ran."""

    def __init__(self, problem: FitProblem, data: DataSet, model: Model) -> None:
        self._problem = problem
        self._data = data
        self._model = model
        self._size = math.prod(problem.levels.values())
        self._names = channel_names(problem.controls)
        operators = (model.hamiltonian, *model.collapse, *model.loss)
        used = {name for operator in operators for term in operator for name in term.coefficient.variables}
        lines = {name: each.filter for each in problem.controls for name in each.channels if name in used}
        self._lines = {name: line for name, line in lines.items() if line}
        self._lookahead = max(map(lookahead, self._lines.values()), default=0.0)
        self._settling = max(map(settling_time, self._lines.values()), default=0.0)
        self._has_time = TIME in used
        self._idle = at_idle(model.hamiltonian, problem.controls, self._size)
        self._basis = np.eye(self._size, dtype=complex)
        for indices, energies, vectors in eigenblocks(self._idle, np.arange(self._size)) if data.dressed else ():
            self._basis[np.ix_(indices, indices)] = labelled(energies, vectors)[0]
        self._inputs: Callable[[float], dict[str, Any]] = lambda _: dict.fromkeys([*self._names, TIME], 0.0)
        self._generator = self._evolving()
        self._solver = None
        self._initial: Complexes = np.empty(0, complex)
        self._last: Reals = np.empty((0, 0))
        self._trail: list[tuple[int, float, Complexes]] = []
        """The piece, the time within it and the state, at each place where the last row stopped."""

    def run(self, initial: Complexes, pieces: Reals) -> Complexes:
        """The final density matrix, in the basis of the measurement."""
        first, time, state = self._resumed(initial, pieces)
        for index in range(first, len(pieces)):
            if pieces[index, _GATE] >= 0:
                state = self._gate(pieces[index], state)
                self._trail.append((index + 1, time, state))
                continue
            begin = pieces[index - 1, _END] if index else 0.0
            end = pieces[index, _END]
            for stop in sorted({min(begin + self._settling, end), end - self._lookahead, end}):
                if stop > time:
                    is_settled = begin + self._settling <= time and stop <= end - self._lookahead
                    state = self._evolved(state, pieces, index, time, stop, is_settled)
                    time = stop
                    self._trail.append((index, time, state))
        density = state.reshape(self._size, -1, order="F") if self._model.collapse else state @ state.conj().T
        return self._basis.conj().T @ density @ self._basis

    def _resumed(self, initial: Complexes, pieces: Reals) -> tuple[int, float, Complexes]:
        if not np.array_equal(initial, self._initial):
            self._initial, self._trail = initial, [(0, 0.0, self._prepared(initial))]
        else:
            count = min(len(pieces), len(self._last))
            index = int(np.append((pieces[:count] != self._last[:count]).any(axis=1), True).argmax())
            time = pieces[index - 1, _END] if index else 0.0
            if index < count and (pieces[index, :_END] == self._last[index, :_END]).all():
                time = min(pieces[index, _END], self._last[index, _END])
            while len(self._trail) > 1 and (self._trail[-1][0] > index or self._trail[-1][1] > time - self._lookahead):
                self._trail.pop()
        self._last = pieces
        return self._trail[-1]

    def _prepared(self, initial: Complexes) -> Complexes:
        """Kets as columns whose outer products add up to ρ, or with collapse operators ρ stacked by columns."""
        if initial.ndim == 2:
            weights, vectors = np.linalg.eigh(initial / np.trace(initial))
            initial = vectors[:, weights > 1e-15] * np.sqrt(weights[weights > 1e-15])
        kets = initial.reshape(self._size, -1)
        kets = dressed(self._idle, kets, self._problem.levels) if self._data.dressed else kets
        return (kets @ kets.conj().T).reshape(-1, 1, order="F") if self._model.collapse else kets

    def _gate(self, piece: Reals, state: Complexes) -> Complexes:
        step = self._data.steps[int(piece[_GATE])]
        assert isinstance(step, IdealGate)
        bare = step.unitary(piece[_ANGLES][: len(step.angles)].tolist(), self._problem.levels).toarray()
        gate = self._basis @ bare @ self._basis.conj().T
        if not self._model.collapse:
            return gate @ state
        return (gate @ state.reshape(self._size, -1, order="F") @ gate.conj().T).reshape(-1, 1, order="F")

    def _evolved(
        self, state: Complexes, pieces: Reals, index: int, start: float, end: float, settled: bool
    ) -> Complexes:
        self._inputs = self._signals(pieces, index, start, end)
        if (settled or not self._lines) and not self._has_time and len(state) <= _MOST_DENSE:
            return (self._generator((start + end) / 2).to("Dense") * (-1j * (end - start))).expm().full() @ state
        solver = self._solver = self._solver or qutip.SESolver(
            self._generator, options=_OPTIONS | {"interpolate": False}
        )
        try:
            solver.start(Qobj(state), start)
            return solver.step(end).full()
        except IntegratorException as error:
            raise cannot_follow() from error

    def _signals(self, pieces: Reals, index: int, start: float, end: float) -> Callable[[float], dict[str, Any]]:
        held = dict(zip(self._names, pieces[index, _LEVELS], strict=True))
        if not self._lines:
            return lambda time: held | {TIME: time}
        edges = np.append(0.0, pieces[:, _END])
        idle = idle_values(self._problem.controls)
        levels = np.vstack([idle, pieces[:, _LEVELS], idle]).T
        first, last = edges.searchsorted([start - self._settling, end + self._lookahead + abs(end) * 1e-12])
        jumps = {name: np.diff(each[first : last + 1]) for name, each in zip(self._names, levels, strict=True)}
        before = dict(zip(self._names, levels[:, first], strict=True))

        @lru_cache(maxsize=1)
        def at(time: float) -> dict[str, Any]:
            delays = time - edges[first:last]
            lines = self._lines.items()
            return (
                held
                | {name: before[name] + jumps[name] @ line.step_response(delays) for name, line in lines}
                | {TIME: time}
            )

        return at

    def _evolving(self) -> QobjEvo:
        """G of i·dx/dt = G·x."""
        hamiltonian = self._operator(self._model.hamiltonian)
        losses = [self._operator(each) for each in self._model.loss]
        decay = sum((loss.dag() * loss for loss in losses), start=self._operator(()))
        if not self._model.collapse:
            return hamiltonian - 0.5j * decay
        liouvillian = qutip.liouvillian(hamiltonian, [self._operator(each) for each in self._model.collapse])
        return (1j * (liouvillian - 0.5 * (qutip.spre(decay) + qutip.spost(decay)))).linear_map(
            lambda part: Qobj(part.data)
        )

    def _operator(self, operator: Operator) -> QobjEvo:
        def coefficient(function: Any) -> Any:
            return qutip.coefficient(lambda t: complex(function.evaluate(self._inputs(t))), function_style="pythonic")

        parts: list[Any] = [qutip.qzero(self._size, dtype="CSR")]
        with np.errstate(all="ignore"):
            for term in operator:
                function = term.coefficient
                matrix = Qobj(term.operator.data)
                parts.append([matrix, coefficient(function)] if function.variables else function.evaluate({}) * matrix)
            return QobjEvo(parts)
