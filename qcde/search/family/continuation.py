"""Numerical continuation of one pulse over the range of a family (Allgower and Georg, Numerical Continuation Methods).

A predictor extrapolates the last two pulses, and a corrector moves that guess onto the gate. This fills a coarse grid,
one parameter after the other. The spline through the grid is then scored inside each cell. A cell that misses
the goal is halved, and the new nodes are the spline's own pulses, corrected, so the error falls with each halving.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import experiment_at
from qcde.objective.roughness import Roughness
from qcde.pulses.family import Point, SplineTable, grid_points
from qcde.pulses.space import PulseSpace
from qcde.search.family.node import Node, Solution
from qcde.search.local.regularized import RegularizedLeastSquares, roughness_metric

FIRST_NODES = {1: 9, 2: 7}
MOST_NODES = {1: 129, 2: 900}
"""For one and for two parameters: along each at first, and in all."""
NARROWEST_CELL = 2.0**-10
"""As a share of the range. Where a narrower one is needed, the family is not smooth."""
SHORTEST_STEP = 1 / 8
"""Of the predictor, as a share of the way to the next node."""
LARGEST_CORRECTION = 0.05
"""The rms, in the box [−1, 1], of a correction that is trusted to stay on its branch."""
SCORED_AT = (1 / 3, 2 / 3)
"""The points at which a cell is scored, as shares of its diagonal."""
NODE_MARGIN = 30
"""Nodes are solved to so many times under the goal, which leaves the rest to the interpolation."""

_CACHED_NUMBERS = 2e7


@dataclass(frozen=True, eq=False)
class Branch:
    """A table of pulses with the costs that were found for it."""

    table: SplineTable
    node_costs: Reals
    cell_costs: Reals
    """The worst inside each cell. It is infinite until the cell has been scored."""

    @property
    def worst(self) -> float:
        return float(max(self.node_costs.max(), self.cell_costs.max()))

    @property
    def hardest_point(self) -> Point:
        nodes = self.table.nodes
        points = [*grid_points(nodes), *grid_points([_inside(each) for each in nodes])]
        return points[int(np.argmax([*self.node_costs.ravel(), *self.cell_costs.ravel()]))]


class Continuation:
    """Its methods are generators. They yield after each node, so that a search can stop and be saved in between."""

    def __init__(self, experiment: Experiment, space: PulseSpace, goal: float, spend: Callable[[int], None]) -> None:
        self._ranges = np.array(list(experiment.family.values()))
        self._size = space.size
        self.goal = goal
        self._threshold = goal / NODE_MARGIN
        self._spend = spend
        problem = experiment.problem
        numbers = len(problem.members) * problem.dimension ** (4 if problem.has_collapse else 2) + 20_000
        roughness = Roughness.preferring(space.controls, "smooth")
        self._least_squares = RegularizedLeastSquares(roughness, 0, roughness_metric(roughness, space))
        cached = lru_cache(maxsize=1 + int(_CACHED_NUMBERS / numbers))
        self._node = cached(lambda point: Node(experiment_at(experiment, point), space))

    def branch_from(self, point: Point, x: Reals) -> Generator[None, None, Branch]:
        """The coarse grid, from the pulse `x` for the gate at `point`."""
        first = self._solved(point, self._node(point).first_row(x))
        if first.cost > self._threshold:  # noise or a bound sets a floor, along which a long descent would only wander
            self._threshold = (first.cost + self.goal) / 2
        nodes = tuple(np.linspace(low, high, FIRST_NODES[len(point)]) for low, high in self._ranges)
        solutions = {point: first}
        for axis, values in enumerate(nodes):
            starts = solutions
            solutions = {}
            for start, solution in starts.items():
                for side in (values[values >= start[axis]], values[values < start[axis]][::-1]):
                    way = [(*start[:axis], float(value), *start[axis + 1 :]) for value in side]
                    solutions |= yield from self._marched(start, solution, way)
        return _branch(nodes, solutions)

    def refinements(self, branch: Branch) -> Iterator[Branch | None]:
        """Each finer branch once its cells are scored, until all meet the goal or no finer grid can help."""
        while True:
            branch = yield from self._scored(branch)
            yield branch
            nodes = yield from self._finer_nodes(branch)
            count = np.prod([len(each) for each in nodes])
            if count == branch.node_costs.size or count > MOST_NODES[len(nodes)]:
                return
            branch = yield from self._on_nodes(branch, nodes)

    def _solved(self, point: Point, guess: Reals) -> Solution:
        solution, evaluations = self._node(point).solved(guess, self._threshold, self._least_squares)
        self._spend(evaluations)
        return solution

    def _cost(self, table: SplineTable, point: Point) -> float:
        self._spend(1)
        return self._node(point).cost(table.at(point))

    def _marched(
        self, start: Point, solution: Solution, way: Sequence[Point]
    ) -> Generator[None, None, dict[Point, Solution]]:
        """The solutions at the points of a straight way. A step that fails is tried again at half its length."""
        found = {}
        slope = np.zeros_like(solution.row)
        for origin, end in itertools.pairwise([start, *way]):
            length = float(np.linalg.norm(np.subtract(end, origin)))
            done = 0.0 if length else 1.0
            step = 1.0
            while done < 1:
                point = end if done + step == 1 else tuple(np.add(origin, (done + step) * np.subtract(end, origin)))
                guess = solution.row + step * length * slope
                trial = self._solved(tuple(map(float, point)), guess)
                yield
                if step > SHORTEST_STEP and solution.cost <= self.goal and not self._is_on_branch(trial, guess):
                    step /= 2
                    continue
                # Over a very short step, the change of the pulse is mostly the corrector's noise.
                if trial.cost <= self.goal and length > NARROWEST_CELL * 16 * np.ptp(self._ranges, axis=1).min():
                    slope = (trial.row - solution.row) / (step * length)
                else:
                    slope = np.zeros_like(slope)
                solution = trial
                done += step
            found[end] = solution
        return found

    def _is_on_branch(self, trial: Solution, guess: Reals) -> bool:
        correction = trial.row[: self._size] - guess[: self._size].clip(-1, 1)
        return trial.cost <= self.goal and float(np.sqrt(np.mean(correction**2))) <= LARGEST_CORRECTION

    def _scored(self, branch: Branch) -> Generator[None, None, Branch]:
        nodes = branch.table.nodes
        costs = []
        for points in zip(*(grid_points([_inside(each, share) for each in nodes]) for share in SCORED_AT), strict=True):
            costs.append(max(self._cost(branch.table, point) for point in points))
            yield
        return Branch(branch.table, branch.node_costs, np.reshape(costs, branch.cell_costs.shape))

    def _finer_nodes(self, branch: Branch) -> Generator[None, None, tuple[Reals, ...]]:
        nodes = branch.table.nodes
        added: list[set[float]] = [set() for _ in nodes]
        for cell in np.ndindex(branch.cell_costs.shape):
            if not self._is_worth_halving(branch, cell):
                continue
            axis = self._roughest_axis(branch.table, cell)
            low, high = nodes[axis][cell[axis] : cell[axis] + 2]
            if high - low > 1.5 * NARROWEST_CELL * np.ptp(self._ranges[axis]):
                added[axis].add((low + high) / 2)
            yield
        return tuple(np.union1d(old, list(new)) for old, new in zip(nodes, added, strict=True))

    def _is_worth_halving(self, branch: Branch, cell: tuple[int, ...]) -> bool:
        """A cell may use a quarter of the room between its corners' cost and the goal."""
        corners = branch.node_costs[tuple(slice(index, index + 2) for index in cell)]
        if corners.max() <= self.goal:
            return branch.cell_costs[cell] > (3 * corners.max() + self.goal) / 4
        # Halving also finds where a range breaks. With two parameters that would fill the grid with nodes.
        is_border = len(cell) == 1 and corners.min() <= self.goal
        return is_border or branch.cell_costs[cell] > 2 * corners.max()

    def _roughest_axis(self, table: SplineTable, cell: tuple[int, ...]) -> int:
        """The one along which the sides of the cell fare worst."""
        if len(cell) == 1:
            return 0
        ends = [each[index : index + 2] for each, index in zip(table.nodes, cell, strict=True)]
        costs = []
        for axis in range(len(cell)):
            sides = grid_points([*ends[:axis], _inside(ends[axis]), *ends[axis + 1 :]])
            costs.append(max(self._cost(table, point) for point in sides))
        return int(np.argmax(costs))

    def _on_nodes(self, branch: Branch, nodes: tuple[Reals, ...]) -> Generator[None, None, Branch]:
        table = branch.table
        rows = table.rows.reshape(branch.node_costs.size, -1)
        solutions = dict(
            zip(grid_points(table.nodes), map(Solution, rows, branch.node_costs.ravel().tolist()), strict=True)
        )
        for point in grid_points(nodes):
            if point not in solutions:
                solutions[point] = self._solved(point, table.at(point))
                yield
        return _branch(nodes, solutions)


def _branch(nodes: tuple[Reals, ...], solutions: dict[Point, Solution]) -> Branch:
    shape = [len(each) for each in nodes]
    rows, costs = zip(*(solutions[point] for point in grid_points(nodes)), strict=True)
    table = SplineTable(nodes, np.reshape(rows, (*shape, -1)))
    return Branch(table, np.reshape(costs, shape), np.full(np.subtract(shape, 1), np.inf))


def _inside(nodes: Reals, share: float = 0.5) -> Reals:
    return nodes[:-1] + share * np.diff(nodes)
