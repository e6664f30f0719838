"""Each generator's file through the format's own reader, as what happens on each port, in order.

An event is ("shift", radians), ("delay", nanoseconds) or ("play", shares of full scale).
"""

import json
import re
import warnings
from collections import defaultdict
from functools import cache

import numpy as np


def read_openpulse(export):
    import openpulse
    from openpulse import ast

    def value(node):
        if isinstance(node, ast.UnaryExpression):
            return -value(node.expression)
        if isinstance(node, ast.BinaryExpression):
            return value(node.lhs) + {"+": 1, "-": -1}[node.op.name] * value(node.rhs)
        return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)

    _, calibration, gate = openpulse.parse(export.parts[""].decode()).statements
    declared = {each.identifier.name: each.init_expression for each in calibration.body}
    events = defaultdict(list)

    def on(frame):
        port = declared[frame.name].arguments[0].name
        assert declared[port] is None
        return events[port]

    for statement in gate.body:
        if isinstance(statement, ast.DelayInstruction):
            assert statement.duration.unit.name == "ns"
            on(*statement.qubits).append(("delay", statement.duration.value))
        elif isinstance(statement, ast.ExpressionStatement):
            frame, argument = statement.expression.arguments
            if statement.expression.name.name == "play":
                on(frame).append(("play", np.array([value(x) for x in declared[argument.name].values])))
            else:
                assert statement.expression.name.name == "shift_phase"
                on(frame).append(("shift", value(argument)))
    return events


def read_quil(export):
    from quil.instructions import Instruction
    from quil.program import Program

    def value(expression):
        return expression.evaluate({}, {})

    program = Program.parse(export.parts[""].decode())
    assert not program.body_instructions
    (gate,) = program.calibrations.calibrations
    events = defaultdict(list)
    for instruction in gate.instructions:
        match instruction:
            case Instruction.Pulse(pulse):
                assert not pulse.blocking
                assert pulse.frame in program.frames.get_keys()
                samples = program.waveforms[pulse.waveform.name].matrix
                events[pulse.frame.name].append(("play", np.array([value(x) for x in samples])))
            case Instruction.ShiftPhase(shift):
                assert shift.frame in program.frames.get_keys()
                events[shift.frame.name].append(("shift", value(shift.phase).real))
            case Instruction.Delay(delay):
                events[delay.frame_names[0]].append(("delay", value(delay.duration).real * 1e9))
    return events


def with_wiring(fragment):
    """The fragment in a whole configuration, as a laboratory would complete it."""
    config = {key: fragment[key] for key in ("elements", "pulses", "waveforms")}
    config["controllers"] = {"con1": {"analog_outputs": {k: {"offset": 0.0} for k in range(1, 11)}}}
    for k, element in enumerate(config["elements"].values()):
        pulse = next(iter(element["operations"].values()))
        first, second = ("con1", 2 * k + 1), ("con1", 2 * k + 2)
        if "single" in config["pulses"][pulse]["waveforms"]:
            element["singleInput"] = {"port": first}
        else:
            element["mixInputs"] = {"I": first, "Q": second}
    return config


def read_qua(export):
    fragment = json.loads(export.parts[""])
    with warnings.catch_warnings(record=True):  # it uses marshmallow in ways that are deprecated
        from qm import QuantumMachinesManager, qua
        from qm.program import load_config

        QuantumMachinesManager.set_capabilities_offline()
        loaded = load_config(with_wiring(fragment)).v2.logical_config
    with qua.program() as program:
        exec("\n".join(fragment["program"]), dict(vars(qua)))
    events = defaultdict(list)
    for statement in program.qua_program.script.body.statements:
        if statement.HasField("play"):
            port = statement.play.qe.name
            pulse = loaded.pulses[loaded.elements[port].operations[statement.play.namedPulse.name]]
            parts = {k: np.array(loaded.waveforms[name].arbitrary.samples) for k, name in pulse.waveforms.items()}
            volts = parts["single"] if "single" in parts else parts["I"] + 1j * parts["Q"]
            assert pulse.length == len(volts)
            assert max(np.abs(part).max() for part in parts.values()) < 0.5
            events[port].append(("play", volts / (32767 / 65536)))
        elif statement.HasField("zRotation"):
            turns = float(statement.zRotation.value.literal.value)
            events[statement.zRotation.qe.name].append(("shift", 2 * np.pi * turns))
        elif statement.HasField("wait"):
            for element in statement.wait.qe:
                events[element.name].append(("delay", 4 * int(statement.wait.time.literal.value)))
    return events


@cache
def dummy_sequencer(kind="CLUSTER_QCM"):
    """The vendor's stand-in for a module. It runs in this process, with the real assembler."""
    from qblox_instruments import Cluster, ClusterType

    return Cluster(kind.lower(), dummy_cfg={1: ClusterType[kind]}).module1.sequencer0


def read_qblox(export):
    events = defaultdict(list)
    for port, part in export.parts.items():
        sequence = json.loads(part)
        dummy_sequencer().sequence(sequence)
        stored = {each["index"]: np.array(each["data"]) for each in sequence["waveforms"].values()}
        assert max(np.abs(data).max() for data in stored.values()) <= 1
        gains = re.search(r"^set_awg_gain (\d+),(\d+)", sequence["program"], re.M).groups()
        for line in "".join(re.findall(r"(?s)starts here.\n(.*?)# The gate ends", sequence["program"])).splitlines():
            name, arguments = line.split()
            first, *others = map(int, arguments.split(","))
            if name == "play":
                assert others[1] == len(stored[first])
                i, q = (int(gain) / 32767 * stored[k] for gain, k in zip(gains, (first, others[0]), strict=True))
                events[port].append(("play", i + 1j * q))
            else:
                kind, unit = {"set_ph_delta": ("shift", 2e-9 * np.pi), "upd_param": ("delay", 1)}[name]
                events[port].append((kind, first * unit))
    return events


READERS = {"openpulse": read_openpulse, "quil": read_quil, "qua": read_qua, "qblox": read_qblox}
