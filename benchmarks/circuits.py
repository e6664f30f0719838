"""A GHZ circuit on a whole chip, by `qcde simulate` and by an independent simulation of the exported file.

    python benchmarks/circuits.py RUN [--qubits 5] [--dynamics PYTHON] [--benchmarking]

RUN is the folder that `qcde optimize experiments/manila.toml` writes. The peers share nothing with qcde: they read the
chip's two tables and the OpenPulse file. They get sparse operators, and a frame at the qubits' mean frequency. QuTiP
runs once as it is usually called, and once in the quickest way found: with only the tones that are playing, and with a
fresh start at every edge of a sample.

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

    `scale` is the full scale of the drives in GHz, and `dt` is the length of a sample in ns.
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

    def by_qutip(self, circuit, noise=False, tolerance=1e-10):
        """The final ket or density matrix, in the frame of the mean frequency, with a fresh start at every sample."""
        times, tones = self.stretches(circuit)
        now = dict.fromkeys(tones, 0j)
        state = qutip.fock_dm(len(self.total), 0) if noise else qutip.basis(len(self.total), 0)
        solvers = {}
        for index, (start, end) in enumerate(pairwise(times)):
            now.update({name: complex(values[index]) for name, (_, values) in tones.items()})
            playing = tuple(name for name in tones if now[name])
            if playing not in solvers:
                signals = {name: _tone(lambda _, name=name: now[name], tones[name][0]) for name in playing}
                solvers[playing] = self._solver(
                    signals, noise, {"method": "dop853", "atol": tolerance, "rtol": tolerance}
                )
            solvers[playing].start(state, start)
            state = solvers[playing].step(end)
        return state.full()

    def by_qutip_in_one_call(self, circuit):
        """As QuTiP's guide has it: step functions, its default method, and tolerances that are just tight enough."""
        times, tones = self.stretches(circuit)
        signals = {
            name: qutip.coefficient(np.append(values, 0), tlist=times, order=0) * _tone(lambda _: 1, detuning)
            for name, (detuning, values) in tones.items()
        }
        solver = self._solver(signals, False, {"atol": 1e-11, "rtol": 1e-11, "max_step": np.diff(times).min()})
        return solver.run(qutip.basis(len(self.total), 0), times[[0, -1]]).final_state.full()

    def _solver(self, signals, noise, options):
        terms = [qutip.Qobj(self.drift)]
        for name, signal in signals.items():
            terms += [[qutip.Qobj(self.raising[name]), signal], [qutip.Qobj(self.raising[name]).dag(), signal.conj()]]
        options |= {"nsteps": 10**9, "normalize_output": False}
        if noise:
            return qutip.MESolver(qutip.QobjEvo(terms), [qutip.Qobj(jump) for jump in self.jumps], options=options)
        return qutip.SESolver(qutip.QobjEvo(terms), options=options)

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


def _tone(envelope, detuning):
    return qutip.coefficient(lambda t: envelope(t) * cmath.exp(-1j * detuning * t))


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
    whole = command_seconds("simulate", run, folder / "ghz.qasm", "--no-noise")
    gates = qcde.open_run(run)
    qcde.simulate(gates, folder / "ghz.qasm", noise=False)  # reads the gates, as the peers' set-up is not timed either
    found, own = timed(lambda: qcde.simulate(gates, folder / "ghz.qasm", noise=False, workers=1))
    yield f"qcde: {found.duration:g} ns, an infidelity of {found.infidelity:.1e}", figure(own), "1", ""
    yield "qcde, the whole command, on the clock", figure(whole), figure(whole / own), ""
    peers = {
        "QuTiP, in one call": lambda: timed(lambda: laboratory.by_qutip_in_one_call(circuit)),
        "QuTiP, started afresh at every sample": lambda: timed(lambda: laboratory.by_qutip(circuit, tolerance=1e-8)),
    }
    peers |= {"qiskit-dynamics": lambda: laboratory.by_dynamics(circuit, dynamics)} if dynamics else {}
    for name, solve in peers.items():
        final, seconds = solve()
        difference = np.abs(laboratory.outcome(circuit, final) - as_outcome(found)).max()
        yield name, figure(seconds), figure(seconds / own), f"{difference:.1e}"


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
        rows = circuit_rows(options.run, options.qubits, options.dynamics, Path(name))
        header = ["Simulator", "CPU seconds", "Times qcde's", "Largest difference from qcde"]
        print_table(f"A GHZ state of {options.qubits} qubits, without decay", header, rows)
        if options.benchmarking:
            print_table("Whole commands, with decay", ["Command", "Seconds"], command_rows(options.run, Path(name)))


if __name__ == "__main__":
    main()
