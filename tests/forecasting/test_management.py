"""Actions, changing rates and yearly variation in life cycles. All populations are made up.

The figures of `CHAIN` come from a separate Markov chain; the rest are closed forms.
"""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import allee
from allee.forecasting.draws.inputs import resolve
from allee.models.populations.stages.dice import Dice
from allee.models.populations.stages.model import StageModel

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

BIRDS = allee.stages(
    [[0, 0, 0], [0.5, 0, 0], [0, 0.6, "s"]],
    [[0, 0, 1.7], [0, 0, 0], [0, 0, 0]],
    names=["juvenile", "subadult", "adult"],
    rates={"s": 0.5},
)
BASE = {"model": BIRDS, "n0": [14, 6, 10], "capacity": 50, "horizon": 40, "seed": 1}
SMALL = allee.stages([[0, 0], [0.5, 0.6]], [[0, 0.7], [0, 0]])
CHAIN = {  # the risks by 20 and by 40, and the mean size at 40
    "base": ({}, 0.014627, 0.096384, 24.4417),
    "adults": ({"harvest": {"adult": 2}}, 0.987401, 0.999989, 0.0001),
    "juveniles": ({"harvest": [2, 0, 0]}, 0.239310, 0.730916, 4.1048),
    "releases": ({"releases": {t: [4, 0, 0] for t in range(1, 6)}}, 0.002914, 0.047413, 27.5239),
    "from 5": ({"s": "0.5, then 0.55 from year 5"}, 0.006498, 0.031411, 36.0758),
    "from 6": ({"varying": {"s": "1, then 1.1 from year 6"}}, 0.007183, 0.033735, 35.8524),
    "immigrants": ({"immigration": {"adult": 0.5}}, 0.000544, 0.002208, 38.6144),
}
QUICK = ("juveniles", "from 5", "immigrants")


def agrees(found, chance, paths):
    assert found == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / paths) + 1e-9)


def sizes(model, horizon=1, paths=8000, **keywords):
    """Each path's size at the counts from 1 on."""
    n0 = keywords.pop("n0")
    process = resolve(None, keywords, model=model, n0=n0, horizon=horizon, seed=1).process()
    return process.run(np.arange(1.0, horizon + 1), np.random.default_rng(1), paths).sizes[:, :, 0]


@pytest.mark.parametrize(
    ("case", "paths"),
    [
        *((k, 8000) for k in QUICK),
        *(pytest.param(k, 200_000, marks=pytest.mark.slow) for k in CHAIN),
    ],
)
def test_management_against_a_markov_chain(case, paths):
    actions, by_20, by_40, size = CHAIN[case]
    risk = allee.forecast(**BASE, **actions, paths=paths, times=[20])
    for found, expected in zip(risk.table["probability"], (by_20, by_40), strict=True):
        agrees(found, expected, paths)
    mean, error = risk.sizes[["mean", "mc_error"]].iloc[-1]
    assert mean == pytest.approx(size, abs=4 * error + 1e-4)


def test_extremes_against_the_same_chain():
    risk = allee.forecast(**BASE, target=45, paths=8000, times=[40])
    agrees(risk.recovery, 0.641786, 8000)
    agrees(risk.recovery_at_horizon, 0.135023, 8000)
    error = risk.statistics.loc["expected_minimum", "mc_error"]
    assert risk.expected_minimum == pytest.approx(13.4645, abs=4 * error)
    low = allee.forecast(**BASE, threshold=10, paths=8000, times=[40])
    agrees(low.probability, 0.401045, 8000)
    assert low.sizes["mean"].iloc[-1] == pytest.approx(24.4417, abs=0.7)  # paths go on


@pytest.mark.parametrize("mean", [0.03, 0.9, 3.99, 77.7, 251.9, 700.0, 3000.0])
def test_tables_of_counts_follow_their_laws(mean):
    rng, n = np.random.default_rng(1), round(mean / 0.3) + 1
    dice, ones = Dice(rng, True), np.ones(40_000)
    for found, law in (
        (dice.poisson(mean * ones), stats.poisson(mean)),
        (dice.thin(n * ones, 0.3), stats.binom(n, 0.3)),
        (dice.thin(n * ones, 0.97), stats.binom(n, 0.97)),
        (dice.keep(np.outer([n, 2 * n], ones), n)[0], stats.hypergeom(3 * n, n, n)),
    ):
        seen, which = np.unique(found, return_inverse=True)
        spread = law.cdf(seen)[which] - rng.random(len(found)) * law.pmf(seen)[which]
        assert stats.kstest(spread, "uniform").pvalue > 1e-4


