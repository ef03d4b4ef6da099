"""Binomial trials with covariates and clusters, computed on pools of rows that share a design.

Adding up such rows changes the log-likelihood only by a constant. So the work of a fit grows with
the number of distinct designs, while everything reported still refers to the user's own rows.
"""

import dataclasses
from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allee.datasets.table import Table
from allee.estimation.bayes.joint import Sampling
from allee.estimation.core.clusters import ClusteredLikelihood
from allee.estimation.core.contract import Solution, cached_for_response, is_own
from allee.estimation.core.parameters import Array
from allee.estimation.core.pools import Pools
from allee.estimation.core.proportions import BinomialLikelihood, deviances


def only_set(**options: Any) -> dict[str, Any]:
    """The options that are in use, so that a saved fit records no others."""
    return {name: value for name, value in options.items() if value}


class TrialsLikelihood(ClusteredLikelihood, BinomialLikelihood, Sampling):
    """A subclass calls `use_formula` and then `use_trials`, and passes `shift` to `varying`.

    Attributes
    ----------
    pools
        The rows of each design in each cluster.
    terms, term_trials
        The design and the trials of each term of the log-likelihood. A term is all the rows of one
        design in one cluster, or a single row if `overdispersed`.
    """

    overdispersed: bool = False
    """Whether each row has a chance of its own, so that rows cannot be added up."""

    @abstractmethod
    def log_chances(
        self, params: Array, design: pd.DataFrame, shift: Array | None = None
    ) -> tuple[Array, Array]:
        """Logs of the chance of success and of failure, each (batch, rows)."""

    @abstractmethod
    def with_counts(self, frame: pd.DataFrame, trials: Array, response: Array) -> pd.DataFrame:
        """Rows of the table with these counts in place of their own."""

    def use_trials(
        self, used: NDArray[np.bool_], trials: Array, response: Array, cluster: str | None
    ) -> None:
        """Take the `used` rows of the table, with their counts, and find the terms."""
        self.rows, self.trials, self.response = self.design()[used], trials, response
        self.used_frame, self._table_response = self.table.frame[used], response
        keys = self.rows.assign(cluster=self.used_frame["cluster"]) if cluster else self.rows
        self.pools = Pools.of(keys)
        self._terms = Pools(np.arange(len(trials))) if self.overdispersed else self.pools
        first = self._terms.first
        self.terms, self.term_trials = self.rows.iloc[first], self._terms.totals(trials)
        self.use_clusters(cluster, self.used_frame.iloc[first])

    def pooled_table(self, response: Array | None = None) -> Table:
        """The table with a row for each design in each cluster, holding `response` or its own."""
        counts = self.pools.totals(self.response if response is None else response)
        rows, trials = self.used_frame.iloc[self.pools.first], self.pools.totals(self.trials)
        frame = self.with_counts(rows, trials, counts)
        return dataclasses.replace(self.table, frame=frame)

    def variant(self, model: str | None = None, **changes: Any) -> Self:
        """The same rows and response under another model or other options."""
        table = dataclasses.replace(self.table, frame=self.used_frame)
        other = type(self)(table, model or self.model, **self.options | changes)
        return other.with_response(self.response)

    @cached_property
    def _on_terms(self) -> Self:
        return type(self)(self.pooled_table(self._table_response), self.model, **self.options)

    @property
    def has_repeats(self) -> bool:
        """Whether any rows are added up."""
        return len(self.terms) < len(self.rows)

    def pooled(self) -> Self:
        if not self.has_repeats:
            return self
        return self._on_terms.with_response(self._terms.totals(self.response))

    def weighted(self, weights: Array) -> Self:
        """For refitting only: the pooled likelihood in which each row counts by its weight."""
        other = self.pooled().with_response(self._terms.totals(weights * self.response))
        other.trials = other.term_trials = self._terms.totals(weights * self.trials)
        return other

    def tally(self, response: Array) -> tuple[Array, Array]:
        """Each term's successes (batch, terms), and the log-likelihood's constant (batch,)."""
        return self._own_tally if is_own(response, self.response) else self._tally(response)

    def _tally(self, response: Array) -> tuple[Array, Array]:
        successes = self._terms.totals(response) if self.has_repeats else response
        return successes, self.log_ways(response).sum(axis=-1)

    @cached_for_response
    def _own_tally(self) -> tuple[Array, Array]:
        return self._tally(self.response[None])

    def _conditional(self, params: Array, successes: Array, shift: Array | None = None) -> Array:
        """Each term's log-likelihood, less its constant, given the shift of its cluster."""
        chances = self.log_chances(params, self.terms, shift)
        return self.log_kernel(params, successes, self.term_trials, *chances)

    def log_likelihood(self, params: Array, response: Array) -> Array:
        successes, constant = self.tally(response)
        if self.cluster:
            parts = self.clusters.log_marginal(self._conditional, params, successes, self.nodes)
        else:
            parts = self._conditional(params, successes)
        return parts.sum(axis=-1) + constant

    def pointwise(self, params: Array, response: Array) -> Array:
        """For each row; or with clusters, whose rows are not independent, for each cluster."""
        if not self.cluster:
            chances = self._by_row(self.log_chances(params, self.terms))
            return self.log_ways(response) + self.log_kernel(
                params, response, self.trials, *chances
            )
        successes = self.tally(response)[0]
        parts = self.clusters.log_marginal(self._conditional, params, successes, self.nodes)
        return parts + self.outcomes(self.log_ways(response))

    def outcomes(self, responses: Array) -> Array:
        if not self.cluster:
            return responses
        return self.clusters.totals(self._terms.totals(responses))

    def _by_row(self, chances: tuple[Array, Array]) -> tuple[Array, Array]:
        return chances[0][:, self._terms.of_row], chances[1][:, self._terms.of_row]

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        shift = self.clusters.draw_shifts(params, rng) if self.cluster else None
        return self.draw(params, *self._by_row(self.log_chances(params, self.terms, shift)), rng)

    def refit(self, responses: Array) -> tuple[Array, Array]:
        if not self.has_repeats:
            return self.refit_terms(responses)
        successes, constant = self.tally(responses)
        params, maxima = self._on_terms.refit_terms(successes)
        return params, maxima + constant - self._on_terms.tally(successes)[1]

    def refit_terms(self, responses: Array) -> tuple[Array, Array]:
        """`refit`, where each row is a term. Override where there is a quicker way."""
        return super().refit(responses)

    def fitted_chances(self, params: Array, response: Array) -> tuple[Array, Array]:
        """With clusters, each is taken at its most likely shift."""
        shift = None
        if self.cluster:
            successes = self.tally(response)[0]
            shift = self.clusters.likeliest_shifts(self._conditional, params, successes)
        return self._by_row(self.log_chances(params, self.terms, shift))

    def misfit(self, params: Array, response: Array) -> Array:
        """With clusters, their squared standardised shifts count too, as in a penalised fit."""
        if not self.cluster:
            return super().misfit(params, response)
        successes = self.tally(response)[0]
        z = self.clusters.modes(self._conditional, params, successes)[0]
        if self.overdispersed:
            return super().misfit(params, response) + (z**2).sum(axis=-1)
        chances = self.log_chances(params, self.terms, params[:, -1:] * z[:, self.clusters.of_term])
        within = deviances(successes, self.term_trials, *chances)
        return within.sum(axis=-1) + (z**2).sum(axis=-1)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        if not self.cluster:
            return super().misfit_reference(solution)
        caution = (
            "The differences among clusters are estimated from this same scatter, so the test is "
            "rough; look at the residuals for a trend."
        )
        if self._scatter_is_known(solution):
            caution = self._sparseness(solution, self.terms, self.term_trials)
        name = "Pearson" if self.overdispersed else "deviance"
        return f"penalised {name}", len(self.terms) - len(self.parameters), caution
