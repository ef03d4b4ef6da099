"""Simulation-based calibration: the rank of the truth among posterior draws is uniform.

The truth comes from the prior. Data may be set aside for what they show, since a posterior is
conditional on the data; never for the truth behind them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import stats

import allee
from allee.common.errors import DataError
from allee.estimation.bayes.joint import Target, label_fits
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent
from calibration.coverage import LEAST, NOMINAL
from calibration.designs import DESIGNS, Design, Generator, summaries

DRAWS = 100
STEPS = 90  # a third of a usual run, which leaves less time to forget the starting points
_SLOW_TO_MIX = {"census RH-logistic, 30 steps": 600}  # its usual runs take thousands of steps
_MOST_HEADS = 100  # the master equation is slow beyond this
_ORDER = 4
# Enough data sets will show any approximation, so these are held to the standard of an interval.
_APPROXIMATE = ("brood summaries, 15", "brood summaries, 200", "life table, late entry")
_FEWEST = 50  # data sets with a warning that earn a line of their own
_JOINT = "joint: mating and extinction RH"
_BY_MCMC = (
    "mating RH, 20 females",
    "mating NE, 200 females",
    "mating rayleigh, 200 females",
    "mating gamma, 200 females",
    "mating power, 200 females",
    "mating beta-binomial, 10 cages",
    "births RH, 10 rows",
    "births NE, 60 rows",
    "extinction RH, 48 releases",
    "extinction NE, 480 releases",
    "extinction heterogeneous, 48 releases",
    "broods negbin, 15 broods",
    "broods truncated, 200 broods",
    "log series, 15 species",
    "death rate, Moore's females",
    "death rate, late entry, 60 records",
    "census diffusion, 30 steps",
    "census observation error, 30 steps",
    "census SL, 30 steps",
    "census immigration, 30 steps",
    "census RH, 30 steps",
    "census NE, 30 steps",
    "census logistic, 30 steps",
    "census RH-logistic, 30 steps",
)


@dataclass(frozen=True)
class Problem:
    """One or more designs, and the keywords of `sample` that define their posterior."""

    designs: tuple[Design, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    steps: int = STEPS

    def target(self, fits: list[Fit] | None = None) -> Target:
        return Target(label_fits(fits or [d.template for d in self.designs]), **self.options)

    def draw(self, rng: Generator) -> tuple[Array, list[Fit]]:
        """A truth from the prior and fits to its data, drawn until the data are accepted."""
        target = self.target()
        while True:
            truth = target.draw_prior(1, rng)
            try:
                links = zip(self.designs, target.links.values(), strict=True)
                return truth[0], [_fit(design, link.own(truth)[0], rng) for design, link in links]
            except DataError:
                continue

    def sample(self, fits: list[Fit], rng: Generator, draws: int = DRAWS) -> Posterior:
        seed = int(rng.integers(2**32))
        return allee.sample(fits, **self.options, draws=draws, max_steps=self.steps, seed=seed)


def _fit(design: Design, point: Array, rng: Generator) -> Fit:
    if design.likelihood.kind != "census" or "death_rate" not in design.likelihood.names:
        return design.draw(point, rng)
    with np.errstate(all="ignore"):
        counts = design.likelihood.simulate(point[None], rng)[0]
    if not counts.max() <= _MOST_HEADS:
        raise DataError("too many to solve quickly")
    return design.fit(counts)


def ranks(truth: Array, draws: Array, rng: Generator) -> Array:
    """The place of each true value among its draws, spread evenly over (0, 1), ties included."""
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return (below + (tied + 1) * rng.random(len(truth))) / (len(draws) + 1)


def uniformity(places: Array) -> float:
    """The p-value of Neyman's smooth test, which looks for a shift, a wrong spread or a skew."""
    degrees = np.arange(1, _ORDER + 1)
    means = legendre.legvander(2 * places - 1, _ORDER)[:, 1:].mean(axis=0)
    return float(stats.chi2.sf(len(places) * (2 * degrees + 1) @ means**2, _ORDER))


