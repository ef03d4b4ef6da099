"""Where a number or a doubt can be reached by two routes, both must give the right one."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import allee
from allee.common.notes import code_of
from allee.models import Schedule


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


def doubts_of(result):
    return set(map(code_of, result.basis.doubts))


def noisy_risk(birth, death, variance, competition, starts, threshold, horizon, top=300):
    """The mean risk from these starts, by the matrix exponential."""
    n = np.arange(top + 1.0)
    up, down = (n * (rate + variance * n / 2) for rate in (birth, death + competition * n))
    q = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    q[: threshold + 1] = 0
    return linalg.expm((q - np.diag(q.sum(axis=1))) * horizon)[starts, threshold].mean()


def test_a_logistic_capacity_is_not_set_from_the_placeholder_of_a_scheduled_rate():
    stated = {"death_rate": 0.3, "variance": 0.05, "capacity": 50, "n0": 20, "horizon": 30}
    stated |= {"paths": 4000, "seed": 1}
    with pytest.raises(ValueError, match=r"Give birth_rate= as the number.*varying="):
        allee.forecast(birth_rate=Schedule([0], [0.5]), **stated)
    risk = allee.forecast(birth_rate=0.5, varying={"birth_rate": Schedule([0], [1])}, **stated)
    right = noisy_risk(0.5, 0.3, 0.05, 0.2 / 50, [20], 1, 30)
    assert risk.probability == pytest.approx(right, abs=4 * risk.mc_error)
    assert not doubts_of(risk)


def test_a_capacity_that_a_multiplier_leaves_idle_is_doubted():
    stated = {"birth_rate": 0.25, "death_rate": 0.3, "variance": 0.05, "capacity": 50, "n0": 20}
    stated |= {"horizon": 5, "paths": 100, "seed": 1}
    for factor, doubts in [(2, {"idle-capacity"}), (1.1, set())]:
        risk = allee.forecast(**stated, varying={"birth_rate": Schedule([0], [factor])})
        assert doubts_of(risk) == doubts


def test_whole_starts_that_differ_by_draw_keep_chance_births_and_deaths():
    rates = {"birth_rate": 1, "death_rate": 0.9, "variance": 0.02, "horizon": 8, "sizes": False}
    risk = allee.forecast(pd.DataFrame({"n0": [26, 30] * 10}), **rates)
    right = noisy_risk(1, 0.9, 0.02, 0, [26, 30], 1, 8)
    assert risk.probability == pytest.approx(right, abs=2e-4)
    with pytest.warns(allee.AlleeWarning, match="far too low"):
        risk = allee.forecast(pd.DataFrame({"n0": [26.5, 30] * 10}), **rates)
    assert "no-demographic-noise" in doubts_of(risk)
