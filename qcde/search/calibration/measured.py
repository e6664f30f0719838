"""A search on measured costs, of which it may spend only hundreds: its records, its end, and the choice of method."""

from __future__ import annotations

import math
import time
from typing import Literal, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.blas import one_blas_thread
from qcde.errors import bad_input
from qcde.experiment.optimizer import OptimizerSettings
from qcde.physics.problem import Problem
from qcde.pulses.space import PulseSpace
from qcde.search.calibration.directions import sensitive_errors
from qcde.search.calibration.evolution import SurrogateEvolution
from qcde.search.calibration.gate_model import GateModel
from qcde.search.calibration.method import Method
from qcde.search.calibration.subspace import PREFIX, SubspaceSearch
from qcde.search.checkpoint import Arrays, under

Stop = Literal["goal", "max_evaluations", "max_generations"]

_MOST_FOR_EVOLUTION = 8
"""Evolution settles so many numbers in hundreds of measurements, and it also mends errors that the model lacks."""
_WORST_START = 0.1
"""At a higher infidelity in the model, its directions are not those of a pulse that makes the gate."""


class Round(NamedTuple):
    """Where the search stood after one `tell`. What is not known yet is NaN."""

    measurements: float
    estimated_cost: float
    uncertainty: float
    median_reading: float
    lowest_reading: float


class MeasuredSearch:
    """Ask and tell over the vectors of the problem's `PulseSpace`. `saved` continues what `save` returned."""

    def __init__(self, problem: Problem, settings: OptimizerSettings, saved: Arrays | None = None) -> None:
        self.space = PulseSpace(problem.controls, problem.grid)
        self.settings = settings
        self._model = model = GateModel(problem, self.space)
        with one_blas_thread():
            saved = saved or _beginning(model, self.space, settings)
        self.method: Method = (
            SubspaceSearch(model, settings, saved) if under(PREFIX, saved) else SurrogateEvolution(settings, saved)
        )
        self.points: Reals = saved["points"]
        """Every vector that was measured, in order."""
        self.costs: Reals = saved["costs"]
        self.waiting: Reals = saved["waiting"]
        """The vectors that were asked for and not yet told."""
        self.estimate: Reals = saved["estimate"]
        self.rounds = [Round(*row) for row in saved["rounds"].tolist()]
        self.seconds = float(saved["seconds"])
        """Spent on choosing pulses, not on measuring them."""

    def save(self) -> dict[str, Array]:
        return {
            **self.method.save(),
            "points": self.points,
            "costs": self.costs,
            "waiting": self.waiting,
            "estimate": self.estimate,
            "rounds": np.reshape(self.rounds, (-1, len(Round._fields))),
            "seconds": np.array(self.seconds),
        }

    @property
    def generations(self) -> int:
        return self.method.generations

    @property
    def goal_reached(self) -> bool:
        """Only with confidence, and only for a goal that the readings can tell from zero."""
        goal = self.settings.goal
        if goal is None or not self.generations:
            return False
        margin = 3 * self.rounds[-1].uncertainty
        return margin <= abs(goal) and self.rounds[-1].estimated_cost + margin <= goal

    @property
    def stop_reason(self) -> Stop | None:
        evaluations = self.settings.max_evaluations
        generations = self.settings.max_generations
        if self.goal_reached:
            return "goal"
        if evaluations is not None and len(self.costs) >= evaluations:
            return "max_evaluations"
        over = generations is not None and self.rounds and self.generations >= generations
        return "max_generations" if over else None

    def obstacle(self) -> str | None:
        """Why a search that begins now cannot keep to the model's sensitive directions, or None if it can."""
        return _obstacle(self._model, self.settings, self.estimate)

    def ask(self) -> Reals:
        """The vectors to measure: the same ones until they are told, and none once the search is over."""
        if not len(self.waiting) and self.stop_reason is None:
            began = time.perf_counter()
            with one_blas_thread():
                self.waiting = self.method.ask()
            self.seconds += time.perf_counter() - began
        return self.waiting

    def tell(self, costs: Reals) -> None:
        """Take a cost, or NaN, for each waiting vector."""
        began = time.perf_counter()
        self.points = np.vstack([self.points, self.waiting])
        self.costs = np.append(self.costs, costs)
        self.waiting = self.waiting[:0]
        with one_blas_thread():
            self.estimate, cost, uncertainty = self.method.tell(self.points, self.costs, len(costs))
        read = costs[~np.isnan(costs)]
        median, lowest = (np.median(read), read.min()) if len(read) else (math.nan, math.nan)
        self.rounds.append(Round(len(self.costs), cost, uncertainty, float(median), float(lowest)))
        self.seconds += time.perf_counter() - began


def _beginning(model: GateModel, space: PulseSpace, settings: OptimizerSettings) -> dict[str, Array]:
    if not space.size:
        raise bad_input("controls", "leave no number free, so there is nothing to calibrate.")
    centre = space.rest if settings.start is None else space.encode(settings.start)
    if space.size > _MOST_FOR_EVOLUTION and _obstacle(model, settings, centre) is None:
        state = SubspaceSearch.beginning(model, centre, settings.seed)
    else:
        state = SurrogateEvolution.beginning(space, settings, centre)
    vectors = dict.fromkeys(("points", "waiting"), np.empty((0, space.size)))
    records = {"costs": np.empty(0), "rounds": np.empty(0), "seconds": np.array(0.0)}
    return {**state, **vectors, **records, "estimate": centre}


def _obstacle(model: GateModel, settings: OptimizerSettings, start: Reals) -> str | None:
    if settings.start is None:
        return "it has no optimizer.start, such as the pulses.csv of qcde optimize"
    keys = sorted(settings.engine.keys() - {"population"})
    keys += ["method"] * (settings.method != "auto") + ["polish"] * (not settings.polish)
    if keys:
        return f"optimizer.{keys[0]} asks for evolution"
    if settings.evaluator == "qutip":
        return 'optimizer.evaluator = "qutip" rules out the compiled Jacobian'
    if not model.has_residual:
        return "this target or model has no Jacobian of its errors"
    if not (infidelity := model.infidelities(start[None])[0]) <= _WORST_START:
        return f"optimizer.start is far from the target in the model, with an infidelity of {infidelity:.2g}"
    if not sensitive_errors(model, start).size:
        return "no change of optimizer.start moves the gate in the model"
    return None
