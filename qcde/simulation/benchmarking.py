"""Randomized benchmarking: random Clifford operations, and then the one that undoes them all.

Each length is the beginning of the same long sequence, and an interleaved experiment uses the standard one's sequences.
A barrier follows every layer of gates, so that the laboratory and `qcde simulate` play them at the same times.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import stim

from qcde.arrays import Reals
from qcde.caller import ShownInNotebooks, argument, worded
from qcde.errors import InputError, bad_input
from qcde.experiment.phrases import listed, shown, suggestion
from qcde.progress import tracked
from qcde.simulation.backend import Backend
from qcde.simulation.cliffords import CliffordGate, CliffordGroup, Word, in_layers, tableau_of
from qcde.simulation.decays import Decay, Estimate
from qcde.simulation.layers import Layers, State
from qcde.simulation.qasm import Instruction, circuit_text, read_circuit

SEQUENCES = 20
STANDARD = "standard"
INTERLEAVED = "interleaved"
LEAST_LENGTHS = 4
_LONGEST = {1: 1024, 2: 128}
"""By the number of qubits. A quarter of that beside the neighbours, or where every layer has to be played anew."""
_DECAYED = 0.2
"""The sequences are long enough once their survival is so near its final value."""
_FAMILY_ANGLES = (math.pi / 2, math.pi, -math.pi / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(ShownInNotebooks):
    """The predicted result of randomized benchmarking.

    Attributes
    ----------
    on : tuple of str
        The qubits whose gates are benchmarked.
    error_per_clifford, leakage_per_clifford : float
        The error is the average gate infidelity of a Clifford operation, its leakage included.
    error_per_gate, leakage_per_gate : float or None
        Those of the interleaved gate.
    error_per_clifford_error, leakage_per_clifford_error, error_per_gate_error, leakage_per_gate_error
        Their standard errors.
    lengths : tuple of int
        The numbers of random Clifford operations.
    """

    name: str
    on: tuple[str, ...]
    qubits: tuple[str, ...]
    interleaved: str | None
    decays: Mapping[str, Decay]
    """By experiment."""
    neighbours: Mapping[str, Decay]
    """Of the qubits that ran at the same time."""
    gates_per_clifford: Mapping[str, float]
    seed: int
    warnings: tuple[str, ...]
    sequences: Mapping[str, Sequence[CliffordSequence]]
    measured: Mapping[str, Decay]
    """By experiment, the laboratory's own data."""

    def __repr__(self) -> str:
        return f"<Benchmark of {self.name} on {', '.join(self.on)}: {self.error_per_clifford:.3e} per Clifford>"

    def __getattr__(self, name: str) -> Any:
        if name.removesuffix("_error") in _RATES:
            return _with_errors(_rates(self.decays))[name]
        raise AttributeError(f"'Benchmark' object has no attribute {name!r}")

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(self.decays[STANDARD].lengths.tolist())

    @property
    def rates(self) -> dict[str, Estimate | None]:
        return _rates(self.decays)

    @property
    def measured_rates(self) -> dict[str, Estimate | None]:
        """Without leakage, which a count of 0s cannot tell from other errors."""
        return {name: rate for name, rate in _rates(self.measured).items() if name.startswith("error")}

    @property
    def summary(self) -> dict[str, Any]:
        """What `qcde benchmark --json` prints."""
        return {
            **{key: getattr(self, key) for key in ("name", "on", "qubits", "interleaved")},
            **_with_errors(self.rates),
            "gates_per_clifford": self.gates_per_clifford,
            "neighbours": {name: _with_errors(_rates({STANDARD: decay}), 2) for name, decay in self.neighbours.items()},
            "measured": _with_errors(self.measured_rates) if self.measured else None,
            "lengths": self.lengths,
            "survival": {kind: decay.survival.mean(axis=0).tolist() for kind, decay in self.decays.items()},
            "leakage": {kind: decay.leakage.mean(axis=0).tolist() for kind, decay in self.decays.items()},
            "sequences": len(self.sequences[STANDARD]),
            "seed": self.seed,
            "warnings": self.warnings,
        }

    def labelled_rates(self) -> Iterator[tuple[str, Estimate]]:
        """Each with a name for a reader."""
        gate = (self.interleaved or "").partition(" $")[0]
        for lead, rates in (("", self.rates), ("measured ", self.measured_rates if self.measured else {})):
            for name, rate in rates.items():
                label = f"{lead}{name}".replace("_", " ").capitalize().replace("clifford", "Clifford")
                yield from [(label.replace("gate", gate), rate)] if rate else []
        for name, decay in self.neighbours.items():
            yield f"Error per Clifford on {name}", decay.error_per_clifford

    def circuits(self) -> Iterator[LaboratoryCircuit]:
        """Every circuit that was simulated, with its prediction."""
        for kind, decay in self.decays.items():
            for number, sequence in enumerate(self.sequences[kind]):
                for index, length in enumerate(self.lengths):
                    remark = f"Randomized benchmarking, {kind}: length {length} of sequence {number}, seed {self.seed}."
                    text = circuit_text(sequence.instructions(length), sequence.qubits, remark)
                    name = f"{kind}-{length:04}-{number:02}.qasm"
                    yield LaboratoryCircuit(name, text, decay.survival[number, index], decay.leakage[number, index])


