"""A model driven by a schedule: dψ/dt = −i·G(t)·ψ, for kets or for density matrices that are read row by row.

G is split into its value at idle and the terms that the lines in use add to it. The diagonal at idle is integrated
exactly, and the rest by `kernels/runge_kutta.py`, in steps that never cross a break of the schedule. They shrink
until their estimated error is small. A long wait is one exponential for each block that G connects at idle.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import DOP853
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import QcdeError
from qcde.evaluation.fast.blocks import operators_on
from qcde.evaluation.fast.generator import CONSTANT, Generator, Weight, build_generator
from qcde.evaluation.fast.kernels.runge_kutta import STAGES, Equation, Tableau, integrate, workspace_for
from qcde.evaluation.fast.propagators.tiling import tiled
from qcde.jit.planes import LANES, to_planes
from qcde.jit.threads import parallel_map
from qcde.physics.operators import idle_point
from qcde.physics.problem import Model
from qcde.pulses.control import Control, channel_names
from qcde.pulses.filters import lookahead, settling_time
from qcde.pulses.schedule import Play, Schedule
from qcde.scalar import SAMPLE_TIME, TIME

_TABLEAU = Tableau(np.append(DOP853.C, 1.0), np.vstack([DOP853.A, DOP853.B]), np.array([DOP853.E5, DOP853.E3]))
_NOT_FINITE = "H is not finite along the circuit, or changes too quickly to be integrated."
_ROUNDING = 1e-14
"""An error that any step may have."""
_FIRST_STEPS = 16
_MOST_STEPS = 2048
_MOST_WORK = 2_000_000
"""Steps times amplitudes in one call of the kernel, between which Ctrl-C acts."""
_SHARED_AMPLITUDES = 1024
"""So many are worth a thread."""
_EXPONENTIAL_WORK = 0.25
"""The time of an exponential over the cube of its size, in that of a step for one amplitude."""


class Stretches:
    """A schedule with its breaks, and the times at which each line differs from idle."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._breaks = schedule.breaks()
        controls = {control.name: control for control in schedule.controls}
        plays = [event for event in schedule.events if isinstance(event, Play)]
        self._names = np.array([play.control for play in plays])
        self._spans = np.array([_span(controls[play.control], play) for play in plays]).reshape(-1, 2)
        self._close = 1e-12 * max(abs(schedule.start), abs(schedule.end))

    @property
    def busy_time(self) -> float:
        """How long any line differs from idle."""
        starts, ends = np.sort(self._spans, axis=0).clip(self.schedule.start, self.schedule.end).T
        return float((ends - np.maximum(starts, np.append(-np.inf, ends[:-1]))).sum())

    def between(self, start: float, end: float) -> Iterator[tuple[frozenset[str], Reals]]:
        """In order of time, each set of controls in use, with the breaks from its first moment to its last."""
        for first, last in pairwise(self._inside(np.unique(self._spans), start, end)):
            middle = (first + last) / 2
            in_use = self._names[(self._spans[:, 0] < middle) & (middle < self._spans[:, 1])]
            yield frozenset(in_use.tolist()), self._inside(self._breaks, first, last)

    def _inside(self, times: Reals, start: float, end: float) -> Reals:
        if end - start <= self._close:
            return np.array([start])
        inner = times[slice(*times.searchsorted([start + self._close, end - self._close]))]
        return np.concatenate([[start], inner[np.diff(inner, prepend=start) > self._close], [end]])


def _span(control: Control, play: Play) -> tuple[float, float]:
    if control.filter is None:
        return play.edges[0], play.edges[-1]
    return play.edges[0] - lookahead(control.filter), play.edges[-1] + settling_time(control.filter)


