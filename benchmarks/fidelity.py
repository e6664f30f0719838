"""The accuracy and cost of the replay, and the cost of the free corrections.

python benchmarks/fidelity.py
"""

import sys
import time
import timeit

import numpy as np
from common import ROOT, machine, print_table
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.physics.corrections.nearest import best_fit

sys.path.insert(0, str(ROOT))
from tests.devices import experiment, known_pulse, random_pulses

KNOWN = ["transmon-x", "transmon-ccz", "noisy-sx", "filtered-cz", "strong-drive-x"]
COUPLED = """alpha/2 * (n(p)*(n(p) - 1) + n(q)*(n(q) - 1) + n(c)*(n(c) - 1)) + delta * (n(p) + 4*n(c))
+ g * plus_hc(adag(c) * (a(p) + a(q))) + plus_hc(u/2 * adag(p))"""


def coupled_transmons(levels, **tables):
    return experiment(
        COUPLED,
        {"gate": "CNOT", "on": ["p", "q"], "others": {"c": "ground"}, "basis": "dressed"},
        dict(zip("pqc", levels, strict=True)),
        "50 ns",
        50,
        parameters={"alpha": "-250 MHz", "delta": "150 MHz", "g": "40 MHz"},
        controls={"u": {"iq": True, "max": "80 MHz"}},
        **tables,
    ).problem


def replay_cases():
    for name in KNOWN:
        yield f"`{name}`", *known_pulse(name)
    noise = {"t1": dict.fromkeys("pqc", "30 us"), "t2": dict.fromkeys("pqc", "20 us")}
    laboratory = experiment(
        "w*n(q) + alpha/2 * n(q)*(n(q) - 1) + u * cos(w*t) * plus_hc(a(q))",
        {"gate": "X"},
        {"q": 3},
        "40 ns",
        40,
        parameters={"w": "5 GHz", "alpha": "-250 MHz"},
        controls={"u": {"max": "50 MHz"}},
    ).problem
    for name, problem in [
        ("a transmon under a 5 GHz carrier for 40 ns", laboratory),
        ("three transmons with T1 and T2, 48 states", coupled_transmons((4, 4, 3), noise=noise)),
        ("three transmons, 1,000 states", coupled_transmons((10, 10, 10))),
    ]:
        yield name, problem, random_pulses(problem, 1)[0]


def replay_rows():
    for name, problem, pulse in replay_cases():
        fast = FastEvaluator(problem).score(pulse).infidelity
        start = time.process_time()
        replayed = QutipEvaluator(problem).score(pulse).infidelity
        yield name, f"{abs(replayed - fast):.0e}", f"{time.process_time() - start:.2g} s"


def microseconds(problem, error, pulses=256):
    gate = problem.members[0].target.gate
    size = len(gate) + 2
    real, imaginary = np.random.default_rng(0).normal(size=(2, pulses, size, size))
    coupling = (real + 1j * imaginary) * error / np.sqrt(4 * size)
    kraus = (expm(coupling - coupling.conj().mT)[:, :-2, :-2] @ gate)[:, None, None]
    return min(timeit.repeat(lambda: best_fit(problem, kraus), number=1, repeat=7)) / pulses * 1e6


def correction_rows():
    for qubits, target in [
        ("pq", {"gate": "CZ"}),
        ("pqr", {"gate": "CCZ", "up_to": "local_z"}),
        ("pq", {"gate": "CNOT", "up_to": "local_gates"}),
        ("pq", {"gate": "perfect_entangler"}),
    ]:
        problem = experiment("u * n(q)", target, dict.fromkeys(qubits, 2)).problem
        near, far = (microseconds(problem, error) for error in (0.1, 3))
        yield ", ".join(target.values()), f"{near:.1f} µs", f"{far:.1f} µs"


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(machine(), ["Problem", "Difference from the fast evaluator", "Replay"], replay_rows())
        header = ["Target", "A pulse near the gate", "A random pulse that leaks"]
        print_table("The fidelity with its corrections", header, correction_rows())
