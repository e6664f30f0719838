"""Noise with a spectrum: speed beside `filter_functions`, and each example beside the pulse that ignores its noise.

    python benchmarks/spectra.py speed                     # about a minute
    python benchmarks/spectra.py examples [EXAMPLE ...]    # about a minute; draws into docs/images/

For the speed, both programs get the same random pulse, 1/f noise on the frequency of each qubit, and one thread.
Each gives the error and its gradient by every sample. `filter_functions` integrates over 200 frequencies, and keeps
its intermediate results from the value for the gradient. What either prepares once for all pulses is not timed.
"""

import sys
import time
import warnings
from functools import reduce

import numpy as np
from common import ROOT, example, figure, machine, print_table
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import qcde
from qcde.evaluation.fast.spectra.error import SpectralError
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.reference.filter_function import filter_functions
from qcde.experiment.language.units import conversion
from qcde.experiment.loading import from_document

SAMPLES, FREQUENCIES, DURATION = 100, 200, 10.0
LEVEL, LOW, HIGH = 1e-6, 1e-3, 10.0
COUPLING = 0.3
PAULI = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
EXAMPLES = ("flux-cz-pink", "rydberg-cz-phase-noise")
WITHOUT_NOISE = {"noise.spectra": [], "optimizer.goal": 1e-6}


def own_gradient(qubits):
    """A function from samples to the error and its gradient."""
    names = [f"q{index}" for index in range(qubits)]
    terms = [f"x{name}/2 * X({name}) + y{name}/2 * Y({name}) + z{name}/2 * Z({name})" for name in names]
    law = {"density": LEVEL**0.5, "at": 2 * np.pi, "exponent": 1, "from": 2 * np.pi * LOW, "to": 2 * np.pi * HIGH}
    coupling = [f"{COUPLING} * Z(q0) * Z(q1)"] * (qubits - 1)
    document = {
        "system": {"levels": dict.fromkeys(names, 2), "hamiltonian": " + ".join(terms + coupling)},
        "parameters": {f"z{name}": 0 for name in names},
        "controls": {axis + name: {"max": 2} for name in names for axis in "xy"},
        "pulse": {"duration": DURATION, "samples": SAMPLES},
        "target": {"gate": "I"},
        "noise": {"spectra": [{"of": f"z{name}", **law} for name in names]},
    }
    error = SpectralError(from_document(document, "speed", {}).problem)

    def gradient(samples):
        values, slopes = error.gradient(samples[None], np.ones((1, 1)))
        return values.item(), slopes.reshape(samples.shape)

    return gradient


def peer_gradient(qubits):
    """The same function. The package gives the entanglement infidelity, which is (d + 1)/d times ours."""
    import filter_functions as ff

    def spin(axis, qubit):
        return reduce(np.kron, [PAULI[axis] / 2 if each == qubit else np.eye(2) for each in range(qubits)])

    drives = {f"{qubit}{axis}": spin(axis, qubit) for qubit in range(qubits) for axis in "XY"}
    ones, basis, share = np.ones(SAMPLES), ff.Basis.pauli(qubits), 2**qubits / (2**qubits + 1)
    drift = [[np.kron(PAULI["Z"], PAULI["Z"]), COUPLING * ones, "drift"]] * (qubits - 1)
    noise = [[spin("Z", qubit), ones, f"{qubit}Z"] for qubit in range(qubits)]
    frequencies = np.geomspace(LOW, HIGH, FREQUENCIES)
    omega, spectrum = 2 * np.pi * frequencies, LEVEL / frequencies

    def gradient(samples):
        driven = [[operator, row, name] for (name, operator), row in zip(drives.items(), samples, strict=True)]
        pulse = ff.PulseSequence(driven + drift, noise, ones * DURATION / SAMPLES, basis)
        value = ff.infidelity(pulse, spectrum, omega, cache_intermediates=True).sum()
        slopes = ff.gradient.infidelity_derivative(pulse, spectrum, omega, control_identifiers=list(drives))
        return share * value, share * slopes.sum(axis=0).T

    return gradient


