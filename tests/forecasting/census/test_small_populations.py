"""What kills and saves small populations, in the default forecast from counts."""

import json

import numpy as np
import pytest
from scipy import stats

import allee
from allee.cli import main
from allee.common.notes import code_of

SMALL = [22, 17, 20, 21, 18, 16, 17, 13, 10, 8]
GROWING = [20, 24, 27, 35, 41, 50, 58, 72, 85, 101, 122, 146]
FEW = {"draws": 600, "paths": 6000, "seed": 1}
# With these a population neither breeds nor dies.
STILL = dict.fromkeys(("variance", "trend", "trend_sd", "swing", "swing_ahead"), 0) | dict.fromkeys(
    ("swing_variance", "catastrophe_rate", "turnover"), 0
)


def census(counts, **more):
    return {"year": 1990 + np.arange(len(counts)), "count": counts, **more}


def quick(counts, columns=(), **options):
    return allee.forecast_census(census(counts, **dict(columns)), **{"horizon": 10} | FEW | options)


@pytest.fixture(scope="module")
def small():
    return quick(SMALL)


@pytest.fixture(scope="module")
def growing():
    return quick(GROWING, horizon=20)


def test_what_the_user_knows_moves_the_risk_the_right_way(small):
    assert quick(SMALL, sexes=False).probability < small.probability - 0.03
    assert quick(SMALL, closed=False).probability < small.probability - 0.03
    assert quick(SMALL, generation_time=15).probability < small.probability - 0.03


def test_the_summary_says_what_was_assumed_and_what_hangs_on_it(small):
    assert {"closed", "sexes", "generation_time"} <= set(small.basis.assumed)
    assert set(small.sensitivity["option"]) == {"closed", "sexes", "generation_time"}
    assert "The risk if what was assumed is not so" in str(small.summary())
    one_sex = small.sensitivity.set_index("option").loc["sexes", "probability"]
    assert one_sex == pytest.approx(quick(SMALL, sexes=False).probability, abs=0.03)
    assert quick(SMALL, closed=True, sexes=True, generation_time=2).sensitivity.empty


def test_a_horizon_beyond_the_record_is_named(small, growing):
    assert "beyond-record" in map(code_of, growing.basis.notes)
    assert "beyond-record" not in map(code_of, small.basis.notes)


def test_counts_that_came_back_from_zero_are_of_an_open_site():
    risk = quick([6, 3, 0, 2, 5, 4, 0, 0, 3, 2])
    assert "lasting loss" in str(risk.summary())
    assert "others arrive" in risk.basis.assumed["closed"]


@pytest.mark.parametrize("founders", [2, 4, 7])
def test_founders_are_all_of_one_sex_as_often_as_coins_agree(growing, founders):
    risk = allee.forecast(
        growing.posterior, n0=founders, horizon=1e-6, paths=20_000, seed=1, **STILL
    )
    assert risk.probability == pytest.approx(2 * stats.binom.pmf(0, founders, 0.5), abs=0.012)


def test_founders_whose_sexes_are_stated_keep_them(growing):
    def risk(**start):
        options = {"horizon": 1e-6, "paths": 2000, "seed": 1}
        return allee.forecast(growing.posterior, n0=start, **options, **STILL).probability

    assert (risk(females=1, males=1), risk(females=5, males=0)) == (0, 1)


def test_four_founders_do_not_give_95_percent(growing):
    assert allee.forecast(growing.posterior, n0=4, horizon=20, seed=1).probability > 0.125


def test_hundreds_that_have_long_been_level_are_safe():
    rng = np.random.default_rng(1)
    assert quick(rng.poisson(300 * rng.lognormal(0, 0.08, 20))).probability < 0.01


@pytest.mark.slow
def test_nothing_grows_for_ever():
    risk = quick(GROWING, horizon=100)
    assert risk.sizes[["mean", "median", "upper"]].iloc[-1].max() < 100 * GROWING[-1]
    assert quick(GROWING, horizon=100, capacity=200).sizes["upper"].max() == 200


@pytest.mark.slow
def test_releases_that_leave_no_trace_are_taken_to_have_died():
    level, released = [38, 42] * 10, {"released": [0] * 10 + [30] * 10}
    risk = quick(level, released, horizon=20)
    assert risk.posterior.draws["release_survival"].median() < 0.1
    assert risk.probability < 0.03
    some, every = (quick(level, released, horizon=20, release_survival=s) for s in (0.16, 1))
    assert risk.probability < some.probability < every.probability


def test_a_fall_to_zero_is_likelier_than_not_to_be_final():
    assert quick([205, 190, 210, 198, 202, 195, 207, 200, 60, 0]).probability > 0.5


@pytest.mark.parametrize(
    ("option", "value"),
    [("closed", "yes"), ("sexes", 2), ("generation_time", 0), ("release_survival", 1.5)],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        quick(SMALL, **{option: value})


def test_a_saved_posterior_keeps_what_was_known(tmp_path):
    risk = quick(SMALL, closed=False, sexes=False, generation_time=2)
    allee.save(risk.posterior, tmp_path / "posterior.json")
    again, first = (
        allee.forecast(each, horizon=10, paths=2000, seed=1)
        for each in (allee.load(tmp_path / "posterior.json"), risk.posterior)
    )
    assert (again.probability, again.basis.assumed) == (first.probability, first.basis.assumed)


def test_the_command_line_and_a_study_take_what_is_known(tmp_path, capsys):
    rows = [f"{1990 + i},{count}" for i, count in enumerate(SMALL)]
    (tmp_path / "counts.csv").write_text("\n".join(["year,count", *rows]))
    flags = "--no-closed --no-sexes --generation-time 2 --horizon 10 --draws 600 --paths 6000"
    with pytest.raises(SystemExit, match="0"):
        main(
            ["forecast-census", str(tmp_path / "counts.csv"), *flags.split(), "--seed=1", "--json"]
        )
    risk = quick(SMALL, closed=False, sexes=False, generation_time=2)
    assert json.loads(capsys.readouterr().out)["probability"] == risk.probability
    (tmp_path / "study.toml").write_text(
        'version = 1\nseed = 1\n[data.counts]\nkind = "census"\nfile = "counts.csv"\n'
        "closed = false\nsexes = false\ngeneration_time = 2\n"
        "[posterior]\ndraws = 600\n[forecast]\nhorizon = 10\npaths = 6000\n"
    )
    answered = allee.analyze(tmp_path / "study.toml").forecast
    assert answered.basis.assumed["generation_time"] == "2"
    assert answered.probability == pytest.approx(risk.probability, abs=0.04)


@pytest.mark.parametrize("individuals", [True, False])
def test_a_flow_may_follow_a_schedule(individuals):
    posterior = quick(GROWING, individuals=individuals).posterior
    options = {"n0": 100, "capacity": 1000, "horizon": 4, "paths": 4000, "seed": 1, **STILL}
    taken = allee.models.Schedule([0, 2.5], [0, 8])
    risk = allee.forecast(posterior, immigration="5 a year for 2 years", harvest=taken, **options)
    sizes = risk.sizes.set_index("time")["mean"]
    # Shocks, which no keyword turns off, raise the mean by under 1% in these years.
    assert list(sizes[[1, 2, 3, 4]]) == pytest.approx([105, 110, 106, 98], rel=0.015)
