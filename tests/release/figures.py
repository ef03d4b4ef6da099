"""The figures that a program would read from each kind of result, with their Monte Carlo errors."""

from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    """`error` is None if nothing is random, and 0 if the result reports no error for it."""

    value: float
    error: float | None = None


def exact(table, columns=("estimate", "lower", "upper")):
    return {f"{row} {key}": Figure(table.loc[row, key]) for row in table.index for key in columns}


def estimates(fit):
    found = {name: Figure(value) for name, value in fit.params.items()}
    return found | {"llf": Figure(fit.llf)}


def intervals(fit):
    return estimates(fit) | exact(fit.conf_int(), ("lower", "upper"))


def with_derived(fit):
    return intervals(fit) | exact(fit.derived())


def exact_risk(result):
    return {"probability": Figure(result.probability)}


def risk(result):
    return {"probability": Figure(result.probability, result.mc_error)}


def risk_and_size(result):
    last = result.sizes[result.sizes["time"] == result.horizon]
    sizes = {f"mean {row.series}": Figure(row.mean, row.mc_error) for row in last.itertuples()}
    return risk(result) | sizes


def census_risk(result):
    return risk(result) | {"halving": Figure(result.halving, 0)}


def rows(table, value="probability", error="mc_error"):
    return {
        f"{name} {value}": Figure(row[value], row[error] if error else 0)
        for name, row in table.iterrows()
    }


def medians(posterior):
    """The error is that of a median of normal draws, with the spread taken from the quartiles."""
    found = {}
    for name, draws in posterior.draws.items():
        spread = (draws.quantile(0.75) - draws.quantile(0.25)) / 1.349
        size = posterior.diagnostics.loc[name, "ess_bulk"]
        found[name] = Figure(draws.median(), spread * np.sqrt(np.pi / 2 / size))
    return found


def demography(result):
    parts = (result.table, result.elasticities, result.stable_stages)
    return {key: value for part in parts for key, value in exact(part, ["estimate"]).items()}


def scenarios(result):
    return rows(result.table) | rows(result.table[1:], "difference", "difference_mc_error")


def red_list(result):
    shares = {"change": Figure(result.change, 0), "A none": Figure(result.table["none"]["A"], 0)}
    return rows(result.risks) | shares


def screening(result):
    return rows(result.table, "risk") | rows(result.table, "trend", None)
