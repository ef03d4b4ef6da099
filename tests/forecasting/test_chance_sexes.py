"""Starts and releases not given by sex, against closed forms and an exact chain."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import allee
import allee.plotting
from allee.common.errors import ArgumentError, ModelError
from tests.release.commands import run
from tests.release.seeded_0_2 import PAIRS, SHOCKS
from tests.release.test_release import PINS

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

PATHS, YOUNG = 40_000, 2.6


def immortals(**options):
    """Nobody dies and next to nobody is born, so only a group of one sex is lost."""
    return allee.stages([[1]], [[1e-12]], mating="monogamy", **options)


def annuals(**options):
    return allee.stages([[0]], [[YOUNG]], mating="monogamy", **options)


def forecast(model, *source, **keywords):
    return allee.forecast(*source, model=model, **{"paths": PATHS, "seed": 1} | keywords)


def agrees(found, expected):
    return found == pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / PATHS))


def chain_risk(founders, steps, share=0.5, most=300):
    """The risk to `annuals`, by the chain of their pairs. Each sex of the young is Poisson."""
    pairs = np.arange(most + 1)
    means = YOUNG * pairs[:, None]
    at_least = stats.poisson.sf(pairs - 1, means * share)
    at_least *= stats.poisson.sf(pairs - 1, means * (1 - share))
    step = -np.diff(at_least, append=0, axis=1)
    lost = np.linalg.matrix_power(step, steps)[:, 0]
    females = np.arange(founders + 1)
    return stats.binom.pmf(females, founders, share) @ lost[np.minimum(females, founders - females)]


@pytest.mark.parametrize(("share", "expected"), [(0.5, 0.125), (0.8, 0.8**4 + 0.2**4)])
def test_four_founders_may_be_all_of_one_sex(share, expected):
    found = forecast(immortals(female_share=share), n0=4, horizon=1)
    assert agrees(found.probability, expected)
    assert f"4 in stage 1 (each is female with chance {share})" in str(found.summary().full())
    for kind in allee.plotting.kinds(found):
        allee.plot(found, kind, ax=Figure().subplots())


def test_stated_sexes_are_exact():
    found = forecast(immortals(), n0={"females": 3, "males": 1}, horizon=1)
    assert found.probability == 0
    assert "females: 3 in stage 1; males: 1 in stage 1" in str(found.summary().full())


@pytest.mark.parametrize(("founders", "share"), [(4, 0.5), (9, 0.5), (12, 0.6)])
def test_the_exact_chain(founders, share):
    found = forecast(annuals(female_share=share), n0=founders, horizon=6)
    assert agrees(found.probability, chain_risk(founders, 6, share))


def test_each_stage_has_its_own_chance_sexes():
    model = allee.stages([[0, 0], [1, 1]], [[0, 1e-12], [0, 0]], mating="monogamy")
    assert agrees(forecast(model, n0=[1, 2], horizon=2).probability, 2 * 0.5**3)


def test_a_release_has_chance_sexes_and_survival():
    """A lone female is lost unless one of three is male, with chance 0.3, and survives."""
    model, start = immortals(female_share=0.7), {"females": 1}
    found = forecast(model, n0=start, releases={1: 3}, release_survival=0.6, horizon=2)
    assert agrees(found.probability, (1 - 0.3 * 0.6) ** 3)
    assert found.basis.assumed["sexes released"].endswith("each is female with chance 0.7")
    stated = forecast(model, n0=start, releases={1: {"males": 1}}, horizon=2)
    assert stated.probability == 0 and "sexes released" not in stated.basis.assumed


def test_starts_that_differ_by_draw():
    found = forecast(immortals(), pd.DataFrame({"n0": [2, 4] * 100}), horizon=1)
    assert agrees(found.probability, (0.5 + 0.125) / 2)
    stated = pd.DataFrame({"n0[females,1]": [1, 3] * 100, "n0[males,1]": 1})
    assert forecast(immortals(), stated, horizon=1).probability == 0


def test_without_chance_the_sexes_are_their_means():
    model = annuals(female_share=0.7, demographic=False)
    found = forecast(model, n0=100, horizon=1, paths=400)
    assert found.sizes["median"].iloc[-1] == pytest.approx(30 * YOUNG)
    assert "a share of 0.7 are female" in str(found.summary().full())


def test_founders_have_chance_sexes_unless_a_mix_is_stated():
    """Five are of one sex 6.25% of the time, and six 3.125%."""
    asked = {"model": immortals(), "horizon": 1, "most": 20, "paths": PATHS, "seed": 1}
    by_chance = allee.founders_needed(**asked)
    assert by_chance.answer == 6 and agrees(by_chance.probability, 1 - 2 * 0.5**6)
    assert "each is female with chance 0.5" in str(by_chance.summary())
    assert any("female_founders=0.5" in note for note in by_chance.notes)
    chosen = allee.founders_needed(**asked, female_founders=0.75)
    assert chosen.answer == 2
    assert any("a share of 0.75 are female" in note for note in chosen.notes)


def test_a_mix_needs_two_sexes_and_a_share():
    for one_sex in ({"model": allee.stages([[0.5]], [[1]])}, {"birth_rate": 1, "death_rate": 0.5}):
        with pytest.raises(ModelError, match="Leave out female_founders"):
            allee.founders_needed(**one_sex, female_founders=0.5)
    with pytest.raises(ArgumentError, match="female_founders must be"):
        allee.founders_needed(model=annuals(), horizon=5, female_founders=2)


def test_a_mix_on_the_command_line(tmp_path, capsys):
    model = tmp_path / "pairs.toml"
    model.write_text('survival = [[1]]\nfertility = [[1e-12]]\nmating = "monogamy"\n')
    words = ("founders", "--model", str(model), "--horizon", "1", "--most", "20", "--seed", "1")
    assert run(*words) == 0
    assert "--female-founders" in capsys.readouterr().out
    assert run(*words, "--female-founders", "0.5") == 0
    assert "chosen: a share of 0.5" in " ".join(capsys.readouterr().out.split())


def test_plans_compare_stated_mixes_with_chance():
    plans = allee.plan_releases(
        model=immortals(), total=4, horizon=2, max_sites=1, max_releases=1, paths=PATHS, seed=1
    )
    chances = plans.table.set_index("group")["probability"]
    assert chances["stage 1, half female"] == 1
    assert agrees(chances["stage 1, sexes by chance"], 0.875)
    assert "must be sexed beforehand" in plans.notes[0]


def numpy_risk(survival=0.55, shocks=0.0):
    """The risk to `PAIRS` in 15 steps from 8 of each stage. Arrays are (sex, path)."""
    rng, paths = np.random.default_rng(1), 10 * PATHS
    young, old = (np.array([n, 8 - n]) for n in rng.binomial(8, 0.5, (2, paths)))
    for _ in range(15):
        alive = (young + old).all(axis=0)
        young, old = young[:, alive], old[:, alive]
        pairs = (young + old).min(axis=0)
        new_mothers = rng.hypergeometric(young[0], old[0], pairs)
        born = 0.9 * new_mothers + 1.3 * (pairs - new_mothers)
        spared = np.where(rng.random(len(pairs)) < shocks, 0.5, 1.0)
        old = rng.binomial(young + old, survival * spared)
        young = rng.poisson(born * spared / 2, old.shape)
    return 1 - (young + old).all(axis=0).sum() / paths


@pytest.mark.parametrize(
    ("name", "scenario", "in_numpy"),
    [
        ("now", {}, {}),
        ("shocks", SHOCKS, {"shocks": 0.1}),
        ("fewer", {"survival_multiplier": 0.9}, {"survival": 0.55 * 0.9}),
    ],
)
def test_the_scenarios_of_0_2_are_corrected_and_a_stated_mix_restores_them(
    name, scenario, in_numpy
):
    model = allee.stages(**PAIRS, mating="monogamy")
    by_chance = forecast(model, n0=[8, 8], horizon=15, **scenario)
    assert agrees(by_chance.probability, numpy_risk(**in_numpy))
    stated = forecast(model, n0={"females": [4, 4], "males": [4, 4]}, horizon=15, **scenario)
    released, within = PINS["0.2.0"]["figures"]["simulated scenarios"][f"{name} probability"]
    assert stated.probability == pytest.approx(released, abs=within)
