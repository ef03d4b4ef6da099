"""The scales on which the RH and NE mating curves are linear in log density."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from allee.estimation.core.parameters import Array


class Link(NamedTuple):
    """A scale on which a curve is linear.

    Attributes
    ----------
    kernel, derivatives
        From the linear predictor, successes and trials to the log-likelihood less its constant;
        and to its slope and negated curvature.
    sign
        That of the log of the curve's parameter in the linear predictor.
    """

    kernel: Callable[[Array, Array, Array], Array]
    derivatives: Callable[[Array, Array, Array], tuple[Array, Array]]
    sign: float


def _logit_kernel(eta: Array, mated: Array, trials: Array) -> Array:
    return mated * eta - trials * (np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta))))


def _logit_derivatives(eta: Array, mated: Array, trials: Array) -> tuple[Array, Array]:
    chance = special.expit(eta)
    return mated - trials * chance, trials * chance * (1 - chance)


def _cloglog_kernel(eta: Array, mated: Array, trials: Array) -> Array:
    hazard = np.exp(np.clip(eta, -600.0, 100.0))
    return mated * np.log(-np.expm1(-hazard)) - (trials - mated) * hazard


def _cloglog_derivatives(eta: Array, mated: Array, trials: Array) -> tuple[Array, Array]:
    hazard = np.exp(np.clip(eta, -600.0, 100.0))
    ratio, missed = hazard / np.expm1(hazard), (trials - mated) * hazard
    return mated * ratio - missed, missed + mated * ratio * (ratio + hazard - 1)


LOGIT = Link(_logit_kernel, _logit_derivatives, -1.0)
CLOGLOG = Link(_cloglog_kernel, _cloglog_derivatives, 1.0)
