"""Small experiments written in place, and pulses for them."""

import numpy as np

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document, load
from qcde.runs.folder import read_pulses
from tests.paths import KNOWN, experiment_path

EVALUATORS = {"qutip": QutipEvaluator, "fast": FastEvaluator}


def experiment(hamiltonian, target, levels=None, duration=1, samples=1, padding=None, files=None, **tables):
    """A qubit `q` with a real control `u`, unless said otherwise."""
    document = {
        "system": {"levels": levels or {"q": 2}, "hamiltonian": hamiltonian},
        "controls": {"u": {"max": 100}},
        "pulse": {"duration": duration, "samples": samples} | ({} if padding is None else {"padding": padding}),
        "target": target,
    }
    return from_document(document | tables, "test", files or {})


def device(levels, hamiltonian, target, controls=("x",), duration=10, samples=4, **tables):
    """The same with several controls. Those given by name alone are real, with a bound of 2."""
    controls = controls if isinstance(controls, dict) else {name: {"max": 2} for name in controls}
    return experiment(hamiltonian, target, levels, duration, samples, controls=controls, **tables)


def held(problem, *values):
    """Each channel at one value throughout."""
    return np.repeat(np.array(values, float)[:, None], problem.grid.samples, axis=1)


def random_pulses(problem, count, seed=0):
    """Pulses within the controls' bounds."""
    ranges = [
        np.array([control.low, control.high]) / np.sqrt(len(control.channels))
        for control in problem.controls
        for _ in control.channels
    ]
    low, high = np.array(ranges).T[..., None]
    return np.random.default_rng(seed).uniform(low, high, (count, len(ranges), problem.grid.samples))


def known_pulse(name):
    """The problem of an example or a convention file, and the pulse whose score is known."""
    loaded = load(experiment_path(name))
    return loaded.problem, read_pulses(KNOWN / f"{name}.csv", loaded)
