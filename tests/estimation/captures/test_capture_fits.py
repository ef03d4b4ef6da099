"""Capture models against MARK, R2ucare, and a likelihood written here animal by animal."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import allee
from allee.estimation.captures.histories import read_histories
from allee.estimation.captures.likelihood import CaptureLikelihood

FLOOD = {"covariates": {"flood": [0, 1, 1, 0, 0, 0]}}
GEESE_MOVES = (
    [0.240860, 0.005339, 0.117769, 0.022009, 0.054693, 0.278576],
    [0.258429, 0.006588, 0.107321, 0.025271, 0.045462, 0.257604],
)
# File, formulas, -2 ln L, and the estimates in order; None where the source gives none.
KNOWN = [
    ("dipper", "1", "1", 666.8377, [0.560243, 0.902584]),
    ("dipper", "flood", "1", 660.1028, [0.607096, 0.468827, 0.899789]),
    ("dipper", "sex", "1", 666.6762, [0.550735, 0.570264, 0.902691]),
    ("dipper", "time", "1", 659.7301, [*[None] * 6, 0.902066]),
    ("dipper", "1", "time", 664.4802, [0.553090]),
    ("dipper", "time", "time", 656.9502, [0.718182, 0.434671, 0.478170, 0.626118, 0.598533]),
    ("swift", "1", "1", 372.8533, [0.701078, 0.708503]),
    ("swift", "colony", "time", 350.8705, [0.577060, 0.769953]),
    ("hoopoe", "1", "1", 3947.8008, [0.241400, 0.529434]),
    ("hoopoe", "age", "1", 3680.3438, [0.113508, 0.389795, 0.708513]),
    ("geese", "state", "1", 73743.0580, [0.672681, 0.683378, 0.638070, 0.416745, *GEESE_MOVES[0]]),
    (
        "geese",
        "state",
        "state",
        73693.2674,
        [0.653909, 0.684886, 0.671103, 0.471483, 0.408053, 0.338011, *GEESE_MOVES[1]],
    ),
]
MADE_UP = {"history": ["111", "110", "101", "100"], "frequency": [16, 24, 16, 44]}


@pytest.fixture
def captures(reference):
    def read(name):
        table = reference(f"{name}_captures")
        digits = table["ch"].astype(str)
        return table.assign(ch=digits.str.zfill(digits.str.len().max()))

    return read


def simulated(rng, count, years, survival, recapture):
    """Rates are functions of the animal, the occasion, that of marking, and the last sighting."""
    rows = []
    for animal in range(count):
        first = last = rng.integers(years - 1)
        seen = np.arange(years) == first
        for t in range(first, years - 1):
            if rng.random() > survival(animal, t, first):
                break
            seen[t + 1] = rng.random() < recapture(animal, t + 1, last)
            last = t + 1 if seen[t + 1] else last
        rows.append("".join(map(str, seen.astype(int))))
    return pd.DataFrame({"history": rows})


def by_animal(table, survival, recapture):
    """The log-likelihood, summed over each animal's possible times of death."""
    total = 0.0
    for animal, history in enumerate(table["history"]):
        first, end, last = history.index("1"), history.rindex("1"), history.index("1")
        chance, alive = 0.0, 1.0
        for t in range(first, end if table.get("lost", {}).get(animal) else len(history) - 1):
            chance += alive * (1 - survival(animal, t, first)) * (t >= end)
            seen = recapture(animal, t + 1, last)
            alive *= survival(animal, t, first) * (seen if history[t + 1] == "1" else 1 - seen)
            last = t + 1 if history[t + 1] == "1" else last
        total += np.log(chance + alive)
    return total


@pytest.mark.parametrize(("name", "survival", "recapture", "deviance", "estimates"), KNOWN)
def test_the_reference_models(captures, name, survival, recapture, deviance, estimates):
    fit = allee.fit_captures(
        captures(name), survival, recapture, **FLOOD if name == "dipper" else {}
    )
    assert -2 * fit.llf == pytest.approx(deviance, abs=1e-3)
    for ours, theirs in zip(fit.params, estimates, strict=False):
        assert theirs is None or ours == pytest.approx(theirs, abs=1e-4)


