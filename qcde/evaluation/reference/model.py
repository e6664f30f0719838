"""A member of the ensemble under a given pulse, as the QuTiP objects that a user passes to `sesolve` or `mesolve`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo

from qcde.arrays import Reals
from qcde.physics.problem import Model, Operator, Problem, Term
from qcde.scalar import Scalar


def normalized(term: Term) -> tuple[float, Qobj]:
    """The term's operator as a scale times a matrix whose largest entry is about 1.

    QuTiP takes entries below 1e-14 for zero, and matrices that differ by less than 1e-12 for equal. Without this,
    a result would depend on how a scale is split between an operator and its coefficient.
    """
    matrix = term.operator.to("CSR").data_as(copy=True)
    # A power of two divides without rounding.
    scale = 2.0 ** math.frexp(np.abs(matrix.data).max(initial=0))[1]
    matrix.data /= scale
    return scale, Qobj(matrix, copy=False)


class DrivenModel:
    """The operators of `model` as functions of time."""

    def __init__(self, problem: Problem, model: Model, samples: Reals) -> None:
        self._schedule = problem.schedule(samples, model)
        self._latest: tuple[float, dict[str, Any]] = (math.nan, {})
        self._model = model
        self._levels = list(problem.levels.values())

    def hamiltonian(self) -> QobjEvo:
        """With −iL†L/2 for each loss, unless there are collapse operators to carry it."""
        hermitian = self._evolving(self._model.hamiltonian)
        return hermitian - 0.5j * self._decay() if self._model.loss and not self._model.collapse else hermitian

    def collapse_operators(self) -> list[QobjEvo]:
        """Loss comes last as a superoperator, because `mesolve` takes its Hamiltonian to be Hermitian."""
        jumps = [self._evolving(each) for each in self._model.collapse]
        if jumps and self._model.loss:
            decay = self._decay()
            return [*jumps, -0.5 * (qutip.spre(decay) + qutip.spost(decay))]
        return jumps

    def variables_at(self, time: float) -> dict[str, Any]:
        """A solver asks for every coefficient at one time before it goes on, so the latest values are kept."""
        latest, values = self._latest
        if time != latest:
            values = self._schedule.at(np.array(time))
            self._latest = time, values
        return values

    def _decay(self) -> QobjEvo:
        losses = [self._evolving(each) for each in self._model.loss]
        return sum((loss.dag() * loss for loss in losses), start=self._evolving(()))

    def _evolving(self, operator: Operator) -> QobjEvo:
        parts: list[Any] = [qutip.qzero(self._levels, dtype="CSR")]
        for term in operator:
            scale, matrix = normalized(term)
            matrix.dims = [self._levels, self._levels]
            coefficient = _Coefficient(self, term.coefficient * scale)
            if term.coefficient.variables:
                parts.append([matrix, qutip.coefficient(coefficient.at, function_style="pythonic")])
            else:
                parts[0] += coefficient.at(0.0) * matrix
        return QobjEvo(parts)


@dataclass(frozen=True, eq=False)
class _Coefficient:
    driven: DrivenModel
    scalar: Scalar

    def at(self, t: float) -> complex:
        """A value that is not finite counts as 0, since nan would keep a solver busy for ever."""
        with np.errstate(all="ignore"):
            value = complex(self.scalar.evaluate(self.driven.variables_at(t)))
        return value if math.isfinite(value.real + value.imag) else 0j
