"""Each draw's chance of reaching the threshold: exact where possible, otherwise simulated."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.datasets.errors import AlleeWarning
from allee.estimation.core.likelihood import choose
from allee.estimation.core.tasks import check_count, stream
from allee.forecasting.decisions.search import Index
from allee.forecasting.engine import MOST_PATHS, in_parallel
from allee.forecasting.inputs import Inputs
from allee.forecasting.processes import Process, process_for
from allee.forecasting.result import Basis
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean, risk_table
from allee.models.checks import Array
from allee.models.simulator import Simulator

PATHS = 20_000
_LOOSE = 1e-6
_LOW_CAP = 300
_TASK_EVENTS = 5e7
_MOST_EVENTS = 1e12
_DECISION_STREAM = 22


def count_of(inputs: Inputs) -> int:
    return len(next(iter(inputs.draws.values())))


def rows_of(inputs: Inputs, rows: Index) -> Inputs:
    return dataclasses.replace(inputs, draws={k: v[rows] for k, v in inputs.draws.items()})


def quietly(inputs: Inputs, n0: float, threshold: float | None, cap: int | None = None) -> Process:
    """`process_for` without its warnings, which are given once rather than for each trial."""
    with warnings.catch_warnings(action="ignore", category=AlleeWarning):
        return process_for(inputs, n0, threshold, cap)


def paths_for(process: Process, horizon: float, method: str | None, paths: int | None) -> int:
    """How many paths to simulate, by the rules of `forecast`; 0 for the exact solution."""
    method = None if method is None else choose(method, ("exact", "simulate"), "method")
    if paths is not None:
        paths = check_count(paths, "paths", 400, MOST_PATHS)
    if horizon == math.inf:
        if method == "simulate":
            raise ValueError('method="simulate" needs a finite horizon.')
        return 0
    if not 1e-100 < horizon < 1e100:
        raise ValueError(f"horizon must lie between 1e-100 and 1e100, or be inf; got {horizon:g}.")
    if method == "exact" and process.obstacle:
        raise ValueError(f'{process.obstacle} Use method="simulate".')
    if method == "exact" and paths:
        raise ValueError('method="exact" simulates no paths. Leave out one or the other.')
    return (paths or PATHS) if method == "simulate" or paths or process.obstacle else 0


def _run_chunk(
    simulator: Simulator,
    draws: Mapping[str, Array],
    start: float,
    times: Array,
    repeats: int,
    key: tuple[int, ...],
) -> tuple[Index, Array]:
    paths = simulator.run(draws, start, times[-1:], stream(*key), repeats)
    lost = paths.extinction_time.reshape(-1, repeats, 1) <= times
    return lost.sum(axis=1), paths.cap_error.reshape(-1, repeats).sum(axis=1)


@dataclass(frozen=True)
class Solver:
    """How risks are found.

    Attributes
    ----------
    repeats
        Paths for each draw; 0 for the exact solution.
    """

    times: Array
    repeats: int
    seed: int
    cap: int | None
    executor: Executor | None

    def risks(
        self, inputs: Inputs, n0: float, threshold: float | None, key: Sequence[int]
    ) -> tuple[Array, Array]:
        """Probabilities (draws, times) and each draw's error bound. `key` selects the stream."""
        process = quietly(inputs, n0, threshold, self.cap)
        if self.times[-1] == math.inf:
            if (found := process.ultimate()) is None:
                raise ValueError(f"This {process.title} needs a finite horizon.")
            return found[0][:, None], found[1]
        if not self.repeats:
            return process.risks(self.times, self.executor)
        if self.cap is None and not inputs.draws.keys() & {"variance", "capacity"}:
            # No sizes are wanted, so a path may stop as soon as it is provably safe.
            early = quietly(inputs, n0, threshold, max(_LOW_CAP, 2 * int(n0)))
            risks, errors = self._simulate(early, key)
            if errors.mean() < _LOOSE:
                return risks, errors
        return self._simulate(process, key)

    def _simulate(self, process: Process, key: Sequence[int]) -> tuple[Array, Array]:
        draws = {name: process.draws[name] for name in process.simulator.parameters}
        count, events = len(next(iter(draws.values()))), process.events(float(self.times[-1]))
        if count * self.repeats * events > _MOST_EVENTS:
            raise ValueError(
                f"{count * self.repeats:,} paths would take about {events:.0e} events each, which "
                "is too many. Check that rates and horizon share a unit of time, or ask for less."
            )
        # A power of two, so that rounding on another machine cannot change it.
        chunk = 2 ** int(np.clip(math.log2(_TASK_EVENTS / events), 0, 12))
        together, places = max(1, chunk // self.repeats), []
        tasks: list[tuple[Any, ...]] = []
        for first in range(0, count, together):
            rows = slice(first, first + together)
            shared = process.simulator, {k: v[rows] for k, v in draws.items()}, process.start
            for done in range(0, self.repeats, chunk):
                places.append(rows)
                seed = (self.seed, _DECISION_STREAM, *key, len(tasks))
                tasks.append((*shared, self.times, min(chunk, self.repeats - done), seed))
        lost, errors = np.zeros((count, len(self.times))), np.zeros(count)
        for index, part in enumerate(in_parallel(_run_chunk, tasks, self.executor, "Simulating")):
            lost[places[index]] += part[0]
            errors[places[index]] += part[1]
        return lost / self.repeats, errors / self.repeats


def mean_error(risks: Array, repeats: int) -> Array:
    """The Monte Carlo error of each column's mean, from the draws and from any paths."""
    if not repeats:
        return error_of_mean(risks)
    error = error_of_mean(risks) if len(risks) > 1 else np.sqrt(path_variance(risks[0], repeats))
    # Paths that all agree do not make the answer exact.
    return np.maximum(error, 1 / (len(risks) * repeats))


def path_variance(risks: Array, repeats: int) -> Array:
    """The unbiased variance of each share of `repeats` paths; 0 for exact risks."""
    return risks * (1 - risks) / (repeats - 1) if repeats else np.zeros_like(risks)


def summarise(risks: Array, repeats: int) -> pd.DataFrame:
    """Probability, lower, upper and mc_error of each column, where risks rise along a row."""
    table = risk_table(np.zeros(risks.shape[1]), risks).drop(columns="time")
    if not repeats:
        return table
    lower, upper = deconvolved_band(np.round(risks * repeats).astype(int), repeats)
    return table.assign(lower=lower, upper=upper, mc_error=mean_error(risks, repeats))


def event_of(inputs: Inputs, process: Process) -> tuple[str, list[str]]:
    """What the risk is a risk of, and the cautions that go with the process."""
    level = f"{process.threshold:.10g}"
    if "immigration" in inputs.draws and inputs.draws["immigration"].any():
        note = (
            f"Immigrants can refound the population, so a fall to {level} is not final. Only the "
            "first such fall is counted."
        )
        return f"first passage to {level}", [*process.notes, note]
    event = f"quasi-extinction (a fall to {level})" if process.threshold else "extinction"
    return event, list(process.notes)


def warn_of(basis: Basis, error_bound: float, stacklevel: int) -> None:
    if not basis.converged:
        message = "This answer rests on estimates that did not converge."
        warnings.warn(message, AlleeWarning, stacklevel + 1)
    if error_bound > _LOOSE:
        message = f"Truncation may have lowered the risks by up to {error_bound:.2g}."
        warnings.warn(message, AlleeWarning, stacklevel + 1)