def test_standard_errors_are_marks(captures):
    errors = [allee.fit_captures(captures(name)).bse for name in ("dipper", "swift")]
    assert np.ravel(errors) == pytest.approx([0.025133, 0.028586, 0.036754, 0.049398], abs=2e-6)
    hoopoe = allee.fit_captures(captures("hoopoe"), "age")
    assert hoopoe.bse.tolist() == pytest.approx([0.007026, 0.015585, 0.027250], abs=2e-6)


def test_a_product_counts_as_one_parameter_and_is_named(captures):
    fit = allee.fit_captures(captures("dipper"), "time", "time")
    assert fit.params.index[fit.params.isna()].tolist() == ["survival_6", "recapture_7"]
    assert fit.aic == pytest.approx(656.9502 + 22, abs=1e-3) and not fit.at_boundary
    assert "product of survival_6 and recapture_7 is known: 0.5306" in " ".join(fit.notes)
    constant = allee.fit_captures(captures("dipper"))
    assert allee.compare([constant, fit])["parameters"].tolist() == [2, 11]
    test = allee.likelihood_ratio_test(constant, fit, "asymptotic")
    assert (test.df, test.statistic) == (9, pytest.approx(666.8377 - 656.9502, abs=1e-3))


def test_errors_allow_for_a_ridge():
    """Three occasions have closed forms: recapture is seen at 2, of those known alive then."""
    fit = allee.fit_captures(MADE_UP, "time", "time")
    assert fit.params[["survival_1", "recapture_2"]].tolist() == pytest.approx([0.8, 0.5])
    assert fit.bse["recapture_2"] == pytest.approx(np.sqrt(0.25 / 32), rel=1e-4)


def test_a_year_without_sightings_confounds_the_survivals_beside_it():
    table = MADE_UP | {"history": ["1011", "1010", "1001", "1000"]}
    fit = allee.fit_captures(table, "time", "time")
    assert fit.params.isna()[["survival_1", "survival_2"]].all() and fit.params["recapture_2"] == 0
    assert "empty-occasion" in [note.code for note in allee.fit_captures(table).doubts]


def test_holding_the_last_recapture_at_1_gives_the_last_survival_the_product(captures, tmp_path):
    dipper = captures("dipper")
    fit = allee.fit_captures(dipper, "time", "time", fixed={"recapture_7": 1})
    assert -2 * fit.llf == pytest.approx(656.9502, abs=1e-3) and fit.estimable == 11
    assert fit.params["survival_6"] == pytest.approx(0.530612, abs=1e-4)
    assert fit.rates().loc["recapture, time = 7"].tolist() == [1, 0, 1, 1]
    assert "cannot tell apart" not in fit.summary() and fit.goodness_of_fit().df == 12
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).params.equals(fit.params)
    smaller = allee.fit_captures(dipper, "1", "time", fixed={"recapture_7": 1})
    assert allee.likelihood_ratio_test(smaller, fit, "asymptotic").df == 5
    sexes = allee.fit_captures(dipper, "sex")
    assert allee.compare([sexes, fit])["parameters"].tolist() == [3, 11]


def test_a_recapture_held_at_0_is_a_year_without_a_survey():
    table = simulated(np.random.default_rng(4), 200, 5, lambda *_: 0.7, lambda *_: 0.6)
    table = table[~table["history"].str.startswith("001")]
    empty, dotted = (table["history"].str.slice_replace(2, 3, mark) for mark in "0.")
    fit = allee.fit_captures(empty, "1", "time", fixed={"recapture_3": 0})
    skipped = allee.fit_captures(dotted, "1", "time")
    assert fit.aic == pytest.approx(skipped.aic) and not fit.doubts
    assert fit.conf_int().to_numpy() == pytest.approx(skipped.conf_int().to_numpy(), abs=1e-5)
    yearly = allee.fit_captures(empty, "time", "time", fixed={"recapture_3": 0})
    assert "product of survival_2 and survival_3" in " ".join(yearly.notes)
    for value in (0, 1):
        with pytest.raises(allee.DataError, match=r"cannot arise .* recapture_3"):
            allee.fit_captures(table, "1", "time", fixed={"recapture_3": value})


