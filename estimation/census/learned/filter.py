"""A Kalman filter for the model of `dynamics`, made robust to shocks, bad counts and zeros.

Each count is explained in five ways: as ordinary, bad or wild, or as following a shock or a
crash. The updates are merged into the normal law with their mean and covariance (the first-order
pseudo-Bayes filter). A count of individuals is Poisson, in units of the dispersion, and enters by
Laplace's method. A zero of an index says only that it fell below a limit, and updates the state by
the moments of a truncated normal law. For an index with none of these the filter is exact.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel
from allee.models.populations.learned.dynamics import (
    LEVEL,
    SWING,
    SWING_AHEAD,
    TREND,
    Step,
    Tails,
    step_law,
    swing_spread,
)

_FIRST_LEVEL = 9.0  # the variance of the level about the first count, which is next to flat
_ORDINARY, _BAD, _WILD, _SHOCK, _CRASH = range(_WAYS := 5)
# An explanation of a count: its chance, the means of jumps in the level and in the swing, their
# variances, and that of counting error.
_WAY = np.dtype([(n, float) for n in ("chance", "jump", "swing_jump", "level", "swing", "error")])
_BLANK_SD = 30.0
_LEAST_GROUP = 0.7  # however exact the count, half an individual is as likely seen as not
_CELLS = 2_000_000  # parameter vectors x counts in one batch


class Record(NamedTuple):
    """A census as the filter reads it. Each member has a value for each count.

    Attributes
    ----------
    logs, zero
        The log count or, where `zero` is 1, the limit that it fell below.
    known_error
        The variance of the log count's error, besides ``observation_variance`` and sampling.
    sampling
        1 over the count, or over the limit, if it is of individuals; 0 for an index.
    gaps
        The years of the step that led to it.
    before, released, removed
        The count that began that step, and the numbers then added and taken.
    least
        What a size of zero is taken for in a ratio.
    exposed
        The years in which the step met chance births and deaths: none for an index.
    """

    logs: Array
    zero: Array
    known_error: Array
    sampling: Array
    gaps: Array
    before: Array
    released: Array
    removed: Array
    least: Array
    exposed: Array


class Forces(NamedTuple):
    """What each step does to log size besides the environment: each (batch, counts).

    Attributes
    ----------
    level, swing
        The mean changes. Releases and removals move the level. So do chance, a shortage of mates
        and immigrants, unless the population rebounds from them.
    level_noise, swing_noise
        The variance of chance births and deaths, likewise.
    """

    level: Array
    swing: Array
    level_noise: Array
    swing_noise: Array


def forces(record: Record, params: Mapping[str, Array]) -> Forces:
    """The forces of each step, at the size that was counted at its start."""
    own = {name: values[:, None] for name, values in params.items()}
    left = record.before + own["release_survival"] * record.released - record.removed
    moved = np.log(np.maximum(left, record.least) / np.maximum(record.before, record.least))
    size, exposed = np.maximum(left, 1), own["isolated"] * record.exposed
    events = own["turnover"] * exposed
    noise, unmated = events / size, events / 2 * own["theta"] / (own["theta"] + size)
    drift = np.log1p(own["arrivals"] * exposed / size) - unmated - noise / 2
    rebound = own["rebound"]
    return Forces(
        moved + (1 - rebound) * drift, rebound * drift, (1 - rebound) * noise, rebound * noise
    )


class Filtered(NamedTuple):
    """Each count's log-likelihood and standardised surprise, and the law of the states kept."""

    terms: Array  # (batch, counts)
    surprises: Array
    means: Array  # (batch, states kept, 4)
    covariances: Array


@kernel
def _explain(error: float, variance: float, zero: bool) -> tuple[float, float, float]:
    """A count's likelihood, and the slope and negated curvature of its log in the prediction."""
    sd = math.sqrt(variance)
    score = error / sd
    density = math.exp(-0.5 * score * score) * 0.3989422804014327
    if not zero:
        return density / sd, score / sd, 1 / variance
    below = 0.5 * math.erfc(-score * 0.7071067811865476)
    ratio = density / below if score > -30 else -score - 1 / score
    return below, -ratio / sd, min(ratio * (ratio + score), 1.0) / variance


