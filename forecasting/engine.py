"""Any simulator and a table of draws in, a `Forecast` out.

Paths run in chunks, each with its own random stream, and only their summaries are kept. The
chunks depend on the request alone and are added in order, so one seed gives one answer on any
executor, and memory does not grow with the number of paths.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.common.checks import check_count
from allee.common.draws import evenly
from allee.common.errors import ArgumentError
from allee.common.streams import Stream, stream
from allee.common.workers import in_parallel
from allee.forecasting import measures
from allee.forecasting.measures import Key, Watch
from allee.forecasting.result import LEVELS, Forecast
from allee.forecasting.uncertainty import deconvolved_band, error_of_mean
from allee.models.process import Mapper, Process, run_paths
from allee.models.simulator import Array, Paths, Simulator

Kept = TypeVar("Kept")
Counts = NDArray[np.integer]

MOST_PATHS = 1_000_000_000
_CHUNK_CELLS = 420_000  # sizes recorded by one chunk

# Sizes are binned by the leading bits of their floating-point form: exactly for whole numbers
# up to 512, and to 0.4% beyond. The first bin holds what is below 2^-10, the last the capped and
# what is above 2^86. Both ends move down with a threshold below 1, for sizes that are densities.
_DROPPED_BITS = 44
_BINS = 96 * 256


def mapper(executor: Executor | None) -> Mapper:
    """How a process shares out its exact solutions."""
    return functools.partial(in_parallel, executor=executor, label="Solving")


def final_risks(process: Process, executor: Executor | None) -> tuple[Array, Array]:
    """`Process.ultimate` in the shape of `Process.risks`, or an error if it is not known."""
    if (found := process.ultimate(mapper(executor))) is None:
        raise ArgumentError(f"This {process.title} needs a finite horizon.")
    return found[0][:, None], found[1]


class Batch(NamedTuple):
    """Paths to be run: `repeats` for each row of `draws`, in tasks of at most `chunk` paths.

    `key` is the seed and the stream, to which each task adds its own number.
    """

    simulator: Simulator
    draws: Mapping[str, Array]
    start: Any
    times: Array
    repeats: int
    chunk: int
    key: tuple[int, ...]

    def run(
        self, keep: Callable[[Paths, "Batch"], Kept], executor: Executor | None
    ) -> Iterator[tuple[slice, Kept]]:
        """For each task in order, its rows of the draws and what `keep` makes of its paths."""
        places: list[slice] = []
        together, tasks = max(1, self.chunk // self.repeats), []
        for first in range(0, len(next(iter(self.draws.values()))), together):
            rows = slice(first, first + together)
            draws = {name: values[rows] for name, values in self.draws.items()}
            for done in range(0, self.repeats, self.chunk):
                repeats, key = min(self.chunk, self.repeats - done), (*self.key, len(places))
                places.append(rows)
                tasks.append((self._replace(draws=draws, repeats=repeats, key=key), keep))
        return zip(places, in_parallel(_run_task, tasks, executor, "Simulating"), strict=True)


def _run_task(task: Batch, keep: Callable[[Paths, Batch], Kept]) -> Kept:
    rng = stream(*task.key)
    return keep(
        run_paths(task.simulator, task.draws, task.start, task.times, rng, task.repeats), task
    )


def losses(paths: Paths, times: Array, repeats: int) -> Counts:
    """How many of each draw's paths are lost by each time: (draws, times)."""
    return (paths.extinction_time.reshape(-1, repeats, 1) <= times).sum(axis=1)


class _Chunk(NamedTuple):
    """What is kept of one chunk of paths."""

    lost: Counts  # (draws, times)
    sums: Array  # (draws, times x series), of sizes below the cap
    squares: Array  # (times x series,)
    size_bins: Counts
    size_counts: Counts
    time_bins: Counts
    time_counts: Counts
    latest: Array  # the last event in each of time_bins
    causes: Counts
    capped: int
    cap_error: float
    measures: dict[Key, Array]


def _first_bin(simulator: Simulator) -> int:
    unit = float(np.clip(getattr(simulator, "threshold", 0) or 1, 1e-300, 1))
    return (1023 - 10 + math.floor(math.log2(unit))) * 256 - 1


def _time_edges(horizon: float) -> Array:
    return horizon * np.union1d(np.linspace(0, 1, 1001), np.geomspace(1e-9, 1, 4001))


