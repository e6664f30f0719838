"""The Hamiltonian and the noise: from their expressions to a `Model`, at any values of the parameters.

Relaxation is the jump operator a/√T1. Pure dephasing is n·√γ with γ = 2/T2 − 1/T1, so that the coherence between
levels 0 and 1 decays as exp(−t/T2) under both together.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qcde.errors import InputError, bad_input
from qcde.experiment.document.fields import Findings, under
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, WrittenConstant, constant_at, evaluate
from qcde.experiment.language.operators import MatrixArithmetic
from qcde.experiment.language.quantities import Clock
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.trial_points import TrialPoints
from qcde.experiment.language.units import FREQUENCY, PURE, Dimension
from qcde.experiment.phrases import shown, with_unit
from qcde.physics.operators import Operator, Sparse, Term, as_qobj, embedded, idle_point, matrix_at
from qcde.physics.problem import Model
from qcde.scalar import ONE, TIME, ZERO, Constant, Scalar, call

HAMILTONIAN = "system.hamiltonian"
NO_TERM = Node("number", "0", 0, 1)
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Equations:
    """Jump operators are listed by their keys, and lifetimes by subsystem."""

    clock: Clock
    hamiltonian: Node
    collapse: Mapping[str, Node]
    loss: Mapping[str, Node]
    t1: Mapping[str, WrittenConstant]
    t2: Mapping[str, WrittenConstant]

    @property
    def operators(self) -> dict[str, Node]:
        """The expressions of H and of the jump operators, by their keys."""
        return {HAMILTONIAN: self.hamiltonian, **self.collapse, **self.loss}

    @property
    def trees(self) -> list[Node]:
        times = [time for time in (*self.t1.values(), *self.t2.values()) if isinstance(time, Node)]
        return [*self.operators.values(), *times]

    def model(self, scope: Scope, points: TrialPoints | None) -> Model:
        hamiltonian = self.hamiltonian_at(scope, points)
        collapse: dict[str, Operator] = {
            name: (Term(call("sqrt", rate), as_qobj(matrix, scope.levels)),)
            for name, (rate, matrix) in self.decays(scope).items()
        }
        collapse |= self._jumps(self.collapse, scope, points)
        loss = self._jumps(self.loss, scope, points)
        return Model(hamiltonian, tuple(collapse.values()), tuple(loss.values()), tuple(collapse), tuple(loss))

    def hamiltonian_at(self, scope: Scope, points: TrialPoints | None) -> Operator:
        with under(HAMILTONIAN):
            return as_operator(hermitian_sum(self.hamiltonian, scope, self.clock, points), scope.levels)

    def drifts_in_time(self, scope: Scope, points: TrialPoints) -> bool:
        """Whether H depends on t while every control idles."""
        hamiltonian = self.hamiltonian_at(scope, None)
        idle = idle_point(points.controls)
        first, *later = (matrix_at(hamiltonian, idle | {TIME: t}, scope.size) for t in points.values[TIME][:4])
        return any(abs(each - first).max() > _ROUNDING * abs(first).max() for each in later)

    def decays(self, scope: Scope) -> dict[str, tuple[Scalar, Sparse]]:
        """The rate and the operator of each decay that is not 0, under names such as "t1.q" and "t2.q"."""
        decays = {}
        for (kind, name), rate in self.rates(scope).items():
            levels = np.arange(scope.levels[name], dtype=float)
            local = sparse.diags(np.sqrt(levels[1:]), 1) if kind == "t1" else sparse.diags(levels)
            decays[f"{kind}.{name}"] = rate, embedded(local, name, scope.levels)
        return decays

    def rates(self, scope: Scope) -> dict[tuple[str, str], Scalar]:
        """Of relaxation and of pure dephasing, by the key of their time and by subsystem."""
        rates = {("t1", name): 1 / self.lifetime("t1", name, scope) for name in self.t1}
        for name in self.t2:
            rates["t2", name] = self._dephasing(name, rates.get(("t1", name), ZERO), self.lifetime("t2", name, scope))
        return {key: rate for key, rate in rates.items() if rate != ZERO}

    def lifetime(self, kind: str, subsystem: str, scope: Scope) -> Scalar:
        written = (self.t1 if kind == "t1" else self.t2)[subsystem]
        with under(f"noise.{kind}.{subsystem}"):
            if isinstance(written, Node) and scope.has_unknowns:
                return evaluate(written, scope).tree()
            time = constant_at(written, scope, self.clock)
            if isinstance(written, Node) and time.dimension != self.clock.time.dimension:
                found = f"{shown(written.text)} is {time.dimension}"
                raise bad_input(None, f"must be {self.clock.time.dimension}, and {found}")
            if not float(time.constant) > 0:
                raise bad_input(None, f"must be a positive time, got {self._time_text(time.constant)}")
        return time.tree()

    def _dephasing(self, subsystem: str, relaxation: Scalar, t2: Scalar) -> Scalar:
        """T2 = 2·T1 gives 0, also after a conversion of units."""
        if isinstance(relaxation, Constant) and isinstance(t2, Constant):
            ratio = (t2.value * relaxation.value).real / 2
            if math.isclose(ratio, 1, rel_tol=1e-12):
                return ZERO
            if ratio > 1:
                most, got = (self._time_text(time) for time in (t2.value.real / ratio, t2.value.real))
                message = f"T2 cannot exceed 2·T1 = {most}, got {got}; lower t2 or raise t1"
                raise bad_input(f"noise.t2.{subsystem}", message)
        return 2 / t2 - relaxation

    def _time_text(self, time: float) -> str:
        return with_unit(time, self.clock.time.name, 10)

    def terms(self, scope: Scope) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written, with its operator."""
        return tuple(
            (
                ("-" if term.kind == "negative" and not term.text.startswith("-") else "") + term.text,
                as_operator(evaluate(term, scope).on(scope.size), scope.levels),
            )
            for term in self.hamiltonian.terms
        )

    def _jumps(self, trees: Mapping[str, Node], scope: Scope, points: TrialPoints | None) -> dict[str, Operator]:
        operators = {}
        for key, tree in trees.items():
            with under(key):
                value = jump(tree, scope, self.clock, points)
            operators[key.removeprefix("noise.")] = as_operator(value, scope.levels)
        return operators


