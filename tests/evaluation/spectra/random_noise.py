"""The random experiments that mix the features, with random noise spectra on top.

`python -m tests.evaluation.spectra.random_noise FIRST LAST` compares the two calculations on a range of seeds.
"""

import sys

import numpy as np

from qcde.evaluation.fast.spectra.error import SpectralError
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.document.overrides import changed
from qcde.experiment.loading import from_document
from qcde.physics.fidelity import counted_weights
from tests.devices import random_pulses
from tests.evaluation.random_experiments import Draw, random_experiment

QUANTITIES = [{"of": "x"}, {"of": "g"}, {"of": "d_i"}, *({"of": name, "relative": True} for name in "gdw")]


def random_spectrum(draw):
    density = {"density": 0.01, "at": draw.rate(1)}
    return draw.one(QUANTITIES) | draw.one(
        [
            {"rms": 0.01},
            {"rms": 0.01, "correlation_time": draw.time(draw.one([0.003, 0.4, 500]))},
            {"rms": 0.01, "centre": draw.rate(draw.one([0.5, 7, 300])), "width": draw.rate(draw.one([0.01, 2]))},
            density,
            density | {"exponent": draw.one([-0.5, 0.7])},
            density | {"exponent": draw.one([1, 2]), "from": draw.rate(draw.one([1e-6, 3]))},
            density | {"exponent": draw.one([-2, 0, 1]), "from": draw.rate(0.1), "to": draw.rate(draw.one([9, 2e3]))},
        ]
    )


def with_random_noise(seed):
    """For a seed whose target is a gate or pure states."""
    plain, draw = random_experiment(seed), Draw(seed)
    noise = {"noise.spectra": [random_spectrum(draw) for _ in range(3)]}
    return from_document(changed(plain.document, noise), plain.name, plain.files)


def disagreement(seed):
    """The largest relative difference between the two errors of a spectrum or of their sum, on a random pulse.

    The search sees only the sum, so a negligible part of it is not held to all of its digits.
    """
    problem = with_random_noise(seed).problem
    (pulse,) = random_pulses(problem, 1, seed)
    replay, error = QutipEvaluator(problem).score(pulse), SpectralError(problem)
    weights = counted_weights(problem, replay.members)
    ours = [*weights @ error.by_entry(pulse), weights @ error.values(pulse[None])[0]]
    theirs = np.array([*replay.spectra, sum(replay.spectra)])
    return (np.abs(ours - theirs) / (theirs + 1e-3 * theirs[-1])).max()


if __name__ == "__main__":
    for number in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        if number % 3 != 2:
            print(number, f"{disagreement(number):.1e}", flush=True)
