"""The joint log-likelihood of the three tables and its gradient, compiled.

The tables are taken as independent (Besbeas, Freeman, Morgan and Catchpole 2002). Each is a
function of the rates of every year. A name that begins with ``d_`` is a derivative of the total.
"""

import math
from typing import NamedTuple

import numpy as np

from allee.common.checks import Array
from allee.estimation.captures.density import Cells, log_captures
from allee.estimation.integrated.sizes import Census, add_count_slopes, log_counts
from allee.estimation.integrated.structure import Layout
from allee.models.numerics.compiled import kernel


class Marked(NamedTuple):
    """The captures. `surveyed` is 1 in each year in which marked animals could be seen."""

    cells: Cells
    counts: Array
    surveyed: Array


class Broods(NamedTuple):
    """So many `mothers` and their `young`, each row in one `year` and under one `rate`."""

    year: np.ndarray
    rate: np.ndarray
    mothers: Array
    young: Array


class Data(NamedTuple):
    """The three tables. One that was not given is empty."""

    census: Census
    marked: Marked
    broods: Broods


_NONE, _NO_PLACES = np.zeros(0), np.zeros(0, np.int64)
NO_DATA = Data(
    Census(_NONE, 0, _NONE, np.zeros((0, 0)), _NONE, 0),
    Marked(Cells(*[_NO_PLACES] * 4), _NONE, _NONE),
    Broods(_NO_PLACES, _NO_PLACES, _NONE, _NONE),
)


@kernel
def _factor(rates: Array, number: int, year: int) -> float:
    if number == 0:
        return 1.0
    return rates[number - 1, year] if number > 0 else 1 - rates[-number - 1, year]


@kernel
def each_year(layout: Layout, params: Array) -> tuple[Array, Array]:
    """The rates, (rates, years), and survival and fertility, (2, years, from, to)."""
    years, unknown, varying = layout.years, layout.unknown, layout.varying
    rates = np.empty((len(layout.fixed), years))
    for r in range(len(rates)):
        for t in range(years):
            rates[r, t] = params[r] if r < unknown else layout.fixed[r]
    for v in range(len(varying)):
        usual = params[varying[v]]
        for t in range(years):
            scaled = usual * math.exp(
                params[unknown + v] * params[unknown + len(varying) + v * years + t]
            )
            rates[varying[v], t] = scaled / (scaled + 1 - usual) if layout.on_logit[v] else scaled
    steps = np.zeros((2, years, layout.stages + 1, layout.stages + 1))
    for e in range(len(layout.cells)):
        for t in range(years):
            value = layout.numbers[e]
            for f in range(layout.factors.shape[1]):
                value *= _factor(rates, layout.factors[e, f], t)
            steps[layout.cells[e, 0], t, layout.cells[e, 1], layout.cells[e, 2]] = value
    return rates, steps


@kernel
def _to_parameters(
    layout: Layout, params: Array, rates: Array, d_rates: Array, d_steps: Array, d_params: Array
) -> None:
    """Carry derivatives back through `each_year`."""
    years, unknown, varying, factors = layout.years, layout.unknown, layout.varying, layout.factors
    for e in range(len(layout.cells)):
        for t in range(years):
            for f in range(factors.shape[1]):
                if factors[e, f] == 0:
                    continue
                slope = d_steps[layout.cells[e, 0], t, layout.cells[e, 1], layout.cells[e, 2]]
                for other in range(factors.shape[1]):
                    slope *= (
                        layout.numbers[e] if other == f else _factor(rates, factors[e, other], t)
                    )
                d_rates[abs(factors[e, f]) - 1, t] += slope if factors[e, f] > 0 else -slope
    for v in range(len(varying)):
        r, logit = varying[v], layout.on_logit[v]
        for t in range(years):
            effect = unknown + len(varying) + v * years + t
            d_link = d_rates[r, t] * rates[r, t] * (1 - logit * rates[r, t])
            d_params[effect] += d_link * params[unknown + v]
            d_params[unknown + v] += d_link * params[effect]
            d_rates[r, t] = d_link / (params[r] * (1 - logit * params[r]))
    for r in range(unknown):
        for t in range(years):
            d_params[r] += d_rates[r, t]


@kernel
def log_marked(
    marked: Marked,
    steps: Array,
    recapture: Array,
    chances: Array,
    d_steps: Array,
    d_recapture: Array,
) -> float:
    """The density of `fit_captures`, with the life cycle's survival for its transitions."""
    seen, size = np.empty(len(recapture)), steps.shape[2]
    for t in range(len(seen)):
        seen[t] = recapture[t] * marked.surveyed[t]
    moves, d_moves = steps[0].reshape(-1, size), d_steps[0].reshape(-1, size)
    total = log_captures(marked.cells, marked.counts, moves, seen, chances, d_moves, d_recapture)
    for t in range(len(d_recapture)):
        d_recapture[t] *= marked.surveyed[t]
    return total


@kernel
def log_broods(broods: Broods, rates: Array, terms: Array, d_rates: Array) -> float:
    """Poisson totals of young. It fills each row's term, and adds to `d_rates`."""
    total = 0.0
    for i in range(len(terms)):
        rate, young = rates[broods.rate[i], broods.year[i]], broods.young[i]
        expected = broods.mothers[i] * rate
        terms[i] = (
            (young * math.log(expected) if young else 0.0) - expected - math.lgamma(young + 1)
        )
        d_rates[broods.rate[i], broods.year[i]] += young / rate - broods.mothers[i]
        total += terms[i]
    return total


@kernel
def log_joint(layout: Layout, data: Data, params: Array, d_params: Array) -> float:
    """The log-likelihood. Its gradient is added to `d_params`, unless that is empty."""
    rates, steps = each_year(layout, params)
    for t in range(layout.years):
        for stage in range(layout.stages):
            surviving = 0.0
            for other in range(layout.stages):
                surviving += steps[0, t, stage, other]
            if surviving > 1 + 1e-12:
                return -math.inf
    d_rates, d_steps, wanted = np.zeros(rates.shape), np.zeros(steps.shape), len(d_params) > 0
    total = log_broods(data.broods, rates, np.empty(len(data.broods.young)), d_rates)
    if len(data.marked.counts):
        d_recapture = d_rates[layout.recapture] if wanted else d_params
        chances = np.empty(len(data.marked.counts))
        total += log_marked(
            data.marked, steps, rates[layout.recapture], chances, d_steps, d_recapture
        )
    if len(data.census.counts):
        found = log_counts(data.census, steps, rates[layout.immigrants])
        for term in found.terms:
            total += term
        if wanted:
            add_count_slopes(data.census, steps, found, d_steps, d_rates[layout.immigrants])
    if wanted:
        _to_parameters(layout, params, rates, d_rates, d_steps, d_params)
    return total
