"""A file with carriers and real frequencies, beside its twin that is written by hand.

    python benchmarks/carriers.py [SEEDS]    # about a minute

Times are those of the processor, on one thread, and medians over the seeds. A ratio above 1 is a loss for the carriers.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from common import example, figure, finished_search, machine, print_table
from threadpoolctl import threadpool_limits

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document, load

TRANSMONS = "alpha/2*(n(c)*(n(c) - 1) + n(d)*(n(d) - 1)) + J*plus_hc(adag(c)*a(d)) + plus_hc(u/2*adag(c) + v/2*adag(d))"


def cross_resonance():
    lab = {
        "system": {"levels": {"c": 4, "d": 4}, "hamiltonian": f"fc*n(c) + fd*n(d) + {TRANSMONS}"},
        "parameters": {"fc": "5110 MHz", "fd": "5000 MHz", "alpha": "-330 MHz", "J": "3.8 MHz"},
        "controls": {name: {"iq": True, "max": "100 MHz", "carrier": "d"} for name in "uv"},
        "pulse": {"duration": "160 ns", "samples": 80},
        "target": {"gate": "CNOT", "frame": "qubits", "up_to": "local_z"},
        "optimizer": {"goal": 1e-4},
    }
    written = from_document(lab, "cross resonance", {})
    by_hand = {
        "system.hamiltonian": f"(fc - w)*n(c) + (fd - w)*n(d) + {TRANSMONS}",
        "parameters.w": f"{written.problem.frequencies['d']!r} rad/ns",
        "target": {"gate": "CNOT", "basis": "dressed", "up_to": "local_z"},
    }
    return written, load(written, by_hand | {f"controls.{name}.carrier": None for name in "uv"})


def fluxonium():
    """With counter-rotating terms, so that no frame makes H constant. The twin is in the laboratory's frame."""
    lab = {
        "system": {"levels": {"f": 4}, "hamiltonian": "energy(f) + real(u)*charge(f)"},
        "circuits": {"f": {"kind": "fluxonium", "EJ": "4 GHz", "EC": "1 GHz", "EL": "1 GHz"}},
        "parameters": {"w": {"from": "0", "to": "1"}},
        "controls": {"u": {"iq": True, "max": "500 MHz", "carrier": "f"}},
        "pulse": {"duration": "12 ns", "samples": 24},
        "target": {"gate": "X", "frame": "qubits"},
        "optimizer": {"goal": 1e-5},
    }
    written = from_document(lab, "fluxonium X", {})
    by_hand = {"system.hamiltonian": "energy(f) + (u_i*cos(w*t) + u_q*sin(w*t))*charge(f)", "target.frame": "w*n(f)"}
    return written, load(written, by_hand | {"controls.u.carrier": None})


def two_fluxoniums():
    hamiltonian = "energy(A) + energy(B) + JC*charge(A)*charge(B) + real(drive)*charge(A)"
    changes = {"system.hamiltonian": hamiltonian, "controls.drive.carrier": "w", "target.frame": "qubits"}
    return example("fluxonium-cz", changes), example("fluxonium-cz")


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def measured(experiment, seeds):
    problem = experiment.problem
    pulse = np.random.default_rng(0).uniform(-20, 20, (2 * len(problem.controls), problem.grid.samples))
    fast = FastEvaluator(problem)
    score = fast.score(pulse).infidelity
    searches = []
    for seed in range(seeds + 1):  # the first loads the kernels
        settings = replace(experiment.optimizer, seed=seed, prefer="first", finishes=False, max_time=60)
        searches.append(seconds(lambda settings=settings: finished_search(problem, settings, 1)))
    return score, [
        seconds(lambda: load(experiment, {"description": ""})),
        seconds(lambda: fast.infidelities(np.array([pulse] * 8))),
        seconds(lambda: QutipEvaluator(problem).score(pulse)),
        np.median(searches[1:]),
    ]


def rows(seeds):
    for pair in (cross_resonance, fluxonium, two_fluxoniums):
        written, twin = pair()
        (first, ours), (second, theirs) = (measured(each, seeds) for each in (written, twin))
        times = (f"{figure(1e3 * a)} ms, {a / b:.2f}×" for a, b in zip(ours, theirs, strict=True))
        yield [written.name, f"{abs(first - second):.0e}", *times]


if __name__ == "__main__":
    with threadpool_limits(1):
        header = ["problem", "scores differ by", "loading", "8 evaluations", "replay", "search to the goal"]
        print_table(f"Carriers beside the twin. {machine()}", header, rows(int(sys.argv[1]) if sys.argv[1:] else 3))
