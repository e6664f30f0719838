"""The strength of a noisy start follows the Rabi frequency that it gives, however the control enters H."""

import numpy as np
import pytest

from qcde.search import tuning
from qcde.search.reduced.models import ReducedModels
from tests.search.searching import experiment, qubit_file

SAMPLES = 12
FACTORS = np.array([1.0, 2.0])
# N steps of uniform noise up to Ω, over a time of 1, add up to an rms angle of Ω / sqrt(3N).
RABI = FACTORS * tuning.MIXING_ANGLE * np.sqrt(3 * SAMPLES)


@pytest.mark.parametrize(
    ("hamiltonian", "control", "shares"),
    [
        ("u * X(q) / 2", "max = 100", RABI / 100),
        ("exp(u) * X(q) / 2", "min = 0, max = 6", np.log(1 + RABI) / 6),
        ("u^2 * X(q) / 2", "max = 10", np.sqrt(RABI) / 10),
        ("50 * cos(20 * t) * Y(q) + u * X(q) / 2", "max = 100", RABI / 100),
        ("u * X(q) / 2", "max = 1", [1, 1]),
        ("X(q) + u * Z(q)", "max = 100", [1, 1]),
    ],
    ids=["linear", "exponential", "squared", "drift in time", "too weak", "no coupling"],
)
def test_noise_is_as_strong_as_the_mixing_angle_asks(tmp_path, hamiltonian, control, shares):
    problem = experiment(qubit_file(tmp_path, hamiltonian, control, samples=SAMPLES)).problem
    (level,) = ReducedModels([problem], "fast", reduces=False).levels
    assert level.mixing_strengths(FACTORS) == pytest.approx(shares, rel=0.02)
