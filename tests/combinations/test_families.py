"""A family of gates holds, with each other feature, at a value that nothing has used."""

import pytest

import qcde
from tests.paths import EXPERIMENTS

SMALL = {"system.levels.q": 3, "pulse.duration": "16 ns", "pulse.samples": 8, "family.angle": [1, 2]}
CARRIER = {
    "system.hamiltonian": "f*n(q) + alpha/2*n(q)*(n(q) - 1) + plus_hc(drive/2*adag(q))",
    "parameters.f": "5 GHz",
    "controls.drive.carrier": "q",
    "target.frame": "qubits",
}
MIXES = {
    "filter and ensemble": {
        "controls.drive.filter": {"gaussian": "0.5 ns"},
        "robust.vary.alpha": ["-221 MHz", "-219 MHz"],
    },
    "decay and bits": {"noise.t1.q": "50 us", "controls.drive.bits": 12, "optimizer.goal": 2e-4},
    "drag and free Z": {"controls.drive.shape": "drag", "target.up_to": "local_z", "optimizer.goal": 1e-4},
    "avoid and rms": {"avoid": [{"operator": "proj(q,2)", "max_mean": 7e-3}], "controls.drive.max_rms": "25 MHz"},
    "carrier and slew": CARRIER | {"controls.drive.max_slew": "8 MHz/ns"},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mix", MIXES)
def test_a_family_holds_between_its_replays(mix):
    changes = SMALL | {"system.exact": ["q"], "optimizer.goal": 1e-5, "optimizer.max_evaluations": 20_000} | MIXES[mix]
    experiment = qcde.load(EXPERIMENTS / "rx-family.toml", changes)
    result = qcde.optimize(experiment, seed=1, workers=1)
    assert result.goal_reached and result.summary["replay_agrees"], result.summary["advice"]
    score = qcde.verify(qcde.load(experiment, {"parameters.angle": 1.9}), result.at(angle=1.9).pulses)
    assert score.infidelity <= experiment.optimizer.goal
    assert not score.violations
