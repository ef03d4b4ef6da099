"""A user's own draws, which are all simulated here, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import allee
from allee.common.draws import Pairing
from allee.common.errors import ArgumentError, ModelError
from allee.estimation.bayes import arviz_bridge
from tests.release import commands

SURVIVAL, FERTILITY = [[0, 0], ["young", "old"]], [[0, "brood"], [0, 0]]


@pytest.fixture
def rates():
    """Births and deaths that vary widely but together, so that their ratio hardly does."""
    rng = np.random.default_rng(1)
    births = rng.lognormal(0, 0.5, 400)
    deaths = births * rng.uniform(0.55, 0.65, 400)
    return pd.DataFrame({"birth_rate": births, "death_rate": deaths, "lp__": -rng.random(400)})


@pytest.fixture
def vital():
    rng = np.random.default_rng(2)
    old = rng.uniform(0.4, 0.8, 200)
    return pd.DataFrame({"young": 0.5, "old": old, "brood": 2 * (1 - old) + 0.05})


def kendall(draws, founders, time):
    """Each draw's chance of extinction under linear births and deaths (Kendall 1948)."""
    births, deaths = draws["birth_rate"], draws["death_rate"]
    grown = np.exp((births - deaths) * time)
    return (deaths * (grown - 1) / (births * grown - deaths)).to_numpy() ** founders


def lines_ended(draws, steps):
    """The chance that the line of one young, and of one adult, has ended."""
    young = old = 0.0
    for _ in range(steps):
        young, old = (
            1 - draws["young"] * (1 - old),
            (1 - draws["old"] * (1 - old)) * np.exp(draws["brood"] * (young - 1)),
        )
    return young.to_numpy(), old.to_numpy()


def as_arviz(draws, **more):
    chains = {name: values.to_numpy().reshape(4, -1) for name, values in draws.items()}
    return arviz_bridge.container({"posterior": chains | more}, {})


def as_cmdstan(draws, path):
    header, *rows = draws.to_csv(index=False).splitlines()
    path.write_text("\n".join(["# model = own", header, "# Step size = 1", *rows, "# 1 second"]))
    return path


@pytest.mark.parametrize("form", ["frame", "columns", "csv", "cmdstan", "arviz"])
def test_every_form_gives_each_row_its_own_risk(rates, form, tmp_path):
    rates.to_csv(tmp_path / "draws.csv", index=False)
    draws = {
        "frame": lambda: rates,
        "columns": lambda: rates.to_dict("list"),
        "csv": lambda: str(tmp_path / "draws.csv"),
        "cmdstan": lambda: as_cmdstan(rates, tmp_path / "stan.csv"),
        "arviz": lambda: as_arviz(rates),
    }[form]()
    risk = allee.forecast(draws, horizon=20, n0=4, sizes=False)
    assert risk.per_draw["probability"].to_numpy() == pytest.approx(kendall(rates, 4, 20), rel=1e-6)
    assert set(risk.basis.estimated) == {"birth_rate", "death_rate"}
    assert "no rate of this population model: lp__" in " ".join(risk.basis.notes)


def test_columns_choose_the_model_and_scale_converts_densities(rates):
    own = allee.forecast(rates.assign(theta=2.0), scale=5, horizon=5, n0=15, draws=20, sizes=False)
    stated = allee.forecast(rates, theta=10, horizon=5, n0=15, draws=20, sizes=False)
    assert "RH" in own.process and own.probability == pytest.approx(stated.probability)


def test_decisions_and_scenarios_take_them(rates):
    ratio = (rates["death_rate"] / rates["birth_rate"]).to_numpy()
    needed = next(n for n in range(1, 99) if np.mean(ratio**n) <= 0.05)
    assert allee.founders_needed(rates).answer == needed
    plans = {"two": {"n0": 2}, "four": {"n0": 4}}
    found = allee.compare_scenarios(rates, scenarios=plans, horizon=math.inf)
    assert found.per_draw["four"].to_numpy() == pytest.approx(ratio**4)


def test_a_near_miss_gets_the_known_name(rates):
    with (
        pytest.warns(allee.AlleeWarning, match=r"Death\.Rate.*Did you mean death_rate"),
        pytest.raises(ArgumentError, match=r"needs death_rate.*Did you mean death_rate"),
    ):
        allee.forecast(rates.rename(columns={"death_rate": "Death.Rate"}), horizon=5, n0=4)


