"""Founders to release, sterile males to maintain, and the harvest that can be taken."""

import dataclasses
import math
from concurrent.futures import Executor
from typing import Any

import numpy as np

from allee.common.checks import amount, check_count, choose
from allee.common.errors import ArgumentError, warn
from allee.common.notes import Note, Option
from allee.common.options import CHANCE, DURATION, Keyword, between, declare
from allee.estimation.core.parts import Forecasting
from allee.forecasting.decisions.problem import Problem
from allee.forecasting.decisions.question import Goal
from allee.forecasting.decisions.result import CAUTIOUS, Decision
from allee.forecasting.decisions.search import Amounts
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.options import HORIZON, N0, OF_ANY_FORECAST


def _chance(name: str, value: float) -> float:
    if not 1e-6 <= (chance := amount(name, value)) <= 1 - 1e-6:
        raise ArgumentError(
            f"{name} must be a probability from 0.000001 to 0.999999, such as 0.95 or 0.05; "
            f"got {chance:g}."
        )
    return chance


def _founder_limits(problem: Problem, most: int | None) -> tuple[int, list[str]]:
    """How far to search, and why more founders may not help."""
    process, least, notes = problem.process, problem.fewest, list[str]()
    usual = 10**6
    if process.counts_individuals and problem.slow:  # the work grows with the number
        usual = 1000 if problem.paths else 10_000
    critical = process.critical_size()
    finite = np.empty(0) if critical is None else critical[np.isfinite(critical)]
    beyond = math.ceil(4 * np.quantile(finite, CAUTIOUS)) if finite.size else 0
    usual = min(max(usual, 100 * least, beyond), 10**9)
    if most is None and process.ceiling() < usual:
        usual = max(math.ceil(process.ceiling()), least)
        notes.append(
            Note(
                "No more founders were tried than the ceiling holds; ",
                Option("most"),
                " sets another limit.",
            )
        )
    if problem.horizon == math.inf and problem.sites is None:
        if process.always_limited():
            notes.append(
                Note(
                    "A population with a limit on its size dies out in the end. Give ",
                    Option("horizon"),
                    ".",
                )
            )
        elif declining := process.share_declining():
            notes.append(
                f"In {declining:.1%} of the draws even a large population declines, so no "
                f"release gives a chance of establishment above {1 - declining:.1%}."
            )
    return usual if most is None else check_count(most, "most", least, 10**9), notes


def _founder_notes(problem: Problem, result: Decision) -> list[str]:
    """What a founder is, and how far the data bear out the answer."""
    notes = [problem.inputs.model.founding(problem.inputs.draws, problem.female_founders).note]
    if not problem.process.counts_individuals:
        notes.append("If the census recorded densities or an index, founders are in that unit.")
    for fit in problem.inputs.fits:
        notes += Forecasting.of(fit.likelihood).release_cautions(
            result.answer, problem.basis.estimated.keys()
        )
    if result.share_unreachable and problem.horizon < math.inf:
        notes.append(
            Note(
                "Even a declining population lasts longer if larger: ",
                Option("most"),
                " searches further.",
            )
        )
    return notes


