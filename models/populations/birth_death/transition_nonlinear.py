"""The chance of one count given the last, when mate shortage lowers the birth rate.

This solves the master equation by its Laplace transform, which for a birth-death process is a
continued fraction (Crawford and Suchard 2012, J. Math. Biol. 65:553-580). One sweep up the
states and one down serve every pair of counts, and the cost hardly depends on the rates. The
transform is inverted by the midpoint rule on a parabola. That has an absolute error, so a step
too improbable for it is redone by uniformization, which has a relative one.

A row of `rates` holds the birth rate, death rate, immigration, and theta or beta.
"""

import math

import numpy as np
from numpy.typing import NDArray

from allee.models import curves
from allee.models.numerics.compiled import kernel
from allee.models.numerics.compiled_curves import (
    share_mated,
)
from allee.models.numerics.master_equation import transition_probability
from allee.models.numerics.special import Array
from allee.models.populations.birth_death import transition_linear

CEILING = 1000  # above this count the birth rate is held fixed within a step
TRUNCATION = 1e-16  # bound on the probability lost by leaving out the highest states
_STATES = 40_000
_WORK = 3e7  # states x jumps allowed to uniformization, for one parameter vector
_SHARED = 1.3  # gaps within this ratio share a contour
# The parabola crosses the real axis at _APEX / gap, and its nodes are _SPACING / gap apart.
# The rule's error is about exp(-2 pi _APEX / _SPACING), and rounding grows as exp(_APEX).
_APEX, _SPACING, _ABSOLUTE, _RELATIVE = 7.0, 1.4, 1e-13, 1e-7


@kernel
def _birth_rate(n: float, rates: Array, hyperbolic: bool) -> float:
    """Births per individual."""
    return 0.0 if n == 0 else rates[0] * share_mated(n, rates[3], hyperbolic)


@kernel
def _fill_births(top: int, gap: float, rates: Array, hyperbolic: bool, births: Array) -> int:
    """Fill in births per `gap`, up to a state too high to matter; return it, or -1 if none is.

    With u and d the transforms at s of the times to climb from `top` to a state and to come
    back, the chance of that round trip within the gap is at most exp(s) u d (Chernoff). The
    sweep gives u, and reversibility bounds d by u.
    """
    s, death = 30.0, rates[1] * gap
    rest, up, down, least = s, math.exp(s), 1.0, 0.0
    for k in range(_STATES):
        birth = births[k] = (k * _birth_rate(float(k), rates, hyperbolic) + rates[2]) * gap
        if k == top:
            down = (s + birth + death * k) / s
            # Keeps the relative error small too, in a step that is itself very improbable.
            least = top + 10 + 7 * (birth * death * k) ** 0.25
        if k >= top:
            if k >= least and up * min(down, 1.0) < TRUNCATION:
                return k
            up *= birth / (birth + rest)
            down = min(down * death * (k + 1) / (birth + rest), 1e200)
        rest = s + death * (k + 1) * rest / (birth + rest)
    return -1


@kernel
def _continued_fraction_step(
    onward: float, back: float, s: Array, rest: Array, passage: Array
) -> None:
    """One link of a continued fraction at every node; rows are real and imaginary parts.

    `passage` becomes the transform of the time to move one state on. Carrying `rest` in place
    of that transform avoids subtracting rates that are far larger than s.
    """
    for p in range(s.shape[1]):
        real, imag = rest[0, p], rest[1, p]
        scale = 1 / ((onward + real) ** 2 + imag**2)
        passage[0, p], passage[1, p] = onward * (onward + real) * scale, -onward * imag * scale
        rest[0, p] = s[0, p] + back * (real * (onward + real) + imag**2) * scale
        rest[1, p] = s[1, p] + back * onward * imag * scale


@kernel
def _invert_transform(
    before: Array, after: Array, shares: Array, births: Array, death: float, chances: Array
) -> None:
    """The chance of each step, lasting its share of the gap; 0 where that is not accurate."""
    top, longest = 0, 6.0
    for i in range(len(shares)):
        top = max(top, int(before[i]), int(after[i]))
        longest = max(longest, abs(after[i] - before[i]))
    # A run of k events has the transform of a gamma law, whose steepest descent bends so.
    bend = 1 / (3 * longest)
    nodes = 8 * int(math.sqrt(36 / shares[0] / bend) / _SPACING / 8 + 0.9)
    s, rest, term = np.empty((2, nodes)), np.empty((2, nodes)), np.empty((2, nodes))
    weights, spare = np.empty((2, nodes)), np.empty((2, nodes))
    passages, inverse = np.empty((2, top + 1, 2, nodes)), np.empty((top + 1, 2, nodes))
    for p in range(nodes):
        rest[1, p] = s[1, p] = (p + 0.5) * _SPACING
        rest[0, p] = s[0, p] = _APEX - bend * s[1, p] ** 2
    for k in range(top + 1):
        for p in range(nodes):
            inverse[k, 0, p], inverse[k, 1, p] = rest[0, p] - s[0, p], rest[1, p] - s[1, p]
        _continued_fraction_step(births[k], death * (k + 1), s, rest, passages[0, k])
    for p in range(nodes):
        rest[0, p], rest[1, p] = s[0, p] + births[-1], s[1, p]
    for k in range(len(births) - 1, -1, -1):
        if k <= top:
            for p in range(nodes):
                inverse[k, 0, p] += rest[0, p]
                inverse[k, 1, p] += rest[1, p]
        _continued_fraction_step(
            death * k, births[k - 1], s, rest, passages[1, k] if k <= top else spare
        )
    for i in range(len(shares)):
        n, m = int(before[i]), int(after[i])
        if i == 0 or shares[i] != shares[i - 1]:
            for p in range(nodes):
                size = math.exp(s[0, p] * shares[i]) * _SPACING / math.pi
                cos, sin = math.cos(s[1, p] * shares[i]), math.sin(s[1, p] * shares[i])
                weights[0, p] = size * (cos - 2 * bend * s[1, p] * sin)
                weights[1, p] = size * (sin + 2 * bend * s[1, p] * cos)
        for p in range(nodes):
            real, imag = inverse[m, 0, p], inverse[m, 1, p]
            scale = 1 / (real**2 + imag**2)
            term[0, p] = (weights[0, p] * real + weights[1, p] * imag) * scale
            term[1, p] = (weights[1, p] * real - weights[0, p] * imag) * scale
        for k in range(n, m, 1 if m > n else -1):
            link = passages[0 if m > n else 1, k]
            for p in range(nodes):
                real, imag = term[0, p], term[1, p]
                term[0, p] = real * link[0, p] - imag * link[1, p]
                term[1, p] = real * link[1, p] + imag * link[0, p]
        total, error = 0.0, _ABSOLUTE + abs(term[0, -1]) + abs(term[1, -1])
        for p in range(nodes):
            total += term[0, p]
            error += 1e-15 * abs(term[0, p])
        chances[i] = min(total, 1.0) if error < _RELATIVE * total else 0.0


