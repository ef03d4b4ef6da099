"""Plans side by side, on common draws."""

import dataclasses
import math
import zlib
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Pairing, evenly
from allee.common.errors import (
    AlleeError,
    ArgumentError,
    ArgumentTypeError,
    message_of,
    quietly,
)
from allee.common.notes import Note, Option, about, detail, distinct, doubt
from allee.common.options import declare
from allee.common.streams import resolve_seed
from allee.common.wording import in_a_row
from allee.forecasting.decisions import solver as solving
from allee.forecasting.decisions.scenarios_result import MEASURED, Scenarios
from allee.forecasting.decisions.solver import Solver, path_variance
from allee.forecasting.decisions.terms import TARGET_OPTIONS, TARGETS, aim_of
from allee.forecasting.draws.estimates import SourceLike, as_source
from allee.forecasting.draws.inputs import announce, resolve_keywords
from allee.forecasting.goals import ERADICATION, event_for
from allee.forecasting.options import GOAL, HORIZON, N0, OF_ANY_FORECAST, TARGET
from allee.forecasting.result import (
    Forecast,
    refounding,
    warn_of,
)
from allee.forecasting.risks import (
    along_paths,
    checked_target,
    few_on_the_way,
    may_pass_through_few,
    risk_of,
)
from allee.forecasting.uncertainty import BAND, error_of_mean
from allee.models.simulator import DIVERSITY, REFOUNDED

_COMMON = ("horizon", "goal", "target", "seed", "draws", "method", "paths", "executor")
_LEAST_REPEATS = 5
_SIMULATED = detail("Simulated, so the bands are approximate.")
_EQUAL = 1e-10  # a smaller difference may be truncation error


class _Scenario:
    """One scenario's keywords, made into a process."""

    def __init__(
        self,
        keywords: Mapping[str, Any],
        horizon: float,
        seed: int,
        draws: int | None,
        pairing: Pairing,
    ) -> None:
        given: dict[str, Any] = {**keywords, "draws": draws}
        posterior, self.threshold, self.cap, self.target = (
            given.pop(name, None) for name in ("posterior", "threshold", "cap", "target")
        )
        self.inputs = resolve_keywords(
            posterior, given, horizon=horizon, seed=seed, pairing=pairing
        )
        self.process = self.inputs.process_up_to(self.target, self.threshold, self.cap)
        if self.target is not None:
            self.target = checked_target(self.target, self.process, horizon)
        self.notes = [*announce(self.process), *self.inputs.account(self.process).notes]
        self.assumed = {
            "model": self.process.title,
            **self.inputs.basis.assumed,
            **self.inputs.stated(self.process),
        }

    def measure(self, run: Forecast | None) -> dict[str, float]:
        """Its part of the table from these paths. What else they show joins its notes."""
        if run is None:
            return {}
        found = run.statistics["mean"].to_dict()
        self.notes += few_on_the_way(self.process, run)
        if found.get(REFOUNDED):
            self.notes.append(refounding(found[REFOUNDED]))
        if len(run.gene_diversity):
            found[DIVERSITY] = run.gene_diversity["mean"].iloc[-1]
        return {name: found[name] for name in MEASURED if name in found}


def _prepare(
    scenarios: Mapping[str, Mapping[str, Any]],
    shared: Mapping[str, Any],
    horizon: float,
    seed: int,
    draws: int | None,
) -> dict[str, _Scenario]:
    if not (
        isinstance(scenarios, Mapping)
        and all(isinstance(k, str) and isinstance(v, Mapping) for k, v in scenarios.items())
    ):
        raise ArgumentTypeError(
            'scenarios must map names to keywords, as {"as now": {}, "cull": {"harvest": 2}}.'
        )
    if len(scenarios) < 2:
        raise ArgumentError("Give two or more scenarios. For one, use forecast.")
    found, pairing = {}, Pairing()
    for name, own in scenarios.items():
        try:
            if fixed := [key for key in _COMMON if key in own]:
                raise ArgumentError(f"{fixed[0]} is common to all scenarios. Give it to the call.")
            found[name] = _Scenario({**shared, **own}, horizon, seed, draws, pairing)
        except AlleeError as error:
            kind = ArgumentTypeError if isinstance(error, TypeError) else ArgumentError
            raise kind(f'In scenario "{name}": ', message_of(error)) from None
    counts = {scenario.inputs.count for scenario in found.values()} - {1}
    if len(counts) > 1:
        with quietly():
            return _prepare(scenarios, shared, horizon, seed, min(counts))
    return found


