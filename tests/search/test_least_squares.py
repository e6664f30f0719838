"""The solver that the search and the fits share."""

import numpy as np
import pytest

from qcde.search.local.least_squares import least_squares


def rosenbrock(points):
    x = 4 * points[:, 0] - 2
    y = 4000 * points[:, 1] - 2000
    return np.stack([10 * (y - x**2), 1 - x], axis=1)


def test_every_start_finds_the_end_of_a_curved_valley_whose_unknowns_differ_in_scale():
    points, costs = least_squares(rosenbrock, np.random.default_rng(0).random((9, 2)), 60, 1e-10)
    assert points == pytest.approx(np.tile([3 / 4, 2001 / 4000], (9, 1)), abs=1e-6)
    assert costs.max() < 1e-12


def test_a_bound_holds_one_unknown_and_the_other_adapts():
    def residuals(points):
        return np.stack([points[:, 0] - 2, points[:, 0] + points[:, 1] - 1.25], axis=1)

    points, costs = least_squares(residuals, np.array([[0.2, 0.9]]), 30, 1e-12)
    assert [*points[0], costs[0]] == pytest.approx([1, 0.25, 1], abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_points_without_a_value_are_stepped_around():
    def residuals(points):
        return np.where(points > 0.6, np.nan, points**3 - 0.125)

    points, costs = least_squares(residuals, np.array([[0.05], [0.9]]), 40, 1e-12)
    assert points[0, 0] == pytest.approx(0.5)
    assert costs[1] == np.inf
