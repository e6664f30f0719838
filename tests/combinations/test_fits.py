"""Data that `verify`'s evaluator simulates are fitted back to the true values, in seeded mixes of features.

QCDE_MIXES sets the number of mixes.
"""

import os

import numpy as np
import pytest
from simulated_data import csv

import qcde
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.document.toml_text import format_toml

FEATURES = ["filter", "padding", "decay", "levels", "neighbour", "carrier", "transition", "ensemble", "file", "width"]
FEATURES += ["superposition", "column", "loss", "gates", "second tone"]
STEP = 4.0
"""The length of a sample in ns. A row holds a swept amplitude for two, and then plays two more twice."""
TAIL = np.array([12 + 5j, -6 + 14j])
ROWS = 7

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Mix:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.features = set(rng.choice(FEATURES, rng.integers(3, 5), replace=False))
        self.is_lab = not self.features.isdisjoint(["carrier", "transition"])
        self.centre = 5000.0 if "carrier" in self.features else 150.0 * self.is_lab
        self.truth = {"gain": rng.uniform(0.9, 1.1), "f": self.centre + rng.uniform(-2, 2)}
        self.truth |= {"T1": rng.uniform(80, 150)} if "decay" in self.features else {}
        self.truth |= {"width": 2 * STEP} if "width" in self.features else {}
        self.line = [{"lowpass": "300 MHz"}, {"gaussian": "0.6 ns"}][rng.integers(2)]
        self.carrier = ["q", "f", f"{self.centre + 3} MHz"][rng.integers(3)]
        self.has_qubit_frame = "carrier" in self.features and rng.random() < 0.7
        self.amplitudes = rng.uniform(3, 38, ROWS)
        self.shifts = rng.choice([-4.0, 3.0], ROWS) * ("column" in self.features)

    def has(self, feature):
        return feature in self.features

    def device(self):
        tone = "exp(-1j*w*t)*" if self.has("transition") and not self.has("carrier") else ""
        hamiltonian = "(f + shift)*n(q)" + " + alpha*proj(q,2)" * self.has("levels")
        hamiltonian += f" + plus_hc(gain*drive/2*{tone}adag(q))"
        parameters = {"gain": 1, "f": f"{self.centre} MHz", "shift": "0 MHz", "alpha": "-200 MHz", "T1": "100 ns"}
        parameters |= {"width": "7.98 ns", "fr": f"{self.centre + 90} MHz", "J": "6 MHz"}
        document = {
            "system": {"levels": {"q": 2 + self.has("levels")}, "hamiltonian": hamiltonian},
            "parameters": parameters,
            "controls": {"drive": {"iq": True, "max": "40 MHz"}},
            "pulse": {"duration": f"{6 * STEP} ns", "samples": 6},
            "noise": {},
        }
        if self.has("neighbour"):
            document["system"]["levels"]["r"] = 2
            document["system"]["hamiltonian"] += " + fr*n(r) + J*plus_hc(adag(q)*a(r))"
        if self.has("transition"):
            parameters["w"] = {"from": self.label("0"), "to": self.label("1")}
        if self.has("carrier"):
            document["controls"]["drive"]["carrier"] = "w" if self.has("transition") else self.carrier
        if self.has("second tone"):
            document["controls"]["other"] = {"iq": True, "max": "20 MHz", "carrier": f"{self.centre - 60} MHz"}
            document["system"]["hamiltonian"] += " + plus_hc(other/2*adag(q))"
        document["controls"]["drive"] |= {"filter": self.line} if self.has("filter") else {}
        document["pulse"] |= {"padding": "3 ns"} if self.has("padding") else {}
        document["noise"] |= {"t1": {"q": "T1"}, "t2": {"q": "90 ns"}} if self.has("decay") else {}
        document["noise"] |= {"loss": ["sqrt(0.3/T1)*n(q)"]} if self.has("loss") else {}
        return document

    def label(self, level):
        return level + "0" * self.has("neighbour")

    @property
    def conventions(self):
        initial = {self.label("0"): 1, self.label("1"): "1j" if self.has("superposition") else 0}
        return {"initial": initial, "basis": "dressed" if self.has("neighbour") else "bare"}

    def readings(self, folder):
        """The populations of |1⟩ and of |+⟩ on the true device, whose generators are set by the written values."""
        document = self.device()
        document["target"] = {**self.conventions, "final": self.label("1")}
        document["target"] |= {"frame": "qubits"} if self.has_qubit_frame else {}
        (folder / "true.toml").write_text(format_toml(document))
        written = qcde.load(folder / "true.toml")
        true = {f"parameters.{name}": with_unit(name, value) for name, value in self.truth.items()}
        if self.has("transition"):
            true["parameters.w"] = f"{written.parameters['w']} {written.units.parameters['w']}"
        if self.has("carrier"):
            true["controls.drive.carrier"] = f"{written.problem.controls[0].carrier} rad/ns"
            true["system.frequencies"] = {name: f"{rate} rad/ns" for name, rate in written.device.frequencies.items()}
        found = np.empty((2, ROWS))
        for column, final in zip(found, [{self.label("1"): 1}, {self.label("0"): 1, self.label("1"): 1}], strict=True):
            for shift in set(self.shifts):
                device = qcde.load(written, {**true, "target.final": final, "parameters.shift": f"{shift} MHz"})
                for row in np.flatnonzero(self.shifts == shift):
                    samples = np.r_[self.amplitudes[[row, row]], TAIL, TAIL]
                    other = [[9, 9, 0, 0, 0, 0], [0] * 6] * self.has("second tone")
                    score = QutipEvaluator(device.problem).score(np.array([samples.real, samples.imag, *other]))
                    column[row] = 1 - score.infidelity
        return found

    def write(self, folder, readings, in_other_units=False):
        scale, rate, time = (1e-3, "GHz", "us") if in_other_units else (1, "MHz", "ns")
        columns = {f"amplitude [{rate}]": scale * self.amplitudes, "one": readings[0], "plus": readings[1]}
        columns |= {f"shift [{rate}]": scale * self.shifts} if self.has("column") else {}
        order = slice(None, None, -1 if in_other_units else 1)
        (folder / "data.csv").write_text(
            csv(",".join(list(columns)[order]), *np.array([*columns.values()])[order, order])
        )
        header = f"time [{time}],drive_i [{rate}],drive_q [{rate}]"
        (folder / "tail.csv").write_text(csv(header, *(scale * np.array([[0, STEP], TAIL.real, TAIL.imag]))))
        holds = [{"duration": f"{STEP} ns", "set": {"drive": f"({x.real} + {x.imag}j) MHz"}} for x in TAIL]
        sequence = [{"duration": "width" if self.has("width") else f"{2 * STEP} ns", "set": {"drive": "amplitude"}}]
        sequence += [{"pulses": "tail.csv", "repeat": 2}] if self.has("file") else 2 * holds
        sequence[0]["set"] |= {"other": "9 MHz"} if self.has("second tone") else {}
        rest = "*proj(r,0)" * self.has("neighbour")
        measure = {"one": f"proj(q,1){rest}", "plus": f"(proj(q,0) + proj(q,1) + plus_hc(a(q)*proj(q,1)))/2{rest}"}
        data = {
            "file": "data.csv",
            **self.conventions,
            "sequence": sequence,
            "measure": dict([*measure.items()][order]),
        }
        if self.has("gates"):  # they prepare the superposition, and turn |1⟩ to |0⟩ before the reading
            first = [{"gate": "RX(-pi/2)", "on": "q"}] * self.has("superposition")
            data |= {"initial": self.label("0"), "sequence": [*first, *sequence, {"gate": "X", "on": "q"}]}
            data["measure"]["one"] = f"proj(q,0){rest}"
        data["frame"] = "qubits" if self.has_qubit_frame else "written"
        ranges = {"gain": (0.8, 1.2), "f": (self.centre - 3, self.centre + 3), "T1": (60, 200), "width": (7.95, 8.04)}
        free = {name: [with_unit(name, end) for end in ranges[name]] for name in list(self.truth)[order]}
        document = self.device() | {"fit": {"free": free, "data": [data]}, "target": {"gate": "X", "on": "q"}}
        document["target"] |= {"others": {"r": "spectator"}} if self.has("neighbour") else {}
        document["pulse"]["duration"] = f"{6 * STEP * scale} {time}"
        document |= {"robust": {"vary": {"gain": [0.98, 1.02]}}} if self.has("ensemble") else {}
        (folder / "x.toml").write_text(format_toml(document))
        return folder / "x.toml"


