"""Clusters as a random effect, against lme4 and plain numerical integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, special, stats

import allee
from allee.common.notes import code_of
from allee.estimation.core.clusters import Clusters
from allee.estimation.search.surface import Surface

# Simulated.
SITES = pd.DataFrame(
    {
        "site": np.repeat(range(1, 9), 3),
        "density": [1, 3, 9] * 8,
        "wet": [0, 1, 0, 1, 1, 0] * 4,
        "females": 12,
        "mated": [8, 7, 10, 2, 8, 12, 2, 3, 10, 7, 8, 10, 4, 6, 10, 2, 4, 10, 3, 5, 8, 0, 3, 9],
    }
)


@pytest.mark.parametrize(
    ("model", "sign", "expected", "errors"),
    [
        ("RH", -1, [-0.560855, -0.745386, 0.562686, -45.171014], [0.292663, 0.292964]),
        ("NE", 1, [-1.505480, -0.057247, 0.311281, -50.669387], None),
    ],
)
def test_mating_matches_glmer(model, sign, expected, errors):
    # glmer(cbind(mated, females - mated) ~ wet + offset(log(density)) + (1 | site), nAGQ = 25),
    # with a logit or cloglog link, and the saturated log-likelihood added back.
    fit = allee.fit_mating(SITES, model, formula="wet", cluster="site")
    lead, wet, sd = fit.params
    assert [sign * np.log(lead), sign * wet, sd, fit.llf] == pytest.approx(expected, abs=1e-4)
    if errors:
        assert [fit.bse.iloc[0] / lead, fit.bse["wet"]] == pytest.approx(errors, rel=1e-3)


def test_releases_of_one_founder_are_a_logistic_mixed_model():
    # glmer(cbind(extinct, populations - extinct) ~ wet + (1 | site), nAGQ = 25)
    releases = SITES.rename(columns={"females": "populations", "mated": "extinct"})
    fit = allee.fit_extinction(releases.assign(founders=1), "SL", formula="wet", cluster="site")
    rho, wet, sd = fit.params
    expected = [0.781937, -1.341140, 0.503570, -64.922001]
    assert [special.logit(rho), wet, sd, fit.llf] == pytest.approx(expected, abs=1e-4)


def test_arnica_matches_glmer_and_names_its_sites(reference):
    seeds = reference("arnica_seeds")
    columns = {"density": "Stems", "females": "Total_seeds", "mated": "Filled"}
    fit = allee.fit_mating(seeds, cluster="Site", **columns)
    assert [*fit.params, fit.llf] == pytest.approx([21.936, 1.03932, -3160.918], abs=1e-3)
    level = allee.fit_mating(seeds, ceiling=True, **columns)
    assert [*level.params, level.llf] == pytest.approx([3.892285, 0.812772, -5368.905], abs=1e-3)
    doubts = allee.fit_mating(seeds, overdispersion=True, **columns).doubts
    assert any('cluster="Site"' in doubt for doubt in doubts)


@given(
    level=st.floats(-5, 5),
    sd=st.floats(0.01, 2),
    trials=st.sampled_from([2, 10, 3000]),
    share=st.sampled_from([0, 0.1, 0.5, 1]),
)
def test_quadrature_matches_plain_integration(level, sd, trials, share):
    count = round(share * trials)

    def conditional(params, response, shift):
        eta = params[:, :1] + shift
        return response * special.log_expit(eta) + (trials - response) * special.log_expit(-eta)

    params, response = np.array([[level, sd]]), np.array([[float(count)]])
    z = np.linspace(-120, 120, 200_001)
    heights = conditional(params, response, sd * z[None])[0] + stats.norm.logpdf(z)
    exact = heights.max() + np.log(integrate.trapezoid(np.exp(heights - heights.max()), z))
    found = Clusters(["a"]).log_marginal(conditional, params, response)
    assert found[0, 0] == pytest.approx(exact, abs=1e-3)


def test_like_sites_put_the_estimate_at_zero():
    same = SITES.assign(mated=[4, 7, 10] * 8)
    fit, plain = allee.fit_mating(same, cluster="site"), allee.fit_mating(same)
    assert fit.params["cluster_sd"] == 0
    assert fit.llf == pytest.approx(plain.llf, abs=1e-6)
    assert "differ no more than chance" in " ".join(fit.notes)
    assert allee.likelihood_ratio_test(plain, fit, "asymptotic").boundary


def test_simulated_rows_of_one_site_go_together():
    likelihood = allee.fit_mating(SITES, cluster="site").likelihood
    mated = likelihood.simulate(np.tile([2.0, 1.5], (4000, 1)), np.random.default_rng(1))
    correlation = np.corrcoef(mated.T)
    assert correlation[0, 1] > 0.7
    assert abs(correlation[2, 3]) < 0.07
    mean = stats.norm(0, 1.5).expect(lambda u: 12 * special.expit(-np.log(2) - u))
    assert mated[:, 0].mean() == pytest.approx(mean, abs=0.25)


def test_each_site_is_one_observation():
    fit = allee.fit_mating(SITES, cluster="site")
    likelihood, response = fit.likelihood, fit.likelihood.response[None]
    pointwise = likelihood.pointwise(fit.solution.point[None], response)
    assert pointwise.shape == (1, 8)
    assert pointwise.sum() == pytest.approx(fit.llf)
    assert likelihood.outcomes(response)[0].tolist() == SITES.groupby("site").mated.sum().tolist()
    assert len(fit.residuals()) == len(SITES)


@pytest.mark.parametrize("model", ["RH", "NE"])
def test_quick_refits_find_the_general_maxima(model):
    fit = allee.fit_mating(SITES, model, formula="wet", cluster="site")
    flat, rising = fit.likelihood.allee_hypotheses()
    responses = flat.simulate(np.tile([2.0, 0.3, 0.5], (4, 1)), np.random.default_rng(2))
    for each in (flat, rising):
        assert each.refit(responses)[1] == pytest.approx(
            Surface(each).refit(responses)[1], abs=1e-3
        )


@pytest.mark.slow
def test_a_forecast_is_for_a_new_site_unless_told(tmp_path):
    fit = allee.fit_mating(SITES, cluster="site")
    new = allee.sample(fit, draws=1000, seed=1)
    typical = new.at(cluster="typical")
    assert typical.values().equals(new.draws)
    z = np.log(new.values()["theta"] / new.draws["theta"]) / new.draws["cluster_sd"]
    assert stats.kstest(z, "norm").pvalue > 1e-4
    rates = {"birth_rate": 1, "death_rate": 0.6, "scale": 1, "seed": 1}
    needed = {"new": new, "typical": typical}
    for word, posterior in needed.items():
        needed[word] = allee.founders_needed(posterior, **rates)
        assert f"for a {word} cluster" in " ".join(needed[word].summary().split())
    assert needed["new"].answer > needed["typical"].answer
    again = allee.load(allee.save(new, tmp_path / "posterior.json"))
    assert again.values().equals(new.values())
    assert new.to_arviz().log_likelihood["mating"].shape[-1] == 8
    for result in (fit, new):
        assert allee.plot(result, ax=Figure().add_subplot()).has_data()
    with pytest.raises(ValueError, match="new, typical"):
        new.at(cluster="3")


def test_an_unused_site_column_is_mentioned():
    def mentioned(data, **options):
        return "unused-cluster" in map(code_of, allee.fit_mating(data, **options).notes)

    assert mentioned(SITES)
    assert mentioned(SITES.rename(columns={"site": "Tank ID"}))
    assert not mentioned(SITES.rename(columns={"site": "site area"}))
    assert not mentioned(SITES, cluster="site")
    assert not mentioned(SITES, formula="C(site)")


@pytest.mark.parametrize(
    ("data", "options", "advice"),
    [
        (SITES.head(6), {}, "too few to tell"),
        (SITES, {"formula": "C(site)"}, "cannot be both"),
        (SITES.drop(columns="site"), {}, "no column 'site'"),
        (SITES.assign(site=range(24), females=1, mated=[0, 1] * 12), {}, "is one female"),
    ],
)
def test_clusters_that_cannot_be_fitted_are_refused(data, options, advice):
    with pytest.raises(ValueError, match=advice):
        allee.fit_mating(data, cluster="site", **options)
