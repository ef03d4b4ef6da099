"""Whether events given 30% happen 30% of the time, when the truth is drawn from the prior.

The futures are simulated here, in plain NumPy, with none of the package's code.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import allee
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from calibration.cells import STRAY, Cell, Report, markdown
from calibration.designs import DESIGNS, Generator, census
from calibration.posteriors import Problem

BINS = (0.0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
FUTURES = 400
_DRAWS = 200
_SAFE = 400  # no population simulated here falls from so many to none within its horizon
_FEWEST = 20  # data sets in a bin, below which its Monte Carlo error is itself unreliable


def birth_death_losses(values: Mapping[str, float], horizon: float, rng: Generator) -> Array:
    """When each future RH population dies out, event by event; inf if it lasts."""
    lost, alive = np.full(FUTURES, np.inf), np.arange(FUTURES)
    size, time = np.full(FUTURES, float(values["n0"])), np.zeros(FUTURES)
    death = values.get("death_rate") or values["rho"] * values["birth_rate"]
    while alive.size:
        birth = values["birth_rate"] * size / (values.get("theta", 0.0) + size)
        time = time + rng.exponential(1 / ((birth + death) * size))
        size = size + np.where(rng.random(size.size) * (birth + death) < birth, 1, -1)
        lost[alive[size == 0]] = time[size == 0]
        going = (size > 0) & (size < _SAFE) & (time < horizon)
        alive, size, time = alive[going], size[going], time[going]
    return lost


def diffusion_losses(values: Mapping[str, float], horizon: float, rng: Generator) -> Array:
    """The year by whose end each future has touched the threshold, by Brownian bridges."""
    steps = rng.normal(values["drift"], np.sqrt(values["variance"]), (FUTURES, int(horizon)))
    after = np.log(values["n0"] / values["threshold"]) + steps.cumsum(axis=1)
    room = np.maximum(after - steps, 0.0) * np.maximum(after, 0.0)
    touched = rng.random(steps.shape) < np.exp(-2 * room / values["variance"])
    return np.where(touched.any(axis=1), touched.argmax(axis=1) + 1.0, np.inf)


@dataclass(frozen=True)
class Question:
    """Data to learn from, what else the forecast is told, and how the future really unfolds."""

    problem: Problem
    stated: Callable[[Fit], dict[str, Any]]
    times: tuple[float, ...]
    losses: Callable[[Mapping[str, float], float, Generator], Array]


def _risks(source: Any, stated: dict[str, Any], times: tuple[float, ...]) -> Array:
    risk = allee.forecast(source, **stated, horizon=times[-1], times=times, sizes=False, seed=0)
    return risk.table.set_index("time").loc[list(times), "probability"].to_numpy()


def _block(question: Question, count: int, rng: Generator) -> pd.DataFrame:
    problem, times = question.problem, question.times
    parts: list[pd.DataFrame] = []
    while len(parts) < count:
        truth, [fit] = problem.draw(rng)
        stated = question.stated(fit)
        if stated["n0"] == 0:
            continue
        ours = _risks(problem.sample([fit], rng, _DRAWS), stated, times)
        try:
            plug_in = _risks(fit, stated, times)
        except ValueError:  # an estimate at infinity gives no plug-in forecast
            plug_in = np.full(len(times), np.nan)
        values = dict(zip(fit.likelihood.names, truth, strict=True)) | stated
        happened = (question.losses(values, times[-1], rng)[:, None] <= times).mean(axis=0)
        columns = {"set": len(parts), "ours": ours, "plug-in": plug_in, "happened": happened}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def reliability(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    """Mean forecast and outcome in each bin. Errors allow for forecasts that share a data set."""
    rows, table = rows.dropna(subset=method), {}
    which = pd.cut(rows[method].clip(0, 1), BINS, labels=False, include_lowest=True)
    for number, part in rows.groupby(which):
        miss = part["happened"] - part[method]
        sums = (miss - miss.mean()).groupby([part["cell"], part["block"], part["set"]]).sum()
        error = np.sqrt((sums**2).sum()) / len(part)
        table[number] = [part[method].mean(), part["happened"].mean(), error, len(sums)]
    return pd.DataFrame.from_dict(table, "index", columns=["given", "happened", "error", "sets"])


def _brier(rows: pd.DataFrame, method: str) -> float:
    """The mean squared difference between the forecast and each future's 0 or 1."""
    return float((rows[method] ** 2 + rows["happened"] * (1 - 2 * rows[method])).mean())


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    cells = {name: rows.assign(cell=name) for name, rows in results.items()}
    pooled, methods = pd.concat(cells.values(), ignore_index=True), ("ours", "plug-in")
    bins = [{"risk given": f"{100 * a:g}-{100 * b:g}"} for a, b in pairwise(BINS)]
    for method in methods:
        for number, (given, happened, error, _) in reliability(pooled, method).iterrows():
            bins[number][f"{method}: mean given"] = f"{100 * given:.1f}"
            bins[number][f"{method}: happened"] = f"{100 * happened:.1f} ± {100 * error:.1f}"
    lines, failures = [], []
    for name, rows in {**cells, "all": pooled}.items():
        table, both = reliability(rows, "ours"), rows.dropna()
        # Misses in the outer bins come from a few surprising data sets, so are far from normal.
        judged = table[table["sets"] >= _FEWEST]
        gaps = (judged["happened"] - judged["given"]).abs()
        if (gaps > STRAY * judged["error"] + 0.01).any():
            failures.append(f"{name}: a forecast probability is out by {gaps.max():.0%}")
        sets = rows.groupby(["cell", "block", "set"])["plug-in"].count()
        lines.append(
            {
                "data": name,
                "data sets": len(sets),
                "no plug-in": int((sets == 0).sum()),
                "mean given": f"{100 * rows['ours'].mean():.1f}",
                "happened": f"{100 * rows['happened'].mean():.1f}",
                **{f"Brier, {method}": f"{_brier(both, method):.3f}" for method in methods},
            }
        )
    return Report(f"{markdown(bins)}\n\n{markdown(lines)}", failures)


