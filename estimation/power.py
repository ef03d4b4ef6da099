"""Planning a release experiment: the power of the SL-vs-RH test, and the replicates it needs."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.basis import Basis, Summarised
from allee.common.checks import check_count, choose
from allee.common.description import Description, attributes, by_its_fields, row
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.common.options import SEED, Keyword, declare
from allee.common.streams import resolve_seed, stream
from allee.common.summary import Summary, number
from allee.common.workers import run_tasks
from allee.datasets.table import Table
from allee.estimation.core.parameters import Array
from allee.estimation.extinction.likelihood import ExtinctionLikelihood
from allee.estimation.extinction.releases import MAX_FOUNDERS
from allee.estimation.verdicts.testing import (
    METHOD,
    METHODS,
    bootstrap_pvalue,
    chi_squared_pvalue,
    likelihood_ratios,
    twice_the_gain,
)

MAX_POPULATIONS = 10_000  # at one founder number
MAX_SIMULATIONS = 1_000_000
_CELLS = 200_000  # bootstrap counts held by one task


@dataclass(frozen=True, eq=False)
class Power(Summarised):
    """The chance that an experiment detects an assumed Allee effect.

    Attributes
    ----------
    power, mc_error
        The share of simulated experiments in which the test rejects SL, and its standard error.
    design
        founders, populations, and the assumed chance of extinction.
    bootstraps
        Bootstrap replicates behind each p-value; 0 for the asymptotic test.
    """

    power: float
    mc_error: float
    design: pd.DataFrame
    rho: float
    theta: float
    alpha: float
    method: str
    simulations: int
    bootstraps: int
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def basis(self) -> Basis:
        """All that its reader must be told. It rests on no data."""
        return Basis(notes=self.notes)

    def summary(self) -> Summary:
        """The power, the design, and what was assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        how = f"{self.method} test"
        if self.bootstraps:
            how += f" of {self.bootstraps} replicates"
        return Summary(
            "Power to detect an Allee effect",
            [
                f"Power {self.power:.3f} (Monte Carlo error {self.mc_error:.2g}) at the "
                f"{100 * self.alpha:g}% level: SL against RH, by the {how}, in "
                f"{self.simulations} simulated experiments (seed {self.seed}).",
                f"Assumed, not estimated: rho = {self.rho:g} and theta = {self.theta:g} (critical "
                f"size {number(self.theta * self.rho / (1 - self.rho))}), the same at every site, "
                "with each population followed until its fate is clear.",
                self.design,
                list(self.notes),
            ],
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        return by_its_fields(
            self,
            facts=attributes(self, "rho", "theta", "alpha", "method"),
            estimates=[row("power", self.power, mc_error=self.mc_error)],
            table=lambda: self.design.assign(power=self.power, mc_error=self.mc_error),
        )


@dataclass(frozen=True, eq=False)
class ReplicatesNeeded(Summarised):
    """How many populations to found at each size.

    Attributes
    ----------
    replicates, mc_error
        That number, and its approximate standard error; None if `target` cannot be reached.
    analysis
        The power at that number, or at the most that were tried.
    table
        Each number tried, with its power and mc_error.
    """

    replicates: int | None
    mc_error: float | None
    target: float
    analysis: Power
    table: pd.DataFrame

    @property
    def basis(self) -> Basis:
        """All that its reader must be told. It rests on no data."""
        return self.analysis.basis

    def summary(self) -> Summary:
        """The number of populations needed, and the power that it gives.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        answer = (
            f"A power of {self.target:g} cannot be reached with up to {MAX_POPULATIONS:,} "
            "populations at each size. Choose founder numbers on both sides of the critical "
            "size, or raise the death rate."
            if self.replicates is None
            else f"A power of {self.target:g} takes {self.replicates} populations at each size "
            f"(Monte Carlo error {self.mc_error:.2g}), "
            f"{self.analysis.design['populations'].sum()} in all."
        )
        return Summary("Replicates needed", [answer, *self.analysis.summary().blocks])

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        needed = row("replicates", self.replicates, mc_error=self.mc_error)
        return by_its_fields(self, facts={"target": self.target}, estimates=[needed])


def _rejections(
    table: Table, truth: Array, alpha: float, bootstraps: int, count: int, seed: int, chunk: int
) -> int:
    """In how many of `count` simulated experiments the test rejects SL."""
    null, full = ExtinctionLikelihood(table, "SL"), ExtinctionLikelihood(table, "RH")
    rng = stream(seed, chunk)
    responses = full.simulate(np.tile(truth, (count, 1)), rng)
    rho, null_llf = null.refit(responses)
    ratios = twice_the_gain(null_llf, full.refit(responses)[1])
    if not bootstraps:
        return int(np.sum(chi_squared_pvalue(ratios, 1, boundary=True) <= alpha))
    open_cases = np.flatnonzero(ratios > 0)  # a ratio of 0 has p = 1 whatever the bootstrap gives
    if open_cases.size == 0:
        return 0
    draws = null.simulate(np.repeat(rho[open_cases], bootstraps, axis=0), rng)
    nulls = likelihood_ratios(null, full, draws).reshape(-1, bootstraps)
    pairs = zip(ratios[open_cases], nulls, strict=True)
    return sum(bootstrap_pvalue(ratio, values) <= alpha for ratio, values in pairs)


def _design(founders: ArrayLike, replicates: ArrayLike) -> pd.DataFrame:
    sizes = [check_count(m, "founders", 1, MAX_FOUNDERS) for m in np.ravel(founders).tolist()]
    if len(set(sizes)) < 2:
        raise ArgumentError(
            f"The test needs two or more different founder numbers; got {founders!r}."
        )
    counts = [
        check_count(n, "replicates", 1, MAX_POPULATIONS) for n in np.ravel(replicates).tolist()
    ]
    if len(counts) not in (1, len(sizes)):
        raise ArgumentError(
            f"Give one number of replicates, or one for each of the {len(sizes)} founder numbers; "
            f"got {len(counts)}."
        )
    return pd.DataFrame({"founders": sizes, "populations": np.resize(counts, len(sizes))})


def power_analysis(
    founders: ArrayLike,
    replicates: ArrayLike,
    *,
    rho: float,
    theta: float,
    alpha: float = 0.05,
    method: str = "bootstrap",
    simulations: int = 1000,
    bootstraps: int = 199,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Power:
    """The power of ``fit_extinction(data, "RH").allee_test()`` on a planned experiment.

    Each simulated experiment gets the whole test, with a bootstrap of its own.

    Parameters
    ----------
    founders
        The numbers of individuals to be released.
    replicates
        Populations to be founded at each: one number, or one for each of `founders`.
    rho, theta
        The assumed RH curve (Dennis 1989, eq. 4.18), whose critical size is
        ``theta rho / (1 - rho)`` individuals. With theta = 0 the result is the false-alarm rate.
    alpha, method
        The level of the test, and "bootstrap" or "asymptotic".
    simulations, bootstraps
        How many experiments to simulate, and bootstrap replicates for each.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.

    Returns
    -------
    Power
        The ``power``, with its ``mc_error``.

    Examples
    --------
    >>> found = power_analysis([2, 8, 16], 20, rho=0.5, theta=8, method="asymptotic", seed=1)
    >>> found.power > 0.8
    True
    """
    design, method = _design(founders, replicates), choose(method, METHODS, "method")
    if not 0 < rho < 1:
        raise ArgumentError(
            f"rho, the death rate over the birth rate, must lie between 0 and 1; got {rho!r}."
        )
    if not 0 <= theta < math.inf:
        raise ArgumentError(
            f"theta must be a finite number of individuals from 0 up; got {theta!r}."
        )
    if not 0 < alpha < 1:
        raise ArgumentError(f"alpha must lie between 0 and 1, as 0.05; got {alpha!r}.")
    simulations = check_count(simulations, "simulations", 1, MAX_SIMULATIONS)
    bootstraps = check_count(bootstraps, "bootstraps", 1, MAX_SIMULATIONS)
    if method != "bootstrap":
        bootstraps = 0
    if bootstraps and 1 / (1 + bootstraps) > alpha:
        raise ArgumentError(
            f"With {bootstraps} bootstraps no p-value is as small as alpha = {alpha:g}. Give ",
            Option("bootstraps", math.ceil(10 / alpha) - 1),
            ".",
        )
    seed, truth = resolve_seed(seed), np.array([rho, theta], dtype=float)
    table = Table(design.assign(extinct=0))
    size = int(
        np.clip(_CELLS // (max(bootstraps, 1) * len(design)), 1, 100 if bootstraps else 1000)
    )
    tasks = [
        (table, truth, alpha, bootstraps, min(size, simulations - first), seed, chunk)
        for chunk, first in enumerate(range(0, simulations, size))
    ]
    rejected = sum(run_tasks(_rejections, tasks, executor, "Power", len(tasks)))
    # Half a case either way keeps the error from vanishing when all or none reject.
    share = (rejected + 0.5) / (simulations + 1)
    design["extinction"] = ExtinctionLikelihood(table, "RH").predict(truth[None], design)[0]
    notes: list[str] = []
    if not design["extinction"].between(0.05, 0.95).any():
        notes.append(
            "The fate of every release is nearly certain. Founder numbers at which some die out "
            "and some establish would show the shape of the curve."
        )
    if method == "asymptotic":
        notes.append(
            Note(
                "In a small experiment this test may reject too often; check with ",
                Option("theta", 0),
                ".",
            )
        )
    return Power(
        power=rejected / simulations,
        mc_error=math.sqrt(share * (1 - share) / simulations),
        design=design,
        rho=float(rho),
        theta=float(theta),
        alpha=float(alpha),
        method=method,
        simulations=simulations,
        bootstraps=bootstraps,
        seed=seed,
        notes=tuple(notes),
    )


def _least(enough: Callable[[int], bool], guess: int) -> int | None:
    """The least count that is enough, to 2%: step away from `guess` ever faster, then bisect."""
    low, high, step = 0, None, max(1, guess // 8)
    while high is None or high - low > max(1, high // 50):
        if enough(guess):
            high = guess
        elif guess == MAX_POPULATIONS:
            return None
        else:
            low = guess
        if high is None:
            guess = min(low + step, MAX_POPULATIONS)
        else:
            guess = max(high - step, (low + high) // 2)
        step *= 2
    return high


def replicates_needed(
    founders: ArrayLike,
    *,
    rho: float,
    theta: float,
    power: float = 0.8,
    alpha: float = 0.05,
    method: str = "bootstrap",
    simulations: int = 1000,
    bootstraps: int = 199,
    seed: int | None = None,
    executor: Executor | None = None,
) -> ReplicatesNeeded:
    """The populations to found at each size for the Allee test to reach a given power.

    Parameters
    ----------
    founders, rho, theta, alpha, method, simulations, bootstraps
        As in `power_analysis`.
    power
        The chance of detecting the effect that is wanted.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.

    Returns
    -------
    ReplicatesNeeded
        The number of ``replicates`` at each size; None if no number is enough.

    Examples
    --------
    >>> found = replicates_needed([2, 8, 16], rho=0.5, theta=8, method="asymptotic", seed=1)
    >>> 2 < found.replicates < 20
    True
    """
    if not (0 < power < 1 and power > alpha):
        raise ArgumentError(f"power must lie between alpha and 1, as 0.8; got {power!r}.")
    method, seed = choose(method, METHODS, "method"), resolve_seed(seed)
    tried: dict[str, dict[int, Power]] = {name: {} for name in METHODS}

    def search(test: str, guess: int) -> int | None:
        def enough(count: int) -> bool:
            tried[test][count] = power_analysis(
                founders,
                count,
                rho=rho,
                theta=theta,
                alpha=alpha,
                method=test,
                simulations=simulations,
                bootstraps=bootstraps,
                seed=seed,
                executor=executor,
            )
            return tried[test][count].power >= power

        return _least(enough, guess)

    # The asymptotic test costs far less, and shows the bootstrap where to look.
    needed = search("asymptotic", 8)
    if method == "bootstrap":
        needed = search(method, needed or MAX_POPULATIONS)
    analysis, error = tried[method][needed or MAX_POPULATIONS], None
    if needed:
        # Power is near Phi(k sqrt(n) - z_alpha), whose slope turns its error into one in n.
        z = stats.norm.ppf(power)
        slope = stats.norm.pdf(z) * (z + stats.norm.isf(alpha)) / (2 * needed)
        error = float(math.sqrt(power * (1 - power) / analysis.simulations) / slope)
    rows = [(count, run.power, run.mc_error) for count, run in sorted(tried[method].items())]
    table = pd.DataFrame(rows, columns=["replicates", "power", "mc_error"])
    return ReplicatesNeeded(needed, error, float(power), analysis, table)


declare(
    power_analysis,
    Keyword("founders", "numbers", "Release sizes, as 2,4,8,16.", hint="SIZES"),
    Keyword("rho", "number", "Assumed deaths over births."),
    Keyword("theta", "number", "Assumed size at which half the females mate."),
    Keyword("alpha", "number", "The level of the test."),
    METHOD,
    Keyword("simulations", "whole", "Experiments to simulate."),
    Keyword("bootstraps", "whole", "Bootstrap replicates for each."),
    SEED,
)
