"""Every registered model goes the whole way: summary, sample, forecast, decisions, plot, save."""

import math
import re
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import allee
from allee.estimation import registry as fit_registry
from allee.estimation.core.kinds import FitModel
from allee.estimation.core.parts import Forecasting, Start
from allee.forecasting import registry
from allee.models import DiffusionSimulator

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

# A value for each parameter or setting that some population model cannot do without.
VALUES = {
    "birth_rate": 1.0,
    "death_rate": 0.7,
    "theta": 2.0,
    "beta": 0.4,
    "alpha": 0.2,
    "drift": -0.05,
    "variance": 0.2,
    "growth_rate": 0.3,
    "capacity": 30.0,
    "crowding": 0.005,
    "recruits": 0.2,
}
DECISIONS = {
    "founders": lambda *post, n0=None, **k: allee.founders_needed(*post, most=30, **k),
    "harvest": lambda *post, **k: allee.largest_harvest(*post, max_risk=0.9, **k),
    "effort": lambda *post, **k: allee.largest_harvest(*post, max_risk=0.9, kind="effort", **k),
    "sterile_males": lambda *post, **k: allee.sterile_males_needed(*post, min_eradication=0.5, **k),
}
FITS = [
    (name, model) for name, kind in fit_registry.kinds().items() for model in kind.models or [None]
]
QUICK_FITS = {("mating", "RH"), ("census", "diffusion"), ("extinction", "heterogeneous")}


def table_for(kind):
    with warnings.catch_warnings(action="ignore"):
        load = allee.datasets.load
        lives = load("poeciliopsis_survival").query("form == 'unisexual'")
        return {
            "mating": load("nishigaki_mating"),
            "birth_rate": load("nishigaki_births_simulated"),
            "extinction": load("crowell_simulated").query("species == 'simulated_A'"),
            "broods": {"size": [1, 2, 2, 3, 3, 4, 5, 7, 9, 12, 2, 4]},
            "life_table": lives,
            "death_rate": lives,
            "captures": {"history": ["111", "110", "101", "100"], "frequency": [16, 24, 16, 44]},
            "census": load("census_simulated").head(16),
            "transitions": {
                "stage": ["young", "young", "adult", "adult"],
                "fate": ["adult", "dead", "adult", "dead"],
                "individuals": [20, 20, 30, 10],
                "young": [0, 0, 20, 7],
            },
            "log_series": {"abundance": [1, 1, 1, 2, 2, 3, 5, 9, 20]},
        }[kind]


def shows_and_keeps(result, folder):
    """It has a summary and a plot, and comes back from a file saying the same."""
    assert allee.plot(result, ax=Figure().add_subplot()).has_data()
    again = allee.load(allee.save(result, folder / "result.json", overwrite=True))
    assert type(again) is type(result) and again.summary() == result.summary()


def needed(model, estimated=()):
    """Keywords for whatever the model needs and the estimates do not give."""
    names = [p.name for p in model.parameters if p.required and p.name not in estimated]
    return {name: VALUES[name] for name in names}


@pytest.mark.parametrize("name", registry.models())
def test_a_population_model_is_forecast_and_decided_on(name, tmp_path):
    model = registry.models()[name]
    keywords = {"model": name, **needed(model), "seed": 1}
    if model.default_start is None:
        keywords |= {"n0": 6, "horizon": 4}
    else:
        keywords |= {"horizon": 100, "draws": 20}
    risk = allee.forecast(**keywords, paths=1000)
    assert risk.table["probability"].is_monotonic_increasing and 0 <= risk.probability < 1
    assert all(key in risk.basis.assumed for key in needed(model))
    shows_and_keeps(risk, tmp_path)
    for action in model.actions:
        decision = DECISIONS[action](**keywords, paths=400)
        assert decision.action == action and not math.isnan(decision.answer)
        shows_and_keeps(decision, tmp_path)
    for action in DECISIONS.keys() - set(model.actions):
        with pytest.raises(ValueError, match="only these models") as refusal:
            DECISIONS[action](**keywords)
        assert refusal.value.message.code == "no-such-action"


