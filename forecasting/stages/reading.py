"""Reading the matrices, yearly variation and sites that `stages` is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allee.common.checks import amount, choose
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.forecasting.stages.sources import Sources
from allee.models.populations.stages import cycle as c
from allee.models.populations.stages.cycle import MOST_STAGES
from allee.models.populations.stages.sites import MOST_SITES

MATRICES = ("survival", "male_survival", "fertility")


def _entries(matrix: int, given: Any, sources: Sources) -> tuple[tuple[int, ...], list[c.Entry]]:
    """A matrix's shape as (years, stages), and its cells that are not 0."""
    label, cells = MATRICES[matrix], np.array(given, dtype=object)
    if cells.ndim not in (2, 3) or not 0 < cells.shape[-1] == cells.shape[-2] <= MOST_STAGES:
        raise ArgumentError(
            Option(label, call="stages"),
            f" must be a square matrix of up to {MOST_STAGES} stages (rows: to; columns: from), "
            "or a list of them, one for each kind of year.",
        )
    cells, entries = cells.reshape(-1, *cells.shape[-2:]), []
    for to, source in np.ndindex(cells.shape[1:]):
        years, name = cells[:, to, source], f"{label}_{source + 1}_to_{to + 1}"
        parsed = []
        for cell in years:
            if isinstance(cell, str):
                parsed.append(c.product(cell))
            elif hasattr(cell, "ppf") and len(years) == 1:
                sources.given[name] = cell
                parsed.append((1.0, ((name, False),)))
            else:
                parsed.append((amount(name, cell), ()))
        numbers, factors = zip(*parsed, strict=True)
        if len(set(factors)) > 1:
            raise ArgumentError(f"{name} must name the same rates in every kind of year.")
        if any(numbers):
            entries.append(c.Entry(matrix, to, source, numbers, factors[0]))
    return cells.shape[:2], entries


def from_matrices(
    given: Sequence[Any], sources: Sources
) -> tuple[tuple[str, ...], list[c.Entry], dict[str, str]]:
    shapes, entries, assumed = [], [], {}
    for matrix, cells in enumerate(given):
        if cells is None and matrix == c.MALE_SURVIVAL:
            continue
        shape, own = _entries(matrix, cells, sources)
        shapes.append(shape)
        entries += own
        assumed[MATRICES[matrix]] = "; ".join(map(_describe, own)) or "none"
    if len({size for _, size in shapes}) > 1 or len({years for years, _ in shapes} - {1}) > 1:
        raise ArgumentError("The matrices must have the same stages, and the same kinds of year.")
    return tuple(str(k + 1) for k in range(shapes[0][1])), entries, assumed


def _describe(entry: c.Entry) -> str:
    low, high = min(entry.numbers), max(entry.numbers)
    parts = [f"(1 - {name})" if minus else name for name, minus in entry.factors]
    if not (parts and low == high == 1):
        parts.insert(0, f"{low:g}" if low == high else f"{low:g} to {high:g}")
    return f"{entry.source + 1}>{entry.to + 1}: {' x '.join(parts)}"


def yearly_scales(given: Mapping[str, Any], rates: set[str]) -> dict[str, tuple[float, str]]:
    """Each varying rate's standard deviation and scale."""
    found, whole = {}, {"survival": "logit", "fertility": "log"}
    for name, value in given.items():
        if name in whole and np.ndim(value) == 0:
            value = value, whole[name]
        elif name not in rates or not isinstance(value, list | tuple) or len(value) != 2:
            raise ArgumentError(
                Option("yearly", call="stages"),
                ' takes a standard deviation for "survival" or "fertility", or one with its '
                'scale, as [0.2, "logit"], for a named rate '
                f"({', '.join(sorted(rates)) or 'there are none'}); got {name!r}: {value!r}.",
            )
        if spread := amount(f"The yearly sd of {name}", value[0]):
            found[name] = spread, choose(value[1], c.SCALES, "scale")
    return found


def own_scales(
    given: Mapping[str, Any], entries: Sequence[c.Entry]
) -> dict[str, tuple[float, str]]:
    """The same for standard deviations on each rate's own scale. A chance is beta-distributed."""
    scales = {name: c.LOGNORMAL for entry in entries for name, _ in entry.factors}
    for entry in entries:
        for name, minus in entry.factors:
            if minus or entry.matrix != c.FERTILITY or name == "first_survival":
                scales[name] = c.BETA
    scales |= {"survival": c.BETA, "fertility": c.LOGNORMAL}
    if not isinstance(given, Mapping) or given.keys() - scales.keys():
        raise ArgumentError(
            Option("yearly_sd", call="stages"),
            f" is a table of standard deviations, for any of {', '.join(scales)}; got {given!r}.",
        )
    spreads = {name: amount(f"The yearly sd of {name}", sd) for name, sd in given.items()}
    return {name: (sd, scales[name]) for name, sd in spreads.items() if sd}


def site_names(given: Any, stages: Sequence[str]) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(map(str, given)) if np.ndim(given) == 1 else ()
    if not 2 <= len(names) == len(set(names)) <= MOST_SITES or "" in names:
        raise ArgumentError(
            Option("sites", call="stages"),
            f' is a list of 2 to {MOST_SITES} different names, as ["north", "south"].',
        )
    if clash := sorted(set(names) & {*stages, "females", "males"}):
        raise ArgumentError(f"The site {clash[0]!r} has the name of a stage or a sex. Rename it.")
    return names
