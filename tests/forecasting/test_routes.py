"""Where a number or a doubt can be reached by two routes, both must give the right one."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import allee
from allee.common.notes import code_of
from allee.forecasting.disagreement import Members
from allee.models import Schedule


@pytest.mark.parametrize("idle", [{}, {"release_survival": 0.8}, {"catastrophes": []}])
def test_ultimate_risk_under_collisions_is_unmoved_by_an_idle_setting(idle):
    rates = {"model": "BC", "birth_rate": 0.05, "death_rate": 0.5, "n0": 15, **idle}
    risk = allee.forecast(**rates, horizon=math.inf, sizes=False)
    # The terms of Dennis's (1989) eq. 4.12 are 10^n / n!.
    assert risk.probability == pytest.approx(stats.poisson.sf(14, 10))


def test_immigrants_can_save_a_population_whose_rates_are_equal():
    rates = {"model": "RH", "birth_rate": 1, "death_rate": 1, "theta": 0, "immigration": 2, "n0": 3}
    risk = allee.forecast(**rates, floor=0, horizon=math.inf, sizes=False)
    # The terms are 2 / ((n + 1) (n + 2)), which add up to 2, and from n = 3 on to 1 / 2.
    assert risk.probability == pytest.approx(1 / 4)
    assert allee.forecast(**rates, floor=0.5, horizon=1, sizes=False).ultimate is None


def test_sterile_males_under_collisions_are_called_idle_beside_catastrophes_too():
    rates = {"model": "BC", "birth_rate": 0.05, "death_rate": 0.5, "n0": 5, "sterile_males": 9}
    with pytest.warns(allee.AlleeWarning, match="change nothing"):
        allee.forecast(**rates, catastrophes=[(0.1, 0.5)], horizon=1, paths=9, sizes=False, seed=1)


def doubts_of(result):
    return set(map(code_of, result.basis.doubts))


def noisy_risk(birth, death, variance, competition, starts, threshold, horizon, top=300):
    """The mean risk from these starts, by the matrix exponential."""
    n = np.arange(top + 1.0)
    up, down = (n * (rate + variance * n / 2) for rate in (birth, death + competition * n))
    q = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    q[: threshold + 1] = 0
    return linalg.expm((q - np.diag(q.sum(axis=1))) * horizon)[starts, threshold].mean()


def test_a_logistic_capacity_is_not_set_from_the_placeholder_of_a_scheduled_rate():
    stated = {"death_rate": 0.3, "variance": 0.05, "capacity": 50, "n0": 20, "horizon": 30}
    stated |= {"paths": 4000, "seed": 1}
    right = noisy_risk(0.5, 0.3, 0.05, 0.2 / 50, [20], 1, 30)
    for births in (
        {"birth_rate": Schedule([0], [0.5])},
        {"birth_rate": Schedule([0, 0.0125], [2, 0], period=0.05)},  # too quick to matter
        {"birth_rate": 0.5, "varying": {"birth_rate": Schedule([0], [1])}},
    ):
        risk = allee.forecast(**births, **stated)
        assert risk.probability == pytest.approx(right, abs=4 * risk.mc_error)
        assert not doubts_of(risk)


def test_a_capacity_that_a_multiplier_leaves_idle_is_doubted():
    stated = {"birth_rate": 0.25, "death_rate": 0.3, "variance": 0.05, "capacity": 50, "n0": 20}
    stated |= {"horizon": 5, "paths": 100, "seed": 1}
    for factor, doubts in [(2, {"idle-capacity"}), (1.1, set())]:
        risk = allee.forecast(**stated, varying={"birth_rate": Schedule([0], [factor])})
        assert doubts_of(risk) == doubts


def test_whole_starts_that_differ_by_draw_keep_chance_births_and_deaths():
    rates = {"birth_rate": 1, "death_rate": 0.9, "variance": 0.02, "horizon": 8, "sizes": False}
    risk = allee.forecast(pd.DataFrame({"n0": [26, 30] * 10}), **rates)
    right = noisy_risk(1, 0.9, 0.02, 0, [26, 30], 1, 8)
    assert risk.probability == pytest.approx(right, abs=2e-4)
    with pytest.warns(allee.AlleeWarning, match="far too low"):
        risk = allee.forecast(pd.DataFrame({"n0": [26.5, 30] * 10}), **rates)
    assert "no-demographic-noise" in doubts_of(risk)


def test_whole_starts_below_the_threshold_are_lost_already():
    rates = {"birth_rate": 1, "death_rate": 0.1, "variance": 0.001, "horizon": 1, "threshold": 5}
    risk = allee.forecast(pd.DataFrame({"n0": [3, 3000] * 10}), **rates, sizes=False)
    assert risk.probability == pytest.approx(0.5) and "already-lost" in doubts_of(risk)


def test_scenarios_are_simulated_from_starts_that_lie_far_apart():
    draws = pd.DataFrame({"n0": [2, 3, 4, 400] * 10})
    plans = {"as now": {}, "worse": {"death_rate": 1.0}}
    found = allee.compare_scenarios(
        draws, scenarios=plans, birth_rate=0, death_rate=0.5, horizon=2, paths=2000, seed=1
    )
    right = np.mean((1 - math.exp(-2)) ** draws["n0"])
    assert found.table.loc["worse", "probability"] == pytest.approx(right, abs=0.04)


def test_the_typical_start_is_that_of_the_draws_and_not_of_the_distinct_starts():
    draws = pd.DataFrame({"n0": [5] * 38 + [50, 60]})
    risk = allee.forecast(draws, birth_rate=0, death_rate=1, horizon=1, target=20, seed=1)
    assert not any("starts at the target" in note for note in risk.notes)


@pytest.fixture(scope="module")
def curves():
    trials = {"density": [1, 2, 4, 8, 16], "mated": [3, 6, 10, 14, 18], "females": [20] * 5}
    each = [allee.sample(allee.fit_mating(trials, m), draws=200, seed=1) for m in ("RH", "NE")]
    return allee.average(each, [1, 1])


@pytest.mark.filterwarnings("ignore:.*is not used")
def test_an_average_of_life_cycles_is_lost_at_whole_steps(curves):
    cycle = allee.stages(survival=[[0.5]], fertility=[["f"]])
    risk = allee.forecast(curves, model=cycle, f=0, n0=1, horizon=10, seed=1)
    # The risk by step t is 1 - 2^-t.
    assert risk.time_quantiles["given_event"][[0.025, 0.975]].tolist() == [1, 6]
    assert not any("evenly spaced counts" in note for note in risk.notes)


@pytest.mark.filterwarnings("ignore:.*is not used")
@pytest.mark.parametrize(("share", "right"), [(None, 6), (0.5, 2)])
def test_founders_under_an_average_have_the_sexes_that_the_life_cycle_gives(curves, share, right):
    cycle = allee.stages(survival=[[1.0]], fertility=[["f"]], mating="polygyny")
    plan = allee.founders_needed(
        curves, model=cycle, f=0, horizon=1, most=16, female_founders=share, paths=4000, seed=1
    )
    # By chance, n founders are all of one sex with probability 2 / 2^n.
    assert plan.answer == right


def test_an_average_names_the_event_of_each_of_its_models():
    counts = {"time": range(8), "count": [5, 3, 2, 4, 1, 2, 3, 2]}
    site = allee.forecast_census(counts, horizon=2, closed=False, draws=400, paths=400, seed=1)
    chain = allee.sample(allee.fit_census(counts, "SL"), draws=200, seed=1)
    both = allee.average([site.posterior, chain], [1, 1])
    risk = allee.forecast(both, horizon=2, paths=400, seed=1)
    assert set(risk.event.split(" or ")) == {"lasting loss", "extinction"}


def test_a_population_is_not_gone_while_a_stage_that_is_not_counted_lives_on():
    cycle = allee.stages(
        survival=[[0.8, 0], [0, 0]], fertility=[[0, "f"], [0, 0]], names=["seed", "plant"],
        counted=["plant"],
    )  # fmt: skip
    found = allee.chance_gone(model=cycle, f=0, n0=[2, 1], surveys=3, detection=0.9, seed=1)
    # No plant is ever seen, and each of two seeds has died by step 3 with chance 1 - 0.8^3.
    assert found.probability == pytest.approx((1 - 0.8**3) ** 2, abs=0.015)


STEPPED = {"model": "exponential", "growth_rate": 0.1, "variance": 0.01, "demographic_variance": 1}
CHAIN = {"birth_rate": 0.7, "death_rate": 0.6}
ONE_SEX = {"model": allee.stages(survival=[[0.5]], fertility=[["f"]]), "capacity": 1000}
TWO_SEXES = {"model": allee.stages(survival=[[0.5]], fertility=[["f"]], mating="monogamy")}


@pytest.mark.parametrize(
    ("population", "log_growth"),
    [
        (STEPPED | {"effort": 0.3}, 0.1 - 0.3),
        (STEPPED | {"effort": 0.05}, 0.1 - 0.05),
        (STEPPED | {"catastrophes": [(0.2, 0.5)]}, 0.1 + 0.2 * math.log(0.5)),
        (CHAIN | {"catastrophes": [(0.2, 0.5)]}, 0.1 + 0.2 * math.log(0.5)),
        (CHAIN | {"catastrophes": [(0.1, 0.5)]}, 0.1 + 0.1 * math.log(0.5)),
        (ONE_SEX | {"f": 0.4}, math.log(0.9)),
        (ONE_SEX | {"f": 0.6}, math.log(1.1)),
        (ONE_SEX | {"f": 0.6, "effort": 0.2}, math.log(1.1) - 0.2),
        (ONE_SEX | {"f": 0.6, "catastrophes": [(0.2, 0.5)]}, math.log(1.1 * 0.5**0.2)),
        (TWO_SEXES | {"f": 0.8}, math.log(0.5 + 0.8 / 2)),
        (TWO_SEXES | {"f": 1.2}, math.log(0.5 + 1.2 / 2)),
    ],
)
def test_every_model_says_when_no_plan_can_establish_it(population, log_growth):
    plans = allee.plan_releases(**population, total=2, horizon=1, max_sites=1, paths=400, seed=1)
    said = any("outrun gains at every size" in each for each in plans.basis.doubts)
    assert said == (log_growth < 0)


def every_answer(posterior, **stated):
    """What each call that rests on one forecast makes of it, with `effort` left at 0."""
    stated |= {"paths": 2000, "seed": 1}
    plans = {"as now": {}, "the same": {"effort": 0}}
    yield allee.forecast(posterior, **stated)
    yield allee.compare_scenarios(posterior, scenarios=plans, **stated)
    yield allee.amount_needed(posterior, "effort", max_risk=0.05, **stated)


@pytest.mark.parametrize(("lifespan", "differ"), [(1, True), (9, False)])
def test_that_models_disagree_is_told_beside_every_answer(lifespan, differ):
    # Three animals that live 10 years are all dead in 5 with chance 6%; if they live 1, 98%.
    tables = [
        {"exit": np.linspace(0.1, 1.9, 99) * each, "died": [1] * 99} for each in (10, lifespan)
    ]
    each = [allee.sample(allee.fit_death_rate(table), draws=200, seed=1) for table in tables]
    both, stated = allee.average(dict(zip("ab", each, strict=True)), [1, 1]), {"birth_rate": 0}
    results = [
        *every_answer(both, **stated, n0=3, horizon=5),
        allee.plan_releases(both, **stated, total=3, horizon=5, max_releases=1, paths=2000, seed=1),
        allee.chance_gone(both, **stated, n0=3, surveys=5, detection=0.1, paths=2000, seed=1),
    ]
    told = [list(map(code_of, each.basis.doubts)).count("models-disagree") for each in results]
    assert told == [int(differ)] * 5


def test_the_posterior_of_a_census_keeps_the_doubt_that_its_models_disagree():
    counts = {"time": range(12), "count": [400, 350, 310, 250, 220, 170, 150, 110, 90, 70, 50, 40]}
    risk = allee.forecast_census(counts, horizon=17, paths=2000, seed=1)
    assert list(map(code_of, risk.basis.doubts)) == ["models-disagree"]
    for result in every_answer(risk.posterior, horizon=17):
        assert "models-disagree" in doubts_of(result)
    members = Members.of_census(risk.posterior)
    shares = np.bincount(members.of_draw, minlength=5) / len(members.of_draw)
    assert shares == pytest.approx(risk.models["weight"].to_numpy(), abs=0.005)


@pytest.mark.parametrize(("n0", "few"), [(40, True), (4000, False)])
def test_that_a_diffusion_lingers_at_a_few_is_told_beside_every_answer(n0, few):
    # From 40 the median ends at 40 / e^2 = 5.4. From 4,000 no effort below 0.3 brings it to 10.
    stated = {"drift": -0.2, "variance": 0.02, "n0": n0, "horizon": 10, "seed": 1}
    results = [
        allee.forecast(**stated),
        allee.compare_scenarios(scenarios={"as now": {}, "rising": {"drift": 0.1}}, **stated),
        allee.compare_scenarios(scenarios={"rising": {"drift": 0.1}, "as now": {}}, **stated),
        allee.amount_needed(None, "effort", max_risk=0.05, most=0.3, **stated),
    ]
    assert ["few-individuals" in doubts_of(result) for result in results] == [few] * 4


@pytest.mark.parametrize("growth", [{"drift": 0}, {"model": "exponential", "growth_rate": 0}])
def test_starts_below_the_threshold_are_told_of(growth):
    draws = pd.DataFrame({"n0": [3, 4, 300, 400] * 10})
    risk = allee.forecast(draws, **growth, variance=0.01, threshold=5, horizon=1, seed=1)
    assert risk.probability == pytest.approx(0.5) and "already-lost" in doubts_of(risk)
