"""Each compiled search, behind `Search.refit`, finds the maxima that the general one does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import allee
from allee.estimation.search.surface import Search, Surface


def releases(model, founders):
    data = {"founders": founders, "populations": [8] * 6, "extinct": [4] * 6}
    rng = np.random.default_rng(1)
    source, likelihood = (allee.fit_extinction(data, name).likelihood for name in ("RH", model))
    noise = rng.integers(0, 9, (20, 6))
    return likelihood, np.vstack([source.simulate(source.starts(), rng), noise, [0] * 6, [8] * 6])


def census(model, counting):
    counts = [12, 19, 22, 37, 41, 66, 58, 83, 71, 104, 88, 79, 112, 95, 86, 121, 99, 90, 108, 97]
    fit = allee.fit_census({"time": range(20), "count": counts}, model, counting=counting)
    params = np.tile(fit.solution.point, (6, 1))
    return fit.likelihood, fit.likelihood.simulate(params, np.random.default_rng(1))


# A state-space refit stops once a step would gain under 0.002, which is all that a bootstrap needs.
CASES = [
    *(
        (releases, model, founders, 1e-5)
        for model in ("SL", "BC", "RH")
        for founders in ([1, 2, 4, 8, 16, 32], [3, 40, 700, 900, 1000, 5000])
    ),
    (census, "exponential", "exact", 0.01),
    (census, "Ricker", "exact", 0.01),
    (census, "Gompertz", "lognormal", 0.01),
    (census, "Beverton-Holt", "poisson", 0.01),
]


@pytest.mark.slow
@pytest.mark.parametrize(("build", "model", "design", "within"), CASES)
def test_a_compiled_search_agrees_with_the_general_one(build, model, design, within):
    likelihood, responses = build(model, design)
    params, llf = Search.of(likelihood).refit(responses)
    assert_allclose(likelihood.log_likelihood(params, responses), llf, atol=1e-8)
    assert_allclose(Surface(likelihood).refit(responses)[1], llf, atol=within)
