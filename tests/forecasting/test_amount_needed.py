"""`amount_needed` and `chance_gone` against matrix exponentials, closed forms and forecasts."""

import math
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, stats

import allee
from allee.common.notes import code_of

RATES = {"birth_rate": 1.0, "death_rate": 0.6}
SIZES = np.arange(151.0)
LEVEL = {
    "time": range(2000, 2016),
    "count": [58, 63, 61, 70, 66, 59, 72, 75, 68, 64, 71, 77, 69, 62, 60, 66],
}


def moves(span, theta=0.0, birth=1.0, death=0.6, harvest=0.0, immigration=0.0, top=150):
    """The RH chain's chance of going from each size to each other, with no births at `top`."""
    n = SIZES[1 : top + 1]
    gains = birth * n * n / (theta + n) + immigration
    rates = np.diag(np.r_[0, gains[:-1]], 1) + np.diag(death * n + harvest, -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * span)


def codes(result):
    return [code_of(note) for note in result.basis.doubts]


def dosed(log_theta):
    """Simulated mating trials, with the dose acting on log theta."""
    dose, density = (v.ravel() for v in np.meshgrid([0, 9, 18, 28, 37], [2, 5, 10, 20, 40]))
    mated = np.round(200 * density / (density + np.exp(log_theta(dose))))
    return pd.DataFrame({"density": density, "dose": dose, "females": 200, "mated": mated})


@pytest.fixture(scope="module")
def disruption():
    fit = allee.fit_mating(dosed(lambda dose: 1 + 0.08 * dose), "RH", formula="dose")
    return allee.sample(fit, draws=200, seed=1)


@pytest.fixture(scope="module")
def level():
    return allee.forecast_census(LEVEL, horizon=50, threshold=10, draws=400, paths=4000, seed=1)


def test_a_knock_down_is_the_largest_size_that_will_do():
    gone = moves(24, theta=30, death=0.7)[:, 0]
    case = {**RATES, "theta": 30, "effort": 0.1, "capacity": 150, "horizon": 24}
    plan = allee.amount_needed(None, "n0", **case, min_eradication=0.95)
    assert plan.answer == np.argmax(gone < 0.95) - 1 and plan.largest
    assert plan.probability == approx(gone[int(plan.answer)])
    assert plan.headline().startswith(f"Knock it down to {plan.answer:.0f} individuals or fewer")
    small = allee.amount_needed(None, "n0", **case, min_eradication=0.95, most=5)
    assert small.answer == math.inf and "No knock-down is needed" in small.headline()


@pytest.mark.parametrize(
    ("action", "target", "chain"),
    [
        ("effort", {"min_eradication": 0.9}, lambda x: {"theta": 4, "death": 0.6 + x}),
        ("harvest", {"min_eradication": 0.9}, lambda x: {"theta": 4, "harvest": x}),
        ("sterile_males", {"min_eradication": 0.9}, lambda x: {"theta": 4 + 2 * x}),
        ("immigration", {"max_risk": 0.01}, lambda x: {"theta": 4, "immigration": x}),
    ],
)
def test_the_least_amount_matches_the_matrix_exponential(action, target, chain):
    case = {**RATES, "theta": 4, "capacity": 60, "n0": 10, "horizon": 15}
    plan, [(kind, chance)] = allee.amount_needed(None, action, **case, **target), target.items()
    step = 1 if action == "sterile_males" else 10 ** (math.floor(math.log10(plan.answer)) - 2)
    short, enough = (moves(15, **chain(plan.answer - by), top=60)[10, 0] for by in (step, 0))
    assert short > chance >= enough if kind == "max_risk" else short < chance <= enough
    assert plan.probability == approx(enough)
    assert allee.forecast(**case, **{action: plan.answer}, sizes=False).probability == approx(
        enough
    )


@pytest.mark.slow
def test_releases_come_on_top_of_those_alive():
    year = moves(1, theta=8, top=80)

    def risk(count):
        chances = np.eye(81)[6]
        for _ in range(3):
            chances = np.bincount(np.minimum(np.arange(81) + count, 80), chances @ year, 81)
        return (chances @ np.linalg.matrix_power(year, 5))[0]

    case = {**RATES, "theta": 8, "capacity": 80, "n0": 6, "horizon": 8, "seed": 1}
    plan = allee.amount_needed(None, "releases", **case, years=3, max_risk=0.1)
    assert risk(int(plan.answer) - 1) > 0.1 >= risk(int(plan.answer))
    assert plan.probability == approx(risk(int(plan.answer)), abs=4 * plan.mc_error)
    assert plan.curve["probability"][0] == approx(risk(0))
    words = allee.forecast(**case, releases=f"{plan.answer:.0f} a year for 3 years")
    table = allee.forecast(**case, releases=dict.fromkeys((1, 2, 3), int(plan.answer)))
    assert words.probability == table.probability == approx(risk(int(plan.answer)), abs=0.01)


