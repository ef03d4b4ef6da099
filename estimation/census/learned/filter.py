"""A Kalman filter for the model of `dynamics`, made robust to shocks, bad counts and zeros.

Each count is explained in five ways: as ordinary, bad or wild, or as following a shock or a
crash. The updates are merged into the normal law with their mean and covariance (the first-order
pseudo-Bayes filter). A count of individuals is Poisson, in units of the dispersion, and enters by
Laplace's method. A zero of an index says only that it fell below a limit, and updates the state by
the moments of a truncated normal law. For an index with none of these the filter is exact.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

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
    gaps, moved, chance
        Of the step that led to it: its years; the change in log size made by releases and
        removals; and the variance of chance births and deaths for each unit of turnover.
    """

    logs: Array
    zero: Array
    known_error: Array
    sampling: Array
    gaps: Array
    moved: Array
    chance: Array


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
def _predict(mean: Array, cov: Array, law: Array) -> None:
    """Carry the state over an ordinary step whose law is a row of `Step`'s members."""
    carry, kept, cosine, sine = law[0], law[1], law[2], law[3]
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
    cov[0, 0] += law[4]
    cov[0, 1] += law[5]
    cov[1, 0] += law[5]
    cov[1, 1] += law[6]
    cov[2, 2] += law[7]
    cov[3, 3] += law[7]


@kernel
def _update(
    mean: Array,
    cov: Array,
    error: float,
    groups: float,
    zero: bool,
    ways: Array,
    luck: float,
    work: Array,
) -> float:
    """Condition the state on a count, and return that count's likelihood.

    `error` is the log count less its prediction, and `groups` is infinite if it is not sampled.
    Each row of `ways` is one explanation: its chance, the mean and variance of a jump in the level,
    the variance of a jump in the swing, and that of counting error. `work` is overwritten.

    The updates are merged unless `luck`, from 0 to 1, is given to pick one by its probability.
    """
    shared, shift, weights, slopes, bends = work[0], work[1], work[2], work[3], work[4]
    for j in range(4):
        shared[j] = cov[j, 0] + cov[j, 2]  # with true log size
    shift[:] = 0.0
    for way in range(_WAYS):
        variance = shared[0] + shared[2] + ways[way, 2] + ways[way, 3] + ways[way, 4]
        miss = error - ways[way, 1]
        if groups < math.inf:
            fit, slopes[way], bends[way] = _explain_sampled(miss, variance, groups, zero)
        else:
            fit, slopes[way], bends[way] = _explain(miss, variance, zero)
        weights[way] = ways[way, 0] * fit
    weights[_SHOCK] += 1e-300  # what nothing explains is taken for a shock
    total = weights.sum()
    if luck >= 0:
        picked = min(np.searchsorted(np.cumsum(weights), luck * total), _WAYS - 1)
        weights[:] = 0.0
        weights[picked] = total
    for way in range(_WAYS):
        weight, jump, level, swing = weights[way] / total, ways[way, 1], ways[way, 2], ways[way, 3]
        if weight < 1e-12:
            continue
        gain = (shared[0] + level, shared[1], shared[2] + swing, shared[3])
        slope = slopes[way]
        moved = (jump + slope * gain[0], slope * gain[1], slope * gain[2], slope * gain[3])
        for j in range(4):
            shift[j] += weight * moved[j]
            for k in range(4):
                cov[j, k] += weight * (moved[j] * moved[k] - bends[way] * gain[j] * gain[k])
        cov[0, 0] += weight * level
        cov[2, 2] += weight * swing
        cov[3, 3] += weight * swing
    for j in range(4):
        mean[j] += shift[j]
        for k in range(4):
            cov[j, k] -= shift[j] * shift[k]
    return total