def _last(fit: Fit) -> float:
    return float(fit.likelihood.response[-1])


# Under the default priors most censuses explode or collapse, and their fate is no test.
_WALK = {"drift": stats.norm(0, 0.05), "variance": stats.lognorm(0.7, scale=0.02)}
_RATES = {name: stats.lognorm(0.4, scale=0.4) for name in ("birth_rate", "death_rate")}
_QUESTIONS = {
    "mating RH, 20 females": Question(
        Problem((DESIGNS["mating RH, 20 females"],)),
        lambda fit: {"model": "RH", "birth_rate": 1.0, "death_rate": 0.6, "n0": 8},
        (2, 5, 10),
        birth_death_losses,
    ),
    "extinction RH, 48 releases": Question(
        Problem((DESIGNS["extinction RH, 48 releases"],)),
        lambda fit: {"birth_rate": 1.0, "n0": 6},
        (2, 5, 10),
        birth_death_losses,
    ),
    "census diffusion, 10 steps": Question(
        Problem((census("diffusion", 50, 10),), {"priors": _WALK}),
        lambda fit: {"n0": _last(fit), "threshold": _last(fit) / 4},
        (10, 25, 50, 100),
        diffusion_losses,
    ),
    "census RH, 10 steps": Question(
        Problem((census("RH", 12, 10),), {"priors": _RATES}),
        lambda fit: {"n0": _last(fit)},
        (5, 10, 20),
        birth_death_losses,
    ),
}
CELLS = {
    name: Cell(partial(_block, question, 10), 12, quick=3 * name.startswith(("mating", "census d")))
    for name, question in _QUESTIONS.items()
}
