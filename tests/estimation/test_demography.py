import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import allee

COUNTS = {"start": [0, 1], "end": [1, 2], "alive": [40, 20], "deaths": [20, 10]}
YEARLY = {"first_brood": 1, "brood_interval": 1, "daughters": 0.5, "seed": 1}


@pytest.fixture(scope="module")
def table():
    return allee.life_table(COUNTS)


@pytest.fixture(scope="module")
def broods():
    return allee.fit_broods({"broods": [12], "mean": [4.0], "variance": [6.0]})


@pytest.mark.parametrize(
    ("form", "first", "daughters", "r0", "r"),
    [("unisexual", 90, 1, 452.32, 0.02720), ("bisexual", 110, 0.5, 15.62, 0.01457)],
)
def test_moores_table_7(form, first, daughters, r0, r):
    lives, young = (allee.datasets.load(f"poeciliopsis_{x}") for x in ("survival", "broods"))
    result = allee.demography(
        allee.life_table(lives[(lives.form == form) & (lives.stage != "male")]),
        allee.fit_broods(young[young.form == form]),
        first_brood=first,
        brood_interval=10,
        daughters=daughters,
        seed=1,
    )
    rows = result.table.loc[["R0", "r"]]
    assert_allclose(rows.estimate, [r0, r], rtol=0.02)
    assert np.all((rows.lower < [r0, r]) & (rows.upper > [r0, r]))
    assert "Broods stop with the life table" in result.summary()


def test_a_case_in_closed_form(table, broods):
    result = allee.demography(table, broods, **YEARLY)
    assert_allclose(result.table.estimate, [1.5, 4 / 3, np.log((1 + np.sqrt(3)) / 2)])
    assert result.draws.equals(allee.demography(table, broods, **YEARLY).draws)
    assert result.probability_of_growth == (result.draws["r"] > 0).mean()


def test_a_given_schedule_leaves_only_the_uncertainty_of_survival(table):
    result = allee.demography(table, {"age": [1, 0], "daughters": [3, 0]}, seed=1)
    assert stats.kstest(result.draws["R0"] / 3, stats.beta(20.5, 20.5).cdf).pvalue > 0.001


def test_posteriors_with_one_seed_stay_independent(table, broods):
    lives, young = (allee.sample(fit, seed=1) for fit in (table, broods))
    result = allee.demography(lives, young, last_brood=1, **YEARLY)
    p, mean = lives.draws["p[0-1]"], young.draws["mean"] / 2
    spread = np.sqrt((p**2).mean() * (mean**2).mean() - (p.mean() * mean.mean()) ** 2)
    assert result.draws["R0"].std() == pytest.approx(spread, rel=0.05)


def test_a_death_rate_and_truncated_broods():
    seen = allee.fit_broods({"size": [1, 1, 2, 4]}, "poisson", truncated=True)
    result = allee.demography(
        allee.fit_death_rate(COUNTS), seen, last_brood=60, draws=100, **YEARLY
    )
    assert_allclose(result.table.estimate, [1, 2, 0], atol=1e-6)


def test_no_daughters_is_explained(broods):
    result = allee.demography(allee.life_table(COUNTS | {"deaths": [40, 0]}), broods, **YEARLY)
    assert_allclose(result.table.estimate, [0, np.nan, -np.inf])
    assert "no daughters" in result.summary()


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ({"start": [1, 2], "end": [2, 3]}, {}, "counts from birth"),
        ({"alive": [40, 0], "deaths": [20, 0]}, {}, "nobody was at risk"),
        ({}, {"daughters": None}, "daughters="),
        ({}, {"daughters": 50}, "share"),
        ({}, {"first_brood": 3}, "no later"),
        ({}, {"last_brood": 3}, "from age 0 to 2"),
        ({}, {"brood_interval": 1e-9}, "unit"),
    ],
)
def test_refusals(broods, counts, options, message):
    with pytest.raises(ValueError, match=message):
        allee.demography(allee.life_table(COUNTS | counts), broods, **YEARLY | options)


def test_swapped_arguments_are_refused(table, broods):
    with pytest.raises(TypeError, match="survival takes a life table"):
        allee.demography(broods, table, **YEARLY)


@pytest.mark.slow
def test_other_covariates_must_be_chosen(table):
    fit = allee.fit_broods({"size": [2, 2, 7, 9], "site": list("aabb")}, "poisson", formula="site")
    with pytest.raises(ValueError, match=r"at\(site="):
        allee.demography(table, fit, **YEARLY)
    result = allee.demography(table, allee.sample(fit, seed=1).at(site="b"), **YEARLY)
    assert result.table.estimate["R0"] == pytest.approx(3)


def test_cautions_of_the_fits_are_repeated():
    ages = {"start": [0, 5], "end": [5, 10], "alive": [200, 100], "deaths": [100, 50]}
    broods = allee.fit_broods({"size": [0, 1, 2, 40], "frequency": [30, 20, 10, 10]}, "poisson")
    schedule = {"first_brood": 2, "brood_interval": 2, "daughters": 0.5}
    result = allee.demography(allee.life_table(ages), broods, **schedule, draws=100, seed=1)
    assert broods.notes and set(broods.notes) <= set(result.notes)


@pytest.mark.slow
def test_a_brood_curve_that_misfits_is_warned_of(tmp_path):
    ages, means = np.arange(10, 80, 10), np.array([6, 12, 17, 19, 18, 13, 8])
    made_up = {"age": np.repeat(ages, 4), "size": np.repeat(means, 4) + np.tile([-2, 1, -1, 2], 7)}
    lives = allee.life_table({"start": [0], "end": [70], "alive": [100], "deaths": [0]})
    schedule = {"first_brood": 10, "brood_interval": 10, "daughters": 1, "draws": 200, "seed": 1}
    curved = allee.demography(lives, allee.fit_broods(made_up, "poisson"), **schedule)
    assert not curved.doubts
    assert np.exp(-curved.table.loc["r", "estimate"] * ages) @ means == pytest.approx(1, abs=0.05)
    with pytest.warns(allee.AlleeWarning, match="brood curve that misfits"):
        straight = allee.demography(
            lives, allee.fit_broods(made_up, "poisson", formula="age"), **schedule
        )
    again = allee.load(allee.save(straight, tmp_path / "growth.json"))
    assert again.summary().index("wrong shape") < again.summary().index("R0 is")


def test_a_death_rate_with_a_formula_needs_its_conditions():
    made_up = {"exit": [1, 2, 3, 4, 1, 1], "died": [1, 1, 0, 1, 1, 1], "sex": list("ffffmm")}
    fit, births = allee.fit_death_rate(made_up, formula="sex"), {"age": [2], "daughters": [3.0]}
    with pytest.raises(ValueError, match="Choose the conditions"):
        allee.demography(fit, births)
    with warnings.catch_warnings(action="ignore"):
        males = allee.sample(fit, draws=100, max_steps=12, seed=1).at(sex="m")
    growth = allee.demography(males, births, seed=1)
    assert growth.table.loc["R0", "estimate"] == pytest.approx(3 * np.exp(-2))
