"""`amount_needed`: how much of one action meets a target. Every decision is solved here."""

import dataclasses
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import amount, check_count
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError, warn
from allee.common.notes import Level, Option, as_note
from allee.common.options import CHANCE, POSITIVE, REQUIRED, Keyword, between, declare
from allee.common.wording import capital
from allee.forecasting.decisions import remarks
from allee.forecasting.decisions.problem import Problem
from allee.forecasting.decisions.question import Goal, Question
from allee.forecasting.decisions.ranges import amounts_for
from allee.forecasting.decisions.result import CAUTIOUS, Decision
from allee.forecasting.decisions.terms import (
    ACTIONS,
    TARGET_OPTIONS,
    TARGETS,
    action_named,
    aim_of,
    checked_chance,
)
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.draws.inputs import Inputs, announce, late
from allee.forecasting.draws.spoken import MOST_STEPS
from allee.forecasting.goals import DIVERSITY, ERADICATION, event_for
from allee.forecasting.options import HORIZON, N0, OF_ANY_FORECAST
from allee.forecasting.result import warn_of
from allee.forecasting.wording import within
from allee.models.process import Process

_PILOT_DRAWS = 200


def _goal(problem: Problem) -> Goal:
    """Which way the action moves the risk, and so whether the least or the most is sought."""
    aim, kills = problem.aim, action_named(problem.action).kills
    pest = aim.goal == ERADICATION
    if problem.span is not None:
        # A covariate is taken to help, unless its least meets the target and its greatest is worse.
        rows = evenly(len(problem.draws), min(len(problem.draws), _PILOT_DRAWS))
        solver = dataclasses.replace(problem.solver, repeats=-(-problem.paths // len(rows)))
        low, high = (
            (1 if pest else -1)
            * (problem.risks(solver, rows, np.full(len(rows), end), (4,))[0].mean() - aim.risk)
            for end in problem.span
        )
        kills = pest != (low >= 0 and high < low)
    return Goal(aim.risk, rises=bool(kills), least=kills == pest)


def _outcome(problem: Problem) -> str:
    aim, process, unit = problem.aim, problem.process, problem.inputs.time_unit
    when, after = within(problem.horizon, unit), within(problem.horizon, unit, "after")
    if aim.goal == DIVERSITY:
        return f"mean gene diversity {after}"
    if aim.size is not None:
        return f"numbering {aim.size:,.10g} or more {after}"
    if not aim.escapes:
        return f"{event_for(aim.goal, process.event)} {when}"
    lasting = f"persisting for {problem.horizon:g} {unit or 'units of time'}"
    lasting = lasting if problem.horizon < math.inf else "establishment"
    if process.event == "extinction":
        return lasting
    return f"{lasting} with no fall to {process.threshold:.10g}"


def _basis(problem: Problem, inputs: Inputs, process: Process) -> Basis:
    """What the answer rests on, given the population at that amount, less the amount itself."""
    basis = problem.basis if problem.span is None else inputs.basis
    assumed = {**basis.assumed, **inputs.stated(process)}
    for name in (problem.keyword, problem.parameter):
        assumed.pop(name, None)
    basis = dataclasses.replace(basis, assumed=assumed).noting(inputs.account(process).doubts)
    if not (process.waits_for_releases and inputs.settings.get("releases")):
        return dataclasses.replace(basis, notes=tuple(n for n in basis.notes if not late(n)))
    return basis


def solve(problem: Problem, most: float | None) -> Decision:
    """Search for the amount of the problem's action that meets its aim."""
    aim, (amounts, limits), goal = problem.aim, amounts_for(problem, most), _goal(problem)
    if aim.goal == ERADICATION and problem.process.refounded:
        warn("With immigration eradication does not last: the target is for its first loss.")
    count, first = len(problem.draws), problem.risk_without_action()
    how = problem.solver, problem.paths, problem.dear
    pooled = problem.diversity_lost if aim.goal == DIVERSITY else None
    question = Question(problem.risks, count, goal, amounts, *how, first, pooled)
    points = 9 if problem.slow and (problem.paths or count > 1) else 41
    found = question.answer(
        problem.draws, 5 if problem.dear and count > 1 else points, CAUTIOUS, aim.escapes
    )

    # An action that cannot meet the target is described where the data are, not at its limit.
    unmet = amounts.value(amounts.first) if problem.keyword != "n0" else found["most"]
    shown = found["answer"] if math.isfinite(found["answer"]) else unmet
    rows = np.arange(problem.inputs.count)
    inputs = problem.inputs_at(np.full(len(rows), shown), rows)
    process = inputs.process(problem.threshold)
    noun = action_named(problem.action).noun
    title = f"{capital(noun)} needed" if goal.least else f"Largest {noun}"
    result = Decision(
        title=f"{title}: {problem.process.title}",
        action=problem.action,
        outcome=_outcome(problem),
        target=aim.chance,
        horizon=problem.horizon,
        seed=problem.seed,
        time_unit=inputs.time_unit,
        basis=_basis(problem, inputs, process),
        goal=aim.goal,
        largest=not goal.least,
        at_most=aim.at_most,
        years=problem.years,
        who=inputs.model.whom(problem.action) if problem.span is None else "",
        **found,
    )
    notes = [
        *limits,
        *remarks.action_notes(problem, result),
        *remarks.left_out(problem, float(shown)),
        *announce(process),
        *remarks.models_differ(problem, question, float(shown)),
        *remarks.passing_few(problem, process),
        *remarks.search_notes(question, result),
        *remarks.beyond_counts(problem, result.answer),
    ]
    doubts = [note for note in notes if as_note(note).level == Level.CAUTION]
    warn_of(problem.basis, result.error_bound)
    return dataclasses.replace(
        result,
        basis=result.basis.noting(doubts),
        notes=tuple(note for note in notes if note not in doubts),
    )


def _years(action: str, years: int | None, horizon: float) -> int:
    if action != "releases":
        if years is not None:
            raise ArgumentError(
                Option("years"), f" is for releases, and not for {action}. Leave it out."
            )
        return 0
    if years is None:
        raise ArgumentError("Say for how long releases go on, as ", Option("years", 10), ".")
    years = check_count(years, "years", 1, MOST_STEPS)
    if years > amount("horizon", horizon, positive=True, infinite=True):
        raise ArgumentError(
            f"Releases for {years} would outlast the horizon of {horizon:g}. Give fewer ",
            Option("years"),
            " or a later ",
            Option("horizon"),
            ".",
        )
    return years


def pose(
    posterior: SourceLike | None,
    action: str,
    *,
    horizon: float,
    years: int | None = None,
    who: str | Sequence[str] | None = None,
    target: float | None = None,
    female_founders: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **keywords: Any,
) -> Problem:
    """The checked problem of `amount_needed`, which documents the arguments."""
    if not isinstance(action, str):
        raise ArgumentTypeError(f'action is a name, such as "releases"; got {action!r}.')
    aim = aim_of({name: keywords.pop(name, None) for name in TARGETS}, target)
    if female_founders is not None:
        female_founders = checked_chance("female_founders", female_founders)
        if action_named(action).keyword not in ("n0", "releases"):
            raise ArgumentError(
                Option("female_founders"), f" has no part in finding {action}. Leave it out."
            )
    own: dict[str, Any] = {
        "years": _years(action, years, horizon),
        "female_founders": female_founders,
        "who": () if who is None else np.ravel(who).tolist(),
    }
    return Problem(action, aim, posterior, horizon, seed, executor, keywords, **own)


def amount_needed(
    posterior: SourceLike | None,
    action: str,
    *,
    horizon: float,
    max_risk: float | None = None,
    min_persistence: float | None = None,
    min_recovery: float | None = None,
    min_eradication: float | None = None,
    min_diversity: float | None = None,
    target: float | None = None,
    years: int | None = None,
    who: str | Sequence[str] | None = None,
    most: float | None = None,
    female_founders: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Decision:
    """How much of one action meets a target for persistence, recovery, diversity or eradication.

    The answer is the least that will do of an action that helps, and the largest that can be borne
    of one that hinders. Give exactly one of the five targets.

    ===============  ========================================================================
    action           amount
    ===============  ========================================================================
    "releases"       individuals at each of the times 1 to `years`, on top of those alive
    "n0"             the size to knock a pest down to; or the founders of a new population
    "effort"         removals per individual per unit of time, as by traps
    "harvest"        individuals removed per unit of time
    "harvest_share"  in a life cycle, the share removed in each step
    "moves"          in a life cycle with sites, individuals moved in each step
    "sterile_males"  the number maintained
    "immigration"    arrivals per unit of time
    a covariate      its value, for a column of numbers in the fit's formula, such as "dose"
    ===============  ========================================================================

    Parameters
    ----------
    posterior
        As in `forecast`. With None, give every parameter by keyword.
    action
        What to find, from the table.
    horizon
        The time by which the target must be met; may be ``math.inf`` where the model allows.
    max_risk, min_persistence
        The greatest acceptable chance of dying out or falling to ``threshold``, or the least of
        not doing so.
    min_recovery, target
        The least acceptable chance that there are `target` individuals or more at the horizon.
    min_eradication
        The least acceptable chance that the population is gone, or down to ``threshold``.
    min_diversity
        In a life cycle with genetics, the share of gene diversity to keep until the horizon, on
        average over the populations that last. The result's probabilities are then such shares.
    who
        In a life cycle, the stage, sex and site that the action is for, as ``["north", "adult"]``;
        for moves, the site left comes before the site reached. With no site, it is for each.
    years
        For releases: for how many units of time they go on.
    most
        The largest amount to try. A covariate is by default followed to four times the range of
        its data, and a knock-down starts from a census's last count.
    female_founders
        In a model with two sexes, the share of founders or releases chosen to be female.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **parameters
        Those of `forecast`, including any other action, which is held on meanwhile. ``at`` gives
        the conditions of a fit with a formula, as ``{"dose": 20}``.

    Returns
    -------
    Decision
        The ``answer``, the ``cautious`` one that meets the target in 95% of draws, and the
        ``curve`` of chance against amount.

    Examples
    --------
    >>> rates = {"birth_rate": 0.5, "death_rate": 1, "horizon": 10}
    >>> amount_needed(None, "n0", **rates, min_eradication=0.95).answer  # 0.99662^15 = 0.9505
    15.0
    """
    problem = pose(
        posterior,
        action,
        horizon=horizon,
        max_risk=max_risk,
        min_persistence=min_persistence,
        min_recovery=min_recovery,
        min_eradication=min_eradication,
        min_diversity=min_diversity,
        target=target,
        years=years,
        who=who,
        female_founders=female_founders,
        seed=seed,
        executor=executor,
        **parameters,
    )
    return solve(problem, most)


FEMALE_FOUNDERS = Keyword(
    "female_founders", "number", "The share female, if not left to chance.", limits=CHANCE
)
declare(
    amount_needed,
    Keyword("action", "text", f"{', '.join(ACTIONS)}, or a covariate.", default=REQUIRED),
    HORIZON,
    N0,
    *TARGET_OPTIONS,
    Keyword("who", "texts", "In a life cycle, a stage, sex or site that the action is for."),
    Keyword("target", "number", "For recovery, the size at the horizon.", limits=POSITIVE),
    Keyword("years", "whole", "For how long releases go on.", limits=between(1, MOST_STEPS)),
    Keyword("most", "number", "The largest amount to try."),
    FEMALE_FOUNDERS,
    *OF_ANY_FORECAST,
)