def test_a_move_can_be_ruled_out():
    table = {"history": ["AAB", "AA0", "A0B", "AB0", "ABB", "A00", "BB0", "B0B"], "frequency": 5}
    free, held = (allee.fit_captures(table, fixed=own) for own in ({}, {"move_B_to_A": 0}))
    assert held.aic == pytest.approx(free.aic - 2)
    assert held.rates()["estimate"].tolist() == pytest.approx(free.rates()["estimate"], abs=1e-5)


def test_models_of_different_groups_are_compared_and_tested(captures):
    dipper = captures("dipper")
    one, sexes, flood = (allee.fit_captures(dipper, f, **FLOOD) for f in ("1", "sex", "flood"))
    assert allee.compare([sexes, one, flood])["aic"].round(2).tolist() == [666.10, 670.84, 672.68]
    test = allee.likelihood_ratio_test(one, sexes, replicates=199, seed=1)
    assert test.pvalue == pytest.approx(stats.chi2.sf(666.8377 - 666.6762, 1), abs=0.1)
    with pytest.raises(ValueError, match="special case"):
        allee.likelihood_ratio_test(sexes, allee.fit_captures(dipper, "time"))
    with pytest.raises(ValueError, match="same data"):
        allee.compare([one, allee.fit_captures(dipper.iloc[1:-1])])


def test_goodness_of_fit_is_r2ucares(captures):
    fit = allee.fit_captures(captures("dipper").query("sex == 'Female'"))
    assert fit.tests["statistic"].tolist() == pytest.approx([4.985, 2.041, 3.250, 0], abs=1e-3)
    assert fit.tests["df"].tolist() == [5, 3, 4, 0] and not fit.doubts
    test = fit.goodness_of_fit()
    assert (test.statistic, test.df, test.pvalue) == pytest.approx((10.2755, 12, 0.592), abs=5e-4)
    assert "no sign of transients" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("code", "rates", "formulas", "truth"),
    [
        (
            "transients",
            (lambda i, t, first: 0.4 if t == first else 0.8, lambda *_: 0.6),
            ("since_marking", "1"),
            [0.8, 0.4, 0.6],
        ),
        (
            "trap-response",
            (lambda *_: 0.8, lambda i, t, last: 0.8 if t == last + 1 else 0.4),
            ("1", "trap"),
            [0.8, 0.4, 0.8],
        ),
    ],
)
def test_a_departure_is_named_and_its_remedy_works(code, rates, formulas, truth):
    table = simulated(np.random.default_rng(1), 1500, 7, *rates)
    assert [note.code for note in allee.fit_captures(table).doubts] == [code]
    fit = allee.fit_captures(table, *formulas)
    assert not fit.doubts and np.all(abs(fit.params - truth) < 4 * fit.bse)


@pytest.mark.slow
def test_sound_data_seldom_raise_a_doubt_and_intervals_cover():
    rng, doubted, covered = np.random.default_rng(2), [], []
    for _ in range(200):
        fit = allee.fit_captures(simulated(rng, 200, 7, lambda *_: 0.7, lambda *_: 0.5))
        lower, upper = fit.conf_int().loc["survival"]
        doubted.append(bool(fit.doubts))
        covered.append(lower < 0.7 < upper)
    assert np.mean(doubted) <= 0.05 and np.mean(covered) == pytest.approx(0.95, abs=0.045)


def test_overdispersion_widens_errors_and_travels_in_the_likelihood(captures):
    geese = captures("geese")
    plain, wide = (allee.fit_captures(geese, overdispersion=way) for way in (False, True))
    test = plain.goodness_of_fit()
    assert wide.c_hat == test.statistic / test.df > 10
    assert wide.bse.tolist() == pytest.approx((plain.bse * np.sqrt(wide.c_hat)).tolist(), rel=1e-3)
    assert wide.aic == pytest.approx(-2 * plain.llf / wide.c_hat + 16)
    with pytest.raises(ValueError, match="c_hat"):
        allee.compare([plain, wide])


