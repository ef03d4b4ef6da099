"""Posterior draws, with what is needed to judge them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis, Source, Summarised, provenance
from allee.common.checks import choose
from allee.common.description import Description, fields_of, rows
from allee.common.draws import fingerprint, median_and_interval
from allee.common.errors import ArgumentError, warn
from allee.common.notes import Blank, Level, Note, Option, cautioned
from allee.common.streams import Stream, stream
from allee.common.summary import Heading, Summary
from allee.common.wording import in_a_row
from allee.estimation.bayes import arviz_bridge
from allee.estimation.bayes.diagnostics import COLUMNS
from allee.estimation.bayes.joint import Link, Sampling
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array, PriorCall
from allee.estimation.core.parts import Conditions, Remarks, chosen_conditions
from allee.estimation.search.region import evaluate


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summarised):
    """The result of `sample`.

    Attributes
    ----------
    draws
        One column per parameter; the `chains` ensembles follow one another.
    fits
        The fits that it rests on, by label.
    diagnostics
        R-hat across ensembles, and the bulk and tail ESS of `draws`.
    steps
        Length of each ensemble's run; 0 where the posterior is conjugate and was drawn exactly.
    notes
        Cautions about the sampling and the priors, and each fit's limits and misfit. `basis`
        adds the fits' other notes.
    covariates
        The conditions chosen with `at`, if any.
    given_priors
        The priors that replaced the defaults, each as its name in scipy.stats and its arguments.
    """

    draws: pd.DataFrame
    fits: Mapping[str, Fit]
    links: Mapping[str, Link]
    units: Mapping[str, str]
    priors: Mapping[str, str]
    diagnostics: pd.DataFrame
    converged: bool
    chains: int
    steps: int
    seed: int
    notes: tuple[str, ...] = ()
    covariates: Mapping[str, Any] = field(default_factory=dict)
    given_priors: Mapping[str, PriorCall] = field(default_factory=dict)

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where each fit's data came from, and whether they are simulated."""
        return tuple(fit.source for fit in self.fits.values())

    @cached_property
    def fingerprint(self) -> int:
        """What tells these draws from others. It is the same under any conditions."""
        return fingerprint(self.draws.to_numpy())

    def _concerning(self, label: str) -> str:
        return label if len(self.fits) > 1 else ""

    @cached_property
    def basis(self) -> Basis:
        """Its data, its own notes and those of each fit: what all that rests on it must repeat."""
        own = Basis(notes=(*self.notes, "" if self.converged else NOT_CONVERGED))
        fitted = Basis.of([fit.basis.about(self._concerning(k)) for k, fit in self.fits.items()])
        # The draws do not rest on the search for the best fit, so its failure does not void them.
        return Basis.of([own, fitted.without(Level.INVALID)])

    @property
    def doubts(self) -> tuple[str, ...]:
        """Signs that the model of any of its fits is wrong. They are among the `notes` too."""
        return self.basis.doubts

    @property
    def qualifications(self) -> tuple[str, ...]:
        """For each fit with a critical size, how far its data support an Allee effect."""
        return tuple(
            Note(fit.qualification, concerns=self._concerning(label))
            for label, fit in self.fits.items()
            if fit.has_critical_size
        )

    def _label(self, label: str | None) -> str:
        if label is None and len(self.fits) == 1:
            return next(iter(self.fits))
        if label not in self.fits:
            raise ArgumentError(f"Name one of this posterior's fits: {', '.join(self.fits)}.")
        return str(label)

    def parameters_of(self, label: str | None = None) -> Array:
        """The draws of one fit's parameters, in its own order and units.

        Parameters
        ----------
        label
            The fit, as in `fits`; needed only if there are several.

        Returns
        -------
        ndarray
            (draws, parameters).
        """
        return self.links[self._label(label)].own(self.draws.to_numpy())

    def at(self, **covariates: Any) -> "Posterior":
        """This posterior under chosen conditions, as ``post.at(treatment="pheromone")``.

        A forecast from a fit with covariates needs one; see `values`. After a fit with clusters,
        ``cluster="new"`` (the default) is a site not yet tried, which may be better or worse than
        those in the data, and ``cluster="typical"`` is the median site.

        Parameters
        ----------
        **covariates
            One value for each covariate, by name; also ``cluster`` or, for a census of several
            series, the ``series`` to forecast.

        Returns
        -------
        Posterior
            A copy that remembers the conditions.
        """
        chosen = dataclasses.replace(self, covariates=covariates)
        if unknown := covariates.keys() - self.conditions():
            raise ArgumentError(
                f"No fit of this posterior depends on {', '.join(sorted(unknown))}."
            )
        for fit in self.fits.values():
            Conditions.of(fit.likelihood).following(covariates)  # refuses an unknown series
        chosen.values()
        return chosen

    def conditions(self) -> set[str]:
        """What `at` can choose.

        Returns
        -------
        set of str
            The covariates of its fits and, where they have them, "cluster" and "series".
        """
        parts = [Conditions.of(fit.likelihood) for fit in self.fits.values()]
        names = {name for each in parts for name in (*each.covariates, *each.optional_conditions)}
        return names | {"cluster" for each in parts if each.cluster}

    @property
    def cluster(self) -> str:
        """Whether forecasts are for a "new" or a "typical" cluster; empty without clusters."""
        if not any(Conditions.of(fit.likelihood).cluster for fit in self.fits.values()):
            return ""
        return choose(self.covariates.get("cluster", "new"), ("new", "typical"), "cluster")

    def values(self) -> pd.DataFrame:
        """`draws`, with covariate effects applied for the conditions chosen by `at`.

        Where a fit has covariates and none were chosen this raises, since `draws` then holds
        only a baseline that may describe no population of interest.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each parameter.
        """
        values = self.draws.copy()
        for label, fit in self.fits.items():
            likelihood, link = fit.likelihood, self.links[label]
            params, own = self.parameters_of(label), Conditions.of(likelihood)
            if own.cluster and self.cluster == "new":
                rng = stream(self.seed, Stream.NEW_CLUSTER, list(self.fits).index(label))
                typical, params = params, own.in_new_cluster(params, rng)
                for j in np.flatnonzero((params != typical).any(axis=0)).tolist():
                    values.iloc[:, link.columns[j]] = params[:, j] * link.factors[j]
            if not own.covariates:
                continue
            at = Option("at", {k: Blank() for k in own.covariates if k not in self.covariates})
            subject = f"The {likelihood.title}"
            given = chosen_conditions(subject, own.covariates, self.covariates, at)
            for name, column in own.at(params, given).items():
                j = likelihood.names.index(name)
                values.iloc[:, link.columns[j]] = column * link.factors[j]
        return values

    def derived(self) -> pd.DataFrame:
        """Draws of the quantities that follow from the parameters, in their fits' own units.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each quantity.
        """
        columns = {}
        for label, fit in self.fits.items():
            prefix = f"{label}." if len(self.fits) > 1 else ""
            for name, quantity in Remarks.of(fit.likelihood).derived().items():
                columns[prefix + name] = evaluate(quantity, self.parameters_of(label))[:, 0]
        return pd.DataFrame(columns, self.draws.index)

    def predictive(self, label: str | None = None) -> Array:
        """One simulated response for each draw, for checking the model.

        Parameters
        ----------
        label
            The fit, as in `fits`; needed only if there are several.

        Returns
        -------
        ndarray
            (draws, observations).
        """
        label = self._label(label)
        rng = stream(self.seed, Stream.PREDICTIVE, list(self.fits).index(label))
        with np.errstate(all="ignore"):
            return self.fits[label].likelihood.simulate(self.parameters_of(label), rng)

    @property
    def table(self) -> pd.DataFrame:
        """Mean, sd, median and central 95% interval of each parameter, with diagnostics."""
        moments = pd.DataFrame({"mean": self.draws.mean(), "sd": self.draws.std()})
        return pd.concat([moments, _quantiles(self.draws), self.diagnostics], axis=1)

    def summary(self) -> Summary:
        """The estimates, how they were sampled, and the priors.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        how = (
            f"{self.chains} independent ensembles of {self.steps} steps"
            if self.steps
            else "the exact conjugate posterior"
        )
        derived = self.derived()
        conditions = {**self.covariates, **({"cluster": self.cluster} if self.cluster else {})}
        chosen = ", ".join(f"{name} = {value}" for name, value in conditions.items())
        return Summary(
            "Posterior: " + "; ".join(fit.likelihood.title for fit in self.fits.values()),
            [
                *provenance(self.sources),
                *cautioned(self.doubts),
                f"{len(self.draws)} draws from {how} (seed {self.seed}); "
                f"{'converged' if self.converged else 'NOT CONVERGED'}. "
                "Lower and upper bound a central 95% credible interval.",
                self.table,
                _quantiles(derived) if len(derived.columns) else "",
                *self.qualifications,
                f"Forecasts from it are for {chosen}." if chosen else "",
                Heading("Priors"),
                [f"{name}: {prior}" for name, prior in self.priors.items()],
                "A posterior assumes its model. It is not a test for an Allee effect.",
                self.basis.other_notes,
            ],
        )

    def to_arviz(self) -> Any:
        """ArviZ's own container, with pointwise log-likelihood, data and predictive draws.

        Each fit's observations are one variable, named by its label. With several fits,
        ``az.loo(data)`` takes all their observations together, and ``var_name=label`` one fit's.

        The draws are taken from many walkers, so they look independent even if those never
        mixed, and ArviZ's own R-hat and ESS cannot show a failure. The attributes ``converged``,
        ``max_rhat`` and ``min_ess`` of the posterior group come from the whole run, and a run
        that did not converge warns.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.
        """

        def by_chain(values: Array) -> Array:
            return values.reshape(self.chains, -1, *values.shape[1:])

        groups: dict[str, dict[str, Array]] = {
            # netCDF and xarray read a slash in a name as a path.
            "posterior": {
                k.replace("/", "|"): by_chain(v.to_numpy()) for k, v in self.draws.items()
            },
            "log_likelihood": {},
            "posterior_predictive": {},
            "observed_data": {},
        }
        for label, fit in self.fits.items():
            likelihood, response = fit.likelihood, fit.likelihood.response[None]
            with np.errstate(all="ignore"):
                pointwise = likelihood.pointwise(self.parameters_of(label), response)
            outcomes, name = Sampling.of(likelihood).outcomes, label.replace("/", "|")
            groups["log_likelihood"][name] = by_chain(pointwise)
            groups["posterior_predictive"][name] = by_chain(outcomes(self.predictive(label)))
            groups["observed_data"][name] = outcomes(response)[0]
        groups = {name: arrays for name, arrays in groups.items() if arrays}
        return arviz_bridge.container(groups, self._arviz_attributes())

    def _arviz_attributes(self) -> dict[str, Any]:
        """What ArviZ cannot see in the draws. It warns if they did not converge."""
        judged = self.diagnostics.reindex(columns=COLUMNS)
        worst_rhat = float(judged["rhat"].max())
        least_ess = float(judged[["ess_bulk", "ess_tail"]].min().min())
        attrs: dict[str, Any] = {
            "seed": self.seed,
            "simulated_data": int(self.basis.simulated),
            "converged": int(self.converged),
            "max_rhat": worst_rhat,
            "min_ess": least_ess,
        }
        cautions = list(self.doubts)
        if not self.converged:
            rhat = "" if np.isnan(worst_rhat) else f"R-hat reaches {worst_rhat:.3f} and "
            unsettled = Note(
                f"NOT CONVERGED: over the whole run {rhat}ESS falls to {least_ess:.0f}. ArviZ sees "
                "only the draws kept, so its R-hat and ESS will look better than they are. Do not "
                "rely on these draws.",
                code="not-converged",
            )
            warn(unsettled)
            cautions.insert(0, unsettled)
        return attrs | ({"caution": " ".join(cautions)} if cautions else {})

    def __repr__(self) -> str:
        marks = ", SIMULATED data" if any(s.simulated for s in self.sources) else ""
        if not self.converged:
            marks += ", NOT CONVERGED"
        return f"<Posterior of {', '.join(self.draws.columns)}: {len(self.draws)} draws{marks}>"

    def as_data(self) -> Description:
        def details() -> dict[str, Any]:
            found, spread = fields_of(self, "qualifications"), _quantiles(self.derived())
            del found["diagnostics"]
            return found | {"params": self.table, "derived": spread.to_dict("index")}

        titles = [fit.likelihood.title for fit in self.fits.values()]
        return Description(
            facts={"title": "; ".join(titles), "draws": len(self.draws)},
            estimates=rows(self.table, "median"),
            details=details,
            table=lambda: self.draws,
            method=self._how_drawn(),
        )

    def _how_drawn(self) -> str:
        """Its sentences for the methods of a report."""
        how = "exactly, the priors being conjugate"
        if self.steps:
            checks = self.diagnostics
            how = (
                f"with emcee (Foreman-Mackey et al. 2013), in {self.chains} independent ensembles "
                f"of {self.steps:,} steps; the largest R-hat was {checks['rhat'].max():.3f} and "
                f"the smallest effective sample size {checks.iloc[:, 1:].min(axis=None):,.0f}"
            )
        titles = in_a_row(f"the {fit.likelihood.title}" for fit in self.fits.values())
        joint = "joint " if len(self.fits) > 1 else ""
        text = f"We drew {len(self.draws):,} values from the {joint}posterior of {titles} {how}."
        if not self.converged:
            text += " The sampler did not converge."
        if len(self.priors) > 6:
            return f"{text} The priors are listed with the diagnostics."
        priors = "; ".join(f"{name}: {prior}" for name, prior in self.priors.items())
        return f"{text} The priors, in the notation of scipy.stats, were {priors}."


def _quantiles(draws: pd.DataFrame) -> pd.DataFrame:
    """Each column's median and central 95% interval."""
    return pd.DataFrame(median_and_interval(draws).T, draws.columns, ["median", "lower", "upper"])
