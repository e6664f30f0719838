"""Seeded experiments that mix the features, awkward ones included.

`python -m tests.evaluation.random_experiments FIRST LAST` compares the evaluators on a range of seeds.
"""

import sys

import numpy as np
from scipy.stats import unitary_group

from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from tests.devices import random_pulses

DRIVES = [
    "w * (g * X01 + plus_hc(d/2 * adag(p)))",
    "w * (g * n(q) + plus_hc(d/2 * adag(p) + conj(d)/5 * adag(q)))",
    "w * (plus_hc(exp(2j*g)/2 * adag(q)) + abs(d)**2 * n(p))",
    "w * (sqrt(abs(cos(2*g))) * n(q) + plus_hc(d/2 * adag(p)))",
    "w * (abs(g) * X01 + plus_hc(d/2 * adag(p)))",
    "w * (sqrt(1.5 + g) * n(p) + tanh(3*g) * X01 + real(d) * imag(d) * plus_hc(a(p)))",
    "w * (g * cos(4*w*t) * X01 + plus_hc(d/2 * exp(-1j*w*t) * adag(p)))",
    "w * (g * cos(25*w*t) * X01 + plus_hc(d/2 * adag(p)) + 25 * n(q))",
    "w * (g * n(q) + exp(-(3*w*t - 4)**2) * X01 + plus_hc(d/2 * adag(p)))",
    "w * (g * n(q) + abs(d) * n(p))",
    "w * (g * plus_hc(adag(p) * a(q)) + plus_hc(d/2 * expm(0.3j * plus_hc(a(q))) * adag(p)))",
]
DRIFTS = [
    "w * ((1.1 + x) * n(p) - 0.9 * n(p) * (n(p) - 1) + 0.12 * plus_hc(adag(p) * a(q)))",
    "w * (x * n(p) + 0.4 * n(p) * n(q))",
    # p and q are degenerate, and each is dressed by a state of its own.
    "w * ((2 + x) * (n(p) + n(q)) + 0.2 * plus_hc(a(p) + a(q)))",
]
LIFETIMES = [100, 8, 0.05]


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.unit, self.tick = self.one([("", 1), ("ns", 1), ("s", 1e-9), ("us", 1e3)])
        self.files = {}

    def one(self, choices):
        return choices[self.random.integers(len(choices))]

    def maybe(self, chance):
        return self.random.random() < chance

    def time(self, ticks):
        return f"{ticks * self.tick!r} {self.unit}" if self.unit else ticks

    def rate(self, per_tick):
        return f"{per_tick / self.tick!r} rad/{self.unit}" if self.unit else per_tick

    def matrix(self, size):
        return [[str(entry) for entry in row] for row in unitary_group.rvs(size, random_state=self.random)]

    def line(self):
        kind = self.one(["gaussian", "lowpass", "impulse", "step"])
        if kind == "gaussian":
            return {kind: self.time(self.one([0.02, 0.15, 0.5]))}
        if kind == "lowpass":
            return {kind: self.rate(self.one([3, 9, 80]))}
        name, step, start = f"line{len(self.files)}.csv", self.one([0.125, 0.17]), self.one([0, 0.21])
        response = self.random.uniform(-0.1, 1, 4) + np.array([1, 0, 0, 0])
        response = np.cumsum(response) if kind == "step" else response
        rows = [f"{(start + k * step) * self.tick!r},{value}" for k, value in enumerate(response)]
        header = f"time [{self.unit}],response" if self.unit else "time,response"
        self.files[name] = "\n".join([header, *rows]).encode()
        return {kind: name}

    def curve(self):
        """Of a plain number, on uneven rows that cover what a filter can make of a control."""
        arguments = np.linspace(-2, 2, 9) + self.random.uniform(-0.1, 0.1, 9)
        rows = [f"{x},{np.sin(x) + self.random.uniform(-0.2, 0.2)}" for x in arguments]
        self.files["curve.csv"] = "\n".join(["argument,value", *rows]).encode()
        return "curve.csv"

    def circuit(self):
        own = self.one([{"kind": "transmon", "ng": 0.2}, {"kind": "fluxonium", "EL": "0.8 * w", "flux": "0.4 + x/5"}])
        return own | {"EJ": "3 * w * (1 + x)", "EC": self.rate(0.6)}

    def from_the_laboratory(self, document):
        """The same experiment with a circuit on its dressed carrier, or with measured curves, or with both."""
        system, target = document["system"], document["target"]
        kind = self.one(["circuit", "curves", "both"])
        if kind != "curves":
            rest = "0" * (len(system["levels"]) - 1)
            document["circuits"] = {"p": self.circuit()}
            document["parameters"]["carrier"] = {"from": "0" + rest, "to": "1" + rest}
            system["hamiltonian"] += " + energy(p) + 9 * w * n(q)"  # far enough apart for the labels to hold
            system["hamiltonian"] += " + w/3 * (d_i * cos(carrier*t) + d_q * sin(carrier*t)) * charge(p)"
        if kind != "circuit":
            held = self.random.uniform(-0.1, 0.1, document["pulse"]["samples"]).tolist()
            document["curves"] = {"measured": self.curve(), "held": {"samples": held}}
            system["hamiltonian"] += " + w * (measured(g + x) - measured(x)) * n(q) + w * held(t) * n(p)"
        if "11" in target.get("final", ()):
            target["initial"] = {"ground": "n(p) + 2*n(q) + (0.3 + x) * plus_hc(1j * a(p) + a(q))"}

    def controls(self):
        controls = {"g": {"max": 1, "idle": self.one([0, 0, 0.05])}, "d": {"iq": True, "max": 1, "idle": 0}}
        for control in controls.values():
            if self.maybe(0.3):
                control["filter"] = self.line()
        return controls

    def target(self, levels):
        kind = self.one(["two", "two", "one", "transfer", "pairs", "subspace"])
        target = {"on": self.one([["p", "q"], ["q", "p"]]), "others": {}}
        if kind == "two":
            target["gate"] = self.one(["CZ", "CNOT", "SQRT_ISWAP", "perfect_entangler", self.matrix(4)])
            if target["gate"] != "perfect_entangler":
                target["up_to"] = self.one(["global_phase", "local_z", "local_gates"])
        elif kind == "one":
            target = {"on": ["p"], "others": {"q": self.one(["ground", "spectator", {"thermal": 0.4}])}}
            target |= {"gate": self.one(["H", "T", "RY(1)"]), "up_to": self.one(["global_phase", "local_z"])}
        elif kind == "transfer":
            target |= {"initial": self.one(["00", {"01": 1, "10": "0.5j"}]), "final": {"11": 1, "10": "-1j"}}
        elif kind == "pairs":
            pairs = [{"initial": "00", "final": {"01": 1, "10": "1j"}}, {"initial": "10", "final": "11"}]
            target |= {"pairs": pairs, "coherent": self.maybe(0.5)}
        else:
            target |= {"subspace": ["11", "00", "10"], "gate": self.matrix(3)}
        if "m" in levels:
            target["others"]["m"] = self.one(["ground", {"thermal": 0.3}, {"thermal": 0}])
        if self.maybe(0.3):
            target["frame"] = self.one(["w * n(p)", "w * (0.3 * n(q) + 0.2 * plus_hc(a(p)))"])
        return target

    def without_a_gate(self, levels):
        """A density matrix, an observable or an operator."""
        kind = self.one(["mixed", "observable", "observable", "operator"])
        observable = self.one(["Z(q) + x * n(p)", "plus_hc(1j * adag(p) * a(q)) + n(q) - 0.5"])
        if kind == "operator":
            target = {"initial": {"operator": self.one(["Z(q)", "n(p) + Y(q)"])}, "final": {"operator": observable}}
        else:
            mixed = {"density": self.one(["expm(-(1 + x) * n(p) - Y(q))", "proj(p,0) * (3 + X(q))"])}
            pure = {"apply": "displace(p, 0.3j + x)", "to": "01"}
            target = {"on": self.one([["p", "q"], ["q", "p"]]), "initial": mixed, "final": {"11": 1, "10": "-1j"}}
            if kind == "observable":
                target |= {
                    "initial": self.one([mixed, pure]),
                    "final": {self.one(["maximize", "minimize"]): observable},
                }
            if "m" in levels:
                target["others"] = {"m": self.one(["ground", "spectator", {"thermal": 0.3}])}
        return target | ({"frame": "w * (n(p) + 0.2 * X(q))"} if self.maybe(0.3) else {})

    def noise(self):
        lifetime = self.one(LIFETIMES)
        noise = {
            "t1": {"p": self.time(lifetime)},
            "t2": {"q": self.time(2 * lifetime)},
            "collapse": [self.one(["sqrt(w * abs(d) / 9) * n(p)", "sqrt(w) * (g * a(p) + 0.2j * a(q))"])],
            "loss": [self.one([f"sqrt(w / {lifetime}) * a(q)", "sqrt(w) * (0.3 * d * n(p) + 0.1 * a(q))"])],
        }
        return {key: value for key, value in noise.items() if self.maybe(0.4)}

    def robust(self, target):
        if self.maybe(0.5):
            ensemble = {"vary": {"x": self.one([[-0.1, 0.05], {"sigma": 0.05, "points": 3}])}}
        else:
            own = {"gate": "I"} if target.get("gate") not in (None, "perfect_entangler") else {}
            own = {"final": "01"} if "11" in target.get("final", ()) else own
            ensemble = {"members": [{"parameters": {"x": 0}, "weight": 3}, {"parameters": {"x": 0.2}} | own]}
        return ensemble | {"score": self.one(["mean", "worst"])}


