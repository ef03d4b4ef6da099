"""Both kinds of noise, mating limits, crowding and events, against matrix exponentials."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import allee
from allee.models import Schedule

RATES = {"birth_rate": 1.0, "death_rate": 0.8}
BOTH = {**RATES, "theta": 5, "variance": 0.04, "n0": 50, "threshold": 1, "horizon": 50}


def generator(top, threshold, births, deaths, variance=0.0, catastrophe=None):
    """The rate matrix on sizes 0 to `top`, from the births and deaths per head."""
    n = np.arange(top + 1.0)
    up, down = n * births(n) + variance * n**2 / 2, n * deaths(n) + variance * n**2 / 2
    q = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    if catastrophe:
        q += catastrophe[0] * stats.binom.pmf(n[None], n[:, None], catastrophe[1])
    q[: threshold + 1] = 0
    return q - np.diag(q.sum(axis=1))


def risk_by_expm(q, n0, threshold, horizon):
    return linalg.expm(q * horizon)[n0, : threshold + 1].sum()


def hyperbola(theta, birth=1.0):
    return lambda n: birth * n / (theta + n)


def agrees(risk, expected):
    return risk.probability == pytest.approx(expected, abs=4 * risk.mc_error)


def test_both_noises_match_the_matrix_exponential():
    q = generator(700, 1, hyperbola(5), lambda n: 0.8, 0.04)
    q[-1] = 0  # a population of 700 does not come back: the chance is under 1e-7
    expected = risk_by_expm(q, 50, 1, 50)
    assert expected == pytest.approx(0.136, abs=5e-4)
    exact = allee.forecast(**BOTH, sizes=False)
    assert exact.method == "exact" and exact.probability == pytest.approx(expected, abs=2e-4)
    assert exact.ultimate == pytest.approx(risk_by_expm(q, 50, 1, 3000), abs=2e-4)
    assert exact.derived.loc["critical_size", "estimate"] == pytest.approx(20)
    assert agrees(allee.forecast(**BOTH, paths=10_000, seed=1), expected)


def test_environmental_noise_alone_is_still_there():
    risk = allee.forecast(**BOTH, demographic=False, paths=10_000, seed=1)
    assert agrees(risk, 0.031)


@pytest.mark.parametrize(
    ("keywords", "births", "deaths"),
    [
        (
            {"death_rate": 1.1, "variance": 0.01, "n0": 200, "threshold": 60},
            lambda n: 1,
            lambda n: 1.1,
        ),
        (
            {"variance": 0.1, "capacity": 60, "n0": 40, "threshold": 0},
            lambda n: 1,
            lambda n: 0.8 + 0.2 * n / 60,
        ),
        (
            {"theta": 30, "floor": 0.5, "ceiling": 0.9, "n0": 25},
            lambda n: 0.5 + 0.4 * n / (30 + n),
            lambda n: 0.8,
        ),
        (
            {"theta": 2, "crowding": 0.005, "n0": 30},
            lambda n: hyperbola(2)(n) * np.exp(-0.005 * n),
            lambda n: 0.8,
        ),
        (
            {"death_rate": 1, "variance": 0.002, "n0": 260, "threshold": 150},
            lambda n: 1,
            lambda n: 1,
        ),
    ],
)
def test_each_extension_matches_the_matrix_exponential(keywords, births, deaths):
    threshold = keywords.get("threshold", 0)
    q = generator(800, threshold, births, deaths, keywords.get("variance", 0))
    expected = risk_by_expm(q, keywords["n0"], threshold, 15)
    stated = {**RATES, **keywords, "horizon": 15, "seed": 1}
    assert 0.02 < expected < 0.98
    assert allee.forecast(**stated, sizes=False).probability == pytest.approx(expected, abs=2e-4)
    assert agrees(allee.forecast(**stated, paths=8000), expected)


def test_a_large_population_follows_the_diffusion():
    stated = {"n0": 1e8, "threshold": 1e7, "horizon": 30, "variance": 0.1, "seed": 1}
    diffusion = allee.forecast(drift=-0.07, **stated, sizes=False).probability
    rates = {"birth_rate": 1, "death_rate": 1.02}
    assert allee.forecast(**rates, **stated, sizes=False).probability == pytest.approx(
        diffusion, abs=2e-4
    )
    assert agrees(allee.forecast(**rates, **stated, paths=4000), diffusion)
    ever = allee.forecast(birth_rate=1, death_rate=0.93, **stated | {"horizon": math.inf})
    assert ever.probability == pytest.approx(0.1 ** (2 * 0.02 / 0.1), abs=2e-4)


@given(st.floats(0.3, 1.2), st.floats(0, 20), st.integers(1, 60), st.floats(1, 30))
def test_no_variance_is_the_plain_chain(death, theta, n0, horizon):
    stated = {"birth_rate": 1, "death_rate": death, "theta": theta, "n0": n0, "threshold": 0}
    plain, extended = (
        allee.forecast(**stated, **extra, horizon=horizon, times=[horizon], sizes=False)
        for extra in ({}, {"variance": 0})
    )
    assert extended.probability == pytest.approx(plain.probability, abs=2e-4)
    assert extended.ultimate == pytest.approx(plain.ultimate, abs=2e-4)


def test_what_the_diffusion_accepted_is_still_accepted():
    rounded = allee.forecast(**BOTH | {"n0": 49.7, "threshold": 1.5}, sizes=False)
    assert rounded.probability == allee.forecast(**BOTH, sizes=False).probability
    assert any("rounded to 50" in note for note in rounded.notes)
    with pytest.warns(allee.AlleeWarning, match="far too low"):
        density = allee.forecast(**RATES, variance=0.1, n0=0.4, threshold=0.01, horizon=5)
    assert density.basis.doubts


def test_a_mating_ceiling_under_the_death_rate_is_certain_extinction():
    stated = {"birth_rate": 1, "death_rate": 0.7, "theta": 0.93, "n0": 40, "horizon": math.inf}
    assert allee.forecast(**stated, ceiling=0.63).probability == 1
    critical = allee.forecast(**stated, ceiling=0.9, floor=0.2).derived.loc["critical_size"]
    assert critical["estimate"] == pytest.approx(0.93 * 0.5 / 0.2)


@pytest.mark.parametrize(("capacity", "n0", "survival"), [(40, 20, 0.3), (250, 200, 0.05)])
def test_catastrophes_match_the_matrix_exponential(capacity, n0, survival):
    q = generator(capacity, 0, hyperbola(2, 1.2), lambda n: 0.8, catastrophe=(0.1, survival))
    stated = {"birth_rate": 1.2, "death_rate": 0.8, "theta": 2, "capacity": capacity, "n0": n0}
    risk = allee.forecast(**stated, catastrophes=[(0.1, survival)], horizon=20, paths=8000, seed=1)
    chances, sizes = linalg.expm(q * 20)[n0], risk.sizes.iloc[-1]
    assert agrees(risk, chances[0]) and "0.1 a unit of time" in risk.basis.assumed["catastrophes"]
    assert sizes["mean"] == pytest.approx(chances @ np.arange(len(q)), abs=4 * sizes["mc_error"])


def test_a_catastrophe_can_stop_breeding_for_a_unit_of_time():
    # At 0.5 a unit of time, time t is free of their effect with chance exp(-0.5 min(t, 1)).
    stated = {"birth_rate": 0.01, "death_rate": 0, "n0": 10**6, "horizon": 4, "seed": 1}
    last = allee.forecast(**stated, catastrophes=[(0.5, 1, 0)], paths=4000).sizes.iloc[-1]
    breeding = 2 * -math.expm1(-0.5) + 3 * math.exp(-0.5)
    assert last["mean"] == pytest.approx(
        1e6 * math.exp(0.01 * breeding), abs=4 * last["mc_error"] + 60
    )


def test_releases_are_added_and_nothing_is_lost_before_the_last():
    q, n = generator(200, 0, hyperbola(3), lambda n: 0.8), np.arange(201)
    arrivals = stats.binom.pmf(n[None] - n[:, None], 5, 0.8)
    chances = (arrivals[0] @ linalg.expm(2 * q)) @ arrivals @ linalg.expm(5 * q)
    plan = {"releases": {1: 5, 3: 5}, "release_survival": 0.8}
    risk = allee.forecast(**RATES, theta=3, **plan, horizon=8, times=range(9), paths=8000, seed=1)
    assert agrees(risk, chances[0]) and risk.table["probability"][:3].max() == 0
    assert risk.sizes["mean"][:2].tolist() == pytest.approx([0, 4], abs=0.05)


def test_schedules_go_with_events():
    doubled = dict.fromkeys(RATES, allee.models.Schedule([0], [2]))
    risk = allee.forecast(**RATES, varying=doubled, releases={0: 4}, horizon=3, paths=8000, seed=1)
    assert agrees(risk, allee.forecast(**RATES, n0=4, horizon=6).probability)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"catastrophes": [(0.1, 2)]}, "between 0 and 1"),
        ({"catastrophes": 0.1}, "share that survives"),
        ({"releases": {9: 5}}, "after the horizon"),
        ({"releases": {1: 2.5}}, "whole number"),
        ({"releases": [5, 5]}, "at each time"),
        ({"demographic": False}, "no noise"),
        ({"demographic": False, "variance": 0.1, "releases": {1: 5}}, "needs individuals"),
        ({"theta": 1, "floor": 0.6, "ceiling": 0.5}, "above its ceiling"),
    ],
)
def test_bad_events_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        allee.forecast(**RATES, n0=5, horizon=5, **keywords)


def test_an_answer_that_hangs_on_a_few_says_so_beside_its_headline():
    counts = [70, 71, 72, 79, 80, 83, 81, 77, 74, 78, 83, 82, 88, 91, 95, 96, 90, 85, 80, 82]
    fit = allee.fit_census({"time": range(20), "count": counts})
    founders = allee.founders_needed(fit, horizon=20)
    assert founders.answer == 2 and "no chance births or deaths" in founders.headline()
    assert "CAUTION" not in allee.forecast(fit, horizon=20, seed=1).headline()
    sinking = allee.forecast(drift=-0.1, variance=0.02, n0=60, horizon=20, seed=1)
    assert "fall below 10" in sinking.headline()


def test_a_late_release_cannot_quietly_erase_the_risk():
    stated = {**RATES, "theta": 3, "n0": 3, "horizon": 12, "paths": 400, "seed": 1}
    assert "little time is left" in allee.forecast(**stated, releases={12: 1}).headline()
    assert "CAUTION" not in allee.forecast(**stated, releases={2: 1}).headline()


def test_a_keyword_with_two_meanings_is_not_read_in_silence():
    stated = {**RATES, "crowding": 0.002, "variance": 0.3, "n0": 20, "horizon": 0.1, "paths": 10}
    with pytest.warns(allee.AlleeWarning, match='Volterra.*model="SL"'):
        assert "Volterra" in allee.forecast(**stated, seed=1).title


@pytest.mark.parametrize("extended", [{}, {"crowding": 1e-12}])
def test_a_critical_size_just_below_a_ceiling_is_found(extended):
    rates = {"birth_rate": 1, "death_rate": 0.5, "theta": 200, "n0": 5, "horizon": 1, **extended}
    near, below = (allee.forecast(**rates, capacity=most, sizes=False) for most in (202, 199))
    # theta x deaths / (births - deaths)
    assert near.derived.loc["critical_size", "estimate"] == pytest.approx(200)
    assert below.derived.loc["critical_size", "estimate"] == math.inf


@pytest.mark.parametrize(
    ("name", "schedule", "doomed"),
    [
        ("birth_rate", Schedule([0], [3.0]), False),
        ("death_rate", Schedule([0, 2], [1.0, 0.1]), False),
        ("birth_rate", Schedule([0, 5], [1.0, 1.2]), True),
        ("birth_rate", Schedule([0, 0.25], [4.0, 0.0], period=1), True),  # a mean of 1
        ("birth_rate", Schedule([0, 0.75], [2.5, 0.0], period=1), False),  # and of 1.875
    ],
)
def test_whether_losses_outrun_gains_allows_for_a_schedule(name, schedule, doomed):
    rates = {"model": "SL", "birth_rate": 1, "death_rate": 1.5, "varying": {name: schedule}}
    plans = allee.plan_releases(**rates, total=2, horizon=3, max_sites=1, paths=400, seed=1)
    assert any("outrun gains at every size" in each for each in plans.basis.doubts) == doomed
