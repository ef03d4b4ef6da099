"""What a formula's terms mean, and formulas that must not be evaluated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import allee
from allee.common.errors import DataError
from allee.estimation.core.formula import Effects
from allee.estimation.core.formula_text import Version1Formula

GRID = pd.MultiIndex.from_product(
    [[10.0, 12.0, 20.0], ["a", "b"], [1.0, 4.0], [1.0, 2.0, 6.0]], names=["x", "g", "z", "density"]
).to_frame(index=False)
BASELINE = pd.DataFrame({"x": [15.0], "g": ["a"], "z": [2.5]})


@pytest.mark.parametrize(
    "formula",
    ["x*g", "x*z", "x*g*z", "x:g", "g + x:z", "x + I(x**2)", "(x + g + z)**2", "x + log(x) + g"],
)
def test_every_term_is_zero_under_one_real_condition(formula):
    effects = Effects(formula, GRID)
    assert effects.matrix(BASELINE) == pytest.approx(0, abs=1e-9)
    assert "x = 15" in effects.baseline
    # Centring changes no fitted value: the columns span what the plain ones do.
    plain = Effects(Version1Formula(formula), GRID).matrix(GRID)
    both = np.column_stack([np.ones(len(GRID)), plain, effects.matrix(GRID)])
    assert np.linalg.matrix_rank(both) == 1 + plain.shape[1]


def test_an_interaction_recovers_the_values_at_the_baseline():
    centred, other = GRID["x"] - 15, GRID["g"] == "b"
    theta = 2 * np.exp(0.05 * centred + 0.4 * other + 0.15 * centred * other)
    mated = np.round(1e6 * GRID["density"] / (theta + GRID["density"]))
    fit = allee.fit_mating(GRID.assign(females=10**6, mated=mated), formula="x*g")
    assert fit.params.to_list() == pytest.approx([2, 0.05, 0.4, 0.15], rel=1e-3)


@pytest.mark.parametrize("formula", ["x + g", "log(x) + C(z)", "I(x*z)", "sqrt(x) + z"])
def test_additive_formulas_are_coded_as_in_version_1(formula):
    new, old = Effects(formula, GRID), Effects(Version1Formula(formula), GRID)
    assert new.matrix(GRID) == pytest.approx(old.matrix(GRID))
    assert new.names == old.names
    assert new.baseline.split(" and ")[0] == old.baseline.split(" and ")[0]


@pytest.mark.parametrize(
    ("bare", "meant"),
    [("x + x**2", "x + I(x**2)"), ("(x)**2", "I(x**2)"), ("g*log(x)**2", "g*I(log(x)**2)")],
)
def test_a_power_of_one_term_is_that_power(bare, meant):
    assert Effects(bare, GRID).matrix(GRID) == pytest.approx(Effects(meant, GRID).matrix(GRID))
    assert Effects(Version1Formula("x + x**2"), GRID).names == ["x"]


@pytest.mark.parametrize("kind", [str, Version1Formula])
@pytest.mark.parametrize(
    "formula", ["I(x**4**4**4**4)", "+ I(x**4**4**4**4)", "(x*g*z*log(x)*log(z)*sqrt(x))**4"]
)
def test_a_formula_too_large_to_expand_is_refused(formula, kind):
    with pytest.raises(DataError, match=r"too large|over 24 effects"):
        Effects(kind(formula), GRID)


def test_a_group_cannot_be_squared():
    with pytest.raises(DataError, match="numeric columns"):
        Effects("g**2", GRID)


def test_a_version_1_interaction_keeps_its_meaning_when_saved_again(tmp_path):
    saved = Path(__file__).parents[2] / "interface" / "saved" / "v1-more"
    old = allee.load(saved / "mating-interaction-simulated.json")
    for fit in (old, allee.load(allee.save(old, tmp_path / "again.json"))):
        likelihood = fit.likelihood
        llf = likelihood.log_likelihood(fit.solution.point[None], likelihood.response[None])
        assert llf == pytest.approx(old.llf)
