"""A new kind of data, whose option reaches the command line, saved files and studies."""

import io
from contextlib import redirect_stderr, redirect_stdout
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import stats

import allee
from allee.cli import main
from allee.datasets.errors import ArgumentError
from allee.datasets.messages import Message, Option
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.estimation.core.kinds import FitKind, FitOption
from allee.estimation.core.likelihood import Likelihood
from allee.estimation.core.parameters import positive


class Visits(Likelihood):
    """Poisson visits in proportion to the flowers and the hours watched."""

    kind, x, y = "visits", "flowers", "visits"

    def __init__(self, table, model, hours=1.0):
        super().__init__(table, model, hours=hours)
        self.hours, self.response = hours, table.numbers("visits")

    @cached_property
    def parameters(self):
        return (positive("rate", 1),)

    def predict(self, params, design):
        return params * self.hours * design["flowers"].to_numpy()

    def pointwise(self, params, response):
        return stats.poisson.logpmf(response, self.predict(params, self.design()))

    def simulate(self, params, rng):
        return rng.poisson(self.predict(params, self.design())).astype(float)

    def cautions(self, solution):
        return [Message("Check ", Option("hours"), ".")]


def fit_visits(data, hours=1.0):
    if hours <= 0:
        raise ArgumentError("Give ", Option("hours"), " above 0.")
    table = read_table(data, [Column("flowers", "count"), Column("visits", "count")])
    return allee.Fit.of(Visits(table, "steady", hours))


def command(*words):
    """The exit code, and all that is printed."""
    with redirect_stdout(io.StringIO()) as text, redirect_stderr(text):
        try:
            main(["fit", "visits", "visits_simulated.csv", *words])
        except SystemExit as stop:
            return stop.code or 0, text.getvalue()
    return 0, text.getvalue()


hours = FitOption("hours", "number", "Hours watched.", default=1.0)
allee.register(FitKind("visits", fit_visits, "Visits.", options=(hours,), saved={"visits": Visits}))
Path("visits_simulated.csv").write_text("flowers,visits\n1,2\n2,5\n3,5\n4,8\n")
assert "Check hours=." in str(fit_visits("visits_simulated.csv").summary())

assert "Hours watched." in command("--help")[1]
code, text = command("--hours", "4", "--save", "visits.json")
assert (code, "Check --hours." in text) == (0, True), text
np.testing.assert_allclose(allee.load("visits.json").params["rate"], 0.5, rtol=1e-4)
code, text = command("--hours", "0")
assert (code, "Give --hours above 0." in text) == (2, True), text

study = 'version = 1\n[data.bees]\nkind = "visits"\nfile = "visits_simulated.csv"\nhours = 8\n'
Path("study.toml").write_text(study)
[fit] = allee.analyze("study.toml").data["bees"].fits.values()
np.testing.assert_allclose(fit.params["rate"], 0.25, rtol=1e-4)
