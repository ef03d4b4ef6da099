"""The filter: the law of the true size, carried from each time to the next and met with counts.

It draws no random numbers, so the likelihood is a smooth function of the parameters. Where growth
is linear in log size and all noise is normal there, it is the Kalman filter.

A parameter vector here is "full": it has every slot below whatever the model, and then the
effects of covariates, and then any offsets of surveys. Its rates are for one step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import NDArray

from allee.estimation.census.state_space.counting import (
    EXACT,
    LOGNORMAL,
    REACH,
    UNCOUNTED,
    after_count,
    after_nothing_seen,
)
from allee.estimation.census.state_space.scale import (
    LOG_ROOT_TWO_PI,
    Law,
    law_of,
    log_below,
    log_between,
    score_of,
    slope_at,
    step_centre,
    to_scale,
    to_size,
    value_at,
    variance_of,
)
from allee.estimation.core.parameters import Array
from allee.models.numerics.compiled import kernel
from allee.models.populations.state_space.growth import log_growth

GROWTH, CROWDING, VARIANCE, DEMOGRAPHIC, OBSERVATION, SHORTAGE, EFFECTS = range(7)
"""The slots of a full parameter vector; effects begin at the last."""
SPAN, ADDED, ERROR, FIRST_MEAN, FIRST_VARIANCE, FIRST_THIRD, OFFSET, COVARIATES = range(8)
"""The columns of `Record.nodes`; covariates begin at the last."""
MEAN, SPREAD, BEND, LOG_ALIVE, PREDICTED, PREDICTED_VARIANCE, COVARIANCE, RESIDUAL = range(8)
"""The columns of a trace: the filtered law, the prediction, its covariance with the w before."""
TRACED = 8
OPENS, NO_COUNT = -2, -1

_LEAST_VARIANCE = 1e-11  # added to each, so that a variance of 0 needs no case of its own
_MOST_GROWTH = 100.0
_FEWEST = 0.01  # individuals; growth per head is held level below this, where Gompertz's soars
_NODES, _WEIGHTS = hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Record(NamedTuple):
    """A model and the design of a census, as the compiled code takes them.

    A node is a time at which the true size is tracked: each count, and each step between counts.

    Attributes
    ----------
    limit
        The value below which a count reads 0.
    on_growth
        How many of the effects add to growth. The rest add to the log of crowding.
    counts
        Each node's place in the response, or `OPENS` for the first of a series, or `NO_COUNT`.
    nodes
        For the step that ends at each node: its `SPAN` in steps (0 for a repeat count), the net
        number `ADDED` at its start, and its covariates. Also the known `ERROR` variance of the log
        count (NaN if it is estimated), and at the first of a series the moments of log size (a
        mean of minus infinity if nobody is there). `OFFSET` is the slot that holds the count's
        offset, or 0 if it has none.
    """

    form: int
    mating: int
    counting: int
    demographic: bool
    limit: float
    on_growth: int
    counts: NDArray[np.int64]
    nodes: Array


@kernel
def balance_of(full: Array, demographic: bool) -> float:
    """The size at which the two noises are equal, which fixes the scale; see `scale`."""
    if not demographic:
        return 0.0
    return (full[DEMOGRAPHIC] + _LEAST_VARIANCE) / (full[VARIANCE] + _LEAST_VARIANCE)


@kernel
def curve_at(full: Array, rows: Array, row: int, on_growth: int) -> tuple[float, float, float]:
    """Growth, crowding and shortage under the covariates in one row of `nodes`."""
    growth, crowding = full[GROWTH], full[CROWDING]
    for j in range(rows.shape[1] - COVARIATES):
        effect = full[EFFECTS + j] * rows[row, COVARIATES + j]
        if j < on_growth:
            growth += effect
        elif effect != 0:
            crowding *= math.exp(effect)
    return growth, crowding, full[SHORTAGE]


class _Step(NamedTuple):
    """What moves a size from one node to the next."""

    form: int
    mating: int
    curve: tuple[float, float, float]
    span: float
    added: float
    balance: float
    noise: float


@kernel
def _centre_from(size: float, side: float, step: _Step) -> float:
    """The mean of the next w, from a size to which any release has been added."""
    growth, crowding, shortage = step.curve
    felt = max(size, _FEWEST) if step.balance > 0 else size
    change = step.span * log_growth(felt, step.form, step.mating, growth, crowding, shortage)
    change = min(max(change, -_MOST_GROWTH), _MOST_GROWTH)
    return step_centre(size * math.exp(change), step.balance, step.noise, side)


@kernel
def _centre_after(w: float, step: _Step) -> float:
    """The mean of the next w, from an uncertain one."""
    size, gone = to_size(w, step.balance), step.balance > 0 and w < 0
    if step.added == 0:
        return _centre_from(size, -1.0 if gone else 1.0, step)
    size = step.added if gone else size + step.added
    if step.added < 0:  # a smooth floor at 0, for sizes that could not have spared so many
        softness = (0.02 * step.added) ** 2
        root = math.sqrt(size**2 + softness)
        size = (root + size) / 2 if size > 0 else softness / (2 * (root - size))
    return _centre_from(size, 1.0, step)


@kernel
def _predict(law: Law, log_alive: float, step: _Step) -> tuple[Law, float]:
    """The law of the next w, and its covariance with this one.

    It is for a population that is there after any release, which also refounds one that was lost.
    """
    origin = _centre_after(value_at(law, 0.0), step)
    first = second = third = covariance = 0.0
    for i in range(len(_NODES)):
        if 2 * i + 1 != len(_NODES):
            w = value_at(law, _NODES[i])
            away = _centre_after(w, step) - origin
            weighted = _WEIGHTS[i] * away
            first, covariance = first + weighted, covariance + weighted * (w - law[0])
            second, third = second + weighted * away, third + weighted * away**2
    if step.added > 0 and log_alive < 0:
        alive, away = math.exp(log_alive), _centre_from(step.added, 1.0, step) - origin
        first, covariance = alive * first + (1 - alive) * away, alive * covariance
        second = alive * second + (1 - alive) * away**2
        third = alive * third + (1 - alive) * away**3
    return law_of(origin, first, second, third, step.noise), covariance


@kernel
def _opening(mean: float, variance: float, third: float, balance: float) -> Law:
    """The law of w from the moments of log size."""
    logs = law_of(mean, 0.0, variance, third, 0.0)
    if balance == 0:
        return logs
    origin = to_scale(math.exp(mean), balance)
    first = second = third = 0.0
    for i in range(len(_NODES)):
        away = to_scale(to_size(value_at(logs, _NODES[i]), 0.0), balance) - origin
        weighted = _WEIGHTS[i] * away
        first = first + weighted
        second = second + weighted * away
        third = third + weighted * away**2
    return law_of(origin, first, second, third, 0.0)


@kernel
def _exact_count(law: Law, balance: float, count: float) -> tuple[float, float]:
    """An exact count's log-likelihood and residual. Individuals are counted by rounding."""
    if balance == 0:
        z = score_of(law, math.log(count))
        return -z * z / 2 - LOG_ROOT_TWO_PI - math.log(slope_at(law, z)), z
    high = score_of(law, to_scale(count + 0.5, balance))
    if count == 0:
        return log_below(high), math.nan
    low = score_of(law, to_scale(count - 0.5, balance))
    return log_between(low, high), (low + high) / 2


