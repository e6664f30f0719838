"""Small random experiments that mix features, written in several ways that must all give one number.

QCDE_MIXES sets how many are drawn, and QCDE_FIRST_MIX the first seed.
"""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
import pytest

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from qcde.objective.objective import Objective
from qcde.runs.assessment import limit_usage

FIRST = int(os.environ.get("QCDE_FIRST_MIX", 3))
SEEDS = range(FIRST, FIRST + int(os.environ.get("QCDE_MIXES", 4)))
FEATURES = (
    *("filter", "padding", "ensemble", "gain", "decay", "loss", "spectra"),
    *("circuit", "third", "dressed", "qubit frames", "second tone", "avoid", "bands", "following", "train"),
)
TARGETS = {
    "gate": {"gate": "CNOT"},
    "local z": {"gate": "SQRT_ISWAP", "up_to": "local_z"},
    "local gates": {"gate": "CZ", "up_to": "local_gates"},
    "subspace": {"gate": "H", "subspace": ["10", "01"]},
    "transfer": {"initial": {"00": 1, "10": "1j"}, "final": {"01": 1, "11": -1}},
    "pairs": {"pairs": [{"initial": "00", "final": "10"}, {"initial": "01", "final": {"00": 1, "11": 1}}]},
    "observable": {"initial": {"density": "expm(-n(p) - X(q))"}, "final": {"maximize": "Y(q) + n(p)"}},
    "operator": {"initial": {"operator": "X(q)"}, "final": {"operator": "Y(q)*n(p)"}},
}
UNITS = {"": ("", 1, "", 1), "ns": ("ns", 1, "MHz", 1e3 / math.tau), "s": ("s", 1e-6, "rad/ms", 1e3)}
"""A unit of time and the number of it in one tick, and the same for one radian a tick."""
CARRIER = 6.0


