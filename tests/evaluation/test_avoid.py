"""The bounds of `[[avoid]]`: closed forms, the compiled path against QuTiP, and the gradient."""

import numpy as np
import pytest
import qutip

import qcde
from qcde.evaluation.fast.paths.expectations import expectations, limited
from qcde.evaluation.reference.paths import replayed_paths
from qcde.objective.avoid import Avoidance
from qcde.physics.probe import probe_pulses
from tests.paths import KNOWN, experiment_path


def compiled(problem, samples, tolerance=1e-6):
    model = expectations(problem, tolerance)
    paths = model.follow(samples[None], False).values
    return np.array(
        [limited(problem, at, model.nodes, paths).max() + each.least for at, each in enumerate(problem.avoid)]
    )


def both(experiment, samples):
    return [replayed_paths(experiment.problem, samples).avoided(), compiled(experiment.problem, samples)]


def assert_slopes(problem, samples):
    """With the limits drawn in so far that the pulse breaks them all."""
    constraint = Avoidance(problem, "rough")
    move = 1e-5 * np.abs(samples).max() * np.random.default_rng(0).normal(size=samples.shape)
    excesses, slopes = constraint.rows(samples[None], 0.999, curved=False)
    above, below = constraint.excesses(np.array([samples + move, samples - move]), 0.999)
    assert excesses.any()
    assert slopes[0] @ move.ravel() == pytest.approx((above - below) / 2, rel=1e-3, abs=1e-7)


def qubit(operator, overrides=None, initial="0", hamiltonian="g*u/2*X(q)"):
    return qcde.build(
        hamiltonian,
        levels={"q": 2},
        parameters={"g": 1},
        controls={"u": 20},
        duration=2,
        samples=3,
        target={"initial": initial, "final": "1"},
        avoid=[{"operator": operator, "max_mean": 0.1}],
        overrides=overrides,
    )


def flopping(rate):
    """The mean of sin²(rate·t/2) from 0 to 2."""
    return (1 - np.sin(2 * rate) / (2 * rate)) / 2


def test_the_known_pulse_has_its_known_values():
    verdict = qcde.verify(experiment_path("limits"), KNOWN / "limits.csv")
    assert (verdict.infidelity, verdict.leakage) == pytest.approx((0.5875118153010381, 0.395531131701633), abs=1e-9)
    assert {each["key"]: each["value"] for each in verdict.limits} == pytest.approx(
        {
            "controls.drive.max_rms": 36.533130563544084,
            "controls.drive.stopbands[0]": 0.0485462298592414,
            "avoid[0].max_mean": 0.14817312535994656,
        },
        abs=1e-10,
    )
    assert [line.partition(":")[0] for line in verdict.violations] == [each["key"] for each in verdict.limits]


@pytest.mark.parametrize("operator", ["n(q)", qutip.num(2)], ids=["text", "Qobj"])
def test_the_mean_is_over_continuous_time(operator):
    """Each sample holds a whole turn, so its edges see nothing."""
    assert both(qubit(operator), np.full((1, 3), 3 * np.pi)) == pytest.approx(np.full((2, 1), 0.5), abs=1e-7)


def test_the_padding_counts():
    expected = (2 * flopping(5) + 0.5 * np.sin(5) ** 2) / 3
    means = both(qubit("n(q)", {"pulse.padding": 0.5}), np.full((1, 3), 5.0))
    assert means == pytest.approx(np.full((2, 1), expected), abs=1e-7)


def test_members_count_by_their_weights_and_with_their_own_operators():
    members = [{"parameters": {"g": 1}, "weight": 3}, {"parameters": {"g": 2}, "weight": 1}]
    experiment = qubit("g*n(q)", {"robust.members": members, "robust.score": "worst"})
    expected = 0.75 * flopping(4) + 0.25 * 2 * flopping(8)
    assert both(experiment, np.full((1, 3), 4.0)) == pytest.approx(np.full((2, 1), expected), abs=1e-7)


def test_an_operator_may_have_negative_values_and_complex_entries():
    """Y turns from 0 as −sin(rate·t)."""
    means = both(qubit("Y(q)"), np.full((1, 3), 2.0))
    assert means == pytest.approx(np.full((2, 1), (np.cos(4) - 1) / 4), abs=1e-6)


@pytest.mark.parametrize("kind", ["collapse", "loss"])
def test_decay_takes_population_away(kind):
    means = both(qubit("n(q)", {f"noise.{kind}": ["a(q)"]}, initial="1"), np.zeros((1, 3)))
    assert means == pytest.approx(np.full((2, 1), (1 - np.exp(-2)) / 2), abs=1e-7)


