"""What must hold of a loaded object, so that damage shows at `load` and not in a later summary."""

import dataclasses
import functools
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit

_CHANCES = ("probability", "pvalue", "power", "halving")
# Tables whose headers are ours. In data and draws, a column of any name may hold anything.
_OF_RISKS = ("table", "curve", "curves", "risks", "per_draw")


class DamageError(ValueError):
    """A saved value cannot be right. `fields` leads to it, from the outermost object."""

    def __init__(self, problem: str, *fields: str) -> None:
        super().__init__(problem)
        self.problem, self.fields = problem, fields


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls) if dataclasses.is_dataclass(cls) else {}


def _fits(value: Any, hint: Any) -> bool:
    """Whether a value is of an annotated type, as far as a file can get that wrong."""
    origin, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, each) for each in inner)
    if origin in (int, float, bool):
        return isinstance(value, numbers.Real | np.bool_)
    if hint is Any or not isinstance(origin, type):
        return True
    if issubclass(origin, Mapping):
        return isinstance(value, Mapping) and all(
            _fits(v, inner[-1] if inner else Any) for v in value.values()
        )
    if origin is tuple:
        alike = inner[-1:] == (...,)
        return isinstance(value, tuple | list) and all(
            _fits(v, inner[0] if alike else Any) for v in value
        )
    return isinstance(value, origin)


def _is_chance(values: Any) -> bool:
    values = np.asarray(values, dtype=float)
    return not np.any((values < -1e-9) | (values > 1 + 1e-9))


def check_field(cls: type, attribute: str, value: Any) -> None:
    """Refuse a value of the wrong type, or a probability outside 0 to 1."""
    if not _fits(value, _hints(cls).get(attribute, Any)):
        raise DamageError("is empty" if value is None else f"is a {type(value).__name__}")
    if attribute in _OF_RISKS and isinstance(value, pd.DataFrame):
        attribute, value = "probability", value.get("probability")
    if attribute in _CHANCES and value is not None and not _is_chance(value):
        raise DamageError(f"has a {attribute} outside 0 to 1")


def check_whole(found: Any) -> None:
    """Refuse an object whose fields do not go together."""
    if isinstance(found, Fit):
        size, solution = len(found.likelihood.names), found.solution
        vectors = solution.estimate, solution.point, solution.beyond
        square = solution.covariance.shape == (size, size)
        if not square or any(each.shape != (size,) for each in vectors):
            raise DamageError(f"is not that of {size} parameters", "solution")
        if not all(each.dtype.kind == "f" for each in (*vectors, solution.covariance)):
            raise DamageError("holds something other than numbers", "solution")
    if isinstance(found, Posterior):
        if not len(found.draws) or any(dtype.kind not in "fi" for dtype in found.draws.dtypes):
            raise DamageError("is not a table of numbers", "draws")
        if found.links.keys() != found.fits.keys():
            raise DamageError("are not those of its fits", "links")
        if found.fits and not set(found.draws) <= found.units.keys():
            raise DamageError("are not those of its draws", "units")
