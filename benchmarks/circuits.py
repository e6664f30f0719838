"""A GHZ circuit on a whole chip, by `qcde simulate` and by an independent simulation of the exported file.

    python benchmarks/circuits.py RUN [--qubits 5] [--dynamics PYTHON] [--benchmarking]

RUN is the folder that `qcde optimize experiments/manila.toml` writes. The peers share nothing with qcde: they read the
chip's two tables and the OpenPulse file. Each is given what suits it: a frame at the qubits' mean frequency, sparse
operators, only the tones that are playing, and a fresh start at every edge of a sample.

qiskit-dynamics needs an older Qiskit, so `--dynamics` names the Python of an environment that has it.
"""

import argparse
import cmath
import csv
import math
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import qutip
from common import ROOT, figure, machine, print_table
from scipy import sparse

import qcde

sys.path.insert(0, str(ROOT))
from tests.player import TAU, Calibrations, Device

SX = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
MATRICES = {"sx": SX, "x": SX @ SX, "cx": np.eye(4)[[0, 1, 3, 2]]}


def hadamard(qubit):
    return [("rz", [qubit], math.pi / 2), ("sx", [qubit]), ("rz", [qubit], math.pi / 2)]


def ghz(links, count):
    """Along a chain. A link that points the other way is turned round by Hadamard gates."""
    circuit = hadamard(0)
    for first, second in pairwise(range(count)):
        turning = [*hadamard(first), *hadamard(second)]
        circuit += (
            [("cx", [first, second])] if (first, second) in links else [*turning, ("cx", [second, first]), *turning]
        )
    return circuit


def as_qasm(circuit):
    lines = []
    for name, qubits, *values in circuit:
        argument = "".join(f"[{value!r}ns]" if name == "delay" else f"({value!r})" for value in values)
        lines.append(f"{name}{argument} {', '.join(f'${qubit}' for qubit in qubits)};")
    return "\n".join(["OPENQASM 3.0;", *lines])


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return [{key.split()[0]: value for key, value in row.items()} for row in csv.DictReader(file)]


class Laboratory:
    """The first qubits of a chip of fixed transmons with the columns of manila's tables, and its exported gates.

    `scales` has the full scale of the drives in GHz, and `dt` is the length of a sample in ns.
    """

    def __init__(self, qubits, links, levels, exported, dt, scale):
        self.calibrations = Calibrations(exported, dt)
        self.names = [row["q"] for row in qubits]
        self.device = device = Device(dict.fromkeys(self.names, levels))
        links = [row for row in links if {row["c"], row["d"]} <= set(self.names)]
        self.links = [(self.names.index(row["c"]), self.names.index(row["d"])) for row in links]
        self.raising = {f"drive_{q}_frame": scale / 2 * device.adag(q) for q in self.names}
        self.raising |= {f"cross_{row['c']}_{row['d']}_frame": scale / 2 * device.adag(row["c"]) for row in links}
        self.common = np.mean([float(row["f"]) for row in qubits]) / 1e3
        self.jumps = []
        terms = []
        for row in qubits:
            number = device.n(row["q"])
            terms.append((float(row["f"]) * number + float(row["alpha"]) / 2 * (number @ number - number)) / 1e3)
            relaxation = 1e-3 / float(row["T1"])
            dephasing = 2e-3 / float(row["T2"]) - relaxation
            self.jumps += [math.sqrt(relaxation) * device.adag(row["q"]).T, math.sqrt(dephasing) * number]
        for row in links:
            exchange = float(row["J"]) / 1e3 * device.adag(row["c"]) @ device.adag(row["d"]).T
            terms.append(exchange + exchange.T)
        device.hamiltonian = sum(terms)
        self.total = sum(device.occupations.values())
        self.drift = sparse.csr_matrix(TAU * (device.hamiltonian - sparse.diags(self.common * self.total)))

    def stretches(self, circuit):
        """The times between which no sample changes, each frame's detuning, and its value in each stretch."""
        tracks, end = self.calibrations.run(circuit)
        playing = {name: track for name, track in tracks.items() if track.plays}
        edges = [edges for track in playing.values() for edges, _ in track.plays]
        times = np.unique(np.round(np.concatenate([[0, end], *edges]), 9))
        middles = (times[1:] + times[:-1]) / 2
        tones = {}
        for name, track in playing.items():
            values = sum(np.r_[0, values, 0][edges.searchsorted(middles)] for edges, values in track.plays)
            tones[name] = (TAU * (track.frequency - self.common), TAU * np.conj(values))
        return times, tones

    def by_qutip(self, circuit, noise=False, method="dop853", tolerance=1e-10):
        """The final ket or density matrix, in the frame of the mean frequency."""
        times, tones = self.stretches(circuit)
        now = dict.fromkeys(tones, 0j)
        options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**8, "normalize_output": False}
        state = qutip.fock_dm(len(self.total), 0) if noise else qutip.basis(len(self.total), 0)
        solvers = {}
        for index, (start, end) in enumerate(pairwise(times)):
            now.update({name: complex(values[index]) for name, (_, values) in tones.items()})
            playing = tuple(name for name in tones if now[name])
            if playing not in solvers:
                terms = [term for name in playing for term in self._terms(name, tones[name][0], now)]
                hamiltonian = qutip.QobjEvo([qutip.Qobj(self.drift), *terms])
                jumps = [qutip.Qobj(jump) for jump in self.jumps]
                solver = qutip.MESolver(hamiltonian, jumps) if noise else qutip.SESolver(hamiltonian)
                solver.options = options
                solvers[playing] = solver
            solvers[playing].start(state, start)
            state = solvers[playing].step(end)
        return state.full()

    def _terms(self, name, detuning, now):
        raising = qutip.Qobj(self.raising[name])
        yield [raising, lambda t: now[name] * cmath.exp(-1j * detuning * t)]
        yield [raising.dag(), lambda t: now[name].conjugate() * cmath.exp(1j * detuning * t)]

    def by_dynamics(self, circuit, python):
        """The final ket from qiskit-dynamics, and the seconds that its solver took."""
        times, tones = self.stretches(circuit)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "problem.npz"
            operators = [self.raising[name].toarray() for name in tones]
            detunings, values = zip(*tones.values(), strict=True)
            np.savez(
                path, drift=self.drift.toarray(), raising=operators, times=times, detunings=detunings, values=values
            )
            subprocess.run([python, ROOT / "benchmarks" / "contenders" / "dynamics.py", path], check=True)
            with np.load(path) as answer:
                return answer["final"][:, None], float(answer["seconds"])

    def outcome(self, circuit, final):
        """The probabilities of the states of 0s and 1s, the leakage and the infidelity."""
        tracks, end = self.calibrations.run(circuit)
        device = self.device
        frames = {name: tracks[f"drive_{name}_frame"] for name in self.names}
        reading = device.in_frames(device.dressed.conj().T, frames, end)[device.computational()]
        reading = reading * np.exp(-1j * TAU * self.common * end * self.total)
        inside = reading @ final
        density = inside @ (inside if final.shape[1] == 1 else reading).conj().T
        wanted = self.ideal(circuit)
        return np.r_[density.diagonal().real, 1 - np.trace(density).real, 1 - (wanted.conj() @ density @ wanted).real]

    def ideal(self, circuit):
        state = np.eye(2 ** len(self.names))[0].reshape([2] * len(self.names))
        for name, qubits, *values in circuit:
            if name not in ("delay", "barrier"):
                gate = np.diag([1, cmath.exp(1j * values[0])]) if name == "rz" else MATRICES[name]
                moved = np.moveaxis(state, qubits, range(len(qubits)))
                state = np.moveaxis(
                    (gate @ moved.reshape(len(gate), -1)).reshape(moved.shape), range(len(qubits)), qubits
                )
        return state.ravel()