def _difference(
    risks: Array, first: Array, noise: float, floor: float, goal: str
) -> dict[str, float]:
    """Paired differences. `noise` is the variance that paths add to one draw's difference."""
    change = risks - first
    mean, error = change.mean(), math.sqrt(noise)
    if len(change) > 1:
        error = float(error_of_mean(change[:, None])[0])
        if noise and (total := change.var(ddof=1)):
            # Shrunk to the variance that is left once the paths' own is taken out.
            change = mean + (change - mean) * math.sqrt(max(1 - noise / total, 0.0))
    lower, upper = np.quantile(change, BAND)
    column, sign = ("draws_better", 1) if goal == ERADICATION else ("draws_safer", -1)
    return {
        "difference": mean,
        "difference_lower": lower,
        "difference_upper": upper,
        "difference_mc_error": max(error, floor),
        column: (sign * change > _EQUAL).mean(),
    }


def _account(found: Mapping[str, _Scenario]) -> tuple[Basis, dict[str, dict[str, str]]]:
    """The basis that all share, and what is particular to each."""
    bases, each = [s.inputs.basis for s in found.values()], list(found.values())

    def common(listings: list[Mapping[str, str]]) -> dict[str, str]:
        return {k: v for k, v in listings[0].items() if all(x.get(k) == v for x in listings)}

    notes: list[str] = []
    for note in distinct(note for scenario in each for note in scenario.notes):
        names = [f'"{name}"' for name, scenario in found.items() if note in scenario.notes]
        notes += about(f"In {', '.join(names)}" if len(names) < len(found) else "", [note])
    basis = dataclasses.replace(
        Basis.of(bases),
        estimated=common([basis.estimated for basis in bases]),
        assumed=common([scenario.assumed for scenario in each]),
        notes=tuple(notes),
    )
    shared = {*basis.estimated, *basis.assumed}
    return basis, {
        name: {
            k: v for k, v in {**s.inputs.basis.estimated, **s.assumed}.items() if k not in shared
        }
        for name, s in found.items()
    }


def _disagreement(found: Mapping[str, _Scenario], risks: Mapping[str, Array]) -> list[Note]:
    """One doubt for all the plans in which an average's models differ, with the first's risks."""
    each = {
        f'"{name}"': note
        for name, scenario in found.items()
        for note in scenario.inputs.disagreement(risks[name], f'the risk in "{name}"')
    }
    if not each:
        return []
    first, *others = each
    return [doubt(each[first], f" They differ in {in_a_row(others)} too." if others else "")]


def required_of(keywords: dict[str, Any], goal: str | None, size: float | None) -> dict[str, float]:
    """Take any target out of the `keywords`, and check it."""
    given = {name: value for name in TARGETS if (value := keywords.pop(name, None)) is not None}
    if not given:
        return {}
    aim, [name, *_] = aim_of(given, size if "min_recovery" in given else None), given
    if goal is not None and (aim.goal == ERADICATION) != (goal.lower() == ERADICATION):
        raise ArgumentError(Option(name), f" is no target for {goal}. Change one or the other.")
    return {name: aim.chance}


