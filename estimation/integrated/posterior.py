"""The result of `integrate`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis
from allee.common.description import Description, Finding, rows
from allee.common.draws import median_and_interval, span
from allee.common.notes import cautioned
from allee.common.summary import Heading, Summary
from allee.common.wording import in_a_row
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.integrated.checks import QUESTIONS, known_from
from allee.estimation.integrated.likelihoods import TableLikelihood
from allee.estimation.integrated.structure import YEAR_EFFECT, Structure

GROWTH = "growth_without_immigrants"
_SPAN = ["median", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IntegratedPosterior(Posterior):
    """The posterior of an integrated model. Its `fits` are its tables.

    Besides the rates, `draws` holds any yearly sds, as ``fecundity_sd``; each year's effect in
    sds, as ``year_effect[fecundity,2010]``; and the last true sizes, as ``n0[adult]``.

    Attributes
    ----------
    checks
        A predictive check of each table, and a test of their agreement.
    sampler
        How the draws were made, in words.
    """

    checks: pd.DataFrame
    sampler: str

    @property
    def _tables(self) -> Mapping[str, TableLikelihood]:
        return {label: cast(TableLikelihood, fit.likelihood) for label, fit in self.fits.items()}

    @property
    def structure(self) -> Structure:
        """The life cycle, its years, and which rates are unknown or vary."""
        return next(iter(self._tables.values())).structure

    @cached_property
    def basis(self) -> Basis:
        """Its data and notes: what all that rests on it must repeat."""
        notes = (*self.notes, "" if self.converged else NOT_CONVERGED)
        return Basis(sources=self.sources, notes=notes)

    @property
    def table(self) -> pd.DataFrame:
        """Mean, sd, median and central 95% interval of each rate, sd and last size."""
        whole = super().table
        return whole[~whole.index.str.startswith(f"{YEAR_EFFECT}[")]

    def derived(self) -> pd.DataFrame:
        """Draws of the growth rate that the population would have alone, at its median rates.

        Returns
        -------
        DataFrame
            ``growth_without_immigrants``, the leading eigenvalue of the life cycle.
        """
        fixed = {name: np.full(len(self.draws), v) for name, v in self.structure.fixed.items()}
        rates = fixed | {name: self.draws[name].to_numpy() for name in self.structure.unknown}
        matrices = np.add(*self.structure.cycle.mean_matrices(rates))
        return pd.DataFrame({GROWTH: np.abs(np.linalg.eigvals(matrices)).max(axis=1)})

    def by_year(self) -> pd.DataFrame:
        """The value in each year of every rate that varies.

        Returns
        -------
        DataFrame
            ``median``, ``lower`` and ``upper``, by rate and year. Survival is to the next year.
        """
        structure, table = self.structure, next(iter(self._tables.values()))
        each = table.each_year(self.draws.to_numpy())
        values = np.array([rates[structure.layout.varying].ravel() for rates, _ in each])
        years = structure.times.astype(int)
        index = pd.MultiIndex.from_product([structure.varying, years], names=["rate", "year"])
        return pd.DataFrame(median_and_interval(values).T if len(index) else [], index, _SPAN)

    def _growth(self) -> list[float]:
        return median_and_interval(self.derived()[GROWTH].to_numpy()).tolist()

    def _alone(self) -> str:
        growth = self.derived()[GROWTH].to_numpy()
        share = float(np.mean(growth < 1))
        sure = "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
        years = "in a typical year" if self.structure.varying else "each year"
        return (
            f"On its own, the population is multiplied by {span(growth)} {years}. The chance "
            f"that this is below 1 is {sure}."
        )

    def summary(self) -> Summary:
        """The rates and what each is known from, the checks of the tables, and the priors.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        table, times = self.table, self.structure.times
        table.insert(
            5, "from", pd.Series(known_from(self._tables)).reindex(table.index, fill_value="")
        )
        table = table.rename(lambda k: f"{k} (apparent)" if self.units[k] == "apparent" else k)
        checks = self.checks.assign(question=[QUESTIONS[name] for name in self.checks.index])
        return Summary(
            f"Integrated model of {in_a_row(self.fits)}, {times[0]:g} to {times[-1]:g}",
            [
                *self.basis.warnings(),
                self._alone(),
                *cautioned(self.doubts),
                f"{len(self.draws)} draws from {self.sampler} (seed {self.seed}); "
                f"{'converged' if self.converged else 'NOT CONVERGED'}. Lower and upper bound a "
                "central 95% credible interval.",
                table.drop(columns=["median", "ess_tail"]),
                Heading("Do the tables fit, and agree?"),
                checks,
                "A small pvalue says no. A dash means that a rate known only through the counts "
                "would hide any disagreement.",
                Heading("Priors"),
                [f"{name}: {prior}" for name, prior in self.priors.items()],
                Heading("Assumptions and cautions"),
                self.basis.other_notes,
            ],
        )

    def __repr__(self) -> str:
        rates = ", ".join(self.structure.chief)
        return f"<Integrated posterior of {rates}: {len(self.draws)} draws{self.basis.marks()}>"

    def as_data(self) -> Description:
        general = super().as_data()

        def details() -> dict[str, Any]:
            return {**general.details(), "known_from": known_from(self._tables)}

        facts = {**general.facts, "title": f"integrated model of {in_a_row(self.fits)}"}
        estimates, (growth, lower, upper) = rows(self.table, "median"), self._growth()
        verdict = "No" if upper < 1 else "Yes" if lower > 1 else "The data cannot tell"
        brief = f"{verdict}: {growth - 1:+.0%} a year"
        finding = Finding("Can it grow on its own?", brief, [self.basis.qualified(self._alone())])
        return replace(general, facts=facts, estimates=estimates, details=details, finding=finding)

    def _how_drawn(self) -> str:
        worst, least = self.diagnostics["rhat"].max(), self.diagnostics.iloc[:, 1:].min(axis=None)
        priors = "; ".join(f"{name}: {prior}" for name, prior in self.priors.items())
        return (
            f"We joined the {in_a_row(self.fits)} in an integrated population model (Besbeas et "
            f"al. 2002) with the stages {in_a_row(self.structure.stages)}, taking the tables as "
            f"independent. We drew {len(self.draws):,} values from {self.sampler}; the largest "
            f"R-hat was {worst:.3f} and the smallest effective sample size {least:,.0f}."
            f"{'' if self.converged else ' The sampler did not converge.'} The priors, in the "
            f"notation of scipy.stats, were {priors}."
        )
