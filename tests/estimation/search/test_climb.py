import numpy as np
from pytest import approx
from scipy import optimize

from allee.estimation.search.climb import inverse_curvature, maximise, maximise_from_best
from allee.models.numerics.bisection import bisect


def test_each_problem_finds_its_own_top_of_a_curved_valley():
    centres = np.array([[0.0, 0.0], [3.0, -2.0], [-1.0, 5.0]])
    found = maximise(lambda z, i: -optimize.rosen((z - centres[i]).T), centres - 1.5)
    assert found.converged.all()
    assert found.z == approx(centres + 1, abs=1e-6)


def test_a_maximum_at_infinity_is_followed_until_it_is_level():
    found = maximise(lambda z, i: -np.exp(-z[:, 0]) - (z[:, 0] + z[:, 1]) ** 2, np.zeros((1, 2)))
    assert found.converged.all()
    assert found.value == approx(0, abs=1e-10)


def test_impossible_points_are_avoided():
    def objective(z, which):
        x = z[:, 0]
        return np.where(x > 0, np.log(np.abs(x) + 1e-300) - 1000 * x, -np.inf)

    found = maximise(objective, np.array([[5.0], [1e-4], [-1.0]]))
    assert found.z[:2, 0] == approx(1e-3, rel=1e-6)
    assert found.converged.tolist() == [True, True, False]


def test_curvature_of_a_narrow_ridge():
    covariance = np.array([[1.0, 0.99999], [0.99999, 1.0]])
    precision = np.linalg.inv(covariance)

    def objective(z, which):
        return -0.5 * np.einsum("bi,ij,bj->b", z, precision, z)

    assert inverse_curvature(objective, np.zeros(2)) == approx(covariance, rel=1e-7)


def test_supplied_derivatives_reach_the_top_even_if_they_understate_the_curvature():
    peaks = np.array([[1.0], [-4.0]])

    def derivatives(z, which):
        return -2 * (z - peaks[which]), np.full((len(z), 1, 1), 1.02)

    found = maximise(
        lambda z, i: -((z - peaks[i])[:, 0] ** 2), np.zeros((2, 1)), 1e-13, derivatives
    )
    assert found.converged.all()
    assert found.z == approx(peaks, abs=1e-6)


def test_a_second_search_finds_the_higher_peak_from_the_lower_start():
    def two_peaks(z, which):
        return np.maximum(-(z[:, 0] ** 2), 1 - (z[:, 0] - 10) ** 2)

    starts = np.array([[[0.1], [8.0]]])
    tops = [maximise_from_best(two_peaks, starts, 1e-11, count).z.item() for count in (1, 2)]
    assert tops == approx([0, 10], abs=1e-6)


def test_bisection_brackets_each_turn_and_leaves_an_open_end_alone():
    inside, outside = bisect(lambda x: x**2 <= np.array([2.0, 100.0]), np.zeros(2), 4.0, 40)
    assert inside[0] <= 2**0.5 < outside[0] < inside[0] + 1e-11
    assert outside[1] == 4.0
