"""A problem on a coarser grid, and pulses carried from one grid to another.

A pulse needs no feature much shorter than the fastest motion of the system. Where H·dt is small, several samples
can therefore be joined, which saves both propagation steps and unknowns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.physics.problem import Problem
from qcde.pulses.control import Control
from qcde.pulses.cost_terms import PulseCost, Pulses
from qcde.pulses.space import PulseSpace
from qcde.search import tuning
from qcde.search.reduced.scales import half_width

_FAINT = 1e-7
"""A coarse sample has less than this share in a fine one that is far from it."""


def coarser_grids(problem: Problem) -> list[Problem]:
    """None, one or two versions of the problem with fewer samples, the coarsest last."""
    grid = problem.grid
    needs = [_samples_needed(control) for control in problem.controls]
    fewest: float = max(tuning.FEWEST_COARSE_SAMPLES, *needs)
    if not all(needs) and grid.samples >= 2 * fewest:
        fewest = max(fewest, half_width(problem) * grid.duration / tuning.COARSE_ANGLE)
    if not grid.samples >= 2 * fewest:
        return []
    counts = [np.sqrt(fewest * grid.samples), fewest] if grid.samples >= 6 * fewest else [fewest]
    versions = (_with_samples(problem, _allowed_count(problem, count)) for count in counts)
    return [each for each in versions if each is not None]


def _samples_needed(control: Control) -> int:
    """To draw a control's shape, or 0 for free samples."""
    shape = control.shape
    if shape.name == "piecewise":
        return shape.segments or 0
    waveforms = {"spline": shape.knots or 10, "fourier": 2 * (shape.terms or 4) + 1, "constant": 1}.get(shape.name, 16)
    return tuning.SAMPLES_A_WAVEFORM * waveforms


def _allowed_count(problem: Problem, least: float) -> int:
    """A count that the segments divide, and that divides the samples if one is near."""
    unit = int(np.lcm.reduce([control.shape.segments or 1 for control in problem.controls]))
    counts = unit * np.arange(np.ceil(least / unit), np.ceil(1.3 * least / unit) + 1, dtype=int)
    return int(next((count for count in counts if problem.grid.samples % count == 0), counts[0]))


def _with_samples(problem: Problem, count: int) -> Problem | None:
    controls = tuple(replace(control, bits=None) for control in problem.controls)
    coarse = replace(problem.on_grid(replace(problem.grid, samples=count)), controls=controls)
    try:
        PulseSpace(coarse.controls, coarse.grid)
    except InputError:  # the limits leave nothing on so few samples
        return None
    return coarse if count < problem.grid.samples else None


def seeing_all_samples(term: PulseCost, count: int, coarse: int) -> PulseCost:
    """A user's term on a `coarse` grid. Its functions are still given pulses of `count` samples."""
    dense = resampled(np.eye(coarse), count)
    gathering = sparse.csr_array(np.where(np.abs(dense) > _FAINT, dense, 0))
    spreading = gathering.T.tocsr()

    def spread(pulses: Pulses) -> Pulses:
        return {name: spreading @ each for name, each in pulses.items()}

    def gradient(pulses: Pulses) -> Pulses:
        assert term.gradient is not None
        return {name: gathering @ np.broadcast_to(each, count) for name, each in term.gradient(spread(pulses)).items()}

    return replace(term, value=lambda pulses: term.value(spread(pulses)), gradient=term.gradient and gradient)


def transferred(x: Reals, source: PulseSpace, target: PulseSpace) -> Reals:
    """The vectors of `target` that are nearest to these of `source`."""
    if source is target:
        return x
    return target.encode(resampled(source.smooth(x), target.grid.samples))


def resampled(samples: Reals, count: int) -> Reals:
    """Pulses (..., samples) on `count` samples, smooth and with the area of each old sample kept.

    It is the derivative of a cubic spline through the running integral, so the evolution changes only at the
    second order in the length of a sample.
    """
    if count == samples.shape[-1]:
        return samples
    from scipy.interpolate import CubicSpline  # slow to import

    integral = np.insert(np.cumsum(samples, axis=-1), 0, 0, axis=-1) / samples.shape[-1]
    spline = CubicSpline(np.linspace(0, 1, integral.shape[-1]), integral, axis=-1)
    return np.diff(spline(np.linspace(0, 1, count + 1)), axis=-1) * count
