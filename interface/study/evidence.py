"""One data set of a study: its fits, their ranking, and which of them goes forward."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from allee.common.errors import AlleeError, message_of, refusals_of
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.reader import read_census
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Forecasting
from allee.estimation.registry import kind_named, kinds
from allee.estimation.verdicts.comparison import compare
from allee.estimation.verdicts.rivals import AlleeTest
from allee.estimation.verdicts.testing import HypothesisTest
from allee.study.schema import DataSet
from allee.study.topics.own_counts import own_counts

_CLOSE = 4.0  # in AICc: a model within this of the one used keeps real support


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one data set says.

    Attributes
    ----------
    fits
        By model, in the study's order.
    comparison
        The table of `compare`; None for one model, or for models that cannot be compared.
    used, reason
        The model that a posterior takes, and why, in a sentence; empty if there was no choice.
    averaged
        The models that the posterior averages, if it does. `used` is then the best of them.
    test
        The Allee test of the first model listed that has one. The order is the user's and not
        the ranking, since testing whichever model fits best would raise false alarms.
    """

    kind: str
    fits: Mapping[str, Fit]
    comparison: pd.DataFrame | None
    used: str
    reason: str
    test: HypothesisTest | None = None
    notes: tuple[str, ...] = ()
    averaged: tuple[str, ...] = ()

    @property
    def fit(self) -> Fit:
        """The fit of the model used."""
        return self.fits[self.used]

    def forecastable(self) -> list[str]:
        """The models that could be forecast from, the best first."""
        order = self.fits if self.comparison is None else self.comparison.index
        return [name for name in order if _serves(self.fits[name])]

    def rivals(self) -> list[str]:
        """The other models that could be forecast from and fit better, or nearly as well."""
        others = [name for name, fit in self.fits.items() if name != self.used and _serves(fit)]
        if self.comparison is None:
            return others
        delta = self.comparison["delta"]
        return [name for name in delta.index[delta < delta[self.used] + _CLOSE] if name in others]


def _serves(fit: Fit) -> bool:
    """Whether a population model is built on this one."""
    return not Forecasting.of(fit.likelihood).forecast_obstacle()


def choose_model(
    fits: Mapping[str, Fit], ranking: pd.DataFrame | None, use: str | None
) -> tuple[str, str]:
    """The model that goes forward, and the reason. `use` is the study's choice, if any."""
    if len(fits) == 1:
        return next(iter(fits)), ""
    if ranking is None:
        why = "The study chose it" if use else "It is listed first"
        return use or next(iter(fits)), f"{why}; these models cannot be ranked."
    best, criterion = ranking.index[0], ranking.attrs["criterion"].upper().replace("CC", "Cc")
    used = use or next((name for name in ranking.index if _serves(fits[name])), best)
    weight = ranking["weight"].map(lambda w: "over 99%" if w > 0.995 else f"{w:.0%}")
    weight = weight.replace("0%", "under 1%")
    if used == best:
        opening = "The study chose it, and it" if use else "It"
        return used, f"{opening} fits best by {criterion}, with {weight[used]} of the weight."
    why = "The study chose it" if use else "It is the best of those that a forecast can use"
    return used, (
        f"{why}, but {best} fits better: by {ranking['delta'][used]:.1f} in {criterion}, with "
        f"{weight[best]} of the weight against {weight[used]}."
    )


def _rows(data: DataSet) -> pd.DataFrame | Path:
    named = {"file": data.file, "bundled": data.bundled, "where": data.where, **data.reading}
    return own_counts(named, kind_named(data.kind).own_files)


def gather_learned(data: DataSet, seed: int) -> Evidence:
    """Read a census for the models of `forecast_census`."""
    table = read_census(_rows(data), **data.keywords)
    [fit] = census_posterior(table, seed, draws=400, **data.census_options).fits.values()
    reason = (
        "The study names no model, so five are averaged, with priors learned from other "
        "populations."
    )
    return Evidence(data.kind, {fit.model: fit}, None, fit.model, reason)


def gather(data: DataSet, sampled: bool) -> Evidence:
    """Read a data set and fit its models."""
    frame, fits = _rows(data), {}
    kind = kinds()[data.kind]
    for model in data.models:
        idle = [own.name for own in kind.options if own.models and model not in own.models]
        keywords = {k: v for k, v in data.keywords.items() if k not in idle}
        fit = kind.function(frame, **({"model": model} if kind.models else {}), **keywords)
        fits[model or fit.model] = fit
    ranking, notes = None, []
    try:
        ranking = compare(fits) if len(fits) > 1 else None
    except AlleeError as error:
        notes.append(message_of(error))
    used, reason = choose_model(fits, ranking, data.use)
    return Evidence(data.kind, fits, ranking, used, reason if sampled else "", notes=tuple(notes))


def tested(evidence: Evidence, options: Mapping[str, Any], seed: int) -> Evidence:
    """With its Allee test, if any of its models has one."""
    for fit in evidence.fits.values():
        try:
            AlleeTest.of(fit.likelihood).allee_hypotheses()
        except refusals_of(fit.likelihood):
            continue
        return dataclasses.replace(evidence, test=fit.allee_test(**options, seed=seed))
    return evidence