@dataclass(frozen=True)
class Mix:
    """What is drawn, and from `units` on, the way in which it is written."""

    features: frozenset
    kind: str
    role: object
    units: str = "ns"
    frame: float = 0.0
    """The frequency at which H is written to turn."""
    has_carriers: bool = True
    order: int = 1
    is_ensemble_of_one: bool = False

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        features = frozenset(random.choice(FEATURES, random.integers(3, 5), replace=False).tolist())
        kind = list(TARGETS)[seed % len(TARGETS)]
        role = "ground" if kind == "local gates" else ["ground", "spectator", {"thermal": 0.2}][random.integers(3)]
        if kind in ("observable", "operator"):
            features -= {"spectra"} | ({"avoid", "third"} if kind == "operator" else set())
        return cls(features - ({"bands"} if "avoid" in features else set()), kind, role)

    def time(self, ticks):
        unit, size, _, _ = UNITS[self.units]
        return f"{ticks * size!r} {unit}".strip()

    def rate(self, radians):
        _, _, unit, size = UNITS[self.units]
        return f"{radians * size!r} {unit}".strip()

    def system(self):
        levels = {"p": 3, "q": 2} | ({"m": 2} if "third" in self.features else {})
        number = " + ".join(f"n({name})" for name in levels)
        terms = [
            "energy(p)" if "circuit" in self.features else "w*(6.2*n(p) - 0.9*n(p)*(n(p) - 1))",
            f"w*((7.5 + x + y)*n(q) + 0.15*plus_hc(adag(p)*a(q)) - {self.frame}*({number})) + bias*n(q)",
            f"plus_hc(u/2*{self.tone(CARRIER)}*adag(p))",
            f"plus_hc(v/2*{self.tone(self.second_carrier)}*(adag(q) + 0.2j*adag(p)))",
            *(["w*(4*n(m) + 0.1*plus_hc(adag(m)*a(p)) + 0.05*n(m)*n(q))"] if "m" in levels else []),
        ]
        return {"levels": dict(list(levels.items())[:: self.order]), "hamiltonian": " + ".join(terms[:: self.order])}

    @property
    def second_carrier(self):
        return 7.4 if "second tone" in self.features else CARRIER

    def tone(self, carrier):
        is_implied = self.has_carriers or "following" in self.features or carrier == self.frame
        return "1" if is_implied else f"exp(-1j*({carrier - self.frame})*w*t)"

    def controls(self):
        controls = {name: {"iq": True, "max": self.rate(1)} for name in "uv"} | {"bias": {"max": self.rate(1)}}
        if self.has_carriers:
            controls["u"]["carrier"] = self.rate(CARRIER - self.frame)
            controls["v"]["carrier"] = f"({self.second_carrier - self.frame})*w"
        if "following" in self.features:
            controls["u"]["carrier"] = "p"
            controls["v"]["carrier"] = "q" if "second tone" in self.features else "p"
        if self.features & {"filter", "train"}:
            controls["u"]["filter"] = {"gaussian": self.time(0.1)}
            controls["bias"]["filter"] = {"lowpass": self.rate(12)}
        return controls

    def target(self, kind):
        target = TARGETS[kind] | ({} if kind == "operator" else {"on": ["p", "q"]})
        number = "n(p) + n(q)" + " + n(m)" * ("third" in self.features)
        written = f"w*({CARRIER - self.frame}*({number}) + 1.4*n(q))"
        target["frame"] = "qubits" if "qubit frames" in self.features else written
        if "third" in self.features:
            target["others"] = {"m": self.role}
        if "train" in self.features:
            target["repeat"] = 2
        return target | ({"basis": "dressed"} if "dressed" in self.features else {})

    def noise(self):
        noise = {}
        if "decay" in self.features:
            noise |= {"t1": {"p": self.time(20)}, "t2": {"q": self.time(30)}, "collapse": "sqrt(w/50)*(a(p) + a(q))"}
        if "loss" in self.features:
            noise["loss"] = "sqrt(w/20)*proj(p,2)"
        if "spectra" in self.features:
            slow = {"of": "y", "rms": 0.02, "correlation_time": self.time(1.5)}
            noise["spectra"] = [slow, {"of": "u", "relative": True, "rms": 0.03}]
        return noise

    def robust(self):
        vary = {"x": [-0.1, 0.05]} if "ensemble" in self.features else {"x": [0]} if self.is_ensemble_of_one else {}
        gains = [0.9, 1.05] if "gain" in self.features else [1] if self.is_ensemble_of_one else None
        return {"vary": vary | ({"u": {"gain": gains}} if gains else {})}

    def problem(self):
        document = {
            "system": self.system(),
            "parameters": {"w": self.rate(1), "x": 0, "y": 0},
            "controls": self.controls(),
            "pulse": {"duration": self.time(2), "samples": 3},
            "target": self.target(self.kind),
            "noise": self.noise(),
            "robust": self.robust(),
        }
        if "circuit" in self.features:
            document["circuits"] = {"p": {"kind": "transmon", "EJ": "12*w*(1 + x)", "EC": self.rate(0.47)}}
        if "padding" in self.features:
            document["pulse"]["padding"] = self.time(0.37)
        if "avoid" in self.features:
            document["avoid"] = [{"operator": "proj(p,2) + n(q)/3", "max_mean": 0.9}]
        if "bands" in self.features:
            document["targets"] = [document.pop("target"), self.target("transfer") | {"weight": 0.4}]
        elif self.is_ensemble_of_one:
            document["targets"] = [document.pop("target") | {"weight": 3}]
        return from_document(document, "mix", {}).problem

    def samples(self, seed):
        return np.random.default_rng(seed).uniform(-0.7, 0.7, (5, 3)) * UNITS[self.units][3]

    def numbers(self, seed):
        problem = self.problem()
        score = QutipEvaluator(problem).score(self.samples(seed))
        used = [each["value"] for each in limit_usage(problem, self.samples(seed))]
        return [score.infidelity, score.leakage or 0, *score.figures.values(), *score.spectra, *used]


WAYS = {
    "no units": {"units": ""},
    "other units": {"units": "s"},
    "another frame": {"frame": 2.5},
    "the twin in the carrier's frame": {"frame": CARRIER, "has_carriers": False},
    "carriers written out": {"has_carriers": False},
    "another order": {"order": -1},
    "an ensemble of one": {"is_ensemble_of_one": True},
}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_way_of_writing_a_mix_gives_one_number(seed):
    """Several ways are taken at once, so that a few replays try them all."""
    first = Mix.draw(seed)
    random = np.random.default_rng(seed)
    expected = first.numbers(seed)
    for pair in (["no units", "another frame"], ["other units", "the twin in the carrier's frame"]):
        ways = [*pair, *random.choice(list(WAYS)[4:], 2, replace=False).tolist()]
        other = replace(first, **{key: value for way in ways for key, value in WAYS[way].items()})
        assert other.numbers(seed) == pytest.approx(expected, rel=1e-5, abs=1e-8), (first, ways)
    searched = Objective.of([first.problem()], "exact").scores(first.samples(seed)[None]).costs[0]
    assert searched == pytest.approx(expected[0], abs=1e-7), first
