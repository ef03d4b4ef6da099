"""Argument checks shared by every layer, so that no formula or kernel sees an invalid value."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allee.common.errors import ArgumentError, ModelError

Array = NDArray[np.float64]


def choose(value: str, options: Collection[str], what: str) -> str:
    """The option that `value` names, in any case."""
    for option in options:
        if isinstance(value, str) and option.lower() == value.lower():
            return option
    raise ArgumentError(f"{what} must be one of {', '.join(options)}; got {value!r}.")


def amounts(
    name: str,
    values: ArrayLike,
    *,
    positive: bool = False,
    infinite: bool = False,
    whole: bool = False,
    signed: bool = False,
) -> Array:
    """`values` as floats. By default they must be finite and at least 0."""
    wanted = "a whole number" if whole else "a number" if infinite else "a finite number"
    wanted += "" if signed else " above 0" if positive else " of at least 0"
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be {wanted}; got {values!r}.") from None
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not signed:
        good &= array > 0 if positive else array >= 0
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        got = values if array.ndim == 0 else float(array[~good][0])
        raise ModelError(f"{name} must be {wanted}; got {got}.")
    return array


def amount(name: str, value: Any, **rules: bool) -> float:
    """One number, under the rules of `amounts`."""
    array = amounts(name, value, **rules)
    if array.ndim:
        raise ModelError(f"{name} must be a single number; got {array.size} of them.")
    return float(array)


def check_count(value: Any, name: str, least: int, most: int) -> int:
    """`value` as an int, refused unless it is whole and within the limits."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not (whole and least <= value <= most):
        raise ModelError(
            f"{name} must be a whole number from {least:,} to {most:,}; got {value!r}."
        )
    return int(value)


def share(name: str, value: Any) -> float:
    """One number from 0 to 1."""
    number = amount(name, value)
    if number > 1:
        raise ModelError(f"{name} must lie between 0 and 1; got {number}.")
    return number


def timeline(times: ArrayLike) -> Array:
    """Finite times from 0 on, in increasing order."""
    array = np.atleast_1d(amounts("times", times))
    if array.ndim != 1 or not array.size or (np.diff(array) < 0).any():
        raise ModelError("times must be a non-empty sequence in increasing order.")
    return np.ascontiguousarray(array)


def evaluate(name: str, function: Any, points: ArrayLike, *, signed: bool = False) -> Array:
    """A user's rate function at `points`, whether or not it takes arrays."""
    at = np.asarray(points, dtype=float)
    with np.errstate(over="ignore", under="ignore"):
        try:
            values = np.broadcast_to(np.asarray(function(at), dtype=float), at.shape)
        except (TypeError, ValueError):
            values = np.reshape([function(x) for x in at.ravel().tolist()], at.shape).astype(float)
    bad = ~(np.isfinite(values) & (signed | (values >= 0)))
    if bad.any():
        raise ModelError(
            f"{name} must give finite rates{'' if signed else ' of at least 0'}; "
            f"at {at[bad][0]:g} it gave {values[bad][0]:g}."
        )
    return values