def test_a_narrow_feature_in_time_is_seen():
    """A kick of area π at t = 0.9 flips the qubit for the rest of the time."""
    kicked = qubit("n(q)", hamiltonian="(u + sqrt(pi)/0.01*exp(-((t - 0.9)/0.01)^2))/2*X(q)")
    assert both(kicked, np.zeros((1, 3))) == pytest.approx(np.full((2, 1), 0.55), abs=1e-6)


@pytest.mark.parametrize("name", ["lowpass", "dressed", "thermal", "pairs", "roles", "noisy-sx", "observable"])
def test_the_compiled_values_and_their_gradients(name):
    first, *_, last = 2 * list(qcde.load(experiment_path(name)).problem.levels)
    avoid = [
        {"operator": f"n({last})", "max_mean": 0.2},
        {"operator": f"n({first}) + plus_hc(0.3j*a({first}))", "max_mean": 0.2, "max_peak": 0.2, "max_final": 0.2},
    ]
    problem = qcde.load(experiment_path(name), {"avoid": avoid}).problem
    samples = 0.7 * probe_pulses(problem, 3)[2]
    expected = replayed_paths(problem, samples).avoided()
    assert (np.abs(compiled(problem, samples) - expected) < [2e-6, 2e-6, 1e-4, 2e-6]).all()
    assert compiled(problem, samples, 3e-3) == pytest.approx(expected, abs=3e-3)
    assert_slopes(problem, samples)


def test_a_peak_and_a_final_value_hold_for_every_state_and_member():
    """Off resonance the population of 1 is Ω²/R²·sin²(Rt/2) from 0, and one less that from 1."""
    experiment = qcde.build(
        "u/2*X(q) + d*n(q)",
        levels={"q": 2},
        parameters={"d": 4},
        controls={"u": 20},
        duration=2,
        samples=3,
        target={"initial": "0", "final": "1"},
        avoid=[{"operator": "n(q)", "max_peak": 0.1, "max_final": 0.1}],
        overrides={"robust.vary.d": [4, 6]},
    )
    pulse = np.full((1, 3), 3.0)
    rates = np.hypot(3, [4, 6])
    finals = 9 / rates**2 * np.sin(rates) ** 2
    reference, fast = both(experiment, pulse)
    assert reference == pytest.approx([9 / 25, finals.max()], abs=1e-7)
    assert fast == pytest.approx(reference, abs=2e-5)
    gate = qcde.load(experiment, {"target": {"gate": "X"}})
    assert both(gate, pulse) == pytest.approx(np.array([[1, 1 - finals.min()]] * 2), abs=2e-5)


@pytest.mark.parametrize("noise", [{}, {"noise.collapse": ["1e-6*a(q)"]}], ids=["kets", "matrices"])
def test_an_operator_that_is_transferred_counts_with_its_signs(noise):
    """Z turns into −Y as sin(rate·t)."""
    target = {"initial": {"operator": "Z(q)"}, "final": {"operator": "X(q)"}}
    experiment = qubit("Y(q)", {"target": target, **noise})
    assert experiment.problem.avoid[0].least == pytest.approx(-1)
    assert both(experiment, np.full((1, 3), 2.0)) == pytest.approx(np.full((2, 1), (np.cos(4) - 1) / 4), abs=1e-6)


@pytest.mark.parametrize("noise", [{}, {"noise.collapse": ["0.2*a(m0)"]}], ids=["kets", "matrices"])
def test_ions_with_their_modes_apart_give_what_the_whole_space_gives(noise, monkeypatch):
    monkeypatch.setattr("qcde.experiment.parts.separation.SMALL", 1)
    experiment = qcde.build(
        "n(m0) - 2*n(m1) + u*(X(a) + 0.5*X(b))*plus_hc(a(m0)) + u*(X(a) - X(b))*plus_hc(a(m1))",
        levels={"a": 2, "b": 2, "m0": 3, "m1": 2},
        controls={"u": 0.5},
        duration=2,
        samples=3,
        target={"gate": "MS(pi/2)", "on": ["a", "b"], "others": {"m0": {"thermal": 0.1}, "m1": "ground"}},
        avoid=[
            {"operator": "n(m0) + 2*n(m1)", "max_mean": 0.1, "max_peak": 0.1},
            {"operator": "n(a)*n(b) + n(a)*plus_hc(a(m0))", "max_final": 0.1},
        ],
        overrides=noise,
    )
    pulse = np.array([[0.3, -0.2, 0.4]])
    assert experiment.problem.has_parts
    whole = replayed_paths(experiment.problem.whole(), pulse).avoided()
    assert both(experiment, pulse) == pytest.approx(np.array([whole, whole]), abs=2e-5)
    assert_slopes(experiment.problem, pulse)
