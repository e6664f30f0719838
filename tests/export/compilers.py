"""Exports that are programs, through their own compilers, as the complex signal that leaves each port.

A signal counts shares of full scale, as the factor of a carrier exp(+iωt). Each port plays the gate `times`
times and then `PROBE`, which shows the phase that its frame is left with.
"""

import io
import json
import re
import types

import numpy as np

PROBE = np.full(48, 0.25)
QICK_RATE = 6144.0


def module_of(export):
    module = types.ModuleType("exported")
    exec(compile(export.parts[""], "exported.py", "exec"), vars(module))
    return module


def compile_laboneq(export, times=1, instrument="SHFSG", circuit=None):
    """No device or server is contacted: compiling needs only a description of the setup."""
    from laboneq import simple as lab
    from laboneq.core.utilities.compile_experiment import compile_experiment
    from laboneq.dsl.device import create_connection

    gate = module_of(export)
    ports = {port: f"line_{port}" for each in gate.GATES.values() for port in each["shifts"]}
    setup = lab.DeviceSetup("bench")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(getattr(lab, instrument)(uid="awg", address="dev12000", device_options=f"{instrument}8"))
    signals = []
    for k, port in enumerate(ports):
        is_shf = instrument == "SHFSG"
        outputs = f"SGCHANNELS/{k}/OUTPUT" if is_shf else [f"SIGOUTS/{2 * k}", f"SIGOUTS/{2 * k + 1}"]
        setup.add_connections("awg", create_connection(to_signal=f"q/{port}", ports=outputs))
        calibration = lab.SignalCalibration(
            oscillator=lab.Oscillator(frequency=0, modulation_type=lab.ModulationType.SOFTWARE),
            local_oscillator=lab.Oscillator(frequency=5e9) if is_shf else None,
        )
        signals.append(lab.ExperimentSignal(f"line_{port}", map_to=f"q/{port}", calibration=calibration))
    experiment = lab.Experiment(signals=signals)
    with experiment.acquire_loop_rt(count=1):
        for _ in range(times):
            circuit(gate, experiment, ports) if circuit else gate.play(experiment, ports)
        with experiment.section():
            for signal in signals:
                experiment.play(signal.uid, lab.pulse_library.sampled_pulse(PROBE))
    return setup, compile_experiment(setup, experiment)


def run_laboneq(export, times=1):
    from laboneq.simple import OutputSimulator

    setup, compiled = compile_laboneq(export, times)
    simulator = OutputSimulator(compiled)
    lines = setup.logical_signal_groups["q"].logical_signals
    # The manual gives LabOne Q's carrier as exp(−iωt).
    return {port: simulator.get_snippet(line.physical_channel, 0, 1e-6).wave.conj() for port, line in lines.items()}


def compile_seqc(program, instrument="SHFSG"):
    """The samples in the compiled file, as first wave + i·second wave. Any warning of the compiler fails."""
    from elftools.elf.elffile import ELFFile
    from zhinst.core import compile_seqc

    settings = {"SHFSG": {}, "SHFQC": {"sequencer": "sg"}, "HDAWG": {"samplerate": 2.4e9}}[instrument]
    model = instrument if instrument == "SHFQC" else f"{instrument}8"
    compiled, report = compile_seqc(program.decode(), model, "", 0, **settings)
    assert not report["messages"]
    assert not report["wavemem"]["exceedsFpgaMemory"]
    elf = ELFFile(io.BytesIO(compiled))
    (wave,) = json.loads(elf.get_section_by_name(".waveforms").data())["waveforms"]
    data = np.frombuffer(elf.get_section_by_name(f".wf_{wave['name']}").data(), "<i2") / 32767
    return data[::2] + 1j * data[1::2] if wave["channels"] == "2" else data


def run_seqc(export, times=1):
    found = {}
    for port, program in export.parts.items():
        wave, phase, output = compile_seqc(program), 0.0, []
        for statement, argument in times * re.findall(
            r"^(incrementSinePhase|playWave)\((.*)\);", program.decode(), re.M
        ):
            if statement == "playWave":
                output.append(np.exp(1j * phase) * wave)
            else:
                phase += np.radians(float(argument))
        found[port] = np.concatenate([*output, np.exp(1j * phase) * PROBE])
    return found