class Propagator:
    """States have the shape (count, size). `tolerance` is the estimated error of a state in a unit of time."""

    def __init__(self, model: Model, controls: Sequence[Control], dimension: int, tolerance: float) -> None:
        self.size = dimension**2 if model.collapse else dimension
        self._tolerance = tolerance
        self._channels = {control.name: control.channels for control in controls}
        self._generator = build_generator([model], channel_names(controls), dimension)
        self._weights = (CONSTANT, *self._generator.weights[0])
        at_idle = _values(self._weights, idle_point(controls) | {TIME: np.geomspace(1e-3, 1e4, 29)})
        self._is_steady = np.ptp(at_idle, axis=1) == 0
        self._idle_weights = np.where(self._is_steady, at_idle[:, 0], 0.0)
        _, terms, rows, columns, values = self._generator
        self._idle = sparse.csr_array((values[0] * self._idle_weights[terms], (rows, columns)), (self.size,) * 2)
        self._idle.eliminate_zeros()
        self._diagonal = self._idle.diagonal().real
        rows, columns = self._idle.nonzero()
        self._idle_rate = np.abs(self._diagonal[rows] - self._diagonal[columns]).max(initial=0.0)
        self._step = np.inf
        self._steps = _FIRST_STEPS
        self._equation = lru_cache(64)(self._equation_of)
        self._exponential = lru_cache(64)(self._exponential_of)

    @property
    def is_steady(self) -> bool:
        """Whether G is constant while every line idles."""
        return bool(self._is_steady.all())

    def evolve(self, stretches: Stretches, start: float, end: float, states: Complexes) -> Complexes:
        for in_use, breaks in stretches.between(start, end):
            terms = self._varying_terms(in_use)
            if not terms and self._is_long(breaks[-1] - breaks[0], len(states)):
                states = self._waited(breaks[-1] - breaks[0], states)
            else:
                states = self._integrated(stretches.schedule, terms, breaks if terms else breaks[[0, -1]], states)
        return states

    def _varying_terms(self, in_use: Collection[str]) -> tuple[int, ...]:
        channels = {channel for name in in_use for channel in self._channels[name]}
        weights = enumerate(self._weights)
        return tuple(k for k, weight in weights if not self._is_steady[k] or channels & weight.function.variables)

    def _integrated(self, schedule: Schedule, terms: tuple[int, ...], breaks: Reals, states: Complexes) -> Complexes:
        equation = self._equation(terms)
        groups = _in_groups(states)
        time = breaks[0]
        while time < breaks[-1]:
            edges = _next_edges(breaks, time, self._step, min(self._steps, _MOST_WORK // states.size + 1))
            durations = _evened(np.diff(edges))
            tried = [group.copy() for group in groups]
            weights = self._weights_at(schedule, terms, breaks, edges)
            error = np.max(parallel_map(partial(_integrate, equation, durations, weights), tried))
            if self._accepts(error, durations, breaks[-1]):
                groups = tried
                time = edges[-1]
        if not np.isfinite(groups[0]).all():
            raise QcdeError(_NOT_FINITE)
        return _out_of_groups(groups, states.shape)

    def _accepts(self, error: float, durations: Reals, end: float) -> bool:
        """Whether these steps were short enough. Sets the length and the number of the next ones."""
        allowed = self._tolerance * durations.sum() + _ROUNDING * len(durations)
        growth = 0.9 * (allowed / max(error, 1e-300)) ** (1 / 7) if np.isfinite(error) else 0.0
        if error <= allowed:
            self._step = max(self._step, durations.max() * min(growth, 4.0))
            self._steps = min(2 * self._steps, _MOST_STEPS)
            return True
        self._step = durations.max() * max(growth, 0.1)
        self._steps = max(self._steps // 4, _FIRST_STEPS)
        if self._step < 1e-13 * abs(end):
            raise QcdeError(_NOT_FINITE)
        return False

    def _weights_at(self, schedule: Schedule, terms: tuple[int, ...], breaks: Reals, edges: Reals) -> Reals:
        """Of shape (terms, steps, stages), less their values at idle. The constant comes first."""
        variables = _at_nodes(schedule, breaks, edges)
        weights = _values([CONSTANT, *(self._weights[term] for term in terms)], variables)
        weights[1:] -= self._idle_weights[list(terms), None, None]
        return weights

    def _equation_of(self, terms: tuple[int, ...]) -> Equation:
        """G less its diagonal at idle, with these terms alone."""
        rest = sparse.csr_array(self._idle - sparse.diags_array(self._diagonal)).tocoo()
        numbers = np.zeros(len(self._weights), int)
        numbers[list(terms)] = np.arange(1, len(terms) + 1)
        whole = self._generator
        kept = numbers[whole.terms] > 0
        generator = Generator(
            whole.weights,
            np.concatenate([np.zeros(rest.nnz, int), numbers[whole.terms[kept]]]),
            np.concatenate([rest.row, whole.rows[kept]]),
            np.concatenate([rest.col, whole.columns[kept]]),
            np.concatenate([rest.data, whole.values[0, kept]])[None],
        )
        return _tiled_equation(generator, len(terms) + 1, self._diagonal)

    @cached_property
    def _blocks(self) -> list[Array]:
        labels = connected_components(self._idle != 0, directed=False)[1]
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

    def _is_long(self, duration: float, count: int) -> bool:
        steps = duration * self._idle_rate
        if steps < _MOST_STEPS / 8:
            return False
        return steps * count * self.size > _EXPONENTIAL_WORK * sum(float(len(block)) ** 3 for block in self._blocks)

    def _waited(self, duration: float, states: Complexes) -> Complexes:
        states = states.copy()
        for index, block in enumerate(self._blocks):
            if states[:, block].any():
                states[:, block] = states[:, block] @ self._exponential(index, duration).T
        return states

    def _exponential_of(self, index: int, duration: float) -> Complexes:
        block = self._blocks[index]
        centre = self._diagonal[block].mean()
        matrix = self._idle[block][:, block].toarray() - centre * np.eye(len(block))
        return expm(-1j * duration * matrix) * np.exp(-1j * duration * centre)


def _at_nodes(schedule: Schedule, breaks: Reals, edges: Reals) -> dict[str, Array]:
    """The variables at each node of each step, of shape (steps, stages)."""
    starts = edges[:-1, None]
    durations = np.diff(edges)[:, None]
    middles = starts + durations / 2
    times = starts + durations * _TABLEAU.nodes[:STAGES]
    clocks = {TIME: times, SAMPLE_TIME: middles}
    if any(each.filter and np.isfinite(each.filter.time_scale) for each in schedule.controls):
        # The first and the last node keep to the inside of the step, since a line's response may jump at its edge.
        return schedule.at(middles + (times - middles) * (1 - 1e-9), middles) | clocks
    # A measured response is straight between breaks, and its long tail makes each reading costly.
    stretches, own = np.unique(breaks.searchsorted(middles[:, 0]), return_inverse=True)
    probes = breaks[stretches - 1, None] + (breaks[stretches] - breaks[stretches - 1])[:, None] * [0.25, 0.75]
    shares = (times - probes[own, :1]) / np.diff(probes)[own]
    return {name: pair[own, :1] + np.diff(pair)[own] * shares for name, pair in schedule.at(probes).items()} | clocks


def _values(weights: Sequence[Weight], variables: dict[str, Array]) -> Reals:
    with np.errstate(all="ignore"):
        found = {function: function.evaluate(variables) for function in {weight.function for weight in weights}}
    values = np.empty((len(weights), *variables[TIME].shape))
    for index, (function, part) in enumerate(weights):
        values[index] = np.real(found[function]) if part == "real" else np.imag(found[function])
    return values


def _tiled_equation(generator: Generator, term_count: int, diagonal: Reals) -> Equation:
    size = len(diagonal)
    planes = _in_groups(diagonal[None])[0]
    if not len(generator.terms):
        nothing = np.zeros(0, np.uintp)
        starts = np.zeros(planes.shape[1] + 1, np.uintp)
        return Equation(planes, starts, np.zeros((0, 2), np.int32), nothing, nothing, np.zeros((2, 0, LANES)), 1)
    operators = operators_on(generator, np.arange(size), size, term_count)
    tiling = tiled(operators._replace(damping=np.zeros(term_count)), along_state=True)  # no adjoint is needed
    table = tiling.table
    is_used = np.isin(tiling.pattern.slots[:, 1], table.places)
    starts = np.append(0, np.cumsum(is_used))[tiling.pattern.row_starts].astype(np.uintp)
    terms = np.arange(term_count, dtype=np.uintp).repeat(np.diff(table.term_starts.astype(int)))
    values = to_planes(table.values.T[None])
    return Equation(planes, starts, tiling.pattern.slots[is_used], terms, table.places, values, table.size)


def _next_edges(breaks: Reals, time: float, longest: float, count: int) -> Reals:
    """Those of up to `count` steps from `time` on, which cut each stretch evenly."""
    ahead = breaks.searchsorted(time, "right")
    points = np.append(time, breaks[ahead : ahead + count])
    cuts = np.append(0, np.cumsum(np.ceil(np.diff(points) / longest - 1e-6).clip(1)))
    return np.interp(np.arange(min(count, cuts[-1]) + 1), cuts, points)


def _evened(durations: Reals) -> Reals:
    """Steps that differ only by rounding take their mean, so that the kernel can keep its phase factors."""
    _, kinds = np.unique(np.round(np.log(durations), 8), return_inverse=True)
    return (np.bincount(kinds, durations) / np.bincount(kinds))[kinds]


def _in_groups(states: Array) -> list[Reals]:
    """Planes, each with a few of the states."""
    padded = np.pad(states, ((0, 0), (0, -states.shape[1] % LANES)))
    count = min(len(states), -(-padded.size // _SHARED_AMPLITUDES), 16)
    return [to_planes(group.reshape(len(group), -1, LANES)) for group in np.array_split(padded, count)]


def _out_of_groups(groups: Sequence[Reals], shape: tuple[int, ...]) -> Complexes:
    planes = np.concatenate(groups, axis=1)
    return (planes[0] + 1j * planes[1]).reshape(shape[0], -1)[:, : shape[1]]


def _integrate(equation: Equation, durations: Reals, weights: Reals, states: Reals) -> float:
    return integrate(equation, _TABLEAU, durations, weights, states, workspace_for(equation))