def test_releases_into_an_empty_site_and_of_a_life_cycle():
    # Each of those released at time 1 leaves a line that dies out with Kendall's chance.
    one = 0.6 * math.expm1(0.4 * 4) / (math.exp(0.4 * 4) - 0.6)
    plan = allee.amount_needed(None, "releases", **RATES, years=1, horizon=5, max_risk=0.1, seed=1)
    assert plan.answer == math.ceil(math.log(0.1) / math.log(one))
    birds = allee.stages(survival=[[0, 0], [0.5, 0.6]], fertility=[[0, 0.7], [0, 0]])
    case = {"model": birds, "n0": [2, 2], "horizon": 20}
    plan = allee.amount_needed(None, "releases", **case, years=4, min_persistence=0.8)
    short, enough = (
        allee.forecast(**case, releases={t: [0, n] for t in range(1, 5)}, sizes=False).probability
        for n in (int(plan.answer) - 1, int(plan.answer))
    )
    assert not plan.paths and short > 0.2 >= enough == approx(1 - plan.probability)


def test_recovery_is_the_chance_of_the_target_size_at_the_horizon():
    reached = moves(5, theta=4, top=60)[:, 40:].sum(axis=1)
    case = {**RATES, "theta": 4, "capacity": 60, "horizon": 5, "target": 40, "min_recovery": 0.8}
    plan = allee.amount_needed(None, "n0", **case)
    assert plan.answer == np.argmax(reached >= 0.8) and not plan.paths
    assert plan.probability == approx(reached[int(plan.answer)])
    rough = allee.amount_needed(None, "n0", **case, paths=4000, seed=1)
    assert rough.probability == approx(reached[int(rough.answer)], abs=4 * rough.mc_error)


def test_it_says_when_none_is_needed_and_when_no_amount_will_do():
    case = {**RATES, "n0": 30, "horizon": 3}
    none = allee.amount_needed(None, "releases", **case, years=1, max_risk=0.1, paths=400, seed=1)
    assert none.answer == 0 and none.headline().startswith("No releases are needed")
    never = allee.amount_needed(None, "effort", **case, min_eradication=0.9, most=0.2)
    assert not never.reached and "cannot be reached with up to 0.2" in never.headline()
    assert never.probability == approx(moves(3, death=0.8)[30, 0], rel=1e-4)


def test_a_dose_and_a_knock_down_are_planned_together(disruption):
    case = {**RATES, "capacity": 150, "horizon": 24, "draws": 20}
    plan = allee.amount_needed(disruption, "dose", **case, n0=20, min_eradication=0.9)
    short, enough = (
        allee.forecast(disruption.at(dose=dose), **case, n0=20, sizes=False)
        for dose in (plan.answer - 0.1, plan.answer)
    )
    assert short.probability < 0.9 <= enough.probability == approx(plan.probability)
    by_draw = [moves(24, theta=theta)[20, 0] for theta in enough.per_draw["theta"]]
    assert plan.probability == approx(np.mean(by_draw)) and not codes(plan)
    at = {"dose": plan.answer}
    assert allee.amount_needed(disruption, "n0", **case, at=at, min_eradication=0.9).answer == 20
    borne = allee.amount_needed(disruption, "dose", **case, n0=20, max_risk=0.9)
    assert borne.largest and borne.answer == approx(plan.answer - 0.1)


def test_a_dose_beyond_the_data_is_doubted(disruption):
    case = {**RATES, "n0": 200, "horizon": math.inf}
    far = allee.forecast(disruption.at(dose=150), **case, sizes=False)
    assert "CAUTION: A dose of 150 is beyond the data, which run from 0 to 37" in far.headline()
    assert not codes(allee.forecast(disruption.at(dose=37), **case, sizes=False))
    plan = allee.amount_needed(disruption, "dose", **case, min_eradication=0.9, draws=20)
    assert plan.answer > 37 and codes(plan) == ["beyond-data"]


