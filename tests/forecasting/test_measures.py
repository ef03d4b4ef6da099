"""The expected minimum, recovery and the table of sites, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import allee
from allee.models.simulator import Paths

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")


def near(result, name, expected):
    mean, error = result.statistics.loc[name]
    assert mean == pytest.approx(expected, abs=4 * error) and error < 0.02 * expected


@pytest.mark.parametrize("how", [{}, {"paths": 4000}, {"paths": 4000, "times": [1.0]}])
def test_the_minimum_of_a_death_process_is_its_last_size(how):
    risk = allee.forecast(birth_rate=1e-9, death_rate=0.5, n0=20, horizon=1, seed=1, **how)
    near(risk, "expected_minimum", 20 * np.exp(-0.5))
    assert risk.recovery is None and "expected minimum size" in risk.summary()


def test_the_times_reported_do_not_move_the_minimum():
    asked = {"birth_rate": 1, "death_rate": 0.9, "n0": 9, "horizon": 5, "paths": 500, "seed": 1}
    sparse = allee.forecast(**asked, times=[5])
    assert sparse.expected_minimum == allee.forecast(**asked).expected_minimum
    assert sparse.sizes["time"].tolist() == [5]


def test_recovery_of_a_birth_process_is_negative_binomial():
    asked = {"birth_rate": 0.5, "death_rate": 1e-9, "n0": 5, "horizon": 2, "target": 12, "seed": 1}
    risk, expected = allee.forecast(**asked), stats.nbinom(5, np.exp(-1)).sf(6)
    near(risk, "recovery", expected)
    assert risk.recovery == risk.recovery_at_horizon and risk.expected_minimum == 5
    plans = allee.compare_scenarios(scenarios={"now": {}, "more": {"n0": 8}}, **asked)
    assert plans.table["recovery"].tolist() == pytest.approx(
        [expected, stats.nbinom(8, np.exp(-1)).sf(3)], abs=0.015
    )
    assert plans.ranking == ["more", "now"] and "expected minimum" in plans.in_words()
    with pytest.raises(ValueError, match="no recovery"):
        allee.forecast(**asked | {"threshold": 3, "target": 2})


@dataclass(frozen=True)
class Coins:
    """Two sites of 5, each wiped out at time 1 with its own chance."""

    parameters, series, causes = ("a", "b"), ("population",), ()

    def run(self, draws, start, times, rng, repeats=1):
        def paths(lost, sizes, **more):
            return Paths(np.where(lost, 1.0, np.inf), sizes, np.zeros(len(lost)), **more)

        lost = {k: rng.random(len(v) * repeats) < v.repeat(repeats) for k, v in draws.items()}
        sizes = {k: 5.0 * ~np.outer(v, times >= 1)[:, :, None] for k, v in lost.items()}
        sites = {k: paths(lost[k], sizes[k]) for k in lost}
        return paths(lost["a"] & lost["b"], sizes["a"] + sizes["b"], sites=sites)


def test_any_simulator_can_give_a_row_for_each_site(tmp_path):
    risk = allee.forecast(model=Coins(), a=0.2, b=stats.uniform(0.3, 0.4), n0=10, horizon=2, seed=1)
    assert risk.sites["probability"].tolist() == pytest.approx([0.2, 0.5], abs=0.02)
    assert risk.sites.loc["b", ["lower", "upper"]].tolist() == pytest.approx([0.31, 0.69], abs=0.05)
    assert risk.site_sizes.loc[2].tolist() == pytest.approx([4, 2.5], abs=0.1)
    again = allee.load(allee.save(risk, tmp_path / "risk.json"))
    assert again.sites.equals(risk.sites) and "Each site at the horizon" in again.summary().full()
