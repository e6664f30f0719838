"""The choice of the time step, by step doubling: slices are halved until test pulses give the same final states.

The error of a Magnus method of order p falls as the p-th power of the slice, which predicts the next density to try.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.fast.blocks import Block
from qcde.evaluation.fast.simulator import Simulator
from qcde.evaluation.fast.stepping import Fineness, exact_stepping, magnus_stepping
from qcde.evaluation.fast.system import System
from qcde.jit.planes import LANES
from qcde.physics.probe import probe_pulses as probe_pulses
from qcde.progress import phase
from qcde.scalar import TIME

EXACT = 5e-11
"""The error of an amplitude at which the infidelity is good to 1e-10."""

_SERIES_SHARE = 0.01
"""Of the tolerance, for cutting off the series of the exponentials."""
_LOOSE = 1e-4
"""Above this tolerance the methods of order two or four take fewer steps than that of order six."""
_PROBING_NODES = 1800
"""Through `t`, H may have a feature so narrow that two coarse steppings both miss it. So many nodes should see it."""
_MANY_NODES = 20_000
_STILL_TRUE = 2e-9
"""Past so many nodes this error is accepted, at which the replay still agrees."""
_MOST_NODES = 500_000
_LARGE_BLOCK = 200
"""From this size on, each test pulse costs as much as a whole group of SIMD lanes, and two must do."""


def simulator_for(
    system: System, tolerance: float = EXACT, probes: Reals | None = None, fineness: Fineness | None = None
) -> Simulator:
    """The quickest simulator whose amplitudes are good to `tolerance` for the `probes`, by default harsh test pulses.

    A `fineness` that is known to suffice is taken without a trial.
    """
    problem = system.problem
    series_tolerance = _SERIES_SHARE * tolerance
    if not system.varies_within_samples:
        return Simulator(system, exact_stepping(problem), series_tolerance)
    if fineness is None:
        with phase("choosing the time step"):
            fineness = _sufficient(_Trial(system, probes, series_tolerance), tolerance)
    return Simulator(system, magnus_stepping(problem, fineness), series_tolerance)


class _Trial:
    """Evolves one mixture of each block's columns, whose error is about the root mean square of theirs."""

    def __init__(self, system: System, probes: Reals | None, series_tolerance: float) -> None:
        self.system = system
        self._series_tolerance = series_tolerance
        self._blocks = [_mixed(block) for block in system.blocks]
        count = 2 if max(block.size for block in system.blocks) >= _LARGE_BLOCK else LANES
        least = 2 if system.members < 2 * LANES else 1
        self._probes = probe_pulses(system.problem, max(least, count // system.members)) if probes is None else probes

    def nodes(self, fineness: Fineness) -> int:
        return len(magnus_stepping(self.system.problem, fineness).times)

    def finals(self, fineness: Fineness) -> Complexes:
        stepping = magnus_stepping(self.system.problem, fineness)
        simulator = Simulator(self.system, stepping, self._series_tolerance, self._blocks)
        return simulator.evolve(simulator.weights(self._probes)[0]).finals


def _mixed(block: Block) -> Block:
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(block.columns)) / math.sqrt(block.columns)
    return replace(block, starts=(phases @ block.starts)[:, None])


def _sufficient(trial: _Trial, tolerance: float) -> Fineness:
    fineness = Fineness(4 if tolerance > _LOOSE else 6, 1)
    earlier = (0, math.inf)
    kinked = False
    while True:
        nodes = trial.nodes(fineness)
        split = max(2, _PROBING_NODES // nodes) if TIME in trial.system.variables else 2
        reference = trial.finals(fineness._replace(split=split))
        error = np.abs(trial.finals(fineness) - reference).max()
        if error <= tolerance:
            may_be_less = fineness == Fineness(4, 1)
            is_enough = may_be_less and np.abs(trial.finals(Fineness(2, 1)) - reference).max() <= tolerance
            return Fineness(2, 1) if is_enough else fineness
        if (split * nodes > _MANY_NODES and error <= _STILL_TRUE) or split * nodes > _MOST_NODES:
            return fineness._replace(split=split)
        # A kink, as from abs() of a filtered control, shows as a small error that falls only at a low order.
        falls = math.log(earlier[1] / error) / math.log(nodes / earlier[0]) if earlier[0] else math.inf
        kinked = falls > 0.7 if kinked else falls < 3.5 and error < 1e-3
        earlier = (nodes, error)
        fineness = _finer(fineness, error / tolerance, kinked)
        while trial.nodes(fineness) == nodes:
            fineness = fineness._replace(density=fineness.density + 1)


def _finer(fineness: Fineness, excess: float, kinked: bool) -> Fineness:
    if kinked:
        return fineness._replace(panels=3 * fineness.panels)
    growth = np.clip(1.05 * excess ** (1 / fineness.order), 1.2, 4)
    return fineness._replace(density=math.ceil(fineness.density * growth))