@pytest.mark.slow
def test_more_is_not_always_better():
    trials = dosed(lambda dose: 4 - 3 * ((dose - 18) / 18) ** 2)
    fit = allee.fit_mating(trials, "RH", formula="dose + I(dose**2)")
    post, case = allee.sample(fit, draws=200, seed=1), {**RATES, "n0": 30, "horizon": math.inf}
    plan = allee.amount_needed(post, "dose", **case, min_eradication=0.9, draws=20)
    assert plan.answer < 18 and codes(plan) == ["not-monotone"]
    for dose, chance in plan.curve[["amount", "probability"]].to_numpy()[[0, -1]]:
        assert chance == approx(allee.forecast(post.at(dose=dose), **case, draws=20).probability)
    assert plan.curve["probability"].iloc[-1] < 0.9 <= plan.probability


def test_a_critical_size_does_not_stand_alone():
    gone = moves(24, theta=30)[:, 0]
    case = {**RATES, "theta": 30, "capacity": 150, "n0": 45, "horizon": 24}
    pest, kept = allee.forecast(**case, goal="eradication"), allee.forecast(**case)
    assert pest.size_for_goal == np.argmax(gone < 0.95) - 1
    assert kept.size_for_goal == np.argmax(gone <= 0.05)
    assert pest.probability == kept.probability and "chance of eradication" in pest.headline()
    text = " ".join(pest.summary().split())
    assert f"start from {pest.size_for_goal:.0f} or fewer" in text
    assert "extinction" not in text.lower() and "risk" not in text


@pytest.mark.slow
def test_the_weevils_must_be_knocked_well_below_their_critical_size(weevil_posterior):
    case = {**RATES, "scale": 100, "horizon": 24, "draws": 400}
    critical = allee.forecast(weevil_posterior, **case, n0=323, goal="eradication")
    plan = allee.amount_needed(weevil_posterior, "n0", **case, min_eradication=0.95)
    assert critical.probability < 0.5 and 220 < critical.size_for_goal == plan.answer < 235
    enough, short = (
        allee.forecast(weevil_posterior, **case, n0=int(plan.answer) + more, sizes=False)
        for more in (0, 1)
    )
    assert short.probability < 0.95 <= enough.probability


def test_scenarios_follow_the_goal(disruption):
    plans = {"none": {}, "some": {"at": {"dose": 15}}, "much": {"at": {"dose": 35}}}
    case = {**RATES, "n0": 20, "horizon": math.inf}
    found = allee.compare_scenarios(
        disruption.at(dose=0), scenarios=plans, **case, goal="eradication"
    )
    assert found.ranking == ["much", "some", "none"] and "extinction" not in found.summary()
    assert found.table["draws_better"].tolist() == [0, 1, 1]
    alone = allee.forecast(disruption.at(dose=35), **case)
    assert found.table.loc["much", "probability"] == approx(alone.probability)


def test_asking_more_changes_no_answer(level):
    case = {"horizon": 50, "threshold": 10, "paths": 4000, "seed": 1}
    plans = {"none": {}, "arrivals": {"immigration": 5}, "ceiling": {"capacity": 70}}
    table = allee.compare_scenarios(level.posterior, scenarios=plans, **case).table
    plan = allee.amount_needed(level.posterior, "releases", **case, years=10, max_risk=0.3)
    for row in (table.loc["none"], plan.curve.iloc[0]):
        assert row[["probability", "lower", "upper"]].tolist() == [level.probability, *level.band]
    assert table.loc["arrivals", "difference"] < 0 < table.loc["ceiling", "difference"]


def test_the_default_model_takes_immigrants_and_a_ceiling(level):
    def sizes(**action):
        risk = allee.forecast(level.posterior, horizon=1, paths=4000, seed=1, **action)
        return risk.sizes.iloc[-1]

    none, some = sizes(), sizes(immigration=40)
    error = math.hypot(none["mc_error"], some["mc_error"])
    assert some["mean"] - none["mean"] == approx(40, abs=4 * error)
    assert sizes(immigration=400, capacity=300)["upper"] == 300


def test_founders_say_that_they_leave_out_those_alive(level):
    plan = allee.founders_needed(level.posterior, horizon=5, min_persistence=0.8, paths=400, seed=1)
    question, _, sentences = plan.as_data().finding
    assert "new population" in question and "leaves out the 66" in sentences[-1]


@pytest.mark.slow
def test_releases_for_the_mexican_wolves(reference):
    wolves = reference("mexican_wolf")
    counts = {"time": wolves["year"], "count": wolves["pop"]}
    case = {"horizon": 50, "threshold": 10}
    risk = allee.forecast_census(counts, **case, seed=1)
    limit = round(0.7 * risk.probability, 3)
    plan = allee.amount_needed(risk.posterior, "releases", **case, years=10, max_risk=limit, seed=1)
    short, enough = (
        allee.forecast(risk.posterior, **case, releases=f"{n:.0f} a year for 10 years", seed=2)
        for n in (plan.answer - 1, plan.answer)
    )
    error = 4 * math.hypot(plan.mc_error, enough.mc_error)
    assert plan.answer > 0 and enough.probability - error <= limit < short.probability + error


