"""Calibration of pulses with many numbers, along the model's sensitive directions and by evolution.

    python benchmarks/calibration_directions.py

Each seed has a device of its own: every error that is named in the table has its full size, and a random sign.
Each method has 600 measurements of 1,000 shots, and starts from the model's optimum.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from common import example, print_table
from threadpoolctl import threadpool_limits

import qcde
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.experiment.loading import with_overrides
from qcde.search.calibration.evolution import default_spread
from qcde.search.calibration.measured import MeasuredSearch

BUDGET, SHOTS, TARGET = 600, 1000, 5e-4


class Case(NamedTuple):
    example: str
    errors: str
    hamiltonian: str
    """Of the device. Each ± becomes a random sign."""
    overrides: dict | None = None
    """Of the model and of the device."""
    readout_error: float = 0.0


def ising(spins, coupling, gain):
    pairs = [f"(1 ± {coupling})*Z(s{k})*Z(s{k + 1})" for k in range(1, spins)]
    drives = [f"(1 ± {gain})*{axis.lower()}{k}*{axis}(s{k})" for k in range(1, spins + 1) for axis in "XY"]
    return f"({' + '.join(pairs + drives)})/2"


TRANSMON = "(0 ± 0.008)*alpha*n(q) + (1 ± 0.03)*alpha/2*n(q)*(n(q) - 1) + plus_hc((1 ± 0.05)*drive/2*adag(q))"
TRANSMON_ERRORS = "gain 5%, anharmonicity 3%, detuning 2 MHz"
CASES = {
    "cnot": Case("ising-cnot", "coupling 5%, gains 3%", ising(2, 0.05, 0.03)),
    "readout": Case("ising-cnot", "the same, and 3% readout error", ising(2, 0.05, 0.03), readout_error=0.03),
    "crosstalk": Case(
        "ising-cnot",
        "coupling 15%, gains 8%, crosstalk 3%",
        ising(2, 0.15, 0.08) + " ± 0.03*(x1*X(s2) + y1*Y(s2))/2 ± 0.03*(x2*X(s1) + y2*Y(s1))/2",
    ),
    "transmon": Case("transmon-x", TRANSMON_ERRORS, TRANSMON, {"pulse.duration": "12 ns"}),
    "rydberg": Case(
        "rydberg-cz",
        "Rabi frequency 4%, detuning 4% of it",
        "(0 ± 0.04)*(proj(a1,2) + proj(a2,2)) + "
        "(1 ± 0.04)*plus_hc(exp(1j*phi)/2 * (op(a1,2,1)*(1 - proj(a2,2)) + op(a2,2,1)*(1 - proj(a1,2))))",
        {"pulse.duration": 8.5},
    ),
    "fock": Case(
        "cavity-fock",
        "dispersive shift 3%, gains 3%",
        "(1 ± 0.03)*chi*n(q)*n(c) + plus_hc((1 ± 0.03)*qubit/2*adag(q) + (1 ± 0.03)*cavity*adag(c))",
        {"optimizer.goal": 1e-4, "optimizer.prefer": "first"},
    ),
    "qft": Case("ising-qft3", "couplings 2%, gains 1%", ising(3, 0.02, 0.01), {"optimizer.prefer": "first"}),
}
QUICK = ["cnot", "readout", "crosstalk", "transmon", "rydberg"]


def with_start(case, seed):
    experiment = example(case.example, case.overrides or {})
    with tempfile.TemporaryDirectory() as folder:
        qcde.optimize(experiment, out=folder, seed=seed, workers=1, report=False)
        return with_overrides(experiment, {"optimizer.start": f"{folder}/pulses.csv"})


def device_of(case, seed):
    rng = np.random.default_rng([seed, 1])
    hamiltonian = re.sub("±", lambda _: rng.choice(["+", "-"]), case.hamiltonian)
    return FastEvaluator(example(case.example, {**(case.overrides or {}), "system.hamiltonian": hamiltonian}).problem)


def calibrated(case, experiment, device, seed, engine):
    """The search, its true infidelity, and after each round the error of its estimate in standard errors."""
    settings = replace(experiment.optimizer, seed=seed, goal=None, max_evaluations=BUDGET, engine=engine)
    search, rng, errors = MeasuredSearch(experiment.problem, settings), np.random.default_rng(seed), []

    def failing(vectors):
        infidelities = device.infidelities(search.space.decode(vectors)).clip(0, 1)
        return case.readout_error + (1 - 2 * case.readout_error) * infidelities

    while len(vectors := search.ask()):
        search.tell(rng.binomial(SHOTS, failing(vectors)) / SHOTS)
        last = search.rounds[-1]
        errors.append(abs(last.estimated_cost - failing(search.estimate[None])[0]) / last.uncertainty)
    return search, device.infidelities(search.space.decode(search.estimate[None]))[0], errors


def row(case, seeds, with_evolution):
    starts, reached, evolved, errors = [], [], [], []
    for seed in range(seeds):
        experiment, device = with_start(case, seed), device_of(case, seed)
        starts.append(device.infidelities(experiment.optimizer.start[None])[0])
        search, infidelity, own = calibrated(case, experiment, device, seed, {})
        reached.append(infidelity)
        errors += own
        if with_evolution:
            spread = default_spread(search.space, has_start=True)
            evolved.append(calibrated(case, experiment, device, seed, {"spread": spread})[1])
    sizes = [f"`{case.example}`", case.errors, search.space.size, search.method.directions, f"{np.median(starts):.1e}"]
    ends = [f"{np.median(each):.1e} ({np.less(each, TARGET).sum()})" if each else "" for each in (reached, evolved)]
    return [*sizes, *ends, f"{np.less(errors, 1).mean():.0%}, {np.less(errors, 2).mean():.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=QUICK, help=f"some of {', '.join(CASES)}; the last two are slow")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--no-evolution", action="store_true")
    given = parser.parse_args()
    title = f"Median true infidelity, and in brackets the seeds of {given.seeds} that end under {TARGET:g}"
    header = ["Example", "Errors", "Numbers", "Directions", "Start", "Along them", "Evolution", "Within 1σ, 2σ"]
    print_table(title, header, (row(CASES[name], given.seeds, not given.no_evolution) for name in given.cases))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
