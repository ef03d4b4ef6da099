"""The manuals' own examples. `frozen/` holds each page's Python blocks, to the letter."""

import runpy
from pathlib import Path

import numpy as np

import allee
import allee.plotting
from allee.estimation.core.kinds import FitKind


def page(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "frozen" / f"{name}.txt"))


old = page("0.1.0-adding-a-model")["fit"]
assert allee.sample(old, draws=400, seed=1).converged
assert len(allee.compare([old, allee.fit_mating(allee.datasets.load("nishigaki_mating"))])) == 2

new = page("0.2.0-adding-a-model")
for fit in (old, new["fit"]):
    np.testing.assert_allclose([fit.params["half"], fit.llf], [3.036102, -22.567355], rtol=1e-4)
assert allee.load("sigmoid.json").draws.equals(new["post"].draws)

# A bare simulator and a model object, neither found by name. Nothing is born, so all die in a year.
for model in (new["Generations"](0.0), new["SigmoidPopulation"]()):
    risk = allee.forecast(model=model, half=2, fecundity=0, n0=5, horizon=3, paths=400, seed=1)
    assert risk.probability == 1
    risk = allee.forecast(model=model, half=2, fecundity=9, n0=99, horizon=3, paths=400, seed=1)
    assert (risk.probability, risk.sizes["mean"].iloc[-1]) == (0, 500)


class Tallied(new["Sigmoid"]):
    kind = "tallied"


def fit_tallied(data):
    return allee.Fit.of(Tallied(old.likelihood.table))


display = page("0.2.0-contributing")["display"]
allee.register(
    FitKind("tallied", fit_tallied, "Tallies.", saved={"tallied": Tallied}, display=display)
)
tallied = fit_tallied(None)
assert "tally" in allee.plotting.kinds(tallied)
[line] = allee.plot(tallied, "tally").lines
np.testing.assert_array_equal(line.get_ydata(), tallied.likelihood.response)