def _block(problem: Problem, count: int, rng: Generator) -> pd.DataFrame:
    rows = []
    for _ in range(count):
        truth, fits = problem.draw(rng)
        draws = problem.sample(fits, rng).draws
        points = np.vstack([truth, draws])
        # The log-likelihood depends on all the parameters at once, and on the data.
        with np.errstate(all="ignore"):
            values = np.column_stack([points, problem.target(fits).log_likelihood(points)])
        # Only a life table says that its posterior may be wrong.
        warned = fits[0].likelihood.kind == "survival" and "the posterior may" in str(fits[0].notes)
        rows.append([*ranks(values[0], values[1:], rng), warned])
    return pd.DataFrame(rows, columns=[*draws.columns, "log-likelihood", "warned"])


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    lines, failures, groups = [], [], {}
    for name, rows in results.items():
        rows = rows.assign(warned=rows["warned"] & name.startswith(_APPROXIMATE))
        for warned, part in rows.groupby("warned"):
            if not warned or len(part) >= _FEWEST:
                groups[name + " (warned)" * bool(warned)] = part
    # A fault of the sampler itself would show in all its cells, too faintly to be seen in one.
    sampled = [rows for name, rows in groups.items() if name in (*_BY_MCMC, _JOINT)]
    if len(sampled) > 1:
        pooled = [rows.rename(columns={rows.columns[0]: "first parameter"}) for rows in sampled]
        groups["all those by MCMC"] = pd.concat(pooled, join="inner")
    for name, rows in groups.items():
        places = rows.drop(columns=["block", "warned"])
        pvalues = places.apply(lambda column: uniformity(column.to_numpy()))
        adjusted = min(1.0, pvalues.min() * len(pvalues))
        offset = np.abs(places.drop(columns="log-likelihood").to_numpy().ravel() - 0.5)
        lines.append(
            {
                "posterior": name,
                "data sets": f"{len(rows):,}",
                "in central 50%": percent(offset < 0.25, 0),
                "in central 95%": percent(offset < 0.475),
                "least uniform": pvalues.idxmin(),
                "p": f"{adjusted:.2g}",
            }
        )
        if name.startswith(_APPROXIMATE):
            held = np.mean(offset < 0.475)
            least = min(LEAST, NOMINAL - STRAY * chance_error(NOMINAL, len(rows)))
            if held < least and not rows["warned"].any():
                failures.append(f"{name}: central 95% intervals covered {held:.1%}")
        elif adjusted < 0.01 / len(results):
            failures.append(f"{name}: the ranks of {pvalues.idxmin()} are not uniform")
    return Report(markdown(lines), failures)


def _cells() -> dict[str, Cell]:
    def cell(name: str, count: int, blocks: int, quick: int = 0) -> None:
        problem = Problem((DESIGNS[name],), steps=_SLOW_TO_MIX.get(name, STEPS))
        cells[name] = Cell(partial(_block, problem, count), blocks, quick)

    cells: dict[str, Cell] = {}
    for name in _BY_MCMC:
        cell(name, 10, 8, quick=3 * (name == "mating power, 200 females"))
    both = (DESIGNS["mating RH, 20 females"], DESIGNS["extinction RH, 48 releases"])
    joint = Problem(both, {"shared": ["theta"], "scale": 2.0})
    cells[_JOINT] = Cell(partial(_block, joint, 10), 8)
    for name in DESIGNS:
        if name.startswith(("brood summaries", "life table")) and "85%" not in name:
            blocks = 24 if name == "brood summaries, 200 broods" else 4
            cell(name, 250, blocks, quick=int(name.endswith(("15 broods", "females"))))
    poisson = Problem((summaries("poisson", [15]),))
    cells["brood summaries, Poisson"] = Cell(partial(_block, poisson, 250), 2)
    return cells


CELLS = _cells()
