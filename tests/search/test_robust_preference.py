"""`optimizer.prefer = "robust"`."""

import numpy as np
import pytest

import qcde
from tests.paths import experiment_path

SLOW_X = {
    "pulse.duration": "40 ns",
    "pulse.sample_rate": "1 GS/s",
    "optimizer.goal": 1e-5,
    "optimizer.prefer": "robust",
}


def test_an_x_bears_a_wrong_gain_far_better_than_a_plain_pulse_and_resumes_alike(tmp_path):
    """A plain π pulse whose area is off by δ costs δ²/6."""
    experiment = qcde.load(experiment_path("transmon-x"), SLOW_X)
    result = qcde.optimize(experiment, seed=1, workers=1)
    off = [qcde.verify(experiment, {"drive": gain * result.pulses["drive"]}).infidelity for gain in (0.98, 1.02)]
    assert result.goal_reached
    assert max(off) < (0.02 * np.pi) ** 2 / 6 / 10

    def stop_halfway(seconds, infidelity):
        steps.append(infidelity)
        if sum(each <= 1e-5 for each in steps) == 4:
            raise StopIteration

    steps = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qcde.workflows.optimization.searching.CHECKPOINT_SECONDS", 0)
        with pytest.raises((StopIteration, RuntimeError)):
            qcde.optimize(experiment, out=tmp_path, seed=1, workers=1, progress=stop_halfway)
    assert qcde.resume(tmp_path, workers=1, report=False).samples == pytest.approx(result.samples, abs=1e-9)