@kernel
def _explain_sampled(
    error: float, variance: float, groups: float, zero: bool
) -> tuple[float, float, float]:
    """`_explain` for a Poisson count of so many `groups`, or for none where so many were due.

    With u the log of the expected count over `groups`, the log-likelihood is seen * u - groups *
    exp(u), plus a constant. A normal law for the log count will not do in its place: it would let
    a population of hundreds be counted as 5, or as 0.
    """
    seen, centre = 0.0 if zero else groups, -error
    # Newton's method falls to the mode from above, and each of these lies above it.
    u = centre if zero else centre / (1 + variance * groups)
    if centre > 0:
        u = min(u, math.log1p(centre / (variance * groups)))
    due = groups * math.exp(u)
    for _ in range(50):
        step = (u - centre + variance * (due - seen)) / (1 + variance * due)
        u -= step
        due = groups * math.exp(u)
        if abs(step) < 1e-3:
            break
    narrowing = 1 + variance * due
    height = -0.5 * (u - centre) ** 2 / variance
    if zero:
        fit = math.exp(height - due)
    else:  # per unit of log count, with Stirling's formula for the factorial
        height += seen * (u - math.expm1(u))
        fit = math.exp(height) * seen / math.sqrt(2 * math.pi * (seen + 1 / 6))
    skew = 0.5 * due * variance / narrowing**2  # the mean lies below the mode
    return fit / math.sqrt(narrowing), (u - centre) / variance - skew, due / narrowing


@kernel
def _predict(mean: Array, cov: Array, law: Any) -> None:
    """Carry the state over an ordinary step whose law is a record of `Step`'s members."""
    carry, kept, cosine, sine = law.carry, law.trend_kept, law.cosine, law.sine
    mean[0] += carry * mean[1]
    mean[1] *= kept
    mean[2], mean[3] = cosine * mean[2] + sine * mean[3], cosine * mean[3] - sine * mean[2]
    for j in range(4):
        cov[0, j] += carry * cov[1, j]
        cov[1, j] *= kept
        first, second = cov[2, j], cov[3, j]
        cov[2, j], cov[3, j] = cosine * first + sine * second, cosine * second - sine * first
    for j in range(4):
        cov[j, 0] += carry * cov[j, 1]
        cov[j, 1] *= kept
        first, second = cov[j, 2], cov[j, 3]
        cov[j, 2], cov[j, 3] = cosine * first + sine * second, cosine * second - sine * first
    cov[0, 0] += law.level_noise
    cov[0, 1] += law.shared_noise
    cov[1, 0] += law.shared_noise
    cov[1, 1] += law.trend_noise
    cov[2, 2] += law.swing_noise
    cov[3, 3] += law.swing_noise


