"""Checks on the parameter draws that a simulator is given."""

from collections.abc import Iterable, Mapping

import numpy as np

from allee.common.checks import Array, amounts
from allee.common.errors import ModelError

_RULES = {
    "drift": {"signed": True},
    "beta": {"positive": True, "infinite": True},
    "capacity": {"positive": True, "infinite": True},
}


def check_draws(draws: Mapping[str, Array], names: tuple[str, ...]) -> dict[str, Array]:
    """The named draws as float arrays of one length, each within its parameter's range."""
    if missing := [name for name in names if name not in draws]:
        raise ModelError(f"The draws lack {', '.join(missing)}; needed: {', '.join(names)}.")
    found = {n: np.atleast_1d(amounts(n, draws[n], **_RULES.get(n, {}))) for n in names}
    shapes = {name: values.shape for name, values in found.items()}
    first = found[names[0]]
    if len(set(shapes.values())) > 1 or first.ndim > 1 or not first.size:
        raise ModelError(f"Draws must be flat, not empty and of one length; got shapes {shapes}.")
    return found


def check_extras(extras: Iterable[str], known: tuple[str, ...]) -> tuple[str, ...]:
    """The optional parameters that were asked for, in the order of `known`."""
    asked = {extras} if isinstance(extras, str) else set(extras)
    if unknown := asked - set(known):
        raise ModelError(f"extras may hold {', '.join(known)}; got {sorted(unknown)}.")
    return tuple(name for name in known if name in asked)