def hermitian_sum(tree: Node, scope: Scope, clock: Clock, points: TrialPoints | None) -> Value:
    """A Hamiltonian or a frame. Without trial points, which need sound controls, less is checked."""
    total = _sum(tree, scope, clock, 1, points)
    if points and (index := points.first_not_hermitian(total)) is not None:
        raise _not_hermitian(tree, scope, points, total, index)
    return total


def jump(tree: Node, scope: Scope, clock: Clock, points: TrialPoints | None) -> Value:
    return _sum(tree, scope, clock, 0.5, points)


def as_operator(value: Value, levels: Mapping[str, int]) -> Operator:
    """Its terms that are not 0, the constant one first; or else a single term that is."""
    functions = sorted(value.parts, key=lambda function: function != ONE)
    kept = [function for function in functions if value.parts[function].data.any()]
    terms = tuple(Term(function, as_qobj(value.parts[function], levels)) for function in kept)
    return terms or (Term(ONE, as_qobj(value.parts[functions[0]], levels)),)


def _sum(tree: Node, scope: Scope, clock: Clock, power: float, points: TrialPoints | None) -> Value:
    """The sum of terms that are each a rate to some power."""
    findings = Findings()
    arithmetic = MatrixArithmetic()
    total = None
    for term in tree.terms:
        with findings.gathering():
            value = evaluate(term, scope, arithmetic)
            arithmetic.keep(value.entries)
            if not (term.kind == "number" and term.number == 0):
                _check_unit(term, value.dimension, scope, clock, power)
            if points:
                points.check(term, value, scope.curves)
            total = algebra.add([total, value]) if total else value
        if arithmetic.is_exhausted:
            break
    findings.settle()
    if total is None or not total.is_finite:
        raise tree.error(f"{shown(tree.text)} is not finite")
    return points.balanced(total.on(scope.size)) if points else total.on(scope.size)


