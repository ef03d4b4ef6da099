"""Laws of brood size, and what every fit of them offers.

The functions here are for the negative binomial, with variance mean + mean^2 / k, and its Poisson
limit. `conway` has those for broods that vary less.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.estimation.broods import conway
from allee.estimation.core.clusters import NO_DIFFERENCES
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import OFFSPRING, Array, Parameter, positive
from allee.estimation.core.parts import Conditions, Predictions, Remarks
from allee.models.numerics.special import log_rising_ratio

MAX_BROODS = 1_000_000
MAX_SIZE = 1e9
_MOST_CHANCES = 50_000_000
POISSON_K = 1e30  # stands for infinity in arithmetic; never reported


def mean_parameter(name: str) -> Parameter:
    """The prior is wide, since a brood may be one calf or a hundred thousand eggs."""
    return positive(name, 5.0, OFFSPRING, spread=3.0)


def k_parameter(name: str) -> Parameter:
    return positive(name, 5.0)


def few(broods: ArrayLike, young: ArrayLike) -> np.ndarray:
    """Whether data are so few that 95% intervals were seen to cover under 93% of the time."""
    return np.less(broods, 40) | np.less(young, 10)


def log_empty(mean: Array, k: Array) -> Array:
    """Log of the chance of a brood of 0."""
    return -k * np.log1p(mean / k)


def size_term(size: Array, k: Array) -> Array:
    """The part of `log_pmf` that does not involve the mean."""
    return log_rising_ratio(k, size) - special.gammaln(size + 1)


def size_terms(sizes: Array, k: Array) -> Array:
    """`size_term` for (batch or 1, n) sizes and a column of k, computed once for each size."""
    if (largest := int(sizes.max())) >= sizes.shape[1]:
        return size_term(sizes, k)
    return np.take_along_axis(size_term(np.arange(largest + 1.0), k), sizes.astype(np.intp), axis=1)


def mean_term(size: Array, mean: Array, k: Array) -> Array:
    """The rest of `log_pmf`."""
    return special.xlogy(size, mean) - (k + size) * np.log1p(mean / k)


def log_pmf(size: Array, mean: Array, k: Array) -> Array:
    """Accurate for any k, however large."""
    return size_term(size, k) + mean_term(size, mean, k)


def moments(mean: Array, k: Array, truncated: bool) -> tuple[Array, Array]:
    """Mean and variance of the sizes that can be seen."""
    if not truncated:
        return mean, mean + mean**2 / k
    seen = np.maximum(mean / -np.expm1(log_empty(mean, k)), 1.0)
    return seen, seen * np.maximum(1 - seen + mean + mean / k, 0.0)


def above(size: float, mean: Array, k: Array, truncated: bool) -> Array:
    """The chance of a brood larger than `size`."""
    if np.all(k >= POISSON_K):
        tail = special.gammainc(size + 1, mean)
    else:
        k = np.minimum(k, 1e10 * (1 + mean))
        tail = special.betainc(size + 1, k, mean / (mean + k))
    return np.minimum(tail / -np.expm1(log_empty(mean, k)), 1.0) if truncated else tail


def draw(mean: Array, k: Array, truncated: bool, rng: np.random.Generator) -> Array:
    """One brood for each `mean`, as a Poisson count at a gamma-distributed rate.

    A brood that cannot be empty is a Poisson process on (0, 1) given that its first event came
    in time: draw that time, then the rate given it, then the later events. Nothing is rejected.
    """
    poisson, first = np.all(k >= POISSON_K), np.zeros(())
    if truncated:
        hazard = -np.log1p(rng.random(mean.shape) * np.expm1(log_empty(mean, k)))
        first = np.minimum(np.expm1(hazard / k) * k / mean, 1.0)
    rate = mean if poisson else rng.gamma(k + truncated, mean / (k + first * mean))
    return (rng.poisson(np.minimum(rate * (1 - first), 1e15)) + truncated).astype(float)


def line(mean: Array, k: Array, truncated: bool) -> tuple[Array, Array]:
    """`mean_term` as ``base + slope size``, for the sizes that can be seen."""
    shrink = np.log1p(mean / k)
    base = -k * shrink - (np.log(-np.expm1(-k * shrink)) if truncated else 0.0)
    return base, np.log(np.maximum(mean, 1e-320)) - shrink


def _each_above(sizes: Array, mean: Array, k: Array, truncated: bool) -> Iterator[Array]:
    return (above(size, mean, k, truncated) for size in sizes.tolist())


def _draw_each(
    mean: Array, k: Array, truncated: bool, which: np.ndarray, rng: np.random.Generator
) -> Array:
    return draw(mean[:, which], k, truncated, rng)


class SizeLaw(NamedTuple):
    """A law of brood size, by its mean and one parameter of shape; `conway` describes each part.

    The log chance of a size is ``size_terms + base + slope size``, with base and slope from `line`.
    `varies_more` and `varies_less` say how it may differ from the Poisson.
    """

    title: str
    size_terms: Callable[[Array, Array], Array]
    line: Callable[[Array, Array, bool], tuple[Array, Array]]
    moments: Callable[[Array, Array, bool], tuple[Array, Array]]
    above: Callable[[Array, Array, Array, bool], Iterator[Array]]
    draw: Callable[[Array, Array, bool, np.ndarray, np.random.Generator], Array]
    varies_more: bool = False
    varies_less: bool = False


_POISSON = SizeLaw("Poisson", size_terms, line, moments, _each_above, _draw_each)
_CONWAY = (conway.size_terms, conway.line, conway.moments, conway.above, conway.draw)
MODELS = {
    "poisson": _POISSON,
    "negbin": _POISSON._replace(title="negative-binomial", varies_more=True),
    "compois": SizeLaw("Conway-Maxwell-Poisson", *_CONWAY, varies_less=True),
}


class BroodLikelihood(Likelihood, Predictions, Remarks, Conditions):
    """What fits to single broods and to summaries share."""

    kind = "broods"
    x, y = "age", "mean brood size"
    references = ("Bliss and Fisher 1953", "Moore 1975")
    truncated = False

    @property
    def size_law(self) -> SizeLaw:
        return MODELS[self.model]

    @property
    def poisson(self) -> bool:
        return not (self.size_law.varies_more or self.size_law.varies_less)

    @abstractmethod
    def at_ages(self, params: Array, ages: ArrayLike) -> tuple[Array, Array]:
        """The mean and k at each age, each (batch, ages). A Poisson k is inf.

        Only for Poisson and negative-binomial broods; `chances_at_ages` serves every law.
        """

    def mixture_at_ages(
        self, params: Array, ages: ArrayLike, **covariates: Any
    ) -> tuple[Array, Array, Array]:
        """Means (parts, batch, ages), the law's shape, and each part's share of the broods."""
        mean, k = self.at_ages(params, ages, **covariates)
        return mean[None], np.minimum(k, POISSON_K), np.ones(1)

    def mean_at_ages(self, params: Array, ages: ArrayLike, **covariates: Any) -> Array:
        """The mean of the broods that can be seen, over all clusters: (batch, ages)."""
        means, shape, shares = self.mixture_at_ages(params, ages, **covariates)
        if self.truncated:
            means = self.size_law.moments(means, shape, True)[0]
        return np.tensordot(shares, means, axes=1)

    def chances_at_ages(self, params: Array, ages: ArrayLike, **covariates: Any) -> Array:
        """The chance of a brood of 0, 1, 2, ... young, under any law: (batch, ages, sizes).

        They are for the broods that can be seen, over all clusters. The sizes stop where under
        1e-10 is left, and the chances add up to 1.
        """
        means, shape, shares = self.mixture_at_ages(params, ages, **covariates)
        bases, slopes = self.size_law.line(means, shape, self.truncated)
        count = 2 * int(np.tensordot(shares, means, axes=1).max()) + 16
        while count * means[0].size <= _MOST_CHANCES:
            sizes = np.arange(float(count))
            terms = self.size_law.size_terms(sizes[None], shape.reshape(-1, 1))
            terms = terms.reshape(*shape.shape, count)
            chances = np.zeros((*means.shape[1:], count))
            for share, base, slope in zip(shares, bases, slopes, strict=True):
                logs = terms + base[..., None] + slope[..., None] * sizes
                chances[..., self.truncated :] += share * np.exp(logs[..., self.truncated :])
            tails = np.cumsum(chances[..., ::-1], axis=-1).max(axis=(0, 1))[::-1]
            if chances.sum(axis=-1).min() > 0.999 and tails[count * 3 // 4] < 1e-10:
                chances = chances[..., : np.count_nonzero(tails >= 1e-10)]
                return chances / chances.sum(axis=-1, keepdims=True)
            count *= 2
        raise ArgumentError(
            f"The {self.title} reach sizes too large to list for {len(params):,} draws at once. "
            "Use fewer draws or ages, or count the young at a later stage.",
            code="too-many-sizes",
        )

    @abstractmethod
    def variant(self, model: str) -> "BroodLikelihood":
        """The same data and options under the other law."""

    @abstractmethod
    def dispersion(self) -> tuple[float, int]:
        """The index of dispersion about the Poisson fit, and its degrees of freedom."""

    def _dispersion_notes(self) -> list[str]:
        index, df = self.dispersion()
        if df < 1:
            return []
        if not self.size_law.varies_less and special.chdtr(df, index) < 0.025:
            return [
                Note(
                    f"The broods are underdispersed: their variance is {index / df:.2g} of a "
                    "Poisson's, which this law cannot match. The mean stands, but its interval is "
                    "too wide and simulated broods will vary too much. Fit the single broods with ",
                    Option("model", "compois", "fit_broods"),
                    ".",
                )
            ]
        if not self.size_law.varies_more and special.chdtrc(df, index) < 0.05:
            return [
                Note(
                    f"The broods are overdispersed: their variance is {index / df:.2g} times a "
                    "Poisson's, so these intervals are too narrow. Use ",
                    Option("model", "negbin", "fit_broods"),
                    ".",
                )
            ]
        return []

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if not np.any(self.response > self.truncated):
            return (
                f"Every brood has size {int(self.truncated)}, so the mean has only an upper bound."
            )
        reasons = []
        if limits.get("k") == np.inf:
            reasons.append(
                "The broods vary no more than a Poisson allows, so the negative binomial has "
                "become the Poisson."
            )
        if limits.get("nu") == 1:
            reasons.append("The broods vary no less than a Poisson's, which the law has become.")
        if limits.get("nu") == np.inf:
            reasons.append("The broods vary as little as whole numbers with their mean can.")
        if limits.get("cluster_sd") == 0:
            reasons.append(NO_DIFFERENCES)
        if limits.get("k") == 0:
            reasons.append(
                "The sizes are so skewed that the truncated law has become a log series, in which "
                "nearly all broods are empty and unseen. Only the mean of those seen is known."
            )
        elif limits.keys() - {"k", "nu", "cluster_sd"}:
            reasons.append("In some group or range of a covariate all broods have the least size.")
        return " ".join(reasons)


def reported_k(k: Array) -> Array:
    """`k` with the stand-in for infinity undone."""
    return np.where(k >= POISSON_K, np.inf, k)
