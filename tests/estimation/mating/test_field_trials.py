"""Mating data as they come from the field: levelling off, scattered, or one female to a row.

All the tables here are made up.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import allee
from allee.common.notes import code_of
from allee.estimation.mating.rivals import CLUSTERS, SCATTER
from allee.estimation.search.surface import Surface

LEVELLING = {
    "density": 2 ** np.arange(7),
    "females": [50] * 7,
    "mated": [15, 22, 27, 29, 30, 30, 30],
}
SELFING = {"density": [0, 1, 3, 9, 27], "females": [200] * 5, "mated": [61, 78, 104, 141, 163]}
SCATTERED = {
    "density": [1, 1, 2, 2, 4, 4, 8, 8],
    "females": [100] * 8,
    "mated": [20, 70, 75, 25, 30, 80, 85, 45],
}


def test_a_ceiling_and_a_floor_match_a_direct_search():
    density, females, mated = map(np.array, SELFING.values())

    def cost(p):
        chance = p[2] + (p[1] - p[2]) * density / (p[0] + density)
        return -stats.binom.logpmf(mated, females, chance).sum()

    direct = optimize.minimize(cost, [5, 0.9, 0.3], method="Nelder-Mead", tol=1e-10)
    fit = allee.fit_mating(SELFING, ceiling=True, floor=True)
    assert list(fit.params.index) == ["theta", "ceiling", "floor"]
    assert [*fit.params, fit.llf] == pytest.approx([*direct.x, -direct.fun], rel=1e-5)
    assert fit.allee_test(replicates=19, seed=1).verdict == "evidence"
    with pytest.raises(allee.DataError, match="floor=True"):
        allee.fit_mating(SELFING)


@pytest.mark.parametrize("model", ["RH", "NE", "rayleigh"])
def test_density_for_inverts_a_bounded_curve(model):
    fit = allee.fit_mating(SELFING, model, ceiling=True, floor=True)
    likelihood, point = fit.likelihood, fit.solution.point[None]
    found = likelihood.density_for(point, np.array([0.1, 0.5, 0.7, 0.99]), likelihood.design(1.0))
    assert found[0, [0, 3]].tolist() == [0, np.inf]
    assert likelihood.predict(point, likelihood.design(found[0, 1:3]))[0] == pytest.approx(
        [0.5, 0.7]
    )


@pytest.mark.parametrize("overdispersion", [False, True])
def test_scatter_cannot_hide_a_ceiling(overdispersion):
    (doubt,) = allee.fit_mating(LEVELLING, overdispersion=overdispersion).doubts
    assert "ceiling=True" in doubt
    assert "63%" in doubt


def test_a_ceiling_below_the_deaths_dooms_the_population():
    fit = allee.fit_mating(LEVELLING, ceiling=True)
    assert [*fit.params, fit.llf] == pytest.approx([0.93, 0.63, -15.4], abs=0.005)
    assert not fit.doubts
    rates = {"birth_rate": 1, "death_rate": 0.7, "scale": 1, "n0": 40, "horizon": np.inf}
    assert allee.forecast(fit, **rates).probability == pytest.approx(1)
    assert allee.likelihood_ratio_test(allee.fit_mating(LEVELLING), fit, "asymptotic").boundary


def test_scatter_cannot_hide_a_hump():
    hump = {
        "density": np.geomspace(1, 200, 12),
        "females": [100] * 12,
        "mated": [20, 35, 52, 68, 79, 84, 82, 74, 60, 47, 33, 21],
    }
    assert "wrong-shape" in map(code_of, allee.fit_mating(hump, overdispersion=True).doubts)


def test_extra_scatter_confounds_the_test():
    fit = allee.fit_mating(SCATTERED)
    test = fit.allee_test(seed=1)
    assert (test.pvalue, test.verdict) == (0.0005, "confounded")
    # With equal groups it is R's glm(family = quasibinomial), and anova(test = "F") halved.
    assert test.rivals.loc[SCATTER, "pvalue"] == pytest.approx(0.2434077, abs=1e-5)
    assert "overdispersion=True" in fit.doubts[0]


def test_sites_that_each_have_one_density_confound_it_too():
    sites = np.repeat([30, 62, 25, 70, 45, 66], 8) + np.tile([-4, 3, 0, 5, -6, 1, 2, -1], 6)
    trials = {"density": np.repeat(2 ** np.arange(6), 8), "females": [100] * 48, "mated": sites}
    test = allee.fit_mating(trials).allee_test(replicates=99, seed=1)
    assert test.rivals.loc[SCATTER, "pvalue"] < 0.05 < test.rivals.loc[CLUSTERS, "pvalue"]
    assert test.verdict == "confounded"
    assert "clustered" in map(code_of, test.doubts)


def test_the_weevils_stand_against_their_rivals(weevils):
    test = allee.fit_mating(weevils).allee_test(replicates=99, seed=1)
    assert (test.verdict, test.doubts) == ("evidence", ())


def test_single_females_give_what_their_tally_gives():
    tally = pd.DataFrame(LEVELLING)
    outcomes = np.arange(50) < tally[["mated"]].to_numpy()
    singles = {"density": np.repeat(tally["density"], 50).to_numpy(), "mated": 1 * outcomes.ravel()}
    one, many = allee.fit_mating(singles), allee.fit_mating(tally)
    assert one.params["theta"] == pytest.approx(many.params["theta"])
    chance = singles["density"] / (one.params["theta"] + singles["density"])
    each = stats.bernoulli.logpmf(singles["mated"], chance)
    assert one.llf == pytest.approx(each.sum())
    point, response = one.solution.point[None], one.likelihood.response[None]
    assert one.likelihood.pointwise(point, response)[0] == pytest.approx(each)
    assert one.likelihood.refit(response)[1][0] == pytest.approx(one.llf)
    assert len(one.residuals()) == 350
    tests = [fit.allee_test(replicates=99, seed=1) for fit in (one, many)]
    assert tests[0].replicates == pytest.approx(tests[1].replicates)
    assert tests[0].rivals["pvalue"].tolist() == pytest.approx(
        tests[1].rivals["pvalue"].tolist(), nan_ok=True
    )
    assert one.doubts == many.doubts


@settings(max_examples=12)
@given(
    mated=st.lists(st.integers(0, 6), min_size=5, max_size=5),
    model=st.sampled_from(["RH", "NE"]),
    unit=st.sampled_from([1e-6, 1, 1e6]),
)
def test_the_regression_finds_the_general_maximum(mated, model, unit):
    trials = {"density": unit * np.array([1, 2, 2, 9, 30]), "females": [6] * 5, "mated": mated}
    trials["exposure"] = [1, 3, 1, 2, 1]
    fit = allee.fit_mating(trials, model)
    for each in (fit.likelihood, *fit.likelihood.allee_hypotheses()):
        response = each.response[None]
        top = each.refit(response)[1]
        assert top == pytest.approx(Surface(each).refit(response)[1], abs=1e-5)


@pytest.mark.parametrize("model", ["RH", "NE"])
@pytest.mark.parametrize("dispersion", [1e-9, 0.05, 0.5])
def test_the_beta_binomial_regression_finds_it_too(model, dispersion):
    trials = SCATTERED | {"females": [100, 90, 80, 30, 40, 100, 100, 50], "wet": [0, 1] * 4}
    fit = allee.fit_mating(trials, model, overdispersion=True, formula="wet")
    flat, rising = fit.likelihood.allee_hypotheses()
    truth = np.tile([2.0 if model == "RH" else 0.3, dispersion, 0.2], (6, 1))
    mated = flat.simulate(truth, np.random.default_rng(1))
    for each in (flat, rising):
        params, top = each.refit(mated)
        assert top == pytest.approx(Surface(each).refit(mated)[1], abs=1e-4)
        assert each.log_likelihood(params, mated) == pytest.approx(top, abs=1e-6)


def test_a_prediction_takes_no_number_of_females(weevils):
    with pytest.raises(TypeError, match="and not on females"):
        allee.fit_mating(weevils).predict(density=2, females=100)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("control", "way"), [("control", -1), ("untreated", 1)])
@pytest.mark.parametrize("bound", ["ceiling", "floor"])
def test_a_treatment_that_stops_mating_is_an_effect_at_its_limit(control, way, bound):
    """Whichever group is the baseline, which is the first by name."""
    data = {"density": [1, 2, 4, 8, 16] * 2, "females": [20] * 10}
    data |= {"mated": [15, 15, 16, 18, 17] + [0] * 5, "plot": [control] * 5 + ["disrupted"] * 5}
    fit = allee.fit_mating(data, "NE", formula="plot", **{bound: True})
    assert fit.params.iloc[-1] == way * np.inf
    assert "all but stopped" in fit.notes[0]
    assert "hardly changes" not in fit.notes[0]
    chances = fit.likelihood.predict(fit.solution.point[None], fit.likelihood.rows)[0]
    assert chances[5:] == pytest.approx(0, abs=1e-6)
