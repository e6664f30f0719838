"""A readout's integration weights, through the software of each instrument that takes them."""

import io
import json
import warnings

import numpy as np
import pytest

import qcde
from qcde.export import Export
from tests.export.cases import content, experiment
from tests.export.compilers import module_of
from tests.export.readers import dummy_sequencer, with_wiring
from tests.player import Calibrations

READOUT = """
[system]
levels = { q = 2, r = 4 }
hamiltonian = "(chi*n(q) + offset)*n(r) + plus_hc(probe/2*adag(r))"
[parameters]
chi = "10 MHz"
offset = "-2 MHz"
kappa = "10 MHz"
[controls]
probe = { iq = true, max = "3 MHz" }
[pulse]
duration = "32 ns"
sample_rate = "1 GS/s"
padding = "16 ns"
[noise]
collapse = ["sqrt(kappa)*a(r)"]
[target]
distinguish = ["0", "1"]
on = ["q"]
others = { r = "ground" }
signal = "sqrt(kappa)*a(r)"
efficiency = 0.5
[optimizer]
goal = 0.49
prefer = "first"
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return qcde.optimize(
            experiment(READOUT, name="ro"), out=tmp_path_factory.mktemp("ro") / "run", seed=1, report=False
        )


@pytest.fixture(scope="module")
def weights(run):
    """Those of weights.csv, under a carrier exp(+iωt)."""
    _, i, q = np.loadtxt(run.folder / "weights.csv", delimiter=",", skiprows=1).T
    assert min(np.abs(i).max(), np.abs(q).max()) > 0.05
    return i - 1j * q


def exported(run, format, **options):
    (path,) = qcde.export_pulses(run, format, "out/", **options)
    return Export("", {"": path.read_bytes()}, [], [])


def test_openpulse_captures_with_them(run, weights):
    calibrations = Calibrations(content(exported(run, "openpulse")).decode(), 1.0)
    assert calibrations.waveforms["ro_weights"] == pytest.approx(weights)
    (gate,) = calibrations.gates.values()
    call = gate.body[-2].init_expression
    assert [each.name for each in (call.name, *call.arguments)] == ["capture", "ro_input_frame", "ro_weights"]
    assert gate.return_type is not None


def test_quil_captures_with_them(run, weights):
    from quil.program import Program

    program = Program.parse(content(exported(run, "quil")).decode() + "ro 0\n")
    (capture,) = (each._0 for each in program.expand_calibrations().body_instructions if "CAPTURE" in each.to_quil())
    assert capture.frame in program.frames.get_keys()
    assert [x.evaluate({}, {}) for x in program.waveforms[capture.waveform.name].matrix] == pytest.approx(weights)


def test_qua_demodulates_with_them(run, weights):
    fragment = json.loads(content(exported(run, "qua")))
    config = with_wiring(fragment) | {"integration_weights": fragment["integration_weights"]}
    with warnings.catch_warnings(record=True):
        from qm import QuantumMachinesManager, qua
        from qm.program import load_config

        QuantumMachinesManager.set_capabilities_offline()
        assert load_config(config).v2.logical_config.pulses["ro.probe"].length == 64
        with qua.program():
            exec("\n".join(fragment["program"]), dict(vars(qua)))
    # The two inputs carry the real and the imaginary part of signal·exp(iωt), and a weight is cosine·cos + sine·sin.
    signal = np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j]
    phases = 0.7 * np.arange(16)
    total = 0
    for key, part in (("weights_i", np.real), ("weights_q", np.imag)):
        cosine, sine = (np.array(each)[:, 0] for each in fragment["integration_weights"][f"ro.probe.{key}"].values())
        total += (cosine * np.cos(phases) + sine * np.sin(phases)) @ part(signal * np.exp(1j * phases))
    assert total == pytest.approx(np.vdot(weights.reshape(16, 4).mean(axis=1), signal).real)


def test_qblox_acquires_with_them(run, weights):
    sequence = json.loads(content(exported(run, "qblox")))
    dummy_sequencer("CLUSTER_QRM").sequence(sequence)
    assert "acquire_weighed 0,0,0,1,16\nplay 0,1,32" in sequence["program"]
    assert [1, 1j] @ np.array([each["data"] for each in sequence["weights"].values()]) == pytest.approx(weights)


def test_laboneq_compiles_an_acquisition_with_them(run, weights):
    from laboneq import simple as lab
    from laboneq.core.utilities.compile_experiment import compile_experiment
    from laboneq.dsl.device import create_connection

    gate = module_of(exported(run, "laboneq", hold=True))
    setup = lab.DeviceSetup("bench")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(lab.SHFQA(uid="qa", address="dev12000", device_options="SHFQA2"))
    signals = []
    for name, port in (("probe", "OUTPUT"), ("probe_input", "INPUT")):
        setup.add_connections("qa", create_connection(to_signal=f"q/{name}", ports=f"QACHANNELS/0/{port}"))
        calibration = lab.SignalCalibration(local_oscillator=lab.Oscillator("lo", frequency=7e9))
        signals.append(lab.ExperimentSignal(name, map_to=f"q/{name}", calibration=calibration))
    program = lab.Experiment(signals=signals)
    with program.acquire_loop_rt(count=1):
        gate.play(program)
    compile_experiment(setup, program)
    assert gate.GATES["ro"]["weights"]["probe"].samples == pytest.approx(weights.conj().repeat(2))


def test_qibolab_takes_them_as_a_kernel(run, weights):
    from qibolab._core.components.configs import AcquisitionConfig

    kernel = json.loads(content(exported(run, "qibolab")))["kernels"]["ro"]
    assert AcquisitionConfig(delay=0, smearing=0, kernel=kernel).kernel == pytest.approx(weights)


def test_npz_has_them_as_h_does(run, weights):
    assert np.load(io.BytesIO(content(exported(run, "npz"))))["weights"] == pytest.approx(weights.conj())


@pytest.mark.parametrize(("format", "options"), [("qick", {}), ("seqc", {"hold": True})])
def test_a_format_without_them_says_so(run, format, options):
    with pytest.warns(UserWarning, match="takes no integration weights"):
        exported(run, format, **options)


CHIP = """
[each.qubit]
rows = [{ q = "q0", r = "r0", fr = "7 GHz" }]
system.levels = { q = 2, r = 4 }
system.hamiltonian = "f*n(q) + (fr + chi*n(q))*n(r) + plus_hc(probe/2*adag(r))"
controls.probe = { iq = true, max = "3 MHz", carrier = "fr" }
noise.collapse = ["sqrt(kappa)*a(r)"]
[parameters]
f = "4.9 GHz"
chi = "10 MHz"
kappa = "10 MHz"
[gates.measure]
each = "qubit"
controls = ["probe"]
pulse = { duration = "32 ns", sample_rate = "1 GS/s" }
target = { distinguish = ["0", "1"], on = ["q"], signal = "sqrt(kappa)*a(r)", efficiency = 0.5 }
optimizer = { goal = 0.49, prefer = "first" }
"""


def test_the_readout_of_a_set_is_its_measure(tmp_path):
    from quil.program import Program

    (tmp_path / "chip.toml").write_text(CHIP)
    with warnings.catch_warnings(action="ignore"):
        gates = qcde.optimize(tmp_path / "chip.toml", out=tmp_path / "run", seed=1, workers=1, report=False)
    calibrations = Calibrations(content(exported(gates, "openpulse")).decode(), 1.0)
    assert set(calibrations.gates) == {("measure", (0,)), ("rz", (0,))}
    assert sorted(calibrations.frequencies.values()) == pytest.approx([4.9, 7, 7])
    program = Program.parse(content(exported(gates, "quil")).decode() + "DECLARE ro BIT\nMEASURE 0 ro\n")
    assert any("CAPTURE" in each.to_quil() for each in program.expand_calibrations().body_instructions)
    dummy_sequencer("CLUSTER_QRM").sequence(json.loads(content(exported(gates, "qblox"))))
