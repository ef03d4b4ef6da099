"""The master equation of a birth-death process (Dennis 1989, eq. 4.3), by uniformization.

A process is two float arrays over consecutive states: ``birth[i]`` is the rate from state i to
i + 1 and ``death[i]`` the rate to i - 1. Probability that leaves either end is lost, so what is
missing from a distribution is exactly the chance of having left; set ``birth[-1]`` or
``death[0]`` to 0 to keep it in.

With L the largest total rate, ``exp(Q t) = sum_k Poisson(k; L t) (I + Q / L)^k``. No term is
negative, so nothing cancels, and the Poisson mass left out bounds the error. The work is
about ``states * L * t``.

This is the package's only uniformization: `forward` gives whole distributions,
`transition_probability` one term of a likelihood, and `absorption` a risk curve. Each can be
called from Python or from another kernel.
"""

import math

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.models.numerics.compiled import kernel

_TINY = 1e-290  # smaller values are dropped, since subnormal arithmetic is very slow
_MOST_JUMPS = 1e11
_MOST_RECORDED = 20_000_000  # jumps, for each of which `absorption` keeps one number


@kernel
def _poisson_window(mean: float, tolerance: float) -> tuple[int, int]:
    """First and last count outside which each Poisson tail holds under ``tolerance / 2``.

    By Bernstein's inequality above the mean and the sub-Gaussian bound below it.
    """
    if mean == 0.0:
        return 0, 0
    log = math.log(2.0 / tolerance)
    below = mean - math.sqrt(2.0 * log * mean)
    above = mean + log / 3.0 + math.sqrt(log * log / 9.0 + 2.0 * log * mean)
    return (int(below) if below > 0.0 else 0), int(above) + 1


@kernel
def _poisson_weights(mean: float, first: int, last: int) -> Array:
    """Poisson probabilities of ``first..last``, which must hold the mode, scaled to sum to 1."""
    weights = np.empty(last - first + 1)
    mode = int(mean)
    weights[mode - first] = total = weight = 1.0
    for k in range(mode + 1, last + 1):
        weight *= mean / k
        weights[k - first] = weight
        total += weight
    weight = 1.0
    for k in range(mode, first, -1):
        weight *= k / mean
        weights[k - 1 - first] = weight
        total += weight
    for k in range(len(weights)):
        weights[k] /= total
    return weights


@kernel
def _jump_chain(birth: Array, death: Array) -> tuple[float, Array]:
    """L, and the three diagonals of the transpose of ``I + Q / L``, as `_jump` takes them."""
    size, fastest = len(birth), 0.0
    if len(death) != size:
        raise ModelError("birth and death must have one rate for each state.")
    for i in range(size):
        if not (birth[i] >= 0.0 and death[i] >= 0.0 and birth[i] + death[i] < math.inf):
            raise ModelError("Rates must be finite and not negative.")
        if birth[i] + death[i] > fastest:
            fastest = birth[i] + death[i]
    rate = fastest if fastest > 0.0 else 1.0
    chain = np.empty((3, size))
    for i in range(size):
        chain[1, i] = 1.0 - (birth[i] + death[i]) / rate
        chain[0, i] = birth[i - 1] / rate if i > 0 else 0.0
        chain[2, i] = death[i + 1] / rate if i + 1 < size else 0.0
    return fastest, chain


@kernel
def _jump(chain: Array, old: Array, new: Array) -> None:
    """One step of the jump chain. `old` and `new` have one spare cell at each end."""
    for i in range(chain.shape[1]):
        value = chain[0, i] * old[i] + chain[1, i] * old[i + 1] + chain[2, i] * old[i + 2]
        new[i + 1] = value if abs(value) > _TINY else 0.0


