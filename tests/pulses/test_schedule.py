import numpy as np
import pytest

from qcde.pulses.control import Control, Grid
from qcde.pulses.filters import LowpassFilter
from qcde.pulses.schedule import Schedule

DRIVE = Control("drive", -1, 1, iq=True, follows="q")
OTHER = Control("other", -1, 1, iq=True, follows="r")
FLUX = Control("flux", -2, 2, idle=0.5, filter=LowpassFilter(0.7))


def test_a_line_remembers_earlier_plays():
    pulse = Schedule.of([FLUX], Grid(2.0, 2, padding=1.0), np.array([[1.5, 1.5]]))
    times = np.array([-1.0, -0.25])
    left = [(1 - np.exp(-0.7 * 2)) * np.exp(-0.7 * (times - end)) for end in (-2, -6)]
    assert pulse.at(times)["flux"] == pytest.approx(0.5)
    assert pulse.after_plays(2).at(times)["flux"] == pytest.approx(0.5 + sum(left), abs=1e-15)
    assert list(pulse.after_plays(2).breaks()) == [-1, 0, 1, 2, 3]


def test_a_virtual_z_turns_the_later_plays_that_follow_its_qubit():
    gate = Schedule.of([DRIVE, OTHER], Grid(0.3, 1), np.array([[1.0], [0], [1], [0]]), {"q": 0.25}, {"q": 0.5})
    twice = Schedule.joined([DRIVE, OTHER, FLUX], [gate, gate.starting_at(0.3), gate.starting_at(1.0)])
    seen = twice.at(np.array([0.1, 0.4, 0.8, 1.1]))
    assert seen["drive_i"] + 1j * seen["drive_q"] == pytest.approx([np.exp(-0.25j), np.exp(-1j), 0, np.exp(-1.75j)])
    assert list(seen["other_i"]) == [1, 1, 0, 1]
    assert list(seen["flux"]) == [0.5] * 4
    assert twice.angles() == {"q": 2.25}


def test_plays_of_one_control_may_not_overlap():
    gate = Schedule.of([FLUX], Grid(2.0, 1), np.ones((1, 1)))
    with pytest.raises(ValueError, match="overlap"):
        Schedule.joined([FLUX], [gate, gate.starting_at(1.0)]).breaks()