@pytest.mark.parametrize(
    ("kind", "model"),
    [pytest.param(*pair, marks=() if pair in QUICK_FITS else pytest.mark.slow) for pair in FITS],
)
def test_a_fit_is_sampled_and_forecast(kind, model, tmp_path):
    registered = fit_registry.kinds()[kind]
    options = {"newborn": "young"} if kind == "transitions" else {}
    fit = registered.function(table_for(kind), **{"model": model} if model else options)
    post = allee.sample(fit, draws=100, max_steps=12, seed=1)
    shows_and_keeps(fit, tmp_path)
    shows_and_keeps(post, tmp_path)
    if not registered.forecastable:
        return
    if Forecasting.of(fit.likelihood).forecast_obstacle():
        with pytest.raises(ValueError, match="No population model"):
            allee.forecast(post, birth_rate=1, death_rate=0.7, n0=6, horizon=4)
        return
    names = set(fit.params.index)
    population = registry.default_model([fit.likelihood], ())
    stood_in = {"birth_rate"} if names & {"rho", "mean_rho", "critical_size"} else set()
    keywords = needed(population, names | stood_in | {"alpha"}) | {"horizon": 4, "seed": 1}
    keywords |= {"convert": {"birth_rate": 0.02}} if kind == "birth_rate" else {}
    keywords |= {} if Forecasting.of(fit.likelihood).follows_population else {"n0": 6}
    risk = allee.forecast(post, **keywords, paths=400)
    assert risk.basis.estimated and risk.sources == (fit.source,)
    shows_and_keeps(risk, tmp_path)
    shows_and_keeps(DECISIONS["founders"](post, **keywords, paths=400), tmp_path)


@pytest.fixture
def outside(tmp_path, monkeypatch):
    """The manual's example, run as a module of the user's own and then unregistered."""
    page = (Path(__file__).parent.parent / "docs" / "adding-a-model.md").read_text("utf-8")
    definitions = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)[:3]
    module = types.ModuleType("outside")
    monkeypatch.setitem(sys.modules, "outside", module)
    monkeypatch.setattr(registry, "_added", {})
    monkeypatch.setattr(fit_registry, "_added", {})
    exec("\n".join(definitions), vars(module))
    return module


def test_a_model_from_the_manual_goes_the_whole_way(outside, weevils, tmp_path):
    allee.register(FitModel("mating", "sigmoid", outside.Sigmoid), outside.SigmoidPopulation())
    fit = allee.fit_mating(weevils, "sigmoid")
    post = allee.sample(fit, draws=200, max_steps=40, seed=1)
    keywords = {"fecundity": 1.5, "horizon": 10, "seed": 1, "paths": 1000}
    risk, founders = allee.forecast(post, n0=5, **keywords), allee.founders_needed(post, **keywords)
    assert list(risk.basis.estimated) == ["half"] and 5 < founders.answer < 30
    for result in (risk, founders, post, fit):
        shows_and_keeps(result, tmp_path)
    fit_registry._added.clear()
    with pytest.raises(allee.DataError, match="register"):
        allee.load(tmp_path / "result.json")


def test_a_curve_without_a_population_model_is_not_forecast_as_another(outside, weevils):
    allee.register(FitModel("mating", "sigmoid", outside.Sigmoid))
    with pytest.raises(ValueError, match="No population model"):
        allee.forecast(allee.fit_mating(weevils, "sigmoid"), rho=0.6, n0=5, horizon=math.inf)


def test_a_model_object_needs_no_registering(outside):
    stated = {"half": 3, "fecundity": 1.5, "n0": 2, "horizon": 1, "seed": 1}
    risk = allee.forecast(model=outside.SigmoidPopulation(), **stated)
    assert risk.probability == pytest.approx(math.exp(-1.5 * 8 / 13), abs=4 * risk.mc_error)
    with pytest.raises(ValueError, match="half must be a finite number above 0"):
        allee.forecast(model=outside.SigmoidPopulation(), **stated | {"half": 0})


def test_a_bare_simulator_is_forecast():
    stated = {"drift": -0.1, "variance": 0.1, "n0": 20, "horizon": 15, "seed": 1}
    for threshold, level in ((None, 2), (5, 5)):
        risk = allee.forecast(model=DiffusionSimulator(threshold=2), threshold=threshold, **stated)
        passage = stats.invgauss(mu=1 / math.log(20 / level), scale=math.log(20 / level) ** 2 / 0.1)
        assert risk.probability == pytest.approx(passage.cdf(15), abs=4 * risk.mc_error)


def test_each_draw_may_have_its_own_start():
    fit = allee.fit_census(table_for("census"))
    fit.likelihood.uncertain_start = True
    fit.likelihood.forecast_start = lambda params, rng: Start(
        np.resize([8.0, 40.0], len(params)), "one of two sizes"
    )
    stated = {"horizon": 20, "threshold": 4, "seed": 1}
    each = [allee.forecast(fit, n0=n0, **stated).probability for n0 in (8, 40)]
    exact, paths = (allee.forecast(fit, method=way, **stated) for way in ("exact", "simulate"))
    assert exact.probability == pytest.approx(np.mean(each))
    assert paths.probability == pytest.approx(np.mean(each), abs=4 * paths.mc_error)
    assert exact.basis.assumed["n0"].endswith("one of two sizes")


def test_the_packages_own_names_cannot_be_taken(outside):
    outside.SigmoidPopulation.name = "rh"
    with pytest.raises(ValueError, match="already"):
        allee.register(outside.SigmoidPopulation())
    with pytest.raises(TypeError, match="register takes"):
        allee.register(outside.Sigmoid)
