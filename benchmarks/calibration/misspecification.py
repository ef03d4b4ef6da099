"""How often the verdict is "evidence" in worlds that break the model, with and without an effect.

The plain test is judged at warp speed: each data set gives one bootstrap replicate, and those of a
block are pooled. Where it rejects, the rivals are tested as `allee_test` tests them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

import allee
from allee.common.errors import DataError
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.verdicts.rivals import with_verdict
from allee.estimation.verdicts.testing import (
    HypothesisTest,
    bootstrap_pvalue,
    likelihood_ratios,
    twice_the_gain,
)
from allee.estimation.verdicts.wording import EVIDENCE, LEVEL
from calibration import worlds
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent

MOST = 0.06
_BLOCK = 99  # data sets; 5% of one more is whole
_RESPONSES = ("count", "mated", "births", "extinct")


@dataclass(frozen=True)
class Case:
    """A world, and the fit that a user would make of its data.

    Attributes
    ----------
    effect
        Whether the world has an Allee effect.
    least_power
        The target for how often it is found, if there is one.
    hidden
        Whether the fit is not told of a rival that its data cannot show. The verdict must then
        state its assumption, and is not held to the target.
    """

    world: Callable[[np.random.Generator], pd.DataFrame]
    fit: Callable[[pd.DataFrame], Fit]
    effect: bool = False
    least_power: float = 0.0
    hidden: bool = False


def _of_table(template: Likelihood, frame: pd.DataFrame) -> Likelihood | None:
    """The same model of another table of the same design; None if a fit would refuse it."""
    [column] = frame.columns.intersection(_RESPONSES)
    rows = template.table.frame.assign(**{column: frame[column].to_numpy(dtype=float)})
    table = replace(template.table, frame=rows)
    try:
        return type(template)(table, template.model, **template.options)
    except DataError:
        return None


def _block(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    frames = [case.world(rng) for _ in range(_BLOCK)]
    fit = case.fit(frames[0])
    models = list(filter(None, (_of_table(fit.likelihood, frame) for frame in frames)))
    null, full = fit.likelihood.allee_hypotheses()
    # The hypotheses may pool rows, so they hold the responses in the form that they need.
    responses = np.array([model.allee_hypotheses()[0].response for model in models])
    with np.errstate(all="ignore"):
        fitted, low = null.refit(responses)
        statistics = twice_the_gain(low, full.refit(responses)[1])
        replicates = likelihood_ratios(null, full, null.simulate(fitted, rng))
    rows = []
    for model, statistic in zip(models, statistics, strict=True):
        pvalue = bootstrap_pvalue(statistic, replicates)
        row = {"plain": pvalue <= LEVEL, "evidence": False, "unstated": False}
        if row["plain"]:
            test = HypothesisTest("", "", statistic, pvalue, "bootstrap", fit.source)
            test = replace(test, replicates=tuple(replicates), seed=int(rng.integers(2**32)))
            test = with_verdict(test, model.rivals())
            row["evidence"] = test.verdict == EVIDENCE
            row["unstated"] = row["evidence"] and test.rivals["pvalue"].notna().all()
        rows.append(row)
    return pd.DataFrame(rows)


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    tables: dict[bool, list[dict[str, str]]] = {False: [], True: []}
    failures = []
    for name, rows in results.items():
        case, rate = CASES[name], rows["evidence"].mean()
        tables[case.effect].append(
            {
                "with an Allee effect" if case.effect else "without an Allee effect": name,
                "data sets": f"{len(rows):,}",
                "plain test rejects": percent(rows["plain"], 0),
                '"evidence"': f"{100 * rate:.1f} ± {100 * chance_error(rate, len(rows)):.1f}",
            }
        )
        if case.effect:
            if rate < case.least_power:
                failures.append(f"{name}: found only {rate:.1%} of the time")
        elif case.hidden:
            if rows["unstated"].mean() > MOST:
                failures.append(f"{name}: evidence with no assumption stated")
        elif rate > max(MOST, LEVEL + STRAY * chance_error(LEVEL, len(rows))):
            failures.append(f"{name}: {rate:.1%} false evidence")
    return Report("\n\n".join(filter(None, map(markdown, tables.values()))), failures)


def _census_cases() -> dict[str, Case]:
    crowded = partial(allee.fit_census, model="RH-logistic")
    heads = partial(allee.fit_census, model="RH")
    inexact = partial(worlds.level_then_falling, counting=0.05)
    real = partial(worlds.dozen, theta=8.0)
    ricker = partial(allee.fit_census, model="Ricker", mating="RH")
    exact = partial(ricker, counting="exact", demographic=True)
    uncrowded = partial(exact, model="exponential")
    sampled = partial(uncrowded, counting="poisson")
    return {
        "RH-logistic, level then falling": Case(worlds.level_then_falling, crowded),
        "RH-logistic, level then falling, inexact counts": Case(inexact, crowded),
        "RH-logistic, a lag then growth": Case(worlds.lag_then_growth, crowded),
        "RH-logistic, a rise between two levels": Case(worlds.rise_between_levels, crowded),
        "RH-logistic, growth that worsens steadily": Case(worlds.worsening, crowded),
        "RH-logistic, runs of good and bad years": Case(worlds.runs_of_years, crowded),
        "RH-logistic, 6 populations": Case(worlds.crowded_with_shortage, crowded, effect=True),
        "RH, deaths that rise in year 10": Case(worlds.deaths_rise, heads),
        "NE, deaths that rise in year 10": Case(worlds.deaths_rise, partial(heads, model="NE")),
        "RH, 12 populations, four bad years": Case(worlds.dozen_with_bad_years, heads),
        "RH, 6 populations that fall in turn": Case(worlds.falling_in_turn, heads),
        "RH, 12 populations at unlike sites": Case(worlds.dozen_unlike_sites, heads),
        "RH, 12 populations": Case(real, heads, effect=True, least_power=0.8),
        "RH-Ricker, level then falling": Case(worlds.level_then_falling, ricker),
        "RH-Ricker, 12 populations at unlike sites": Case(worlds.dozen_unlike_sites, exact),
        "RH-exponential, 12 populations": Case(real, uncrowded, effect=True, least_power=0.8),
        "RH-exponential, 12 populations, Poisson counts": Case(
            partial(worlds.dozen_sampled, theta=8.0), sampled, effect=True
        ),
    }


def _mating_cases() -> dict[str, Case]:
    def cages(rng: np.random.Generator, theta: float = 0.0) -> pd.DataFrame:
        return worlds.mating(rng, theta, row_sd=0.8).drop(columns="site")

    plain, by_site = allee.fit_mating, partial(allee.fit_mating, cluster="site")
    sites = partial(worlds.mating, site_sd=0.8, each=4)
    return {
        "extra scatter": Case(cages, plain),
        "sites, not named": Case(sites, plain),
        "sites, as clusters": Case(sites, by_site),
        "with extra scatter": Case(partial(cages, theta=2.0), plain, effect=True),
        "with sites as clusters": Case(partial(sites, theta=2.0), by_site, effect=True),
    }


def _birth_cases() -> dict[str, Case]:
    plain, by_site = allee.fit_birth_rate, partial(allee.fit_birth_rate, cluster="site")
    few, sites = worlds.births_of_few_parents, partial(worlds.births_by_site, site_sd=0.25)
    return {
        "means of few parents": Case(few, plain),
        "sites, not named": Case(sites, plain),
        "sites, as clusters": Case(sites, by_site),
        "with means of few parents": Case(partial(few, theta=2.0), plain, effect=True),
    }


def _release_cases() -> dict[str, Case]:
    plain = partial(allee.fit_extinction, model="RH")
    told = partial(plain, followed=5, established_size=10)
    judged = partial(worlds.releases, time=5.0, established=10)
    return {
        "sites, not named": Case(partial(worlds.releases, site_sd=0.3), plain),
        "ten alive at time 5, not given (assumption stated)": Case(judged, plain, hidden=True),
        "ten alive at time 5, given": Case(judged, told),
        "followed to the end": Case(partial(worlds.releases, theta=4.0), plain, effect=True),
    }


_FAMILIES = {
    "census": _census_cases(),
    "mating": _mating_cases(),
    "births": _birth_cases(),
    "releases": _release_cases(),
}
CASES = {f"{kind}: {name}": c for kind, cases in _FAMILIES.items() for name, c in cases.items()}
_BLOCKS = {
    "census: RH-Ricker, level then falling": 1,
    "census: RH-Ricker, 12 populations at unlike sites": 1,
    "mating: extra scatter": 4,
    "births: means of few parents": 8,
    "births: sites, not named": 1,
    "births: sites, as clusters": 1,
}
_QUICK = ("census: RH-logistic, level then falling", "mating: extra scatter")
CELLS = {
    name: Cell(
        partial(_block, case), _BLOCKS.get(name, 1 if case.effect else 2), int(name in _QUICK)
    )
    for name, case in CASES.items()
}
