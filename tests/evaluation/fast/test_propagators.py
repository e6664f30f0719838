"""Each way of laying states into the lanes, against SciPy's exponential and its Fréchet derivative."""

from functools import reduce

import numpy as np
import pytest
from qutip import Qobj
from scipy.linalg import expm_frechet

import qcde
from qcde.evaluation.fast import simulator as simulating
from qcde.evaluation.fast.jacobian import Jacobian
from qcde.evaluation.fast.propagators import eigenbasis, series, tasks
from qcde.evaluation.fast.propagators.two_level import TwoLevelPropagator
from qcde.evaluation.fast.scoring import FastEvaluator
from qcde.jit.threads import using_threads
from tests.phases import cancel_open_phases

SAMPLES, STEP = 6, 0.5


def hermitian(rng, size, is_complex):
    """With entries on a few diagonals, as couplings have."""
    offsets = [offset for offset in (0, 1, 3, 9) if offset < size]
    upper = sum(np.diag(rng.normal(size=(size - k, 2)) @ [1, 1j * is_complex], k) for k in offsets)
    return upper + upper.conj().T


def random_pulses(count):
    """Pulses, and a direction for each."""
    return np.random.default_rng(0).uniform(-1, 1, (2, count, 2, SAMPLES))


class Transfer:
    """From the first state to the last under scale·H₀ + u·H₁ + v·H₂, for each of the scales."""

    def __init__(self, size, is_complex=True, scales=(1.0,), decay=0.0):
        rng = np.random.default_rng(size)
        self.matrices, self.scales = [hermitian(rng, size, is_complex) for _ in range(3)], scales
        self.jump = np.sqrt(decay) * np.eye(size, k=1)
        self.start, self.end = np.eye(size)[0], np.ones(size) / np.sqrt(size)
        self.problem = qcde.build(
            [[Qobj(matrix), name] for matrix, name in zip(self.matrices, ["scale", "u", "v"], strict=True)],
            controls={"u": 1, "v": 1},
            parameters={"scale": 1.0},
            duration=SAMPLES * STEP,
            samples=SAMPLES,
            target={"initial": Qobj(self.start), "final": Qobj(self.end)},
            collapse=[Qobj(self.jump)] if decay else (),
            overrides={"robust.vary.scale": list(scales)} if len(scales) > 1 else None,
        ).problem

    def computed(self, pulses):
        evaluator, shares = FastEvaluator(self.problem), np.full((len(pulses), len(self.scales)), 1 / len(self.scales))
        slope = evaluator.gradient(pulses, shares)
        return evaluator.member_infidelities(pulses), slope.infidelities, slope.gradient

    def expected(self, pulse, direction):
        """Each member's infidelity, and the slope of their mean along `direction`."""
        costs, slopes = zip(*(self._member(scale, pulse, direction) for scale in self.scales), strict=True)
        return costs, np.mean(slopes)

    def _member(self, scale, pulse, direction):
        is_open, one, jump = self.jump.any(), np.eye(len(self.start)), self.jump
        generators = [-1j * (np.kron(h, one) - np.kron(one, h.T) if is_open else h) for h in self.matrices]
        rate = jump.T @ jump
        decay = np.kron(jump, jump) - (np.kron(rate, one) + np.kron(one, rate)) / 2 if is_open else 0
        state, end = (reduce(np.kron, [each] * (1 + is_open)) for each in (self.start, self.end))
        change = 0 * state
        for weights, moves in zip(pulse.T, direction.T, strict=True):
            generator = np.tensordot([scale, *weights], generators, 1) + decay
            step, slope = expm_frechet(STEP * generator, STEP * np.tensordot([0, *moves], generators, 1))
            state, change = step @ state, step @ change + slope @ state
        overlap, moved = end @ state, end @ change
        return (
            (1 - overlap.real, -moved.real) if is_open else (1 - abs(overlap) ** 2, -2 * (overlap.conj() * moved).real)
        )

    def check(self, count):
        pulses, directions = random_pulses(count)
        values, costs, gradients = self.computed(pulses)
        for index in {0, count - 1}:
            expected, slope = self.expected(pulses[index], directions[index])
            assert values[index] == pytest.approx(expected, abs=1e-10)
            assert costs[index] == pytest.approx(expected, abs=1e-10)
            assert gradients[index] @ directions[index].ravel() == pytest.approx(slope, rel=1e-7, abs=1e-9)

    def work(self, count):
        simulator = FastEvaluator(self.problem).simulator
        return simulator.evolve(simulator.weights(np.zeros((count, 2, SAMPLES)))[0], by_column=True).plan.work


