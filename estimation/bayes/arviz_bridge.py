"""All use of ArviZ, whose 0.x and 1.x differ. It is slow to import, so it is imported late."""

import functools
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.estimation.core.parameters import Array


@functools.cache
def _arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # 0.23 announces 1.0
        import arviz
    return arviz


def rhat(chains: Array) -> float:
    """Rank-normalised split R-hat of a (chain, draw) array."""
    return float(_arviz().rhat(chains))


def ess_of_mean(chains: Array) -> float:
    """Effective sample size for the mean of a (chain, draw) array."""
    return float(_arviz().ess(chains, method="mean"))


def container(groups: Mapping[str, Mapping[str, Array]], attrs: Mapping[str, Any]) -> Any:
    """The installed ArviZ's own container: InferenceData in 0.x, a DataTree in 1.x."""
    arviz = _arviz()
    nested = {
        group: {k: np.asarray(v) for k, v in arrays.items()} for group, arrays in groups.items()
    }
    parts = list(nested.get("log_likelihood", ()))
    if len(parts) > 1:
        together = np.concatenate(list(nested["log_likelihood"].values()), axis=-1)
        nested["log_likelihood"]["all " + " and ".join(parts)] = together
    old = int(arviz.__version__.split(".")[0]) == 0
    result = arviz.from_dict(**nested) if old else arviz.from_dict(nested)
    if len(parts) > 1:
        # ArviZ's loo wants just one variable. As coordinates, the parts can still be had by name.
        if old:
            result.log_likelihood = result.log_likelihood.set_coords(parts)
        else:
            result["log_likelihood"] = result["log_likelihood"].to_dataset().set_coords(parts)
    result.posterior.attrs.update(attrs)
    return result


def has_posterior(value: Any) -> bool:
    """Whether it is ArviZ's container, of either generation, or the posterior group of one."""
    return type(value).__module__.partition(".")[0] in ("arviz", "xarray")


def posterior_table(data: Any) -> pd.DataFrame:
    """A row for each chain and draw. An array becomes a column for each cell, as ``n0[adult]``."""
    group = getattr(data, "posterior", data)
    if not {"chain", "draw"} <= set(getattr(group, "dims", ())):
        raise DataError("This ArviZ object has no posterior group with chains and draws.")
    index = pd.MultiIndex.from_product([group["chain"].values, group["draw"].values])
    columns = {}
    for name, variable in group.data_vars.items():
        ordered = variable.transpose("chain", "draw", ...)
        cells = itertools.product(*(ordered[dim].values for dim in ordered.dims[2:]))
        for cell, values in zip(cells, ordered.values.reshape(len(index), -1).T, strict=True):
            columns[f"{name}[{','.join(map(str, cell))}]" if cell else name] = values
    table = pd.DataFrame(columns, [f"(chain {chain}, draw {draw})" for chain, draw in index])
    table.attrs = {"simulated": bool(group.attrs.get("simulated_data", 0))}
    table.attrs["converged"] = bool(group.attrs.get("converged", 1))
    return table.assign(chain=index.get_level_values(0))
