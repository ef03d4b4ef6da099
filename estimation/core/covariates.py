"""Covariates and groups for any likelihood: a formula that acts on one of its parameters.

The effects are linear on a scale that keeps the parameter within its range: the log for a
positive parameter, the logit for a probability, and the parameter itself if it has no bounds.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from allee.common.checks import choose
from allee.common.errors import ArgumentError, DataError
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.formula import Effects
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.parts import Conditions, Predictions, Remarks
from allee.estimation.search.surface import Search, starting_grid


@dataclass(frozen=True)
class LinkFunction:
    """The scale on which effects add.

    Attributes
    ----------
    bounds
        The range of the parameters that it suits.
    shift
        From a baseline value and a sum of effects to the parameter's value.
    unit, reading
        The unit of an effect and how to read one, with {} for the parameter's name.
    relative
        Whether effects are free of the parameter's own unit.
    """

    bounds: tuple[float, float]
    shift: Callable[[Array, Array], Array]
    unit: str
    reading: str
    relative: bool = True


def _shift_log(baseline: Array, total: Array) -> Array:
    return baseline * np.exp(total)


def _shift_logit(baseline: Array, total: Array) -> Array:
    return special.expit(special.logit(baseline) + total)


LINKS = {
    "log": LinkFunction(
        (0.0, math.inf),
        _shift_log,
        "log {}",
        "Each effect adds to its log: exp(effect) is the factor by which it multiplies {}.",
    ),
    "logit": LinkFunction(
        (0.0, 1.0),
        _shift_logit,
        "logit {}",
        "Each effect adds to its logit: exp(effect) is the factor by which it multiplies the odds "
        "of {}.",
    ),
    "identity": LinkFunction(
        (-math.inf, math.inf), np.add, "change in {}", "Each effect adds to {}.", relative=False
    ),
}

# Effects of columns with these names are I(name) in every mating and brood fit, whatever its
# model. Saved posteriors and users' priors know them by that name.
MATING_AND_BROOD_NAMES = frozenset(
    ("beta", "c", "dispersion", "k", "mean", "power", "shape", "sigma", "theta", "trend")
)


def _link_for(parameter: Parameter) -> LinkFunction:
    for link in LINKS.values():
        if link.bounds == (parameter.lower, parameter.upper):
            return link
    raise ArgumentError(
        f"No link suits {parameter.name}, which lies from {parameter.lower:g} to "
        f"{parameter.upper:g}. The likelihood must name one of {', '.join(LINKS)}."
    )


def as_rows(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Columns as a frame, with any single value repeated in every row."""
    values = [np.array(value, ndmin=1) for value in columns.values()]
    if len({len(each) for each in values} - {1}) > 1:
        lengths = (f"{len(each)} of {name}" for name, each in zip(columns, values, strict=True))
        raise DataError(
            f"Give one value of each column, or equally many; got {', '.join(lengths)}."
        )
    return pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*values), strict=True)))


