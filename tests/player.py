"""An OpenPulse file played on a device in the laboratory's frame. It shares no code with qcde.

Times are in nanoseconds, and frequencies in GHz with no 2π. A frame puts out waveform·exp(i(ωt + φ)), and the
conjugate of that raises a qubit.

    calibrations = Calibrations(text, dt)
    tracks, end = calibrations.run([("sx", [0]), ("rz", [0], 0.3), ("delay", [0], 7.1), ("cx", [0, 1])])
    device = Device({"q0": 3, "q1": 3})
    device.hamiltonian = 5.0 * device.n("q0") + ...
    device.lines["drive_q0_frame"] = Line(0.15 / 2 * device.adag("q0"))
    final = device.play(tracks, end, states)
    final = device.in_frames(final, {"q0": tracks["drive_q0_frame"], ...}, end)
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
import openpulse
from openpulse import ast
from scipy import sparse
from scipy.optimize import linear_sum_assignment

TAU = 2 * np.pi
_NODES = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 6


@dataclass
class Track:
    """What one frame has done so far. A play is its edges and its values, with the frame's phase in them."""

    frequency: float
    clock: float = 0.0
    phase: float = 0.0
    plays: list = field(default_factory=list)


def _value(node, variables):
    if isinstance(node, ast.Identifier):
        return variables[node.name]
    if isinstance(node, ast.UnaryExpression):
        return -_value(node.expression, variables)
    if isinstance(node, ast.BinaryExpression):
        return _value(node.lhs, variables) + {"+": 1, "-": -1}[node.op.name] * _value(node.rhs, variables)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


class Calibrations:
    def __init__(self, text, dt):
        self.dt = dt
        self.frequencies = {}
        self.waveforms = {}
        self.gates = {}
        for statement in openpulse.parse(text).statements:
            if isinstance(statement, ast.CalibrationDefinition):
                self.gates[statement.name.name, tuple(int(q.name[1:]) for q in statement.qubits)] = statement
            for each in statement.body if isinstance(statement, ast.CalibrationStatement) else ():
                if isinstance(getattr(each, "type", None), ast.FrameType):
                    self.frequencies[each.identifier.name] = _value(each.init_expression.arguments[1], {}) / 1e9
                elif isinstance(getattr(each, "type", None), ast.WaveformType):
                    self.waveforms[each.identifier.name] = np.array(
                        [_value(x, {}) for x in each.init_expression.values]
                    )

    def run(self, circuit, phases=None):
        """The track of each frame, and the time at the end. A gate waits for its qubits and for its frames."""
        tracks = {
            name: Track(frequency, phase=(phases or {}).get(name, 0.0)) for name, frequency in self.frequencies.items()
        }
        free = defaultdict(float)
        for name, qubits, *arguments in circuit:
            end = max(free[qubit] for qubit in qubits)
            if name in ("delay", "barrier"):
                end += sum(arguments)
            else:
                end = self._call(self.gates[name, tuple(qubits)], arguments, tracks, end)
            free |= dict.fromkeys(qubits, end)
        return tracks, max(free.values())

    def _call(self, gate, arguments, tracks, start):
        variables = {each.name.name: value for each, value in zip(gate.arguments, arguments, strict=True)}
        steps = [self._step(statement, variables) for statement in gate.body]
        used = [tracks[frame] for _, frames, _ in steps for frame in frames]
        _align(used, start)
        for kind, frames, value in steps:
            track = tracks[frames[0]]
            if kind == "barrier":
                _align([tracks[frame] for frame in frames], start)
            elif kind == "shift_phase":
                track.phase += value
            elif kind == "delay":
                track.clock += value
            else:
                edges = track.clock + self.dt * np.arange(len(value) + 1)
                track.plays.append((edges, value * np.exp(1j * track.phase)))
                track.clock = edges[-1]
        return max([start, *(track.clock for track in used)])

    def _step(self, statement, variables):
        if isinstance(statement, ast.QuantumBarrier):
            return "barrier", [frame.name for frame in statement.qubits], None
        if isinstance(statement, ast.DelayInstruction):
            unit = {"ns": 1, "dt": self.dt}[statement.duration.unit.name]
            return "delay", [frame.name for frame in statement.qubits], statement.duration.value * unit
        frame, argument = statement.expression.arguments
        return statement.expression.name.name, [frame.name], _value(argument, variables | self.waveforms)


def _align(tracks, earliest):
    time = max([earliest, *(track.clock for track in tracks)])
    for track in tracks:
        track.clock = time


@dataclass
class Line:
    """A tone adds conj(signal)·operator + h.c. to H. A real line adds function(signal)·operator."""

    operator: object
    function: Callable | None = None
    step_response: Callable | None = None

    def seen(self, track, times):
        total = np.zeros(times.shape, complex)
        for edges, values in track.plays:
            levels = np.r_[0, values, 0]
            if self.step_response:
                total += self.step_response(times[..., None] - edges) @ np.diff(levels)
            else:
                total += levels[np.searchsorted(edges, times)]
        return total