@kernel
def _filter(
    record: Array,
    laws: Array,
    which_law: np.ndarray,
    own: Array,
    tails: Array,
    terms: Array,
    surprises: Array,
    means: Array,
    covariances: Array,
) -> None:
    """Fill the last four arrays. `record` is (counts, `Record`'s members)."""
    mean, cov, ways, work = (
        np.empty(4),
        np.empty((4, 4)),
        np.zeros((_WAYS, 5)),
        np.empty((5, _WAYS)),
    )
    miscount_chance, miscount_factor, wild_chance, wild_sd, blank_chance, crash_mean, crash_sd = (
        tails
    )
    ways[_CRASH, 1], ways[_CRASH, 2] = crash_mean, crash_sd**2
    skipped = len(record) - means.shape[1]
    for i in range(len(own)):
        error_variance, dispersion, turnover = own[i, 0], own[i, 1], own[i, 2]
        mean[:], cov[:] = 0.0, 0.0
        mean[0], cov[0, 0], cov[1, 1] = record[0, 0], _FIRST_LEVEL, own[i, 3]
        cov[2, 2] = cov[3, 3] = own[i, 4]
        for t in range(len(record)):
            law, zero = laws[i, which_law[t]], record[t, 1] > 0
            _predict(mean, cov, law)
            mean[0] += record[t, 5] - turnover * record[t, 6] / 2
            cov[0, 0] += turnover * record[t, 6]
            error = record[t, 0] - mean[0] - mean[2]
            sampling = record[t, 3] * (max(dispersion, _LEAST_GROUP) if zero else dispersion)
            calm = max(1 - law[10] - law[11], 0.0)
            wild, spread = wild_chance, wild_sd
            if zero and blank_chance > 0:  # so wide that the zero says nothing of the size
                wild, spread = blank_chance, _BLANK_SD
            ways[_ORDINARY, 0] = calm * (1 - miscount_chance - wild)
            ways[_BAD, 0], ways[_WILD, 0] = calm * miscount_chance, calm * wild
            ways[_SHOCK, 0], ways[_SHOCK, 2], ways[_SHOCK, 3] = law[10], law[8], law[9]
            ways[_CRASH, 0] = law[11]
            ways[:, 4] = error_variance + record[t, 2]
            ways[_BAD, 4] += (miscount_factor - 1) * error_variance
            ways[_WILD, 4] += spread**2
            usual = cov[0, 0] + 2 * cov[0, 2] + cov[2, 2] + ways[_ORDINARY, 4] + sampling
            surprises[i, t] = error / math.sqrt(usual)
            luck = own[i, 5] if t == len(record) - 1 else -1.0
            terms[i, t] = math.log(_update(mean, cov, error, 1 / sampling, zero, ways, luck, work))
            if t >= skipped:
                for j in range(4):
                    means[i, t - skipped, j] = mean[j]
                    for k in range(4):
                        covariances[i, t - skipped, j, k] = cov[j, k]


def lasting_turnover(params: Mapping[str, Array]) -> Array:
    """The turnover whose chance effects last, which is none unless the population is isolated."""
    return params["turnover"] * params["isolated"]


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
    noises = [params["observation_variance"], params["dispersion"], lasting_turnover(params)]
    luck = np.full(batch, -1.0) if rng is None else rng.random(batch)
    own = np.column_stack([*noises, params["trend_sd"] ** 2, swing_spread(params), luck])
    counting = [tails.miscount_chance, tails.miscount_factor, tails.wild_chance, tails.wild_sd]
    came_back = np.any(np.diff(record.zero) < 0)
    rare = np.array(
        [*counting, tails.blank_chance if came_back else 0.0, tails.crash_mean, tails.crash_sd],
        float,
    )
    together = max(_CELLS // (len(gaps) * len(Step._fields)), 1)
    for first in range(0, batch, together):
        rows = slice(first, first + together)
        law = step_law({name: values[rows, None] for name, values in params.items()}, gaps, tails)
        _filter(
            np.column_stack(record),
            np.stack(law, axis=-1),
            which,
            own[rows],
            rare,
            *(values[rows] for values in found),
        )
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


def _matrices(law: Step, chance: Array) -> tuple[Array, Array, Array]:
    """A step's transition, its noise, and what a shock adds to that: each (batch, 4, 4)."""
    move, noise, shock = np.zeros((3, len(chance), 4, 4))
    move[:, LEVEL, LEVEL], move[:, LEVEL, TREND] = 1.0, law.carry
    move[:, TREND, TREND], noise[:, TREND, TREND] = law.trend_kept, law.trend_noise
    move[:, SWING, SWING_AHEAD], move[:, SWING_AHEAD, SWING] = law.sine, -law.sine
    noise[:, LEVEL, LEVEL], shock[:, LEVEL, LEVEL] = law.level_noise + chance, law.level_shock
    noise[:, LEVEL, TREND] = noise[:, TREND, LEVEL] = law.shared_noise
    for j in (SWING, SWING_AHEAD):
        move[:, j, j], noise[:, j, j], shock[:, j, j] = law.cosine, law.swing_noise, law.swing_shock
    return move, noise + 1e-12 * np.eye(4), shock


def draw_states(
    record: Record, params: Mapping[str, Array], tails: Tails, keep: int, rng: np.random.Generator
) -> Array:
    """A joint draw of the last `keep` states for each parameter vector: (batch, keep, 4).

    By sampling backwards from the filter (Carter and Kohn 1994), drawing at each step whether it
    held a shock or a crash.
    """
    _, _, means, covariances = run_filter(record, params, tails, keep, rng)
    states = np.empty_like(means)
    states[:, -1] = _normal(means[:, -1], covariances[:, -1], rng)
    for back in range(2, keep + 1):
        mean, cov = means[:, -back], covariances[:, -back]
        law = step_law(params, record.gaps[1 - back], tails)
        chance = lasting_turnover(params) * record.chance[1 - back]
        move, noise, shock = _matrices(law, chance)
        miss = states[:, 1 - back] - np.einsum("bij,bj->bi", move, mean)
        miss[:, LEVEL] -= record.moved[1 - back] - chance / 2
        cross = move @ cov
        calm = cross @ move.transpose(0, 2, 1) + noise
        spreads, misses = np.stack([calm, calm + shock, calm]), np.stack([miss] * 3)
        spreads[2, :, LEVEL, LEVEL] += tails.crash_sd**2
        misses[2, :, LEVEL] -= tails.crash_mean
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