@pytest.mark.slow
def test_a_decision_from_thirty_counts_takes_ten_seconds():
    counts = np.random.default_rng(1).poisson(60 * 0.98 ** np.arange(30))
    post = allee.forecast_census({"time": range(30), "count": counts}, seed=1).posterior
    start = time.process_time()
    allee.amount_needed(post, "releases", years=10, horizon=50, max_risk=0.1, seed=1)
    assert time.process_time() - start < 10


def by_bayes(thetas, n0, times, detection):
    """After each empty survey, the chance of being gone, for equally likely values of theta."""
    chances, found = [np.eye(151)[n0] for _ in thetas], []
    for span in np.diff(times, prepend=0):
        steps = (moves(span, theta=theta) for theta in thetas)
        chances = [
            p @ step * (1 - detection) ** SIZES for p, step in zip(chances, steps, strict=True)
        ]
        found.append(np.sum(chances, axis=0)[0] / np.sum(chances))
    return found


@pytest.mark.parametrize("method", [None, "simulate"])
def test_surveys_follow_bayes_rule_over_sizes_and_parameters(method):
    draws = pd.DataFrame({"theta": [4.0, 30.0] * 50, **RATES})
    case = {"n0": 12, "surveys": 4, "first": 3, "interval": 0.5, "detection": 0.2, "capacity": 150}
    found = allee.chance_gone(draws, **case, method=method, seed=1)
    exact = by_bayes([4, 30], 12, [3, 3.5, 4, 4.5], 0.2)
    within = 4 * found.mc_error if method else 1e-9
    assert bool(found.paths) == bool(method)
    assert found.table["probability"].tolist() == approx(exact, abs=within)
    unsurveyed = np.mean([moves(4.5, theta=theta)[12, 0] for theta in (4, 30)])
    assert found.table["unsurveyed"].iloc[-1] == approx(unsurveyed, abs=within)


def test_surveys_of_a_population_that_only_dies():
    alive = math.exp(-0.5)
    found = allee.chance_gone(birth_rate=0, death_rate=0.5, n0=20, surveys=1, detection=0.5)
    missed = stats.binom.pmf(np.arange(21), 20, alive) * 0.5 ** np.arange(21)
    assert found.probability == approx(missed[0] / missed.sum())
    assert codes(found) == ["unlikely-surveys"]


@pytest.mark.parametrize(
    ("action", "keywords", "message"),
    [
        ("relases", {"max_risk": 0.1}, "Did you mean releases"),
        ("effort", {}, "State one target"),
        ("effort", {"max_risk": 0.1, "min_eradication": 0.9}, "State one target"),
        ("effort", {"min_recovery": 0.9}, "both a size"),
        ("effort", {"min_recovery": 0.9, "target": 2, "threshold": 3}, "no recovery"),
        ("effort", {"max_risk": 0.1, "years": 2}, "is for releases"),
        ("effort", {"max_risk": 0.1, "at": {"dose": 1}}, "from a posterior"),
        ("effort", {"max_risk": 0.1, "releases": "2 a year for 3 months"}, "one unit of time"),
        (
            "effort",
            {"max_risk": 0.1, "releases": "2 a day for 3 days", "time_unit": "years"},
            "nothing is converted",
        ),
        ("releases", {"max_risk": 0.1}, "for how long"),
        ("releases", {"max_risk": 0.1, "years": 6}, "outlast the horizon"),
        ("releases", {"max_risk": 0.1, "years": 2, "model": "diffusion"}, "only these models"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(action, keywords, message):
    with pytest.raises(ValueError, match=message):
        allee.amount_needed(None, action, **RATES, n0=9, horizon=5, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({**RATES, "detection": 1.5}, "detection"),
        ({**RATES, "threshold": 2}, "Leave out threshold"),
        ({"drift": 0, "variance": 0.1}, "does not count"),
        ({**RATES, "n0": 300}, "almost surely find some"),
    ],
)
def test_surveys_that_cannot_be_weighed_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        allee.chance_gone(**{"n0": 9, "surveys": 2, "detection": 0.5} | keywords)


def test_a_fit_says_that_its_critical_size_is_no_target():
    islands = allee.datasets.load("crowell_simulated").query("species == 'simulated_A'")
    bent, level = (str(allee.fit_extinction(islands, m).summary()) for m in ("RH", "SL"))
    assert "amount_needed" in bent and "amount_needed" not in level
