"""What a terminal shows: the digits, the order, the length and the verdict on plans."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import allee
from allee.forecasting.wording import percent

RATES = {"birth_rate": 1, "death_rate": 0.6, "horizon": 100}
PLANS = {"two": {"n0": 2}, "five": {"n0": 5}, "ten": {"n0": 10}}  # risks of 0.6 to those powers


def test_a_chance_has_the_digits_that_it_deserves():
    chances = 0.00228, 0.0228, 0.228, 0.9928, 0.99996, 0, 1
    expected = ["0.2%", "2.3%", "23%", "99.3%", "over 99.9%", "0%", "100%"]
    assert list(map(percent, chances)) == expected


@given(st.floats(0.001, 0.999), st.sampled_from([0.01, 0.05, 0.1, 0.9, 0.95, 0.99]))
def test_a_chance_never_reads_as_on_the_wrong_side_of_its_target(chance, target):
    shown = float(percent(chance, target)[:-1]) / 100
    assert abs(chance - target) < 1e-6 or (shown - target) * (chance - target) > 0


def test_the_usual_summary_fits_a_screen_and_opens_with_the_answer():
    wolves = allee.datasets.load("mexican_wolves")[["year", "count"]]
    short = allee.forecast_census(wolves, draws=400, paths=2000, seed=1).summary()
    assert len(short.splitlines()) <= 30 < len(short.full().splitlines())
    order = ["The chance of", "Data:", "Estimated from", "Learned from", "Assumed"]
    for text in (short, short.full()):
        assert [text.index(each) for each in order] == sorted(text.index(each) for each in order)
    assert "Monte Carlo" in short.full() and "Monte Carlo" not in short


@pytest.mark.parametrize(
    ("target", "best", "meeting", "words"),
    [
        ({}, "ten", [], 'The best plan is "ten".'),
        ({"max_risk": 0.1}, "ten", ["ten", "five"], 'its chance is 0.6%. So does "five".'),
        ({"min_persistence": 0.999}, "ten", [], "misses the target of at least 99.9%"),
        ({"min_eradication": 0.3}, "two", ["two"], "at least 30%: its chance is 36%."),
    ],
)
def test_a_comparison_names_the_best_plan_and_whether_it_will_do(target, best, meeting, words):
    found = allee.compare_scenarios(scenarios=PLANS, **RATES, **target, seed=1)
    assert (found.best, found.meeting) == (best, meeting) and words in found.headline()


def test_a_verdict_within_the_error_of_simulation_says_so():
    asked = {"max_risk": 0.078, "method": "simulate", "paths": 1000, "horizon": 20}
    plans = {name: PLANS[name] for name in ("two", "five")}
    found = allee.compare_scenarios(scenarios=plans, **RATES | asked, seed=1)
    assert "too close to be sure" in found.headline()


def test_a_target_must_suit_the_goal():
    with pytest.raises(ValueError, match="no target for eradication"):
        allee.compare_scenarios(scenarios=PLANS, **RATES, goal="eradication", max_risk=0.1)


def test_an_index_is_not_called_safe_for_never_reaching_zero():
    index = {"year": range(2000, 2006), "count": [3.1, 2.5, 2.0, 1.5, 1.1, 0.9]}
    risk = allee.forecast_census(index, threshold=0, draws=200, paths=1000, seed=1)
    assert "never reaches 0" in risk.headline()


def test_a_token_release_does_not_hide_the_falls_before_it():
    counts = {"year": range(2010, 2020), "count": [22, 17, 20, 21, 18, 16, 17, 13, 10, 12]}
    case = {"horizon": 15, "threshold": 5, "paths": 4000, "seed": 1}
    alone = allee.forecast_census(counts, draws=200, **case)
    token = allee.forecast(alone.posterior, releases={15: 1}, release_survival=1, **case)
    assert token.probability == pytest.approx(alone.probability, abs=4 * alone.mc_error)
    assert token.table["probability"].iloc[10] > 0.2