def _summarise(times: Array, watch: Watch, paths: Paths, task: Batch) -> _Chunk:
    """`times` are those to report, and the task may have recorded more."""
    simulator, repeats, when = task.simulator, task.repeats, paths.extinction_time
    found = measures.measured(paths, task.times, getattr(simulator, "threshold", 0), watch)
    if len(task.times) > len(times):
        shown = np.searchsorted(task.times, times)
        paths = dataclasses.replace(paths, sizes=paths.sizes[:, shown])
        found = {key: each[:, shown] if each.ndim > 1 else each for key, each in found.items()}
    sizes = np.ascontiguousarray(paths.sizes, dtype=float).reshape(len(when), -1)
    if not (sizes.min() >= 0 and when.min() >= 0):
        raise ArgumentError(
            f"{type(simulator).__name__} gave a negative or undefined size or time."
        )
    bins = np.clip((sizes.view(np.int64) >> _DROPPED_BITS) - _first_bin(simulator), 0, _BINS - 1)
    beyond = bins == _BINS - 1
    bins += np.arange(sizes.shape[1]) * _BINS
    known = np.where(beyond, 0.0, sizes)
    events = np.sort(when[when <= times[-1]])
    time_bins, time_counts = np.unique(
        np.searchsorted(_time_edges(times[-1]), events), return_counts=True
    )
    cause = np.empty(0, int) if paths.cause is None else paths.cause[paths.cause >= 0]
    size_bins, size_counts = np.unique(bins.astype(np.int32), return_counts=True)
    return _Chunk(
        lost=losses(paths, times, repeats),
        sums=known.reshape(-1, repeats, sizes.shape[1]).sum(axis=1),
        squares=np.einsum("ij,ij->j", known, known),
        size_bins=size_bins,
        size_counts=size_counts,
        time_bins=time_bins,
        time_counts=time_counts,
        latest=events[np.cumsum(time_counts) - 1],
        causes=np.bincount(cause, minlength=len(simulator.causes)),
        capped=int(beyond.any(axis=1).sum()),
        cap_error=float(paths.cap_error.sum()),
        measures={key: measures.sums_by_draw(each, repeats) for key, each in found.items()},
    )


def time_table(overall: Array, given_event: Array) -> pd.DataFrame:
    """`Forecast.time_quantiles` from the times at each of `LEVELS`."""
    return pd.DataFrame(
        {"time": overall, "censored": np.isinf(overall), "given_event": given_event},
        pd.Index(LEVELS.values(), name="quantile"),
    )


def size_table(
    times: Array, series: Sequence[str], mean: Array, error: Array, quantiles: Array, capped: Array
) -> pd.DataFrame:
    """`Forecast.sizes` from arrays with a row for each time and, within it, each series."""
    frame = pd.DataFrame(
        {
            "series": np.tile(series, len(times)),
            "time": np.repeat(times, len(series)),
            "mean": np.where(capped > 0, np.nan, mean),
            "mc_error": np.where(capped > 0, np.nan, error),
            **dict(zip(LEVELS, quantiles.T, strict=True)),
            "capped": capped,
            "censored": np.isinf(quantiles).any(axis=1),
        }
    )
    by_series = np.arange(len(frame)).reshape(len(times), -1).T.ravel()
    return frame.iloc[by_series].reset_index(drop=True)


