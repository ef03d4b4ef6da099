"""Clusters (sites, blocks, tanks) as a random effect, for any likelihood that takes a formula.

Each cluster shifts the parameter on which a formula acts, on that formula's link scale, by a
normal amount with mean 0 and standard deviation ``cluster_sd``. The shifts are integrated out by
adaptive Gauss-Hermite quadrature: the nodes of each cluster are centred on its most likely shift
and spread by the curvature there.
"""

import copy
import functools
import re
from collections.abc import Callable
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from allee.common.errors import ArgumentError, ArgumentTypeError, DataError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.datasets.table import Column, Table
from allee.estimation.core.contract import Solution
from allee.estimation.core.covariates import CovariateLikelihood
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.core.pools import Pools
from allee.estimation.verdicts.testing import Nesting

# From parameters (batch, parameters), responses (batch or 1, n) and the shift of each term's
# cluster (batch, terms) to the log-likelihood of each term, (batch, terms).
Conditional: TypeAlias = Callable[[Array, Array, Array], Array]

CLUSTER = Keyword("cluster", "text", "The column of sites, blocks or tanks, as a random effect.")
NODES = 21
REFIT_NODES = 9  # a bootstrap's statistics need fewer digits than an estimate does
FEWEST_CLUSTERS = 3
NO_DIFFERENCES = "The clusters differ no more than chance allows."
_CELLS = 200_000  # batch x nodes x terms evaluated at once
_NEWTON_STEPS = 40
_ROUGH = 0.05  # an error in the log-likelihood that would visibly move an interval
_CLUSTER_WORD = re.compile(
    "(site|block|tank|plot|cage|cluster|batch|location|locality|island|pond|lake|region|transect"
    "|colony|patch|station|reef|orchard|field)(s|es)?"
)


def cluster_columns(cluster: str | None) -> list[Column]:
    """The column to read for ``cluster=``, which the table then holds as "cluster"."""
    if cluster is None:
        return []
    if not isinstance(cluster, str):
        raise ArgumentTypeError(
            Option("cluster"), f" takes the name of one column; got {type(cluster).__name__}."
        )
    return [Column("cluster", "label", cluster)]


def unused_cluster_column(table: Table) -> str:
    """The header of a column that was not read and is named like a site or block; else ""."""
    used = {name.lower() for name in (*table.frame.columns, *table.source.headers.values())}
    for header in table.found:
        words = re.findall("[a-z]+", header.lower())
        words = [word for word in words if word not in ("id", "no", "name", "code", "number")]
        if header.lower() not in used and words and _CLUSTER_WORD.fullmatch(words[-1]):
            return header
    return ""


@functools.cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """Nodes x, and log weights for which sum(weight f(x)) is the integral of f / sqrt(2 pi)."""
    x, weights = special.roots_hermitenorm(nodes)
    return x, np.log(weights / weights.sum()) + x**2 / 2