def random_experiment(seed):
    draw = Draw(seed)
    levels = {"p": draw.one([2, 3]), "q": 2} | ({"m": draw.one([2, 3])} if draw.maybe(0.25) else {})
    drive = draw.one(DRIVES)
    terms = [draw.one(DRIFTS), drive.replace("X01", "plus_hc(a(q))")]
    if "m" in levels:
        terms.append("w * (3.3 * n(m) + 0.2 * n(p) * plus_hc(a(m)))")
    target = draw.without_a_gate(levels) if seed % 3 == 2 else draw.target(levels)
    if terms[0] != DRIFTS[1] and drive in DRIVES[:2] and draw.maybe(0.8):
        target["basis"] = "dressed"
    document = {
        "system": {"levels": levels, "hamiltonian": " + ".join(terms)},
        "parameters": {"w": draw.rate(1), "x": 0},
        "controls": draw.controls(),
        "pulse": {"duration": draw.time(3), "samples": draw.one([1, 4, 6])},
        "target": target,
    }
    if draw.maybe(0.3):
        document["pulse"]["padding"] = draw.time(draw.one([0, 0.37]))
    if draw.maybe(0.5):
        document["noise"] = draw.noise()
    if draw.maybe(0.35):
        document["robust"] = draw.robust(target)
    if seed % 4 == 3:
        draw.from_the_laboratory(document)
    return from_document(document, f"seed-{seed}", draw.files)


def disagreement(seed):
    """The largest difference between the evaluators' numbers on a random pulse."""
    problem = random_experiment(seed).problem
    (pulse,) = random_pulses(problem, 1, seed)
    scores = [each(problem).score(pulse) for each in (QutipEvaluator, FastEvaluator)]
    return np.abs(
        np.subtract(*[[score.infidelity, score.leakage or 0, *score.figures.values()] for score in scores])
    ).max()


if __name__ == "__main__":
    for number in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        print(number, f"{disagreement(number):.1e}", flush=True)