@kernel
def _update(
    mean: Array,
    cov: Array,
    error: float,
    groups: float,
    zero: bool,
    ways: Any,
    luck: float,
    work: Array,
) -> float:
    """Condition the state on a count, and return that count's likelihood.

    `error` is the log count less its prediction, and `groups` is infinite if it is not sampled.
    Each of `ways` is one explanation, as `_WAY` describes it. `work` is overwritten.

    The updates are merged unless `luck`, from 0 to 1, is given to pick one by its probability.
    """
    shared, shift, weights, slopes, bends = work[0], work[1], work[2], work[3], work[4]
    for j in range(4):
        shared[j] = cov[j, 0] + cov[j, 2]  # with true log size
    shift[:] = 0.0
    for way in range(_WAYS):
        variance = shared[0] + shared[2] + ways[way].level + ways[way].swing + ways[way].error
        miss = error - ways[way].jump - ways[way].swing_jump
        if groups < math.inf:
            fit, slopes[way], bends[way] = _explain_sampled(miss, variance, groups, zero)
        else:
            fit, slopes[way], bends[way] = _explain(miss, variance, zero)
        weights[way] = ways[way].chance * fit
    weights[_SHOCK] += 1e-300  # what nothing explains is taken for a shock
    total = weights.sum()
    if luck >= 0:
        picked = min(np.searchsorted(np.cumsum(weights), luck * total), _WAYS - 1)
        weights[:] = 0.0
        weights[picked] = total
    for way in range(_WAYS):
        weight, jump, level, swing = (
            weights[way] / total,
            ways[way].jump,
            ways[way].level,
            ways[way].swing,
        )
        if weight < 1e-12:
            continue
        gain = (shared[0] + level, shared[1], shared[2] + swing, shared[3])
        slope = slopes[way]
        swing_moved = ways[way].swing_jump + slope * gain[2]
        moved = (jump + slope * gain[0], slope * gain[1], swing_moved, slope * gain[3])
        for j in range(4):
            shift[j] += weight * moved[j]
            for k in range(4):
                cov[j, k] += weight * (moved[j] * moved[k] - bends[way] * gain[j] * gain[k])
        cov[0, 0] += weight * level
        cov[2, 2] += weight * swing
        if way == _SHOCK:  # a crash moves the swing alone, and not where it is heading
            cov[3, 3] += weight * swing
    for j in range(4):
        mean[j] += shift[j]
        for k in range(4):
            cov[j, k] -= shift[j] * shift[k]
    return total


class _Rare(NamedTuple):
    """The members of `Tails` that bear on a count."""

    miscount_chance: float
    miscount_factor: float
    wild_chance: float
    wild_sd: float
    blank_chance: float
    crash_mean: float
    crash_sd: float


class _Own(NamedTuple):
    """What the filter takes of each parameter vector besides its steps' laws.

    `trend` and `swing` are their variances at the first count. `luck` is as in `_update`.
    """

    error: Array
    dispersion: Array
    rebound: Array
    trend: Array
    swing: Array
    luck: Array


@kernel
def _set_ways(
    ways: Any, law: Any, rare: _Rare, rebound: float, error: float, known: float, zero: bool
) -> None:
    """Describe the explanations of one count, whose error has these two variances."""
    calm = max(1 - law.shock_chance - law.crash_chance, 0.0)
    wild, spread = rare.wild_chance, rare.wild_sd
    if zero and rare.blank_chance > 0:  # so wide that the zero says nothing of the size
        wild, spread = rare.blank_chance, _BLANK_SD
    for way in range(_WAYS):
        ways[way].error = error + known
    ordinary, bad, shock, crash = ways[_ORDINARY], ways[_BAD], ways[_SHOCK], ways[_CRASH]
    ordinary.chance = calm * (1 - rare.miscount_chance - wild)
    bad.chance = calm * rare.miscount_chance
    bad.error += (rare.miscount_factor - 1) * error
    ways[_WILD].chance = calm * wild
    ways[_WILD].error += spread**2
    shock.chance, shock.level, shock.swing = law.shock_chance, law.level_shock, law.swing_shock
    crash.chance = law.crash_chance
    crash.jump, crash.level = (1 - rebound) * rare.crash_mean, (1 - rebound) * rare.crash_sd**2
    crash.swing_jump, crash.swing = rebound * rare.crash_mean, rebound * rare.crash_sd**2


