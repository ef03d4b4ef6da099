"""Life cycles with sites. All are made up; `CHAIN` comes from a separate Markov chain."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import allee
from allee.forecasting.draws.inputs import resolve

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

TWO, THREE = ["north", "south"], ["a", "b", "c"]
YEARS = {"survival": [[[0.8]], [[0.5]]], "fertility": [[[0.7]], [[0.25]]]}
STILL = {"survival": np.eye(2), "fertility": [[0, 1e-12], [0, 0]], "names": ["young", "old"]}
# Ceilings, start, dispersal, correlation; risks by 20 and 50, north empty at 50, the mean total.
CHAIN = [
    ([10, 10], [5, 5], 0.02, 0, 0.190819, 0.527669, 0.612401, 4.3825),
    ([14, 6], [0, 6], 0.1, 1, 0.429868, 0.705221, 0.728521, 2.9429),
    ([10, 10], [5, 5], 0, 0, 0.216315, 0.644099, 0.802558, 2.4266),
    ([10, 10], [5, 5], 0, 1, 0.263384, 0.664865, 0.802558, 2.4266),
    ([10, 10], [5, 5], 0.02, 1, 0.256183, 0.612759, 0.680175, 3.6464),
    ([10, 10], [5, 5], 0.2, 0, 0.135158, 0.344299, 0.366646, 8.1411),
    ([10, 10], [5, 5], 0.2, 1, 0.240536, 0.555253, 0.580358, 4.8890),
    ([14, 6], [0, 6], 0.1, 0, 0.364200, 0.599894, 0.627466, 4.1798),
]
each_kind = pytest.mark.parametrize("load", [None, pytest.param(0, marks=pytest.mark.slow)])


@pytest.mark.parametrize(
    ("row", "paths"),
    [
        *((r, 6000) for r in CHAIN[:2]),
        *(pytest.param(r, 100_000, marks=pytest.mark.slow) for r in CHAIN),
    ],
)
def test_two_sites_against_a_markov_chain(row, paths):
    ceilings, start, dispersal, correlation, *chances, size = row
    model = allee.stages(**YEARS, sites=TWO, dispersal=dispersal, correlation=correlation)
    n0 = dict(zip(TWO, start, strict=True))
    risk = allee.forecast(
        model=model, n0=n0, capacity=ceilings, horizon=50, times=[20], paths=paths, seed=1
    )
    found = [*risk.table["probability"], risk.sites.loc["north", "probability"]]
    for own, p in zip(found, chances, strict=True):
        assert own == pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / paths))
    mean, error = risk.sizes[["mean", "mc_error"]].iloc[-1]
    assert mean == pytest.approx(size, abs=4 * error)
    assert risk.sites["mean_size"].sum() == pytest.approx(mean)


def after_a_step(model, n0, paths=4000, **keywords):
    """Each site's size along each path: (sites, paths)."""
    process = resolve(None, keywords, model=model, n0=n0, horizon=1, seed=1).process()
    found = process.run(np.array([1.0]), np.random.default_rng(1), paths)
    return np.array([own.sizes.ravel() for own in found.sites.values()])


@each_kind
@pytest.mark.parametrize("young", [2, 40])
def test_dispersal_goes_by_its_matrix_sex_and_stage(young, load):
    matrix = [[0.5, 0, 0], [0.2, 0, 0], [0.3, 0, 0]]
    joined = {"sites": THREE, "dispersal": {"males": {"young": matrix}}, "dispersal_survival": 0.5}
    model = allee.stages(**STILL, mating="polygyny", **joined, lethal_equivalents=load)
    found = after_a_step(model, {"a": {"females": [7, 1], "males": [young, 1]}})
    expected = np.array([0.5, 0.1, 0.15])
    error = np.sqrt(young * expected * (1 - expected) / 4000)
    assert (abs(found.mean(axis=1) - [9, 0, 0] - young * expected) < 4 * error).all()


@each_kind
def test_a_plan_moves_each_animal_once(load):
    model = allee.stages(**STILL, mating="polygyny", sites=THREE, lethal_equivalents=load)
    start = {"a": {"females": [3, 4], "males": [0, 4]}}
    moves = {"a": {"b": {"young": 5}, "c": {"males": 2}}, "b": {"c": 10}}
    assert (after_a_step(model, start, 20, moves=moves).T == [6, 3, 2]).all()
    found = after_a_step(
        model, start, move_share={"a": {"c": {"young": 0.5}}}, release_survival=0.6
    )
    assert found.mean(axis=1) == pytest.approx([9.5, 0, 0.9], abs=0.06)


