"""A system on a stepping: final states, and their derivatives by the weights through the adjoint method.

Step s applies Uₛ = exp(−i·dtₛ·(O₀ + Σₖ wₖₛ·Oₖ)) to the states ψ of each block. For a cost that changes by 2·Re⟨χ|dψ⟩
with the final states, the cotangent χ is carried back by χₛ₋₁ = Uₛ†·χₛ, and

    ∂cost/∂wₖₛ = 2·Re⟨χₛ|∂Uₛ/∂wₖₛ|ψₛ₋₁⟩.

This is GRAPE (Khaneja et al., J. Magn. Reson. 172, 296, 2005), with the exact derivative of each exponential.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.fast.blocks import Block, entry_terms
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.propagators.series import SeriesPropagator, Tolerances
from qcde.evaluation.fast.propagators.tasks import Batch, Cost, Propagator, Task, run_tasks
from qcde.evaluation.fast.propagators.two_level import TwoLevelPropagator
from qcde.evaluation.fast.stepping import Stepping
from qcde.evaluation.fast.system import System, block_places
from qcde.physics.probe import probe_pulses

_LARGEST_ANGLE = 1e8
"""Radians of one term over a whole pulse. Past that a pulse counts as not finite, since its series would never end."""
_ROUGHEST_SERIES = 1e-8
"""An error of the series changes the length of a state, which enters the cost at first order and so must stay small."""
_FINEST_COTANGENT = 1e-9
"""The cotangent needs fewer digits than the cost, since its error is a share of the gradient."""
_TYPICAL_STEPS = 20
_MOST_KEPT = 150e6
"""Bytes of states that a gradient keeps. With more, it keeps one for each span of steps and evolves the span again."""
_FEW_MEMBERS = 3
"""With so few, blocks of two states among larger ones gain too little from the closed form to pay for compiling it."""


class _Work(NamedTuple):
    block: int
    propagator: Any
    task: Task
    starts: Array
    """For each of its rows, the row of the block's starts."""


class _Plan(NamedTuple):
    work: list[_Work]
    cost: Cost
    keeps: bool


class _Pass(NamedTuple):
    """What one task's forward pass leaves."""

    finals: Complexes
    checkpoints: list[tuple[Complexes, Any]]
    """For each span the states before it, and what its propagator kept."""
    on_the_way: list[Complexes]


class Evolved(NamedTuple):
    finals: Complexes
    """Of shape (pulses, members, amplitudes)."""
    on_the_way: Complexes | None
    """If asked for, the states before the steps 0, every, 2·every, …, of shape (times, pulses, members, amplitudes)."""
    plan: _Plan
    passes: list[_Pass]


