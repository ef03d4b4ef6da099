"""The optional parts of a likelihood that say what a fit shows, and what a forecast takes of it.

Those for searching, testing and sampling stand beside the code that uses them: `Search`,
`Misfit`, `AlleeTest` and `Sampling`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError
from allee.common.notes import Option
from allee.estimation.core.contract import Likelihood, Part, Solution
from allee.estimation.core.parameters import Array, Parameter
from allee.models.population import PopulationModel


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters, from (batch, parameters) to (batch,) or (batch, values).

    A positive one that grows without settling is taken to reach `most`.
    """

    function: Callable[[Array], Array]
    positive: bool = True
    unit: str = ""
    most: float = np.inf


@dataclass(frozen=True)
class Start:
    """Where a fitted population stands now, and so where its forecast begins.

    Attributes
    ----------
    size
        One size, or an array with one for each parameter vector.
    description
        Where it came from, as "the last count, taken as exact".
    state
        Anything else that the population model carries forward, such as a current trend: by the
        name of its parameter, an array with a value for each parameter vector.
    """

    size: float | Array
    description: str
    state: Mapping[str, Array] = field(default_factory=dict)


class Predictions(Part):
    """The fitted curve, which `Fit.predict`, `Fit.residuals` and the plots show."""

    x: str = ""
    """The column along which predictions run; empty if there is no curve."""
    y: str = ""
    """What `predict` gives, as an axis label."""
    positive: bool = True
    """Whether predictions cannot be negative."""
    most: float = np.inf
    """The most that a prediction can be."""

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        """The expected value of `y` in each row of a `design`: (batch, rows)."""
        raise ArgumentError(f"The {self.likelihood.title} has no fitted curve.")

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        """Checked rows for `predict` at the given `x`, or at the data's own."""
        if not self.x:
            raise ArgumentError(f"The {self.likelihood.title} has no fitted curve.")
        x = columns.pop(self.x, x)
        if columns:
            raise ArgumentTypeError(
                f"This model predicts from {self.x} alone; got {', '.join(columns)}."
            )
        values = (
            self.likelihood.table.numbers(self.x)
            if x is None
            else np.array(x, dtype=float, ndmin=1)
        )
        if values.ndim != 1 or not np.all(np.isfinite(values) & (values >= 0)):
            raise DataError(f"{self.x} must be finite numbers from 0 up; got {x!r}.")
        return pd.DataFrame({self.x: values})

    def observed(self, response: Array) -> pd.DataFrame:
        """The data on the scale of `predict`: the columns of `design`, and ``observed``."""
        return self.design().assign(observed=response)

    def residuals(self, params: Array) -> pd.DataFrame:
        """Residuals at one parameter vector, a column for each kind."""
        raw = self.observed(self.likelihood.response)["observed"].to_numpy()
        return pd.DataFrame({"response": raw - self.predict(params[None], self.design())[0]})


class Remarks(Part):
    """What to report beside the estimates. Each text may be a plain string or a `Note`."""

    def derived(self) -> dict[str, Quantity]:
        """Quantities to report beside the parameters, such as the critical density."""
        return {}

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        """One plain sentence on what it means that these parameters are at these limits."""
        return "The data do not bound the estimate on that side."

    def cautions(self, solution: Solution) -> list[str]:
        """Sentences that a reader of this fit must see, such as where its intervals fail."""
        return []

    def doubts(self, solution: Solution) -> list[str]:
        """Signs in these data that the model is wrong, each with the option that would fit.

        They stand beside the headline of everything made from the fit, so one must be rare on
        data that do come from the model.
        """
        return []


class Conditions(Part):
    """The covariates, clusters or series among which `Posterior.at` chooses."""

    covariates: tuple[str, ...] = ()
    """The columns that `at` needs."""
    optional_conditions: tuple[str, ...] = ()
    """What else `Posterior.at` may choose, such as a series to forecast; see `following`."""
    cluster: str = ""
    """The user's column of sites or blocks, if those are a random effect."""

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        """The parameters that covariates change, at one value of each: (batch,) apiece."""
        return {}

    def in_new_cluster(self, params: Array, rng: np.random.Generator) -> Array:
        """Each parameter vector as it would be in a cluster drawn afresh, if `cluster` is set."""
        return params

    def following(self, conditions: Mapping[str, Any]) -> Likelihood:
        """The likelihood whose `forecast_start` suits the conditions chosen by `Posterior.at`."""
        return self.likelihood


def chosen_conditions(
    subject: str, needed: Collection[str], chosen: Mapping[str, Any], at: Option, end: str = "."
) -> dict[str, Any]:
    """The `chosen` value of each covariate `needed`. Without one, it refuses and advises `at`."""
    if missing := [name for name in needed if name not in chosen]:
        opening = f"{subject} depends on {', '.join(missing)}. Choose the conditions first, with "
        raise ArgumentError(opening, at, end, code="conditions-needed")
    return {name: chosen[name] for name in needed}


class Forecasting(Part):
    """What a forecast takes from a fit besides its estimates."""

    follows_population: bool = False
    """Whether the data follow a population to the present, from which a forecast can go on."""
    uncertain_start: bool = False
    """Whether `forecast_start` is random, so that even a best estimate needs many draws."""

    @cached_property
    def population_model(self) -> str | PopulationModel:
        """The population model whose parameters these are: a registered name, or the object.

        By default the model of the same name. If there is none, the estimates can still supply
        a forecast under another model, wherever that model accepts any estimate of the name.
        """
        return self.likelihood.model

    def known(self) -> list[tuple[Parameter, float]]:
        """The parameters that the fit held at a known value, which a forecast takes too."""
        return []

    def forecast_obstacle(self) -> str:
        """Why this fit must not lead a forecast, with the remedy; empty if it may."""
        return ""

    def forecast_doubts(self, params: Array) -> list[str]:
        """Signs that these draws misdescribe the one population that a forecast follows."""
        return []

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        """The state from which a forecast starts, for each row of `params`.

        Needed only if `follows_population` is set.
        """
        raise NotImplementedError(f"{type(self).__name__} must write forecast_start.")

    def recorded_counts(self, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        """What a later census would record of true `sizes`: (batch, times), a row for each vector.

        By default the sizes themselves, with lognormal error if a parameter is named
        ``observation_variance``.
        """
        names = self.likelihood.names
        if "observation_variance" not in names:
            return sizes
        variance = params[:, [names.index("observation_variance")]]
        return sizes * np.exp(np.sqrt(variance) * rng.standard_normal(sizes.shape))

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        """What to know before releasing `founders`, an answer that `used` these estimates."""
        return []
