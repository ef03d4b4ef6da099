"""How long a sperm-dependent form and its host coexist, with every rate's uncertainty."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from allee.common.checks import check_count
from allee.common.errors import quietly
from allee.common.options import SEED, Keyword, declare
from allee.common.streams import Stream, resolve_seed, seed_from
from allee.common.summary import Block, Heading
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.forecasting.engine import MOST_PATHS
from allee.forecasting.forecast import forecast
from allee.forecasting.options import DRAWS, PATHS
from allee.forecasting.poeciliopsis.model import (
    CoexistenceProcess,
    Poeciliopsis,
    check_horizon,
    life_cycle,
)
from allee.forecasting.poeciliopsis.rates import START, gather
from allee.forecasting.result import Forecast
from allee.forecasting.wording import percent
from allee.models.populations.poeciliopsis.simulator import (
    LifeCycle,
    Population,
    UnisexualComplex,
)

_MOST_DRAWS = 50_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoexistenceForecast(Forecast):
    """A `Forecast` whose event is the loss of either form; `causes` says which goes first.

    Attributes
    ----------
    coexistence
        For the "posterior" forecast and the "plug-in" one: the ``mean`` days of coexistence up to
        the horizon (the restricted mean) with its ``mc_error``; the share ``censored``, which
        still coexist then; and the 2.5%, 50% and 97.5% points ``lower``, ``median`` and ``upper``,
        inf where they lie past the horizon.
    plug_in
        ``time``, ``probability`` and ``mc_error`` with every rate held at its best estimate.
    """

    coexistence: pd.DataFrame
    plug_in: pd.DataFrame

    def _time_blocks(self) -> list[Block]:
        shown = self.coexistence.rename(columns={"lower": "2.5%", "upper": "97.5%"})
        return [
            Heading("Days of coexistence"),
            shown.astype(object).mask(np.isinf(shown), "later"),
            'The plug-in forecast holds every rate at its best estimate. "Censored" is the share '
            "still coexisting at the horizon. The mean counts those only that far, so it is a "
            'lower bound on the full mean; "later" lies beyond the horizon.',
        ]

    def _details(self) -> list[Block]:
        widths = self.table["upper"] - self.table["lower"]
        if not widths.max() > 0:
            return []
        widest, plug_in = self.table.loc[widths.idxmax()], self.plug_in.loc[widths.idxmax()]
        return [
            Heading("What uncertain parameters add"),
            f"The band is widest at day {widest['time']:g}. There the plug-in forecast gives a "
            f"chance of {percent(plug_in['probability'])}; the posterior gives "
            f"{percent(widest['probability'])}, with a 95% band from {percent(widest['lower'])} "
            f"to {percent(widest['upper'])}.",
        ]


def _coexistence(result: Forecast) -> dict[str, float]:
    clock = result.statistics.loc["coexistence"]
    lower, median, upper = result.time_quantiles.loc[[0.025, 0.5, 0.975], "time"]
    row = {"mean": clock["mean"], "mc_error": clock["mc_error"], "censored": 1 - result.probability}
    return row | {"lower": lower, "median": median, "upper": upper}


def forecast_poeciliopsis(
    *,
    horizon: float = 2000.0,
    extra_unisexual_mortality: float = 0.0,
    demes: int = 1,
    start: Population | None = None,
    fits: Mapping[str, Fit | Posterior] | None = None,
    cycle: LifeCycle | None = None,
    draws: int = 400,
    paths: int = 8000,
    cap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **rates: Any,
) -> CoexistenceForecast:
    """Forecast the loss of either form from a unisexual-bisexual population (Moore 1975).

    Fits Moore's life tables, broods, insemination trials and male maturation, and gives each
    posterior draw to his simulator, `allee.models.poeciliopsis.UnisexualComplex`.

    Parameters
    ----------
    horizon
        In days.
    extra_unisexual_mortality
        Subtracted from every 10-day unisexual survival; 0.01 for each row of Moore's Table 7.
    demes
        Each begins with `start`. They are pooled and redistributed once a year.
    start
        By default 10 virgin females of each form and 5 mature males, aged 101 to 150 days.
    fits
        Your own fits or posteriors in place of Moore's, with ages in days, under the keys:

        - "bisexual_survival", "unisexual_survival", "male_survival": `life_table`. No fish
          outlives it. Before the males' begins they share the bisexual females' survival.
        - "bisexual_broods", "unisexual_broods": `fit_broods`
        - "bisexual_insemination", "unisexual_insemination": `fit_mating`, "power" or "NE", with
          mature males as the density and the exposure in steps (days / 10)
        - "male_maturation": `life_table` of one interval, with maturing in place of death
    cycle
        Other ages at maturity, sperm storage, step or time between floods.
    draws, paths
        How many posterior draws, and paths over all of them. Draws are thinned until each has ten
        paths. The plug-in forecast takes a quarter as many paths again.
    cap
        The most fish in a path; by default 20,000 for each deme. Paths that pass it are counted.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **rates
        Any field of `Rates`, in place of its estimate: ``voracity=0.03``. One that does not go by
        age may be a frozen scipy distribution.

    Returns
    -------
    CoexistenceForecast
        A `Forecast` of the first loss, with ``causes``, ``coexistence`` and ``plug_in``.

    Examples
    --------
    >>> risk = forecast_poeciliopsis(horizon=100, draws=20, paths=400, seed=1)
    >>> sorted(risk.causes.index), risk.probability < 0.1
    (['bisexual', 'unisexual'], True)
    """
    cycle, start = life_cycle(cycle), START if start is None else start
    check_horizon(horizon, cycle.step)
    UnisexualComplex(cycle=cycle, demes=demes, cap=cap)  # refuses bad values before any fitting
    paths = check_count(paths, "paths", CoexistenceProcess.least_paths, MOST_PATHS)
    draws, seed = check_count(draws, "draws", 20, _MOST_DRAWS), resolve_seed(seed)
    fitted = gather({} if fits is None else fits, rates, cycle.step, draws, seed)
    run = partial(
        forecast,
        horizon=horizon,
        n0=start,
        cycle=cycle,
        demes=demes,
        extra_unisexual_mortality=extra_unisexual_mortality,
        cap=cap,
        executor=executor,
    )
    best = dataclasses.replace(fitted, draws=fitted.best)
    other_seed = seed_from(seed, Stream.PLUG_IN, bits=32)
    with quietly():  # the summary has them
        result = run(model=Poeciliopsis(fitted), paths=paths, seed=seed)
        plug_in = run(model=Poeciliopsis(best), paths=paths // 4, seed=other_seed)
    rows = {"posterior": _coexistence(result), "plug-in": _coexistence(plug_in)}
    notes = result.notes
    if plug_in.error_bound:
        notes += (f"Of the plug-in paths, {plug_in.error_bound:.2%} were stopped at the cap.",)
    assumed = {
        "starting population" if k == "n0" else k: v for k, v in result.basis.assumed.items()
    }
    result = dataclasses.replace(
        result,
        title="Coexistence of unisexual and bisexual Poeciliopsis",
        basis=dataclasses.replace(result.basis, assumed=assumed),
        notes=notes,
    )
    return CoexistenceForecast(
        **vars(result),
        coexistence=pd.DataFrame.from_dict(rows, orient="index"),
        plug_in=plug_in.table[["time", "probability", "mc_error"]],
    )


declare(
    forecast_poeciliopsis,
    Keyword("horizon", "number", "In days."),
    Keyword(
        "extra_unisexual_mortality", "number", "Taken from each 10-day survival of unisexuals."
    ),
    Keyword("demes", "whole", "Pools, mixed once a year."),
    DRAWS,
    PATHS,
    Keyword("cap", "whole", "The most fish in a path."),
    SEED,
)
