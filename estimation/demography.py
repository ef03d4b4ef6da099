"""R0, generation time and the intrinsic rate of increase, from survival and broods."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis, Source, Summarised, provenance
from allee.common.checks import check_count
from allee.common.description import Description, by_its_fields, rows
from allee.common.draws import Pairing
from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, warn
from allee.common.notes import (
    Blank,
    Call,
    Note,
    Option,
    as_doubts,
    as_note,
    cautioned,
    distinct,
)
from allee.common.options import REQUIRED, SEED, Keyword, declare
from allee.common.streams import resolve_seed, seed_from
from allee.common.summary import Heading, Summary, number
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.bayes.sampling import MAX_DRAWS, as_posterior
from allee.estimation.broods import law
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Conditions, Remarks, chosen_conditions
from allee.estimation.survival.actuarial import LifeTableLikelihood
from allee.estimation.survival.binomial import SurvivalLikelihood
from allee.models.theory import renewal_rates

MAX_AGES = 5000
_CELLS = 1_000_000
_RATES = {
    "R0": renewal_rates.net_reproductive_rate,
    "generation_time": renewal_rates.generation_time,
    "r": renewal_rates.intrinsic_rate,
}


@dataclass(frozen=True, eq=False, repr=False)
class Demography(Summarised):
    """The result of `demography`.

    Attributes
    ----------
    table
        For R0, generation_time and r: the ``estimate`` from the fits' own estimates, and the
        posterior ``median`` with a central 95% interval, ``lower`` to ``upper``.
    draws
        The posterior draws of those three.
    schedule
        At each ``age`` of giving birth, the estimated ``survival`` to it and ``daughters`` born.
    doubts
        Signs that the survival curve or the trend of broods with age is wrong for the data.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    schedule: pd.DataFrame
    sources: tuple[Source, ...]
    assumed: tuple[str, ...]
    seed: int
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        return Basis(sources=self.sources, notes=(*self.notes, *as_doubts(self.doubts)))

    @property
    def probability_of_growth(self) -> float:
        """The posterior probability that R0 exceeds 1, and so that r is positive."""
        return float((self.draws["R0"] > 1).mean())

    def summary(self) -> Summary:
        """The three rates with their uncertainty, and what was assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        return Summary(
            "Population growth from survival and broods",
            [
                *provenance(self.sources),
                *cautioned(self.doubts),
                "R0 is daughters per newborn female; generation time and r are in the data's unit "
                f"of age. Intervals are central 95%, from {len(self.draws)} posterior draws "
                f"(seed {self.seed}).",
                self.table,
                f"The population grows (R0 above 1) in {self.probability_of_growth:.1%} of draws.",
                Heading("Assumed"),
                list(self.assumed),
                Heading("Cautions") if self.notes else "",
                list(self.notes),
            ],
        )

    def __repr__(self) -> str:
        rates = ", ".join(f"{k}={number(v)}" for k, v in self.table["estimate"].items())
        mark = ", SIMULATED data" if any(source.simulated for source in self.sources) else ""
        return f"<Demography: {rates}{mark}>"

    def as_data(self) -> Description:
        return by_its_fields(self, "probability_of_growth", estimates=rows(self.table))


def _find(given: Any, kind: type, wanted: str) -> tuple[Fit, str]:
    """The one fit of this kind in a fit or a posterior, and its label there."""
    fits = given.fits if isinstance(given, Posterior) else {"": given}
    found = [(f, k) for k, f in fits.items() if isinstance(getattr(f, "likelihood", None), kind)]
    if len(found) != 1:
        raise ArgumentTypeError(f"{wanted}, or a posterior of one; got {type(given).__name__}.")
    return found[0]


def _conditions(given: Any, fit: Fit) -> dict[str, Any]:
    """The value chosen for each covariate of a fit, other than age."""
    covariates, chosen = Conditions.of(fit.likelihood).covariates, getattr(given, "covariates", {})
    needed = [name for name in covariates if name != "age"]
    at = Option("at", dict.fromkeys(covariates, Blank()), "sample")
    end = "; any age will do." if "age" in covariates else "."
    return chosen_conditions(f"The fit of {fit.likelihood.title}", needed, chosen, at, end)


def _brood_assumptions(fit: Fit, typical: bool) -> list[str]:
    """What is taken for granted about broods at each age, and in each cluster."""
    model, conditions = fit.likelihood, Conditions.of(fit.likelihood)
    assumed = ["Broods are the same at every age."]
    if "age" in conditions.covariates or "start" in model.table:
        assumed = ["At ages without brood data, broods are as at the nearest age with data."]
    if conditions.cluster:
        which = "those of a typical cluster" if typical else "averaged over the clusters"
        assumed.append(f"Broods are {which} in {conditions.cluster!r}.")
    return assumed


def _brood_curve_doubts(fit: Fit) -> list[str]:
    """The doubts about the mean brood, each also as a warning; its scatter does not affect R0."""
    found = Remarks.of(fit.likelihood).doubts(fit.solution)
    for doubt in found:
        warn("R0 and r rest on a brood curve that misfits. ", doubt)
    return found


def _brood_ages(first: Any, interval: Any, last: float | None, daughters: Any) -> Array:
    if first is None or interval is None or daughters is None:
        raise ArgumentError(
            "A brood fit gives sizes but no schedule. Give ",
            Option("first_brood", Blank("AGE")),
            ", ",
            Option("brood_interval", Blank("TIME")),
            " and ",
            Option("daughters", 0.5),
            " (the female share of the young, which is 1 for an all-female form).",
        )
    if last is None:
        raise ArgumentError(
            "A constant death rate sets no last age, so give ",
            Option("last_brood", Blank("AGE")),
            ".",
        )
    if not 0 < daughters <= 1:
        raise ArgumentError(f"daughters is a share above 0 and up to 1; got {daughters!r}.")
    if not (0 < first <= last < math.inf and 0 < interval < math.inf):
        raise ArgumentError(
            "brood_interval must be positive, and first_brood above 0 and no later than the last "
            f"age, {last:g}; got {interval!r} and {first!r}."
        )
    if (last - first) / interval >= MAX_AGES:
        raise ArgumentError(
            f"That is over {MAX_AGES:,} broods in a life. Check brood_interval's unit."
        )
    ages = first + interval * np.arange(math.floor((last - first) / interval + 1e-9) + 1.0)
    return np.minimum(ages, last)


def _given_schedule(data: Data) -> tuple[Array, Array, Source]:
    table = read_table(data, [Column("age", minimum=0), Column("daughters", minimum=0)])
    ages, daughters = table.numbers("age"), table.numbers("daughters")
    table.require(~table.frame["age"].duplicated(), "age", "comes twice. Select one group's rows.")
    table.require(
        (ages > 0) | (daughters == 0), "age", "is no age to give birth at. Use the class's middle."
    )
    if not 0 < np.count_nonzero(daughters) <= MAX_AGES:
        raise DataError(f"{table.source.name} must have daughters at 1 to {MAX_AGES:,} ages.")
    order = np.argsort(ages)
    order = order[daughters[order] > 0]
    return ages[order], daughters[order], table.source


def _survival_notes(fit: Fit, ages: Array, stopped_by_table: bool) -> list[str]:
    """Refuse survival that does not cover the schedule, and say where it may mislead."""
    model: Any = fit.likelihood
    if model.first_age > 0:
        raise DataError(
            f"These survival data begin at age {model.first_age:g}, but R0 counts from birth. "
            "Add the survival of the young, from age 0."
        )
    if not isinstance(model, LifeTableLikelihood):
        return [
            Note("One death rate is used at all ages. Check it with ", Call("goodness_of_fit"), ".")
        ]
    survival = model.predict(fit.solution.estimate[None], model.design(ages))[0]
    if np.isnan(survival).any():
        raise DataError(
            f"Survival to age {ages[np.isnan(survival)][0]:g} is unknown, since nobody was at risk "
            "in an interval before it. Merge that interval with a neighbour, or stop broods sooner."
        )
    notes = []
    if stopped_by_table and survival[-1] > 0:
        notes.append(
            f"Broods stop with the life table, at age {ages[-1]:g}, when {survival[-1]:.1%} of "
            "females still live. If they breed on, R0 and r are too low."
        )
    if np.any(survival == 0):
        notes.append(
            f"Nobody survived the interval that holds age {ages[survival == 0][0]:g}, so the "
            "estimate counts no broods from its start on. The posterior allows some."
        )
    return notes


def demography(
    survival: Fit | Posterior,
    broods: Fit | Posterior | Data,
    *,
    first_brood: float | None = None,
    brood_interval: float | None = None,
    last_brood: float | None = None,
    daughters: float | None = None,
    draws: int = 4000,
    seed: int | None = None,
) -> Demography:
    """The net reproductive rate, generation time and Euler-Lotka r, with their uncertainty.

    With l(x) the survival to age x and m(x) the daughters born then, ``R0 = sum l m``,
    ``generation_time = sum x l m / R0``, and r solves ``sum exp(-r x) l m = 1``.

    Parameters
    ----------
    survival
        Of females from birth: a `life_table`, a `fit_death_rate`, or a posterior of either (with
        any covariates chosen by ``.at``).
    broods
        A `fit_broods` or its posterior (with covariates besides age chosen by ``.at``). Or a table
        with columns age and daughters, taken as exact, which needs none of the next four.
    first_brood, brood_interval, last_brood
        The ages at which a female gives birth. The last defaults to the life table's end.
    daughters
        The female share of the young. Lower it for females that skip a brood.
    draws
        Posterior draws. A fit is sampled under its default priors.
    seed
        For those draws.

    Returns
    -------
    Demography
        It warns, and holds the doubt, if the broods depart from their fitted trend with age.

    Examples
    --------
    >>> import allee
    >>> lives = allee.life_table({"start": [0], "end": [1], "alive": [100], "deaths": [50]})
    >>> growth = demography(lives, {"age": [1], "daughters": [4.0]}, seed=1)
    >>> round(float(growth.table.loc["R0", "estimate"]), 3)
    2.0
    """
    draws, seed = check_count(draws, "draws", 100, MAX_DRAWS), resolve_seed(seed)
    lives, label = _find(survival, SurvivalLikelihood, "survival takes a life table or death rate")
    model: Any = lives.likelihood
    fitted = isinstance(broods, Fit | Posterior)
    typical = getattr(broods, "covariates", {}).get("cluster") == "typical"
    if isinstance(broods, Fit | Posterior):
        births, brood_label = _find(broods, law.BroodLikelihood, "broods takes a brood fit")
        end = float(model.ages[-1]) if isinstance(model, LifeTableLikelihood) else None
        last = end if last_brood is None else last_brood
        ages, source = _brood_ages(first_brood, brood_interval, last, daughters), births.source
        assumed = [
            f"Every female has a brood at age {ages[0]:g}, and every {brood_interval:g} after "
            f"until age {ages[-1]:g}; a share {daughters:g} of the young are daughters.",
            *_brood_assumptions(births, typical),
        ]
        conditions = _conditions(broods, births)
    elif any(value is not None for value in (first_brood, brood_interval, last_brood, daughters)):
        raise ArgumentError(
            "A table of age and daughters is the whole schedule; drop the keywords."
        )
    else:
        ages, given, source = _given_schedule(broods)
        assumed = [
            "The daughters born at each age are exact: the intervals allow for survival only."
        ]
    assumed.append("Rates do not depend on density, and every female finds a mate.")
    notes = _survival_notes(lives, ages, fitted and last_brood is None)

    def born(params: Array) -> Array:
        if not fitted:
            return given[None]
        sizes: Any = births.likelihood
        if typical and sizes.cluster:
            params = np.where(np.array(sizes.names) == "cluster_sd", 0.0, params)
        return np.array(daughters) * sizes.mean_at_ages(params, ages, **conditions)

    def rates(alive: Array, young: Array) -> Array:
        return np.column_stack([rate(ages, alive * young) for rate in _RATES.values()])

    design = model.design(ages, **_conditions(survival, lives))
    alive = model.predict(lives.solution.point[None], design)
    young = born(births.solution.point[None] if fitted else alive)
    young = np.where(young > 1e-10, young, 0.0) if fitted else young  # a mean estimated as 0
    estimate = rates(alive, young)[0]
    if estimate[0] == 0:
        notes.append("The estimate has no daughters, so r is -inf and there is no generation time.")
    pairing, drawn = Pairing(), []
    asked: list[tuple[Any, str]] = [(survival, label), *([(broods, brood_label)] if fitted else [])]
    for place, (given_rates, own) in enumerate(asked):
        posterior = as_posterior(given_rates, draws, seed_from(seed, place, bits=32))
        kept = pairing.rows(posterior.fingerprint, len(posterior.draws), draws)
        drawn.append(posterior.parameters_of(own or None)[kept])
        notes += posterior.basis.notes
    first, second = drawn[0], drawn[-1]
    pieces = np.array_split(np.arange(draws), 1 + draws * len(ages) // _CELLS)
    values = np.vstack([rates(model.predict(first[i], design), born(second[i])) for i in pieces])
    # Order statistics, since r may be -inf.
    spread = np.nanquantile(values, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
    doubted = (*lives.doubts, *(_brood_curve_doubts(births) if fitted else ()))
    return Demography(
        pd.DataFrame(
            np.vstack([estimate, spread]).T, list(_RATES), ["estimate", "median", "lower", "upper"]
        ),
        pd.DataFrame(values, columns=list(_RATES)),
        pd.DataFrame({"age": ages, "survival": alive[0], "daughters": young[0]}),
        (lives.source, source),
        tuple(assumed),
        seed,
        tuple(note for note in distinct(notes) if as_note(note).statement not in doubted),
        doubted,
    )


declare(
    demography,
    Keyword("first_brood", "number", "A female's age at her first brood.", default=REQUIRED),
    Keyword("brood_interval", "number", "The time between broods.", default=REQUIRED),
    Keyword("daughters", "number", "The female share of the young.", default=REQUIRED),
    Keyword("last_brood", "number", "By default the life table's end."),
    Keyword("draws", "whole", "From the posteriors."),
    SEED,
)
