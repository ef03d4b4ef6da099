"""Random numbers: one seed gives one answer, since each use of it has a stream of its own."""

import secrets
from enum import IntEnum

import numpy as np

from allee.common.checks import check_count


class Stream(IntEnum):
    """What each stream of a seed is for.

    Seeded answers depend on these integers, so they never change. Two may be equal only where
    they belong to different calls.
    """

    # `sample`, and its posterior
    FIRST_POINTS = 0
    WALKERS = 1
    KEPT_DRAWS = 2
    PREDICTIVE = 3
    NEW_CLUSTER = 4
    JUMPS = 5
    # `integrate`, besides those
    HAMILTONIAN = 6
    LAST_SIZES = 7
    CHECKS = 8
    # Forecasts and decisions
    PATHS = 20
    PARAMETERS = 21
    DECISION = 22
    START = 23
    MODEL_OF_DRAW = 34
    OWN_POSTERIOR = 50
    PLUG_IN = 53
    STAGE_GROWTH = 71
    # The census with learned priors
    IMPORTANCE = 30
    HISTORIES = 31
    FUTURE_COUNTS = 32
    EACH_MODEL = 33
    HINDCAST = 35
    SENSITIVITY = 36
    EACH_SITE = 37
    # Red List and screening, from the seed of a series
    SITE_MEASURED = 0
    SITE_FORECAST = 1
    SITE_FILLED = 2
    SITE_GROWTH = 3
    SITE_RISK = 10
    # Plots
    PLOT = 70


def resolve_seed(seed: int | None) -> int:
    """The given seed, or a fresh one that a result can record so that it can be repeated."""
    return secrets.randbits(32) if seed is None else check_count(seed, "seed", 0, 2**63 - 1)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The independent generator that `key`, such as a chunk's number, selects from `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def seed_from(seed: int, *key: int, bits: int = 63) -> int:
    """A seed for a call within a call, from the stream that `key` selects."""
    return int(stream(seed, *key).integers(2**bits))