class Device:
    """Its Hamiltonian at rest must keep the number of excitations."""

    def __init__(self, levels):
        self.levels = levels
        self.occupations = dict(zip(levels, np.indices(list(levels.values())).reshape(len(levels), -1), strict=True))
        self.hamiltonian = None
        self.lines = {}

    def adag(self, name):
        raising = sparse.diags(np.sqrt(np.arange(1.0, self.levels[name])), -1)
        factors = [raising if each == name else sparse.identity(count) for each, count in self.levels.items()]
        return sparse.csr_matrix(reduce(sparse.kron, factors))

    def n(self, name):
        return sparse.diags(self.occupations[name] * 1.0, format="csr")

    @cached_property
    def dressed(self):
        """Column k is the eigenstate that is most like the bare state k."""
        vectors = np.zeros(self.hamiltonian.shape, complex)
        for count in np.unique(total := sum(self.occupations.values())):
            block = np.ix_(*[np.flatnonzero(total == count)] * 2)
            found = np.linalg.eigh(self.hamiltonian[block].toarray())[1]
            found = found[:, linear_sum_assignment(-np.abs(found))[1]]
            vectors[block] = found * np.exp(-1j * np.angle(found.diagonal()))
        return vectors

    def computational(self, qubits=None):
        """The indices of the states of 0s and 1s, with all other subsystems in 0."""
        allowed = [(level <= (qubits is None or name in qubits)) for name, level in self.occupations.items()]
        return np.flatnonzero(np.all(allowed, axis=0))

    def in_frames(self, states, tracks, end):
        """Dressed amplitudes, as seen in the frame of each qubit with the phase that it has been left with."""
        angles = sum((TAU * track.frequency * end + track.phase) * self.occupations[q] for q, track in tracks.items())
        return np.exp(1j * angles)[:, None] * states

    def play(self, tracks, end, states, step=0.125, dressed=True, start=0.0, rotating=True):
        """From amplitudes at `start`, a column a state, to those at `end`, by a Magnus method of fourth order.

        With `rotating`, the operator of each tone must add one excitation.
        """
        edges = [edges for track in tracks.values() for edges, _ in track.plays]
        breaks = np.unique(np.round(np.concatenate([[start, end], *edges]).clip(start, end), 9))
        counts = np.ceil(np.diff(breaks) / step - 1e-6).astype(int)
        widths = np.repeat(np.diff(breaks) / counts, counts)
        times = (start + np.cumsum(widths) - widths)[:, None] + widths[:, None] * _NODES
        # All turns at the mean frequency of one excitation, which is exact and makes the exponents small.
        total = sum(self.occupations.values())
        common = self.hamiltonian.diagonal().real[total == 1].mean() * rotating
        operators = [self.hamiltonian - sparse.diags(common * total)]
        weights = [np.ones(times.shape)]
        for name, line in self.lines.items():
            if name not in tracks or not (tracks[name].plays or line.function):
                continue
            signal = line.seen(tracks[name], times)
            if line.function:
                operators.append(line.operator)
                weights.append(line.function(signal.real))
            else:
                signal = signal * np.exp(1j * TAU * (tracks[name].frequency - common) * times)
                operators += [line.operator, line.operator.conj().T]
                weights += [signal.conj(), signal]
        exponents = -1j * TAU * widths[:, None] * (np.array(weights) @ _WEIGHTS)
        basis = self.dressed if dressed else np.eye(len(total))
        states = np.exp(1j * TAU * common * start * total)[:, None] * (basis @ states)
        final = _evolved(operators, exponents.reshape(len(operators), -1).T, states)
        return basis.conj().T @ (np.exp(-1j * TAU * common * end * total)[:, None] * final)


def _evolved(operators, exponents, states):
    """exp(Σ exponent·operator) for each row of `exponents` in turn, by Taylor's series."""
    pattern = sparse.csr_matrix(sum(abs(each) for each in operators) + sparse.identity(len(states)), dtype=complex)
    rows = np.repeat(np.arange(len(states)), np.diff(pattern.indptr))
    data = np.array([np.asarray(sparse.csr_matrix(each)[rows, pattern.indices]).ravel() for each in operators])
    for row in exponents:
        pattern.data = row @ data
        matrix = pattern.toarray() if len(states) < 100 else pattern
        term = states
        order = 0
        while np.abs(term).max() > 1e-13:
            order += 1
            term = matrix @ term / order
            states = states + term
    return states


def gate_infidelity(actual, ideal):
    """1 − the average gate fidelity, with what has left the states counted as error."""
    size = len(ideal)
    return 1 - (np.vdot(actual, actual).real + abs(np.vdot(ideal, actual)) ** 2) / (size * (size + 1))
