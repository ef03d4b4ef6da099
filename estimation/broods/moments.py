"""An approximate likelihood for a class of broods known only by its mean and variance.

Of n negative-binomial broods, the total T is exactly negative binomial with mean n m and index
n k. Given T the broods are Dirichlet-multinomial, free of m, and their sum of squares S about
the mean has, with A = n k,

    E[S]   = (n - 1) (T / n) (T + A) / (A + 1)
    Var[S] = 2 T (T - 1) (n - 1) k (k + 1) (T + A) (T + A + 1) / ((A + 1)^2 (A + 2) (A + 3)).

The one approximation is to take S as gamma-distributed with those moments. S moves in steps of
2, so it is first spread evenly over one step, which keeps the density finite at S = 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from allee.estimation.broods import law
from allee.estimation.core.parameters import Array, Prior

# A search for log k: all whole values, then ever finer grids about the best so far.
_ZOOMS = [np.arange(-20.0, 31.0), *(np.arange(-3, 4) / 4**level for level in range(1, 9))]


def squares_moments(count: Array, total: Array, k: Array) -> tuple[Array, Array]:
    """Mean and variance of the sum of squares, given the total."""
    a = count * k
    excess = (total + a) / (a + 1)
    pairs = 2 * total * np.maximum(total - 1, 0.0) * (count - 1)
    variance = pairs * excess * (total + a + 1) / (a + 1) * k / (a + 2) * (k + 1) / (a + 3)
    return (count - 1) * total / count * excess, variance


@dataclass(frozen=True)
class Classes:
    """The number of broods, their total and their sum of squares, as arrays that broadcast."""

    count: Array
    total: Array
    squares: Array

    def __getitem__(self, index: object) -> "Classes":
        return Classes(self.count[index], self.total[index], self.squares[index])  # type: ignore[call-overload]

    @property
    def mean(self) -> Array:
        return self.total / self.count

    @property
    def variance(self) -> Array:
        """With divisor n - 1; 0 for a single brood."""
        return self.squares / np.maximum(self.count - 1, 1)

    @property
    def informative(self) -> np.ndarray:
        """Whether the variance is free to say anything about k."""
        return (self.count > 1) & (self.total > 1)

    @property
    def index(self) -> Array:
        """Of dispersion; 0 where every brood is empty."""
        return self.squares / np.where(self.total > 0, self.mean, 1.0)

    def moment_k(self) -> Array:
        """``mean^2 / (variance - mean)``, inf if that is not positive, NaN if uninformative."""
        excess = self.variance - self.mean
        over = excess > 1e-12 * self.mean
        k = np.where(over, self.mean**2 / np.where(over, excess, 1.0), np.inf)
        return np.where(self.informative, k, np.nan)

    def log_likelihood(self, mean: Array, k: Array) -> Array:
        centre, variance = squares_moments(self.count, self.total, k)
        shape = (centre + 1) ** 2 / (variance + 1 / 3)
        ratio = (self.squares + 1) / (centre + 1)
        # The gamma's constant, by Stirling's series where a direct difference would cancel.
        constant = np.where(
            shape < 1e4,
            shape * (np.log(shape) - 1) - special.gammaln(shape),
            np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape),
        )
        spread = constant + shape * (np.log(ratio) - (ratio - 1)) - np.log((self.squares + 1) / 2)
        totals = law.log_pmf(self.total, self.count * mean, self.count * k)
        return totals + np.where(self.informative, spread, 0.0)

    def best_k(self, mean: Array, poisson: bool) -> tuple[Array, Array]:
        """The most likely k of each class at this `mean`, and the log-likelihood there."""
        shape = np.broadcast(mean, self.total).shape
        if poisson:
            k = np.full(shape, law.POISSON_K)
            return k, self.log_likelihood(mean, k)
        log_k = np.zeros(shape)
        for offsets in _ZOOMS:
            tried = np.add.outer(offsets, log_k)
            parts = np.array_split(tried, min(len(tried), 1 + tried.size // 200_000))
            heights = np.concatenate([self.log_likelihood(mean, np.exp(part)) for part in parts])
            log_k = log_k + offsets[heights.argmax(axis=0)]
        return np.exp(log_k), heights.max(axis=0)

    def posterior(
        self, mean_prior: Prior, k_prior: Prior | None, draws: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Independent draws of one class's mean and k, by quadrature on their logs.

        A coarse grid finds where k has any weight, and a fine one then covers only that.
        """
        # Steps of 0.04 standard errors at the centre, widening to reach 27 of them.
        u = np.linspace(-4.0, 4.0, 201)
        centre = np.log((self.total + 0.5) / self.count)

        def log_mean(u: Array, k: Array) -> tuple[Array, Array]:
            error = np.minimum(np.sqrt(1 / (self.total + 0.5) + 1 / (self.count * k)), 1.5)
            return centre + error * np.sinh(u), error * np.cosh(u)

        def weights(log_k: Array, u: Array) -> Array:
            k = np.exp(log_k)[:, None]
            z, slope = log_mean(u, k)
            height = self.log_likelihood(np.exp(z), k) + mean_prior.logpdf(np.exp(z))
            height += z + np.log(slope)
            if k_prior is not None:
                height += k_prior.logpdf(k) + log_k[:, None]
            return np.exp(height - height.max())

        log_k, step = np.log([law.POISSON_K]), 0.0
        if k_prior is not None:
            coarse = np.arange(-16.0, 26.0, 0.25)
            held = coarse[weights(coarse, u[::10]).sum(axis=1) > 1e-9]
            log_k, step = np.linspace(held[0] - 0.25, held[-1] + 0.25, 200, retstep=True)  # type: ignore[assignment]
        mass = weights(log_k, u)
        row, column = np.divmod(rng.choice(mass.size, draws, p=mass.ravel() / mass.sum()), len(u))
        k = np.exp(log_k[row] + step * rng.uniform(-0.5, 0.5, draws))
        return np.exp(log_mean(u[column] + (u[1] - u[0]) * rng.uniform(-0.5, 0.5, draws), k)[0]), k
