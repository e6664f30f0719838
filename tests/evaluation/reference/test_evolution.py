"""The replay's economies, against closed forms and SciPy's exponential of the whole matrix."""

import numpy as np
import pytest
from scipy.linalg import expm

from qcde.errors import QcdeError
from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference import evolution
from qcde.evaluation.reference.estimate import replay_cost
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.reference.generator import Generator
from tests.devices import experiment, held, random_pulses
from tests.phases import cancel_open_phases

FLIP = {"initial": "0", "final": "1"}


def test_members_side_by_side_each_follow_rabis_formula():
    vary = {"offset": {"from": -3, "to": 3, "points": 12}, "gain": [0.8, 1, 1.2]}
    tables = {"parameters": {"offset": 0, "gain": 1}, "robust": {"vary": vary}}
    problem = experiment("offset/2 * Z(q) + gain*u/2 * X(q)", FLIP, samples=5, **tables).problem
    offset, gain = np.array([[each.parameters[name] for name in vary] for each in problem.members]).T
    rate = np.hypot(offset, 3 * gain)
    flipped = (3 * gain / rate * np.sin(rate / 2)) ** 2
    assert QutipEvaluator(problem).score(held(problem, 3)).members == pytest.approx(1 - flipped, abs=1e-11)


def test_packed_density_matrices_equal_those_of_the_whole_liouvillian():
    hamiltonian = "u * n(p) - 0.7 * proj(p,2) + plus_hc(adag(p) * a(q))"
    noise = {"collapse": ["0.4 * a(p)"]}
    problem = experiment(hamiltonian, {"gate": "CZ"}, {"p": 3, "q": 3}, noise=noise).problem
    (member,) = problem.members
    columns = reference.initial_columns(member)
    lower, one = np.diag([1, 2**0.5], 1), np.eye(9)
    p, q = np.kron(lower, np.eye(3)), np.kron(np.eye(3), lower)
    drift = 2 * p.T @ p - 0.35 * p.T @ p.T @ p @ p + p.T @ q + q.T @ p - 0.08j * p.T @ p
    liouvillian = -1j * (np.kron(one, drift) - np.kron(drift.conj(), one)) + 0.16 * np.kron(p, p)
    (final,) = evolution.final_columns(problem, [member.model], held(problem, 2), [columns])
    assert final == pytest.approx(expm(liouvillian) @ columns, abs=1e-11)
    packing = Generator([member.model], columns[None]).packing
    assert (len(packing.rows), packing.width) == (25, 5)


def test_a_long_measured_response_keeps_the_pulses_area():
    rows = "".join(f"{k / 200},{np.exp(-k / 50)}\n" for k in range(400))
    controls = {"u": {"max": 2, "filter": {"impulse": "line.csv"}}}
    files = {"line.csv": f"time,response\n{rows}".encode()}
    problem = experiment("u/2 * X(q)", FLIP, duration=3, samples=3, controls=controls, files=files).problem
    (pulse,) = random_pulses(problem, 1)
    assert QutipEvaluator(problem).score(pulse).infidelity == pytest.approx(np.cos(pulse.sum() / 2) ** 2, abs=1e-11)


@pytest.mark.parametrize(
    ("shape", "area"),
    [("abs(t - 0.3137)", (0.3137**2 + 0.6863**2) / 2), ("sqrt(t)", 2 / 3), ("cos(900*t)", np.sin(900) / 900)],
)
def test_coefficients_with_kinks_and_fast_carriers_are_followed(shape, area):
    problem = experiment(f"u/2 * {shape} * X(q)", FLIP).problem
    assert QutipEvaluator(problem).score(held(problem, 4)).infidelity == pytest.approx(np.cos(2 * area) ** 2, abs=1e-11)


def test_a_pole_between_two_samples_is_refused():
    controls = {"u": {"min": 0.5, "max": 2, "idle": 1, "filter": {"gaussian": 0.1}}}
    problem = experiment("1/u * X(q)", FLIP, samples=2, controls=controls).problem
    with pytest.raises(QcdeError, match="pole"):
        QutipEvaluator(problem).score(np.array([[1, -1.3]]))


def test_a_cancelled_replay_stops_at_the_next_piece():
    problem = experiment("u/2 * X(q)", FLIP, samples=4).problem
    (member,) = problem.members
    states = evolution.evolve(problem, member.model, held(problem, 1), np.eye(2), problem.grid.edges[1:])
    next(states)
    cancel_open_phases()
    with pytest.raises(KeyboardInterrupt):
        next(states)


def test_the_estimate_grows_with_a_carrier_and_says_what_is_evolved():
    plain, fast = (
        replay_cost(experiment(f"u {carrier} * X(q) + 2e4 * n(q)", {"gate": "X"}, samples=10).problem)
        for carrier in ("", "* cos(2e4*t)")
    )
    assert plain.reason == "2 states of 2 levels, in 10 matrix exponentials"
    assert "solver steps" in fast.reason
    assert fast.seconds > 50 * plain.seconds
