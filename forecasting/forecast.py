"""The risk of extinction, from a posterior or from stated parameters."""

import dataclasses
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import Array, amount
from allee.common.draws import evenly, median_and_interval
from allee.common.notes import detail
from allee.common.options import declare
from allee.common.streams import resolve_seed
from allee.estimation.core.fit import qualifications
from allee.forecasting import engine
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.draws.inputs import Inputs, announce, resolve
from allee.forecasting.goals import ERADICATION, event_for
from allee.forecasting.options import GOAL, HORIZON, N0, OF_ANY_FORECAST, TARGET
from allee.forecasting.registry import ModelLike
from allee.forecasting.result import LOOSE, Forecast, warn_of
from allee.forecasting.risks import few_on_the_way, risk_of
from allee.models.process import Process


def forecast(
    posterior: SourceLike | None = None,
    *,
    horizon: float,
    n0: Any = None,
    model: ModelLike | None = None,
    threshold: float | None = None,
    target: float | None = None,
    goal: str | None = None,
    scale: float | None = None,
    convert: Mapping[str, float] | None = None,
    varying: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    method: str | None = None,
    times: ArrayLike | None = None,
    draws: int | None = None,
    paths: int | None = None,
    sizes: bool = True,
    cap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Forecast:
    """The chance that a population is extinct by each time up to `horizon`.

    Each parameter comes from `posterior` or by keyword; none is invented. Rates and `horizon`
    share one unit of time, and sizes are numbers of individuals.

    =============  =================================================================================
    model          parameters
    =============  =================================================================================
    SL             ``birth_rate``, ``death_rate`` (Dennis 1989, section 4)
    BC, NE, RH     those, and ``alpha`` (default 1), ``beta`` or ``theta``
    diffusion      ``drift``, ``variance`` (Dennis, Munholland and Scott 1991)
    logistic       ``growth_rate``, ``capacity``, ``variance``
    RH-logistic    those, ``birth_rate`` and ``theta`` (Dennis 1989, eq. 4.29)
    NE-logistic    the same with ``beta``
    Volterra       ``birth_rate``, ``alpha``, ``death_rate``, ``crowding``, ``variance``
    exponential    ``growth_rate``, ``variance``; growth in steps, as in `fit_census`
    Gompertz       those, and ``crowding``
    Ricker         the same
    Beverton-Holt  the same
    poeciliopsis   Moore's, by default; see `forecast_poeciliopsis`
    =============  =================================================================================

    Each of the four that grow in steps may take the prefix ``RH-`` with ``theta``, or ``NE-`` with
    ``beta``, as in "RH-Ricker". They also take ``step``, and with ``demographic_variance`` they
    count individuals. For ages, stages or two sexes, give the result of `stages` as `model`.

    Parameters
    ----------
    posterior
        From `sample` or `average`, or the ``posterior`` of `forecast_census`. A fit gives a plug-in
        forecast, which ignores its uncertainty. Or your own draws from Stan, JAGS or PyMC: a
        DataFrame, a CSV file or an ArviZ object, with a joint draw in each row and columns named
        after the parameters. A column ``n0``, or ``n0[1]``, ``n0[2]``, ..., gives the start.
    horizon
        May be ``math.inf``, for ultimate extinction.
    n0
        The size at time 0, or under `stages` a list by stage. By default the last count of a
        fitted census.
    model
        A registered name, a `PopulationModel` or a bare simulator. By default the posterior's,
        or the one that the keywords belong to.
    threshold
        The size that counts as extinct once reached. By default 0; but 1 for a diffusion, with
        ``variance`` in a birth-death model that has no releases or catastrophes, and for growth in
        steps without ``demographic_variance``.
    target
        A size that counts as recovery. The result then has ``recovery``, the chance of reaching it
        by the horizon, and ``recovery_at_horizon``, the chance of so many or more at the end.
    goal
        "persistence", the default, or "eradication" for a pest. It sets the words, and which size
        stands beside a critical size. It changes no probability.
    scale
        Individuals per unit of density; by default 1. It converts parameters that were fitted to
        densities, and a ``theta``, ``beta`` or ``alpha`` given as a number or distribution.
    convert
        Factors for fitted parameters in other units, as ``{"birth_rate": 0.02}``.
    varying
        Functions of time or schedules that multiply rates, as ``{"birth_rate": season}``.
    time_unit
        A name for the unit of time, such as "years". It converts nothing, and must agree with
        that of a fitted census, which is the default.
    method
        "exact" or "simulate". By default exact where possible, unless `paths` is given.
    times
        Where to report; by default 101 times from 0 to the horizon.
    draws
        How many parameter draws to use; by default the posterior's, or 4,000.
    paths
        How many populations to simulate; by default 20,000, or fewer if they are very slow.
        With ``method="exact"`` they serve only for sizes.
    sizes
        False spares the exact method from computing population sizes and their expected minimum,
        and a forecast of persistence from seeking ``size_for_goal``.
    cap
        The size beyond which a simulated path that is safe from extinction is not followed;
        by default 10,000 or ten times `n0`.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`; by default a thread for each core.
    **parameters
        Each a number, a frozen scipy distribution, a posterior or fit that estimates it or, for
        a rate, a function of time. Besides the model's own: ``rho`` (deaths over births; under
        BC ``critical_size``) in place of one rate; ``harvest`` and ``immigration`` (individuals
        per unit of time); ``effort`` (harvest per individual); ``capacity``;
        ``variance``, which adds good and bad years to chance births and deaths or, with
        ``demographic=False``, replaces them; ``ceiling`` and ``floor`` of the mating curve;
        ``crowding`` of births; and ``sterile_males``, kept at that number among wild ones of which
        ``male_share`` (0.5) are male. A model that counts individuals also takes
        ``catastrophes``, as ``[(chance, share surviving)]``, and ``releases``, as
        ``{time: number}`` or "20 a year for 20 years", with any ``release_survival``. A life
        cycle takes ``harvest``, ``harvest_share``, ``immigration``, ``immigration_share``,
        ``moves`` and ``move_share`` by site, sex and stage, as ``{"adult": 2}``; anything else by
        site; and any of them by year, as "0.5, then 0.55 from year 5".

    Returns
    -------
    Forecast
        The risk by time with its band, the sizes, and what was estimated and assumed.

    Examples
    --------
    >>> risk = forecast(model="RH", theta=10, birth_rate=1, death_rate=0.6, n0=15, horizon=10)
    >>> round(risk.probability, 6)
    0.318632
    """
    horizon = amount("horizon", horizon, positive=True, infinite=True)
    seed = resolve_seed(seed)
    inputs = resolve(
        posterior,
        parameters,
        horizon=horizon,
        seed=seed,
        model=model,
        n0=n0,
        draws=draws,
        scale=scale,
        convert=convert,
        varying=varying,
        time_unit=time_unit,
        goal=goal,
    )
    asked = Asked(threshold, target, method, times, paths, sizes, cap, executor)
    return forecast_from(inputs, horizon, seed, asked)


class Asked(NamedTuple):
    """The arguments of `forecast` that say what to find out about the population, and how."""

    threshold: float | None = None
    target: float | None = None
    method: str | None = None
    times: ArrayLike | None = None
    paths: int | None = None
    sizes: bool = True
    cap: int | None = None
    executor: Executor | None = None


def forecast_from(inputs: Inputs, horizon: float, seed: int, asked: Asked) -> Forecast:
    """`forecast`, once its draws are resolved."""
    threshold, target, method, times, paths, sizes, cap, executor = asked
    process = inputs.process_up_to(target, threshold, cap)
    notes = announce(process)
    how: dict[str, Any] = {"method": method, "paths": paths, "times": times, "target": target}
    result = risk_of(process, horizon, seed, executor, sizes=sizes, **how)
    if horizon == math.inf and (paths or cap):
        notes.append(detail("Ultimate extinction is exact, so no paths were simulated."))
    result = _describe(result, inputs, process, notes, executor)
    if "critical_size" in result.derived.index and (sizes or inputs.goal == ERADICATION):
        # Most forecasts have no critical size, and need not wait for the decisions to load.
        from allee.forecasting.decisions.sizes import size_for_goal

        size = size_for_goal(inputs, process, horizon, seed, executor)
        result = dataclasses.replace(result, size_for_goal=size)
    warn_of(inputs.basis, result.error_bound)
    return result


def _long_run(
    inputs: Inputs, process: Process, result: Forecast, executor: Executor | None
) -> tuple[dict[str, Array], list[str]]:
    """The draws of `Forecast.derived`, and notes on them."""
    found, notes = {}, []
    if result.horizon == math.inf:
        found["ultimate"] = result.per_draw["probability"].to_numpy()
    elif (ultimate := process.ultimate(engine.mapper(executor), quick=True)) is not None:
        found["ultimate"] = ultimate[0]
        if (error := ultimate[1].mean()) > LOOSE:
            notes.append(f"Ultimate extinction may be understated by up to {error:.2g}.")
    if (critical := process.critical_size()) is not None:
        found["critical_size"] = critical
        if inputs.scale not in (None, 1.0):
            found["critical_density"] = critical / inputs.scale
        if hopeless := np.isinf(critical).mean():
            share = f" in {hopeless:.1%} of the draws" if hopeless < 1 else ""
            notes.append(
                f"Gains do not exceed losses at any size{share}, which makes the critical size "
                "infinite."
            )
    return found, notes


def _how_measured(process: Process, result: Forecast) -> list[str]:
    """What the lowest size and the chance of recovery can and cannot show."""
    notes: list[str] = []
    if counts := len(process.count_times(result.horizon)):
        notes.append(
            detail(f"A path's lowest and highest sizes are those of {counts} evenly spaced counts.")
        )
    if result.target is not None and process.size >= result.target:
        notes.append("The population starts at the target, so read its chance at the horizon.")
    return notes


def _describe(
    result: Forecast, inputs: Inputs, process: Process, notes: list[str], executor: Executor | None
) -> Forecast:
    """Add the long run, the parameters, and the words."""
    long_run, long_run_notes = _long_run(inputs, process, result, executor)
    rows = {}
    for name, values in long_run.items():
        median, *band = median_and_interval(values)
        rows[name] = [values.mean() if name == "ultimate" else median, *band]
    columns = inputs.shown_draws().assign(**long_run)
    columns = columns.iloc[evenly(len(columns), len(result.per_draw))]
    process.notes += few_on_the_way(process, result)
    per_draw = columns.reset_index(drop=True).assign(probability=result.per_draw["probability"])
    remarks = process.remarks(not result.sizes.empty, result.capped, result.error_bound)
    measured = _how_measured(process, result) if len(result.statistics) else []
    subject = "Eradication" if inputs.goal == ERADICATION else "Extinction"
    return dataclasses.replace(
        result,
        title=f"{subject} forecast: {process.title}",
        goal=inputs.goal,
        process=process.title,
        references=inputs.model.references,
        event=event_for(inputs.goal, process.event),
        time_unit=inputs.time_unit,
        per_draw=per_draw,
        derived=pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]),
        basis=inputs.account(process, per_draw["probability"].to_numpy()),
        qualifications=qualifications(inputs.fits) if "critical_size" in rows else (),
        notes=(*notes, *result.notes, *long_run_notes, *remarks, *measured),
    )


declare(forecast, HORIZON, N0, GOAL, TARGET, *OF_ANY_FORECAST)
