"""Each kind of sequence against its closed form, through the compiled path and through QuTiP."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

from qcde.evaluation.reference.sequences import replay
from qcde.evaluation.sequences.predictor import Predictor
from qcde.experiment.fit.loading import load_fit
from tests.fits import write_fit

TIMES = np.array([3.0, 0.5, 0.0, 7.25, 1.5, 3.0, 4.5, 6.0])
HALF = {"gate": "RY(pi/2)"}


@pytest.fixture
def check(tmp_path):
    """Free parameters are given as values. The second of two sets that run side by side has them."""

    def run(expected, hamiltonian, sequence, free, *, columns=None, tables=None, tolerance=1e-9, **data):
        tables = tables or {}
        document = {"system": {"levels": {"q": 2}}, "controls": {"u": {"max": 10}}, **tables}
        document["system"] = {**document["system"], "hamiltonian": hamiltonian}
        document["parameters"] = {**dict.fromkeys(free, 1.0), **tables.get("parameters", {})}
        document["fit"] = {"free": {name: [0.01, 30] for name in free}}
        data = {"initial": "0", "sequence": sequence, "measure": {"y": "proj(q,1)"}, **data}
        columns = {**(columns or {"time": TIMES}), "y": 0.0}
        problem = load_fit(write_fit(tmp_path, document, data, columns)).problem
        predictor = Predictor(problem.free, problem.data[0])
        values = {name: np.array([1.1 * value, value]) for name, value in free.items()}
        predictor.refine(values, tolerance / 2)
        assert predictor(values)[1, :, 0] == pytest.approx(expected, abs=tolerance)
        assert replay(problem.data[0], free)[:, 0] == pytest.approx(expected, abs=max(tolerance, 1e-7))
        return predictor

    return run


def test_a_chevron_whose_column_sets_a_parameter(check):
    time, delta = (each.ravel() for each in np.meshgrid(np.arange(20) / 3, [-1, 0, 0.4]))
    expected = (1.4 * np.sinc(np.hypot(1.4, delta) * time / 2 / np.pi) * time / 2) ** 2
    sequence, tables = [{"duration": "t", "set": {"u": 2}}], {"parameters": {"delta": 5}}
    check(expected, "delta*n(q) + g*u/2*X(q)", sequence, {"g": 0.7}, columns={"t": time, "delta": delta}, tables=tables)


def test_ramsey_fringes_with_a_turning_phase_decay_with_t2(check):
    sequence = [HALF, {"duration": "time"}, {"gate": "RZ(0.3*time + phase)"}, HALF]
    expected = (1 + np.exp(-TIMES / 6) * np.cos((2 - 0.3) * TIMES - 0.2)) / 2
    tables = {"noise": {"t1": {"q": "T1"}, "t2": {"q": "T2"}}}
    check(expected, "w*n(q)", sequence, {"w": 2, "phase": 0.2, "T1": 5, "T2": 6}, tables=tables)


def test_relaxation_over_a_million_radians_of_a_higher_level(check):
    tables = {"system": {"levels": {"q": 3}}, "noise": {"collapse": ["sqrt(1/T1)*a(q)"]}}
    check(np.exp(-TIMES / 4), "1e5*proj(q,2)", [{"gate": "X"}, {"duration": "time"}], {"T1": 4}, tables=tables)


def test_an_echo_forgets_the_detuning(check):
    sequence = [HALF, {"duration": "time/2"}, {"gate": "Y"}, {"duration": "time/2"}, HALF]
    expected = (1 - np.exp(-TIMES / 3)) / 2
    check(expected, "w*n(q)", sequence, {"w": 2, "T2": 3}, tables={"noise": {"t2": {"q": "T2"}}})


def test_a_loss_takes_population_away(check):
    tables = {"noise": {"loss": ["sqrt(rate)*n(q)"]}}
    check(np.exp(-0.3 * TIMES), "u*X(q)", [{"duration": "time"}], {"rate": 0.3}, tables=tables, initial="1")


def test_a_free_dead_time_builds_nothing_again(check):
    expected = np.sin(0.4 * np.maximum(TIMES - 0.8, 0)) ** 2
    predictor = check(expected, "u/2*X(q)", [{"duration": "time - dead", "set": {"u": "g"}}], {"g": 0.8, "dead": 0.8})
    assert not predictor.rebuilding


def test_a_mixed_start_and_a_readout_with_contrast(check):
    expected = 0.1 + 0.8 * (0.5 - (0.5 - 0.25 / 1.25) * np.cos(TIMES))
    data = {"initial": {"density": "proj(q,0) + hot*proj(q,1)"}, "measure": {"y": "0.1 + c*proj(q,1)"}}
    check(expected, "u/2*X(q)", [{"duration": "time", "set": {"u": 1}}], {"hot": 0.25, "c": 0.8}, **data)


def test_the_phase_of_an_iq_control(check):
    sequence = [{"duration": 1, "set": {"u": "g*exp(1j*time)"}}]
    tables, measure = {"controls": {"u": {"iq": True, "max": 40}}}, {"y": "X(q)"}
    check(np.sin(0.9) * np.sin(TIMES), "plus_hc(u/2*adag(q))", sequence, {"g": 0.9}, tables=tables, measure=measure)


def test_t_runs_on_through_the_steps(check):
    sequence = [{"duration": "time"}, {"duration": "width", "set": {"u": 1}}]
    expected = np.sin((np.sin(3 * (TIMES + 0.7)) - np.sin(3 * TIMES)) / 3) ** 2
    check(expected, "u*cos(w*t)*X(q)", sequence, {"w": 3, "width": 0.7}, tolerance=1e-6)


def test_a_carrier_against_the_rotating_frame(check):
    expected = np.sin(np.hypot(1, 0.5) * TIMES / 2) ** 2 / 1.25
    hamiltonian = "4.5*n(q) + plus_hc(u/2*exp(-1j*w*t)*adag(q))"
    check(expected, hamiltonian, [{"duration": "time", "set": {"u": 1}}], {"w": 4}, tolerance=1e-6)


@pytest.mark.parametrize("wait", [0, 0.5])
@pytest.mark.parametrize("kind", ["lowpass", "gaussian"])
def test_a_filter_runs_on_into_the_next_step(check, kind, wait):
    def ramp(x):
        """The integral of the step response."""
        if kind == "lowpass":
            return np.maximum(x, 0) + np.expm1(-0.4 * np.maximum(x, 0)) / 0.4
        return x * ndtr(x / 0.4) + 0.4 * np.exp(-(x**2) / 0.32) / np.sqrt(2 * np.pi)

    area = ramp(TIMES + wait) - ramp(0) - ramp(wait) + ramp(-TIMES)
    sequence = [{"duration": "time", "set": {"u": "g"}}, {"duration": wait}]
    tables = {"controls": {"u": {"max": 40, "filter": {kind: 0.4}}}}
    check(np.sin(0.6 * area) ** 2, "u/2*X(q)", sequence, {"g": 1.2}, tables=tables, tolerance=1e-6, padding=0)


def test_a_pulse_file_cut_short_and_repeated(check, tmp_path):
    (tmp_path / "pulse.csv").write_text("time,u\n0,1\n1,-2\n3,0.5\n5,3\n")
    until, repeat = (each.ravel() for each in np.meshgrid([0, 0.4, 1, 4.2, 7], [0, 1, 3]))
    state = []
    for stop, count in zip(until, repeat, strict=True):
        widths, once = np.diff(np.minimum([0, 1, 3, 5, 7], stop)), np.eye(2)
        for width, level in zip(widths, [1, -2, 0.5, 3], strict=True):
            once = expm(-1j * width * np.array([[0, level / 2], [level / 2, 0.6]])) @ once
        state.append(np.linalg.matrix_power(once, count)[1, 0])
    sequence = [{"pulses": "pulse.csv", "until": "stop", "repeat": "n"}]
    check(np.abs(state) ** 2, "w*n(q) + u/2*X(q)", sequence, {"w": 0.6}, columns={"stop": until, "n": repeat})


def test_a_repeated_pulse_behind_a_filter_keeps_its_area(check, tmp_path):
    (tmp_path / "pulse.csv").write_text("time,u\n0,1\n0.5,-0.4\n")
    sequence, repeat = [{"pulses": "pulse.csv", "repeat": "n"}, {"duration": 12}], np.arange(5)
    tables = {"controls": {"u": {"max": 10, "filter": {"lowpass": 2}}}}
    expected = np.sin(0.9 * 0.3 * repeat) ** 2
    check(expected, "g*u*X(q)", sequence, {"g": 0.9}, columns={"n": repeat}, tables=tables, tolerance=1e-6)


@pytest.mark.parametrize("noise", [{}, {"collapse": ["0*a(q)"]}], ids=["kets", "density matrices"])
def test_dressed_ramsey_fringes_have_the_dressed_frequency(check, noise):
    tables = {"system": {"levels": {"q": 2, "r": 3}}, "noise": noise}
    sequence = [{**HALF, "on": "q"}, {"duration": "time"}, {**HALF, "on": ["q"]}]
    expected = (1 + np.cos((1 + np.hypot(1, 0.5)) * TIMES)) / 2
    hamiltonian = "2*n(q) + g*plus_hc(adag(q)*a(r))"
    check(expected, hamiltonian, sequence, {"g": 0.5}, tables=tables, initial="00", basis="dressed")


def test_a_gate_acts_on_its_qubits_in_their_order_and_spares_higher_levels(check):
    tables = {"system": {"levels": {"q": 3, "r": 2}}}
    sequence = [{"gate": "RX(g*time)", "on": "r"}, {"gate": "CNOT", "on": ["r", "q"]}]
    initial = {"00": 0.6, "20": 0.8}
    check(0.36 * np.sin(0.25 * TIMES) ** 2, "u*n(q)", sequence, {"g": 0.5}, tables=tables, initial=initial)


def test_a_parameter_and_a_column_that_go_into_a_matrix(check):
    tables = {"system": {"levels": {"q": 14}}}
    data = {"initial": {"apply": "displace(q, scale*time)", "to": "0"}, "measure": {"y": "proj(q,0)"}}
    predictor = check(np.exp(-((0.1 * TIMES) ** 2)), "u*n(q)", [], {"scale": 0.1}, tables=tables, **data)
    assert predictor.rebuilding == {"scale"}


def test_rows_share_the_start_of_their_sequences(tmp_path):
    (tmp_path / "pulse.csv").write_text("time,u\n" + "".join(f"{k},{k % 3}\n" for k in range(50)))
    document = {
        "system": {"levels": {"q": 2}, "hamiltonian": "g*u*X(q)"},
        "parameters": {"g": 1},
        "controls": {"u": {"max": 10}},
        "fit": {"free": {"g": [0, 1]}},
    }
    stop, angle = (each.ravel() for each in np.meshgrid(np.arange(5, 51, 5), [0, 1, 2]))
    sequence = [{"pulses": "pulse.csv", "until": "stop"}, {"gate": "RX(angle)"}]
    data = {"initial": "0", "sequence": sequence, "measure": {"y": "Z(q)"}}
    problem = load_fit(write_fit(tmp_path, document, data, {"stop": stop, "angle": angle, "y": 0})).problem
    assert Predictor(problem.free, problem.data[0])._program(0, ()).segments == 50 + 30


def test_only_the_entries_that_can_be_reached_are_evolved(check):
    """An excitation swaps between two of 16 states and decays into a third, so 2² + 1 of the 256 entries count."""
    tables = {"system": {"levels": {"q": 4, "r": 4}}, "noise": {"t1": {"q": "T1", "r": "T1"}}}
    expected, free = np.exp(-TIMES / 5) * np.sin(0.7 * TIMES) ** 2, {"g": 0.7, "T1": 5}
    predictor = check(expected, "g*plus_hc(adag(q)*a(r))", [{"duration": "time"}], free, tables=tables, initial="01")
    assert predictor._equation(()).coordinates.size == 5