class _Tally:
    """The running totals of all chunks."""

    def __init__(self, simulator: Simulator, draws: int, repeats: int, times: Array) -> None:
        self.times, self.series, self.first_bin = times, simulator.series, _first_bin(simulator)
        self.repeats, self.paths = repeats, draws * repeats
        cells = len(times) * len(self.series)
        self.lost = np.zeros((draws, len(times)), np.int32)
        self.sums, self.squares = np.zeros((draws, cells)), np.zeros(cells)
        self.histogram = np.zeros(cells * _BINS, np.int32)
        self.latest = np.zeros_like(_time_edges(1.0))
        self.events = np.zeros(len(self.latest), np.int64)
        self.causes = np.zeros(len(simulator.causes), np.int64)
        self.capped, self.cap_error = 0, 0.0
        self.measures: dict[Key, Array] = {}

    def add(self, rows: slice, chunk: _Chunk) -> None:
        self.lost[rows] += chunk.lost
        self.sums[rows] += chunk.sums
        self.squares += chunk.squares
        self.histogram[chunk.size_bins] += chunk.size_counts
        self.events[chunk.time_bins] += chunk.time_counts
        self.latest[chunk.time_bins] = np.maximum(self.latest[chunk.time_bins], chunk.latest)
        self.causes += chunk.causes
        self.capped += chunk.capped
        self.cap_error += chunk.cap_error
        for key, sums in chunk.measures.items():
            if key not in self.measures:
                self.measures[key] = np.zeros((3, len(self.lost), *sums.shape[2:]))
            self.measures[key][:, rows] += sums

    def _mean(self, sums: np.ndarray, squares: Array) -> tuple[Array, Array]:
        """Means over all paths and their Monte Carlo errors, from each draw's sums."""
        mean = sums.sum(axis=0) / self.paths
        if len(sums) > 1:
            return mean, error_of_mean(sums) / self.repeats
        return mean, np.sqrt(np.maximum(squares / self.paths - mean**2, 0) / self.paths)

    def risk(self) -> pd.DataFrame:
        probability, error = self._mean(self.lost, self.lost.sum(axis=0))  # 1 is its own square
        # Paths that all agree do not make the answer exact.
        error = np.where(self.times > 0, np.maximum(error, 1 / self.paths), error)
        if self.repeats > 1:
            lower, upper = deconvolved_band(self.lost, self.repeats)
        else:
            lower, upper = np.zeros_like(error), np.ones_like(error)
        columns = {"probability": probability, "lower": lower, "upper": upper, "mc_error": error}
        return pd.DataFrame({"time": self.times, **columns})

    def time_quantiles(self) -> pd.DataFrame:
        levels, passed = np.array(list(LEVELS.values())), np.cumsum(self.events)
        overall, given = (
            np.append(self.latest, np.inf)[np.searchsorted(passed, levels * total)]
            for total in (self.paths, passed[-1])
        )
        return time_table(overall, given if passed[-1] else levels * np.nan)

    def sizes(self) -> pd.DataFrame:
        values = ((np.arange(_BINS) + self.first_bin) << _DROPPED_BITS).view(float)
        values[0], values[-1] = 0.0, np.inf
        ranks = np.array(list(LEVELS.values())) * self.paths
        rows = self.histogram.reshape(-1, _BINS)
        quantiles = np.array([values[np.searchsorted(np.cumsum(row), ranks)] for row in rows])
        mean, error = self._mean(self.sums, self.squares)
        return size_table(self.times, self.series, mean, error, quantiles, rows[:, -1] / self.paths)


def simulate(
    simulator: Simulator,
    draws: Mapping[str, Array],
    start: Any,
    times: Array,
    *,
    paths: int,
    seed: int,
    executor: Executor | None = None,
    least_repeats: int = 10,
    chunk: int = 4096,
    watch: Watch | None = None,
) -> Forecast:
    """Forecast by simulation. Add a title, a `Basis` and notes with `dataclasses.replace`.

    Parameters
    ----------
    draws
        Arrays with one row for each draw, in chain order. One row means fixed parameters.
    paths
        Rounded up a little, so that every draw used has the same number.
    least_repeats
        Draws are thinned evenly until each has this many paths, since the band comes from how
        much more draws differ than repeats of one draw do. With 1 the band may be left as 0 to 1.
    chunk
        The most paths in one task: aim for well under a second. The answer depends on it, so
        it must not depend on the machine.
    watch
        How to measure each path's extremes and recovery.
    """
    paths = check_count(paths, "paths", 1, MOST_PATHS)
    available = len(next(iter(draws.values())))
    repeats = -(-paths // min(available, max(paths // least_repeats, 2)))
    count = max(-(-paths // repeats), min(available, 2))
    columns = {name: np.asarray(draws[name])[evenly(available, count)] for name in draws}
    watch = watch or Watch()
    recorded = times if watch.counts is None else np.union1d(times, watch.counts)
    chunk = max(1, min(chunk, _CHUNK_CELLS // (len(recorded) * len(simulator.series))))

    batch = Batch(simulator, columns, start, recorded, repeats, chunk, (seed, Stream.PATHS))
    tally = _Tally(simulator, count, repeats, times)
    for rows, kept in batch.run(functools.partial(_summarise, times, watch), executor):
        tally.add(rows, kept)
    scalars = {name: values for name, values in columns.items() if values.ndim == 1}
    return Forecast(
        title="Extinction forecast",
        method="simulate",
        table=tally.risk(),
        per_draw=pd.DataFrame({**scalars, "probability": tally.lost[:, -1] / repeats}),
        seed=seed,
        time_quantiles=tally.time_quantiles(),
        sizes=tally.sizes(),
        causes=pd.Series(tally.causes / tally.paths, list(simulator.causes), name="probability"),
        error_bound=tally.cap_error / tally.paths,
        paths=tally.paths,
        capped=tally.capped,
        target=watch.target,
        **measures.tables(tally.measures, times, repeats),
    )