@pytest.mark.parametrize(
    ("cell", "problem"), [(-0.2, "-0.2 is outside"), (None, "missing"), ("x", "not a number")]
)
def test_a_bad_value_is_refused_with_its_row(rates, cell, problem, tmp_path):
    rates = rates.astype(object)
    rates.loc[7, "lp__"] = None  # which no rate takes
    assert allee.forecast(rates, horizon=5, n0=4, sizes=False).probability > 0
    rates.loc[17, "death_rate"] = cell
    with pytest.raises(allee.DataError, match=f"row 17, column 'death_rate'.*{problem}"):
        allee.forecast(rates, horizon=5, n0=4)
    rates.to_csv(tmp_path / "draws.csv", index=False)
    with pytest.raises(allee.DataError, match=r"draws\.csv, row 19, column 'death_rate'"):
        allee.forecast(tmp_path / "draws.csv", horizon=5, n0=4)


def test_chains_that_disagree_void_the_answer(rates):
    apart = rates.assign(death_rate=rates["death_rate"] * np.repeat([1, 1, 1, 5], 100))
    with pytest.warns(allee.AlleeWarning, match="did not converge"):
        risk = allee.forecast(as_arviz(apart), horizon=5, n0=4, sizes=False)
    assert "NOT CONVERGED" in risk.summary() and "disagree about death_rate" in risk.summary()
    assert allee.forecast(as_arviz(rates), horizon=5, n0=4, sizes=False).basis.converged


def test_the_mark_of_simulated_draws_is_kept(rates):
    risk = allee.forecast(rates.assign(provenance="simulated"), horizon=5, n0=4, sizes=False)
    assert "SIMULATED" in risk.summary()


def test_each_draw_of_a_birth_death_process_has_its_own_start(rates):
    starts = np.arange(400) % 7 + 1
    risk = allee.forecast(rates.assign(n0=starts), horizon=20, seed=1)
    assert risk.per_draw["probability"].to_numpy() == pytest.approx(kendall(rates, starts, 20))


def test_a_life_cycle_keeps_rows_whole(vital):
    young, old = lines_ended(vital, 30)
    model = allee.stages(SURVIVAL, FERTILITY, rates=vital.assign(deviance=1.0))
    held = allee.forecast(model=model, n0=[3, 4], horizon=30, sizes=False)
    passed = allee.forecast(vital, model=allee.stages(SURVIVAL, FERTILITY), n0=[3, 4], horizon=30)
    for risk in (held, passed):
        assert risk.per_draw["probability"].to_numpy() == pytest.approx(young**3 * old**4)
    assert "deviance" in " ".join(held.basis.notes)
    with pytest.raises(allee.DataError, match="row 5, column 'old': -1 is outside"):
        allee.stages(
            SURVIVAL, FERTILITY, rates=vital.assign(old=vital["old"].mask(vital.index == 5, -1))
        )


@pytest.mark.parametrize(
    "names", [("n0[adult]", "n0[chick]"), ("n0.2", "n0.1"), ("n0[1]", "n0[0]")]
)
def test_a_start_may_be_a_vector_for_each_draw(vital, names):
    adults, chicks = np.where(np.arange(200) % 3, 40, 1), np.arange(200) % 4
    draws = vital.assign(**dict(zip(names, (adults, chicks), strict=True)))
    young, old = lines_ended(vital, 10)
    exact = young**chicks * old**adults
    model = allee.stages(SURVIVAL, FERTILITY, names=["chick", "adult"], rates=draws)
    risk = allee.forecast(model=model, horizon=10, sizes=False)
    assert risk.per_draw["probability"].to_numpy() == pytest.approx(exact)
    bare = allee.stages(SURVIVAL, FERTILITY, names=["chick", "adult"])
    paths = allee.forecast(draws, model=bare, horizon=10, paths=20_000, seed=1)
    assert paths.probability == pytest.approx(exact.mean(), abs=4 * math.sqrt(0.25 / 20_000))
    # The median start would all but rule extinction out.
    assert np.mean(young**2 * old**40) < exact.mean() / 10


def test_a_start_with_the_wrong_stages_is_refused(vital):
    with pytest.raises(ModelError, match=r"a column for each stage, as n0\[1\]"):
        allee.stages(SURVIVAL, FERTILITY, rates=vital.assign(**{"n0[calf]": 3}))


@given(st.integers(2, 500), st.integers(20, 500))
def test_one_source_always_gives_the_same_rows_and_another_other_rows(available, wanted):
    pairing = Pairing()
    first, second = (pairing.rows(source, available, wanted) for source in (11, 22))
    assert np.array_equal(first, pairing.rows(11, available, wanted))
    assert np.all(np.diff(first) >= 0) and sorted(second) == list(first)
    assert np.mean(first == second) < 0.3


def test_the_command_line_takes_a_table_of_draws(rates, tmp_path, capsys):
    rates.to_csv(tmp_path / "draws.csv", index=False)
    assert commands.run("forecast", str(tmp_path / "draws.csv"), "--n0=4", "--horizon=20") == 0
    assert f"is {100 * kendall(rates, 4, 20).mean():.2g}%" in capsys.readouterr().out