class CovariateLikelihood(Likelihood, Predictions, Search, Remarks, Conditions):
    """A likelihood in which one parameter may follow a formula.

    A subclass writes `own_parameters` in place of `parameters`, calls `use_formula` in its
    constructor, and takes that parameter from `varying`. Its fit reads the further columns that
    `formula_columns` names. The coefficients, which follow the likelihood's own parameters, then
    have priors, starts and an explanation, and `design` and `at` take covariates.
    """

    effects: Effects
    acts_on: str
    link: LinkFunction
    reserved_names: Collection[str] = ()
    """Parameters of related models. Like its own, they are never the name of an effect."""
    design_defaults: Mapping[str, float] = {}
    """Optional columns that `predict` uses besides `x`, each with its value if none is given."""

    @abstractmethod
    def own_parameters(self) -> tuple[Parameter, ...]:
        """The unknowns other than the formula's coefficients."""

    def use_formula(
        self, formula: str | None, rows: pd.DataFrame, acts_on: str, link: str | None = None
    ) -> None:
        """Let a formula act on one parameter. Call it once `own_parameters` can answer.

        Parameters
        ----------
        formula
            The right-hand side, as "site + log(age)", or None.
        rows
            The rows that the likelihood uses. They fix the baseline group and the centres.
        acts_on
            The parameter's name.
        link
            "log", "logit" or "identity". By default the one that suits the parameter's range.
        """
        own = {parameter.name: parameter for parameter in self.own_parameters()}
        self.effects = Effects(formula, rows, taken={*own, *self.reserved_names, "cluster_sd"})
        self.covariates, self.acts_on = tuple(self.effects.variables), acts_on
        self.link = LINKS[choose(link, LINKS, "link")] if link else _link_for(own[acts_on])
        self._position, self._first_effect = list(own).index(acts_on), len(own)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.fixed_parameters()

    def fixed_parameters(self) -> tuple[Parameter, ...]:
        """Its own, then a coefficient for each effect.

        Across the range of the data an effect has a normal prior with a standard deviation of 2
        on the log or logit scale, and otherwise of twice the parameter's `scale`.
        """
        own = self.own_parameters()
        size = 1.0 if self.link.relative else own[self._position].scale
        unit = self.link.unit.format(self.acts_on)
        coefficients = [
            Parameter(name, stats.norm(0, 2 * size / spread), -np.inf, np.inf, size / spread, unit)
            for name, spread in zip(self.effects.names, self.effects.spread.tolist(), strict=True)
        ]
        return (*own, *coefficients)

    def varying(self, params: Array, design: pd.DataFrame, shift: Array | None = None) -> Array:
        """The parameter that the formula acts on: (batch, rows), or (batch, 1) without effects.

        `shift`, (batch, rows), adds to the effects: it is that of each row's cluster.
        Keep `design` between calls: coding a new frame takes milliseconds.
        """
        baseline = params[:, [self._position]]
        if not self.effects.names:
            return baseline if shift is None else self.link.shift(baseline, shift)
        coefficients = params[:, self._first_effect : self._first_effect + len(self.effects.names)]
        total = coefficients @ self.effects.matrix(design).T
        return self.link.shift(baseline, total if shift is None else total + shift)

    @property
    def formula_label(self) -> str:
        """For a title, as "theta ~ site"; empty without effects."""
        return f"{self.acts_on} ~ {self.effects.formula}" if self.effects.names else ""

    def titled(self, name: str, *details: str) -> str:
        """A title: the name, then in brackets any details that are not empty, and the formula."""
        listed = ", ".join(filter(None, [*details, self.formula_label]))
        return f"{name} ({listed})" if listed else name

    @property
    def title(self) -> str:
        return self.titled(super().title)

    @property
    def formula_uses_x(self) -> bool:
        """Whether `x` is in the formula too, under our name or the user's."""
        return bool({self.x, self.table.source.headers.get(self.x)} & set(self.covariates))

    def starts(self) -> Array:
        """A grid over its own parameters, with no effects."""
        grid = starting_grid(self._first_effect)
        return self.space.natural(np.pad(grid, ((0, 0), (0, len(self.names) - grid.shape[1]))))

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        """Checked rows of `x`, any optional columns and the covariates; by default the data's."""
        optional = [name for name in self.design_defaults if name in self.table]
        x = columns.pop(self.x, x)
        if x is None and not columns:
            return self.table.frame[list(dict.fromkeys([self.x, *optional, *self.covariates]))]
        given: dict[str, Any] = {self.x: super().design(x)[self.x].to_numpy()}
        given |= {name: columns.pop(name, self.design_defaults[name]) for name in optional}
        given |= self.effects.take(columns | given)
        # The plain design refuses any column that is left over.
        super().design(x, **{name: columns[name] for name in columns if name not in given})
        design = as_rows(given)
        for name in optional:
            if not (design[name] >= 0).all():
                raise DataError(f"{name} must be from 0 up; got {given[name]!r}.")
        return design

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        self.effects.take(dict(covariates))  # refuses if one is missing
        # Unless x is itself a covariate the parameter does not depend on it, so any x will do.
        design = self.design(**{self.x: 1.0, **covariates})
        return {self.acts_on: self.varying(params, design)[:, 0]}

    def cautions(self, solution: Solution) -> list[str]:
        """How to read the coefficients."""
        if not self.effects.names:
            return []
        reading = self.link.reading.format(self.acts_on)
        return [f"{self.acts_on} is the value for {self.effects.baseline}. {reading}"]
