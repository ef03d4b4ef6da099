"""Founders, sterile males and the largest harvest: three common cases of `amount_needed`."""

import math
from concurrent.futures import Executor
from typing import Any

from allee.common.checks import choose
from allee.common.options import CHANCE, DURATION, Keyword, between, declare
from allee.forecasting.decisions.needed import FEMALE_FOUNDERS, pose, solve
from allee.forecasting.decisions.result import Decision
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.options import HORIZON, N0, OF_ANY_FORECAST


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

    They found a new population; to add to one that exists, ask `amount_needed` for "releases".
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
    parameters |= {"min_persistence": min_persistence, "female_founders": female_founders}
    problem = pose(
        posterior, "founders", horizon=horizon, seed=seed, executor=executor, **parameters
    )
    return solve(problem.thinned(), most)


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
    parameters |= {"min_eradication": min_eradication, "n0": n0, "executor": executor}
    problem = pose(posterior, "sterile_males", horizon=horizon, seed=seed, **parameters)
    return solve(problem.thinned(), most)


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
    action = "harvest" if choose(kind, ("rate", "effort"), "kind") == "rate" else "effort"
    parameters |= {"max_risk": max_risk, "n0": n0, "executor": executor}
    return solve(pose(posterior, action, horizon=horizon, seed=seed, **parameters).thinned(), None)


declare(
    founders_needed,
    Keyword("min_persistence", "number", "The chance wanted of lasting.", limits=CHANCE),
    Keyword("horizon", "number", "How long it must last; inf is establishment.", limits=DURATION),
    Keyword("most", "whole", "The largest number to try.", limits=between(1, 10**9)),
    FEMALE_FOUNDERS,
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
