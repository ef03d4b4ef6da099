"""Each draw's chance of reaching the threshold: exact where possible, otherwise simulated."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from allee.common.checks import Array, check_count
from allee.common.errors import ArgumentError, TooLargeError
from allee.common.notes import Option
from allee.common.streams import Stream
from allee.forecasting.draws.inputs import Inputs
from allee.forecasting.engine import MOST_PATHS, Batch, final_risks, losses, mapper
from allee.forecasting.measures import at_target, sums_by_draw
from allee.forecasting.result import LOOSE
from allee.forecasting.risks import checked_method
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean, risk_table
from allee.models.process import START, Process, Unseen
from allee.models.simulator import DIVERSITY, Paths

Tally = Callable[[Paths, Batch], list[np.ndarray]]
"""What is kept of a task's paths: arrays with a row of sums for each of its draws."""

PATHS = 20_000
_LOW_CAP = 300
_MOST_EVENTS = 1e12


def paths_for(process: Process, horizon: float, method: str | None, paths: int | None) -> int:
    """How many paths to simulate, by the rules of `forecast`; 0 for the exact solution."""
    method = checked_method(method, process, horizon)
    if paths is not None:
        paths = check_count(paths, "paths", 400, MOST_PATHS)
    if horizon == math.inf:
        if method == "simulate":
            raise ArgumentError(Option("method", "simulate"), " needs a finite horizon.")
        return 0
    if method == "exact" and paths:
        raise ArgumentError(
            Option("method", "exact"), " simulates no paths. Leave out one or the other."
        )
    return (paths or PATHS) if method == "simulate" or paths or process.obstacle else 0


def exact_unseen(process: Process, times: Array, miss: Callable[[Array], Array]) -> Unseen | None:
    """`Process.unseen`, if it is known and quick."""
    try:
        return process.unseen(times, miss, quick=True)
    except TooLargeError:
        return None


def _sums(values: np.ndarray, task: Batch) -> Array:
    """The sum over each draw's paths."""
    return values.reshape(-1, task.repeats, *values.shape[1:]).sum(axis=1)


def _tally_losses(times: Array, paths: Paths, task: Batch) -> list[np.ndarray]:
    """Each draw's losses by each time, and the sum of its paths' errors."""
    return [losses(paths, times, task.repeats), _sums(paths.cap_error, task)]


def _tally_unseen(
    miss: Callable[[Array], Array], counts_all: bool, paths: Paths, task: Batch
) -> list[Array]:
    """Each draw's sums of what `Unseen` holds."""
    sizes = paths.sizes.sum(axis=2)
    missed = np.cumprod(miss(sizes), axis=1)
    empty = (sizes == 0) & (counts_all | (paths.extinction_time[:, None] <= task.times))
    each = missed, missed * empty, empty, paths.cap_error
    return [_sums(part, task) for part in each]


def _tally_measure(measure: Callable[[Paths], Array], paths: Paths, task: Batch) -> list[Array]:
    """How many of each draw's paths have the measure, its sum, and the sum of their errors."""
    counts, totals, _ = sums_by_draw(measure(paths), task.repeats)
    return [counts, totals, _sums(paths.cap_error, task)]


def _diversity(paths: Paths) -> Array:
    return paths.statistics[DIVERSITY][:, -1]


def below(target: float, sizes: Array) -> Array:
    """1 for each size that is short of the `target`, and otherwise 0."""
    return (sizes < target).astype(float)


@dataclass(frozen=True)
class Solver:
    """How risks are found.

    Attributes
    ----------
    repeats
        Paths for each draw; 0 for the exact solution.
    target
        If given, the risk is that of ending below this size.
    diversity
        Whether the "risk" is instead the gene diversity lost by the populations that last.
    quick
        Whether an exact solution that is at all slow raises `TooLargeError`.
    """

    times: Array
    repeats: int
    seed: int
    cap: int | None
    executor: Executor | None
    target: float | None = None
    quick: bool = False
    diversity: bool = False

    def risks(
        self, inputs: Inputs, threshold: float | None, key: Sequence[int]
    ) -> tuple[Array, Array]:
        """Probabilities (draws, times) and each draw's error bound. `key` selects the stream."""
        process = inputs.process_up_to(self.target, threshold, self.cap)
        if self.diversity:
            return self._shortfall(process, _diversity, key)
        if self.target is not None and self.repeats:
            recovered = partial(at_target, target=self.target, final=not process.refounded)
            return self._shortfall(process, recovered, key)
        if self.target is not None:
            short = self.unseen(process, partial(below, self.target), key)
            return short.missed, short.errors
        if self.times[-1] == math.inf:
            return final_risks(process, self.executor)
        if not self.repeats:
            return process.risks(self.times, mapper(self.executor), self.quick)
        if self.cap is None and process.stops_early:
            # No sizes are wanted, so a path may stop as soon as it is provably safe.
            largest = np.max(inputs.draws.get(START, process.size))
            early = inputs.process(threshold, max(_LOW_CAP, 2 * int(largest)))
            risks, errors = self._simulate(early, key)
            if errors.mean() < LOOSE:
                return risks, errors
        return self._simulate(process, key)

    def unseen(
        self, process: Process, miss: Callable[[Array], Array], key: Sequence[int]
    ) -> Unseen:
        """`Process.unseen` at `times`, from paths unless it is to be exact."""
        if not self.repeats:
            if (found := process.unseen(self.times, miss, self.quick)) is None:
                raise ArgumentError(
                    f"The sizes of this {process.title} have no exact solution. Use ",
                    Option("method", "simulate"),
                    ".",
                )
            return found
        sums = self._run(process, self.times, partial(_tally_unseen, miss, process.counts_all), key)
        return Unseen(*(each / self.repeats for each in sums))

    def _shortfall(
        self, process: Process, measure: Callable[[Paths], Array], key: Sequence[int]
    ) -> tuple[Array, Array]:
        """1 less each draw's mean of a measure, or 1 if no path has it; and its error bound."""
        tally = partial(_tally_measure, measure)
        counts, totals, errors = self._run(process, self.times, tally, key)
        return 1 - (totals / np.maximum(counts, 1))[:, None], errors / self.repeats

    def _simulate(self, process: Process, key: Sequence[int]) -> tuple[Array, Array]:
        # Only the times of loss are wanted, so sizes are recorded at the horizon alone.
        lost, errors = self._run(process, self.times[-1:], partial(_tally_losses, self.times), key)
        return lost / self.repeats, errors / self.repeats

    def _run(self, process: Process, times: Array, tally: Tally, key: Sequence[int]) -> list[Array]:
        """The totals of a `tally` over all of each draw's paths, with sizes at these times."""
        draws, horizon = process.simulated_draws, float(self.times[-1])
        count, events = len(next(iter(draws.values()))), process.events(horizon)
        if count * self.repeats * events > _MOST_EVENTS:
            raise ArgumentError(
                f"{count * self.repeats:,} paths would take about {events:.0e} events each, which "
                "is too many. Check that rates and horizon share a unit of time, or ask for less."
            )
        streams, chunk = (self.seed, Stream.DECISION, *key), process.chunk(horizon)
        batch = Batch(process.simulator, draws, process.start, times, self.repeats, chunk, streams)
        totals: list[Array] = []
        for rows, parts in batch.run(tally, self.executor):
            totals = totals or [np.zeros((count, *part.shape[1:])) for part in parts]
            for total, part in zip(totals, parts, strict=True):
                total[rows] += part
        return totals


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
