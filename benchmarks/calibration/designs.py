"""The designs and true values from which data are simulated.

Small designs copy the bundled tables. Two were added because they fail, to check that a fit says
so: mating with hardly a female unmated, and a life table in which most die each year.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import allee
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array

Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    """A public fitting call, a table that fixes its design, and the true parameters.

    Attributes
    ----------
    column
        Where a simulated response goes in `frame`, so that it passes every check that a user's
        data would. Without one, the response is handed to the likelihood.
    watch
        Simulates a whole table without the likelihood, where that is only an approximation.
    """

    call: Callable[[pd.DataFrame], Fit]
    frame: pd.DataFrame
    truth: Mapping[str, float] = field(default_factory=dict)
    column: str | None = None
    watch: Callable[[Array, Generator], pd.DataFrame] | None = None

    @cached_property
    def template(self) -> Fit:
        return self.call(self.frame)

    @property
    def likelihood(self) -> Likelihood:
        return self.template.likelihood

    @property
    def point(self) -> Array:
        """The truth as a parameter vector; ``k`` stands for every ``k[class]``."""
        names = self.likelihood.names
        return np.array([self.truth.get(n, self.truth.get(n.split("[")[0])) for n in names], float)

    def fit(self, response: Array) -> Fit:
        """The fit that a user with these data would get."""
        if self.column is None:
            return type(self.template).of(self.likelihood.with_response(response))
        values = self.frame[self.column].to_numpy(float, copy=True)
        # A census's first counts belong to its design.
        values[self.frame["time"] > 0 if "time" in self.frame else slice(None)] = response
        return self.call(self.frame.assign(**{self.column: values}))

    def draw(self, point: Array, rng: Generator) -> Fit:
        """A fit to new data simulated at `point`."""
        if self.watch:
            return self.call(self.watch(point, rng))
        with np.errstate(all="ignore"):
            return self.fit(self.likelihood.simulate(point[None], rng)[0])


def mating(model: str, females: int, cages: int = 1, **truth: float) -> Design:
    """Densities 1 to 10, as in Nishigaki's trials."""
    density = np.repeat(np.arange(1, 11), cages)
    mated = np.round(females * -np.expm1(-0.25 * density))
    frame = pd.DataFrame({"density": density, "females": females, "mated": mated})
    call = partial(allee.fit_mating, model=model, overdispersion="dispersion" in truth)
    return Design(call, frame, truth, "mated")


def insemination(**truth: float) -> Design:
    """Moore's 19 tanks, in which 20 of 114 females mated, with an effect of form."""
    frame = allee.datasets.load("poeciliopsis_insemination")
    call = partial(allee.fit_mating, formula="form", density="males", exposure="days")
    return Design(call, frame, truth, "mated")


def births(model: str, rows: int, **truth: float) -> Design:
    density = np.resize(np.arange(1, 11), rows)
    frame = pd.DataFrame({"density": density, "births": 9 * density**0.7 + np.arange(rows) % 3})
    return Design(partial(allee.fit_birth_rate, model=model), frame, truth, "births")


def releases(model: str, populations: int, **truth: float) -> Design:
    """2, 4, ..., 16 founders, as on Crowell's islands."""
    founders = np.arange(2, 17, 2)
    extinct = np.round(populations * 0.85**founders)
    frame = pd.DataFrame({"founders": founders, "populations": populations, "extinct": extinct})
    return Design(partial(allee.fit_extinction, model=model), frame, truth, "extinct")


def broods(model: str, count: int, truncated: bool = False, **truth: float) -> Design:
    frame = pd.DataFrame({"size": np.resize([1, 3, 9, 4, 2, 12, 5], count)})
    return Design(partial(allee.fit_broods, model=model, truncated=truncated), frame, truth, "size")


def summaries(model: str, counts: ArrayLike, **truth: float) -> Design:
    frame = pd.DataFrame({"broods": counts, "mean": 5.0, "variance": 9.0})
    return Design(partial(allee.fit_broods, model=model), frame, truth)


