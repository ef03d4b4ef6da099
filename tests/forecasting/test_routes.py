"""Where a number or a doubt can be reached by two routes, both must give the right one."""

import math

import pytest
from scipy import stats

import allee


@pytest.mark.parametrize("idle", [{}, {"release_survival": 0.8}, {"catastrophes": []}])
def test_ultimate_risk_under_collisions_is_unmoved_by_an_idle_setting(idle):
    rates = {"model": "BC", "birth_rate": 0.05, "death_rate": 0.5, "n0": 15, **idle}
    risk = allee.forecast(**rates, horizon=math.inf, sizes=False)
    # The terms of Dennis's (1989) eq. 4.12 are 10^n / n!.
    assert risk.probability == pytest.approx(stats.poisson.sf(14, 10))


def test_immigrants_can_save_a_population_whose_rates_are_equal():
    rates = {"model": "RH", "birth_rate": 1, "death_rate": 1, "theta": 0, "immigration": 2, "n0": 3}
    risk = allee.forecast(**rates, floor=0, horizon=math.inf, sizes=False)
    # The terms are 2 / ((n + 1) (n + 2)), which add up to 2, and from n = 3 on to 1 / 2.
    assert risk.probability == pytest.approx(1 / 4)
    assert allee.forecast(**rates, floor=0.5, horizon=1, sizes=False).ultimate is None


def test_sterile_males_under_collisions_are_called_idle_beside_catastrophes_too():
    rates = {"model": "BC", "birth_rate": 0.05, "death_rate": 0.5, "n0": 5, "sterile_males": 9}
    with pytest.warns(allee.AlleeWarning, match="change nothing"):
        allee.forecast(**rates, catastrophes=[(0.1, 0.5)], horizon=1, paths=9, sizes=False, seed=1)
