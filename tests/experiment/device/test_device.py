"""A device with no pulse, no target and perhaps no control."""

import numpy as np
import pytest

from qcde.experiment.loading import load_device
from tests.experiment.making import MHZ, dense, mistakes

QUBIT = {
    "system": {"levels": {"q": 2}, "hamiltonian": "f*n(q)"},
    "parameters": {"f": "5 GHz", "T1": "20 us", "w": {"from": "0", "to": "1"}},
    "noise": {"t1": {"q": "T1"}, "t2": {"q": "10 us"}},
}


def test_it_needs_no_control_and_counts_time_in_ns():
    device = load_device(QUBIT, {})
    assert (device.controls, device.grid, device.clock.time.name) == ((), None, "ns")
    assert device.parameters["w"] == pytest.approx(5)
    assert device.frequencies == pytest.approx({"q": 5000 * MHZ})
    relaxation, dephasing = map(dense, device.model().collapse)
    assert relaxation[0, 1] ** 2 == pytest.approx(1 / 20e3)
    assert dephasing[1, 1] ** 2 == pytest.approx(2 / 10e3 - 1 / 20e3)


def test_parameters_may_stay_in_it_as_variables():
    controls = {"drive": {"iq": True, "max": "1 MHz", "carrier": "w"}}
    system = {"levels": {"q": 2}, "hamiltonian": "f*n(q) + plus_hc(drive*adag(q))"}
    device = load_device(QUBIT | {"system": system, "controls": controls, "pulse": {"sample_rate": "1 GS/s"}}, {})
    model = device.model(device.scope_at({"drive.gain": 2}, {name: device.units[name] for name in ("T1", "w")}))
    assert dense(model.collapse[0], T1=40.0)[0, 1] ** 2 == pytest.approx(1 / 40e3)
    entry = dense(model.hamiltonian, drive_i=0.0, drive_q=1.0, w=0.1, t=1.0)[1, 0]
    assert entry == pytest.approx(2j * MHZ * np.exp(-0.2j * np.pi))


def test_its_mistakes_are_all_reported():
    wrong = QUBIT | {
        "parameters": {"f": "5 GHz", "T1": "2 us"},
        "system": {"levels": {"q": 2}, "hamiltonian": "f*a(q)"},
    }
    assert {each.key for each in mistakes(load_device, wrong, {})} == {"system.hamiltonian", "noise.t2.q"}