STILL = {"survival": np.eye(2), "fertility": [[0, 1e-12], [0, 0]], "names": ["young", "old"]}


def test_actions_take_the_sex_stage_and_years_named():
    pairs, start = allee.stages(**STILL, mating="polygyny"), {"females": [5, 3], "males": [2, 9]}
    cull = {"males": {"young": 5}, "females": {"old": "1 in years 2 to 3"}}
    assert (sizes(pairs, 4, 50, n0=start, harvest=cull) == [17, 16, 15, 15]).all()
    half = sizes(pairs, n0=start, harvest_share={"young": 0.5})
    assert (half.mean(), half.var()) == pytest.approx((15.5, 7 / 4), rel=0.06)
    more = sizes(pairs, n0=start, immigration={"males": 2}, immigration_share={"old": 0.25}) - 19
    assert (more.mean(), more.var()) == pytest.approx((5, 5), rel=0.06)


def test_the_released_survive_less_well_for_a_time():
    given = {"releases": {1: 40}, "release_survival": 0.9, "settling_survival": [0.5, 0.8]}
    found = sizes(allee.stages(**STILL), 5, n0=10, **given).mean(axis=0)
    assert found == pytest.approx([46, 28, 24.4, 24.4, 24.4], abs=0.15)


def test_a_late_release_hides_no_fall_to_a_threshold():
    asked = {"model": SMALL, "n0": [10, 10], "horizon": 30, "seed": 1, "paths": 4000}
    plans = {"none": {}, "late": {"releases": {30: 1}}}
    found = allee.compare_scenarios(scenarios=plans, threshold=5, **asked)
    assert found.table["probability"].tolist() == pytest.approx([0.75, 0.75], abs=0.03)
    assert not found.basis.doubts
    refounded = allee.forecast(**asked, releases={30: 1})
    gone = allee.forecast(**asked | {"paths": None, "horizon": 29}, sizes=False).probability
    agrees(refounded.statistics.loc["refounded", "mean"], gone, 4000)
    assert refounded.probability == 0 and "found it anew" in " ".join(refounded.summary().split())


def test_each_draw_has_its_own_start_and_time_takes_any_name():
    draws = pd.DataFrame({"s": 0.5, "n0[1]": 0, "n0[2]": 0, "n0[3]": [1, 30, 30] * 10})
    asked = {"model": BIRDS, "horizon": 10, "sizes": False, "time_unit": "years"}
    each = [allee.forecast(n0=[0, 0, n], **asked).probability for n in (1, 30, 30)]
    risk = allee.forecast(draws, **asked)
    assert risk.probability == pytest.approx(np.mean(each)) and "10 years" in risk.headline()


@pytest.mark.parametrize(("name", "mean", "sd"), [("survival", 0.9, 0.1), ("fertility", 0.4, 0.5)])
def test_yearly_sd_is_on_the_rates_own_scale(name, mean, sd):
    rates = {"survival": [[0]], "fertility": [[1e-12]], name: [[mean]]}
    model = allee.stages(**rates, yearly_sd={name: sd}, demographic=False)
    found = sizes(model, paths=200_000, n0=1e6).ravel() / 1e6
    assert found.mean() == pytest.approx(mean, abs=4 * sd / 447)
    assert found.std() == pytest.approx(sd, rel=0.04)
    law = stats.beta(7.2, 0.8) if name == "survival" else stats.lognorm(0.97004, scale=0.24988)
    printed = model.basis.assumed[f"{name} in 95% of years"].split()
    assert [float(printed[0]), float(printed[2])] == pytest.approx(law.interval(0.95), rel=3e-3)


