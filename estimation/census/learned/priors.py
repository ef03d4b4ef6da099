"""The models that `forecast_census` averages, and their priors.

The figures come from ``benchmarks/learn_priors.py``, run on bird and mammal censuses of the Global
Population Dynamics Database, and from ``benchmarks/learn_extinctions.py``. Each quantity is
log-normal. `noise` is the standard deviation of a year's change in log size, and the others that
are ratios to it say so in `MEANINGS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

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
    "generation": "years in a generation",
    "demographic": "variance that births and deaths add for each individual in a generation",
    "turnover": "the same in a year, in place of that",
    "theta": "size at which a shortage of mates halves births",
    "catastrophes": "crashes in a generation, at a noise of 0.2",
    "arrivals": "immigrants in a generation, at an open site",
}
USUAL_NOISE = 0.2
_USUAL_GENERATION = 4.0  # years, for the birds and mammals whose swings were learned from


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
        The chance that the counts are of a population on its own, which its smallness and its
        catastrophes can harm. Otherwise they sample a wider one, as a plot or a hunting bag does.
        This bears on what a census will record, and not on the risk, which is to those counted.
    sheltered
        The chance that it meets no catastrophes at all.
    wider_crash_rate
        Crashes a year in a wider population.
    """

    weights: Mapping[str, float]
    medians: Mapping[str, Mapping[str, float]]
    shared: Mapping[str, float]
    spreads: Mapping[str, float]
    tails: Tails
    isolated: float = 0.5
    sheltered: float = 0.25
    wider_crash_rate: float = 0.002

    @property
    def wider(self) -> dict[str, float]:
        """The parameters that differ where the counts sample a wider population."""
        return {"isolated": 0, "catastrophe_rate": self.wider_crash_rate, "rebound": 0}

    def of(self, model: str) -> dict[str, float]:
        """The median of every quantity that a model has."""
        return {**self.medians[model], **self.shared}

    def with_generation(self, years: float) -> "Priors":
        """The same for a population whose generation time is known.

        Regulation acts on births and deaths, so its pace goes with the generations, and so do the
        odds that it shows within some years. A cycle, which may be set by prey or predators, stays
        as it was learned.
        """
        pace, weights = _USUAL_GENERATION / years, dict(self.weights)
        medians = {model: dict(own) for model, own in self.medians.items()}
        for model, own in medians.items():
            if "return" in own and "period" not in own:
                own["return"] *= pace
                weights[model] *= pace
        weights = {model: weight / sum(weights.values()) for model, weight in weights.items()}
        shared, spreads = {**self.shared, "generation": years}, {**self.spreads, "generation": 0.0}
        return replace(self, weights=weights, medians=medians, shared=shared, spreads=spreads)

    def size(self, model: str) -> int:
        """How many normal scores make a draw: one for each quantity, and two more.

        Those are for shelter, and for the share of released animals that survives.
        """
        return len(self.of(model)) + 2

    def logs(self, model: str, scores: Array) -> dict[str, Array]:
        """The log of each of a model's quantities, at normal scores (draws, `size`)."""
        return {
            name: np.log(median) + self.spreads[name] * column
            for (name, median), column in zip(self.of(model).items(), scores.T[:-2], strict=True)
        }

    def parameters(self, model: str, scores: Array) -> Array:
        """The likelihood's parameter vectors at standard normal scores."""
        value = {name: np.exp(logs) for name, logs in self.logs(model, scores).items()}
        noise, absent = value["noise"], np.zeros(len(scores))
        shelter, release_survival = special.ndtr(scores[:, -2:]).T
        swings, generation = "return" in value, value.get("generation", absent + _USUAL_GENERATION)
        catastrophes = np.where(shelter < self.sheltered, 0.0, value.get("catastrophes", 0.0))
        return np.column_stack(
            [
                (noise * value.get("wander", 1.0)) ** 2,
                # Noisier populations have stronger trends, but less than in proportion.
                value.get("trend", absent) * np.sqrt(noise / USUAL_NOISE),
                value.get("fading", absent),
                noise**2 if swings else absent,
                value.get("return", absent),
                1 / (2 + value["period"]) if "period" in value else absent,
                (noise * value["error"]) ** 2,
                value["dispersion"],
                value["turnover"] if "turnover" in value else value["demographic"] / generation,
                absent + 1,
                generation,
                value.get("theta", absent),
                # Catastrophes are the worst of the bad years, so they come oftener with the noise.
                catastrophes * noise / USUAL_NOISE / generation,
                absent + swings,
                value.get("arrivals", absent) / generation,
                release_survival,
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
    shared={
        "dispersion": 0.46,
        "generation": 4.0,
        "demographic": 1.3,
        "theta": 0.48,
        "catastrophes": 0.035,
        "arrivals": 1.0,
    },
    spreads={
        "noise": 0.9,
        "error": 0.98,
        "trend": 0.9,
        "fading": 0.8,
        "wander": 0.49,
        "return": 0.41,
        "period": 0.54,
        "dispersion": 2.0,
        "generation": 0.7,
        "demographic": 0.8,
        "turnover": 0.7,
        "theta": 1.5,
        "catastrophes": 1.2,
        "arrivals": 1.5,
    },
    tails=Tails(
        shock_rate=0.04,
        shock_years=6.0,
        shock_sd=0.25,
        miscount_chance=0.04,
        miscount_factor=10.0,
        volatility_sd=0.5,
        crash_rate=0.0,
        crash_mean=-2.0,
        crash_sd=2.0,
        wild_chance=0.005,
        wild_sd=3.0,
        blank_chance=0.2,
        most_room=100.0,
    ),
)