@kernel
def _rates_over(share: float, births: Array, death: float) -> tuple[Array, Array]:
    """Each state's birth and death rates, per step that lasts this `share` of the gap."""
    up, down = np.empty(len(births)), np.empty(len(births))
    for k in range(len(births)):
        up[k], down[k] = births[k] * share, death * k * share
    return up, down


@kernel
def log_transitions(
    before: Array, after: Array, gaps: Array, rates: Array, hyperbolic: bool
) -> tuple[Array, NDArray[np.bool_]]:
    """Log chances of (batch, steps) pairs of counts, and whether each row is exact.

    `gaps` must be sorted. A row is not exact if a count is above `CEILING`, or if the rates
    are so far from the data's that solving would be slow and pointless. Those steps take the
    linear process at the birth rate of their mid-point, which leads a search back.
    """
    steps = len(gaps)
    out, exact = np.zeros(before.shape), np.ones(len(rates), dtype=np.bool_)
    births, work = np.empty(_STATES), np.empty((4, steps))
    index = np.empty(steps, dtype=np.int64)
    for row in range(len(rates)):
        own, first, budget, retries = rates[row], 0, _WORK, 2 + steps // 15
        while first < steps:
            end, count, top = first, 0, 0
            while end < steps and gaps[end] <= _SHARED * gaps[first]:
                end += 1
            gap = gaps[end - 1]
            for i in range(first, end):
                n, m = before[row, i], after[row, i]
                if m == math.inf or (n == 0 and own[2] == 0):
                    out[row, i] = 0.0 if m == 0 or m == math.inf else -math.inf
                    continue
                out[row, i] = math.nan
                if max(n, m) <= CEILING:
                    work[0, count], work[1, count], work[2, count] = n, m, gaps[i] / gap
                    index[count], count, top = i, count + 1, max(top, int(max(n, m)))
            first = end
            highest = _fill_births(top, gap, own, hyperbolic, births) if count else -1
            if highest < 0:
                continue
            used, death, chances = births[: highest + 1], own[1] * gap, work[3]
            _invert_transform(
                work[0, :count], work[1, :count], work[2, :count], used, death, chances
            )
            for i in range(count):
                if chances[i] == 0:
                    retries -= 1
                    budget -= highest * (used[-1] + death * highest + 500)
            for i in range(count):
                if chances[i] == 0 and retries >= 0 and budget > 0:
                    n, m = work[0, i], work[1, i]
                    up, down = _rates_over(work[2, i], used, death)
                    chances[i] = transition_probability(up, down, int(n), int(m))
                if chances[i] > 1e-250:
                    out[row, index[i]] = math.log(chances[i])
        for i in range(steps):
            if math.isnan(out[row, i]):
                n, m = before[row, i], after[row, i]
                birth = _birth_rate((n + m) / 2, own, hyperbolic)
                out[row, i] = transition_linear.log_transition(n, m, gaps[i], birth, own[1], own[2])
                exact[row] = False
    return out, exact


@kernel
def _gillespie(
    counts: Array, left: Array, rates: Array, hyperbolic: bool, rng: np.random.Generator
) -> None:
    """Advance each count event by event, until its time has run out or it passes `CEILING`."""
    for row in range(len(counts)):
        n, time, own = counts[row], left[row], rates[row]
        while time > 0 and n <= CEILING:
            birth = n * _birth_rate(n, own, hyperbolic) + own[2]
            total = birth + n * own[1]
            time += math.log1p(-rng.random()) / total if total > 0 else -math.inf
            if time > 0:
                n += 1.0 if rng.random() * total < birth else -1.0
        counts[row], left[row] = n, max(time, 0.0)


def draw(n: Array, gap: float, rates: Array, hyperbolic: bool, rng: np.random.Generator) -> Array:
    """A draw of the count after `gap` for each row of `rates`; exact up to `CEILING`."""
    counts, left = np.array(n, dtype=float), np.full(len(n), gap)
    _gillespie(counts, left, rates, hyperbolic, rng)
    large = np.flatnonzero((left > 0) & (counts < np.inf))
    most, death, immigration, shortage = rates[large].T
    curve = curves.rectangular_hyperbola if hyperbolic else curves.negative_exponential
    leaps = 16
    for _ in range(leaps if large.size else 0):
        birth = most * curve(np.clip(counts[large], 1.0, transition_linear.LARGEST), shortage)
        counts[large] = transition_linear.draw(
            counts[large], left[large] / leaps, birth, death, immigration, rng
        )
    return counts