def species(**truth: float) -> Design:
    frame = pd.DataFrame({"abundance": [1, 1, 1, 2, 3, 7, 20, 90, 1000]})
    return Design(allee.fit_log_series, frame, truth)


def cohort(call: Callable[[pd.DataFrame], Fit], times: int, **truth: float) -> Design:
    """Moore's life table of bisexual females, with its counts multiplied."""
    fish = allee.datasets.load("poeciliopsis_survival")
    frame = fish[(fish["form"] == "bisexual") & (fish["stage"] != "male")].copy()
    frame[["alive", "deaths", "lost", "withdrawn"]] *= times
    return Design(call, frame, truth)


def _lives(count: int, late: float, hazards: Array, rng: Generator) -> pd.DataFrame:
    """Lives to age 4, with a constant hazard in each year, watched from an age to an age.

    A share `late` would enter at a uniform age below 3, and are never seen if dead by then.
    Each is lost at the rate 0.15 a year.
    """
    entry = rng.uniform(0, 3, count) * (rng.random(count) < late)
    burden = np.append(0.0, np.cumsum(np.resize(hazards, 4)))
    death = np.interp(rng.standard_exponential(count), burden, np.arange(5.0), right=np.inf)
    end = np.minimum(entry + rng.exponential(1 / 0.15, count), 4.0)
    frame = pd.DataFrame({"entry": entry, "exit": np.minimum(death, end), "died": death <= end})
    return frame[death > entry].astype(float)


def records(table: bool, count: int, late: float, **truth: float) -> Design:
    """Individual records, for a yearly life table or for one death rate."""

    def watch(point: Array, rng: Generator) -> pd.DataFrame:
        return _lives(count, late, -np.log(point) if table else point, rng)

    call = partial(allee.life_table, breaks=[0, 1, 2, 3, 4]) if table else allee.fit_death_rate
    frame = _lives(count, late, np.array([0.3]), np.random.default_rng(0))
    return Design(call, frame, truth, watch=watch)


def census(model: str, first: ArrayLike, steps: int, **truth: float) -> Design:
    """Yearly counts of one series for each `first` count."""
    series, time = np.indices((np.size(first), steps + 1)).reshape(2, -1)
    wobble = np.exp(0.3 * np.sin(0.5 * time) + 0.1 * np.sin(time**2))
    count = np.round(np.ravel(first)[series] * wobble)
    options: dict[str, Any] = {"observation_error": "observation_variance" in truth}
    options["immigration"] = "immigration" in truth
    frame = pd.DataFrame({"series": series, "time": time, "count": count})
    return Design(partial(allee.fit_census, model=model, **options), frame, truth, "count")


