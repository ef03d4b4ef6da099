"""Joint draws of the past states, backwards from the filter."""

from collections.abc import Mapping

import numpy as np

from allee.estimation.census.learned.filter import Forces, Record, forces, run_filter
from allee.estimation.core.parameters import Array
from allee.models.populations.learned.dynamics import (
    LEVEL,
    SWING,
    SWING_AHEAD,
    TREND,
    Step,
    Tails,
    step_law,
)


def draw_normal(mean: Array, cov: Array, rng: np.random.Generator) -> Array:
    """A draw for each row, by a Cholesky factor that allows for coordinates with no variance."""
    draw, cov = mean.copy(), cov.copy()
    for j in range(mean.shape[1]):
        sd = np.sqrt(np.maximum(cov[:, j, j], 0))[:, None]
        column = np.where(sd > 1e-7, cov[:, j] / np.maximum(sd, 1e-7), 0.0)
        draw += column * rng.standard_normal((len(mean), 1))
        cov -= column[:, :, None] * column[:, None, :]
    return draw


def _matrices(law: Step, pushed: Forces) -> tuple[Array, Array, Array]:
    """A step's transition, its noise, and what a shock adds to that: each (batch, 4, 4)."""
    move, noise, shock = np.zeros((3, len(law.carry), 4, 4))
    move[:, LEVEL, LEVEL], move[:, LEVEL, TREND] = 1.0, law.carry
    move[:, TREND, TREND], noise[:, TREND, TREND] = law.trend_kept, law.trend_noise
    move[:, SWING, SWING_AHEAD], move[:, SWING_AHEAD, SWING] = law.sine, -law.sine
    noise[:, LEVEL, LEVEL], shock[:, LEVEL, LEVEL] = law.level_noise, law.level_shock
    noise[:, LEVEL, TREND] = noise[:, TREND, LEVEL] = law.shared_noise
    for j in (SWING, SWING_AHEAD):
        move[:, j, j], noise[:, j, j], shock[:, j, j] = law.cosine, law.swing_noise, law.swing_shock
    noise[:, LEVEL, LEVEL] += pushed.level_noise
    noise[:, SWING, SWING] += pushed.swing_noise
    return move, noise + 1e-12 * np.eye(4), shock


def draw_states(
    record: Record,
    params: Mapping[str, Array],
    tails: Tails,
    keep: int,
    rng: np.random.Generator,
    followed: Array | None = None,
) -> Array:
    """A joint draw of the last `keep` states for each parameter vector: (batch, keep, 4).

    By sampling backwards from the filter (Carter and Kohn 1994), drawing at each step whether it
    held a shock or a crash. `followed` is as in `run_filter`.
    """
    _, _, means, covariances = run_filter(record, params, tails, keep, rng, followed=followed)
    states, every = np.empty_like(means), forces(record, params, followed)
    states[:, -1] = draw_normal(means[:, -1], covariances[:, -1], rng)
    for back in range(2, keep + 1):
        mean, cov = means[:, -back], covariances[:, -back]
        law = step_law(params, record.gaps[1 - back], tails)
        pushed = Forces(*(each[:, 1 - back] for each in every))
        move, noise, shock = _matrices(law, pushed)
        miss = states[:, 1 - back] - np.einsum("bij,bj->bi", move, mean)
        miss[:, LEVEL] -= pushed.level
        miss[:, SWING] -= pushed.swing
        cross = move @ cov
        calm = cross @ move.transpose(0, 2, 1) + noise
        spreads, misses = np.stack([calm, calm + shock, calm]), np.stack([miss] * 3)
        for j, share in ((LEVEL, 1 - params["rebound"]), (SWING, params["rebound"])):
            spreads[2, :, j, j] += share * tails.crash_sd**2
            misses[2, :, j] -= share * tails.crash_mean
        chances = [1 - law.shock_chance - law.crash_chance, law.shock_chance, law.crash_chance]
        solved = np.linalg.solve(spreads, misses[..., None])[..., 0]
        fits = -0.5 * (np.linalg.slogdet(spreads)[1] + (solved * misses).sum(axis=-1))
        with np.errstate(divide="ignore"):
            fits += np.log(np.maximum(chances, 0))
        way = (fits + rng.gumbel(size=fits.shape)).argmax(axis=0), np.arange(len(mean))
        gain = np.linalg.solve(spreads[way], cross)
        mean = mean + np.einsum("bji,bj->bi", gain, misses[way])
        states[:, -back] = draw_normal(mean, cov - gain.transpose(0, 2, 1) @ cross, rng)
    return states