class LaboratoryCircuit(NamedTuple):
    file: str
    text: str
    survival: float
    leakage: float


_RATES = ("error_per_clifford", "leakage_per_clifford", "error_per_gate", "leakage_per_gate")


def _rates(decays: Mapping[str, Decay]) -> dict[str, Estimate | None]:
    standard = decays[STANDARD]
    interleaved = decays.get(INTERLEAVED)
    return {
        "error_per_clifford": standard.error_per_clifford,
        "leakage_per_clifford": standard.leakage_per_clifford,
        "error_per_gate": interleaved.error_per_gate(standard) if interleaved else None,
        "leakage_per_gate": interleaved.leakage_per_gate(standard) if interleaved else None,
    }


def _with_errors(rates: Mapping[str, Estimate | None], count: int | None = None) -> dict[str, float | None]:
    pairs = [zip((name, f"{name}_error"), rate or (None, None), strict=True) for name, rate in rates.items()]
    return {key: value for pair in pairs[:count] for key, value in pair}


class CliffordSequence:
    """Random operations on each group of qubits, side by side. The first group may have a gate after each."""

    def __init__(self, groups: Sequence[CliffordGroup], interleaved: CliffordGate | None, seed: Sequence[int]) -> None:
        self.qubits = tuple(qubit for group in groups for qubit in group.qubits)
        self._groups = groups
        self._interleaved = interleaved
        self._randoms = [np.random.default_rng([*seed, place]) for place in range(len(groups))]
        self._products = [[group.identity for group in groups]]
        self._steps: list[list[Word]] = []

    def layers(self, start: int, stop: int) -> list[Word]:
        """Those of the operations from `start` up to `stop`."""
        while len(self._steps) < stop:
            self._draw()
        return [layer for step in self._steps[start:stop] for layer in step]

    def undoing(self, length: int) -> list[Word]:
        return self._in_layers([product.inverse() for product in self._products[length]])

    def instructions(self, length: int) -> Iterator[Instruction]:
        for layer in (*self.layers(0, length), *self.undoing(length)):
            yield from layer
            if any(instruction.name != "rz" for instruction in layer):
                yield Instruction("barrier", self.qubits)

    def _draw(self) -> None:
        drawn = [group.random(random) for group, random in zip(self._groups, self._randoms, strict=True)]
        products = [product.then(element) for product, element in zip(self._products[-1], drawn, strict=True)]
        layers = self._in_layers(drawn)
        if self._interleaved:
            products[0] = products[0].then(self._groups[0].element(self._interleaved))
            layers.append((self._interleaved.instruction,))
        self._products.append(products)
        self._steps.append(layers)

    def _in_layers(self, elements: Sequence[stim.Tableau]) -> list[Word]:
        return in_layers([group.word(element) for group, element in zip(self._groups, elements, strict=True)])


class Plan(NamedTuple):
    on: Sequence[str]
    interleave: str | None
    simultaneous: bool
    noise: bool
    lengths: Sequence[int] | None
    sequences: int
    seed: int