def least_seconds(work, turns):
    seconds = []
    for _ in range(turns):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def speed_row(qubits):
    samples = np.random.default_rng(1).uniform(-2, 2, (2 * qubits, SAMPLES))
    own, peer = own_gradient(qubits), peer_gradient(qubits)
    (value, slopes), (their_value, their_slopes) = own(samples), peer(samples)
    ours = least_seconds(lambda: [own(samples) for _ in range(50)], 10) / 50
    theirs = least_seconds(lambda: peer(samples), 3)
    gaps = abs(their_value / value - 1), np.linalg.norm(their_slopes - slopes) / np.linalg.norm(slopes)
    return qubits, figure(1e3 * ours), figure(1e3 * theirs), figure(theirs / ours), *(f"{gap:.0e}" for gap in gaps)


def draw(experiment, pulses, path):
    """Each pulse, and beside them their filter functions for the first spectrum."""
    problem, unit = experiment.problem, experiment.units.time
    (control,), noise = problem.controls, problem.spectra[0]
    page = Figure(figsize=(7.2, 3), layout="constrained")
    panels = page.subplot_mosaic([[title, "filter"] for title in pulses])
    frequencies = np.geomspace(0.03, 30, 400) / problem.grid.duration
    megahertz = 1e-6 * frequencies / conversion(unit, "s")
    for (title, samples), style in zip(pulses.items(), ("-", "--"), strict=True):
        for row in samples:
            panels[title].stairs(row, problem.grid.edges, baseline=None)
        panels[title].set_title(title, fontsize="medium")
        panels[title].set_ylabel(f"{control.name} [{experiment.units.controls[control.name]}]".removesuffix(" []"))
        function = filter_functions(problem, problem.members[0], samples)[1][0]
        panels["filter"].loglog(megahertz, function(frequencies), style, color="black", linewidth=1, label=title)
    panels[title].set_xlabel(f"time [{unit}]")
    density = noise.spectrum.density(frequencies)
    shade = {"transform": panels["filter"].get_xaxis_transform(), "color": "C1", "alpha": 0.3, "linewidth": 0}
    panels["filter"].fill_between(megahertz, density / density.max(), label="spectrum, on a linear scale", **shade)
    panels["filter"].set(xlabel="frequency [MHz]", ylabel=f"filter function of {noise.of}")
    panels["filter"].legend(fontsize="small", frameon=False, loc="lower left")
    for panel in panels.values():
        panel.spines[["top", "right"]].set_visible(False)
    page.savefig(path, dpi=90, metadata={"Software": None})


def example_row(name):
    experiment = example(name)
    heeding, ignoring = (
        qcde.optimize(each, seed=1, report=False) for each in (experiment, example(name, WITHOUT_NOISE))
    )
    pulses = {"heeds the noise": heeding.samples, "ignores the noise": ignoring.samples}
    draw(experiment, pulses, ROOT / "docs" / "images" / f"{name}.png")
    scores = heeding.infidelity, heeding.summary["sampled_noise"]["infidelity"]
    plain = QutipEvaluator(experiment.problem).score(ignoring.samples).infidelity
    return f"`{name}`", *(f"{each:.2e}" for each in (*scores, plain)), f"{heeding.summary['seconds_to_goal']:.1f} s"


def main(part="speed", *names):
    if part == "examples":
        header = ["Example", "Infidelity", "With sampled traces", "Pulse that ignores the noise", "Time to the goal"]
        print_table(machine(), header, map(example_row, names or EXAMPLES))
        return
    warnings.filterwarnings("ignore", "'where' used without 'out'")
    header = ["Qubits", "qcde, ms", "filter_functions, ms", "Ratio", "Values differ by", "Gradients differ by"]
    with threadpool_limits(1):
        print_table(machine("filter_functions"), header, map(speed_row, (1, 2)))


if __name__ == "__main__":
    main(*sys.argv[1:])
