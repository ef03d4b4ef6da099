"""The conditions under which a posterior is forecast, and how far its data cover them."""

from collections.abc import Mapping
from typing import Any

from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Call, Note, doubt
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Conditions
from allee.forecasting.draws.estimates import fits_of


def under(source: Posterior | Fit | None, at: Mapping[str, Any] | None) -> Posterior | Fit | None:
    """A posterior with these conditions in place of its own. It keeps those not named."""
    if at is None:
        return source
    if not isinstance(at, Mapping):
        raise ArgumentTypeError(f'at gives conditions by name, as {{"dose": 20}}; got {at!r}.')
    if not isinstance(source, Posterior):
        raise ArgumentError(
            "Conditions are chosen from a posterior. Make one with ", Call("sample"), "."
        )
    return source.at(**{**source.covariates, **at})


def covariate_ranges(source: Posterior | Fit | None) -> dict[str, tuple[float, float]]:
    """For each covariate that is a number, the least and greatest that every fit of it saw."""
    found: dict[str, tuple[float, float]] = {}
    for fit in fits_of(source):
        for name in Conditions.of(fit.likelihood).covariates:
            column = fit.likelihood.table.frame.get(name)
            if column is not None and column.dtype.kind in "fiu":
                low, high = found.get(name, (column.min(), column.max()))
                found[name] = float(max(low, column.min())), float(min(high, column.max()))
    return found


def beyond_data(source: Posterior | Fit) -> list[Note]:
    """A doubt for each condition that lies outside the range of the data."""
    chosen = source.covariates if isinstance(source, Posterior) else {}
    return [
        doubt(
            f"A {name} of {float(chosen[name]):g} is beyond the data, which run from {low:g} to "
            f"{high:g}. The answer rests on the formula holding there, and its band does not "
            "allow for that.",
            code="beyond-data",
        )
        for name, (low, high) in covariate_ranges(source).items()
        if name in chosen and not low <= float(chosen[name]) <= high
    ]
