"""`fit_census` and its result."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.summary import Block, number
from allee.datasets.frames import as_frame
from allee.datasets.table import Data
from allee.estimation.census.birth_death import LinearLikelihood, MateLimitedLikelihood
from allee.estimation.census.diffusion import DiffusionLikelihood
from allee.estimation.census.logistic import LogisticLikelihood
from allee.estimation.census.reader import (
    MODELLED,
    Header,
    read_census,
    read_plain_counts,
    uncounted_changes,
)
from allee.estimation.census.rh_logistic import RHLogisticLikelihood
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.census.state_space.likelihood import StateSpaceLikelihood
from allee.estimation.census.state_space.surveys import as_surveys
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Fixed, Held, fitted
from allee.estimation.registry import added_models
from allee.models.populations.state_space.growth import FORMS

_MODELS: dict[str, type[CensusLikelihood]] = {
    "diffusion": DiffusionLikelihood,
    "SL": LinearLikelihood,
    "NE": MateLimitedLikelihood,
    "RH": MateLimitedLikelihood,
    "logistic": LogisticLikelihood,
    "RH-logistic": RHLogisticLikelihood,
    **dict.fromkeys(FORMS, StateSpaceLikelihood),
}


def _low_density_notes(fit: Fit, census: CensusLikelihood) -> list[str]:
    """What the range of the counts lets them say about mate shortage."""
    if census.without_allee_effect is None or census.without_allee_effect[0] not in fit.params:
        return []
    name, no_effect = census.without_allee_effect
    before = census.before(census.response)
    lowest = float(before[before > 0].min())
    ends = fit._region(0.05).interval(fit.likelihood.names.index(name))
    severe = np.inf if no_effect == 0 else 0.0
    said = [f"The lowest count that was followed by another is {number(lowest)}."]
    if severe in ends and no_effect in ends:
        said.append(
            f"These counts cannot bound {name}: they allow anything from no Allee "
            "effect to a severe one. A series that never came near low density, or was there "
            "only briefly, cannot show one. Risk forecast from it will rest on the prior; "
            "add mating or release data if you can."
        )
        return [" ".join(said)]
    if severe in ends:
        said.append(f"These counts cannot bound {name} on the side of a severe Allee effect.")
    elif no_effect in ends:
        said.append("The interval includes no Allee effect, but does not rule one out.")
    if lowest > 2:
        said.append(
            "What the fit says of lower density comes from the model's form, not from data."
        )
    return [" ".join(said)]


class CensusFit(Fit):
    """A model fitted to counts over time."""

    likelihood: CensusLikelihood

    @property
    def unbiased_variance(self) -> float:
        """The diffusion's variance with divisor steps - 1, as most published analyses give it."""
        return self.likelihood.unbiased_variance(self.solution)

    @property
    def states(self) -> pd.DataFrame:
        """The true size at each time, given all the counts and the best estimates.

        Columns: any ``series``, ``time``, the median ``estimate``, a 95% band from ``lower`` to
        ``upper`` and, with demographic noise, the chance of being ``extinct``. Times without a
        count are included. The band leaves out the uncertainty of the parameters.
        """
        return self.likelihood.states(self.solution, 0.05)

    @property
    def notes(self) -> list[str]:
        return [*_low_density_notes(self, self.likelihood), *super().notes]

    def _details(self) -> list[Block]:
        return self.likelihood.details(self.solution)


class HeldCensusFit(Fit):
    """A census fit with some parameters held at known values."""

    likelihood: Held

    @property
    def states(self) -> pd.DataFrame:
        """As `CensusFit.states`."""
        held = self.likelihood
        return CensusFit(held.free, held.full_solution(self.solution)).states

    @property
    def notes(self) -> list[str]:
        census = cast(CensusLikelihood, self.likelihood.free)
        return [*_low_density_notes(self, census), *super().notes]


def _switches(model: str, models: Mapping[str, type[Likelihood]], **given: bool) -> dict[str, bool]:
    """Those of the `given` switches that `model` takes. Any other must be off."""
    taken = {}
    for name, value in given.items():
        if not isinstance(value, bool | np.bool_):
            raise ArgumentError(f"{name} is True or False, since it is estimated; got {value!r}.")
        takers = [each for each in models if name in getattr(models[each], "switches", ())]
        if model in takers:
            taken[name] = bool(value)
        elif value:
            others = f" (or {' or '.join(takers[1:])})" if takers[1:] else ""
            raise ArgumentError(
                Option(name, True),
                " needs ",
                Option("model", takers[0]),
                f"{others}; got {model!r}.",
            )
    return taken


def _refuse_state_space_options(model: str, demographic: bool, **options: Any) -> None:
    """Refuse, for another model, what only the state-space family takes."""
    given = [Option(name) for name, value in options.items() if value is not None]
    if demographic is not True:
        given.append(Option("demographic", demographic))
    if given:
        raise ArgumentError(
            given[0],
            " needs ",
            Option("model", "Ricker"),
            f" (or exponential, Gompertz or Beverton-Holt); got {model!r}.",
        )


