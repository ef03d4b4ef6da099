"""The arguments of `stages` as plain data, which is how a life cycle is saved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from allee.common.errors import DataError


@dataclass(frozen=True)
class Distribution:
    """A frozen distribution of scipy.stats, by its name there."""

    name: str
    arguments: list[Any]
    keywords: Mapping[str, Any]


def _family(name: str) -> Any:
    family = None if name.startswith("_") else getattr(scipy.stats, name, None)
    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    return family if isinstance(family, kinds) else None


def plain(value: Any) -> Any:
    """A copy in lists and tables, with each of scipy's own distributions as a `Distribution`."""
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Index | pd.Series):
        return plain(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if hasattr(value, "dist") and type(_family(value.dist.name)) is type(value.dist):
        return Distribution(value.dist.name, plain(value.args), plain(value.kwds))
    return value


def revived(value: Any) -> Any:
    """The inverse of `plain`."""
    if isinstance(value, Mapping):
        return {name: revived(each) for name, each in value.items()}
    if isinstance(value, list):
        return [revived(each) for each in value]
    if not isinstance(value, Distribution):
        return value
    if (family := _family(value.name)) is None:
        raise DataError(f"scipy.stats has no distribution {value.name!r}")
    return family(*value.arguments, **value.keywords)