def with_unit(name, value):
    return value if name == "gain" else f"{value} {'MHz' if name == 'f' else 'ns'}"


def fitted(path, **options):
    """These sequences are too short for a false minimum, so the global search is given no time."""
    result = qcde.fit(path, {"optimizer.max_time": 1e-9}, seed=1, workers=1, report=False, **options)
    assert result.replay_agrees
    assert result.rms < 1e-5
    return result


@pytest.mark.parametrize("seed", range(int(os.environ.get("QCDE_MIXES", "4"))))
def test_a_fit_finds_the_truth_twice_and_in_other_units(tmp_path, seed):
    mix = Mix(seed)
    readings = mix.readings(tmp_path)
    first = fitted(mix.write(tmp_path, readings), out=tmp_path / "fit")
    second = fitted(tmp_path / "fit" / "fitted.toml")
    other = fitted(mix.write(tmp_path, readings, in_other_units=True))
    for result in (first, second, other):
        for name, truth in mix.truth.items():
            assert result.values[name].value == pytest.approx(truth, abs=0.02 if name == "T1" else 3e-4), mix.features
    if mix.has("ensemble"):
        gains = [each.parameters["gain"] for each in first.experiment().problem.members]
        assert np.mean(gains) == pytest.approx(mix.truth["gain"], abs=3e-4)
