"""A chip's fit as small ones: groups of tables that share no free parameter, each on few states of its patch.

The search sees only the dressed states in which the spectators rest. With V these states as columns, it evolves V†HV,
which is exact for the idle device at the values at which V was found. What QuTiP's replay on the patch adds to that is
carried as an offset of each reading, until the two agree.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
from qutip import Qobj
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Reals
from qcde.evaluation.reference.sequences import replay
from qcde.physics.dressing import at_idle, dress
from qcde.physics.measurement import DataSet, FitProblem, IdealGate, Setup, SetupSource, value_of
from qcde.physics.operators import Operator, Sparse, Term, idle_point
from qcde.physics.problem import Model
from qcde.scalar import substituted

_ROUNDING = 1e-13
_FEW_STATES = 6
_MOST_MIXED = 20
"""The number of states up to which the replay evolves a density matrix with excited spectators."""
_WEAK_DECAY = 0.5
"""The sum of the rates, times the longest sequence."""


def groups(problem: FitProblem, values: Mapping[str, float]) -> list[FitProblem]:
    """The parts that can be fitted one by one. In each, the other free parameters are columns that hold `values`."""
    if all(data.spectators is None for data in problem.data):
        return [problem]
    uses = np.array([[free.name in data.own for free in problem.free] for data in problem.data])
    near = np.array([[free.name in data.source.in_model for free in problem.free] for data in problem.data])
    uses |= near & ~uses.any(axis=0)
    uses[0] |= ~uses.any(axis=0)
    uses[:, 0] |= ~uses.any(axis=1)
    count, labels = connected_components(uses @ uses.T)
    parts = []
    for label in range(count):
        free = tuple(each for each, used in zip(problem.free, uses[labels == label].any(axis=0), strict=True) if used)
        names = {each.name for each in free}
        fixed = {name: value for name, value in values.items() if name not in names}
        data = [each for each, own in zip(problem.data, labels, strict=True) if own == label]
        ratios = {name: substituted(ratio, fixed) for name, ratio in problem.lifetime_ratios.items()}
        ratios = {name: ratio for name, ratio in ratios.items() if ratio.variables}
        parts.append(FitProblem(free, tuple(_holding(each, fixed) for each in data), ratios))
    return parts


def for_search(data: DataSet, values: Mapping[str, float], free: Collection[str]) -> DataSet:
    """Its reduced model at these values. Decay that is costly, weak and not fitted is left to the offsets."""
    if data.spectators is None:
        return data
    reduced = _at_rest(data, data.spectators, values)
    numbers = _numbers(data, values)
    setup = reduced.source.setup({name: numbers[name] for name in data.source.in_matrices})
    terms = [term for jump in setup.model.collapse for term in jump]
    if setup.dimension <= _FEW_STATES or any(term.coefficient.variables.intersection(free) for term in terms):
        return reduced
    duration = value_of(data.duration, {**values, **data.variables}, (data.rows,)).max()
    rate = sum(
        abs(term.coefficient.evaluate(numbers | idle_point(data.controls))) ** 2 * _scale(term) for term in terms
    )
    return _closed(reduced) if rate * duration < _WEAK_DECAY else reduced


def replayed(data: DataSet, values: Mapping[str, float]) -> Reals:
    """QuTiP's readings on the patch. Its density matrix would be too large, so decay acts on a part of it.

    That part has one excitation at most among the spectators, as a second counts only at the fourth order. If it is
    still large, what decay changes is found with the spectators at rest.
    """
    if data.spectators is None or not data.source.setup(_numbers(data, values)).model.collapse:
        return replay(data, values)
    kept = np.flatnonzero(data.spectators <= 1)
    if len(kept) <= _MOST_MIXED:
        return replay(_on(data, kept, sparse.identity(len(data.spectators), format="csr")[:, kept]), values)
    reduced = _at_rest(data, data.spectators, values)
    return replay(_closed(data), values) + replay(reduced, values) - replay(_closed(reduced), values)


def _numbers(data: DataSet, values: Mapping[str, float]) -> dict[str, float]:
    return {**values, **{name: float(np.median(each)) for name, each in data.variables.items()}}


def _scale(term: Term) -> float:
    """The rate at which a jump's matrix acts on the first level that it notices much."""
    rates = np.ravel(abs(term.matrix).power(2).sum(axis=0))
    return float(rates[rates >= 0.1 * rates.max()].min())


def _at_rest(data: DataSet, spectators: Reals, values: Mapping[str, float]) -> DataSet:
    hamiltonian = data.source.setup(_numbers(data, values)).model.hamiltonian
    size = len(spectators)
    kept = np.flatnonzero(spectators == 0)
    states = dress(at_idle(hamiltonian, data.controls, size), {"state": size}).vectors[:, kept].toarray()
    # Within their span, the basis that is nearest to the bare one (Löwdin's).
    left, _, right = np.linalg.svd(states[kept])
    basis = states @ (left @ right).conj().T
    return _on(data, kept, sparse.csr_matrix(basis * (np.abs(basis) > _ROUNDING)))


def _closed(data: DataSet) -> DataSet:
    def change(setup: Setup) -> Setup:
        return replace(setup, model=replace(setup.model, collapse=()))

    return replace(data, source=_Changed(data.source, change))


def _holding(data: DataSet, fixed: Mapping[str, float]) -> DataSet:
    near = {name: np.full(data.rows, value) for name, value in fixed.items() if name in data.source.in_model}
    return replace(data, variables={**data.variables, **near})


def _on(data: DataSet, kept: Array, basis: Sparse) -> DataSet:
    """The model in a `basis` whose states have the labels `kept`. States, gates and observables go by their labels."""

    def projected(operator: Operator) -> Operator:
        return tuple(Term(term.coefficient, Qobj(basis.conj().T @ term.matrix @ basis)) for term in operator)

    def labelled(operator: Operator) -> Operator:
        return tuple(Term(term.coefficient, Qobj(term.matrix[kept][:, kept])) for term in operator)

    def change(setup: Setup) -> Setup:
        model = setup.model
        model = Model(
            projected(model.hamiltonian), tuple(map(projected, model.collapse)), tuple(map(projected, model.loss))
        )
        initial = labelled(setup.initial) if isinstance(setup.initial, tuple) else setup.initial[kept]
        return Setup(model, initial, tuple(map(labelled, setup.observables)))

    steps = tuple(
        replace(step, generators=tuple(each[kept][:, kept] for each in step.generators))
        if isinstance(step, IdealGate)
        else step
        for step in data.steps
    )
    return replace(data, steps=steps, source=_Changed(data.source, change), spectators=None)


class _Changed:
    """A `SetupSource` whose setups pass through a function."""

    def __init__(self, source: SetupSource, change: Callable[[Setup], Setup]) -> None:
        self.in_matrices = source.in_matrices
        self.in_model = source.in_model
        self._source = source
        self._change = change

    def setup(self, numbers: Mapping[str, float]) -> Setup:
        return self._change(self._source.setup(numbers))
