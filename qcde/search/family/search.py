"""The search for a family, in the same short steps as that for one gate.

It searches the gate at the nominal values, and continues that pulse over the range. A branch of pulses can end before
the range does. The search then begins again at the value that fared worst, where the choice is least.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from qcde.arrays import Array
from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import GateFamily, experiment_at, nominal_point
from qcde.experiment.optimizer import OptimizerSettings
from qcde.jit.compiling import Compilation
from qcde.pulses.family import Point, SplineTable
from qcde.pulses.space import PulseSpace
from qcde.search.checkpoint import prefixed, under
from qcde.search.family.continuation import Branch, Continuation
from qcde.search.parallel.pool import Pool
from qcde.search.progress import HistoryRow, Progress, StopReason
from qcde.search.search import DEFAULT_SECONDS, Search

MOST_BRANCHES = 5
LATER_GENERATIONS = 6
"""The budget of the search that begins a later branch."""

_STEP_SECONDS = 0.2
_LEAST_GOAL = 1e-10


class FamilySearch:
    def __init__(
        self,
        experiment: Experiment,
        pool: Pool,
        saved: Mapping[str, Array] | None = None,
        announce: Callable[[str], None] = lambda _: None,
    ) -> None:
        if experiment.problem.cost_terms:
            raise bad_input("terms", "cannot go with [family]; optimize the gate at one value, or leave the terms out")
        self._experiment = experiment
        self._settings = experiment.optimizer
        self._pool = pool
        self._compilation = Compilation(announce)
        self._space = PulseSpace(experiment.problem.controls, experiment.problem.grid)
        self._first = Search(experiment.problem, _halved(self._settings), pool, saved, announce)
        self._best: Branch | None = None
        self._branches = 0
        self._evaluations = 0
        self._seconds = 0.0
        """These two count what follows the first search."""
        self._alone: float | None = None
        """What the latest search for a single gate reached, at the value that fared worst."""
        if saved is not None and self._first.progress.stop_reason:
            self._restore(under("family", saved))
        self._work = self._steps()
        self._is_over = False

    @property
    def history(self) -> list[HistoryRow]:
        return self._first.history

    def step(self) -> None:
        if not self._first.progress.stop_reason:
            self._first.step()
            return
        start = time.perf_counter()
        compiling = self._compilation.seconds
        with self._compilation.watching():
            while not self._stop_reason() and time.perf_counter() < start + _STEP_SECONDS:
                self._is_over = next(self._work, True) or False
        self._seconds += max(time.perf_counter() - start - (self._compilation.seconds - compiling), 0)

    @property
    def progress(self) -> Progress:
        """Its pulse is that at the nominal values, and its infidelity the worst over the range."""
        first = self._first.progress
        point = nominal_point(self._experiment)
        family = GateFamily(self._experiment, self._best.table) if self._best else None
        stop_reason = self._stop_reason()
        return replace(
            first,
            vector=family.vector(point) if family else first.vector,
            samples=family.pulse(point)[0] if family else first.samples,
            infidelity=self._best.worst if self._best else first.infidelity,
            evaluations=first.evaluations + self._evaluations,
            seconds=first.seconds + self._seconds,
            budget_spent=min(max(self._shares_spent().values()), 1),
            stop_reason=stop_reason,
            seconds_to_goal=first.seconds + self._seconds if stop_reason == "goal" else None,
            family=family.table if family else None,
            hardest_alone=self._alone,
        )

    def save(self) -> dict[str, Array]:
        arrays = {"counts": np.array([self._branches, self._evaluations, self._seconds])}
        if best := self._best:
            arrays |= {"rows": best.table.rows, "node_costs": best.node_costs, "cell_costs": best.cell_costs}
            arrays |= {f"nodes{axis}": nodes for axis, nodes in enumerate(best.table.nodes)}
        return self._first.save() | prefixed("family", arrays)

    def _restore(self, arrays: Mapping[str, Array]) -> None:
        branches, evaluations, self._seconds = arrays["counts"].tolist()
        self._branches = min(int(branches), MOST_BRANCHES - 1)
        self._evaluations = int(evaluations)
        if "rows" in arrays:
            nodes = tuple(arrays[f"nodes{axis}"] for axis in range(len(self._experiment.family)))
            self._best = Branch(SplineTable(nodes, arrays["rows"]), arrays["node_costs"], arrays["cell_costs"])

    def _steps(self) -> Iterator[None]:
        first = self._first.progress
        goal = self._settings.goal
        sought = goal or max(2 * first.infidelity, _LEAST_GOAL)
        continuation = Continuation(self._experiment, self._space, sought, self._spend)
        branch = self._best or (yield from continuation.branch_from(nominal_point(self._experiment), first.vector))
        if goal is None:
            continuation.goal = max(continuation.goal, 2 * float(branch.node_costs.max()))
        while True:
            for finer in continuation.refinements(branch):
                if finer and (not self._best or finer.worst <= self._best.worst):
                    self._best = finer
                branch = finer or branch
                yield
            self._branches += 1
            if first.stop_reason != "goal" or self._has_reached_goal() or self._branches >= MOST_BRANCHES:
                return
            point = branch.hardest_point
            alone = yield from self._searched(point)
            self._alone = alone.infidelity
            if alone.stop_reason != "goal":
                return
            branch = yield from continuation.branch_from(point, alone.vector)

    def _searched(self, point: Point) -> Generator[None, None, Progress]:
        seed = (self._settings.seed or 0) + self._branches
        generations = max(LATER_GENERATIONS, 2 * self._first.progress.generations)
        settings = replace(self._settings, seed=seed, max_generations=generations, start=None)
        search = Search(experiment_at(self._experiment, point).problem, settings, self._pool)
        while not (before := search.progress).stop_reason:
            search.step()
            self._spend(search.progress.evaluations - before.evaluations)
            yield
        return search.progress

    def _spend(self, evaluations: int) -> None:
        self._evaluations += evaluations

    def _has_reached_goal(self) -> bool:
        return self._best is not None and self._best.worst <= (self._settings.goal or -1)

    def _shares_spent(self) -> dict[StopReason, float]:
        first = self._first.progress
        settings = self._settings
        default_seconds = np.inf if settings.max_evaluations or settings.max_generations else DEFAULT_SECONDS
        return {
            "max_evaluations": (first.evaluations + self._evaluations) / (settings.max_evaluations or np.inf),
            "max_time": (first.seconds + self._seconds) / (settings.max_time or default_seconds),
        }

    def _stop_reason(self) -> StopReason | None:
        first = self._first.progress.stop_reason
        if first is None:
            return None
        spent = next((name for name, share in self._shares_spent().items() if share >= 1), None)
        if not (spent or self._is_over):
            return None
        if self._has_reached_goal():
            return "goal"
        return spent or ("no_progress" if first == "goal" else first)


def _halved(settings: OptimizerSettings) -> OptimizerSettings:
    """The first search leaves half of each budget to the rest of the range."""
    return replace(
        settings,
        max_time=settings.max_time and settings.max_time / 2,
        max_evaluations=settings.max_evaluations and -(-settings.max_evaluations // 2),
    )