def test_covariates_ages_losses_and_uneven_intervals_against_a_likelihood_by_animal():
    rng, times = np.random.default_rng(3), np.array([0, 1, 1.5, 3.5, 4.5])
    mass, age, rain = rng.normal(20, 2, 120), rng.integers(3, size=120), [3.0, 1, 4, 1, 5]

    def rates(b):
        def survival(i, t, first):
            now = min(age[i] + times[t] - times[first], 2)
            logit = b[0] + b[1] * (mass[i] - 20) + b[2] * now
            return special.expit(logit) ** (times[t + 1] - times[t])

        return survival, lambda i, t, last: special.expit(b[3] + b[4] * rain[t])

    table = simulated(rng, 120, 5, *rates([0.5, 0.2, 0.3, 0, 0.2]))
    table = table.assign(mass=mass, age=age, lost=rng.random(120) < 0.1)
    best = optimize.minimize(lambda b: -by_animal(table, *rates(b)), np.zeros(5))
    fit = allee.fit_captures(
        table, "mass + age", "rain", occasions=times, covariates={"rain": rain}, oldest=2
    )
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    effects = fit.params[["survival:mass", "survival:age", "recapture:rain"]]
    assert effects.tolist() == pytest.approx(best.x[[1, 2, 4]], abs=1e-4)
    predicted = fit.predict(mass=20, age=0).loc[0, "estimate"]
    assert predicted == pytest.approx(special.expit(best.x[0]), abs=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["1", "state", "state + trend", "since_marking"]))
def test_the_gradient_and_the_chances_of_any_multistate_model(seed, formula):
    every = ["".join(h) for h in itertools.product("0AB", repeat=4) if h.count("0") < 4]
    design = {"occasions": [0, 1, 3, 3.5], "states": ["A", "B"], "covariates": {}}
    table = read_histories(every).table
    model = CaptureLikelihood(table, "", survival=formula, recapture="time + trap", **design)
    z = np.random.default_rng(seed).normal(0, 0.5, len(model.names))
    point, steps, response = model.space.natural(z), 1e-6 * np.eye(len(z)), model.response[None]
    rise = [model.log_likelihood(point + way * steps, response) for way in (1, -1)]
    slopes = model.log_likelihood_gradient(point[None], response)[0]
    assert slopes == pytest.approx(np.subtract(*rise) / 2e-6, abs=1e-4)
    assert model.chances(point[None]).min() >= 0
    assert model.pointwise(point[None], response).sum() == pytest.approx(np.mean(rise), abs=1e-6)


def test_an_estimate_at_a_limit_has_a_one_sided_interval():
    fit = allee.fit_captures({"history": ["111", "110", "100"], "frequency": [5, 5, 10]})
    assert fit.params.tolist() == pytest.approx([0.5, 1]) and fit.at_boundary == ("recapture",)
    lower, upper = fit.conf_int().loc["recapture"]
    assert 0.5 < lower < upper == 1


def test_a_forecast_says_that_emigrants_count_as_dead():
    fit = allee.fit_captures(MADE_UP)
    cycle = allee.stages(survival=[["survival"]], fertility=[[0.1]], rates=fit)
    own = allee.forecast(fit, recruits=0.1, n0=2, horizon=1)
    for risk in (own, allee.forecast(model=cycle, n0=2, horizon=1)):
        assert risk.probability == pytest.approx(((1 - fit.params["survival"]) * np.exp(-0.1)) ** 2)
        assert "counts emigrants as dead" in " ".join(risk.summary().split())
    assert "apparent" in repr(fit) and "apparent" in own.basis.estimated["survival"]


@pytest.mark.slow
def test_a_posterior_is_forecast_under_chosen_conditions(captures):
    fit = allee.fit_captures(captures("dipper"), "sex + trend")
    post, where = allee.sample(fit, seed=1), {"sex": "Male", "trend": 6}
    estimate, error = fit.predict(**where).loc[0, ["estimate", "se"]]
    risk = allee.forecast(post.at(**where), recruits=0, n0=1, horizon=1)
    assert 1 - risk.probability == pytest.approx(estimate, abs=0.3 * error)
    groups = post.to_arviz()
    assert groups.log_likelihood["captures"].shape == groups.posterior_predictive["captures"].shape
