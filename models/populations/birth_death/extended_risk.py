"""The risk under the rates of `extended`, from its master equation.

Environmental noise spreads a population over many powers of ten, far too many sizes to follow
one by one. So sizes are followed singly near the threshold, and further up on a grid whose steps
widen with size. The rates between grid points give the change in size the right mean and
variance (the method of Kushner and Dupuis). Against the full master equation that changes a risk
by under 0.0002.
"""

import math

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.common.errors import TooLargeError
from allee.common.notes import Option
from allee.models.numerics.compiled import kernel
from allee.models.populations.birth_death import chain_limits, chain_risk, extended
from allee.models.populations.birth_death.chain import CAPACITY, TOLERANCE, new_bounds, tighten
from allee.models.populations.birth_death.extended import moments

_WIDTH = 0.025  # of a step of the grid, as a share of its distance from the threshold
_MOST_STATES = 200_000
_LARGEST = 1e40
_SETTLED = 1e12  # a size at which only the rates per individual and the environment still count
_ESCAPED = 40.0  # the log odds against ever falling back, past which a series is summed


@kernel
def _step(row: Array, n: float, threshold: float, width: float, finest: float) -> float:
    """The whole number of individuals from `n` to the next point of the grid.

    It is short beside the distance to the threshold and to a ceiling, and short enough that
    noise outweighs the drift across it, so that both rates are positive.
    """
    mean, variance = moments(row, n)
    step = min(max(width * (n - threshold), finest), width * abs(row[CAPACITY] - n))
    if mean != 0:
        step = min(step, variance / (8 * abs(mean)))
    return max(np.floor(step), 1.0)


@kernel
def _rates(row: Array, n: float, down: float, up: float) -> tuple[float, float]:
    """The rates of moving `up` and `down` from `n` that match the process's mean and variance."""
    mean, variance = moments(row, n)
    if n >= row[CAPACITY]:
        return 0.0, -mean / down
    gain = (variance + mean * down) / (up * (up + down))
    loss = (variance - mean * up) / (down * (up + down))
    return max(gain, 0.0), max(loss, 0.0)


@kernel
def _grid_chain(
    row: Array, start: float, threshold: float, horizon: float, work: Array
) -> tuple[int, int, float]:
    """Fill `work` with the sizes, gains and losses of the grid, from just above the threshold.

    The grid ends where a population is safe: by the bound of `chain.safe_size` or, for ever, by
    the odds of its ever falling back. Returns the number of states (-1 if `work` is too small),
    the start's position, and that bound.
    """
    sizes, gains, losses = work[0], work[1], work[2]
    # Over endless time small errors in the drift add up, but a finer grid then costs little.
    width = _WIDTH if horizon < math.inf else _WIDTH / 4
    finest, origin, n = width * (start - threshold) / 20, -1, start
    while n > threshold:  # downwards from the start, so that it is a point of the grid
        origin += 1
        if origin == len(sizes):
            return -1, 0, 1.0
        sizes[origin], step = n, _step(row, n, threshold, width, finest)
        n = n - step if n - threshold >= 1.5 * step else threshold
    for i in range((origin + 1) // 2):
        sizes[i], sizes[origin - i] = sizes[origin - i], sizes[i]
    bounds, log_odds = new_bounds(), 0.0
    for i in range(len(sizes) - 1):
        n = sizes[i]
        if i >= origin:
            sizes[i + 1] = n + _step(row, n, threshold, width, finest)
        below = sizes[i - 1] if i else threshold
        gains[i], losses[i] = _rates(row, n, n - below, sizes[i + 1] - n)
        if horizon < math.inf:
            bound = tighten(bounds, gains[i], losses[i], horizon, i >= origin)
            if bound <= TOLERANCE:
                return i, origin, bound
            if n > _LARGEST:
                break
        elif i >= origin:
            log_odds += math.log(gains[i] / losses[i])
            if abs(log_odds) > _ESCAPED or n > max(_SETTLED, 1000 * start) or i == len(sizes) - 2:
                return i + 1, origin, 0.0
    return -1, 0, 1.0


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"The exact risk needs more than {_MOST_STATES:,} states. Use ",
        Option("method", "simulate"),
        " with a finite horizon.",
    )


def risk_curves(
    table: Array, start: int, threshold: int, times: Array, work: float = chain_risk.MOST_WORK
) -> tuple[Array, Array]:
    """As `chain_risk.risk_curves`, for a table from `extended.coefficients`.

    The error returned is that of solving the grid's equation, and leaves out the grid's own.
    """
    risks, errors = np.zeros((len(table), len(times))), np.zeros(len(table))
    grid = np.empty((3, _MOST_STATES))
    for i, row in enumerate(table):
        states, origin, errors[i] = _grid_chain(
            row, float(start), float(threshold), times[-1], grid
        )
        if states < 0:
            raise _too_large()
        if states > origin:
            gains, losses = grid[1, :states], grid[2, :states]
            errors[i] += chain_risk.solve(gains, losses, origin, times, work, risks[i])
    return np.maximum.accumulate(np.clip(risks, 0.0, 1.0), axis=1), errors


def ultimate_risk(table: Array, start: int, threshold: int) -> tuple[Array, Array] | None:
    """As `chain_limits.ultimate_risk`, which solves the draws that add nothing to its chain.

    None if a fate hangs on immigrants at equal rates, where the grid's series is not geometric.
    """
    plain = ~table[:, extended.FLOOR :].any(axis=1)
    balanced = (extended.growth_when_large(table) == 0) & (table[:, extended.VARIANCE] == 0)
    arriving = table[:, extended.IMMIGRATION] > table[:, extended.HARVEST]
    if np.any(balanced & arriving & ~plain & ~extended.limited(table)):
        return None
    risks, errors = np.zeros((2, len(table)))
    rows = np.ascontiguousarray(table[plain, : extended.FLOOR])
    risks[plain], errors[plain] = chain_limits.ultimate_risk(rows, start, threshold)
    risks[~plain] = _ultimate_on_grid(table[~plain], start, threshold)
    return risks, errors


def _ultimate_on_grid(table: Array, start: int, threshold: int) -> Array:
    """Dennis's (1989) eq. 4.12 on the grid, for births that level off."""
    risks, grid = np.ones(len(table)), np.empty((3, _MOST_STATES))
    deathless = (table[:, extended.DEATH] == 0) & (table[:, extended.HARVEST] == 0)
    deathless &= ~table[:, [extended.VARIANCE, extended.COMPETITION]].any(axis=1)
    risks[deathless] = 0.0
    may_escape = ~extended.limited(table) & (extended.growth_when_large(table) > 0) & ~deathless
    for i in np.flatnonzero(may_escape):
        states, origin, _ = _grid_chain(table[i], float(start), float(threshold), math.inf, grid)
        if states < 0:
            raise _too_large()
        ratios = np.log(np.maximum(grid[2, :states], 1e-300) / np.maximum(grid[1, :states], 1e-300))
        if ratios[-1] >= 0:  # still sinking where the grid ends
            continue
        # Beyond the grid the ratio no longer changes, so the rest of the series is geometric.
        terms = np.append(0.0, np.cumsum(ratios))
        terms[-1] -= math.log(-math.expm1(ratios[-1]))
        risks[i] = math.exp(special.logsumexp(terms[origin + 1 :]) - special.logsumexp(terms))
    return risks