def as_outcome(simulation):
    return np.r_[list(simulation.probabilities.values()), simulation.leakage, simulation.infidelity]


def timed(work):
    """Its value and its CPU seconds, which count every thread."""
    start = time.process_time()
    return work(), time.process_time() - start


def command_seconds(*words):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qcde", *map(str, words), "--no-report"], check=True, capture_output=True)
    return time.perf_counter() - start


def circuit_rows(run, count, dynamics, folder):
    qcde.export_pulses(qcde.open_run(run), "openpulse", folder / "gates.qasm")
    qubits = rows_of(run / "manila-qubits.csv")[: count + 1]
    exported = (folder / "gates.qasm").read_text(encoding="utf-8")
    laboratory = Laboratory(qubits, rows_of(run / "manila-links.csv"), 4, exported, 1 / 4.5, 0.15)
    circuit = ghz(laboratory.links, count)
    (folder / "ghz.qasm").write_text(as_qasm(circuit), encoding="utf-8")
    qcde.simulate(run, "sx $0;", noise=False)  # loads the kernel and the parser
    gates = qcde.open_run(run)
    _, first = timed(lambda: qcde.simulate(gates, folder / "ghz.qasm", noise=False, workers=1))
    found, again = timed(lambda: qcde.simulate(gates, folder / "ghz.qasm", noise=False, workers=1))
    whole = command_seconds("simulate", run, folder / "ghz.qasm", "--no-noise")
    peers = {"QuTiP": timed(lambda: laboratory.by_qutip(circuit))}
    if dynamics:
        peers["qiskit-dynamics"] = laboratory.by_dynamics(circuit, dynamics)
    print(
        f"\n{len(circuit)} instructions, {found.duration:g} ns, an infidelity of {found.infidelity:.2e} without decay."
    )
    slowest = peers["QuTiP"][1]
    yield "qcde, with the run open", figure(again), figure(slowest / again), ""
    yield "qcde, opening the run's gates too", figure(first), figure(slowest / first), ""
    yield "qcde, the whole command, on the clock", figure(whole), figure(slowest / whole), ""
    for name, (final, seconds) in peers.items():
        difference = np.abs(laboratory.outcome(circuit, final) - as_outcome(found)).max()
        yield name, figure(seconds), figure(slowest / seconds), f"{difference:.1e}"


def command_rows(run, folder):
    cases = [
        ["simulate", folder / "ghz.qasm"],
        ["benchmark", "--on", "q1"],
        ["benchmark", "--on", "q1", "--simultaneous"],
        ["benchmark", "--on", "q1,q2", "--interleave", "cx"],
        ["benchmark", "--on", "q0,q1", "--simultaneous"],
    ]
    for command, *words in cases:
        shown = " ".join(getattr(word, "name", word) for word in words)
        yield f"`qcde {command} RUN {shown}`", figure(command_seconds(command, run, *words))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--qubits", type=int, default=5, choices=range(2, 6))
    parser.add_argument("--dynamics", metavar="PYTHON")
    parser.add_argument("--benchmarking", action="store_true", help="also time the commands with decay")
    options = parser.parse_args()
    print(machine("stim"))
    with tempfile.TemporaryDirectory() as name:
        rows = list(circuit_rows(options.run, options.qubits, options.dynamics, Path(name)))
        header = ["Simulator", "CPU seconds", "Times as fast as QuTiP", "Largest difference from qcde"]
        print_table(f"A GHZ state of {options.qubits} qubits, without decay", header, rows)
        if options.benchmarking:
            print_table("Whole commands, with decay", ["Command", "Seconds"], command_rows(options.run, Path(name)))


if __name__ == "__main__":
    main()