@kernel
def _filter(
    record: Record,
    pushed: Forces,
    laws: Any,
    which_law: np.ndarray,
    own: _Own,
    rare: _Rare,
    found: Filtered,
) -> None:
    """Fill `found`. `laws` holds a record for each parameter vector and each distinct gap."""
    mean, cov, work = np.empty(4), np.empty((4, 4)), np.empty((5, _WAYS))
    ways, length = np.zeros(_WAYS, _WAY), len(record.logs)
    skipped = length - found.means.shape[1]
    for i in range(len(laws)):
        mean[:], cov[:] = 0.0, 0.0
        mean[LEVEL], cov[LEVEL, LEVEL] = record.logs[0], _FIRST_LEVEL
        cov[TREND, TREND] = own.trend[i]
        cov[SWING, SWING] = cov[SWING_AHEAD, SWING_AHEAD] = own.swing[i]
        for t in range(length):
            law, zero = laws[i, which_law[t]], record.zero[t] > 0
            _predict(mean, cov, law)
            mean[LEVEL] += pushed.level[i, t]
            mean[SWING] += pushed.swing[i, t]
            cov[LEVEL, LEVEL] += pushed.level_noise[i, t]
            cov[SWING, SWING] += pushed.swing_noise[i, t]
            error = record.logs[t] - mean[LEVEL] - mean[SWING]
            dispersion = max(own.dispersion[i], _LEAST_GROUP) if zero else own.dispersion[i]
            sampling = record.sampling[t] * dispersion
            _set_ways(ways, law, rare, own.rebound[i], own.error[i], record.known_error[t], zero)
            usual = cov[LEVEL, LEVEL] + 2 * cov[LEVEL, SWING] + cov[SWING, SWING]
            found.surprises[i, t] = error / math.sqrt(usual + ways[_ORDINARY].error + sampling)
            luck = own.luck[i] if t == length - 1 else -1.0
            fit = _update(mean, cov, error, 1 / sampling, zero, ways, luck, work)
            found.terms[i, t] = math.log(fit)
            if t >= skipped:
                for j in range(4):
                    found.means[i, t - skipped, j] = mean[j]
                    for k in range(4):
                        found.covariances[i, t - skipped, j, k] = cov[j, k]


def run_filter(
    record: Record,
    params: Mapping[str, Array],
    tails: Tails,
    keep: int = 0,
    rng: np.random.Generator | None = None,
) -> Filtered:
    """Filter one census under each parameter vector, keeping the last `keep` states.

    With `rng`, the last state is given one explanation of its count, drawn by their probabilities.
    No later count will decide among them, and their merger might lie where none of them does.
    """
    batch, length = len(params["variance"]), len(record.logs)
    gaps, which = np.unique(record.gaps, return_inverse=True)
    found = Filtered(
        np.empty((batch, length)),
        np.empty((batch, length)),
        np.empty((batch, keep, 4)),
        np.empty((batch, keep, 4, 4)),
    )
    noises = [params["observation_variance"], params["dispersion"], params["rebound"]]
    luck = np.full(batch, -1.0) if rng is None else rng.random(batch)
    own = np.array([*noises, params["trend_sd"] ** 2, swing_spread(params), luck])
    rare = _Rare(*(float(getattr(tails, name)) for name in _Rare._fields))
    if not np.any(np.diff(record.zero) < 0):  # it never came back from zero
        rare = rare._replace(blank_chance=0.0)
    together = max(_CELLS // (len(gaps) * len(Step._fields) + length), 1)
    for first in range(0, batch, together):
        rows = slice(first, first + together)
        some = {name: values[rows] for name, values in params.items()}
        law = step_law({name: values[:, None] for name, values in some.items()}, gaps, tails)
        laws = np.stack(law, axis=-1).view([(name, float) for name in Step._fields])[:, :, 0]
        part = Filtered(*(values[rows] for values in found))
        _filter(record, forces(record, some), laws, which, _Own(*own[:, rows]), rare, part)
    return found


def _normal(mean: Array, cov: Array, rng: np.random.Generator) -> Array:
    """A draw for each row, by a Cholesky factor that allows for coordinates with no variance."""
    draw, cov = mean.copy(), cov.copy()
    for j in range(4):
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
    record: Record, params: Mapping[str, Array], tails: Tails, keep: int, rng: np.random.Generator
) -> Array:
    """A joint draw of the last `keep` states for each parameter vector: (batch, keep, 4).

    By sampling backwards from the filter (Carter and Kohn 1994), drawing at each step whether it
    held a shock or a crash.
    """
    _, _, means, covariances = run_filter(record, params, tails, keep, rng)
    states, every = np.empty_like(means), forces(record, params)
    states[:, -1] = _normal(means[:, -1], covariances[:, -1], rng)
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
        states[:, -back] = _normal(mean, cov - gain.transpose(0, 2, 1) @ cross, rng)
    return states
