"""The Hamiltonian and the noise: from their expressions to a `Model`, at any values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qcde.errors import InputError, bad_input
from qcde.experiment.device.constants import WrittenConstant, constant_at
from qcde.experiment.document.fields import Findings, under
from qcde.experiment.language import algebra
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.operators import MatrixArithmetic
from qcde.experiment.language.probes import Probes
from qcde.experiment.language.quantities import Clock
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import FREQUENCY, PURE, Dimension
from qcde.experiment.phrases import shown, with_unit
from qcde.physics.noise import dephasing_rate, lifetime_operators
from qcde.physics.operators import Operator, Sparse, Term, as_qobj
from qcde.physics.problem import Model
from qcde.scalar import ONE

HAMILTONIAN = "system.hamiltonian"
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Device:
    """Jump operators are listed by their keys."""

    clock: Clock
    probes: Probes
    hamiltonian: Node
    collapse: Mapping[str, Node]
    loss: Mapping[str, Node]
    t1: Mapping[str, WrittenConstant]
    t2: Mapping[str, WrittenConstant]

    def model(self, scope: Scope) -> Model:
        with under(HAMILTONIAN):
            hamiltonian = as_operator(hermitian_sum(self.hamiltonian, scope, self.clock, self.probes), scope.levels)
        lifetimes = lifetimes_at(self.t1, self.t2, scope, self.clock)
        collapse = lifetimes | self._jumps(self.collapse, scope)
        loss = self._jumps(self.loss, scope)
        return Model(hamiltonian, tuple(collapse.values()), tuple(loss.values()), tuple(collapse), tuple(loss))

    def terms(self, scope: Scope) -> tuple[tuple[str, Operator], ...]:
        """Each term of H as it was written, with its operator."""
        return tuple(
            (
                ("-" if term.kind == "negative" and not term.text.startswith("-") else "") + term.text,
                as_operator(evaluate(term, scope).on(scope.size), scope.levels),
            )
            for term in self.hamiltonian.terms
        )

    def _jumps(self, trees: Mapping[str, Node], scope: Scope) -> dict[str, Operator]:
        operators = {}
        for key, tree in trees.items():
            with under(key):
                value = jump(tree, scope, self.clock, self.probes)
            operators[key.removeprefix("noise.")] = as_operator(value, scope.levels)
        return operators


def lifetimes_at(
    t1: Mapping[str, WrittenConstant], t2: Mapping[str, WrittenConstant], scope: Scope, clock: Clock
) -> dict[str, Operator]:
    """The Lindblad operators of T1 and T2, at the scope's parameters."""
    first, second = (
        {name: _lifetime(name, written, scope, clock, f"noise.{kind}.{name}") for name, written in times.items()}
        for kind, times in (("t1", t1), ("t2", t2))
    )
    for name in first.keys() & second.keys():
        if dephasing_rate(first[name], second[name]) < 0:
            most, got = (with_unit(time, clock.time.name, 10) for time in (2 * first[name], second[name]))
            raise bad_input(f"noise.t2.{name}", f"T2 cannot exceed 2·T1 = {most}, got {got}; lower t2 or raise t1")
    return lifetime_operators(scope.levels, first, second)


def _lifetime(subsystem: str, written: WrittenConstant, scope: Scope, clock: Clock, key: str) -> float:
    with under(key):
        if subsystem not in scope.levels:
            raise bad_input(None, f'needs one of the subsystems {", ".join(scope.levels)}, got "{subsystem}"')
        time = constant_at(written, scope, clock)
        if isinstance(written, Node) and time.dimension != clock.time.dimension:
            raise bad_input(None, f"must be {clock.time.dimension}, and {shown(written.text)} is {time.dimension}")
        if not float(time.constant) > 0:
            raise bad_input(None, f"must be a positive time, got {with_unit(time.constant, clock.time.name, 10)}")
    return float(time.constant)


def hermitian_sum(tree: Node, scope: Scope, clock: Clock, probes: Probes | None) -> Value:
    """A Hamiltonian or a frame. Without probes, which need sound controls, less is checked."""
    total = _sum(tree, scope, clock, 1, probes)
    if probes and (index := probes.first_not_hermitian(total)) is not None:
        raise _not_hermitian(tree, scope, probes, total, index)
    return total


def jump(tree: Node, scope: Scope, clock: Clock, probes: Probes | None) -> Value:
    return _sum(tree, scope, clock, 0.5, probes)


def as_operator(value: Value, levels: Mapping[str, int]) -> Operator:
    """Its terms that are not 0, the constant one first; or else a single term that is."""
    functions = sorted(value.parts, key=lambda function: function != ONE)
    kept = [function for function in functions if value.parts[function].data.any()]
    terms = tuple(Term(function, as_qobj(value.parts[function], levels)) for function in kept)
    return terms or (Term(ONE, as_qobj(value.parts[functions[0]], levels)),)


def _sum(tree: Node, scope: Scope, clock: Clock, power: float, probes: Probes | None) -> Value:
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
            if probes:
                probes.check(term, value, scope.curves)
            total = algebra.add([total, value]) if total else value
        if arithmetic.is_exhausted:
            break
    findings.settle()
    if total is None or not total.is_finite:
        raise tree.error(f"{shown(tree.text)} is not finite")
    return probes.balanced(total.on(scope.size)) if probes else total.on(scope.size)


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


def _not_hermitian(tree: Node, scope: Scope, probes: Probes, total: Value, index: int) -> InputError:
    """Blames the terms whose removal helps most, and so none that has its conjugate elsewhere in the sum."""
    skew, rounding = probes.skew(total)
    rest = skew[index]
    own = {term: probes.skew(evaluate(term, scope).on(scope.size))[0][index] for term in tree.terms}
    skewed = [term for term, each in own.items() if np.abs(each).max() > rounding[index]] or list(own)
    own = {term: own[term] for term in skewed}
    blamed: list[Node] = []
    while own and np.abs(rest).max() > rounding[index] and len(blamed) < 10:
        blamed.append(min(own, key=lambda term: float(np.linalg.norm(rest - own[term]))))
        rest = rest - own.pop(blamed[-1])
    unpaired = {term: evaluate(term, scope).on(scope.size) for term in skewed}
    errors = (_blame(term, unpaired, probes, index) for term in sorted(blamed, key=lambda term: term.start))
    return InputError(*(each for error in errors for each in error.mistakes))


def _blame(term: Node, unpaired: Mapping[Node, Value], probes: Probes, index: int) -> InputError:
    """`unpaired` holds each term of the sum that is not Hermitian by itself."""
    found = f"the term {shown(term.text)} is not Hermitian"
    if index > 0 and any(each.name in ("sqrt", "log") or each.kind == "power" for each in term.walk()):
        fix = "if it takes the root or logarithm of a negative number there, narrow the bounds of the control; or else"
        return term.error(f"{found}{probes.where(unpaired[term], index)}; {fix} {_remedy(term, unpaired, probes)}")
    return term.error(f"{found}; {_remedy(term, unpaired, probes)}")


def _entries(value: Value) -> Sparse:
    first, *others = (abs(matrix) for matrix in value.parts.values())
    return sum(others, first)


def _remedy(term: Node, unpaired: Mapping[Node, Value], probes: Probes) -> str:
    """`plus_hc` is right only for a term that has none of its conjugate: it would delete decay, and double the rest."""
    value = unpaired[term]
    weights = np.array([probes.at(function) for function in value.parts]).T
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