class Clusters(Pools):
    """The cluster of each term of a log-likelihood, and integrals over the clusters' shifts.

    A term is a row, or any pool of rows within one cluster. The last of a vector of parameters
    is ``cluster_sd``.

    Parameters
    ----------
    labels
        The cluster of each term.

    Examples
    --------
    Normal observations with normal shifts are normal, here with variance 1 + 2^2:

    >>> def normal(params, response, shift):
    ...     return stats.norm.logpdf(response, shift)
    >>> found = Clusters(["a"]).log_marginal(normal, np.array([[2.0]]), np.array([[3.0]]))
    >>> bool(np.isclose(found[0, 0], stats.norm.logpdf(3, 0, 5**0.5)))
    True
    """

    def __init__(self, labels: ArrayLike) -> None:
        self.of_term, self.names = pd.factorize(np.asarray(labels))
        super().__init__(self.of_term)

    def draw_shifts(self, params: Array, rng: np.random.Generator) -> Array:
        """New clusters for each parameter vector, as the shift of each term: (batch, terms)."""
        return params[:, -1:] * rng.standard_normal((len(params), len(self)))[:, self.of_term]

    def _log_integrand(
        self, conditional: Conditional, params: Array, response: Array, z: Array
    ) -> Array:
        """Log-likelihood less z^2 / 2, at standardised shifts z: (points, batch, clusters)."""
        points = len(z)
        shift = (params[:, -1:] * z).reshape(-1, len(self))[:, self.of_term]
        if len(response) > 1:
            response = np.tile(response, (points, 1))
        terms = conditional(np.tile(params, (points, 1)), response, shift)
        totals = self.totals(terms).reshape(z.shape)
        return np.where(np.isnan(totals), -np.inf, totals) - z**2 / 2

    def modes(
        self, conditional: Conditional, params: Array, response: Array
    ) -> tuple[Array, Array]:
        """Each cluster's most likely standardised shift, and its spread: (batch, clusters) each.

        Found by Newton's method, with bisection wherever a step would leave the bracket.
        """
        params = np.broadcast_to(params, (max(len(params), len(response)), params.shape[1]))
        shape = (len(params), len(self))
        mode, spread = np.zeros(shape), np.ones(shape) / np.maximum(params[:, -1:], 1.0)
        low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
        active = np.arange(len(params))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                z, h = mode[active], spread[active] / 100
                own = response[active] if len(response) > 1 else response
                below, here, above = self._log_integrand(
                    conditional, params[active], own, np.stack([z - h, z, z + h])
                )
                known = np.isfinite(below + here + above)
                slope = np.where(known, (above - below) / (2 * h), 0.0)
                # The normal density alone has a curvature of 1.
                curvature = np.where(known, np.maximum((2 * here - above - below) / h**2, 1), 1)
                step = np.clip(slope / curvature, -2 - np.abs(z), 2 + np.abs(z))
                settled = np.abs(step) * np.sqrt(curvature) < 1e-3
                left = low[active] = np.where((slope > 0) & ~settled, z, low[active])
                right = high[active] = np.where((slope < 0) & ~settled, z, high[active])
                inside = settled | ((z + step > left) & (z + step < right))
                mode[active] = np.where(inside, z + step, (left + right) / 2)
                spread[active] = curvature**-0.5
                active = active[~settled.all(axis=1)]
                if active.size == 0:
                    break
        return mode, spread

    def likeliest_shifts(self, conditional: Conditional, params: Array, response: Array) -> Array:
        """The most likely shift of each term's cluster, for residuals: (batch, terms)."""
        return params[:, -1:] * self.modes(conditional, params, response)[0][:, self.of_term]

    def quadrature(
        self, conditional: Conditional, params: Array, response: Array, nodes: int
    ) -> tuple[Array, Array, Array]:
        """Each cluster's log-likelihood, and the law of its standardised shift given its data.

        That law is given as nodes and their probabilities, (nodes, batch, clusters) each.
        """
        x, log_weights = (values[:, None, None] for values in _rule(nodes))
        mode, spread = self.modes(conditional, params, response)
        with np.errstate(all="ignore"):
            z = mode + spread * x
            heights = self._log_integrand(conditional, params, response, z) + log_weights
            top = np.maximum(heights.max(axis=0), -1e300)
            weights = np.exp(heights - top)
            total = weights.sum(axis=0)
            return top + np.log(spread * total), z, weights / total

    def log_marginal(
        self, conditional: Conditional, params: Array, response: Array, nodes: int = NODES
    ) -> Array:
        """The log-likelihood of each cluster, with its shift integrated out.

        Parameters
        ----------
        conditional
            Gives each term's log-likelihood as ``conditional(params, response, shift)``.
            Constants are best left out of it and added afterwards.
        params, response
            (batch, parameters) and (batch, n); either batch may be 1.
        nodes
            Of the quadrature. 1 is Laplace's approximation.

        Returns
        -------
        ndarray
            (batch, clusters).
        """
        params = np.broadcast_to(params, (max(len(params), len(response)), params.shape[1]))
        size, parts = max(1, _CELLS // (nodes * len(self.of_term))), []
        for first in range(0, len(params), size):
            own = response[first : first + size] if len(response) > 1 else response
            parts.append(self.quadrature(conditional, params[first : first + size], own, nodes)[0])
        return np.concatenate(parts)


class ClusteredLikelihood(CovariateLikelihood):
    """A likelihood whose formula's parameter may also differ at random among clusters.

    A subclass calls `use_clusters` before it asks for `parameters`, whose last is then
    ``cluster_sd``. Where `cluster` is set it passes a shift to `varying`, and takes `pointwise`
    (a value for each cluster) from `Clusters.log_marginal`, `outcomes` from `Clusters.totals`,
    and the shifts of `simulate` from `Clusters.draw_shifts`. Predictions are for a typical
    cluster, whose shift is 0.
    """

    clusters: Clusters
    nodes: int = NODES
    """Of the quadrature; a subclass passes them to `Clusters.log_marginal`."""

    def use_clusters(self, cluster: str | None, rows: pd.DataFrame) -> None:
        """Let clusters differ, unless `cluster` is None. Call it after `use_formula`.

        Parameters
        ----------
        cluster
            The user's header, as given to `cluster_columns`.
        rows
            A row for each term of the log-likelihood, with the column "cluster".
        """
        if cluster is None:
            return
        if {"cluster", cluster} & set(self.covariates):
            raise ArgumentError(
                f"{cluster} cannot be both the ",
                Option("cluster"),
                " and in the ",
                Option("formula"),
                ", nor can a formula then use a column named cluster. Keep one of them.",
            )
        self.cluster, self.clusters = cluster, Clusters(rows["cluster"])
        if len(self.clusters) < FEWEST_CLUSTERS:
            raise DataError(
                f"{self.table.source.name}, column {cluster!r}: {len(self.clusters)} clusters are "
                f"too few to tell how clusters vary; it takes {FEWEST_CLUSTERS} or more. Compare "
                "them as groups with ",
                Option("formula", f"C(`{cluster}`)"),
                ".",
            )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own, the formula's coefficients, and ``cluster_sd`` with a half-normal prior."""
        fixed = self.fixed_parameters()
        if not self.cluster:
            return fixed
        size = 1.0 if self.link.relative else fixed[self._position].scale
        unit = self.link.unit.format(self.acts_on)
        prior = stats.halfnorm(scale=1.5 * size)
        return (*fixed, Parameter("cluster_sd", prior, scale=size / 2, unit=unit))

    @property
    def formula_label(self) -> str:
        labels = [super().formula_label, f"clustered by {self.cluster}" if self.cluster else ""]
        return ", ".join(label for label in labels if label)

    def in_new_cluster(self, params: Array, rng: np.random.Generator) -> Array:
        shift = params[:, -1] * rng.standard_normal(len(params))
        moved = params.copy()
        moved[:, self._position] = self.link.shift(params[:, self._position], shift)
        return moved

    def nests_given(self, other: "ClusteredLikelihood", boundaries: int) -> Nesting:
        """Whether `other` is a special case, if formulas and clusters are all that is in doubt.

        `boundaries` counts the other parameters that it holds at an end of their range.
        """
        fewer_effects = set(other.effects.names) <= set(self.effects.names)
        if not fewer_effects or other.cluster not in ("", self.cluster):
            return None
        boundaries += other.cluster != self.cluster  # no differences among clusters is one more
        if boundaries > 1:  # the tests allow for only one
            return None
        return "boundary" if boundaries else "interior"

    def with_nodes(self, nodes: int) -> Self:
        """The same likelihood by a finer or a rougher quadrature."""
        other = copy.copy(self)
        other.nodes = nodes
        return other

    def _quadrature_error(self, point: Array) -> float:
        """How far the log-likelihood moves with four times as many nodes."""
        with np.errstate(all="ignore"):
            own, finer = (
                each.log_likelihood(point[None], self.response[None])[0]
                for each in (self, self.with_nodes(4 * self.nodes))
            )
        return float(abs(own - finer))

    def cautions(self, solution: Solution) -> list[str]:
        """How to read the coefficients and ``cluster_sd``."""
        notes = super().cautions(solution)
        if not self.cluster:
            return notes
        count, sd = len(self.clusters), solution.estimate[-1]
        if 0 < sd < np.inf:
            typical = solution.point[[self._position]]
            low, high = self.link.shift(typical, 1.96 * np.array([-sd, sd]))
            notes.append(
                Note(
                    f"cluster_sd is the standard deviation of "
                    f"{self.link.unit.format(self.acts_on)} among the {count} clusters in "
                    f"{self.cluster!r}: 95% of clusters have {self.acts_on} from {low:.3g} to "
                    f"{high:.3g}. The fit's estimates and curve are for a typical (median) "
                    "cluster. A forecast from its posterior is for a new one, of unknown quality, "
                    "unless you choose ",
                    Option("at", {"cluster": "typical"}, "sample"),
                    ".",
                )
            )
        if (error := self._quadrature_error(solution.point)) > _ROUGH:
            notes.append(
                Note(
                    "The clusters differ so much, many being all or nothing, that the "
                    f"log-likelihood is uncertain by about {error:.1g}. Take the estimates and "
                    "intervals as rough.",
                    code="rough-quadrature",
                )
            )
        if count < 10:
            notes.append(
                Note(
                    f"With only {count} clusters cluster_sd tends to come out too low, and "
                    "intervals too narrow. A posterior allows for that better.",
                    code="few-clusters",
                )
            )
        return notes