@kernel
def _log_dead(log_alive: float) -> float:
    return math.log(-math.expm1(log_alive)) if log_alive < 0 else -math.inf


@kernel
def run(full: Array, response: Array, record: Record, terms: Array, trace: Array) -> float:
    """The log-likelihood of one response. Fills `terms` for each count, `trace` for each node."""
    nodes, counts, counting = record.nodes, record.counts, record.counting
    balance, total = balance_of(full, record.demographic), 0.0
    law, log_alive = (0.0, 1.0, 0.0), 0.0
    known = -1.0  # the size, while it is known exactly
    for i in range(len(counts)):
        span, added, error = nodes[i, SPAN], nodes[i, ADDED], nodes[i, ERROR]
        if math.isnan(error):
            error = full[OBSERVATION] + _LEAST_VARIANCE
        covariance, residual = 0.0, math.nan
        offset = full[int(nodes[i, OFFSET])] if nodes[i, OFFSET] else 0.0
        unit = math.exp(-min(max(offset, -_MOST_GROWTH), _MOST_GROWTH)) if offset else 1.0
        if counts[i] == OPENS:
            mean, variance = nodes[i, FIRST_MEAN] - offset, nodes[i, FIRST_VARIANCE]
            if mean == -math.inf:
                law, log_alive, known = (0.0, 0.0, 0.0), -math.inf, 0.0
            elif counting == EXACT:
                known, log_alive = math.exp(mean), 0.0
                law = (to_scale(known, balance), 0.0, 0.0)
            else:
                variance += error if counting == LOGNORMAL else 0.0
                law = _opening(mean, variance, nodes[i, FIRST_THIRD], balance)
                log_alive, known = 0.0, -1.0
        elif span == 0:
            covariance = variance_of(law)
        else:
            noise = (full[VARIANCE] + _LEAST_VARIANCE) * span
            curve = curve_at(full, nodes, i, record.on_growth)
            step = _Step(record.form, record.mating, curve, span, added, balance, noise)
            if known < 0:
                law, covariance = _predict(law, log_alive, step)
                log_alive = 0.0 if added > 0 else log_alive
            elif known + added > 1e-9 * known:
                law = (_centre_from(known + added, 1.0, step), math.sqrt(noise), 0.0)
                log_alive, known = 0.0, -1.0
            else:
                law, log_alive, known = (0.0, 0.0, 0.0), -math.inf, 0.0
        trace[i, PREDICTED], trace[i, PREDICTED_VARIANCE] = law[0], variance_of(law)
        if counts[i] == NO_COUNT:
            if balance > 0 and known < 0 and value_at(law, -REACH) < 0:
                _, lasted, law = after_nothing_seen(law, balance, UNCOUNTED, 1.0, 1.0)
                log_alive += lasted
        elif counts[i] != OPENS:
            count, limit = response[counts[i]] * unit, record.limit * unit
            if known == 0:
                term = 0.0 if count == 0 else -math.inf
            elif counting == EXACT:
                term, residual = _exact_count(law, balance, count)
                term += log_alive
                if count == 0:
                    term = np.logaddexp(term, _log_dead(log_alive))
                law, known = (to_scale(count, balance), 0.0, 0.0), count
                log_alive = 0.0 if count > 0 else -math.inf
            elif count > 0:
                term, law, residual = after_count(law, balance, counting, count, error)
                term, log_alive = term + log_alive, 0.0
            else:
                died, hidden, law = after_nothing_seen(law, balance, counting, limit, error)
                hidden += log_alive
                term = np.logaddexp(np.logaddexp(_log_dead(log_alive), log_alive + died), hidden)
                log_alive = min(hidden - term, 0.0)
            terms[counts[i]] = term
            total += term
        trace[i, MEAN], trace[i, SPREAD], trace[i, BEND] = law
        trace[i, LOG_ALIVE], trace[i, COVARIANCE] = log_alive, covariance
        trace[i, RESIDUAL] = residual
    return total if total < math.inf else -math.inf


