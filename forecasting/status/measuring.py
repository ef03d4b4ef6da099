"""The posterior from which a past change is read.

A forecast gains by shrinking a trend towards zero, but a measurement of the past would be biased
by it. So the past is fitted under `measuring_priors`.
"""

import dataclasses
import hashlib

from allee.common.streams import Stream, seed_from
from allee.datasets.table import Table
from allee.estimation.census.learned.posterior import CensusPosterior, census_posterior
from allee.estimation.census.learned.priors import LEARNED, Priors

_VAGUE_TREND = 0.25  # a year, in log size: flat over any trend that could last three generations


def seed_for(seed: int, label: str) -> int:
    """A series' own seed, which depends on its label and not on its place in the table."""
    digest = hashlib.sha256(f"{seed}:{label}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:8]) >> 11  # few enough bits for a float or JSON to hold


def measuring_priors() -> Priors:
    """The learned priors, with a vague trend in every model.

    A trend that faded does so more slowly, by the factor that leaves its yearly change as learned.
    """
    medians = {}
    for model, own in LEARNED.medians.items():
        medians[model] = {**own, "trend": _VAGUE_TREND}
        if "fading" in own:
            medians[model]["fading"] = own["fading"] * (own["trend"] / _VAGUE_TREND) ** 2
    return dataclasses.replace(LEARNED, medians=medians)


def measure(
    table: Table, seed: int, draws: int, individuals: bool | None, closed: bool | None = None
) -> CensusPosterior:
    """The posterior of a census under those priors."""
    own, priors = seed_from(seed, Stream.SITE_MEASURED), measuring_priors()
    return census_posterior(
        table, own, draws=draws, individuals=individuals, priors=priors, closed=closed
    )
