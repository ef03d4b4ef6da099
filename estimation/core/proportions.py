"""What likelihoods of "so many out of so many" share: mated females, extinct populations."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions
from allee.estimation.core.pools import Pools
from allee.estimation.verdicts.testing import Misfit, RatioTest, bootstrap_advised
from allee.models.numerics.special import log_rising_ratio

_TABULATED = 1000  # a bootstrap wants millions of coefficients, and looking them up is quicker
_LOG_FACTORIALS = special.gammaln(np.arange(_TABULATED + 1) + 1.0)


def times_log(count: Array, log_value: Array) -> Array:
    """``count * log_value``, with 0 for a count of 0 even where the value is impossible."""
    return count * np.where(count > 0, log_value, 0.0)


def deviances(successes: Array, trials: Array, log_p: Array, log_q: Array) -> Array:
    """Twice the log-likelihood by which each count falls short of a perfect fit."""
    failures = trials - successes
    best = special.xlogy(successes, successes / trials) + special.xlogy(failures, failures / trials)
    return 2 * np.maximum(best - times_log(successes, log_p) - times_log(failures, log_q), 0.0)


class BinomialLikelihood(Likelihood, Predictions, Misfit, RatioTest):
    """`response` successes in `trials`, independently in each row of `rows`.

    Goodness of fit pools rows of the same design, so it does not depend on whether the data
    came one individual to a row.
    """

    most = 1.0
    trials: Array
    rows: pd.DataFrame
    """The design of each response."""

    @abstractmethod
    def log_chances(self, params: Array, design: pd.DataFrame) -> tuple[Array, Array]:
        """Logs of the chance of success and of failure, each (batch, rows)."""

    def correlation(self, params: Array) -> Array | None:
        """Correlation within a row, (batch, 1), to make the counts beta-binomial; else None."""
        return None

    def _shapes(self, correlation: Array, log_p: Array, log_q: Array) -> tuple[Array, Array]:
        total = np.maximum(1 - correlation, 1e-16) / correlation
        return np.maximum(total * np.exp(log_p), 1e-300), np.maximum(total * np.exp(log_q), 1e-300)

    @property
    def nobs(self) -> int:
        """Trials, not rows, so that merging rows changes nothing."""
        return int(self.trials.sum())

    @property
    def _rarer(self) -> int:
        """How many trials had the rarer outcome."""
        return int(min(self.response.sum(), (self.trials - self.response).sum()))

    def log_ways(self, response: Array) -> Array:
        """The log binomial coefficients."""
        if self.trials.max() <= _TABULATED:
            factorials, successes = _LOG_FACTORIALS, response.astype(np.intp)
            trials = self.trials.astype(np.intp)
            if np.array_equal(successes, response) and np.array_equal(trials, self.trials):
                return factorials[trials] - factorials[successes] - factorials[trials - successes]
        return -np.log1p(self.trials) - special.betaln(response + 1, self.trials - response + 1)

    def log_kernel(
        self, params: Array, successes: Array, trials: Array, log_p: Array, log_q: Array
    ) -> Array:
        """The log-probability of each count, less its binomial coefficient."""
        kernel = times_log(successes, log_p) + times_log(trials - successes, log_q)
        if (correlation := self.correlation(params)) is not None:
            a, b = self._shapes(correlation, log_p, log_q)
            kernel += log_rising_ratio(a, successes) + log_rising_ratio(b, trials - successes)
            kernel -= log_rising_ratio(a + b, trials)
        return kernel

    def pointwise(self, params: Array, response: Array) -> Array:
        chances = self.log_chances(params, self.rows)
        return self.log_ways(response) + self.log_kernel(params, response, self.trials, *chances)

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        return np.exp(self.log_chances(params, design)[0])

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return self.draw(params, *self.log_chances(params, self.rows), rng)

    def draw(self, params: Array, log_p: Array, log_q: Array, rng: np.random.Generator) -> Array:
        """Successes in each row, given the logs of its chances."""
        if (correlation := self.correlation(params)) is None:
            chance = np.exp(log_p)
        else:
            chance = rng.beta(*self._shapes(correlation, log_p, log_q))
        return rng.binomial(self.trials.astype(np.int64), chance).astype(float)

    @cached_property
    def _designs(self) -> tuple[pd.DataFrame, Pools]:
        """The distinct designs, and the rows of each."""
        pools = Pools.of(self.rows)
        return self.rows.iloc[pools.first], pools

    def observed(self, response: Array) -> pd.DataFrame:
        designs, pools = self._designs
        trials = pools.totals(self.trials)
        return designs.assign(observed=pools.totals(response) / trials, trials=trials)

    def fitted_chances(self, params: Array, response: Array) -> tuple[Array, Array]:
        """The log chances in each row, from which its residual is measured."""
        return self.log_chances(params, self.rows)

    def _pearson(self, params: Array, response: Array) -> Array:
        log_p, log_q = self.fitted_chances(params, response)
        variance = self.trials * np.exp(log_p + log_q)
        if (correlation := self.correlation(params)) is not None:
            variance = variance * (1 + (self.trials - 1) * correlation)
        excess = response - self.trials * np.exp(log_p)
        return np.where(excess == 0, 0.0, excess / np.sqrt(variance))

    def misfit(self, params: Array, response: Array) -> Array:
        if self.correlation(params) is not None:
            return (self._pearson(params, response) ** 2).sum(axis=-1)
        designs, pools = self._designs
        chances = self.log_chances(params, designs)
        return deviances(pools.totals(response), pools.totals(self.trials), *chances).sum(axis=-1)

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        if self.correlation(solution.point[None]) is not None:
            caution = (
                "The dispersion is estimated from this same scatter, so the test has little "
                "power; look at the residuals for a trend."
            )
            if self._scatter_is_known(solution):
                caution = self._sparseness(solution, self.rows, self.trials)
            return "Pearson", len(self.rows) - len(self.parameters), caution
        designs, pools = self._designs
        caution = self._sparseness(solution, designs, pools.totals(self.trials))
        return "deviance", len(designs) - len(self.parameters), caution

    def _scatter_is_known(self, solution: Solution) -> bool:
        """Whether all that adds to binomial scatter was held, and so has no variance."""
        adds = np.isin(self.names, ("dispersion", "cluster_sd"))
        return bool(adds.any() and np.all(np.diag(solution.covariance)[adds] == 0))

    def _sparseness(self, solution: Solution, groups: pd.DataFrame, trials: Array) -> str:
        """A caution, if these groups are too small for a chi-squared test."""
        with np.errstate(all="ignore"):
            chance = self.predict(solution.point[None], groups)[0]
        rarer = trials * np.minimum(chance, 1 - chance)
        if not np.mean(rarer < 1) > 0.2:
            return ""
        return bootstrap_advised(
            f"In {np.sum(rarer < 1)} of {len(rarer)} groups the rarer outcome is expected less "
            "than once, so the chi-squared p-value is unreliable;",
            "goodness_of_fit",
        )

    def residuals(self, params: Array) -> pd.DataFrame:
        log_p, log_q = (side[0] for side in self.fitted_chances(params[None], self.response[None]))
        pearson = self._pearson(params[None], self.response[None])[0]
        columns = {"response": self.response / self.trials - np.exp(log_p), "pearson": pearson}
        if self.correlation(params[None]) is None:
            squares = deviances(self.response, self.trials, log_p, log_q)
            columns["deviance"] = np.sign(pearson) * np.sqrt(squares)
        return pd.DataFrame(columns, self.rows.index)

    def asymptotic_caution(self, null: Solution) -> str:
        if self._rarer >= 10 * len(self.parameters):
            return ""
        return bootstrap_advised(
            f"The rarer outcome occurs only {self._rarer} times, too few to trust a large-sample "
            "p-value;"
        )