@kernel
def forward(
    birth: Array, death: Array, initial: Array, times: Array, tolerance: float = 1e-14
) -> Array:
    """The distribution at each of the increasing `times`, from `initial` at 0: (times, states).

    Apart from rounding, each probability is within `tolerance` of the truth. A likelihood that
    needs a probability near 1e-50 to full precision should ask for 1e-65.
    """
    size = len(birth)
    if len(initial) != size or not 1e-300 <= tolerance < 1.0:
        raise ModelError("Give one value for each state, and a tolerance from 1e-300 to below 1.")
    rate, chain = _jump_chain(birth, death)
    out = np.zeros((len(times), size))
    old, new = np.zeros(size + 2), np.zeros(size + 2)
    now = 0.0
    for j in range(len(times)):
        mean = rate * (times[j] - now)
        if not (times[j] >= now and mean < _MOST_JUMPS):
            raise ModelError("Times must increase from 0, and span under 1e11 jumps.")
        for i in range(size):
            old[i + 1] = out[j - 1, i] if j else initial[i]
        first, last = _poisson_window(mean, tolerance / len(times))
        weights = _poisson_weights(mean, first, last)
        for k in range(last + 1):
            if k >= first:
                weight = weights[k - first]
                for i in range(size):
                    out[j, i] += weight * old[i + 1]
            _jump(chain, old, new)
            old, new = new, old
        now = times[j]
    return out


@kernel
def transition_probability(birth: Array, death: Array, origin: int, end: int) -> float:
    """The chance of being in state `end` one unit of time after being in state `origin`.

    It has a small relative error down to about 1e-250: a chance that proves too small for the
    first tolerance is found again with a far smaller one.
    """
    initial, time = np.zeros(len(birth)), np.empty(1)
    initial[origin] = time[0] = 1.0
    chance = forward(birth, death, initial, time, 1e-40)[0, end]
    return chance if chance > 1e-28 else forward(birth, death, initial, time, 1e-262)[0, end]


@kernel
def absorption(
    birth: Array, death: Array, origin: int, times: Array, tolerance: float, work: float, out: Array
) -> float:
    """Fill `out` with the chance of having left by the lowest state, at each of `times`.

    The process starts in state `origin`. Returns a bound on the error, or -1, with `out`
    untouched, if more than `work` updates of one state by one jump would be needed.

    `forward` could give the same, but it starts its sum afresh at each time and weights every
    state. Here one run of the jump chain records one number a jump and serves every time, which
    is 2.4 times as fast on a 100-point risk curve (benchmarks/speed_solvers.py).

    The run ends early once less than `tolerance` is left in play, which makes long horizons and
    very fast rates cheap.
    """
    size = len(birth)
    rate, steps = _jump_chain(birth, death)
    wanted = _poisson_window(min(rate * times[-1], 1e15), tolerance)[1]
    last = min(wanted, int(work / size), _MOST_RECORDED)
    old, new, absorbed = np.zeros(size + 2), np.zeros(size + 2), np.empty(last + 3)
    old[origin + 1], absorbed[0] = 1.0, 0.0
    exit_chance, in_play, k = death[0] / rate, 1.0, 0
    while k < last and in_play > tolerance:
        absorbed[k + 1] = absorbed[k] + exit_chance * old[1]
        _jump(steps, old, new)
        absorbed[k + 2] = absorbed[k + 1] + exit_chance * new[1]
        _jump(steps, new, old)
        k += 2
        if k % 64 == 0:
            in_play = 0.0
            for i in range(size):
                in_play += old[i + 1]
    if k < wanted and in_play > tolerance:
        return -1.0
    for j in range(len(times)):
        mean = min(rate * times[j], 1e15)
        first, final = _poisson_window(mean, tolerance)
        risk = absorbed[k]
        if first < k:
            weights, risk = _poisson_weights(mean, first, final), 0.0
            for i in range(first, final + 1):
                risk += weights[i - first] * absorbed[min(i, k)]
        out[j] = risk
    return tolerance + (in_play if k < wanted else 0.0)
