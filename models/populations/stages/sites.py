"""What joins a life cycle's sites: dispersal, and the correlation of their years."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from allee.common.checks import Array, amounts, share
from allee.common.errors import ModelError

MOST_SITES = 200
_CLOSE = 1e-9


def _square(given: Any, what: str, sites: Sequence[str], signed: bool = False) -> Array:
    """One number, or a matrix with a row and a column for each site."""
    values = amounts(what, given, signed=signed)
    if values.shape not in ((), (len(sites), len(sites))):
        raise ModelError(
            f"{what} is one number, or a matrix with a row and a column for each of the "
            f"{len(sites)} sites; got the shape {values.shape}."
        )
    return values


def dispersal_matrix(given: Any, what: str, sites: Sequence[str]) -> Array:
    """The chance of leaving each site (column) for each other (row).

    One number is the chance of leaving, for any other site alike. A matrix's diagonal is 0, or else
    the chance of staying.
    """
    values, others = _square(given, what, sites), 1 - np.eye(len(sites))
    if not values.ndim:
        return others * share(what, values) / (len(sites) - 1)
    for site, total, staying in zip(sites, values.sum(axis=0), np.diag(values), strict=True):
        if total > 1 + _CLOSE:
            raise ModelError(
                f"{what} from {site} adds up to {total:.4g}, which is above 1. Columns are the "
                "site that is left, and rows the site reached."
            )
        if staying and total < 1 - _CLOSE:
            raise ModelError(
                f"{what} from {site} adds up to {total:.4g}, with the {staying:g} that stay. Make "
                "it add up to 1, or put 0 on the diagonal; deaths belong in dispersal_survival."
            )
    return values * others


def correlation_root(given: Any, sites: Sequence[str]) -> float | Array:
    """A correlation from 0 to 1 that all pairs share, or else a square root of their matrix."""
    values, unit = _square(given, "correlation", sites, signed=True), np.eye(len(sites))
    if not values.ndim and 0 <= values <= 1:
        return float(values)
    matrix = values if values.ndim else unit + values * (1 - unit)
    if abs(matrix - matrix.T).max() > _CLOSE or abs(np.diag(matrix) - 1).max() > _CLOSE:
        raise ModelError("A matrix for correlation must be symmetric, with 1 on its diagonal.")
    roots, vectors = np.linalg.eigh(matrix)
    if roots[0] < -_CLOSE:
        remedy = f"One for all pairs lies between {-1 / (len(sites) - 1):.3g} and 1."
        if values.ndim:
            remedy = f"Its least eigenvalue is {roots[0]:.3g}: move the entries nearer to 0."
        raise ModelError(f"No {len(sites)} sites can have this correlation. {remedy}")
    return (vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T
