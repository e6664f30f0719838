"""The compiled evaluator, which scores a population side by side.

Samples become weights (`drive.py`), which evolve the states of each block (`simulator.py`). Their overlaps with the
target's states (`system.py`) give the infidelity.
"""

from __future__ import annotations

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.evaluation.evaluator import Gradient
from qcde.evaluation.fast.accuracy import EXACT, simulator_for
from qcde.evaluation.fast.simulator import Simulator
from qcde.evaluation.fast.system import System
from qcde.physics.fidelity import Score, ensemble_cost
from qcde.physics.problem import Problem
from qcde.physics.targets.gate import kraus_operators

_MOST_NUMBERS = 4_000_000
"""In the weights and states of the pulses that are worked on at one time."""


class FastEvaluator:
    """Scores pulses with amplitudes that are good to `tolerance`.

    Where H changes within a sample, the time step is chosen by trying it on test pulses, or on `probes` of the shape
    (pulses, channels, samples) if only those will be scored. With `like`, the evaluator of a nearly equal problem,
    its time step is taken over without a trial. A `system` is that of the problem, if it has been built already.
    """

    def __init__(
        self,
        problem: Problem,
        tolerance: float = EXACT,
        system: System | None = None,
        *,
        probes: Reals | None = None,
        like: FastEvaluator | None = None,
    ) -> None:
        self.system = system or System(problem)
        fineness = like.simulator.stepping.fineness if like else None
        self.simulator: Simulator = simulator_for(self.system, tolerance, probes, fineness)
        simulator = self.simulator
        numbers = simulator.drive.variants * simulator.terms * max(simulator.steps, simulator.nodes)
        numbers += 4 * self.system.members * self.system.places[-1].stop
        self._together = max(1, _MOST_NUMBERS // numbers // 8) * 8

    def infidelities(self, samples: Reals) -> Reals:
        """The cost of each pulse over the whole ensemble; nan where H is not finite."""
        return ensemble_cost(self.system.problem, self.member_infidelities(samples))

    def member_infidelities(self, samples: Reals) -> Reals:
        """Of shape (pulses, members); nan where H is not finite."""
        costs = np.empty((len(samples), self.system.members))
        for first in range(0, len(samples), self._together):
            part = slice(first, first + self._together)
            overlaps, failed = self._overlaps(samples[part])
            infidelities = self.system.target.assess(self.system.problem, overlaps).infidelities
            costs[part] = np.where(failed[:, None], np.nan, infidelities)
        return costs

    def score(self, samples: Reals) -> Score:
        overlaps, failed = self._overlaps(samples[None])
        return self.system.target.score(self.system.problem, overlaps[0] * np.nan if failed[0] else overlaps[0])

    def kraus(self, samples: Reals) -> Complexes:
        """For a gate, its Kraus operators on the target's states, of shape (pulses, members, operators, d, d)."""
        return kraus_operators(self.system.problem, self._overlaps(samples)[0])

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        """Of the members' mean under `member_weights`, by the flattened samples. It takes about four evaluations."""
        simulator = self.simulator
        system = self.system
        weights, failed = simulator.weights(samples)
        evolved = simulator.evolve(weights, by_column=True)
        overlaps = system.overlaps(evolved.finals)
        infidelities, gates = system.target.assess(system.problem, overlaps, member_weights)
        cotangent = system.final_cotangent(system.target.cotangent(system.problem, overlaps, gates))
        slopes = simulator.slopes(weights, evolved, cotangent * member_weights[:, :, None])
        by_samples = simulator.drive.pull_back(samples, slopes[:, :, None]).sum(axis=1)
        return Gradient(np.where(failed[:, None], np.inf, infidelities), by_samples.reshape(len(samples), -1))

    def _overlaps(self, samples: Reals) -> tuple[Complexes, Array]:
        weights, failed = self.simulator.weights(np.asarray(samples, float))
        return self.system.overlaps(self.simulator.evolve(weights).finals), failed
