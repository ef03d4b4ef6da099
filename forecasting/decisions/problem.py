"""A population with one action left open, and the `Decision` that a search on it gives."""

import dataclasses
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from allee.common.checks import Array, amount
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Option, code_of
from allee.common.streams import resolve_seed
from allee.forecasting import registry
from allee.forecasting.decisions import solver as solving
from allee.forecasting.decisions.question import Goal, Question
from allee.forecasting.decisions.result import CAUTIOUS, Decision
from allee.forecasting.decisions.search import Amounts, Index
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.draws.estimates import SourceLike, as_source
from allee.forecasting.draws.inputs import RESOLVE_OPTIONS, announce, choose_model, resolve
from allee.forecasting.result import warn_of, within
from allee.models.population import PopulationModel, SiteAverage

_SLOW_DRAWS = 1000  # by default, where each trial of each draw solves a master equation
_TITLES = {
    "founders": "Founders needed",
    "sterile_males": "Sterile males needed",
    "harvest": "Largest harvest",
    "effort": "Largest harvesting effort",
}


def require_action(model: PopulationModel, action: str) -> None:
    """Refuse a decision that has no meaning for the model."""
    if action in model.actions:
        return
    able = [other.name for other in registry.models().values() if action in other.actions]
    why = "Sterile males act by wasting matings, which" if action == "sterile_males" else ""
    raise ArgumentError(
        why or f"This decision finds {action.replace('_', ' ')}, which",
        f" only these models allow for: {', '.join(able)}. Fit one of those, or choose it with ",
        Option("model"),
        ".",
        code="no-such-action",
    )


class Problem:
    """A population with one action left open. Its keywords are those of `forecast`.

    Attributes
    ----------
    inputs, process
        The population with none of the action or, for founders, with the fewest possible.
    fewest
        For founders, the least number that is above the threshold.
    female_founders
        The share of founders that are female, if it is stated.
    paths
        How many to simulate for each amount; 0 if the risks are exact.
    slow
        Whether each trial simulates or solves a master equation.
    sites
        The exact average over sites, if that is used in place of a random site for each draw.
    """

    def __init__(
        self,
        action: str,
        source: SourceLike | None,
        horizon: float,
        seed: int | None,
        executor: Executor | None,
        keywords: Mapping[str, Any],
        female_founders: float | None = None,
    ) -> None:
        posterior = as_source(source)
        given = {name: value for name, value in keywords.items() if value is not None}
        finds_start = action == "founders"
        if (unknown := "n0" if finds_start else action) in given:
            raise ArgumentTypeError(f"{unknown} is what this call finds. Leave it out.")
        if idle := sorted(given.keys() & {"times", "sizes"}):
            raise ArgumentTypeError(
                f"{idle[0]}= is an option of forecast, and has no part in a decision."
            )
        self.action, self.seed = action, resolve_seed(seed)
        self.female_founders = female_founders
        self.horizon = amount("horizon", horizon, positive=True, infinite=True)
        self.threshold, cap, method, paths = (
            given.pop(name, None) for name in ("threshold", "cap", "method", "paths")
        )
        options = {name: given.pop(name, None) for name in RESOLVE_OPTIONS}
        options["model"] = choose_model(posterior, options["model"], given)
        require_action(options["model"], action)
        inputs = resolve(
            posterior,
            given if finds_start else given | {action: 0.0},
            horizon=self.horizon,
            seed=self.seed,
            needs_start=not finds_start,
            **options,
        )
        if finds_start:
            self.fewest = math.floor(amount("threshold", inputs.threshold(self.threshold))) + 1
            inputs = inputs.founded_by(self.fewest, female_founders)
        self.process = inputs.process(self.threshold, cap)
        self.stated = inputs.stated(self.process)
        if finds_start:
            del self.stated["n0"]
        self.paths = solving.paths_for(self.process, self.horizon, method, paths)
        quick = self.process.closed_form or self.horizon == math.inf
        self.slow = bool(self.paths or self.process.obstacle) or not quick
        if self.slow and not self.paths and options["draws"] is None and inputs.count > _SLOW_DRAWS:
            inputs = inputs.rows(evenly(inputs.count, _SLOW_DRAWS))
        self.inputs, self.basis = inputs, inputs.basis
        self.solver = Solver(np.array([self.horizon]), 0, self.seed, cap, executor)
        self.event, self.when = self.process.event, within(self.horizon, inputs.time_unit)
        self.draws = inputs.shown_draws().drop(columns=action, errors="ignore")
        self.sites: SiteAverage | None = None
        for_ever = self.horizon == math.inf and not self.process.threshold
        if finds_start and for_ever and inputs.site_average and not options["convert"]:
            self._average_over_sites(inputs.site_average)

    def _average_over_sites(self, sites: SiteAverage) -> None:
        """A site's quality cannot be learnt from more data, so it belongs in the probability."""
        self.sites, self.draws = sites, pd.DataFrame(sites.draws)
        if self.basis.plug_in:  # the draws differed only in their random site
            self.draws = self.draws.iloc[:1]
        notes = [note for note in self.basis.notes if code_of(note) != "random-site"]
        average = "The chance is an average over sites, for a new one of unknown quality."
        self.basis = dataclasses.replace(self.basis, notes=(average, *notes))

    def risks(
        self, solver: Solver, rows: Index, values: Array, key: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The risk and its error bound for these rows of the draws, each at its own amount."""
        if self.action != "founders":
            inputs = self.inputs.rows(rows)
            inputs.draws[self.action] = values
            found, errors = solver.risks(inputs, self.threshold, key)
            return found[:, 0], errors
        risks, errors = np.empty(len(rows)), np.zeros(len(rows))
        for founders in np.unique(values).astype(int).tolist():
            here = values == founders
            if self.sites is not None:
                draws = {name: column[rows[here]] for name, column in self.sites.draws.items()}
                risks[here] = self.sites.risk(draws, founders)
            else:
                inputs = self.inputs.rows(rows[here]).founded_by(founders, self.female_founders)
                found, errors[here] = solver.risks(inputs, self.threshold, (*key, founders))
                risks[here] = found[:, 0]
        return risks, errors

    def decide(
        self, goal: Goal, amounts: Amounts, target: float, outcome: str, notes: list[str]
    ) -> Decision:
        """Search the `amounts` for the one that meets the `goal`."""
        question = Question(self.risks, len(self.draws), goal, amounts, self.solver, self.paths)
        points = 9 if self.slow and (self.paths or len(self.draws) > 1) else 41
        found, inputs = question.answer(self.draws, points, CAUTIOUS), self.inputs
        if self.action == "founders":
            inputs = inputs.founded_by(min(found["answer"], found["most"]), self.female_founders)
        process = inputs.process(self.threshold)
        notes = notes + announce(process)
        if self.paths and len(question.own_rows) > 1:
            notes.append(
                f"The answers of {len(question.own_rows):,} single draws come from "
                f"{question.own_solver.repeats:,} paths a trial, whose noise widens their band."
            )
        assumed = {k: v for k, v in self.basis.assumed.items() if k != self.action}
        warn_of(self.basis, found["error_bound"])
        return Decision(
            title=f"{_TITLES[self.action]}: {self.process.title}",
            action=self.action,
            outcome=outcome,
            target=target,
            horizon=self.horizon,
            seed=self.seed,
            time_unit=self.inputs.time_unit,
            basis=dataclasses.replace(self.basis, assumed=assumed | self.stated).noting(
                inputs.account(process).doubts
            ),
            notes=tuple(notes),
            **found,
        )
