"""Small experiments with noise spectra, and their errors by each of the two calculations."""

import numpy as np

from qcde.evaluation.fast.spectra.error import SpectralError
from qcde.evaluation.reference.evaluator import QutipEvaluator
from tests.devices import experiment

ERRORS = {
    "qutip": lambda problem, samples: np.array(QutipEvaluator(problem).score(samples).spectra),
    "fast": lambda problem, samples: SpectralError(problem).by_entry(samples)[0],
}
"""The error of each spectrum, for a problem with one member."""


def qubit(*spectra, gate="I", hamiltonian="delta/2 * Z(q) + u/2 * X(q)", noise=None, **tables):
    """A qubit without units, whose noise is on the detuning unless an entry says otherwise."""
    noise = {"spectra": [{"of": "delta", **each} for each in spectra], **(noise or {})}
    tables = {"controls": {"u": {"max": 4}}, "parameters": {"delta": 0}} | tables
    return experiment(hamiltonian, {"gate": gate}, noise=noise, **tables).problem


def power_law(level, exponent, low, high=None):
    """S = level/f^exponent. The keys take angular frequencies, and these arguments count cycles."""
    keys = {"density": level**0.5, "at": 2 * np.pi, "exponent": exponent, "from": 2 * np.pi * low}
    return keys if high is None else keys | {"to": 2 * np.pi * high}