@pytest.mark.parametrize("given", [0.6, -0.4, [[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]])
def test_years_have_the_correlation_given(given):
    model = allee.stages(
        [[0]], [[1]], yearly={"fertility": 0.3}, demographic=False, sites=THREE, correlation=given
    )
    expected = given if np.ndim(given) else given + (1 - given) * np.eye(3)
    found = np.corrcoef(np.log(after_a_step(model, 1000, 20_000)))
    assert found == pytest.approx(np.array(expected), abs=0.03)


def test_mates_are_found_within_a_site():
    model = allee.stages([[1]], [[2]], mating="RH", rates={"theta": 4}, sites=THREE)
    start = {"a": {"females": 6, "males": 4}, "b": {"females": 5}, "c": {"males": 9}}
    assert after_a_step(model, start).mean(axis=1) == pytest.approx([16, 5, 9], abs=0.25)
    apart = {"model": model, "n0": start | {"a": 0}, "horizon": 1, "paths": 400, "seed": 1}
    assert allee.forecast(**apart).probability == 1
    assert allee.forecast(**apart, dispersal=0.01).probability == 0


def test_a_site_has_its_own_rates_until_they_are_replaced():
    rates = {"s": {"north": 0.9, "south": 0.5}}
    model = allee.stages([["s"]], [[1e-12]], rates=rates, sites=TWO, demographic=False)
    for keywords, expected in (
        ({}, [90, 50]),
        ({"s": 0.7}, [70, 70]),
        ({"s": {"south": "0.2 in year 1"}}, [90, 20]),
        ({"capacity": {"north": 60}, "harvest": {"south": 5}}, [60, 45]),
        ({"harvest": 5, "survival_multiplier": [1, 0.5]}, [85, 20]),
    ):
        assert after_a_step(model, 100, 1, **keywords).ravel() == pytest.approx(expected)
    draws = pd.DataFrame({"s[north]": [0.2, 0.4], "n0[north,1]": [100, 50], "n0[south,1]": 10})
    risk = allee.forecast(draws, model=model, horizon=1, paths=400, seed=1)
    assert risk.sites["mean_size"].tolist() == pytest.approx([20, 5])


def test_one_answer_on_any_executor():
    model = allee.stages(**YEARS, sites=TWO, dispersal=0.1, dispersal_survival=stats.beta(8, 2))
    asked = {"model": model, "n0": 4, "capacity": 9, "horizon": 5, "paths": 9000, "seed": 1}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        first, second = (allee.forecast(**asked, executor=pool) for pool in (one, three))
    assert first.sites.equals(second.sites) and first.table.equals(second.table)


def test_how_many_to_move():
    model = allee.stages([["s"]], [[1e-12]], rates={"s": {"north": 0.5, "south": 1}}, sites=TWO)
    asked = {"model": model, "n0": {"north": 100}, "horizon": 9, "paths": 400, "seed": 1}
    wanted = {"min_recovery": 0.5, "target": 3, "varying": {"moves": "1 in year 1"}}
    plan = allee.amount_needed(None, "moves", who=TWO, **wanted, **asked)
    # With 2 + f moved, it falls short if the extra one stays, and none of the rest lives 8 steps.
    assert plan.answer == pytest.approx(3 - 0.5 / (1 - 0.5**9) ** 96, abs=0.12)
    assert "from north to south" in plan.headline()


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"dispersal": [[0, 0, 0], [0.6, 0, 0], [0.6, 0, 0]]}, "from a adds up to 1.2"),
        ({"dispersal": [[0.5, 0, 0], [0.1, 0, 0], [0, 0, 0]]}, "diagonal"),
        ({"dispersal": 1.5}, "dispersal must lie between"),
        ({"dispersal": [[0, 0.1], [0.1, 0]]}, "3 sites"),
        ({"dispersal": {"adult": 0.1}}, "'adult'"),
        ({"dispersal": {"young": 0.1, "males": 0.2}, "mating": "monogamy"}, "overlaps"),
        ({"correlation": -0.6}, "between -0.5 and 1"),
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "No 3 sites"),
        ({"sites": ["a", "old"]}, "name of a stage"),
        ({"sites": None, "dispersal": 0.1}, "no part"),
        ({"rates": {"capacity": {"d": 5}}}, "'d'.*sites are a, b, c"),
    ],
)
def test_impossible_sites_are_named(keywords, match):
    with pytest.raises(ValueError, match=match):
        allee.stages(**STILL | {"sites": THREE} | keywords)


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"n0": {"east": 5}}, "'east'.*sites are north, south"),
        ({"releases": {1: {"north": {"adult": 5}}}}, "release at north names 'adult'"),
        ({"moves": {"north": 2}}, "site that is left and then another"),
        ({"s": {"north": 0.5}}, "s has no value at south"),
        ({"s": [0.5, 1.5]}, "at south adds up to 1.5"),
    ],
)
def test_impossible_plans_are_named(keywords, match):
    model = allee.stages([["s"]], [[1]], sites=TWO)
    with pytest.raises(ValueError, match=match):
        allee.forecast(**{"model": model, "n0": 5, "s": 0.5, "horizon": 3} | keywords)