class Simulator:
    """`tolerance` is that of the exponentials, over all steps. `blocks` replace the system's, for other starts."""

    def __init__(
        self, system: System, stepping: Stepping, tolerance: float, blocks: Sequence[Block] | None = None
    ) -> None:
        self.system = system
        self.stepping = stepping
        self._blocks = blocks or system.blocks
        self.drive = Drive(system.problem, system.weights, stepping)
        self.steps = len(stepping.durations)
        self.nodes = len(stepping.times)
        self.terms = len(system.weights[0])
        self._places = block_places(self._blocks)
        forward = min(tolerance, _ROUGHEST_SERIES)
        backward = max(tolerance, _FINEST_COTANGENT)
        self._tolerances = Tolerances(max(forward / self.steps, 1e-17), backward / self.steps)
        angles = _largest_entries(system)[1:] * stepping.durations.sum()
        self._largest_weight = _LARGEST_ANGLE / angles.clip(1e-200)
        self._plans: dict[Batch, _Plan] = {}

    def weights(self, samples: Reals) -> tuple[Reals, Array]:
        """The weights of each step, and which pulses have none because H is not finite there."""
        weights = self.drive.weights(samples)
        failed = np.zeros(len(weights), bool)
        if not max(weights.max(), -weights.min()) <= self._largest_weight.min():
            failed = ~(np.abs(weights) <= self._largest_weight[:, None]).all(axis=(1, 2, 3))
            weights = np.where(failed[:, None, None, None], 0.0, weights)
        return weights, failed

    def evolve(self, weights: Reals, by_column: bool = False, every: int = 0) -> Evolved:
        """Evolve the starts of every block, under weights of the shape (pulses, variants, terms, steps).

        With `by_column`, `slopes` can follow. With `every`, the states before every so many steps are given too.
        """
        pulses, variants = weights.shape[:2]
        plan = self._plan(Batch(pulses, variants, by_column, every))
        drives = weights.reshape(-1, *weights.shape[2:])

        def forward(work: _Work, advance: Callable[[], None]) -> _Pass:
            block = self._blocks[work.block]
            task = work.task
            states = block.starts.reshape(-1, block.size).take(work.starts, axis=0)
            checkpoints = []
            on_the_way = []
            for span in task.spans:
                after, kept = work.propagator.forward(task, drives, span, states, plan.keeps or every > 0)
                if every:
                    on_the_way.append(work.propagator.on_the_way(task, span, kept))
                if by_column:
                    checkpoints.append((states, kept if plan.keeps else None))
                states = after
                advance()
            return _Pass(states, checkpoints, on_the_way)

        passes = _run(plan, forward, plan.work)
        finals = self._assembled(plan, [each.finals[None] for each in passes], pulses)[0]
        states = self._assembled(plan, [np.concatenate(each.on_the_way) for each in passes], pulses) if every else None
        return Evolved(finals, states, plan, passes)

    def slopes(
        self, weights: Reals, evolved: Evolved, cotangent: Complexes, on_the_way: Complexes | None = None
    ) -> Reals:
        """The derivatives of 2·Re⟨cotangent|finals⟩ by the weights, in their shape, after an evolution by column.

        `on_the_way` is a cotangent of `evolved.on_the_way`, for a cost that runs over the whole pulse.
        """
        drives = weights.reshape(-1, *weights.shape[2:])

        def backward(item: tuple[_Work, _Pass], advance: Callable[[], None]) -> Reals:
            (index, propagator, task, _), passed = item
            size = self._blocks[index].size
            place = self._places[index]
            carried = cotangent[:, :, place].reshape(-1, size)[task.rows]
            slopes = np.zeros(drives[task.drives].shape)
            for span, (states, kept) in zip(task.spans[::-1], passed.checkpoints[::-1], strict=True):
                kept = kept or propagator.forward(task, drives, span, states, True)[1]
                sources = None
                if on_the_way is not None:
                    times = on_the_way[span.start // task.layout.every : -(-span.stop // task.layout.every)]
                    sources = times[..., place].reshape(len(times), -1, size)[:, task.rows]
                carried = propagator.backward(task, drives, span, kept, carried, slopes, sources)
                advance()
            return slopes

        plan = evolved.plan
        total = np.zeros(drives.shape)
        parts = _run(plan, backward, list(zip(plan.work, evolved.passes, strict=True)))
        for work, part in zip(plan.work, parts, strict=True):  # in a fixed order, whichever thread was first
            total[work.task.drives] += part
        return total.reshape(weights.shape)

    def cost(self, pulses: int, for_gradient: bool) -> Cost:
        """Of the kernels for so many pulses, over all blocks."""
        return self._cost(Batch(pulses, self.drive.variants, for_gradient))

    @cached_property
    def series_propagators(self) -> list[SeriesPropagator]:
        """One for each block. They estimate their work from a few steps of a test pulse."""
        chosen = np.linspace(0, self.steps - 1, min(self.steps, _TYPICAL_STEPS)).astype(int)
        weights = self.drive.weights(probe_pulses(self.system.problem, 1))[0, 0][:, chosen].T
        weights = np.where(np.abs(weights) <= self._largest_weight, weights, 0)
        durations = self.stepping.durations
        angles = np.column_stack([np.ones(len(chosen)), weights]) * durations[chosen, None]
        return [SeriesPropagator(block, durations, self._tolerances, angles) for block in self._blocks]

    @cached_property
    def _quickest_propagators(self) -> list[Propagator]:
        pays = self.system.members > _FEW_MEMBERS or all(block.size == 2 for block in self._blocks)
        return [
            TwoLevelPropagator(block, self.stepping.durations, self._tolerances.forward)
            if pays and block.size == 2 and not block.operators.damping.any()
            else self.series_propagators[index]
            for index, block in enumerate(self._blocks)
        ]

    def _propagators(self, batch: Batch) -> Sequence[Propagator]:
        return self.series_propagators if batch.every else self._quickest_propagators

    def _cost(self, batch: Batch) -> Cost:
        costs = [propagator.cost(batch) for propagator in self._propagators(batch)]
        return Cost._make(map(sum, zip(*costs, strict=True)))

    def _plan(self, batch: Batch) -> _Plan:
        if batch not in self._plans:
            work = [
                _Work(index, propagator, task, np.arange(task.rows.start, task.rows.stop) % count)
                for index, propagator in enumerate(self._propagators(batch))
                for count in [self.system.members * self._blocks[index].columns]
                for task in propagator.tasks(batch)
            ]
            cost = self._cost(batch)
            if cost.kept > _MOST_KEPT and batch.for_gradient:
                cost = cost._replace(backward=cost.backward + cost.forward)
            self._plans[batch] = _Plan(work, cost, batch.for_gradient and cost.kept <= _MOST_KEPT)
        return self._plans[batch]

    def _assembled(self, plan: _Plan, parts: list[Complexes], pulses: int) -> Complexes:
        """From each task's (times, rows, size) to (times, pulses, members, amplitudes)."""
        by_block: list[list[Complexes]] = [[] for _ in self._blocks]
        for work, part in zip(plan.work, parts, strict=True):
            by_block[work.block].append(part)
        shape = len(parts[0]), pulses, self.system.members, -1
        return _joined([_joined(each, axis=1).reshape(shape) for each in by_block], axis=3)


def _joined(parts: list[Complexes], axis: int) -> Complexes:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def _run(plan: _Plan, function: Callable[[Any, Callable[[], None]], Any], items: list[Any]) -> list[Any]:
    return run_tasks(function, items, plan.cost.forward, sum(len(work.task.spans) for work in plan.work))


def _largest_entries(system: System) -> Reals:
    """Of each term's matrix, in any block and member."""
    largest = np.zeros(len(system.weights[0]) + 1)
    for block in system.blocks:
        np.maximum.at(largest, entry_terms(block.operators), np.abs(block.operators.values).max(axis=0))
    return largest
