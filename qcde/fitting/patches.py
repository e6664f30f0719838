"""A chip's fit as small ones: groups of tables that share no free parameter, each on few states of its patch.

The search sees only the dressed states in which the spectators rest. With V these states as columns, it evolves V†HV,
which is exact for the idle device at the values at which V was found. What QuTiP's replay on the patch adds to that is
carried as an offset of each reading, until the two agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from qutip import Qobj
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array
from qcde.physics.dressing import at_idle, dress
from qcde.physics.measurement import DataSet, FitProblem, IdealGate, Setup, SetupSource
from qcde.physics.operators import Operator, Sparse, Term
from qcde.physics.problem import Model
from qcde.scalar import substituted

_ROUNDING = 1e-13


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


def for_search(data: DataSet, values: Mapping[str, float]) -> DataSet:
    """On the states in which the spectators rest, as the device dresses them at these values."""
    if data.spectators is None:
        return data
    numbers = {**values, **{name: float(np.median(each)) for name, each in data.variables.items()}}
    hamiltonian = data.source.setup(numbers).model.hamiltonian
    size = len(data.spectators)
    kept = np.flatnonzero(data.spectators == 0)
    states = dress(at_idle(hamiltonian, data.controls, size), {"state": size}).vectors[:, kept].toarray()
    # Within their span, the basis that is nearest to the bare one (Löwdin's).
    left, _, right = np.linalg.svd(states[kept])
    basis = states @ (left @ right).conj().T
    return _on(data, kept, sparse.csr_matrix(basis * (np.abs(basis) > _ROUNDING)))


def for_replay(data: DataSet, values: Mapping[str, float]) -> DataSet:
    """With decay, the spectators hold one excitation among them. A second changes a reading at the fourth order."""
    numbers = {**values, **{name: float(each[0]) for name, each in data.variables.items()}}
    if data.spectators is None or not data.source.setup(numbers).model.collapse:
        return data
    kept = np.flatnonzero(data.spectators <= 1)
    return _on(data, kept, sparse.identity(len(data.spectators), format="csr")[:, kept])


def _holding(data: DataSet, fixed: Mapping[str, float]) -> DataSet:
    near = {name: np.full(data.rows, value) for name, value in fixed.items() if name in data.source.in_model}
    return replace(data, variables={**data.variables, **near})


def _on(data: DataSet, kept: Array, basis: Sparse) -> DataSet:
    steps = tuple(
        replace(step, generators=tuple(each[kept][:, kept] for each in step.generators))
        if isinstance(step, IdealGate)
        else step
        for step in data.steps
    )
    return replace(data, steps=steps, source=_Projected(data.source, kept, basis), spectators=None)


@dataclass(frozen=True, eq=False)
class _Projected:
    """The model in a `basis`, whose states have the labels `kept`. States and observables go by their labels."""

    source: SetupSource
    kept: Array
    basis: Sparse

    @property
    def in_matrices(self) -> frozenset[str]:
        return self.source.in_matrices

    @property
    def in_model(self) -> frozenset[str]:
        return self.source.in_model

    def setup(self, numbers: Mapping[str, float]) -> Setup:
        whole = self.source.setup(numbers)
        model = whole.model
        jumps = [tuple(map(self._projected, each)) for each in (model.collapse, model.loss)]
        initial = self._labelled(whole.initial) if isinstance(whole.initial, tuple) else whole.initial[self.kept]
        observables = tuple(map(self._labelled, whole.observables))
        return Setup(Model(self._projected(model.hamiltonian), jumps[0], jumps[1]), initial, observables)

    def _projected(self, operator: Operator) -> Operator:
        return tuple(Term(term.coefficient, Qobj(self.basis.conj().T @ term.matrix @ self.basis)) for term in operator)

    def _labelled(self, operator: Operator) -> Operator:
        return tuple(Term(term.coefficient, Qobj(term.matrix[self.kept][:, self.kept])) for term in operator)
