"""The models that `forecast_census` averages, and their priors.

The figures come from ``benchmarks/learn_priors.py``, run on bird and mammal censuses of the Global
Population Dynamics Database. Each quantity is log-normal. `noise` is the standard deviation of a
year's change in log size, and the others that are ratios to it say so in `MEANINGS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from allee.estimation.core.parameters import Array
from allee.models.populations.learned.dynamics import Tails

MEANINGS = {
    "noise": "sd of a year's change in log size",
    "error": "sd of counting error, over noise",
    "trend": "sd of the yearly trend, at a noise of 0.2",
    "fading": "rate at which the trend fades",
    "wander": "sd of a year's lasting change, over noise",
    "return": "rate at which a swing dies away",
    "period": "years in a cycle, beyond the shortest of 2",
    "dispersion": "sampling variance of a count, over its mean",
    "turnover": "births plus deaths per individual a year",
}
_USUAL_NOISE = 0.2


@dataclass(frozen=True)
class Priors:
    """What is believed of a population before its own counts are seen.

    Attributes
    ----------
    weights
        The chance of each model.
    medians
        For each model, the median of each quantity of `MEANINGS` that is its own.
    shared
        The medians of the quantities that all models have alike.
    spreads
        The standard deviation of the log of each quantity.
    isolated
        The chance that nobody comes or goes, so that chance births and deaths have a lasting
        effect. A few animals counted on one plot are often part of a wider population.
    """

    weights: Mapping[str, float]
    medians: Mapping[str, Mapping[str, float]]
    shared: Mapping[str, float]
    spreads: Mapping[str, float]
    tails: Tails
    isolated: float = 0.5

    def of(self, model: str) -> dict[str, float]:
        """The median of every quantity that a model has."""
        return {**self.medians[model], **self.shared}

    def size(self, model: str) -> int:
        """How many normal scores make a draw: one for each quantity, and last one for isolation."""
        return len(self.of(model)) + 1

    def logs(self, model: str, scores: Array) -> dict[str, Array]:
        """The log of each of a model's quantities, at normal scores (draws, `size`)."""
        return {
            name: np.log(median) + self.spreads[name] * column
            for (name, median), column in zip(self.of(model).items(), scores.T[:-1], strict=True)
        }

    def parameters(self, model: str, scores: Array) -> Array:
        """The likelihood's parameter vectors at standard normal scores."""
        value = {name: np.exp(logs) for name, logs in self.logs(model, scores).items()}
        noise, absent = value["noise"], np.zeros(len(scores))
        swings = "return" in value
        return np.column_stack(
            [
                (noise * value.get("wander", 1.0)) ** 2,
                # Noisier populations have stronger trends, but less than in proportion.
                value.get("trend", absent) * np.sqrt(noise / _USUAL_NOISE),
                value.get("fading", absent),
                noise**2 if swings else absent,
                value.get("return", absent),
                1 / (2 + value["period"]) if "period" in value else absent,
                (noise * value["error"]) ** 2,
                value["dispersion"],
                value["turnover"],
                special.ndtr(scores[:, -1]) < self.isolated,
            ]
        )


LEARNED = Priors(
    weights={
        "random walk": 0.26,
        "steady trend": 0.2,
        "fading trend": 0.14,
        "regulated": 0.15,
        "cycling": 0.25,
    },
    medians={
        "random walk": {"noise": 0.24, "error": 0.47},
        "steady trend": {"noise": 0.07, "error": 1.0, "trend": 0.09},
        "fading trend": {"noise": 0.12, "error": 0.8, "trend": 0.15, "fading": 0.2},
        "regulated": {"noise": 0.28, "error": 0.38, "wander": 0.24, "return": 0.34},
        "cycling": {"noise": 0.23, "error": 0.41, "wander": 0.79, "return": 0.19, "period": 6.3},
    },
    shared={"dispersion": 0.46, "turnover": 0.3},
    spreads={
        "noise": 0.9,
        "error": 0.98,
        "trend": 0.9,
        "fading": 0.8,
        "wander": 0.49,
        "return": 0.41,
        "period": 0.54,
        "dispersion": 2.0,
        "turnover": 0.7,
    },
    tails=Tails(
        shock_rate=0.04,
        shock_years=6.0,
        shock_sd=0.25,
        miscount_chance=0.04,
        miscount_factor=10.0,
        volatility_sd=0.5,
        crash_rate=0.002,
        crash_mean=-1.0,
        crash_sd=2.0,
        wild_chance=0.005,
        wild_sd=3.0,
        blank_chance=0.2,
    ),
)