def test_each_draw_may_have_its_own_yearly_sd():
    cycle = allee.stages([[0]], [["f"]], demographic=False).cycle
    model = StageModel(dataclasses.replace(cycle, yearly={"f": (math.nan, "log")}))
    found = sizes(model, n0=1e6, f=1, f_sd=pd.DataFrame({"f_sd": [0.1, 0.5]}))
    assert np.log(found).reshape(2, -1).std(axis=1) == pytest.approx([0.1, 0.5], rel=0.04)


def test_the_summary_shows_how_little_a_logit_sd_does():
    model = allee.stages([[0.9]], [[0.13]], yearly={"survival": 0.1})
    risk = allee.forecast(model=model, n0=45, horizon=2, paths=400, seed=1)
    assert risk.basis.assumed["survival in 95% of years"] == "0.881 to 0.916"
    assert "leaves out inbreeding" in risk.summary()


def test_decisions_are_aimed_at_a_stage():
    asked = {"model": allee.stages(**STILL), "n0": [4, 0], "horizon": 2, "seed": 1, "paths": 4000}
    share = allee.amount_needed(None, "harvest_share", who="young", max_risk=0.2, **asked)
    assert share.answer == pytest.approx(1 - math.sqrt(1 - 0.2**0.25), abs=0.02)
    assert "(stage young)" in share.headline()
    assert allee.amount_needed(None, "harvest", who="old", max_risk=0.2, **asked).answer == math.inf
    wanted = {"min_recovery": 0.5, "target": 10, "harvest": {"old": 100}}
    assert (
        allee.amount_needed(None, "releases", who="young", years=2, **wanted, **asked).answer == 3
    )


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"harvest": {"adlt": 1}}, "'adlt'.*stages are juvenile"),
        ({"harvest": {"males": 1}}, "one sex"),
        ({"harvest": [1, 2]}, "each of juvenile"),
        ({"harvest": {"adult": -1}}, r"harvest\[adult\].*at least 0"),
        ({"harvest_share": {"adult": "1.5 from year 3"}}, "between 0 and 1.*year 3"),
        ({"capacity": {"adult": 5}}, "not by sex or stage"),
        ({"s": "0.5, then 1.2 from year 9"}, "adult in year 9 adds up to 1.2"),
        ({"s": "0.5 from year"}, "Cannot read"),
        ({"releases": "2 from year 3"}, "must end"),
        ({"moves": 1}, "sites"),
        ({"lethal_equivalents": 3}, "two sexes"),
    ],
)
def test_impossible_actions_are_named(keywords, match):
    with pytest.raises(ValueError, match=match):
        allee.forecast(**BASE | keywords)


def test_what_has_no_answer_is_refused():
    with pytest.raises(ValueError, match=r"sd is under 0\.3;"):
        allee.stages([[0.9]], [[0.2]], yearly_sd={"survival": 0.35})
    with pytest.raises(ValueError, match="no one growth rate"):
        allee.stage_demography(model=BIRDS, s="0.5, then 0.6 from year 2")


def test_transitions_of_many_stages_have_closed_forms():
    def table(stages):
        rows = [
            (f"s{j}", fate, count, 6 * (fate == "dead"))
            for j in range(stages)
            for fate, count in ((f"s{min(j + 1, stages - 1)}", 30), ("dead", 10 * (j > 0)))
            if count
        ]
        return pd.DataFrame(rows, columns=["stage", "fate", "individuals", "young"])

    fit = allee.fit_transitions(table(120), newborn="s0")
    ends, drop = fit.conf_int(), stats.chi2.ppf(0.95, 1) / 2
    assert fit.params[["survival_s0", "survival_s7", "young_s7"]].tolist() == [1, 0.75, 0.15]
    assert fit.bse["survival_s7"] == pytest.approx(math.sqrt(0.75 * 0.25 / 40))
    assert ends.loc["survival_s0"].tolist() == pytest.approx([math.exp(-drop / 30), 1])
    fall = stats.poisson.logpmf(6, 6) - stats.poisson.logpmf(6, 40 * ends.loc["young_s7"])
    assert fall == pytest.approx([drop, drop])
    with pytest.raises(allee.DataError, match=r"121 stages.*120"):
        allee.fit_transitions(table(121), newborn="s0")
