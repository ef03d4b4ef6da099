"""One series of a screening, from its counts to its row. Each function here can run on a worker."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from allee.common.errors import (
    AlleeError,
    ArgumentError,
    DataError,
    ModelError,
    message_of,
    quietly,
)
from allee.common.notes import Note, code_of, sentences
from allee.common.wording import in_a_row
from allee.datasets.table import Table
from allee.datasets.words.numerals import OUTCOMES
from allee.estimation.census.fit import fit_census
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.reader import CALENDAR, check_horizon
from allee.estimation.core.fit import Fit
from allee.estimation.verdicts.testing import HypothesisTest
from allee.forecasting.census.forecast import predicted_counts
from allee.forecasting.forecast import forecast
from allee.forecasting.status.measuring import measure, seed_for

_FIRST_REPLICATES = 199
_HOPELESS = 0.1  # a standing p-value above this, by large-sample theory, is not worth a bootstrap
_ENOUGH = 10  # exceedances, which fix a p-value to within a third of itself
_PATHS_PER_DRAW = 8
_OF_OPTIONS = (ArgumentError, ModelError)
TRAITS = ("closed", "sexes", "generation_time")
"""What may be known of all the series, or in a column of each."""
_FLAGS = OUTCOMES | {"1": 1.0, "0": 0.0}


@dataclass(frozen=True)
class Settings:
    """The options of `screen` that every series shares.

    `test` holds keywords of `fit_census`, and `known` any of the `TRAITS`.
    """

    horizon: float
    threshold: float | None
    individuals: bool | None
    draws: int
    seed: int
    test: Mapping[str, Any] | None
    replicates: int
    known: Mapping[str, Any] = field(default_factory=dict)


def _known(name: str, said: Sequence[str]) -> bool | float:
    """The value of one of `TRAITS`, from what a series' cells say."""
    if len(said) > 1:
        raise DataError(f"Its rows differ in {name}: {in_a_row(said)}. Give a series one value.")
    if name != "generation_time":
        if said[0].removesuffix(".0") not in _FLAGS:
            raise DataError(f"Its {name} is {said[0]!r}. Write yes or no.")
        return bool(_FLAGS[said[0].removesuffix(".0")])
    with contextlib.suppress(ValueError):
        if 0 < (time := float(said[0].replace(",", "."))) < np.inf:
            return time
    raise DataError(f"Its {name} is {said[0]!r}. Write a number above 0, or leave it empty.")


def standing_pvalue(test: HypothesisTest) -> float:
    """The largest of the plain p-value and those with each rival allowed for.

    It is a p-value for "no Allee effect, with or without any one rival" (Berger 1982).
    """
    return float(max([test.pvalue, *test.rivals["pvalue"].dropna()]))


def staged_test(fit: Fit, most: int, seed: int) -> HypothesisTest:
    """The Allee test, with no more replicates than its standing p-value needs.

    A bootstrap p-value is never under 1 / (1 + replicates), and a correction for thousands of
    series needs far smaller ones. So replicates grow tenfold, up to `most`, for as long as the
    bootstrap has few exceedances and no rival's p-value is larger.
    """
    test = fit.allee_test("asymptotic", seed=seed)
    if standing_pvalue(test) > _HOPELESS:
        return test
    replicates = min(_FIRST_REPLICATES, most)
    while True:
        test = fit.allee_test(replicates=replicates, seed=seed)
        resolved = test.pvalue * (1 + replicates) > _ENOUGH or test.pvalue < standing_pvalue(test)
        if resolved or replicates == most or not test.replicates:
            return test
        replicates = min(10 * replicates + 9, most)


def _outlook(table: Table, settings: Settings, seed: int) -> dict[str, Any]:
    """The past trend, and the forecast."""
    if not table.frame["count"].any():
        raise DataError("Every count is zero, so nothing shows that there is a population.")
    check_horizon(table, settings.horizon)
    draws, individuals = settings.draws, settings.individuals
    posterior = census_posterior(
        table, seed, draws=draws, individuals=individuals, **settings.known
    )
    census, paths = posterior.likelihood, _PATHS_PER_DRAW * draws
    threshold = settings.threshold
    if threshold is None:
        threshold = census.population_model.threshold
    risk = forecast(
        posterior, horizon=settings.horizon, threshold=threshold, paths=paths, seed=seed
    )
    counts = predicted_counts(posterior, np.array([settings.horizon]), seed, paths)
    measured = measure(table, seed, draws, individuals, settings.known.get("closed"))
    past, _ = measured.histories()
    rates = np.log(past[:, -1] / past[:, 0]) / np.ptp(census.times)
    trend, lower, upper = np.expm1(np.quantile(rates, [0.5, 0.025, 0.975]))
    settled = posterior.converged and measured.converged
    return {
        "trend": trend,
        "trend_lower": lower,
        "trend_upper": upper,
        "declined": np.mean(rates < 0),
        "unit": "individuals" if census.individuals else "index",
        "threshold": threshold,
        "risk": risk.probability,
        "mc_error": risk.mc_error,
        "halving": np.mean(counts <= census.counts[-1] / 2) if census.counts[-1] else np.nan,
        "cautions": sentences("" if settled else "NOT CONVERGED.", *risk.basis.doubts),
    }


def _verdict(table: Table, settings: Settings, seed: int) -> dict[str, Any]:
    """The test for an Allee effect, before any correction."""
    frame = table.frame.copy()
    frame.attrs["name"] = table.source.name
    fit = fit_census(frame, **(settings.test or {}))
    test = staged_test(fit, settings.replicates, seed)
    pvalue = standing_pvalue(test)
    unsettled = "" if fit.solution.converged else "The fit that was tested did not converge."
    return {
        "plain_pvalue": test.pvalue,
        "pvalue": pvalue,
        "replicates": len(test.replicates),
        "verdict_alone": test.verdict,
        "cautions": sentences(unsettled, *test.doubts),
    }


def _reason(error: Exception) -> Note:
    """Why a series failed. A fault of ours is told apart from a refusal of its data."""
    if isinstance(error, AlleeError):
        return message_of(error)
    return Note(f"A fault in allee, not in the data: {type(error).__name__}: {error}")


def screen_one(
    label: str,
    table: Table | Note,
    settings: Settings,
    stated: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, Any]:
    """A series' row, from its table or the reason that it could not be read. It never raises.

    `stated` is what its own cells say of the `TRAITS`.
    """
    if not isinstance(table, Table):
        return {"series": label, "failure": table}
    try:
        own = {name: _known(name, said) for name, said in (stated or {}).items() if said}
    except DataError as error:
        return {"series": label, "failure": error.message}
    settings = replace(settings, known={**settings.known, **own})
    seed, frame = seed_for(settings.seed, label), table.frame.sort_values("time")
    row: dict[str, Any] = {
        "series": label,
        "counts": len(frame),
        "first": frame["time"].iloc[0],
        "last": frame["time"].iloc[-1],
        "last_count": frame["count"].iloc[-1],
        "seed": seed,
    }
    cautions = list(table.source.notes)
    parts = {"": _outlook} if settings.test is None else {"": _outlook, "Not tested: ": _verdict}
    for opening, part in parts.items():
        try:
            with quietly():
                found = part(table, settings, seed)
        except Exception as error:  # one series must not cost the others their answers
            reason = _reason(error)
            row["failure"] = Note(opening, reason)
            row["refused"] = isinstance(error, _OF_OPTIONS) or code_of(reason) == CALENDAR
            break
        cautions.append(found.pop("cautions"))
        row |= found
    return row | {"cautions": sentences(*cautions)}
