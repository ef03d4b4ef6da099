"""Special functions in the forms that stay accurate at the limits of our models."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from allee.common.checks import Array


def stirling_error(x: Any) -> Any:
    """What Stirling's formula leaves out of ``log(Gamma(x))``, for x from 20 up."""
    u = 1 / x / x
    return (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u / 1680))) / x


def log_rising_ratio(a: ArrayLike, n: ArrayLike) -> Array:
    """``log(Gamma(a + n) / (Gamma(a) a^n))``, which tends to 0 as ``a`` grows.

    The negative binomial and beta-binomial reach the Poisson and binomial through this term,
    where a difference of log-gammas would lose every digit.
    """
    a, n = np.clip(np.asarray(a, dtype=float), 1e-300, 1e300), np.asarray(n, dtype=float)
    small, large = np.minimum(a, 20.0), np.maximum(a, 20.0)
    direct = special.gammaln(small + n) - special.gammaln(small) - n * np.log(small)
    series = (large + n - 0.5) * np.log1p(n / large) - n
    return np.where(a < 20.0, direct, series + stirling_error(large + n) - stirling_error(large))
