"""A kind of data written as docs/adding-a-model.md says goes the whole way, with parts or none."""

import json
import math
from functools import cached_property
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special

import allee
import allee.plotting
from allee.estimation import registry
from allee.extending import (
    INDIVIDUALS,
    Column,
    Fit,
    FitKind,
    Likelihood,
    Predictions,
    Quantity,
    Remarks,
    Search,
    positive,
    read_table,
)
from tests.release.commands import run

CATCHES_SIMULATED = "occasion,catch\n1,120\n2,70\n3,33\n4,21\n"


def mean_catches(params, occasions):
    size, catchability = params[:, :1], params[:, 1:]
    return size * np.exp(-catchability * (occasions - 1)) * -np.expm1(-catchability)


class BareRemoval(Likelihood):
    """Successive catches from a closed population of Poisson size, and so independent Poissons."""

    kind = "bare_removal"

    def __init__(self, table, model="constant"):
        super().__init__(table, model)
        self.occasions, self.response = table.numbers("occasion"), table.numbers("catch")

    @cached_property
    def parameters(self):
        return positive("size", 100.0, INDIVIDUALS), positive("catchability", 0.5)

    def pointwise(self, params, response):
        means = mean_catches(params, self.occasions)
        return special.xlogy(response, means) - means - special.gammaln(response + 1)

    def simulate(self, params, rng):
        return rng.poisson(mean_catches(params, self.occasions)) * 1.0


class RemovalCurve(Predictions):
    x, y = "occasion", "catch"

    def predict(self, params, design):
        return mean_catches(params, design["occasion"].to_numpy())


class RemovalRemarks(Remarks):
    def derived(self):
        return {"share_caught": Quantity(lambda params: -np.expm1(-params[:, 1]), most=1.0)}

    def cautions(self, solution):
        catches = self.likelihood.response
        return ["The catches do not fall."] if catches[-1] >= catches[0] else []


class RemovalSearch(Search):
    def starts(self):
        return np.array([[2 * self.likelihood.response.sum(), 0.5]])


class Removal(BareRemoval):
    kind, parts = "removal", (RemovalCurve, RemovalRemarks, RemovalSearch)


def kind_of(likelihood):
    def fit_removal(data, occasion=None, catch=None):
        columns = Column("occasion", "count", occasion, minimum=1), Column("catch", "count", catch)
        return Fit.of(likelihood(read_table(data, columns)))

    return FitKind(
        likelihood.kind,
        fit_removal,
        "Successive catches.\n\nColumns: occasion, catch.",
        columns=("occasion", "catch"),
        saved={f"{likelihood.kind} likelihood": likelihood},
    )


@pytest.fixture(params=[Removal, BareRemoval])
def kind(request, tmp_path, monkeypatch):
    """A registered kind, in a folder that holds its data."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "catches_simulated.csv").write_text(CATCHES_SIMULATED)
    with mock.patch.dict(registry._added_kinds):
        allee.register(kind := kind_of(request.param))
        yield kind


def test_two_passes_give_the_closed_form(kind):
    first, second = 120, 70
    fit = kind.function({"occasion": [1, 2], "catch": [first, second]})
    assert fit.params["size"] == pytest.approx(first**2 / (first - second), rel=1e-5)
    assert fit.params["catchability"] == pytest.approx(math.log(first / second), rel=1e-5)
    slopes = np.array([first * (first - 2 * second), first**2]) / (first - second) ** 2
    assert fit.bse["size"] == pytest.approx(math.sqrt(slopes**2 @ [first, second]), rel=1e-3)


@pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
def test_catches_that_rise_do_not_bound_the_size(kind):
    fit = kind.function({"occasion": [1, 2, 3], "catch": [20, 22, 25]})
    assert fit.conf_int().loc["size", "upper"] == math.inf
    assert ("The catches do not fall." in str(fit.summary())) == (kind.name == "removal")


def test_from_fit_to_saved_posterior(kind):
    fit = kind.function("catches_simulated.csv")
    lower, upper = fit.conf_int().loc["size"]
    assert lower < fit.params["size"] < upper
    assert fit.profile("size")["llf"].max() == pytest.approx(fit.llf, abs=0.01)
    assert allee.compare({"one": fit, "other": fit})["weight"].tolist() == pytest.approx([0.5, 0.5])
    posterior = allee.sample(fit, seed=1)
    assert lower < posterior.draws["size"].median() < upper
    assert ("curve" in allee.plotting.kinds(fit)) == (kind.name == "removal")
    for name, result in {"fit.json": fit, "posterior.json": posterior}.items():
        text = str(result.summary())
        assert ("share_caught" in text) == (kind.name == "removal")
        loaded = allee.load(allee.save(result, name))
        assert str(loaded.summary()) == text
        for plot in allee.plotting.kinds(loaded):
            allee.plot(loaded, plot, ax=Figure().subplots())
    pytest.importorskip("arviz")
    assert set(posterior.to_arviz().posterior) >= {"size", "catchability"}


def test_the_command_line(kind, capsys, tmp_path):
    name, files = kind.name.replace("_", "-"), ("--plot", "fit.png", "--save", "fit.json")
    assert run("fit", name, "catches_simulated.csv", "--json", *files) == 0
    size = json.loads(capsys.readouterr().out)["params"]["size"]["estimate"]
    assert size == pytest.approx(kind.function("catches_simulated.csv").params["size"])
    assert run("compare", "fit.json", "fit.json") == 0
    assert run("sample", "fit.json", "--seed", "1", "--save", "post.json") == 0
    assert run("show", "post.json", "--plot", "post.png") == 0
    assert (tmp_path / "fit.png").exists() and (tmp_path / "post.png").exists()
    assert run("sample", "fit.json", "--at", "depth=2") != 0
    assert "on which no fit depends" in capsys.readouterr().err


@pytest.mark.slow
def test_a_study_and_its_report(kind, tmp_path):
    (tmp_path / "study.toml").write_text(
        f'version = 1\nseed = 1\n[data.catches]\nkind = "{kind.name}"\n'
        'file = "catches_simulated.csv"\n[posterior]\n'
    )
    assert run("analyze", "study.toml") == 0
    report = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "catchability" in report and "Posterior" in report
