"""Random Clifford operations from Stim, each written with the shortest row of a run's own gates."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import stim

from qcde.arrays import Complexes
from qcde.simulation.qasm import Instruction

Word = tuple[Instruction, ...]
_Key = tuple[str, ...]
"""What a Clifford operation makes of each qubit's X and Z, which determines it."""


class CliffordGate(NamedTuple):
    instruction: Instruction
    tableau: stim.Tableau
    """On the instruction's own qubits."""
    duration: float


def tableau_of(gate: Complexes) -> stim.Tableau | None:
    """None for a gate that is no Clifford operation. Stim rounds its input, so the answer is checked."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(gate, endian="big")
    except ValueError:
        return None
    overlap = abs(np.vdot(tableau.to_unitary_matrix(endian="big"), gate)) / len(gate)
    return tableau if overlap > 1 - 1e-6 else None


class CliffordGroup:
    """That of one or two physical qubits. Rotations about Z take no time."""

    def __init__(self, qubits: Sequence[int], gates: Sequence[CliffordGate]) -> None:
        self.qubits = tuple(qubits)
        self.elements = list(stim.Tableau.iter_all(len(qubits)))
        self.gates = tuple(gates)
        self.identity = stim.Tableau(len(qubits))
        turns = {"S": math.pi / 2, "Z": math.pi, "S_DAG": -math.pi / 2}
        self._gates = [*gates] + [
            CliffordGate(Instruction("rz", (qubit,), (angle,)), stim.Tableau.from_named_gate(name), 0.0)
            for qubit in qubits
            for name, angle in turns.items()
        ]
        self._words = self._shortest_words()

    @property
    def is_complete(self) -> bool:
        """Whether the gates make every element."""
        return len(self._words) == len(self.elements)

    def word(self, element: stim.Tableau) -> Word:
        return self._words[_key(element)]

    def gate_counts(self) -> dict[str, float]:
        """How often a random element plays each kind of gate."""
        counts = Counter(each.name for word in self._words.values() for each in word if each.name != "rz")
        return {name: count / len(self._words) for name, count in sorted(counts.items())}

    def random(self, random: np.random.Generator) -> stim.Tableau:
        return self.elements[random.integers(len(self.elements))]

    def element(self, gate: CliffordGate) -> stim.Tableau:
        whole = self.identity.copy()
        whole.append(gate.tableau, [self.qubits.index(qubit) for qubit in gate.instruction.qubits])
        return whole

    def _shortest_words(self) -> dict[_Key, Word]:
        """By Dijkstra's algorithm: the fewest gates on two qubits, then the least time, then the fewest gates."""
        moves = [(gate, _images(self.element(gate))) for gate in self._gates]
        order = itertools.count()
        words: dict[_Key, Word] = {}
        waiting: list[tuple[int, float, int, int, _Key, Word]] = [(0, 0.0, 0, next(order), _key(self.identity), ())]
        while waiting:
            pairs, time, length, _, key, word = heapq.heappop(waiting)
            if key in words:
                continue
            words[key] = word
            for (instruction, _, duration), images in moves:
                after = tuple(map(images.__getitem__, key))
                if after not in words:
                    cost = (pairs + len(instruction.qubits) - 1, time + duration, length + 1, next(order))
                    heapq.heappush(waiting, (*cost, after, (*word, instruction)))
        return words


def _key(element: stim.Tableau) -> _Key:
    return tuple(str(output(qubit)) for qubit in range(len(element)) for output in (element.x_output, element.z_output))


def _images(element: stim.Tableau) -> Mapping[str, str]:
    paulis = [sign * pauli for pauli in stim.PauliString.iter_all(len(element)) for sign in (1, -1)]
    return {str(pauli): str(element(pauli)) for pauli in paulis}


def in_layers(words: Sequence[Word]) -> list[Word]:
    """Words on different qubits, side by side. In a layer each qubit has rotations about Z, and then at most one gate.

    Every gate lies in the first layer that it can.
    """
    layers: list[list[Instruction]] = []
    free: dict[int, int] = {}
    for instruction in itertools.chain(*words):
        depth = max(free.get(qubit, 0) for qubit in instruction.qubits)
        layers += [[] for _ in range(depth + 1 - len(layers))]
        layers[depth].append(instruction)
        free |= dict.fromkeys(instruction.qubits, depth + (instruction.name != "rz"))
    return [tuple(layer) for layer in layers]
