"""The leading-order error of a problem's noise spectra, and its exact gradient.

With N = ∂H/∂β and B(t) = U†·N·U, noise turns the evolution into U·(1 − iK), where K = ∫ β(t)·B(t) dt. The error is
a quadratic form M in K, so its mean is

    ∫∫ ⟨β(t)·β(t′)⟩ · B(t)·M·B(t′) dt dt′.

That is the integral of the spectrum over the filter function (Green, Sastrawan, Uys and Biercuk, New J. Phys. 15,
095004), taken in time, where it needs no grid of frequencies. `picture` gives B at the nodes of a quadrature,
`covariance` the noise between them, and `subspaces` the form M.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient
from qcde.evaluation.fast.accuracy import probe_pulses
from qcde.evaluation.fast.drive import Drive
from qcde.evaluation.fast.spectra.covariance import MOST_DEGREES, Covariance
from qcde.evaluation.fast.spectra.nodes import Cells, Nodes, at_times
from qcde.evaluation.fast.spectra.picture import InteractionPicture, RealTerms
from qcde.evaluation.fast.spectra.subspaces import ErrorMetric, subspaces_of
from qcde.physics.problem import Problem
from qcde.physics.spectra import Spectrum, by_quantity
from qcde.progress import phase
from qcde.pulses.control import channel_names
from qcde.scalar import TIME

EXACT = 1e-7
ROUGH = 3e-4
"""Relative errors for harsh pulses. A robust pulse cancels most of the noise, and keeps one or two digits fewer."""

_FINEST_POINTS = 8
_MOST_POINTS = 6
_FIRST_ANGLE = 12.0
"""Radians a cell between the highest and the lowest level, at which the search for a fine enough grid begins."""
_PROBING_CELLS = 200
"""Through `t`, H may have a feature so narrow that it falls between the nodes of fewer cells."""
_MANY_NODES = 20_000
_MOST_NODES = 400_000
_STILL_TRUE = 3e-6
"""With many nodes the last digits are expensive, and this error is settled for. The replay still agrees with it."""
_BARELY_TRUE = 3e-5
"""The like for the width of the cells, whose error falls only as a low power of it."""
_MOST_NUMBERS = 1_000_000
"""In the arrays of the pulses that are worked on at one time."""


class _Probed(NamedTuple):
    """One grid, and what it gives for the probes."""

    picture: InteractionPicture
    covariances: list[Covariance]
    coordinates: Reals
    errors: Reals
    """Of shape (quantities, probes, members)."""


class SpectralError:
    """The sum of the errors of all spectra, for each member, on the coarsest grid that keeps to `tolerance`."""

    def __init__(self, problem: Problem, tolerance: float = EXACT) -> None:
        self.problem = problem
        groups = by_quantity(problem.spectra)
        self.operators = [[problem.noise_operator(own[0], member) for own in groups] for member in problem.members]
        """For each member, ∂H/∂β of each quantity that fluctuates."""
        self._spectra = [[each.spectrum for each in own] for own in groups]
        self._terms = RealTerms(problem, self.operators)
        self.subspaces = subspaces_of(problem, self._terms.matrices)
        self.metric = ErrorMetric(problem, self.subspaces)
        self._blocks = self._terms.blocks(self.subspaces, whole=False)
        self.probes = _probes(problem)
        with phase("choosing the grid for the noise spectra"):
            self.picture, self.covariances = self._coarsest(tolerance)
        nodes = self.picture.nodes
        area = sum(len(each.states) ** 2 for each in self.subspaces)
        numbers = 2 * self.picture.operators * self.picture.coordinates * len(nodes.times)
        numbers += 4 * area * nodes.steps.durations.size
        self._together = max(1, _MOST_NUMBERS // (numbers * len(problem.members)))

    def values(self, samples: Reals) -> Reals:
        """Of shape (pulses, members), from samples of shape (pulses, channels, samples); nan where H is not finite."""
        errors = np.empty((len(samples), len(self.problem.members)))
        for first in range(0, len(samples), self._together):
            part = slice(first, first + self._together)
            coordinates, failed, _, _ = self.picture.observe(samples[part])
            errors[part] = np.where(failed[:, None], np.nan, self._errors(coordinates, self.covariances)[0].sum(axis=0))
        return errors

    def by_entry(self, samples: Reals) -> Reals:
        """For one pulse the error of each spectrum, of shape (members, spectra)."""
        coordinates, failed, _, _ = self.picture.observe(samples[None])
        nodes = self.picture.nodes
        errors = {}
        for group, own in zip(by_quantity(self.problem.spectra), coordinates, strict=True):
            for noise in group:
                covariance = Covariance([noise.spectrum], nodes, _most_degrees(nodes))
                errors[noise] = self._errors(own[None], [covariance])[0][0, 0]
        return np.where(failed, np.nan, np.column_stack([errors[noise] for noise in self.problem.spectra]))

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        """The values, and the derivative of their mean under `member_weights` by the flattened samples."""
        errors = np.empty(member_weights.shape)
        slopes = np.empty((len(samples), samples[0].size))
        for first in range(0, len(samples), self._together):
            part = slice(first, first + self._together)
            observation = self.picture.observe(samples[part], keep=True)
            each, halves = self._errors(observation.coordinates, self.covariances)
            errors[part] = np.where(observation.failed[:, None], np.inf, each.sum(axis=0))
            by_member = self.picture.pull_back(samples[part], observation, halves)
            slopes[part] = (2 * member_weights[part, None] @ by_member.reshape(*by_member.shape[:2], -1))[:, 0]
        return Gradient(errors, slopes)

    def _errors(self, coordinates: Reals, covariances: Sequence[Covariance]) -> tuple[Reals, Reals]:
        """The errors, of shape (quantities, pulses, members), and half their derivatives by the coordinates."""
        halves = np.empty_like(coordinates)
        for own, covariance, half in zip(coordinates, covariances, halves, strict=True):
            half[:] = self.metric.apply((covariance @ own.reshape(len(own), -1)).reshape(own.shape))
        return np.maximum(np.einsum("onpmc,onpmc->opm", coordinates, halves), 0), halves

    def _coarsest(self, tolerance: float) -> tuple[InteractionPicture, list[Covariance]]:
        """Halves the cells until few nodes in each give what many do, and what smaller cells do."""
        problem = self.problem
        variables = self._terms.variables
        filtered = channel_names([control for control in problem.controls if control.filter])
        order = 0 if variables.isdisjoint([TIME, *filtered]) else 4 if tolerance > 1e-5 else 6
        least = _PROBING_CELLS / problem.grid.samples if TIME in variables else 1
        density = math.ceil(max(self._largest_angle() / _FIRST_ANGLE, least))
        finest = self._probed(Nodes(problem, Cells.of(problem.grid, density), _FINEST_POINTS, order))
        while True:
            count = len(finest.picture.nodes.times)
            found = self._fewest_points(finest, tolerance if count < _MANY_NODES else max(tolerance, _STILL_TRUE))
            if count > _MOST_NODES or (found and not any(each.is_coloured for each in finest.covariances)):
                return found or finest[:2]
            # More nodes in a cell do not show noise that is too quick for the cell's polynomials. Smaller cells do.
            density *= 2
            finer = self._probed(Nodes(problem, Cells.of(problem.grid, density), _FINEST_POINTS, order))
            total = finer.errors.sum(axis=0)
            allowed = max(tolerance, _STILL_TRUE if count < _MANY_NODES else _BARELY_TRUE)
            if found and not (np.abs(finest.errors.sum(axis=0) - total) > _margin(total, allowed)).any():
                return found
            finest = finer

    def _fewest_points(self, finest: _Probed, tolerance: float) -> tuple[InteractionPicture, list[Covariance]] | None:
        """On the cells of `finest`, or None if they are too wide."""
        nodes = finest.picture.nodes
        margin = _margin(finest.errors, tolerance)
        for points in range(1, _MOST_POINTS + 1):
            picture, _, coordinates, errors = self._probed(Nodes(self.problem, nodes.cells, points, nodes.order))
            if not (np.abs(errors - finest.errors) > margin).any():
                parts = zip(self._spectra, coordinates, finest.errors, margin, strict=True)
                return picture, [self._fewest_degrees(picture.nodes, *each).made_quick() for each in parts]
        return None

    def _probed(self, nodes: Nodes) -> _Probed:
        picture = InteractionPicture(self.problem, self._terms, self._blocks, nodes)
        covariances = [Covariance(own, nodes, _most_degrees(nodes)) for own in self._spectra]
        coordinates = picture.observe(self.probes).coordinates
        return _Probed(picture, covariances, coordinates, self._errors(coordinates, covariances)[0])

    def _fewest_degrees(
        self, nodes: Nodes, spectra: Sequence[Spectrum], coordinates: Reals, truth: Reals, margin: Reals
    ) -> Covariance:
        for degrees in range(1, _most_degrees(nodes) + 1):
            covariance = Covariance(spectra, nodes, degrees)
            if not (np.abs(self._errors(coordinates[None], [covariance])[0] - truth) > margin).any():
                break
        return covariance

    def _largest_angle(self) -> float:
        """A bound on the radians in a sample between two levels that the probes' Hamiltonians have."""
        count = self._terms.first_terms[1]
        times = self.problem.grid.midpoints
        weights = Drive(self.problem, [own[:count] for own in self._terms.weights], at_times(times)).weights(
            self.probes
        )
        largest = np.where(np.isfinite(weights), np.abs(weights), 0).max(axis=(0, 3))
        spreads = (
            np.ptp(np.linalg.eigvalsh(self._terms.matrices[:, :count, each.states[:, None], each.states]), axis=2)
            for each in self.subspaces
        )
        return max(float(np.hypot.reduce(largest * spread, axis=1).max()) for spread in spreads)


def _margin(errors: Reals, tolerance: float) -> Reals:
    """A probe or a member whose error happens to be small is not held to all of its digits."""
    return tolerance * (errors + 0.01 * errors.mean(axis=(-2, -1), keepdims=True)) + 1e-16


def _most_degrees(nodes: Nodes) -> int:
    """No more than a cell has nodes."""
    return min(MOST_DEGREES, max(nodes.points, int(np.count_nonzero(nodes.weights)) // (len(nodes.cells.edges) - 1)))


def _probes(problem: Problem) -> Reals:
    """Random samples, samples that jump between the bounds at random, and a pulse that stays near one bound."""
    low, high = (
        np.array(
            [getattr(each, end) / math.sqrt(len(each.channels)) for each in problem.controls for _ in each.channels]
        )
        for end in ("low", "high")
    )
    first, second, third = probe_pulses(problem, 3)
    jumping = np.where(second > (low + high)[:, None] / 2, high[:, None], low[:, None])
    return np.array([first, 0.98 * jumping + 0.02 * second, 0.9 * high[:, None] + 0.1 * third])