@pytest.fixture
def finely_cut(monkeypatch):
    """Small problems are then cut into tasks and spans, and shared between threads, as large ones are."""
    monkeypatch.setattr(series, "_LEAST_TASK_SECONDS", 1e-12)
    monkeypatch.setattr(eigenbasis, "_LEAST_TASK_SECONDS", 1e-12)
    monkeypatch.setattr(eigenbasis, "LONGEST_CALL", 2e-5)
    monkeypatch.setattr(tasks, "LONGEST_CALL", 1e-7)
    monkeypatch.setattr(tasks, "_LEAST_SHARED_SECONDS", 0)
    monkeypatch.setattr(tasks, "_LEAST_REPORTED_SECONDS", 0)


@pytest.mark.parametrize("count", [1, 3, 8])
@pytest.mark.parametrize("scales", [(1.0,), (0.0, 1e-3, 1.0), tuple(np.linspace(-300, 300, 11))])
def test_two_levels_by_the_closed_form_at_any_angle(scales, count):
    transfer = Transfer(2, scales=scales)
    assert isinstance(transfer.work(count)[0].propagator, TwoLevelPropagator)
    transfer.check(count)


@pytest.mark.parametrize(("count", "along_state"), [(1, True), (8, False)])
@pytest.mark.parametrize(
    ("size", "is_complex", "decay"), [(16, False, 0), (21, True, 0), (43, False, 0), (4, True, 0.3), (5, False, 40)]
)
def test_a_lone_state_runs_along_the_lanes_and_many_run_across(size, is_complex, decay, count, along_state):
    transfer = Transfer(size, is_complex, decay=decay)
    assert transfer.work(count)[0].task.layout.tiling.table.along_state == along_state
    transfer.check(count)


def test_a_step_too_wide_for_one_series_is_cut():
    Transfer(13, scales=(1.0, 150.0)).check(1)


@pytest.mark.parametrize(
    ("size", "is_complex", "decay"), [(5, False, 0), (5, True, 0), (14, False, 0), (2, True, 0.3), (3, True, 40)]
)
def test_code_written_for_one_pattern(monkeypatch, size, is_complex, decay):
    monkeypatch.setattr(series, "_UNROLLED_SECONDS", 0)
    transfer = Transfer(size, is_complex, scales=(0.5, 200.0), decay=decay)
    assert transfer.work(4)[0].task.layout.unrolled
    transfer.check(4)


@pytest.mark.parametrize("most_kept", [0, 1e9])
@pytest.mark.parametrize("size", [2, 6, 21])
def test_spans_whose_states_are_kept_or_evolved_again(monkeypatch, finely_cut, size, most_kept):
    monkeypatch.setattr(simulating, "_MOST_KEPT", most_kept)
    transfer = Transfer(size, scales=(0.5, 1.0, 2.0))
    assert len(transfer.work(3)[0].task.spans) > 1
    transfer.check(3)


@pytest.mark.parametrize("size", [6, 21])
def test_every_bit_is_the_same_on_any_number_of_threads(finely_cut, size):
    transfer = Transfer(size, scales=tuple(np.linspace(0.5, 2, 9)))
    pulses, results = np.random.default_rng(0).uniform(-1, 1, (3, 2, SAMPLES)), set()
    assert len(transfer.work(3)) > 2
    for threads in (1, 2, 5):
        with using_threads(threads):
            results.add(b"".join(each.tobytes() for each in transfer.computed(pulses)))
    assert len(results) == 1


@pytest.mark.parametrize("count", [1, 7])
def test_a_jacobian_in_stretches_tasks_and_spans(finely_cut, count):
    transfer, (pulses, directions) = Transfer(6, scales=(0.5, 1.0, 2.0)), random_pulses(count)
    jacobian = Jacobian(FastEvaluator(transfer.problem).simulator, np.float64)
    models = []
    for threads in (1, 3):
        with using_threads(threads):
            models.append(jacobian(pulses, np.full((count, 3), 1 / 3)))
    assert all(a.tobytes() == b.tobytes() for a, b in zip(*models, strict=True))
    model = models[0]
    for index in range(count):
        costs, slope = transfer.expected(pulses[index], directions[index])
        change = model.jacobian[index] @ directions[index].ravel()
        assert model.infidelities[index] == pytest.approx(costs, abs=1e-10)
        assert 2 * model.curvature[index] * model.residual[index] @ change == pytest.approx(slope, rel=1e-7)


def test_a_batch_that_is_cancelled_stops_after_the_span_under_way(monkeypatch, finely_cut):
    calls, forward = [], series.SeriesPropagator.forward

    def cancelling(*arguments):
        calls.append(cancel_open_phases())
        return forward(*arguments)

    monkeypatch.setattr(series.SeriesPropagator, "forward", cancelling)
    with pytest.raises(KeyboardInterrupt):
        Transfer(6).computed(np.zeros((40, 2, SAMPLES)))
    assert len(calls) == 1