def founders_needed(
    posterior: SourceLike | None = None,
    *,
    min_persistence: float = 0.95,
    horizon: float = math.inf,
    most: int | None = None,
    female_founders: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Decision:
    """The fewest founders that give a target chance of establishment, or of lasting to a date.

    Founders are the `n0` of `forecast`: individuals of both sexes, unless the data counted only
    one sex, or pairs. For establishment an extinction posterior needs no rates. In a model
    with two sexes each founder's sex is left to chance, unless `female_founders` states a mix.

    Parameters
    ----------
    posterior
        From `sample`. A fit gives an answer that ignores its uncertainty. Without either, give
        every parameter by keyword.
    min_persistence
        The least acceptable chance of *not* dying out, or not falling to ``threshold``.
    horizon
        How long the population must last; by default for ever, which is establishment.
    most
        The largest release to try. By default a million; for a birth-death process with a
        horizon 10,000, or 1,000 if it is simulated; at least four times the critical size; and
        no more than a ceiling.
    female_founders
        For a model with two sexes, the share of founders chosen to be female, as 0.5 for
        pairs. Females are rounded up, and two or more founders include both sexes.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **parameters
        The parameters of `forecast`, and its ``model``, ``threshold``, ``scale``, ``convert``,
        ``varying``, ``method``, ``draws``, ``paths`` and ``cap``.

    Returns
    -------
    Decision
        The ``answer``, and the ``cautious`` one that meets the target in 95% of draws.

    Examples
    --------
    >>> founders_needed(birth_rate=1, death_rate=0.6).answer  # 0.6^6 = 0.047
    6.0
    """
    target = _chance("min_persistence", min_persistence)
    if female_founders is not None:
        female_founders = _chance("female_founders", female_founders)
    problem = Problem("founders", posterior, horizon, seed, executor, parameters, female_founders)
    start = problem.fewest
    most, notes = _founder_limits(problem, most)
    outcome = f"persisting for {problem.horizon:g} {problem.inputs.time_unit or 'units of time'}"
    outcome = outcome if problem.horizon < math.inf else "establishment"
    if problem.event != "extinction":
        outcome += f" with no fall to {problem.process.threshold:.10g}"
    goal = Goal(1 - target, rises=False, least=True)
    result = problem.decide(goal, Amounts(start, most, start), target, outcome, notes)
    return dataclasses.replace(result, notes=(*result.notes, *_founder_notes(problem, result)))


def sterile_males_needed(
    posterior: SourceLike | None = None,
    *,
    horizon: float,
    min_eradication: float = 0.95,
    n0: float | None = None,
    most: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Decision:
    """The fewest sterile males to maintain for a target chance of eradication by a date.

    With S sterile males among n wild individuals, a mating is fertile with chance
    ``n / (n + S / male_share)`` (Dennis 1989, section 2). S is a standing number of fully
    competitive males, not a rate of release. They stop births but kill nobody, so an early date
    may be out of reach.

    Parameters
    ----------
    posterior
        From `sample`. A fit gives an answer that ignores its uncertainty. Without either, give
        every parameter by keyword.
    horizon
        The time by which the wild population must be gone.
    min_eradication
        The least acceptable chance that the wild population is gone, or down to ``threshold``.
    n0
        Wild individuals of both sexes; by default the last count of a fitted census.
    most
        The largest number to try; by default 10,000 for each wild individual, or a million.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **parameters
        As in `founders_needed`, with ``male_share`` (0.5) of the wild population.

    Returns
    -------
    Decision
        Its ``answer`` is the standing number, or inf if no number is enough.

    Examples
    --------
    >>> plan = sterile_males_needed(birth_rate=1, death_rate=0.6, n0=10, horizon=20)
    >>> plan.answer, plan.probability >= 0.95
    (7.0, True)
    """
    target = _chance("min_eradication", min_eradication)
    problem = Problem("sterile_males", posterior, horizon, seed, executor, parameters | {"n0": n0})
    start = max(problem.process.size, 1)
    limit = max(1e6, 1e4 * start) if most is None else check_count(most, "most", 1, 10**15)
    notes = [
        "This is the number of sterile males present at all times, each as competitive as a wild "
        "male. To hold it, release that number times their death rate in each unit of time."
    ]
    if problem.process.refounded:
        warn("With immigration eradication does not last: the target is for its first loss.")
    event = "eradication" if problem.event == "extinction" else problem.event
    amounts = Amounts(0, limit, max(start / 2, 1))
    goal = Goal(target, rises=True, least=True)
    return problem.decide(goal, amounts, target, f"{event} {problem.when}", notes)


def largest_harvest(
    posterior: SourceLike | None = None,
    *,
    horizon: float,
    max_risk: float = 0.05,
    kind: str = "rate",
    n0: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Decision:
    """The largest constant harvest that keeps the risk of extinction under a limit.

    It bounds the risk by the horizon, and is no sustainable yield: over a short horizon it may
    run the population down.

    Parameters
    ----------
    posterior
        From `sample`. A fit gives an answer that ignores its uncertainty. Without either, give
        every parameter by keyword.
    horizon
        The time over which the risk is counted.
    max_risk
        The greatest acceptable chance of dying out, or of falling to ``threshold``, from all
        causes together.
    kind
        "rate" finds the ``harvest`` of `forecast`, in individuals per unit of time; "effort"
        finds its ``effort``, per individual per unit of time (Dennis 1989, section 3).
    n0
        The size now; by default the last count of a fitted census.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **parameters
        As in `founders_needed`.

    Returns
    -------
    Decision
        Its ``answer`` is the harvest, or -inf if the risk is too high even without one.

    Examples
    --------
    >>> import math
    >>> rates = {"birth_rate": 1, "death_rate": 0.6}
    >>> plan = largest_harvest(**rates, n0=20, horizon=math.inf, kind="effort")
    >>> plan.answer  # (0.6 + 0.26)^20 = 0.049
    0.26
    """
    target = _chance("max_risk", max_risk)
    action = "harvest" if choose(kind, ("rate", "effort"), "kind") == "rate" else "effort"
    problem = Problem(action, posterior, horizon, seed, executor, parameters | {"n0": n0})
    pace = 1 / problem.horizon or problem.process.pace() / 10 or 1.0
    small = pace / 4 * (max(problem.process.size, 1) if action == "harvest" else 1)
    amounts = Amounts(0, small * 1e12, small, math.floor(math.log10(small)) - 6)
    notes = []
    if problem.horizon < math.inf:
        notes.append(
            "The limit is on the risk by the horizon only. This harvest may leave the population "
            "small or declining: forecast it further, or set a threshold."
        )
    goal = Goal(target, rises=True, least=False)
    outcome = f"{problem.event} {problem.when}"
    return problem.decide(goal, amounts, target, outcome, notes)


declare(
    founders_needed,
    Keyword("min_persistence", "number", "The chance wanted of lasting.", limits=CHANCE),
    Keyword("horizon", "number", "How long it must last; inf is establishment.", limits=DURATION),
    Keyword("most", "whole", "The largest number to try.", limits=between(1, 10**9)),
    Keyword("female_founders", "number", "The share female, if not left to chance.", limits=CHANCE),
    *OF_ANY_FORECAST,
)
declare(
    sterile_males_needed,
    HORIZON,
    N0,
    Keyword("min_eradication", "number", "The chance of it wanted.", limits=CHANCE),
    Keyword("most", "whole", "The largest number to try.", limits=between(1, 10**15)),
    *OF_ANY_FORECAST,
)
declare(
    largest_harvest,
    HORIZON,
    N0,
    Keyword("max_risk", "number", "The most chance of extinction allowed.", limits=CHANCE),
    Keyword("kind", "text", "rate (individuals) or effort (per head).", ("rate", "effort")),
    *OF_ANY_FORECAST,
)