def compare_scenarios(
    posterior: SourceLike | None = None,
    *,
    scenarios: Mapping[str, Mapping[str, Any]],
    horizon: float,
    goal: str | None = None,
    target: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Scenarios:
    """The risk under each of several plans, and its difference from the first plan's.

    All scenarios use the same parameter draws, so a difference can be sure even where the bands
    of the risks overlap. Two distributions given for one parameter are paired by quantile,
    and two posteriors are taken as independent unless they are one under different `at`. The
    first scenario's risk and band are those that `forecast` gives with the same seed; for an
    `average`, within Monte Carlo error.

    Parameters
    ----------
    posterior
        From `sample`. A fit gives an answer that ignores its uncertainty. Without either, give
        every parameter by keyword.
    scenarios
        For each name, the keywords that it adds or replaces, as
        ``{"as now": {}, "cull": {"harvest": 2}}``. None removes a shared keyword, and
        ``"posterior"`` replaces the posterior, and ``"at"`` its conditions, as
        ``{"at": {"dose": 20}}``.
    horizon
        The time by which to compare the risks; may be ``math.inf``.
    goal
        "persistence", the default, or "eradication", under which a higher chance is better.
    target, method, draws, paths, executor
        As in `forecast`. The answer is the same on any executor.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    **parameters
        What the scenarios share: the parameters of `forecast`, and its ``n0``, ``model``,
        ``threshold``, ``scale``, ``convert``, ``varying`` and ``cap``. With one target of
        `amount_needed`, as ``max_risk=0.1``, the answer says which plans meet it.

    Returns
    -------
    Scenarios
        Each plan's risk, and its difference from the first, in ``table``.

    Examples
    --------
    >>> plans = {"five": {"n0": 5}, "ten": {"n0": 10}}
    >>> found = compare_scenarios(scenarios=plans, birth_rate=1, death_rate=0.6, horizon=100)
    >>> found.table["probability"].round(3).to_dict()  # near 0.6^5 and 0.6^10
    {'five': 0.078, 'ten': 0.006}
    """
    horizon, seed = amount("horizon", horizon, positive=True, infinite=True), resolve_seed(seed)
    wanted_of_plans = required_of(parameters, goal, target)
    goal = ERADICATION if "min_eradication" in wanted_of_plans else goal
    found = _prepare(
        scenarios,
        {"posterior": as_source(posterior), "goal": goal, "target": target, **parameters},
        horizon,
        seed,
        draws,
    )
    if len(units := {s.inputs.time_unit for s in found.values()} - {""}) > 1:
        raise ArgumentError(
            f"The scenarios' rates were fitted in {' and '.join(sorted(units))}, so they cannot "
            "share a horizon. Fit them in one unit of time."
        )
    if "min_diversity" in wanted_of_plans and not all(s.process.has_genes for s in found.values()):
        raise ArgumentError(
            "Gene diversity needs ", Option("lethal_equivalents"), " in every plan."
        )
    wanted = {k: solving.paths_for(s.process, horizon, method, paths) for k, s in found.items()}
    first, baseline = next(iter(found.items()))
    asked: dict[str, Any] = {"method": method, "paths": paths, "target": baseline.target}
    alone, measured = risk_of(baseline.process, horizon, seed, executor, **asked), {}
    for name, scenario in found.items() if horizon < math.inf else ():
        process, at = scenario.process, np.array([horizon])
        at = process.default_times(horizon) if may_pass_through_few(process) else at
        run = alone if name == first and len(alone.statistics) else None
        run = run or along_paths(process, at, paths, seed, executor, scenario.target)
        measured[name] = scenario.measure(run)
    count, paths = max(s.inputs.count for s in found.values()), max(wanted.values())
    if baseline.inputs.count > 1:
        count = len(alone.per_draw)
    elif paths:
        # As the budget grows, both the draws and the paths for each must.
        count = min(count, paths // max(20, round(math.sqrt(paths / 8))))
    times, goal = alone.table["time"].to_numpy(), baseline.inputs.goal
    shares = np.broadcast_to(alone.per_draw["probability"].to_numpy(), count)
    # Where the model is exact, so is each draw's probability, even if the average is simulated.
    counted = alone.method == "simulate" and np.isclose(shares.mean(), alone.probability)
    own_repeats = alone.paths // len(alone.per_draw) if counted else 0
    own_noise = float(path_variance(shares, own_repeats).mean())
    if alone.method == "simulate":
        baseline.notes.append(_SIMULATED)

    curves = {first: alone.table.drop(columns="time")}
    last = {first: shares}
    error_bound = alone.error_bound
    rows = {first: {**curves[first].iloc[-1], **_difference(shares, shares, 0.0, 0.0, goal)}}
    most_repeats = max(-(-paths // count), _LEAST_REPEATS) if paths else 0
    for name, scenario in list(found.items())[1:]:
        repeats, inputs = most_repeats if wanted[name] else 0, scenario.inputs
        if repeats or inputs.count > 1:
            inputs = inputs.rows(evenly(inputs.count, count))
        solver = Solver(times, repeats, seed, scenario.cap, executor)
        risks, errors = solver.risks(inputs, scenario.threshold, (2, zlib.crc32(name.encode())))
        last[name] = np.broadcast_to(risks[:, -1], count)
        noise = own_noise + float(path_variance(risks[:, -1], repeats).mean())
        error_bound = max(error_bound, float(errors.mean()))
        if scenario.inputs.count == 1:
            risks, repeats = risks.mean(axis=0, keepdims=True), repeats * len(risks)
        curves[name] = solving.summarise(risks, repeats)
        if repeats:
            scenario.notes.append(_SIMULATED)
        floor = 1 / paths if wanted[name] or wanted[first] else 0.0
        rows[name] = {
            **curves[name].iloc[-1],
            **_difference(last[name], shares, noise, floor, goal),
        }
    events = {name: event_for(goal, scenario.process.event) for name, scenario in found.items()}
    basis, settings = _account(found)
    basis = basis.noting(_disagreement(found, last))
    if len(set(events.values())) > 1:
        unlike = "The scenarios count different events: "
        unlike += "; ".join(f'{event} under "{name}"' for name, event in events.items())
        basis = dataclasses.replace(basis, notes=(f"{unlike}.", *basis.notes))
    warn_of(basis, error_bound)
    stacked = pd.concat(
        {k: v.set_index(times) for k, v in curves.items()}, names=["scenario", "time"]
    )
    return Scenarios(
        title="Scenarios compared",
        horizon=horizon,
        table=pd.DataFrame.from_dict(
            {name: row | measured.get(name, {}) for name, row in rows.items()}, "index"
        ).rename_axis("scenario"),
        curves=stacked.reset_index(),
        per_draw=pd.DataFrame(last),
        events=events,
        settings=settings,
        seed=seed,
        time_unit="".join(units),
        paths=count * most_repeats,
        goal=goal,
        target=baseline.target,
        required=wanted_of_plans,
        error_bound=error_bound,
        basis=basis,
    )


declare(compare_scenarios, HORIZON, N0, GOAL, TARGET, *TARGET_OPTIONS, *OF_ANY_FORECAST)
