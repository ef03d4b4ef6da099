"""The likelihood contract. Fits, intervals, tests, MCMC and calibration are written against it."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, refusals_of
from allee.datasets.table import Table
from allee.estimation.core.parameters import Array, Parameter, Space
from allee.estimation.search.surface import Solution, Surface
from allee.models.population import PopulationModel

if TYPE_CHECKING:
    from allee.estimation.verdicts.rivals import Rival

Nesting: TypeAlias = Literal["interior", "boundary"] | None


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


def starting_grid(size: int) -> Array:
    """Unbounded coordinates from which to search: a grid for up to three parameters, else 0."""
    levels = (0.0, -2.0, 2.0, -4.0, 4.0) if size <= 3 else (0.0,)
    return np.array(list(itertools.product(levels, repeat=size)))


class Likelihood(ABC):
    """Checked data under one model.

    A subclass is built as ``cls(table, model, **options)`` with options that JSON can hold,
    which is all that a saved file records of it. It sets `response` and writes the four
    abstract members; the rest have defaults.

    Methods take parameters as (batch, parameters) and responses as (batch, n); either batch
    may be 1. They see only finite parameters, but those may be extreme, because an estimate
    at 0 or infinity is found by approaching it. So they must stay accurate as a parameter
    grows to 1e20 times its scale or shrinks to 1e-20. NaN is read as "impossible".
    """

    kind: ClassVar[str]
    """What the data are, as a key: "mating", "census", ..."""
    x: str
    """The column along which predictions run."""
    y: str
    """What `predict` gives, as an axis label."""
    positive: bool = True
    """Whether predictions cannot be negative."""
    most: float = np.inf
    """The most that a prediction can be."""
    method: str = "maximum likelihood"
    measure: str = "probabilities of the data"
    """What the likelihood is a probability or density of. Only like can be compared with like."""
    references: tuple[str, ...] = ()
    """Sources of the method, as "Dennis 1989, eq. 2.15"."""
    covariates: tuple[str, ...] = ()
    """The columns that `at` needs."""
    optional_conditions: tuple[str, ...] = ()
    """What else `Posterior.at` may choose, such as a series to forecast; see `following`."""
    cluster: str = ""
    """The user's column of sites or blocks, if those are a random effect."""
    follows_population: bool = False
    """Whether the data follow a population to the present, from which a forecast can go on."""
    uncertain_start: bool = False
    """Whether `forecast_start` is random, so that even a best estimate needs many draws."""
    has_ridges: bool = False
    """Whether its posterior is so far from an ellipse that `sample` should also use `jumps`."""
    response: Array
    """Everything random in the data, as one vector."""

    def __init__(self, table: Table, model: str, **options: Any) -> None:
        self.table, self.model, self.options = table, model, options

    @cached_property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The unknowns, in the order of a parameter vector."""

    @abstractmethod
    def pointwise(self, params: Array, response: Array) -> Array:
        """Log-likelihood of each observation, with its constants: (batch, observations)."""

    @abstractmethod
    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        """A new response for each parameter vector, on the same design: (batch, n)."""

    @abstractmethod
    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        """The expected value of `y` in each row of a `design`: (batch, rows)."""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def space(self) -> Space:
        return Space(self.parameters)

    @property
    def title(self) -> str:
        return f"{self.model} {self.kind.replace('_', ' ')} model"

    @property
    def nobs(self) -> int:
        """The sample size in AICc."""
        return len(self.response)

    def with_response(self, response: Array) -> Self:
        """The same design and priors with another response; `table` is not rewritten."""
        other = copy.copy(self)
        other.response = np.asarray(response, dtype=float)
        return other

    def pooled(self) -> Self:
        """The same model on fewer rows, where adding rows up changes no likelihood ratio."""
        return self

    def log_likelihood(self, params: Array, response: Array) -> Array:
        """The sum of `pointwise`: (batch,). Override where there is a quicker way."""
        return self.pointwise(params, response).sum(axis=-1)

    # Fitting

    def starts(self) -> Array:
        """Candidate starting values (candidates, parameters); searches begin at the best."""
        return self.space.natural(starting_grid(len(self.parameters)))

    def solve(self) -> Solution:
        """The maximum. Override where a closed form or a library does better."""
        return Surface(self).solve()

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Finite maximisers (batch, parameters) and maxima (batch,) for many responses."""
        return Surface(self).refit(responses)

    def interval_drop(self, alpha: float) -> float:
        """How far the profile log-likelihood falls at the ends of a 1 - alpha interval."""
        return float(stats.chi2.isf(alpha, 1) / 2)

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

    def derived(self) -> dict[str, Quantity]:
        """Quantities to report beside the parameters, such as the critical density."""
        return {}

    # Predicting

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        """Checked rows for `predict` at the given `x`, or at the data's own."""
        x = columns.pop(self.x, x)
        if columns:
            raise ArgumentTypeError(
                f"This model predicts from {self.x} alone; got {', '.join(columns)}."
            )
        values = self.table.numbers(self.x) if x is None else np.array(x, dtype=float, ndmin=1)
        if values.ndim != 1 or not np.all(np.isfinite(values) & (values >= 0)):
            raise DataError(f"{self.x} must be finite numbers from 0 up; got {x!r}.")
        return pd.DataFrame({self.x: values})

    def observed(self, response: Array) -> pd.DataFrame:
        """The data on the scale of `predict`: the columns of `design`, and ``observed``."""
        return self.design().assign(observed=response)

    # Checking and testing

    def residuals(self, params: Array) -> pd.DataFrame:
        """Residuals at one parameter vector, a column for each kind."""
        raw = self.observed(self.response)["observed"].to_numpy()
        return pd.DataFrame({"response": raw - self.predict(params[None], self.design())[0]})

    def misfit(self, params: Array, response: Array) -> Array:
        """A goodness-of-fit statistic, larger when the model fits worse: (batch,)."""
        raise ArgumentError(f"The {self.title} has no goodness-of-fit test.")

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        """The name of `misfit`, its chi-squared degrees of freedom, and any caution."""
        raise ArgumentError(f"The {self.title} has no goodness-of-fit test.")

    def misfit_remedy(self, solution: Solution) -> str:
        """What to try when the goodness-of-fit test plainly fails, as a sentence."""
        return "Plot its residuals, and compare other models."

    def allee_hypotheses(self) -> tuple["Likelihood", "Likelihood"]:
        """The models without and with an Allee effect; the first is a boundary of the second."""
        raise ArgumentError(
            f"The {self.title} has no Allee test. Fit an NE or RH model and test that fit.",
            code="no-allee-test",
        )

    def rivals(self) -> list["Rival"]:
        """The ordinary explanations, other than an Allee effect, that `allee_test` must beat."""
        return []

    def nests(self, other: "Likelihood") -> Nesting:
        """Whether a smaller model of the same data is a special case, and if on one boundary."""
        if other.model == self.model and set(other.names) < set(self.names):
            return "interior"
        try:
            null = self.allee_hypotheses()[0]
        except refusals_of(self):
            return None
        return "boundary" if (other.model, other.names) == (null.model, null.names) else None

    def simulate_null(
        self, null: "Likelihood", params: Array, observed: Array, rng: np.random.Generator
    ) -> Array:
        """Responses under `null`, for its bootstrap test against this model.

        Override to condition on some feature of the `observed` responses, (1 or batch, n).
        """
        return null.simulate(params, rng)

    def asymptotic_caution(self, null: Solution) -> str:
        """Why these data are too few for a large-sample likelihood-ratio test, if they are."""
        return ""

    # Sampling

    def prior_factors(self, params: Array) -> Array:
        """What multiplies each parameter before its default prior applies: (batch, parameters).

        For a parameter whose unit depends on another's value. A factor may depend only on
        parameters whose own factor is 1.
        """
        return np.ones_like(params)

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        """The parameters that covariates change, at one value of each: (batch,) apiece."""
        return {}

    def in_new_cluster(self, params: Array, rng: np.random.Generator) -> Array:
        """Each parameter vector as it would be in a cluster drawn afresh, if `cluster` is set."""
        return params

    def outcomes(self, responses: Array) -> Array:
        """The part of each response that lines up with `pointwise`: (batch, observations)."""
        return responses

    def exact_posterior(self, draws: int, rng: np.random.Generator) -> Array | None:
        """Independent draws under the default priors where those are conjugate, else None."""
        return None

    # Forecasting

    @cached_property
    def population_model(self) -> str | PopulationModel:
        """The population model whose parameters these are: a registered name, or the object.

        By default the model of the same name. If there is none, the estimates can still supply
        a forecast under another model, wherever that model accepts any estimate of the name.
        """
        return self.model

    def following(self, conditions: Mapping[str, Any]) -> Self:
        """The likelihood whose `forecast_start` suits the conditions chosen by `Posterior.at`."""
        return self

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

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        """What to know before releasing `founders`, an answer that `used` these estimates."""
        return []
