"""The risk that a process runs, by the one method that forecasts, scenarios and decisions share."""

import contextlib
import dataclasses
import math
from concurrent.futures import Executor

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import Array, amount, check_count, choose, timeline
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, TooLargeError
from allee.common.notes import Note, Option, detail
from allee.forecasting import engine, timing
from allee.forecasting.measures import Watch
from allee.forecasting.result import FEWEST_PATHS, LEVELS, Forecast
from allee.forecasting.uncertainty import BAND, risk_table
from allee.models.process import HANDFUL, Process, few_individuals

_FEW = 10
_MOST_TIMES = 1001
_MOST_CELLS = 20_000_000  # draws x times

# Costs, in the birth-death events of `Process.events`; a core does some 2e8 a second.
_SIZE_EVENTS = 2e8
_DEFAULT_EVENTS = 2e9
_MOST_EVENTS = 1e13


def risk_of(
    process: Process,
    horizon: float,
    seed: int,
    executor: Executor | None,
    *,
    method: str | None = None,
    paths: int | None = None,
    times: ArrayLike | None = None,
    sizes: bool = False,
    target: float | None = None,
) -> Forecast:
    """The numbers of `forecast`, which documents the arguments, as yet without its words."""
    method = checked_method(method, process, horizon)
    paths = None if paths is None else check_count(paths, "paths", 1, engine.MOST_PATHS)
    target = None if target is None else checked_target(target, process, horizon)
    if horizon == math.inf:
        if method == "simulate" or times is not None:
            raise ArgumentError(
                Option("method", "simulate"),
                " and ",
                Option("times"),
                " need a finite horizon; ultimate extinction is computed exactly. Leave them out, "
                "or give a long horizon.",
            )
        return _from_risks(np.array([horizon]), *engine.final_risks(process, executor), seed)
    count = len(next(iter(process.draws.values())))
    grid = process.default_times(horizon) if times is None else _grid(horizon, times, count)
    if method == "simulate" or process.obstacle or (method is None and paths is not None):
        return _simulated(process, grid, paths, seed, executor, target)
    try:
        return _exact(process, grid, paths, sizes, seed, executor, target)
    except TooLargeError:
        if method == "exact":
            raise
    result = _simulated(process, grid, paths, seed, executor, target)
    note = "The exact solution was too large, so paths were simulated."
    return dataclasses.replace(result, notes=(note, *result.notes))


def checked_method(method: str | None, process: Process, horizon: float) -> str | None:
    """The method asked for, refused if it is "exact" and the process has no such solution."""
    method = None if method is None else choose(method, ("exact", "simulate"), "method")
    if method == "exact" and process.obstacle and horizon < math.inf:
        raise ArgumentError(f"{process.obstacle} Use ", Option("method", "simulate"), ".")
    return method


def checked_target(target: float, process: Process, horizon: float) -> float:
    """A size that this population could be said to recover to."""
    size = amount("target", target, positive=True)
    if horizon == math.inf:
        raise ArgumentError("Recovery is by a date. Give a finite ", Option("horizon"), ".")
    if len(process.simulator.series) > 1:
        raise ArgumentError(f"The {process.title} has no single size to recover to.")
    if size <= process.threshold:
        raise ArgumentError(
            f"A size of {size:g} is no recovery, as {process.threshold:g} counts as lost. Give a "
            "higher ",
            Option("target"),
            ".",
        )
    return size


