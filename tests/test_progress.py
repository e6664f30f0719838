"""The phases by which long work shows its progress and is stopped."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qcde.progress import open_phases, phase, tracked
from tests.phases import cancel_open_phases


def shown():
    return [(each.name, each.share) for each in open_phases()]


def test_phases_nest_and_tell_their_shares():
    with phase("outer"):
        assert [shown() for _ in tracked("inner", "ab")] == [
            [("outer", None), ("inner", 0)],
            [("outer", None), ("inner", 0.5)],
        ]
    assert shown() == []


def test_a_cancelled_phase_stops_and_a_later_one_does_not():
    done = []
    with pytest.raises(KeyboardInterrupt):
        for item in tracked("first", range(5)):
            done.append(item)
            cancel_open_phases()
    assert done == [0]
    assert list(tracked("second", range(2))) == [0, 1]


def test_other_threads_stop_when_the_block_is_left():
    left = threading.Event()
    with ThreadPoolExecutor(1) as threads:
        with phase("shared", 2) as shared:
            late = threads.submit(lambda: (left.wait(), shared.advance()))
        left.set()
    assert isinstance(late.exception(), KeyboardInterrupt)