@kernel
def run_each(fulls: Array, responses: Array, record: Record, kept: NDArray[np.int64]) -> tuple:
    """`run` for a batch: the terms, and the trace at the nodes `kept`. Either batch may be 1."""
    batch = max(len(fulls), len(responses))
    terms, traces = np.empty((batch, responses.shape[1])), np.empty((batch, len(kept), TRACED))
    trace = np.empty((len(record.counts), TRACED))
    for b in range(batch):
        run(fulls[b % len(fulls)], responses[b % len(responses)], record, terms[b], trace)
        for i in range(len(kept)):
            for j in range(TRACED):
                traces[b, i, j] = trace[kept[i], j]
    return terms, traces


@kernel
def true_sizes(fulls: Array, record: Record, normals: Array) -> Array:
    """Sizes at each node under the filter's own model, from a normal number for each."""
    nodes, sizes = record.nodes, np.empty(normals.shape)
    for b in range(len(fulls)):
        full, size = fulls[b], 0.0
        balance = balance_of(full, record.demographic)
        for i in range(len(nodes)):
            span, added = nodes[i, SPAN], nodes[i, ADDED]
            if record.counts[i] == OPENS:
                variance = nodes[i, FIRST_VARIANCE]
                if record.counting == LOGNORMAL:
                    variance += (
                        full[OBSERVATION] if math.isnan(nodes[i, ERROR]) else nodes[i, ERROR]
                    )
                offset = full[int(nodes[i, OFFSET])] if nodes[i, OFFSET] else 0.0
                logs = law_of(
                    nodes[i, FIRST_MEAN] - offset, 0.0, variance, nodes[i, FIRST_THIRD], 0.0
                )
                size = math.exp(value_at(logs, normals[b, i]))
            elif span > 0:
                noise = (full[VARIANCE] + _LEAST_VARIANCE) * span
                curve = curve_at(full, nodes, i, record.on_growth)
                step = _Step(record.form, record.mating, curve, span, added, balance, noise)
                if balance == 0:
                    w = _centre_after(math.log(size), step) + math.sqrt(noise) * normals[b, i]
                    size = to_size(w, balance)
                elif size + added > 1e-9 * size:
                    w = _centre_from(size + added, 1.0, step) + math.sqrt(noise) * normals[b, i]
                    size = to_size(w, balance) if w > 0 else 0.0
                else:
                    size = 0.0
            if record.counting == EXACT and balance > 0 and record.counts[i] != NO_COUNT:
                size = np.floor(size + 0.5)
            sizes[b, i] = size
    return sizes
