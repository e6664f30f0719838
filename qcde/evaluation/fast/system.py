"""A problem reduced to what the kernels need: blocks, and the map from their final states to the overlaps.

Each target is a function of the overlaps ⟨reader|U|input⟩. They are linear in the final states of the blocks, so one
sparse matrix gives them all, and its adjoint takes a cotangent back.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qcde.arrays import Array, Complexes
from qcde.evaluation.fast.blocks import Block, split_into_blocks
from qcde.evaluation.fast.generator import build_generator
from qcde.physics.problem import Problem, Target
from qcde.pulses.control import channel_names
from qcde.scalar import TIME

_MOST_DENSE = 3000


class System:
    """Final states have the shape (pulses, members, amplitudes): block after block, column after column."""

    def __init__(self, problem: Problem, columns: tuple[Complexes, Array] | None = None) -> None:
        """`columns` replace the `target_columns`."""
        self.problem = problem
        self.target = problem.members[0].target
        self.inputs, readers = columns or target_columns(problem)
        models = [member.model for member in problem.members]
        generator = build_generator(models, channel_names(problem.controls), problem.dimension)
        self.weights = generator.weights
        self.blocks = split_into_blocks(generator, self.inputs)
        self.is_closed = not any(model.collapse or model.loss for model in models)
        self.places = block_places(self.blocks)
        self._reading = _reading(self.blocks, self.places, readers)
        self._unreading = self._reading.conj().T

    @property
    def members(self) -> int:
        return len(self.weights)

    @cached_property
    def variables(self) -> set[str]:
        """The channels that the weights depend on, and `t` if they depend on it within a sample."""
        functions = {weight.function for each in self.weights for weight in each}
        return {name for function in functions for name in function.continuous_variables}

    @property
    def varies_within_samples(self) -> bool:
        filtered = [control for control in self.problem.controls if control.filter]
        return not self.variables.isdisjoint([TIME, *channel_names(filtered)])

    def overlaps(self, finals: Complexes) -> Complexes:
        """Of the final states with the readers, in the shape (pulses, members, inputs, readers)."""
        flat = _applied(self._reading, finals)
        return flat.reshape(len(finals), self.members, self.inputs.shape[2], -1)

    def final_cotangent(self, cotangent: Complexes) -> Complexes:
        """From a cotangent of the overlaps to that of the final states."""
        flat = _applied(self._unreading, cotangent)
        return flat.reshape(len(cotangent), self.members, -1)


def target_columns(problem: Problem) -> tuple[Complexes, Complexes]:
    """The inputs and the readers, of shape (members, dimension, count), with a density matrix read row by row."""

    @cache
    def columns(target: Target) -> tuple[Array, Array]:
        inputs = target.initial(problem.has_collapse)
        readers = target.readers(problem.has_collapse)
        inputs = inputs.reshape(-1, inputs.shape[-1])
        return inputs, np.eye(len(inputs), dtype=np.int8) if readers is None else readers.reshape(len(inputs), -1)

    inputs, readers = zip(*(columns(member.target) for member in problem.members), strict=True)
    return np.array(inputs), np.array(readers)


def block_places(blocks: Sequence[Block]) -> list[slice]:
    """Where the columns of each block lie among the amplitudes."""
    ends = np.cumsum([0, *(block.columns * block.size for block in blocks)]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


def _applied(matrix: Any, batch: Complexes) -> Complexes:
    flat = batch.reshape(len(batch), -1)
    return flat @ matrix.T if isinstance(matrix, np.ndarray) else np.ascontiguousarray((matrix @ flat.T).T)


def _reading(blocks: Sequence[Block], places: Sequence[slice], readers: Complexes) -> Any:
    members, _, reader_count = readers.shape
    amplitudes = places[-1].stop
    overlaps = blocks[0].shares.shape[2] * reader_count
    member = np.arange(members)[:, None, None]
    values = []
    rows = []
    columns = []
    for block, place in zip(blocks, places, strict=True):
        own = readers[:, block.states]
        (start, source) = np.nonzero(block.shares.any(axis=0))
        (state, reader) = np.nonzero(own.any(axis=0))
        values.append(block.shares[:, start, source, None] * own[:, None, state, reader].conj())
        rows.append(member * amplitudes + place.start + start[:, None] * block.size + state)
        columns.append(member * overlaps + source[:, None] * reader_count + reader)
    data, row, column = (np.concatenate([part.ravel() for part in parts]) for parts in (values, rows, columns))
    matrix = sparse.csr_array((data, (column, row)), shape=(members * overlaps, members * amplitudes))
    return matrix.toarray() if math.prod(matrix.shape) <= _MOST_DENSE else matrix
