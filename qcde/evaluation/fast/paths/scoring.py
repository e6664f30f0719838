"""The compiled evaluator of a readout, and the model of the paths that it shares with the limits of `[[avoid]]`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Forward, Gradient
from qcde.evaluation.fast.paths.expectations import PathModel, expectations
from qcde.evaluation.work import Work
from qcde.physics.fidelity import Score, ensemble_cost
from qcde.physics.problem import Problem
from qcde.physics.targets import readout

ROUGH = 3e-3
EXACT = 1e-6
"""The error of what is read from the paths, as a share of it or of its limit."""


@lru_cache(maxsize=2)
def path_model(problem: Problem, tolerance: float) -> PathModel:
    """The rough model of a readout is that of coherent amplitudes, wherever the device has one."""
    if not problem.members[0].target.watched:
        return expectations(problem, tolerance)
    from qcde.evaluation.fast.paths.coherent import coherent_amplitudes

    model = (coherent_amplitudes(problem) if tolerance >= ROUGH else None) or expectations(problem, tolerance)
    return model._replace(follow=_keeping_latest(model.follow))


def _keeping_latest(follow: Callable[[Reals, bool], Forward]) -> Callable[[Reals, bool], Forward]:
    """The infidelity and the limits ask for the same evolution, one after the other."""

    @lru_cache(maxsize=2)
    def known(content: bytes, shape: tuple[int, ...], for_gradient: bool) -> Forward:
        return follow(np.frombuffer(content).reshape(shape), for_gradient)

    return lambda samples, for_gradient: known(np.asarray(samples, float).tobytes(), samples.shape, for_gradient)


class ReadoutEvaluator:
    def __init__(self, problem: Problem, tolerance: float = EXACT) -> None:
        self._problem = problem
        self._model = model = path_model(problem, tolerance)
        self._factors = readout.snr_factors(problem)
        self.work = Work(model.forward_seconds, model.forward_seconds + model.backward_seconds)

    @classmethod
    def within(cls, problem: Problem, tolerance: float) -> ReadoutEvaluator:
        """On the full model, and about as true as an evaluator whose amplitudes are good to `tolerance`."""
        return cls(replace(problem, avoid=()), min(max(100 * tolerance, 10 * EXACT), ROUGH / 2))

    def infidelities(self, samples: Reals) -> Reals:
        return ensemble_cost(self._problem, self.member_infidelities(samples))

    def member_infidelities(self, samples: Reals) -> Reals:
        """Of shape (pulses, members); nan where H is not finite."""
        return np.concatenate(
            [self._errors(self._model.follow(each, False))[0] for each in self._model.batches(samples)]
        )

    def score(self, samples: Reals) -> Score:
        (paths,) = self._model.follow(samples[None], False).values
        squares = np.abs(readout.separation(paths)) ** 2 @ self._model.nodes.weights
        return readout.readout_score(self._problem, squares, readout.flips(paths))

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        batches = zip(self._model.batches(samples), self._model.batches(member_weights), strict=True)
        return Gradient(*map(np.concatenate, zip(*(self._gradient(*each) for each in batches), strict=True)))

    def _errors(self, followed: Forward) -> tuple[Reals, Reals]:
        """The infidelities, and the snr."""
        snr = np.sqrt(self._factors * (np.abs(readout.separation(followed.values)) ** 2 @ self._model.nodes.weights))
        return readout.assignment_errors(snr, readout.flips(followed.values)).mean(axis=-1), snr

    def _gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        followed = self._model.follow(samples, True)
        infidelities, snr = self._errors(followed)
        by_snr = -np.exp(-(snr**2) / 4) / (2 * math.sqrt(math.pi))
        by_signal = (by_snr * self._factors / snr.clip(1e-150))[..., None] * readout.separation(followed.values)
        cotangent = np.zeros_like(followed.values)
        half = self._problem.members[0].target.size // 2
        cotangent[:, :, :half, 0] = (by_signal * self._model.nodes.weights)[:, :, None]
        cotangent[:, :, half:, 0] = -cotangent[:, :, :half, 0]
        cotangent[:, :, :half, 1, -1] = cotangent[:, :, half:, 2, -1] = -1 / 4
        slopes = followed.backward(np.nan_to_num(cotangent) * (member_weights / half)[..., None, None, None])
        return Gradient(np.nan_to_num(infidelities, nan=np.inf), slopes.reshape(len(samples), -1))