def run_benchmark(backend: Backend, plan: Plan) -> Benchmark:
    on = _qubits(backend, plan.on)
    names = [on, *((name,) for name in backend.neighbours(on) if plan.simultaneous)]
    groups = [_group(backend, qubits, "on" if qubits is on else "simultaneous") for qubits in names]
    kinds: dict[str, CliffordGate | None] = {STANDARD: None}
    interleaved = None if plan.interleave is None else _interleaved(backend, on, plan.interleave)
    if interleaved:
        kinds[INTERLEAVED] = interleaved
    sequences = {
        kind: [CliffordSequence(groups, gate, (plan.seed, number)) for number in range(plan.sequences)]
        for kind, gate in kinds.items()
    }
    gates = [*(gate for group in groups for gate in group.gates), *filter(None, kinds.values())]
    simulator = _Simulator(backend, names, gates, plan.noise)
    lengths = plan.lengths or _lengths(
        _LONGEST[len(on)] // (1 if simulator.layers.are_reused and len(groups) == 1 else 4)
    )
    found = simulator.decays(sequences[STANDARD], lengths, stops_early=not plan.lengths)
    decays = {STANDARD: found[0]}
    if INTERLEAVED in sequences:
        decays[INTERLEAVED] = simulator.decays(sequences[INTERLEAVED], found[0].lengths.tolist(), stops_early=False)[0]
    warnings = (*backend.warnings_for(simulator.register, plan.noise), *simulator.warnings)
    if plan.simultaneous and len(names) == 1:
        warnings += (f"No other qubit is coupled to {listed(on)}, so nothing ran at the same time.",)
    return Benchmark(
        name=backend.name,
        on=on,
        qubits=simulator.register.qubits,
        interleaved=str(interleaved.instruction) if interleaved else None,
        decays=decays,
        neighbours={qubits[0]: decay for qubits, decay in zip(names[1:], found[1:], strict=True)},
        gates_per_clifford=groups[0].gate_counts(),
        seed=plan.seed,
        warnings=warnings,
        sequences=sequences,
        measured={},
    )


class _Simulator:
    """The register is the patch of the first group of qubits."""

    def __init__(
        self, backend: Backend, names: Sequence[Sequence[str]], gates: list[CliffordGate], noise: bool
    ) -> None:
        self._operation = cache(backend.operation)
        operations = [self._operation(gate.instruction) for gate in gates]
        self.warnings = dict.fromkeys(warning for each in operations for warning in each.warnings)
        self.register = backend.patch_for(names[0], operations)
        if self.register.layout.thermal:
            found = f"{listed(self.register.layout.thermal, 'and')} would have to be followed through every sequence"
            raise bad_input(None, f"benchmarking takes no thermal subsystem, and {found}; use `qcde simulate`.")
        self.layers = Layers(self.register, [name for group in names for name in group], operations, noise)
        self._names = names
        levels = self.layers.occupations
        resting = [*self.register.layout.ground] if len(names) == 1 else []
        at_rest = np.all([np.ones(len(levels[names[0][0]])), *(levels[name] == 0 for name in resting)], axis=0)
        highest = [np.max([levels[name] for name in group], axis=0) for group in names]
        self._readers = np.array([[(each == 0) & at_rest, (each < 2) & at_rest] for each in highest], float)

    def decays(self, sequences: Sequence[CliffordSequence], lengths: Sequence[int], stops_early: bool) -> list[Decay]:
        """One for each group of qubits."""
        states = [self.layers.start] * len(sequences)
        readings = []
        done = 0
        for length in tracked("playing the sequences", lengths):
            states = [
                self._after(state, each.layers(done, length)) for state, each in zip(states, sequences, strict=True)
            ]
            ends = [self._after(state, each.undoing(length)) for state, each in zip(states, sequences, strict=True)]
            readings.append([self._read(end) for end in ends])
            done = length
            if stops_early and len(readings) > LEAST_LENGTHS + 1 and self._polarizations(readings[-1])[0] < _DECAYED:
                break
        used = np.array(lengths[: len(readings)])
        mixed = [self._after(self.layers.mixed, each.undoing(length)) for each in sequences for length in used[-3:]]
        offsets = self._polarizations([self._read(state) for state in mixed])
        tables = zip(self._names, np.transpose(readings, (2, 3, 1, 0)), offsets, strict=True)
        return [
            Decay.fitted(2 ** len(names), used, survival, 1 - inside, offset)
            for names, (survival, inside), offset in tables
        ]

    def _after(self, state: State, layers: Sequence[Word]) -> State:
        for layer in layers:
            state = self.layers.after(state, [self._operation(instruction) for instruction in layer])
        return state

    def _read(self, state: State) -> Reals:
        """For each group, the probabilities of all 0s and of any 0s and 1s."""
        return self._readers @ state.density.diagonal().real

    def _polarizations(self, readings: Sequence[Reals]) -> Reals:
        survival, inside = np.mean(readings, axis=0).T
        return survival - inside / [2 ** len(names) for names in self._names]


