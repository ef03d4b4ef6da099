"""A population with one action left open, and its risk at any amount of that action."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from allee.common.checks import Array, amount
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Option, code_of
from allee.common.streams import resolve_seed
from allee.common.wording import shown, suggest
from allee.forecasting import registry
from allee.forecasting.decisions import solver as solving
from allee.forecasting.decisions.search import Index
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.decisions.terms import ACTIONS, Aim, action_named
from allee.forecasting.draws.conditions import covariate_ranges
from allee.forecasting.draws.estimates import SourceLike, as_source
from allee.forecasting.draws.inputs import RESOLVE_OPTIONS, Inputs, choose_model, resolve
from allee.forecasting.goals import DIVERSITY, ERADICATION
from allee.forecasting.result import Forecast
from allee.forecasting.risks import checked_target, risk_of
from allee.models.population import PopulationModel, SiteAverage
from allee.models.populations.steps import SteppedSimulator
from allee.models.process import START

_SLOW_DRAWS = 1000
_STEPS = 200_000  # of all the paths for one amount, where a model moves in steps
_FEWEST_PATHS, _FEWEST_EVENTS = 2000, 20


def _takes(model: PopulationModel, action: str) -> bool:
    if action in ("releases", "immigration", "harvest_share", "moves"):
        return action in model.keywords
    return ("founders" if action == "n0" else action) in model.actions


def require_action(model: PopulationModel, action: str) -> None:
    """Refuse a decision that has no meaning for the model."""
    if _takes(model, action):
        return
    able = [other.name for other in registry.models().values() if _takes(other, action)]
    able = able or ["a life cycle" + (" with sites" if action == "moves" else "")]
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

    Parameters
    ----------
    years, female_founders
        For how long releases go on, and the share of those released that are female.
    who
        The site, sex and stage that the action is for.

    Attributes
    ----------
    inputs, process
        The population with the `fewest` of the action or, for releases, with one at a time.
    parameter
        The action's name among the draws, as ``harvest[adult]``.
    span
        For a covariate, its range in the data.
    paths
        How many to simulate for each amount; 0 if the risks are exact.
    slow, dear
        Whether each trial simulates or solves a master equation; and whether it costs so much
        that the search must be sparing.
    sites
        The exact average over sites, if that is used in place of a random site for each draw.
    """

    def __init__(
        self,
        action: str,
        aim: Aim,
        source: SourceLike | None,
        horizon: float,
        seed: int | None,
        executor: Executor | None,
        keywords: Mapping[str, Any],
        *,
        years: int = 0,
        female_founders: float | None = None,
        who: Sequence[str] = (),
    ) -> None:
        if action in ("n0", "founders"):
            action = "n0" if aim.goal == ERADICATION else "founders"
        self.action, self.keyword, self.aim = action, action_named(action).keyword, aim
        self.years, self.female_founders = years, female_founders
        self.posterior, self.seed = as_source(source), resolve_seed(seed)
        self.horizon = amount("horizon", horizon, positive=True, infinite=True)
        self.given = {name: value for name, value in keywords.items() if value is not None}
        self.threshold, cap, self.method, self.paths_asked = (
            self.given.pop(name, None) for name in ("threshold", "cap", "method", "paths")
        )
        self._check_keywords()
        self.options = {name: self.given.pop(name, None) for name in RESOLVE_OPTIONS}
        self.options["model"] = choose_model(self.posterior, self.options["model"], self.given)
        if self.span is None:
            require_action(self.options["model"], action)
        self._aim_at(who)

        self._resolved: dict[float, Inputs] = {}
        self._forecasts: dict[float, Forecast] = {}
        self.inputs = self.whole = self._first_inputs()
        self.process = self.inputs.process(self.threshold, cap)
        self.solver = Solver(np.array([self.horizon]), 0, self.seed, cap, executor, aim.size)
        if aim.goal == DIVERSITY:
            self._require_genes()
            self.solver = dataclasses.replace(self.solver, diversity=True)
        self.paths = self._paths()
        quick = aim.size is None and (self.process.closed_form or self.horizon == math.inf)
        self.slow = bool(self.paths or self.process.obstacle) or not quick
        stepped = isinstance(self.process.simulator, SteppedSimulator)
        self.dear = stepped if self.paths else self.slow
        self.rows: Index = np.arange(self.inputs.count)
        self.basis = self.inputs.basis
        self.draws = self.inputs.shown_draws().drop(columns=self.parameter, errors="ignore")
        self.sites: SiteAverage | None = None
        for_ever = self.horizon == math.inf and not self.process.threshold
        average = self.inputs.site_average
        if self.keyword == "n0" and for_ever and average and not self.options["convert"]:
            self._average_over_sites(average)

    def thinned(self) -> Self:
        """This problem, on 1,000 draws if each solves a master equation and no number was given."""
        if self.slow and not self.paths:
            self.dear = False
            if self.options["draws"] is None:
                self.rows = evenly(self.inputs.count, min(self.inputs.count, _SLOW_DRAWS))
                self.inputs = self.inputs.rows(self.rows)
                self.draws = self.draws.iloc[self.rows]
        return self

    def _check_keywords(self) -> None:
        ranges = covariate_ranges(self.posterior)
        self.span = None if self.action in ACTIONS else ranges.get(self.action)
        if self.action not in ACTIONS and self.span is None:
            raise ArgumentError(
                f"{shown(self.action)} is neither an action nor a covariate of the fit that holds "
                f"numbers. {suggest(self.action, [*ACTIONS, *ranges])}"
            )
        if self.keyword in self.given:
            raise ArgumentTypeError(f"{self.keyword} is what this call finds. Leave it out.")
        if idle := sorted(self.given.keys() & {"times", "sizes"}):
            raise ArgumentTypeError(
                f"{idle[0]}= is an option of forecast, and has no part in a decision."
            )

    def _aim_at(self, who: Sequence[str]) -> None:
        """Set `parameter`, and `none`, which is the action's keyword at an amount of 0."""
        self.parameter, self.none = self.action, 0.0
        if self.action == "moves" and not who:
            raise ArgumentError(
                "Say from where to where, as ", Option("who", ["north", "south"]), "."
            )
        if who and self.span is not None:
            raise ArgumentError(
                Option("who"), f" has no part in finding {self.action}. Leave it out."
            )
        if who:
            self.options["model"], self.none = self.options["model"].aimed_at(who, self.action)
            [self.parameter] = self.options["model"].in_parts({self.action: self.none})[1]

    def _require_genes(self) -> None:
        if not self.process.has_genes or self.horizon == math.inf:
            raise ArgumentError(
                "Gene diversity needs a finite horizon, and a life cycle with two sexes and ",
                Option("lethal_equivalents"),
                ", which may be 0.",
            )

    def _resolve(self, given: Mapping[str, Any], **options: Any) -> Inputs:
        return resolve(
            self.posterior,
            self.given | dict(given),
            horizon=self.horizon,
            seed=self.seed,
            **self.options | options,
        )

    def _first_inputs(self) -> Inputs:
        """`inputs`. It also sets `fewest`, the least amount that can be tried."""
        self.fewest = 0.0
        if self.span is not None:
            self.fewest = self.span[0]
            return self._at_covariate(self.fewest)
        if self.keyword == "n0":
            inputs = self._resolve({}, needs_start=False)
            self.fewest = math.floor(amount("threshold", inputs.threshold(self.threshold))) + 1
            return inputs.founded_by(self.fewest, self.female_founders)
        if self.action != "releases":
            return self._resolve({self.action: self.none})
        inputs = self._resolve({"releases": dict.fromkeys(range(1, self.years + 1), 1)})
        if START not in inputs.draws and not inputs.process(self.threshold).size:
            self.fewest = 1
        else:  # a model's own threshold may move once there are releases, and the event must not
            self.threshold = self._without_action(inputs).threshold(self.threshold)
        return self._releasing(inputs, 1)

    def _paths(self) -> int:
        method, paths = self.method, self.paths_asked
        if self.aim.size is not None:
            checked_target(self.aim.size, self.process, self.horizon)
            miss = partial(solving.below, self.aim.size)
            exact = method == "exact" or solving.exact_unseen(self.process, self.solver.times, miss)
            method = method or (None if exact else "simulate")
        found = solving.paths_for(self.process, self.horizon, method, paths)
        rare = min(self.aim.risk, 1 - self.aim.risk)
        fewest = max(_FEWEST_PATHS, math.ceil(_FEWEST_EVENTS / rare))
        if found and paths is None and self.process.has_genes:
            # A mean of gene diversity varies far less among paths than a loss does.
            return min(found, fewest if self.aim.goal == DIVERSITY else 2 * fewest)
        if found and paths is None and isinstance(self.process.simulator, SteppedSimulator):
            self.process.events(self.horizon)  # refuses a horizon with too many steps
            steps = len(self.process.simulator.calendar(self.solver.times).moments)
            return min(found, max(_STEPS // steps, fewest))
        return found

    def _average_over_sites(self, sites: SiteAverage) -> None:
        """A site's quality cannot be learnt from more data, so it belongs in the probability."""
        self.sites, self.draws = sites, pd.DataFrame(sites.draws)
        if self.basis.plug_in:  # the draws differed only in their random site
            self.draws = self.draws.iloc[:1]
        notes = [note for note in self.basis.notes if code_of(note) != "random-site"]
        average = "The chance is an average over sites, for a new one of unknown quality."
        self.basis = dataclasses.replace(self.basis, notes=(average, *notes))

    def _at_covariate(self, value: float) -> Inputs:
        if value not in self._resolved:
            at = {**(self.options["at"] or {}), self.action: value}
            self._resolved[value] = self._resolve({}, at=at)
        return self._resolved[value]

    def _releasing(self, inputs: Inputs, count: int) -> Inputs:
        group = inputs.model.founding(inputs.draws, self.female_founders).group
        plan = dict.fromkeys(range(1, self.years + 1), group(count)) if count else {}
        return dataclasses.replace(inputs, settings={**inputs.settings, "releases": plan})

    def _without_action(self, inputs: Inputs) -> Inputs:
        def without(values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in values.items() if name != self.parameter}

        draws, settings, varying = map(without, (inputs.draws, inputs.settings, inputs.varying))
        draws = draws or {"draw": np.zeros(inputs.count)}  # as for a model without parameters
        return dataclasses.replace(inputs, draws=draws, settings=settings, varying=varying)

    def inputs_at(self, values: Array, rows: Index) -> Inputs:
        """These rows of the draws, each at its own amount. Only a parameter's may differ."""
        if self.span is not None:
            return self._at_covariate(float(values[0])).rows(self.rows[rows])
        inputs = self.inputs.rows(rows)
        if self.keyword == "n0":
            return inputs.founded_by(values[0], self.female_founders)
        if self.action == "releases":
            return self._releasing(inputs, int(values[0]))
        inputs.draws[self.parameter] = values
        return inputs

    def risks(
        self, solver: Solver, rows: Index, values: Array, key: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The risk and its error bound for these rows of the draws, each at its own amount."""
        if self.span is None and self.keyword not in ("n0", "releases"):
            found, errors = solver.risks(self.inputs_at(values, rows), self.threshold, key)
            return found[:, 0], errors
        risks, errors = np.empty(len(rows)), np.zeros(len(rows))
        for place, value in enumerate(np.unique(values).tolist()):
            here = values == value
            if self.sites is not None:
                draws = {name: column[rows[here]] for name, column in self.sites.draws.items()}
                risks[here] = self.sites.risk(draws, int(value))
            else:
                inputs = self.inputs_at(values[here], rows[here])
                own_key = (*key, int(value) if self.span is None else place)
                found, errors[here] = solver.risks(inputs, self.threshold, own_key)
                risks[here] = found[:, 0]
        return risks, errors

    def forecast_at(self, value: float) -> Forecast:
        """The numbers of `forecast` at the horizon, with this amount."""
        if value not in self._forecasts:
            rows = np.arange(self.inputs.count)
            process = self.inputs_at(np.full(len(rows), value), rows).process(self.threshold)
            asked: dict[str, Any] = {"paths": self.paths, "times": [self.horizon]}
            executor = self.solver.executor
            self._forecasts[value] = risk_of(process, self.horizon, self.seed, executor, **asked)
        return self._forecasts[value]

    def diversity_lost(self, value: float) -> pd.Series:
        """1 less the gene diversity at this amount, as a row of risks; 1 if no population lasts."""
        kept = self.forecast_at(value).gene_diversity.iloc[-1].fillna(0.0)
        lost = 1 - kept[["mean", "upper", "lower"]].set_axis(["probability", "lower", "upper"])
        return pd.Series({**lost, "mc_error": kept["mc_error"]})

    def risk_without_action(self) -> pd.Series | None:
        """The last row of `forecast`'s table at the `fewest`, where a search's would differ."""
        differs = self.paths or len(self.rows) < self.whole.count
        empty = self.action == "releases" and self.fewest
        of_loss = self.aim.size is None and self.aim.goal != DIVERSITY
        if not differs or empty or self.keyword == "n0" or not of_loss:
            return None
        process = self._without_action(self.whole).process(self.threshold, self.solver.cap)
        asked = {"method": self.method, "paths": self.paths_asked}
        return risk_of(process, self.horizon, self.seed, self.solver.executor, **asked).table.iloc[
            -1
        ]
