"""Random counts for a whole batch of populations at once."""

from typing import Any

import numpy as np

from allee.common.checks import Array
from allee.models.numerics.compiled import hot_loop
from allee.models.numerics.random_bits import seed_state, uniform
from allee.models.populations.stages import tables
from allee.models.populations.stages.chance import keep, load, store, thin

_WORTH_A_TABLE = 512  # counts that share one chance


@hot_loop
def _thin_each(trials: Array, chances: Array, out: Array, bits: Any) -> None:
    state = load(bits)
    for i in range(len(trials)):
        out[i], state = thin(trials[i], chances[i], state)
    store(bits, state)


@hot_loop
def _keep_each(counts: Array, wanted: Array, spare: Array, bits: Any) -> None:
    state, own = load(bits), spare[2]
    for i in range(len(wanted)):
        for c in range(len(counts)):
            own[c] = counts[c, i]
        state = keep(own, wanted[i], spare, state)
        for c in range(len(counts)):
            counts[c, i] = own[c]
    store(bits, state)


@hot_loop
def _broods(mothers: Array, means: Array, laws: Array, draws: Any, out: Array, bits: Any) -> None:
    state = load(bits)
    for i in range(len(mothers)):
        waiting, born, left, usual = mothers[i], 0.0, 1.0, 0.0
        for size in range(laws.shape[1]):
            chance = laws[draws[i], size]
            usual += size * chance
            if waiting > 0 and chance > 0:
                these, state = thin(waiting, chance / max(left, chance), state)
                born, waiting, left = born + size * these, waiting - these, left - chance
        each = means[i] / usual if born else 0.0  # above 1 if a good year enlarges the broods
        extra, state = thin(born, each % 1, state)
        out[i] = born * (each // 1) + extra
    store(bits, state)


@hot_loop
def _scatter(leaving: Array, reach: Array, out: Array, bits: Any) -> None:
    state, sites = load(bits), len(reach)
    for home in range(sites):
        for i in range(leaving.shape[1]):
            waiting, passed = leaving[home, i], 0.0
            if waiting <= sites:  # one by one, so that the cost does not grow with the sites
                for _ in range(int(waiting)):
                    u, state = uniform(state)
                    out[np.searchsorted(reach[home], u * reach[home, -1], side="right"), i] += 1
                continue
            for to in range(sites):
                share = (reach[home, to] - passed) / max(reach[home, -1] - passed, 1e-300)
                these, state = thin(waiting, share, state)
                out[to, i] += these
                waiting, passed = waiting - these, reach[home, to]
    store(bits, state)


def flat(values: Any, shape: tuple[int, ...], dtype: type = float) -> Any:
    """`values` broadcast to this shape, as a new vector."""
    whole: Any = np.empty(shape, dtype)
    whole[...] = values
    return whole.ravel()


class Dice:
    """Draws counts as arrays of floats. Without `chance`, each is replaced by its mean.

    `bits` is the state of the random numbers that compiled code uses.
    """

    def __init__(self, rng: np.random.Generator, chance: bool) -> None:
        self.rng, self.chance, self.bits = rng, chance, np.array(seed_state(rng), np.uint64)

    def thin(self, counts: Array, chance: Any) -> Array:
        """How many pass, each with this chance."""
        if not self.chance:
            return counts * np.clip(chance, 0, 1)
        out, trials = np.empty(counts.shape), counts.ravel()
        p = np.asarray(chance).item() if np.size(chance) == 1 else None
        if p is not None and not 0 < p < 1:
            return counts * (p >= 1)
        if p is not None and len(trials) >= _WORTH_A_TABLE:
            tables.thin_alike(trials, p, *tables.binomial_tables(p), out.ravel(), self.bits)
        else:
            _thin_each(trials, flat(chance, counts.shape), out.ravel(), self.bits)
        return out

    def poisson(self, means: Array) -> Array:
        if not self.chance:
            return means
        out = np.empty(means.shape)
        tables.poisson_each(means.ravel(), *tables.poisson_tables(), out.ravel(), self.bits)
        return out

    def broods(self, mothers: Array, means: Any, laws: Array, draws: Any) -> Array:
        """The young counted of mothers who average `means`, with broods by their draw's law."""
        shape, out = mothers.shape, np.empty(mothers.shape)
        each = mothers.ravel(), flat(means, shape), np.array(laws), flat(draws, shape, np.int64)
        _broods(*each, out.ravel(), self.bits)
        return out

    def down(self, numbers: Any) -> Any:
        """A limit, in whole individuals."""
        return np.floor(numbers) if self.chance else numbers

    def whole(self, numbers: Any, shape: tuple[int, ...]) -> Any:
        """A quota, in whole individuals: one of 0.3 is one individual three times out of ten."""
        return np.floor(numbers + self.rng.random(shape)) if self.chance else numbers

    def keep(self, counts: Array, wanted: Any) -> Array:
        """`counts` cut down at random until at most `wanted` are left along their first axis."""
        if len(counts) == 1:
            return np.minimum(counts, wanted)
        if not self.chance:
            total = counts.sum(axis=0)
            return counts * (np.minimum(wanted, total) / np.maximum(total, 1e-300))
        kept, spare = np.array(counts, order="C"), np.empty((3, len(counts)))
        _keep_each(kept.reshape(len(kept), -1), flat(wanted, kept.shape[1:]), spare, self.bits)
        return kept

    def scatter(self, leaving: Array, matrix: Array) -> Array:
        """Where those `leaving` each site arrive, in proportion to its column of `matrix`."""
        if not self.chance:
            return (matrix / np.maximum(matrix.sum(axis=0), 1e-300)) @ leaving
        out = np.zeros(leaving.shape)
        _scatter(np.array(leaving), np.cumsum(matrix, axis=0).T.copy(), out, self.bits)
        return out
