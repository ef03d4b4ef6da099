import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import allee
from allee.common.notes import code_of
from allee.estimation.bayes.arviz_bridge import container
from allee.estimation.bayes.stacking import leave_one_out, stacking_weights
from allee.plotting import kinds

RATES = {"birth_rate": 1, "death_rate": 0.6, "seed": 1}


@pytest.fixture(scope="module")
def curves():
    trials = allee.datasets.load("nishigaki_mating")
    return [allee.sample(allee.fit_mating(trials, m), draws=200, seed=1) for m in ("NE", "RH")]


def test_leaving_one_out_matches_the_closed_form():
    rng = np.random.default_rng(1)
    y = np.append(rng.normal(size=11), 3.0)
    means = rng.normal(y.mean(), 1 / np.sqrt(12), (4000, 1))
    densities, shapes = leave_one_out(stats.norm.logpdf(y, means))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 11, np.sqrt(12 / 11))
    np.testing.assert_allclose(densities, exact, atol=0.08)
    assert shapes.max() < 0.7
    _, [shape] = leave_one_out(-1.2 * rng.exponential(size=(4000, 1)))  # Pareto ratios
    assert shape == pytest.approx(1.2, abs=0.4)


def test_leaving_one_out_matches_arviz():
    rng = np.random.default_rng(2)
    terms = stats.norm.logpdf(rng.normal(size=10), rng.normal(0, 0.4, (2000, 1)))
    data = container(
        {"posterior": {"x": terms[None, :, 0]}, "log_likelihood": {"y": terms[None]}}, {}
    )
    import arviz

    theirs = arviz.loo(data, pointwise=True, reff=1.0)
    densities, shapes = leave_one_out(terms)
    own = theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i
    np.testing.assert_allclose(densities, own, atol=1e-3)
    np.testing.assert_allclose(shapes, theirs.pareto_k, atol=0.02)


def test_an_observation_that_no_parameter_bears_on_is_left_out_exactly():
    [density], [shape] = leave_one_out(np.full((2000, 1), -1.5))
    assert (density, shape) == (pytest.approx(-1.5), 0)


@pytest.mark.parametrize("pseudo", [0, 1])
def test_stacking_maximises_the_log_score(pseudo):
    y = np.random.default_rng(1).standard_t(3, 60)
    chances = np.array([stats.norm.pdf(y, 0, sd) for sd in (0.8, 3)])

    def loss(w):
        return -np.log([w, 1 - w] @ chances).sum() - pseudo / 2 * np.log(w * (1 - w))

    best = optimize.minimize_scalar(loss, bounds=(0, 1)).x
    assert stacking_weights(np.log(chances), pseudo)[0] == pytest.approx(best, abs=1e-4)


def test_stacking_favours_the_curve_that_made_the_data():
    density, rng = np.geomspace(0.3, 40, 16), np.random.default_rng(1)
    mated = rng.binomial(300, density / (3 + density))
    trials = {"density": density, "females": [300] * 16, "mated": mated}
    each = [allee.sample(allee.fit_mating(trials, m), draws=200, seed=1) for m in ("NE", "RH")]
    assert allee.average(each).weights["RH"] > 0.85


@pytest.mark.slow
def test_a_forecast_is_the_weighted_mean_of_the_models_own(curves):
    both = allee.average(curves, {"RH": 3, "NE": 1})
    assert both.model_of_draw.value_counts().to_dict() == {"RH": 150, "NE": 50}
    assert (both.draws["theta"].isna() == (both.model_of_draw == "NE")).all()
    for horizon in (5, np.inf):
        options = {"n0": 3, "horizon": horizon, "sizes": False, **RATES}
        own = [allee.forecast(posterior, **options).probability for posterior in curves]
        risk = allee.forecast(both, **options)
        assert risk.probability == pytest.approx(np.dot([0.25, 0.75], own), abs=0.01)
    assert "RH" in risk.basis.estimated["risk under each model"]
    simulated = allee.forecast(both, n0=3, horizon=5, paths=8000, **RATES)
    exact = allee.forecast(both, n0=3, horizon=5, sizes=False, **RATES)
    assert simulated.probability == pytest.approx(exact.probability, abs=0.025)


def test_decisions_and_scenarios_take_an_average(curves):
    both = allee.average(curves, [1, 1])
    own = [allee.founders_needed(posterior, **RATES).answer for posterior in curves]
    assert min(own) <= allee.founders_needed(both, **RATES).answer <= max(own)
    changes = {"as now": {}, "cull": {"harvest": 1}, "no shortage under RH": {"theta": 0}}
    plans = allee.compare_scenarios(both, scenarios=changes, n0=4, horizon=4, draws=40, **RATES)
    now, cull, easier = plans.table["probability"]
    assert easier < now < cull


@pytest.mark.slow
def test_census_models_of_every_family_are_averaged_and_their_doubt_is_told():
    counts = {"time": range(10), "count": [22, 17, 20, 21, 18, 16, 17, 13, 10, 8]}
    names = ("logistic", "diffusion", "SL")
    each = [allee.sample(allee.fit_census(counts, name), draws=400, seed=1) for name in names]
    risk = allee.forecast(allee.average(each), horizon=10, seed=1, paths=4000)
    assert "fall to 1" in risk.event and 0.05 < risk.probability < 0.4
    assert "models-disagree" in map(code_of, risk.basis.doubts)
    with pytest.raises(ValueError, match="has no catastrophes"):
        allee.forecast(allee.average(each), horizon=10, catastrophes=[(0.1, 0.5)])
    learned = allee.forecast_census(counts, seed=1).posterior
    mixed = allee.average([learned, each[2]])
    assert mixed.weights.min() > 0.05
    assert (
        0.05 < allee.forecast(mixed, horizon=10, threshold=1, seed=1, paths=4000).probability < 0.5
    )


@pytest.mark.parametrize("suffix", [".json", pytest.param(".nc", marks=pytest.mark.slow)])
def test_an_average_is_saved_whole_and_drawn(curves, tmp_path, suffix):
    both = allee.average(curves)
    loaded = allee.load(allee.save(both, tmp_path / f"both{suffix}"))
    assert str(loaded.summary()) == str(both.summary())
    risks = [allee.forecast(p, n0=4, horizon=np.inf, **RATES).probability for p in (both, loaded)]
    assert risks[0] == risks[1]
    for kind in kinds(loaded):
        assert allee.plot(loaded, kind, ax=Figure().add_subplot()).has_data()


def test_refusals(curves, weevils):
    other = allee.sample(allee.fit_mating(weevils.iloc[1:], "RH"), draws=200, seed=1)
    for given, weights, message in [
        (curves[:1], None, "two posteriors"),
        (curves, [1], "one number for each of NE, RH"),
        (curves, [0, 0], "all 0"),
        (curves, [2, -1], "weight"),
        ([curves[0], other], None, "same rows.*weights="),
    ]:
        with pytest.raises(ValueError, match=message):
            allee.average(given, weights)
    with pytest.raises(TypeError, match="sample"):
        allee.average([allee.fit_mating(weevils)] * 2)
    with pytest.raises(ValueError, match="Only some models"):
        allee.forecast(theta=allee.average(curves), model="RH", n0=3, horizon=1, **RATES)