def _grid(horizon: float, times: ArrayLike, draws: int) -> Array:
    """The times asked for, and the horizon."""
    grid = np.union1d(timeline(times), horizon)
    if grid[-1] > horizon:
        raise ArgumentError(f"times run to {grid[-1]:g}, past the horizon of {horizon:g}.")
    if len(grid) > (most := min(_MOST_TIMES, _MOST_CELLS // draws)):
        raise ArgumentError(f"Give at most {most:,} times for {draws:,} draws; got {len(grid):,}.")
    return grid


def _from_risks(times: Array, risks: Array, errors: Array, seed: int) -> Forecast:
    return Forecast(
        title="",
        method="exact",
        table=risk_table(times, risks),
        per_draw=pd.DataFrame({"probability": risks[:, -1]}),
        seed=seed,
        error_bound=float(errors.mean()),
    )


def _exact(
    process: Process,
    times: Array,
    paths: int | None,
    sizes: bool,
    seed: int,
    executor: Executor | None,
    target: float | None,
) -> Forecast:
    """The exact risks, with sizes solved for too if that is quick, or else simulated."""
    horizon, mapper = float(times[-1]), engine.mapper(executor)
    closer = timing.first_look(horizon)
    closer = np.unique(np.floor(closer)) if process.in_steps else closer
    fine = np.union1d(times, closer)
    risks, errors = process.risks(fine, mapper)
    result = dataclasses.replace(
        _from_risks(times, risks[:, np.searchsorted(fine, times)], errors, seed),
        time_quantiles=timing.time_quantiles(
            closer,
            risks.mean(axis=0)[np.searchsorted(fine, closer)],
            lambda more: process.risks(more, mapper)[0].mean(axis=0),
            process.in_steps,
        ),
    )
    if not sizes and target is None:
        if paths is not None:
            raise ArgumentError('With method="exact", paths= is for sizes. Leave out sizes=False.')
        return result
    if run := along_paths(process, times, paths, seed, executor, target):
        result = dataclasses.replace(result, statistics=run.statistics, target=target)
    if paths is None and (exact := process.exact_sizes(times, list(LEVELS.values()))) is not None:
        none, series = np.zeros(len(times)), process.simulator.series
        table = engine.size_table(times, series, exact.mean, none, exact.quantiles, none)
        return dataclasses.replace(result, sizes=table)
    if run is None:
        note = Note(
            "Sizes would be slow to simulate and are left out. For them, give ",
            Option("method", "exact"),
            " and ",
            Option("paths", 1000),
            ".",
        )
        return dataclasses.replace(result, notes=(note,))
    return dataclasses.replace(result, sizes=run.sizes, paths=run.paths, capped=run.capped)


def along_paths(
    process: Process,
    times: Array,
    paths: int | None,
    seed: int,
    executor: Executor | None,
    target: float | None,
) -> Forecast | None:
    """Sizes and measures, where the risk is found apart. None if slow, and not asked for."""
    if paths is None and target is None:
        paths = int(min(4000, _SIZE_EVENTS / process.events(float(times[-1]))))
        if paths < 200:
            return None
    return _paths(process, times, paths, 1, seed, executor, target)


def may_pass_through_few(process: Process) -> bool:
    """Whether `few_on_the_way` could have anything to say. A small start has its own doubt."""
    return (
        not process.counts_individuals and process.size > HANDFUL and process.threshold < _FEW / 2
    )


def few_on_the_way(process: Process, run: Forecast | None) -> list[Note]:
    """A doubt, if a model without chance births and deaths has many paths linger at a few."""
    if run is None or run.sizes.empty or not may_pass_through_few(process):
        return []
    if run.probability < 0.9 and run.sizes["lower_quartile"].min() < _FEW:
        return [few_individuals(f"Many of these populations fall below {_FEW}")]
    return []


def _paths(
    process: Process,
    times: Array,
    paths: int | None,
    least_repeats: int,
    seed: int,
    executor: Executor | None,
    target: float | None,
) -> Forecast:
    """A forecast from paths alone; by default as many as take some seconds."""
    events = process.events(float(times[-1]))
    if paths is None:
        paths = int(np.clip(_DEFAULT_EVENTS / events, FEWEST_PATHS, 20_000)) // 1000 * 1000
    if paths * events > _MOST_EVENTS:
        raise ArgumentError(
            f"{paths:,} paths would take about {paths * events:.0e} events; the limit is "
            f"{_MOST_EVENTS:.0e}. Check that rates and horizon share a unit of time, ask for fewer "
            "paths, or use ",
            Option("model", "diffusion"),
            " for a large population.",
        )
    return engine.simulate(
        process.simulator,
        process.simulated_draws,
        process.start,
        times,
        paths=paths,
        seed=seed,
        executor=executor,
        least_repeats=least_repeats,
        chunk=process.chunk(float(times[-1])),
        watch=Watch(process.count_times(float(times[-1])), target, not process.refounded),
    )


def _simulated(
    process: Process,
    times: Array,
    paths: int | None,
    seed: int,
    executor: Executor | None,
    target: float | None,
) -> Forecast:
    """Simulated risks, with the band from the exact solution where that is quick."""
    if len(next(iter(process.draws.values()))) == 1:
        return _paths(process, times, paths, process.least_repeats, seed, executor, target)
    risks = None
    if not process.obstacle:
        with contextlib.suppress(TooLargeError):
            risks = process.risks(times, engine.mapper(executor), quick=True)[0]
    if risks is None:
        if paths is not None and paths < process.least_paths:
            least = Option("paths", process.least_paths)
            raise ArgumentError("A band from simulation alone needs ", least, " or more.")
        result = _paths(process, times, paths, process.least_repeats, seed, executor, target)
        note = f"The band is estimated from {process.least_repeats} or more paths for each draw."
        return dataclasses.replace(result, notes=(detail(note),))
    result = _paths(process, times, paths, 1, seed, executor, target)
    lower, upper = np.quantile(risks, BAND, axis=0)
    used = evenly(len(risks), len(result.per_draw))
    return dataclasses.replace(
        result,
        table=result.table.assign(lower=lower, upper=upper),
        per_draw=pd.DataFrame({"probability": risks[used, -1]}),
        notes=(detail("The band and each draw's probability come from the exact solution."),),
    )