def _catalogue() -> dict[str, Design]:
    found: dict[str, Design] = {}

    def add(name: str, make: Callable[..., Design], sizes: Mapping, **truth: float) -> None:
        for size, arguments in sizes.items():
            found[f"{name}, {size}"] = make(*arguments, **truth)

    females = {"200 females": (20,), "2,000 females": (200,)}
    add("mating RH", partial(mating, "RH"), {"20 females": (2,), **females}, theta=2.3)
    found["mating RH with 2 of 200 unmated"] = mating("RH", 20, theta=0.035)
    add("mating NE", partial(mating, "NE"), females, beta=0.23)
    add("mating rayleigh", partial(mating, "rayleigh"), females, sigma=0.23)
    add("mating gamma", partial(mating, "gamma"), females, theta=7.0, shape=2.0)
    add("mating power", partial(mating, "power"), females, c=0.3, power=0.8)
    cages = {"10 cages": (20,), "60 cages": (20, 6)}
    add("mating beta-binomial", partial(mating, "RH"), cages, theta=2.3, dispersion=0.1)
    found["mating by group, Moore's tanks"] = insemination(
        theta=600.0, **{"form[T.unisexual]": 2.5}
    )

    rows, curve = {"10 rows": (10,), "60 rows": (60,)}, {"residual_sd": 4.0}
    add("births SL", partial(births, "SL"), rows, birth_rate=35.0, **curve)
    add("births RH", partial(births, "RH"), rows, birth_rate=75.28, theta=5.767, **curve)
    add("births NE", partial(births, "NE"), rows, birth_rate=50.0, beta=0.26, **curve)

    islands = {"48 releases": (6,), "480 releases": (60,)}
    add("extinction SL", partial(releases, "SL"), islands, rho=0.8)
    add("extinction BC", partial(releases, "BC"), islands, critical_size=6.0)
    add("extinction RH", partial(releases, "RH"), islands, rho=0.5, theta=6.0)
    add("extinction NE", partial(releases, "NE"), islands, rho=0.6, beta=0.15)
    uneven = partial(releases, "heterogeneous")
    add("extinction heterogeneous", uneven, islands, mean_rho=0.8, rho_dispersion=0.15)

    litters = {"15 broods": (15,), "200 broods": (200,)}
    add("broods Poisson", partial(broods, "poisson"), litters, mean=5.0)
    add("broods negbin", partial(broods, "negbin"), litters, mean=5.0, k=3.0)
    seen = {size: (*count, True) for size, count in litters.items()}
    add("broods truncated", partial(broods, "negbin"), seen, mean=3.0, k=3.0)
    classes = {"15 broods": ([15],), "200 broods": ([200],)}
    add("brood summaries", partial(summaries, "negbin"), classes, mean=5.0, k=3.0)
    found["log series, 15 species"] = species(alpha=5.0, x=0.95)
    found["log series, 240 species"] = species(alpha=40.0, x=0.9975)

    fish = {"Moore's females": (1,), "ten times as many": (10,)}
    chances = {"p[0-90]": 0.64, "p[90-140]": 0.85, "p[140-190]": 0.68, "p[190-240]": 0.79}
    add("life table", partial(cohort, allee.life_table), fish, p=0.43, **chances)
    add("death rate", partial(cohort, allee.fit_death_rate), fish, death_rate=0.0055)
    lives = {"60 records": (60, 0.7), "2,000 records": (2000, 0.7)}
    add("life table, late entry", partial(records, True), lives, p=0.7, **{"p[0-1]": 0.4})
    found["life table, late entry, 85% die a year"] = records(True, 5000, 0.7, p=0.15)
    add("death rate, late entry", partial(records, False), lives, death_rate=0.4)

    years = {"30 steps": (50, 30), "150 steps": (50, 150)}
    walk = {"drift": 0.01, "variance": 0.02}
    add("census diffusion", partial(census, "diffusion"), years, **walk)
    inexact = {**walk, "observation_variance": 0.02}
    add("census observation error", partial(census, "diffusion"), years, **inexact)
    heads = {"30 steps": (12, 30), "8 x 15 steps": ([3, 4, 6, 8, 12, 16, 20, 24], 15)}
    add("census SL", partial(census, "SL"), heads, birth_rate=0.42, death_rate=0.4)
    rates = {"birth_rate": 0.5, "death_rate": 0.4}
    add("census RH", partial(census, "RH"), heads, **rates, theta=3.0)
    add("census NE", partial(census, "NE"), heads, **rates, beta=0.2)
    inflow = {"birth_rate": 0.3, "death_rate": 0.4, "immigration": 1.2}
    add("census immigration", partial(census, "SL"), heads, **inflow)
    growing = {"30 steps": (20, 30), "4 x 30 steps": ([12, 20, 40, 150], 30)}
    crowded = {"growth_rate": 0.4, "capacity": 100.0, "variance": 0.02}
    add("census logistic", partial(census, "logistic"), growing, **crowded)
    shortage = {"birth_rate": 0.8, "theta": 5.0}
    add("census RH-logistic", partial(census, "RH-logistic"), growing, **crowded, **shortage)
    return found


DESIGNS = _catalogue()
