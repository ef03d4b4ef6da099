"""Any likelihood with some of its parameters held at known values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from allee.common.checks import amount
from allee.common.errors import ArgumentError, ArgumentTypeError, DataError
from allee.common.notes import Note, Option, sentences
from allee.common.summary import number, significance
from allee.common.wording import suggest
from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import (
    Conditions,
    Forecasting,
    Predictions,
    Quantity,
    Remarks,
    Start,
)
from allee.estimation.search.region import limit_from
from allee.estimation.search.ridges import Ridges
from allee.estimation.search.surface import Search, best_fit
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.testing import (
    Misfit,
    Nesting,
    RatioTest,
    chi_squared_pvalue,
    twice_the_gain,
)

SomeFit = TypeVar("SomeFit", bound=Fit)
Fixed = Mapping[str, float] | None
_REJECTED = 0.005  # the p-value below which a held value is a doubt


def _checked(free: Likelihood, fixed: Any) -> dict[str, float]:
    if not isinstance(fixed, Mapping):
        example = Option("fixed", {free.names[-1]: 0.5})
        raise ArgumentTypeError("Give each known value by name, as ", example, f"; got {fixed!r}.")
    parameters, values = dict(zip(free.names, free.parameters, strict=True)), {}
    for name, value in fixed.items():
        if name not in parameters:
            hint = suggest(str(name), parameters)
            raise ArgumentError(f"The {free.title} has no parameter {name!r} to hold. {hint}")
        own, values[name] = parameters[name], amount(name, value, signed=True)
        if not own.lower <= values[name] <= own.upper:
            raise ArgumentError(f"{name} lies from {own.lower:g} to {own.upper:g}; got {value:g}.")
    if len(values) == len(parameters):
        raise ArgumentError(
            Option("fixed"), " holds every parameter, so there is nothing to fit. Leave one out."
        )
    return values


class Held(
    Likelihood, Predictions, Search, Remarks, Misfit, AlleeTest, Sampling, Conditions, Forecasting
):
    """The likelihood `free`, as a function of the parameters that are not `fixed`.

    Each part asks that of `free`, with the known values put in. Its shortcuts to a maximum, an
    interval or a posterior are for all its parameters, so the general methods serve instead.
    """

    def __init__(
        self, table: Table, model: str, free: Likelihood, fixed: Mapping[str, float]
    ) -> None:
        self.free, self.fixed = free, _checked(free, fixed)
        super().__init__(table, model, free=free, fixed=self.fixed)
        self.response, self._open = free.response, ~np.isin(free.names, list(self.fixed))
        self._stated = np.array([self.fixed.get(name, np.nan) for name in free.names])
        # A likelihood sees a limit, such as a variance of 0, only from very near it.
        z = free.space.free(np.nan_to_num(self._stated))
        at_limit = (self._stated == free.space.lower) | (self._stated == free.space.upper)
        self._known, self._less_near = (
            np.where(at_limit, free.space.natural(share * z), self._stated) for share in (1, 0.8)
        )
        for owner, names in (
            (free, "kind method measure references"),
            (Search.of(free), "has_gradient"),
            (Predictions.of(free), "x y positive most"),
            (Sampling.of(free), "has_ridges"),
            (Conditions.of(free), "covariates optional_conditions cluster"),
            (Forecasting.of(free), "follows_population uncertain_start population_model"),
        ):
            vars(self).update({name: getattr(owner, name) for name in names.split()})
        if "likelihood" not in self.method:  # a shortcut, which the general search replaces
            self.method = Likelihood.method

    def full(self, params: Array) -> Array:
        """Parameter vectors of `free`."""
        full = np.tile(self._known, (*np.shape(params)[:-1], 1))
        full[..., self._open] = params
        return full

    def _further_in(self, params: Array) -> Array:
        """As `full`, with whatever is held at a limit over a thousand times as far from it."""
        return np.where(self._open, self.full(params), self._less_near)

    def full_solution(self, solution: Solution) -> Solution:
        """A solution as `free` would have it, with no variance in what is held."""
        covariance = np.zeros((len(self._open), len(self._open)))
        covariance[np.ix_(self._open, self._open)] = solution.covariance
        estimate = np.where(self._open, self.full(solution.estimate), self._stated)
        point, beyond = self.full(solution.point), self.full(solution.beyond)
        return replace(
            solution, estimate=estimate, covariance=covariance, point=point, beyond=beyond
        )

    def _around(self, other: Likelihood) -> Likelihood:
        """Another model of these data, with as much held as it has."""
        fixed = {name: value for name, value in self.fixed.items() if name in other.names}
        return Held(other.table, other.model, other, fixed) if fixed else other

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(each for each in self.free.parameters if each.name not in self.fixed)

    @property
    def _values(self) -> str:
        return " and ".join(f"{name} at {number(value)}" for name, value in self.fixed.items())

    @property
    def title(self) -> str:
        return f"{self.free.title}, holding {self._values}"

    @property
    def nobs(self) -> int:
        return self.free.nobs

    def with_response(self, response: Array) -> Self:
        return type(self)(self.table, self.model, self.free.with_response(response), self.fixed)

    def pointwise(self, params: Array, response: Array) -> Array:
        return self.free.pointwise(self.full(params), response)

    def log_likelihood(self, params: Array, response: Array) -> Array:
        return self.free.log_likelihood(self.full(params), response)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return self.free.simulate(self.full(params), rng)

    # Searching and sampling

    def starts(self) -> Array:
        return np.vstack([Search.of(self.free).starts()[:, self._open], super().starts()])

    def log_likelihood_gradient(self, params: Array, response: Array) -> Array:
        slopes = Search.of(self.free).log_likelihood_gradient(self.full(params), response)
        return slopes[:, self._open]

    def find_ridges(self, point: Array, known: np.ndarray) -> Ridges:
        held = ~self._open
        held[self._open] = known
        found = Search.of(self.free).find_ridges(self.full(point), held)
        return Ridges(*(each[self._open] for each in found))

    def solve(self) -> Solution:
        """The maximum, which must not depend on how near to a limit a held value is taken.

        A likelihood that still falls there is 0 at the limit. One that rises is that of estimates
        which only make up for the nearness.
        """
        solution = super().solve()
        less_near = self._further_in(solution.point[None])
        gain = self.free.log_likelihood(less_near, self.response[None])[0] - solution.llf
        if gain < -0.01:
            raise DataError(
                f"With {self._values}, the {self.free.title} has no finite best fit. Hold a value "
                "short of that limit in ",
                Option("fixed"),
                ", or fit a model that has the limit built in.",
            )
        if gain > 1:
            raise DataError(
                f"{self.table.source.name} cannot arise with {self._values}. Check the data, and ",
                Option("fixed"),
                ".",
            )
        return solution

    def interval_drop(self, alpha: float) -> float:
        return Search.of(self.free).interval_drop_holding(alpha, self.fixed)

    def sampling_obstacle(self) -> str:
        return Sampling.of(self.free).sampling_obstacle()

    def prior_factors(self, params: Array) -> Array:
        return Sampling.of(self.free).prior_factors(self.full(params))[:, self._open]

    def outcomes(self, responses: Array) -> Array:
        return Sampling.of(self.free).outcomes(responses)

    # What the fit shows

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return Predictions.of(self.free).predict(self.full(params), design)

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        return Predictions.of(self.free).design(x, **columns)

    def observed(self, response: Array) -> pd.DataFrame:
        return Predictions.of(self.free).observed(response)

    def residuals(self, params: Array) -> pd.DataFrame:
        return Predictions.of(self.free).residuals(self.full(params))

    def _of_full(self, quantity: Quantity, params: Array) -> Array:
        values = quantity.function(self.full(params))
        if np.array_equal(self._known, self._less_near, equal_nan=True):
            return values
        return limit_from(quantity, quantity.function(self._further_in(params)), values)

    def derived(self) -> dict[str, Quantity]:
        return {
            name: Quantity(partial(self._of_full, each), each.positive, each.unit, each.most)
            for name, each in Remarks.of(self.free).derived().items()
        }

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        return Remarks.of(self.free).explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        held = f"The fit holds {self._values}, so its intervals leave out any doubt about that."
        return [held, *Remarks.of(self.free).cautions(self.full_solution(solution))]

    def doubts(self, solution: Solution) -> list[str]:
        """Some of those of `free` judge its best fit, and so would pass any held value."""
        found = Remarks.of(self.free).doubts(self.full_solution(solution))
        pvalue = self._pvalue(solution)
        if not pvalue < _REJECTED or (not found and Fit(self, solution)._plain_misfit):
            return found  # with none, a fit gives its misfit as the doubt
        rejected = Note(
            f"The data speak against holding {self._values} ({significance(pvalue)}). ",
            self.misfit_remedy(solution),
            code="held-value-rejected",
        )
        return [rejected, *found]

    def _pvalue(self, solution: Solution) -> float:
        """Of the held values, with the allowance for few data that the intervals make."""
        usual, own = super().interval_drop(_REJECTED), Search.of(self.free).interval_drop(_REJECTED)
        ratio = twice_the_gain(solution.llf, best_fit(self.free)[1]) * usual / own
        return float(chi_squared_pvalue(ratio, len(self.fixed), boundary=False))

    # Testing

    def misfit_error_df(self) -> int | None:
        return Misfit.of(self.free).misfit_error_df()

    def misfit(self, params: Array, response: Array) -> Array:
        return Misfit.of(self.free).misfit(self.full(params), response)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        own = Misfit.of(self.free)
        name, df, caution = own.misfit_reference(self.full_solution(solution))
        return name, df + own.df_taken_by(self.fixed), caution

    def misfit_remedy(self, solution: Solution) -> str:
        return Note("Compare a fit without ", Option("fixed"), ".")

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        test = AlleeTest.of(self.free)
        null, alternative = test.allee_hypotheses()
        if lacking := self.fixed.keys() - set(null.names):
            obstacle = f"The model without an Allee effect has no {min(lacking)}"
        elif needed := self.fixed.keys() & set(test.must_estimate()):
            obstacle = f"The test for an Allee effect must estimate {min(needed)}"
        elif set(null.names) <= self.fixed.keys():
            obstacle = "The model without an Allee effect has nothing left to fit"
        else:
            return self._around(null), self._around(alternative)
        raise ArgumentError(
            f"{obstacle}. Test a fit without ", Option("fixed"), ".", code="no-allee-test"
        )

    def rivals(self) -> list[Rival]:
        """Those of `free`, whose tests hold nothing: so a wrong value makes no evidence."""
        other = f"Only the plain test holds {self._values}, so check that too."
        return [
            replace(rival, remedy=sentences(rival.remedy, other)) if rival.test else rival
            for rival in AlleeTest.of(self.free).rivals()
        ]

    def nests(self, other: Likelihood) -> Nesting:
        if isinstance(other, Held) and other.fixed == self.fixed:
            return RatioTest.of(self.free).nests(other.free)
        return None

    def within(self, larger: Likelihood) -> Nesting:
        """How this is a special case of the same model with less held, if it is."""
        free, held = (larger.free, larger.fixed) if isinstance(larger, Held) else (larger, {})
        extra = [each for each in larger.parameters if each.name in self.fixed]
        same_model = (free.title, free.options) == (self.free.title, self.free.options)
        if not (same_model and held.items() < self.fixed.items()):
            return None
        if not any(self.fixed[each.name] in (each.lower, each.upper) for each in extra):
            return "interior"
        return "boundary" if len(extra) == 1 else None

    def asymptotic_caution(self, null: Solution) -> str:
        return RatioTest.of(self.free).asymptotic_caution(null)

    def simulate_null(
        self, null: Likelihood, params: Array, observed: Array, rng: np.random.Generator
    ) -> Array:
        if isinstance(null, Held) and null.fixed == self.fixed:
            params, null = null.full(params), null.free
        return RatioTest.of(self.free).simulate_null(null, params, observed, rng)

    # Forecasting

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        values = Conditions.of(self.free).at(self.full(params), covariates)
        if held := values.keys() & self.fixed.keys():
            raise ArgumentError(
                f"{min(held)} is held, and covariates change it too. To forecast, leave it out of ",
                Option("fixed"),
                ".",
            )
        return values

    def in_new_cluster(self, params: Array, rng: np.random.Generator) -> Array:
        typical = self.full(params)
        moved = Conditions.of(self.free).in_new_cluster(typical, rng)
        varies = ~self._open & ~np.isclose(moved, typical, atol=0).all(axis=0)
        if varies.any():
            raise ArgumentError(
                f"{self.free.names[varies.argmax()]} is held, but differs among clusters. To "
                "forecast for a new one, leave it out of ",
                Option("fixed"),
                "; or choose a typical one with ",
                Option("at", {"cluster": "typical"}),
                ".",
            )
        return moved[:, self._open]

    def following(self, conditions: Mapping[str, Any]) -> Likelihood:
        return self._around(Conditions.of(self.free).following(conditions))

    def known(self) -> list[tuple[Parameter, float]]:
        return [(p, self.fixed[p.name]) for p in self.free.parameters if p.name in self.fixed]

    def forecast_obstacle(self) -> str:
        return Forecasting.of(self.free).forecast_obstacle()

    def forecast_doubts(self, params: Array) -> list[str]:
        return Forecasting.of(self.free).forecast_doubts(self.full(params))

    def forecast_start(self, params: Array, rng: np.random.Generator) -> Start:
        return Forecasting.of(self.free).forecast_start(self.full(params), rng)

    def recorded_counts(self, sizes: Array, params: Array, rng: np.random.Generator) -> Array:
        return Forecasting.of(self.free).recorded_counts(sizes, self.full(params), rng)

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        return Forecasting.of(self.free).release_cautions(founders, used)


def pooled_alike(one: Likelihood, other: Likelihood) -> tuple[Likelihood, Likelihood]:
    """As `RatioTest.pooled_alike`, where either may hold some parameters."""
    if isinstance(one, Held):
        first, second = pooled_alike(one.free, other)
        return one if first is one.free else one._around(first), second
    if isinstance(other, Held):
        return pooled_alike(other, one)[::-1]
    return RatioTest.of(one).pooled_alike(other)


def fitted(
    kind: type[SomeFit], likelihood: Likelihood, fixed: Fixed, if_held: type[Fit] = Fit
) -> SomeFit | Any:
    """A likelihood's fit of this `kind` or, with parameters `fixed`, a fit of the rest."""
    if fixed is None or (isinstance(fixed, Mapping) and not fixed):
        return kind.of(likelihood)
    return if_held.of(Held(likelihood.table, likelihood.model, likelihood, fixed))
