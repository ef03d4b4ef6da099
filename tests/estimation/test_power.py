import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

from allee import power_analysis, replicates_needed
from allee.estimation.power import _least

FOUNDERS = [2, 4, 8, 16]


def test_power_matches_an_enumeration_of_every_outcome():
    """Two sizes of five populations have 36 outcomes; the fits here are a grid over betainc."""
    founders, outcomes = np.array([3, 9]), np.array(list(itertools.product(range(6), repeat=2)))

    def pmf(rho, theta):
        chance = special.betainc(founders, np.reshape(theta, (-1, 1)) + 1, np.reshape(rho, (-1, 1)))
        return stats.binom.pmf(outcomes[:, None], 5, chance).prod(axis=2)

    rhos = np.linspace(1e-9, 1 - 1e-9, 2001)
    null = pmf(rhos, 0)
    rho, size = np.meshgrid(np.linspace(1e-6, 0.99, 60), np.geomspace(0.05, 30, 300))
    full = np.maximum(pmf(rho, size * (1 - rho) / rho).max(axis=1), null.max(axis=1))
    ratios, truth = 2 * np.log(full / null.max(axis=1)), pmf(0.4, 8.0)[:, 0]
    tails = ((ratios >= ratios[:, None] - 1e-6) * null[:, null.argmax(axis=1)].T).sum(axis=1)
    expected = {
        "asymptotic": truth @ (ratios > stats.chi2.isf(0.1, 1)),
        "bootstrap": truth @ stats.binom.cdf(4, 99, np.minimum(tails, 1)),
    }
    for method, exact in expected.items():
        found = power_analysis(
            founders, 5, rho=0.4, theta=8, method=method, simulations=2000, bootstraps=99, seed=1
        )
        assert found.power == pytest.approx(exact, abs=3 * found.mc_error)
        assert found.mc_error == pytest.approx(np.sqrt(exact * (1 - exact) / 2000), rel=0.1)


def test_without_an_effect_the_bootstrap_holds_its_level():
    found = power_analysis(FOUNDERS, 10, rho=0.8, theta=0, bootstraps=39, simulations=2000, seed=1)
    assert found.power == pytest.approx(0.05, abs=3 * found.mc_error)


def test_one_seed_gives_one_answer_on_any_executor():
    options = {"rho": 0.6, "theta": 4, "simulations": 250, "bootstraps": 19}
    alone = power_analysis(FOUNDERS, [10, 10, 5, 5], **options)
    with ThreadPoolExecutor(2) as pool:
        shared = power_analysis(FOUNDERS, [10, 10, 5, 5], **options, seed=alone.seed, executor=pool)
    assert shared.power == alone.power
    assert "Assumed, not estimated" in alone.summary()


def test_the_replicates_needed_give_that_power_afresh():
    options = {"rho": 0.6, "theta": 4, "bootstraps": 19, "simulations": 500}
    needed = replicates_needed(FOUNDERS, **options, seed=1)
    powers = needed.table.set_index("replicates")["power"]
    assert powers[needed.replicates - 1] < 0.8 <= powers[needed.replicates]
    again = power_analysis(FOUNDERS, needed.replicates, **options, seed=2)
    assert again.power == pytest.approx(0.8, abs=0.07)
    assert f"takes {needed.replicates} populations" in needed.summary()


def test_a_target_may_be_out_of_reach():
    needed = replicates_needed([200, 400], rho=0.5, theta=1, simulations=50, seed=1)
    assert (needed.replicates, needed.mc_error) == (None, None)
    assert "cannot be reached" in needed.summary()
    assert "nearly certain" in needed.analysis.notes[0]


@pytest.mark.parametrize("guess", [1, 8, 10_000])
@pytest.mark.parametrize("answer", [1, 2, 37, 9999])
def test_the_search_finds_the_least_count(guess, answer):
    assert answer <= _least(lambda count: count >= answer, guess) <= 1.021 * answer


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"founders": [4, 4]}, "different founder numbers"),
        ({"founders": [1.5, 4]}, "founders must be a whole number"),
        ({"replicates": [3, 4]}, "one for each of the 4"),
        ({"replicates": 0}, "replicates must be"),
        ({"rho": 1.2}, "rho"),
        ({"theta": np.nan}, "theta"),
        ({"alpha": 5}, "alpha"),
        ({"alpha": 0.001}, "bootstraps=9999"),
        ({"method": "wald"}, "bootstrap, asymptotic"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        power_analysis(**{"founders": FOUNDERS, "replicates": 5, "rho": 0.6, "theta": 4, **change})


def test_a_target_given_as_a_percentage_is_refused():
    with pytest.raises(ValueError, match="between alpha and 1"):
        replicates_needed(FOUNDERS, rho=0.6, theta=4, power=80)