def qick_board(**changes):
    """The description of a board with four full-speed generators."""
    from qick import QickConfig, get_version

    generator = {"type": "axis_signal_gen_v6", "fs": QICK_RATE, "f_dds": QICK_RATE, "f_fabric": QICK_RATE / 16}
    generator |= {"fs_mult": 25, "fs_div": 1, "fdds_div": 1, "interpolation": 1, "samps_per_clk": 16}
    generator |= {"b_dds": 32, "b_phase": 32, "maxv": 32766, "maxv_scale": 1.0, "maxlen": 65536}
    generator |= {"complex_env": True, "has_dds": True, "has_mixer": False, "has_phase": True, "has_gain": True}
    processor = {"type": "qick_processor", "revision": 27, "f_time": 384.0, "f_core": 200.0, "output_pins": []}
    processor |= {"pmem_size": 4096, "dmem_size": 4096, "wmem_size": 1024, "dreg_qty": 16, "call_depth": 255}
    generators = [generator | {"tproc_ch": k, "dac": f"0{k}"} | changes for k in range(4)]
    board = {"sw_version": get_version(), "refclk_freq": 245.76, "readouts": []}
    return QickConfig(board | {"gens": generators, "tprocs": [processor]})


def run_qick(export, times=1, board=None):
    from qick.asm_v2 import AveragerProgramV2

    gate = module_of(export)
    channels = {port: k for k, port in enumerate(gate.FRAME_SHIFTS)}

    class Program(AveragerProgramV2):
        def _initialize(self, cfg):
            for channel in channels.values():
                self.declare_gen(ch=channel, nqz=1)

        def _body(self, cfg):
            phases = None
            carriers = {port: 1000.0 for port in channels if port not in gate.REAL_PORTS}
            for _ in range(times):
                phases = gate.play(self, channels, carriers, phases)
            for port, k in channels.items():
                self.add_envelope(k, "probe", idata=32766 * PROBE)
                self.add_pulse(k, port, style="arb", envelope="probe", freq=0, phase=phases[port], gain=1)
                self.pulse(k, port)

    program = Program(board or qick_board(), reps=1, final_delay=1.0)
    assert program.binprog is not None
    found = {port: [] for port in channels}
    for step in program.prog_list:
        if step.get("CMD") == "WPORT_WR":
            channel, wave = int(step["DST"]), program.waves[int(step["ADDR"][1:])]
            memory = np.concatenate([each["data"] for each in program.envelopes[channel]["envs"].values()])
            step = program.soccfg["gens"][channel]["samps_per_clk"]
            samples = memory[step * wave.env : step * (wave.env + wave.length)] @ [1, 1j] / 32766
            found[list(channels)[channel]].append(
                int(wave.gain) / 32766 * np.exp(2j * np.pi * int(wave.phase) / 2**32) * samples
            )
    return {port: np.concatenate(pieces) for port, pieces in found.items()}


def run_qibolab(export, times=1, rate=2.0):
    from qibolab import Delay, PulseSequence, VirtualZ
    from qibolab._core.pulses.modulation import modulate

    sequence = PulseSequence.load(json.loads(export.parts[""])["sequence"])
    found = {}
    for port in sequence.channels:
        phase, output = 0.0, []
        for step in times * list(sequence.channel(port)):
            if isinstance(step, VirtualZ):
                phase += step.phase
            elif isinstance(step, Delay):
                output.append(np.zeros(round(step.duration * rate)))
            else:
                # Qibolab's own modulation, with its carrier taken off again.
                i, q = np.sqrt(2) * modulate(step.envelopes(rate), 0.1, rate, phase)
                output.append((i + 1j * q) * np.exp(-0.2j * np.pi / rate * np.arange(len(i))))
        found[port] = np.concatenate([*output, np.exp(1j * phase) * PROBE])
    return found


RUNNERS = {"laboneq": run_laboneq, "seqc": run_seqc, "qick": run_qick, "qibolab": run_qibolab}
