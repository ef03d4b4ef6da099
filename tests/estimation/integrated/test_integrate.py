"""`integrate` against JAGS, an exact filter written here, and tables made to disagree."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import allee
from allee.estimation.integrated import sampling
from allee.estimation.integrated.correction import by_particles
from allee.estimation.integrated.tables import read_tables
from allee.forecasting.draws.inputs import resolve

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

BRIEF = {"draws": 100, "max_steps": 12, "seed": 1}
YEARS = list(range(2001, 2007))
COUNTS = {"year": YEARS, "count": [9, 6, 7, 3, 0, 2]}
BROODS = {"year": YEARS, "broods": [4] * 6, "young": [9, 12, 7, 10, 8, 11]}
RINGS = {
    "history": ["110000", "101000", "010000", "001100", "001000", "000111", "100000"] * 2,
    "frequency": [3, 1, 9, 2, 12, 1, 14, 4, 2, 5, 3, 4, 3, 4],
    "age": ["juvenile"] * 7 + ["adult"] * 7,
}
# JAGS's means and sds; then P(size <= 70 in year 10), and the closed risks in years 10 and 20.
JAGS = {
    False: (
        [0.1132, 0.3885, 0.7086, 5.727, 22.29, 55.7],
        [0.0069, 0.0155, 0.0269, 0.074, 2.86, 5.8],
        [0.334, 0.372, 0.961],
    ),
    True: (
        [0.1099, 0.3906, 0.7079, 5.750, 21.77, 0.285, 0.185, 0.192, 52.6],
        [0.0105, 0.0205, 0.0270, 0.297, 2.85, 0.108, 0.116, 0.043, 5.8],
        [0.400, 0.393, 0.943],
    ),
}


@pytest.fixture
def hoopoe(reference):
    counts, captures, broods = (reference(f"hoopoe_{k}") for k in ("counts", "captures", "broods"))
    return counts, captures.assign(ch=captures["ch"].astype(str).str.zfill(16)), broods


def birds():
    return [allee.datasets.load(f"birds_{k}_simulated") for k in ("counts", "captures", "broods")]


def last_size(post):
    return post.draws.filter(like="n0[").sum(axis=1)


def exact_filter(counts, recruits, survival, immigrants, most=200):
    """The log-likelihood of the counts after the first, and the law of the last size."""
    n = np.arange(most + 1)
    kept = stats.binom.pmf(n, n[:, None], survival)
    born = stats.poisson.pmf(n, recruits * n[:, None] + immigrants)
    step = np.array([np.convolve(a, b)[: most + 1] for a, b in zip(kept, born, strict=True)])
    law, total = stats.poisson.pmf(counts[0], n) * (n > 0), 0.0
    for count in counts[1:]:
        law = law / law.sum() @ step * (1 if np.isnan(count) else stats.poisson.pmf(count, n))
        total += np.log(law.sum())
    return total, law / law.sum()


def test_each_tables_likelihood_is_the_references(hoopoe):
    post = allee.integrate(*hoopoe, immigration=True, **BRIEF)
    point = np.array([[0.11, 0.39, 0.71, 5.7, 22, 0, 0]])
    ours = {
        label: fit.likelihood.log_likelihood(point, fit.likelihood.response[None])[0]
        for label, fit in post.fits.items()
    }
    assert [ours["captures"], ours["broods"]] == pytest.approx(
        [-1840.314175, -144.829703], abs=1e-6
    )
    # The reference includes the first count, whose chance is 1/200 under its prior.
    assert ours["counts"] - np.log(200) == pytest.approx(-64.154139, abs=0.05)


def test_particles_are_unbiased_where_the_moments_are_not():
    gap = COUNTS | {"count": [9, 6, np.nan, 3, 0, 0]}
    model = allee.integrate(gap, RINGS, BROODS, immigration=True, **BRIEF).fits["counts"].likelihood
    point, rng = np.array([[0.2, 0.6, 0.5, 2.0, 0.1, 0, 0]]), np.random.default_rng(1)
    exact, law = exact_filter(gap["count"], 0.2, 0.6, 0.1, 60)
    found, sizes = by_particles(model, point.repeat(2000, axis=0), 100, rng)
    assert special.logsumexp(found) - np.log(2000) == pytest.approx(exact, abs=0.02)
    extinct = np.average(sizes.sum(axis=1) == 0, weights=np.exp(found))
    assert extinct == pytest.approx(law[0], abs=0.035)
    assert abs(model.log_likelihood(point, model.response[None])[0] - exact) > 0.05


def three_stages(**more):
    return allee.stages(
        survival=[[0, 0, 0], ["s1", "s * (1 - g)", 0], [0, "s * g", "s"]],
        fertility=[[0, "0.5 * f1 * first_survival", "0.5 * f * first_survival"], [0] * 3, [0] * 3],
        names=["young", "subadult", "adult"],
        counted=["subadult", "adult"],
        **more,
    )


STAGED = {"history": ["123300", "120300", "022000", "003030", "010000", "000123"], "frequency": 6}
BY_STAGE = pd.DataFrame(BROODS).assign(stage=["subadult", "adult"] * 3)


def test_the_gradient_of_a_yearly_model_of_three_stages(monkeypatch):
    targets = []
    monkeypatch.setattr(sampling, "_run", lambda target, *_: targets.append(target) or 1 / 0)
    monkeypatch.setattr(sampling.hamiltonian, "require_nutpie", str)
    gap = COUNTS | {"count": [9, 6, np.nan, 3, 0, 2]}
    priors = {"f": stats.lognorm(0.5, scale=2), "s": stats.beta(3, 2)}
    yearly, model = ["s", "g", "f", "recapture"], three_stages(rates={"first_survival": 0.4})
    with pytest.raises(ZeroDivisionError):
        allee.integrate(
            gap, STAGED, BY_STAGE, model=model, immigration=True, yearly=yearly, priors=priors
        )
    [target], rng = targets, np.random.default_rng(1)
    for z in target.mode + rng.normal(0, 0.5, (3, target.size)):
        steps = 1e-5 * np.eye(target.size)
        numerical = (target.log(z + steps) - target.log(z - steps)) / 2e-5
        assert target.gradient(z)[1] == pytest.approx(numerical, abs=1e-5)


def test_the_moment_filter_of_several_stages_is_near_the_particles():
    counts = {"year": YEARS, "count": [60, 72, 65, 80, 71, 90]}
    post = allee.integrate(counts, STAGED, BY_STAGE, model=three_stages(), **BRIEF)
    model, point = post.fits["counts"].likelihood, post.draws.median().to_numpy()[None]
    found = by_particles(model, point.repeat(100, axis=0), 500, np.random.default_rng(1))[0]
    moments = model.log_likelihood(point, model.response[None])[0]
    assert moments == pytest.approx(special.logsumexp(found) - np.log(100), abs=0.1)
    assert "first_survival is known only through the counts" in " ".join(post.notes)


@pytest.mark.slow
@pytest.mark.arviz
@pytest.mark.parametrize("yearly", JAGS)
def test_the_hoopoe_is_as_in_jags(hoopoe, yearly):
    means, sds, chances = JAGS[yearly]
    post = allee.integrate(*hoopoe, immigration=True, yearly=yearly, seed=1)
    draws = post.draws[post.structure.chief].assign(size=last_size(post))
    assert post.converged and np.all(abs(draws.mean() - means) < 0.2 * np.array(sds))
    assert draws.std().tolist() == pytest.approx(sds, rel=0.15)
    closed = allee.forecast(post, horizon=20, immigration=0, seed=1).table["probability"]
    assert closed.iloc[[10, 20]].tolist() == pytest.approx(chances[1:], abs=0.02)
    inputs = resolve(post, {}, horizon=10, seed=1)
    paths = inputs.process().simulator.run(
        inputs.draws, inputs.start, np.array([10.0]), np.random.default_rng(1), 10
    )
    assert np.mean(paths.sizes[:, 0, 0] <= 70) == pytest.approx(chances[0], abs=0.02)
    assert (post.checks.loc["broods", "pvalue"] > 0.05) == yearly
    assert "immigrants is known only through the counts" in " ".join(post.notes)


@pytest.mark.slow
def test_a_dying_population_has_the_posterior_of_the_exact_filter():
    """One rate is unknown, so quadrature gives its posterior and the chance that none is left."""
    counts = COUNTS | {"count": [6, 5, 2, 1, 0, 0]}
    cycle = allee.stages(survival=[["s"]], fertility=[["0.1 * f"]], rates={"f": 2.0})
    post = allee.integrate(counts, broods=BROODS, model=cycle, draws=8000, seed=1)
    grid = np.linspace(0.005, 0.995, 100)
    logs, laws = zip(*(exact_filter(counts["count"], 0.2, s, 0, 50) for s in grid), strict=True)
    weights = special.softmax(logs)
    assert post.draws["s"].mean() == pytest.approx(weights @ grid, abs=0.012)
    assert np.mean(last_size(post) == 0) == pytest.approx(weights @ np.array(laws)[:, 0], abs=0.02)


@pytest.mark.slow
def test_ranks_are_uniform_in_populations_of_5_to_20():
    """These are the first runs of the full study."""
    study = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/calibration/integrated.py"))
    ranks, shares = study["calibrate"]("small", 30)
    assert ranks["uniform p"].min() > 0.001 and ranks["within 95%"].mean() > 0.88
    assert shares["converged"] == 1


@pytest.mark.slow
def test_without_counts_the_posterior_is_each_tables_own():
    prior = stats.gamma(2, scale=0.5)
    post = allee.integrate(captures=RINGS, broods=BROODS, priors={"fecundity": prior}, seed=1)
    conjugate = stats.gamma(2 + 57, scale=1 / (2 + 24))
    assert post.draws["fecundity"].mean() == pytest.approx(conjugate.mean(), abs=0.03)
    assert post.draws["fecundity"].std() == pytest.approx(conjugate.std(), rel=0.08)
    alone = allee.sample(allee.fit_captures(RINGS, "age"), seed=1).draws.mean()
    assert post.draws.mean().tolist()[:3] == pytest.approx(alone.tolist(), abs=0.015)
    with pytest.raises(ValueError, match="n0"):
        allee.forecast(post, horizon=5)


@pytest.mark.slow
def test_tables_that_disagree_are_said_to(hoopoe):
    with pytest.warns(allee.AlleeWarning, match="grow faster"):
        post = allee.integrate(*hoopoe, seed=1)
    assert "tables disagree" in allee.forecast(post, horizon=5, seed=1).headline()
    counts, captures, broods = birds()
    assert not allee.integrate(counts, captures, broods, yearly=True, seed=1).doubts
    doubled = broods.assign(young=2 * broods["young"])
    post = allee.integrate(counts, captures, doubled, immigration=True, yearly=True, seed=1)
    assert "grow more slowly" in " ".join(post.doubts)


@pytest.mark.slow
def test_rates_that_no_table_measures_are_named():
    counts, captures, broods = birds()
    post = allee.integrate(counts, broods=broods, seed=1)
    assert "juvenile_survival and adult_survival are known only through" in " ".join(post.doubts)
    adults = allee.integrate(captures=captures.query("age == 'adult'"), broods=broods, seed=1)
    assert "prior only" in adults.summary()
    assert "say little of juvenile_survival" in " ".join(adults.doubts)


def test_a_forecast_takes_each_draws_own_rates_and_sizes():
    post = allee.integrate(COUNTS, RINGS, BROODS, immigration=True, **BRIEF)
    rates = post.draws
    recruits = 0.5 * rates["fecundity"] * rates["juvenile_survival"]
    none_left = ((1 - rates["adult_survival"]) * np.exp(-recruits)) ** last_size(post)
    closed = allee.forecast(post, horizon=1, immigration=0, paths=200_000, seed=1)
    assert closed.probability == pytest.approx(none_left.mean(), abs=0.004)  # 4 Monte Carlo errors
    risk = allee.forecast(post, horizon=1, paths=200_000, seed=1)
    expected = none_left * np.exp(-rates["immigrants"] * (last_size(post) > 0))
    assert risk.probability == pytest.approx(expected.mean(), abs=0.004)
    assert "counts emigrants as dead" in " ".join(risk.summary().split())
    again = allee.integrate(COUNTS, RINGS, BROODS, immigration=True, **BRIEF)
    assert again.draws.equals(rates) and not post.converged


def read(columns=None, **given):
    given = {"counts": COUNTS, "captures": RINGS, "broods": BROODS} | given
    return read_tables(given, dict.fromkeys(["occasions", "states", "groups"]), columns or {})


@pytest.mark.filterwarnings("error")
def test_the_hoopoe_is_read_without_a_word(hoopoe):
    tables = read(**dict(zip(("counts", "captures", "broods"), hoopoe, strict=True)))
    assert not any(t.source.notes for t in (tables.counts, tables.captures.table, tables.broods))


@pytest.mark.parametrize(
    ("broods", "columns"),
    [
        ({"size": [0, 1, 2, 3], "broods": [4, 9, 6, 2]}, {}),
        ({"young": [0, 1, 2, 3], "n": [4, 9, 6, 2]}, {}),
        ({"young": [0, 1, 2, 3], "nests": [4, 9, 6, 2]}, {"frequency": "nests"}),
        (
            {"yr": [2001, 2002, "Total"], "broods": [9, 12, 21], "young": [7, 20, 27]},
            {"time": "yr"},
        ),
        ({"year": 2001, "site": ["a", "b"], "broods": [9, 12], "young": [7, 20]}, {}),
    ],
)
def test_broods_are_counted_once_in_any_layout(broods, columns):
    table = read(columns, broods=broods).broods
    each = table.numbers("frequency", 1.0)
    assert (each @ table.numbers("mothers", 1.0), each @ table.numbers("young")) == (21, 27)


def test_a_total_of_the_counts_is_left_out():
    total = {"year": [*YEARS, "Total"], "count": [*COUNTS["count"], 27]}
    with pytest.warns(allee.AlleeWarning, match="Left out as a total"):
        tables = read(counts=total)
    assert tables.years == len(tables.counts) == 6


def test_only_large_models_need_the_extra(monkeypatch):
    for name in ("nutpie", "nutpie.compiled_pyfunc"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "emcee" in allee.integrate(COUNTS, RINGS, **BRIEF).sampler
    with pytest.raises(ValueError, match=r'pip install "allee\[gradient\]"'):
        allee.integrate(COUNTS, RINGS, yearly=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"broods": BROODS | {"year": [*YEARS[:5], 2016]}},
            "row 5, column 'year': 2016 is outside",
        ),
        (
            {"counts": {k: v[:5] for k, v in COUNTS.items()}, "broods": None},
            "row 0: .* 6 occasions",
        ),
        ({"occasions": 2002}, "row 5: the occasion 2007 is outside"),
        ({"counts": COUNTS | {"year": [*YEARS[:5], 2005]}}, "row 5, .* twice"),
        ({"captures": RINGS | {"age": ["egg"] * 14}}, "row 0, column 'age'"),
        ({"broods": {"year": YEARS, "young": BROODS["young"]}}, "no column broods"),
        ({"broods": BROODS | {"year": [*YEARS[:5], 2005]}}, "row 5, .* twice"),
        ({"broods": {"young": [0, 1, 2, 3], "nests": [4, 9, 6, 2]}}, 'frequency="nests"'),
        ({"counts": COUNTS | {"hours": [4, 8, 4, 2, 4, 4]}, "survey_effort": "hours"}, "an index"),
        ({"captures": None, "broods": None}, "two or three"),
        ({"counts": None, "immigration": True}, "only in counts"),
        ({"priors": {"survival": stats.uniform()}}, "the parameters are"),
        ({"model": three_stages(), "broods": BY_STAGE}, "must say in which stage"),
        ({"model": three_stages(), "captures": ["321000", "123000"]}, "row 0, .* cannot happen"),
        ({"model": three_stages(), "captures": STAGED}, "needs a column stage"),
        ({"model": three_stages(mating="monogamy")}, "one sex"),
        ({"model": three_stages(sites=["a", "b"], dispersal=[[0, 0.1], [0.1, 0]])}, r"has .*sites"),
        ({"model": allee.stages([["s"]], [["a * b"]])}, "Which rate do the broods"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        allee.integrate(**{"counts": COUNTS, "captures": RINGS, "broods": BROODS} | change, **BRIEF)