def _lengths(longest: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, …"""
    return sorted(length for power in range(longest.bit_length()) for k in (1, 3) if (length := k << power) <= longest)


def _qubits(backend: Backend, written: Sequence[str]) -> tuple[str, ...]:
    for name in written:
        if name not in backend.qubits:
            raise bad_input(argument("on"), f"the run has no qubit {shown(name)}; {suggestion(name, backend.qubits)}")
    if len(set(written)) != len(written) or len(written) not in _LONGEST:
        raise bad_input(argument("on"), f"needs one qubit or two different ones, got {shown(','.join(written))}.")
    return tuple(written)


def _clifford_gate(backend: Backend, instruction: Instruction) -> CliffordGate | None:
    operation = backend.operation(instruction)
    tableau = None if operation.ideal is None else tableau_of(operation.ideal)
    return None if tableau is None else CliffordGate(instruction, tableau, operation.schedule.duration)


def _clifford_gates(backend: Backend, qubits: Collection[str]) -> Iterator[CliffordGate]:
    """The run's gates on these qubits that are Clifford operations. A family gives those at right angles."""
    own = [gate for gate in backend.gates if set(gate.on) <= set(qubits)]
    instructions = [backend.instruction(gate) for gate in own if not gate.parameters]
    instructions += [
        backend.instruction(gate, (x,)) for gate in own if len(gate.parameters) == 1 for x in _FAMILY_ANGLES
    ]
    instructions += [Instruction("sx", (backend.numbered.index(name),)) for name in qubits if backend.ideal]
    for instruction in dict.fromkeys(instructions):
        try:
            yield from filter(None, [_clifford_gate(backend, instruction)])
        except InputError:  # an angle outside the family, or a target that is no gate
            continue


def _group(backend: Backend, qubits: Sequence[str], key: str) -> CliffordGroup:
    gates = list(_clifford_gates(backend, qubits))
    group = CliffordGroup([backend.numbered.index(name) for name in qubits], gates)
    if not group.is_complete:
        found = listed([*(str(gate.instruction) for gate in gates), "rz"], "and")
        fix = "each qubit needs a quarter turn such as SX" + ", and the two a gate such as CX or CZ" * (len(qubits) > 1)
        ideal = "" if backend.ideal else f". {worded('--ideal', 'ideal=True')} takes a missing SX as perfect"
        message = f"{found} cannot make every Clifford operation on {listed(qubits, 'and')}; {fix}{ideal}."
        raise bad_input(argument(key), message)
    return group


def _interleaved(backend: Backend, on: Sequence[str], written: str) -> CliffordGate:
    """From a name such as cx or sx_q0, with the arguments of a family, as in rx(pi/2)."""
    own = [gate for gate in backend.gates if set(gate.on) <= set(on)]
    full_names = ["_".join([gate.name, *gate.on]) for gate in own]
    name, bracket, rest = written.strip().partition("(")
    try:
        (parsed,) = read_circuit(f"gate_({rest} $0;" if bracket else "gate_ $0;", None, None, None).instructions
    except ValueError:
        raise bad_input(argument("interleave"), f"needs a gate such as cx or rx(pi/2), got {shown(written)}.") from None
    pairs = zip(own, full_names, strict=True)
    named = [gate for gate, full in pairs if gate.answers_to(gate.name if name == full else name, parsed.arguments)]
    named = [gate for gate in named if gate.on == tuple(on)] or named
    if len(named) != 1:
        known = [full + gate.signature.removeprefix(gate.name) for gate, full in zip(own, full_names, strict=True)]
        raise bad_input(argument("interleave"), f"needs one of {listed(known)}, got {shown(written)}.")
    gate = _clifford_gate(backend, backend.instruction(named[0], parsed.arguments if named[0].parameters else ()))
    if gate is None:
        raise bad_input(argument("interleave"), f"{shown(written)} is no Clifford operation, so none can undo it.")
    return gate