def fit_census(
    data: Data,
    model: str = "diffusion",
    *,
    mating: str | None = None,
    counting: str | None = None,
    demographic: bool = True,
    formula: str | None = None,
    separate: str | None = None,
    step: float | None = None,
    offsets: str | None = None,
    observation_error: bool = False,
    immigration: bool = False,
    time: str | None = None,
    count: Header = None,
    series: Header = None,
    se: Header = None,
    released: str | float | None = None,
    removed: str | float | None = None,
    survey_effort: Header = None,
    cv: str | None = None,
    parts: Header = None,
    visits: Header = None,
    fixed: Fixed = None,
) -> CensusFit | Any:
    """Fit a population model to counts over time, by maximum likelihood.

    Times may be uneven and rows in any order. Rates are per unit of time, which is the year if
    the times are dates. The likelihood is conditional on the first count of each series.

    Parameters
    ----------
    data
        A DataFrame, a dict of columns or a file, with columns time, count and optionally series.
        The state-space models also read any se, released and removed.
    model
        State-space models, for any counts. They have good and bad years, chance births and deaths,
        and counting error together. In one step, the log of the true size N grows by:

        - "exponential": ``growth_rate``
        - "Gompertz": ``growth_rate - crowding log N``
        - "Ricker": ``growth_rate - crowding N``
        - "Beverton-Holt": ``growth_rate - log(1 + crowding N)``

        With environmental noise alone, for counts or densities above zero:

        - "diffusion": ``d log N = drift dt + sqrt(variance) dZ`` (Dennis, Munholland and
          Scott 1991)
        - "logistic": ``dN = N g dt + sqrt(variance) N dZ`` in Ito's sense, where
          ``g = growth_rate (1 - N / capacity)``
        - "RH-logistic": g is less by ``birth_rate theta / (theta + N)`` (Dennis 1989, eq. 4.29)

        With demographic noise alone, for complete head counts, zeros included. Each individual dies
        at death_rate, and gives birth at:

        - "SL": ``birth_rate`` (Kendall 1948)
        - "NE": ``birth_rate (1 - exp(-beta N))``
        - "RH": ``birth_rate N / (theta + N)``

        Or the name of a census model added with `allee.register`.
    mating
        For a state-space model, as are the next six: "RH" multiplies each step's growth by
        ``N / (theta + N)``, and "NE" by ``1 - exp(-beta N)``.
    counting
        "exact", "poisson" or "lognormal". By default it is chosen from the data, and the summary
        says why. Lognormal counting takes any series; it estimates ``observation_variance`` for
        the counts that have no standard error.
    demographic
        Whether the counts are of individuals, whose chance births and deaths have a
        ``demographic_variance``. It is switched off for counts that are not whole numbers.
    formula
        Covariates that add to growth_rate from their row's count to the next, as "winter + time".
    separate
        What each series has of its own: "growth", "capacity" or "both". By default nothing.
    step
        The time that one step of growth takes, such as a generation. By default the lower quartile
        of the gaps between counts.
    offsets
        Reads the series as surveys of one population, and names the one whose units it is in. Each
        other one gets an offset in its log counts.
    observation_error
        For "diffusion": also estimate ``observation_variance``, of the error in a log count.
    immigration
        For "SL", "NE" and "RH": also estimate ``immigration``, in individuals per unit of time.
    time, count, series
        Your names for these columns. Series are independent populations that share parameters, but
        see `offsets`.
    se, released, removed
        Your names for a count's standard error, and for the individuals added and taken just after
        it. An empty cell means none.
    survey_effort, cv, parts, visits
        Your names for the effort by which to divide each count; for its error as a share of it; for
        a column of sexes or stages, which are added up; and for one of repeated counts. A list
        names several columns of series, two limits as `se`, or a column of counts for each part or
        visit.
    fixed
        Parameters to hold at known values, by name. For instance, ``observation_variance``.

    Returns
    -------
    CensusFit
        Or a plain `Fit`, for an added model that is not a `CensusLikelihood`.

    Examples
    --------
    >>> counts = {"time": [0, 1, 2, 3, 4], "count": [40, 52, 47, 66, 80]}
    >>> print(fit_census(counts).params["drift"].round(3))
    0.173
    >>> list(fit_census(counts, "exponential").params.index)
    ['growth_rate', 'variance', 'demographic_variance']
    """
    models = {**_MODELS, **added_models("census")}
    model = choose(model, models, "model")
    options = _switches(model, models, observation_error=observation_error, immigration=immigration)
    chosen: dict[str, Any] = {
        "mating": mating,
        "counting": counting,
        "formula": formula,
        "separate": separate,
        "step": step,
        "offsets": offsets,
    }
    where = {"time": time, "count": count, "series": series}
    where |= {"survey_effort": survey_effort, "parts": parts, "visits": visits}
    extras = {"se": se, "released": released, "removed": removed, "cv": cv}
    if model in FORMS:
        frame, headers = as_frame(data), {**where, **extras}
        table = read_census(frame, formula, MODELLED, **headers)
        uncounted = uncounted_changes(frame, table, **headers)
        if offsets is not None:
            table, uncounted = as_surveys(table), [["", *change[1:]] for change in uncounted]
        family = StateSpaceLikelihood(
            table, model, demographic=demographic, uncounted=uncounted, **chosen
        )
        family.require_fittable()
        return fitted(CensusFit, family, fixed, HeldCensusFit)
    _refuse_state_space_options(model, demographic, **chosen, **extras)
    whole = getattr(models[model], "whole_counts", False)
    likelihood = models[model](read_plain_counts(data, whole, **where), model, **options)
    if not isinstance(likelihood, CensusLikelihood):
        return fitted(Fit, likelihood, fixed)
    likelihood.require_fittable()
    return fitted(CensusFit, likelihood, fixed, HeldCensusFit)
