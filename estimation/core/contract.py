"""The likelihood contract. Fits, intervals, MCMC and saving need nothing more of a model.

All else that a model may offer, such as a fitted curve or a test for an Allee effect, is a `Part`.
"""

import copy
import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from allee.common.errors import ArgumentTypeError
from allee.datasets.table import Table
from allee.estimation.core.parameters import Array, Parameter, Space

Value = TypeVar("Value")


class cached_for_response(cached_property[Value]):
    """A likelihood's cached property that depends on its response: `with_response` forgets it."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The maximum of a likelihood.

    Attributes
    ----------
    estimate
        As reported: exactly on the bound at a limit, NaN where every value fits equally well.
    covariance
        NaN in the rows and columns of such parameters.
    point, beyond
        Finite vectors with the same likelihood, from which to predict and simulate. At a limit
        `beyond` lies at least tenfold nearer to it; otherwise both equal `estimate`.
    """

    estimate: Array
    llf: float
    covariance: Array
    point: Array
    beyond: Array
    converged: bool = True


class Likelihood(ABC):
    """Checked data under one model.

    A subclass is built as ``cls(table, model, **options)`` with options that JSON can hold,
    which is all that a saved file records of it. It sets `kind` and `response`, and writes
    `parameters`, `pointwise` and `simulate`.

    Methods take parameters as (batch, parameters) and responses as (batch, n); either batch
    may be 1. They see only finite parameters, but those may be extreme, because an estimate
    at 0 or infinity is found by approaching it. So they must stay accurate as a parameter
    grows to 1e20 times its scale or shrinks to 1e-20. NaN is read as "impossible".
    """

    kind: ClassVar[str]
    """What the data are, as a key: "mating", "census", ..."""
    response: Array
    """Everything random in the data, as one vector."""
    parts: ClassVar[tuple[type["Part"], ...]] = ()
    """The optional parts that it does not inherit."""

    method: str = "maximum likelihood"
    measure: str = "probabilities of the data"
    """What the likelihood is a probability or density of. Only like can be compared with like."""
    references: tuple[str, ...] = ()
    """Sources of the method, as "Dennis 1989, eq. 2.15"."""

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
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_for_response):
                delattr(other, name)
        return other

    def log_likelihood(self, params: Array, response: Array) -> Array:
        """The sum of `pointwise`: (batch,). Override where there is a quicker way."""
        return self.pointwise(params, response).sum(axis=-1)


def is_own(responses: Array, own: Array) -> bool:
    """Whether a batch of responses is just the data, whose pooled form is worth keeping."""
    return len(responses) == 1 and (responses.base is own or np.array_equal(responses[0], own))


class Part:
    """One optional side of a likelihood, which holds the defaults of a likelihood without it.

    A model overrides what it needs in a subclass, and lists that in its `parts`. Where the two
    share their workings, the likelihood may instead inherit the part. Either way the package
    asks for it as ``Search.of(likelihood)``.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood

    @property
    def likelihood(self) -> Any:
        """The likelihood that it belongs to."""
        return self if isinstance(self, Likelihood) else self._likelihood

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        """This part of a likelihood: one that it lists or inherits, or else the defaults."""
        for part in likelihood.parts:
            if issubclass(part, cls):
                return part(likelihood)
        if isinstance(likelihood, cls):
            return likelihood
        _refuse_stray_members(type(likelihood), cast(type, cls))
        return cls(likelihood)


@functools.cache
def _refuse_stray_members(likelihood: type, part: type) -> None:
    """A hook written on a likelihood without its part would never be called, and a doubt lost."""
    inherited = [base for base in part.__mro__ if issubclass(likelihood, base)]
    for name, member in vars(part).items():
        if name.startswith("_") or any(hasattr(base, name) for base in inherited):
            continue
        if callable(member) and callable(getattr(likelihood, name, 0)):
            raise ArgumentTypeError(
                f"{likelihood.__name__}.{name} would never be called. Move it to a subclass of "
                f"{part.__name__} listed in `parts`, or let {likelihood.__name__} inherit "
                f"{part.__name__}."
            )
