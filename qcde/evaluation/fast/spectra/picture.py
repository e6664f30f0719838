"""Operators in the interaction picture of a problem's closed evolution, from samples and back to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.generator import Weight
from qcde.evaluation.fast.kernels.tangents import row_count
from qcde.evaluation.fast.spectra import kernel
from qcde.evaluation.fast.spectra.kernel import LANES, Block, Tape, Weights
from qcde.evaluation.fast.spectra.nodes import Nodes, at_times
from qcde.evaluation.fast.spectra.subspaces import Subspace
from qcde.physics.problem import Operator, Problem
from qcde.scalar import ONE, ZERO, Call

_LARGEST_WEIGHT = 1e100


class RealTerms:
    """Each member's Hamiltonian and its `observed` operators, as real weights times dense Hermitian matrices."""

    def __init__(self, problem: Problem, observed: Sequence[Sequence[Operator]]) -> None:
        operators = [(member.model.hamiltonian, *own) for member, own in zip(problem.members, observed, strict=True)]
        sums = [[_real_sum(operator) for operator in own] for own in operators]
        self.first_terms = np.cumsum([0, *(max(1, *map(len, column)) for column in zip(*sums, strict=True))])
        self.weights = [[Weight(ZERO, "real")] * self.first_terms[-1] for _ in sums]
        self.matrices = np.zeros((len(sums), self.first_terms[-1], problem.dimension, problem.dimension), complex)
        """The Hamiltonian's are in radians a sample."""
        for member, own in enumerate(sums):
            for first, terms in zip(self.first_terms, own, strict=False):
                for term, (weight, matrix) in enumerate(terms.items(), first):
                    self.weights[member][term] = weight
                    self.matrices[member, term] = matrix
        self.matrices[:, : self.first_terms[1]] *= problem.grid.dt

    @property
    def variables(self) -> set[str]:
        return {name for own in self.weights for weight in own for name in weight.function.variables}

    def blocks(self, subspaces: Sequence[Subspace], whole: bool) -> list[Block]:
        """For the kernels. They give the columns of the inputs, or with `whole` all."""
        blocks = []
        offset = 0
        for states, frames, inputs in subspaces:
            own = self.matrices[:, :, states[:, None], states]
            terms, rows, columns = np.nonzero(own.any(axis=0))
            values = own[:, terms, rows, columns]
            values = np.ascontiguousarray(values if values.imag.any() else values.real)
            first_entries = np.searchsorted(terms, np.arange(own.shape[1] + 1))
            wanted = len(states) if whole else inputs
            places = np.ascontiguousarray(rows), np.ascontiguousarray(columns)
            blocks.append(Block(self.first_terms, first_entries, *places, values, frames, wanted, offset))
            offset += row_count(len(states), wanted)
        return blocks


def _real_sum(operator: Operator) -> dict[Weight, Complexes]:
    total: dict[Weight, Complexes] = {}
    for term in operator:
        function = term.coefficient
        matrix = term.matrix.toarray()
        if not function.variables:
            function, matrix = ONE, function.evaluate({}) * matrix
        elif isinstance(function, Call) and function.function == "conj":
            function = function.arguments[0]
            matrix = matrix.conj().T
        for weight, part in ((Weight(function, "real"), matrix), (Weight(function, "imag"), 1j * matrix)):
            total[weight] = total.get(weight, 0) + (part + part.conj().T) / 2
    total.pop(Weight(ONE, "imag"), None)
    largest = {weight.function: 0.0 for weight in total}
    for weight, matrix in total.items():
        largest[weight.function] = max(largest[weight.function], np.abs(matrix).max())
    for weight, matrix in total.items():
        # What cancels only to rounding would join subspaces that are apart.
        matrix[np.abs(matrix) <= 1e-15 * largest[weight.function]] = 0
    return {weight: matrix for weight, matrix in total.items() if matrix.any()}


class Observation(NamedTuple):
    coordinates: Reals
    """Of shape (operators, nodes, pulses, members, coordinates)."""
    failed: Array
    """The pulses for which an operator is not finite."""
    weights: Weights
    tapes: list[Tape]


class InteractionPicture:
    def __init__(self, problem: Problem, terms: RealTerms, blocks: Sequence[Block], nodes: Nodes) -> None:
        self.blocks = blocks
        self.nodes = nodes
        self._members = len(problem.members)
        split = terms.first_terms[1]
        self._drives = (
            Drive(problem, [own[:split] for own in terms.weights], nodes.stepping),
            Drive(problem, [own[split:] for own in terms.weights], at_times(nodes.times)),
        )
        self.operators = len(terms.first_terms) - 2
        self.coordinates = sum(row_count(block.frames.shape[1], block.inputs) for block in blocks)

    def observe(self, samples: Reals, keep: bool = False) -> Observation:
        """With `keep`, the result can be pulled back once."""
        weights, failed = self._weights(samples)
        out = np.empty((self.operators, len(self.nodes.times), len(samples), self._members, self.coordinates))
        tapes = [kernel.observe(block, self.nodes.steps, weights, self._by_lane(out), keep) for block in self.blocks]
        return Observation(out, failed, weights, tapes)

    def pull_back(self, samples: Reals, observation: Observation, cotangent: Reals) -> Reals:
        """Each member's derivative of Σ cotangent·coordinates, of shape (pulses, members, channels, samples)."""
        slopes = Weights(*(np.zeros((len(samples), self._members, *each.shape[2:])) for each in observation.weights))
        for block, tape in zip(self.blocks, observation.tapes, strict=True):
            kernel.pull_back(block, self.nodes.steps, observation.weights, self._by_lane(cotangent), tape, slopes)
        first, second = (
            drive.pull_back(samples, each.reshape(*each.shape[:2], 1, each.shape[2], -1))[:, :, 0]
            for drive, each in zip(self._drives, slopes, strict=True)
        )
        return first + second

    def _weights(self, samples: Reals) -> tuple[Weights, Array]:
        both = [drive.weights(samples) for drive in self._drives]
        failed = np.zeros(len(samples), bool)
        if not all(np.abs(each).max() < _LARGEST_WEIGHT for each in both):
            # At the tip of abs, or of a square root under relative noise, the noise has no first-order effect.
            both[1] = np.where(np.isnan(both[1]), 0, both[1])
            failed = ~np.all([(np.abs(each) < _LARGEST_WEIGHT).all(axis=(1, 2, 3)) for each in both], axis=0)
            both = [np.where(failed[:, None, None, None], 0, each) for each in both]
        return Weights(*(np.ascontiguousarray(each).reshape(*each.shape[:3], LANES, -1) for each in both)), failed

    def _by_lane(self, array: Reals) -> Reals:
        return array.reshape(self.operators, LANES, array.shape[1] // LANES, -1, self.coordinates)
