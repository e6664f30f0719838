"""A gate of a chip beside its twin written by hand, with a filter, an ensemble and decay at once."""

import numpy as np
import pytest

import qcde
from qcde.experiment.loading import from_document
from tests.chips.small import write_chip

REVERSED = "q,T2 [ms],gain,f [GHz],T1 [us]\nq2,0.07,1,4.9,60\nq1,0.06,1,5.1,80\nq0,0.05,1,5,100\n"
MIX = {
    "each.qubit.controls.drive.filter.gaussian": "1 ns",
    "gates.sx.robust.vary.gain": [0.97, 1.03],
    "gates.sx.noise": True,
}
TWIN = {
    "system": {"levels": {"a": 2, "b": 2}, "hamiltonian": "zz/4*Z(a)*Z(b) + plus_hc(gain*u/2*adag(a))"},
    "parameters": {"zz": "20 kHz", "gain": 1},
    "controls": {"u": {"iq": True, "max": "60 MHz", "filter": {"gaussian": "1 ns"}}},
    "pulse": {"duration": "20 ns", "samples": 4},
    "noise": {"t1": {"a": "100 us", "b": "80 us"}, "t2": {"a": "50 us", "b": "60 us"}},
    "robust": {"vary": {"gain": [0.97, 1.03]}},
    "target": {"gate": "SX", "on": ["a"], "others": {"b": "spectator"}, "up_to": "local_z"},
}


@pytest.mark.parametrize("tables", [{}, {"qubits": REVERSED}], ids=["as it is", "other orders and units"])
def test_a_patch_scores_as_its_twin_in_the_qubits_frames(tmp_path, tables):
    pulse = np.array([8, 17 + 2j, 16 - 1j, 9])
    patch = qcde.load(write_chip(tmp_path, **tables), MIX).experiment("sx_q0")
    expected = qcde.verify(from_document(TWIN, "twin", {}), {"u": pulse}).infidelity
    assert qcde.verify(patch, {"drive_q0": pulse}).infidelity == pytest.approx(expected, abs=1e-10)
