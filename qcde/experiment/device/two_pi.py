"""Warnings of a 2π that is probably there twice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

from qcde.errors import InputError
from qcde.experiment.document.fields import Findings
from qcde.experiment.language.algebra import Value
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import FREQUENCY, Unit, parse_unit
from qcde.experiment.phrases import listed, shown


def warn_of_two_pi(tree: Node, units: Mapping[str, Unit], key: str, findings: Findings) -> None:
    carrying = {
        "Hz already carries": {name: unit.hertz for name, unit in units.items()},
        "an angle does not need": {name: int(unit.is_angle) for name, unit in units.items()},
    }
    for node, (reason, powers) in itertools.product(tree.walk(), carrying.items()):
        if node.kind == "product" and node.has_two_pi() and _power(node, powers) > 0:
            if _drives_a_flux(node) and reason.startswith("Hz"):
                continue
            names = listed(sorted(name for name in node.names if powers.get(name, 0) > 0), "and")
            message = f"{shown(node.text)} multiplies {names} by 2π, which {reason}"
            findings.warn(key, f"{message}; remove 2*pi unless you mean it twice")
            return


def angle_power(node: Node, units: Mapping[str, Unit]) -> float:
    return _power(node, {name: int(unit.is_angle) for name, unit in units.items()})


def _drives_a_flux(node: Node) -> bool:
    """In 2π·EL·flux·phase(f), the 2π turns flux quanta into radians."""
    return any(each.kind == "call" and each.name == "phase" for each in node.walk())


def _power(node: Node, own: Mapping[str, int]) -> float:
    """The power of a unit in it, from each name's `own`, so that a ratio of two frequencies has none."""
    if node.kind == "name":
        return own.get(node.name, 0)
    powers = [_power(operand, own) for operand in node.operands]
    if node.kind == "call":
        keeps = {"sqrt": 0.5, "abs": 1, "real": 1, "imag": 1, "conj": 1, "dag": 1, "plus_hc": 1}
        return keeps.get(node.name, 0) * powers[0]
    if node.kind == "power":
        return powers[0] * node.operands[1].number.real
    return max(powers) if node.kind == "sum" else -sum(powers) if node.kind == "inverse" else sum(powers)


def warn_of_rates_in_hertz(tree: Node, scope: Scope, parameters: Mapping[str, Quantity], findings: Findings) -> None:
    for name in _rates(tree, scope, parameters):
        rate = parameters[name]
        lifetime = 1 / abs(rate.to(parse_unit("/s")))
        per_time = f"{rate.number:.12g} /{_RECIPROCALS.get(rate.unit.name, '')}"
        plain = f"write {shown(per_time)}" if rate.unit.name in _RECIPROCALS else "use /s"
        findings.warn(
            f"parameters.{name}",
            f"the decay rate {shown(str(rate))} carries 2π, which gives a lifetime of {_time(lifetime)}; "
            f'write "2pi*{rate}" if that is meant, or {plain} for a lifetime of {_time(lifetime * math.tau)}',
        )


_RECIPROCALS = {"Hz": "s", "kHz": "ms", "MHz": "us", "GHz": "ns", "THz": "ps"}
HERTZ_OF_TIME = {time: hertz for hertz, time in _RECIPROCALS.items()}


def _rates(tree: Node, scope: Scope, parameters: Mapping[str, Quantity]) -> Iterator[str]:
    """A rate enters a jump operator by its square root, unlike a Rabi frequency or a detuning."""
    for name in sorted(tree.names & parameters.keys()):
        rate = parameters[name]
        if rate.unit.hertz == 1 and rate.unit.dimension == FREQUENCY and not rate.wrote_two_pi:
            try:
                sizes = [_size(tree, scope, name, scope.scalars[name].scaled(factor)) for factor in (1, 4)]
            except InputError:
                continue
            if 1.000001 * sizes[0] < sizes[1] < 2.000001 * sizes[0]:
                yield name


def _size(tree: Node, scope: Scope, name: str, value: Value) -> float:
    jump = evaluate(tree, scope.varying({name: value})).on(scope.size)
    return sum(
        abs(function.evaluate(dict.fromkeys(function.variables, 0.37))) * abs(matrix).sum()
        for function, matrix in jump.parts.items()
    )


def _time(seconds: float) -> str:
    factor, unit = next(((f, u) for f, u in ((1, "s"), (1e3, "ms"), (1e6, "us")) if seconds * f >= 1), (1e9, "ns"))
    return f"{seconds * factor:.4g} {unit}"