def _check_unit(term: Node, dimension: Dimension, scope: Scope, clock: Clock, power: float) -> None:
    needed = clock.rate.dimension**power
    if dimension == needed:
        return
    found = f"the term {shown(term.text)}"
    if needed == PURE:
        raise term.error(f"{found} is {dimension}, and pulse.duration has no unit, so no term may have one")
    culprits = [name for name in term.names & scope.sources.keys() if _would_mend(name, term, scope, needed)]
    if len(culprits) == 1:
        key, written = scope.sources[culprits[0]]
        where = HAMILTONIAN if power == 1 else "[noise]"
        cause = f"{found} of {where} is {dimension}, and must be {needed}"
        raise bad_input(key, f"needs a frequency, got {shown(written)}: {cause}; change the unit or the term")
    rule = "pulse.duration has a unit, so every term" if power == 1 else "a jump operator"
    example = "" if power == 1 else ", as in sqrt(gamma) * a(q)"
    raise term.error(f"{found} is {dimension}, and {rule} must be {needed}{example}")


def _would_mend(name: str, term: Node, scope: Scope, needed: Dimension) -> bool:
    """Whether the term would have the right unit if `name` were a frequency."""
    changed = {name: replace(scope.scalars[name], dimension=FREQUENCY)}
    try:
        return len(term.names) < 10 and evaluate(term, scope.varying(changed)).dimension == needed
    except InputError:
        return False


def _not_hermitian(tree: Node, scope: Scope, points: TrialPoints, total: Value, index: int) -> InputError:
    """Blames the terms whose removal helps most, and so none that has its conjugate elsewhere in the sum."""
    skew, rounding = points.skew(total)
    rest = skew[index]
    own = {term: points.skew(evaluate(term, scope).on(scope.size))[0][index] for term in tree.terms}
    skewed = [term for term, each in own.items() if np.abs(each).max() > rounding[index]] or list(own)
    own = {term: own[term] for term in skewed}
    blamed: list[Node] = []
    while own and np.abs(rest).max() > rounding[index] and len(blamed) < 10:
        blamed.append(min(own, key=lambda term: float(np.linalg.norm(rest - own[term]))))
        rest = rest - own.pop(blamed[-1])
    unpaired = {term: evaluate(term, scope).on(scope.size) for term in skewed}
    errors = (_blame(term, unpaired, points, index) for term in sorted(blamed, key=lambda term: term.start))
    return InputError(*(each for error in errors for each in error.mistakes))


def _blame(term: Node, unpaired: Mapping[Node, Value], points: TrialPoints, index: int) -> InputError:
    """`unpaired` holds each term of the sum that is not Hermitian by itself."""
    found = f"the term {shown(term.text)} is not Hermitian"
    if index > 0 and any(each.name in ("sqrt", "log") or each.kind == "power" for each in term.walk()):
        fix = "if it takes the root or logarithm of a negative number there, narrow the bounds of the control; or else"
        return term.error(f"{found}{points.where(unpaired[term], index)}; {fix} {_remedy(term, unpaired, points)}")
    return term.error(f"{found}; {_remedy(term, unpaired, points)}")


def _entries(value: Value) -> Sparse:
    first, *others = (abs(matrix) for matrix in value.parts.values())
    return sum(others, first)


def _remedy(term: Node, unpaired: Mapping[Node, Value], points: TrialPoints) -> str:
    """`plus_hc` is right only for a term that has none of its conjugate: it would delete decay, and double the rest."""
    value = unpaired[term]
    weights = np.array([points.at(function) for function in value.parts]).T
    diagonals = weights @ np.array([matrix.diagonal() for matrix in value.parts.values()])
    signs = np.unique(np.sign(diagonals.imag[np.abs(diagonals.imag) > _ROUNDING * np.abs(diagonals).max()]))
    if len(signs) == 1:
        loss = 'write -1j*gamma/2 * dag(L)*L as loss = ["sqrt(gamma) * L"] under [noise]'
        return f"if its imaginary energy is decay, keep the real part here and {loss}, or as collapse if it returns"
    mirrored = _entries(value).T
    partners = [each for each, own in unpaired.items() if _entries(own).multiply(mirrored).count_nonzero()]
    if not partners:
        return f"to add its conjugate, write {shown(f'plus_hc({term.text})')}"
    if term not in partners:
        other = shown(partners[0].text)
        return f"{other} is not quite its conjugate. If it is meant to be, remove it and put this term in plus_hc(…)"
    return (
        "it has entries on the diagonal or on both sides of it, so check its signs and factors of 1j; a complex "
        "number goes on one side only, as in plus_hc(drive*adag(q)), or is split into real(drive) and imag(drive)"
    )
