"""Each draw's chance of reaching the threshold: exact where possible, otherwise simulated."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from allee.common.checks import Array, check_count, choose
from allee.common.errors import ArgumentError, TooLargeError
from allee.common.notes import Option
from allee.common.streams import Stream
from allee.forecasting.decisions.search import Index
from allee.forecasting.draws.inputs import Inputs
from allee.forecasting.engine import MOST_PATHS, Batch, final_risks, losses, mapper
from allee.forecasting.measures import at_target, sums_by_draw
from allee.forecasting.result import LOOSE
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean, risk_table
from allee.models.process import Process, Unseen
from allee.models.simulator import DIVERSITY, Paths

PATHS = 20_000
_LOW_CAP = 300
_MOST_EVENTS = 1e12


def paths_for(process: Process, horizon: float, method: str | None, paths: int | None) -> int:
    """How many paths to simulate, by the rules of `forecast`; 0 for the exact solution."""
    method = None if method is None else choose(method, ("exact", "simulate"), "method")
    if paths is not None:
        paths = check_count(paths, "paths", 400, MOST_PATHS)
    if horizon == math.inf:
        if method == "simulate":
            raise ArgumentError(Option("method", "simulate"), " needs a finite horizon.")
        return 0
    if method == "exact" and process.obstacle:
        raise ArgumentError(f"{process.obstacle} Use ", Option("method", "simulate"), ".")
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


def _tally(times: Array, paths: Paths, task: Batch) -> tuple[Index, Array]:
    """Each draw's losses by each time, and the sum of its paths' errors."""
    return losses(paths, times, task.repeats), paths.cap_error.reshape(-1, task.repeats).sum(axis=1)


def _tally_unseen(miss: Callable[[Array], Array], paths: Paths, task: Batch) -> Unseen:
    """Each draw's sums of what `Unseen` holds."""
    sizes = paths.sizes.sum(axis=2)
    missed = np.cumprod(miss(sizes), axis=1)
    each = missed, missed * (sizes == 0), sizes == 0, paths.cap_error
    return Unseen(*(part.reshape(-1, task.repeats, *part.shape[1:]).sum(axis=1) for part in each))


def _tally_measure(
    measure: Callable[[Paths], Array], paths: Paths, task: Batch
) -> tuple[Array, Array]:
    errors = paths.cap_error.reshape(-1, task.repeats).sum(axis=1)
    return sums_by_draw(measure(paths), task.repeats), errors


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
            early = inputs.process(threshold, max(_LOW_CAP, 2 * int(process.size)))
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
        batch, count = self._batch(process, self.times, key)
        shape = count, len(self.times)
        sums = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(count)
        for rows, own in batch.run(partial(_tally_unseen, miss), self.executor):
            for total, part in zip(sums, own, strict=True):
                total[rows] += part
        return Unseen(*(total / self.repeats for total in sums))

    def _shortfall(
        self, process: Process, measure: Callable[[Paths], Array], key: Sequence[int]
    ) -> tuple[Array, Array]:
        """1 less each draw's mean of a measure, or 1 if no path has it; and its error bound."""
        batch, count = self._batch(process, self.times, key)
        sums, errors = np.zeros((3, count)), np.zeros(count)
        for rows, (own, own_errors) in batch.run(partial(_tally_measure, measure), self.executor):
            sums[:, rows] += own
            errors[rows] += own_errors
        return 1 - (sums[1] / np.maximum(sums[0], 1))[:, None], errors / self.repeats

    def _batch(self, process: Process, times: Array, key: Sequence[int]) -> tuple[Batch, int]:
        """The paths to run, with sizes at these times, and the number of draws."""
        draws, horizon = process.simulated_draws, float(self.times[-1])
        count, events = len(next(iter(draws.values()))), process.events(horizon)
        if count * self.repeats * events > _MOST_EVENTS:
            raise ArgumentError(
                f"{count * self.repeats:,} paths would take about {events:.0e} events each, which "
                "is too many. Check that rates and horizon share a unit of time, or ask for less."
            )
        streams, chunk = (self.seed, Stream.DECISION, *key), process.chunk(horizon)
        start = process.start
        return Batch(process.simulator, draws, start, times, self.repeats, chunk, streams), count

    def _simulate(self, process: Process, key: Sequence[int]) -> tuple[Array, Array]:
        # Only the times of loss are wanted, so sizes are recorded at the horizon alone.
        batch, count = self._batch(process, self.times[-1:], key)
        lost, errors = np.zeros((count, len(self.times))), np.zeros(count)
        for rows, (own_lost, own_errors) in batch.run(partial(_tally, self.times), self.executor):
            lost[rows] += own_lost
            errors[rows] += own_errors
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
