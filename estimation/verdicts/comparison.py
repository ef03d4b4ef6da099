"""Comparing models fitted to the same data."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Call
from allee.common.options import SEED, declare
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Held, pooled_alike
from allee.estimation.core.parts import Conditions
from allee.estimation.verdicts.testing import (
    METHOD,
    REPLICATES,
    HypothesisTest,
    RatioTest,
    ratio_test,
)


def _require_same_data(fits: list[Fit]) -> None:
    for fit in fits:
        if not isinstance(fit, Fit):
            raise ArgumentTypeError(f"Only fits can be compared; got {type(fit).__name__}.")
    for first, other in (pooled_alike(fits[0].likelihood, fit.likelihood) for fit in fits[1:]):
        a, b = first.table.frame, other.table.frame
        common = a.columns.intersection(b.columns)
        same = (
            first.kind == other.kind
            and np.array_equal(first.response, other.response)
            and np.array_equal(a[common].to_numpy(), b[common].to_numpy())
        )
        if not same:
            raise ArgumentError(
                f"The {first.title} and the {other.title} were not fitted to the same data in the "
                f"same way ({len(a)} and {len(b)} rows), so their likelihoods are not comparable. "
                "A missing covariate drops its row from one fit only: remove such rows first."
            )
        if first.measure != other.measure:
            raise ArgumentError(
                f"The {first.title} gives {first.measure} and the {other.title} gives "
                f"{other.measure}, so their likelihoods are not comparable."
            )


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank models of the same data, best first.

    Parameters
    ----------
    fits
        A list of fits, or a dict whose keys name the rows.

    Returns
    -------
    DataFrame
        ``parameters``, ``llf``, ``aic``, ``aicc``, ``delta`` and ``weight`` (Akaike's), by model.
        The last two use AICc, or AIC if the sample is too small for any model's correction;
        ``.attrs["criterion"]`` says which.

    Examples
    --------
    >>> weevils = allee.datasets.load("nishigaki_mating")
    >>> compare([allee.fit_mating(weevils, model) for model in ("RH", "NE")]).index.tolist()
    ['NE', 'RH']
    """
    chosen = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not chosen:
        raise ArgumentError("compare needs at least one fit.")
    _require_same_data(chosen)
    labels = list(fits) if isinstance(fits, Mapping) else [fit.model for fit in chosen]
    if len(set(labels)) < len(labels):
        labels = [fit.likelihood.title for fit in chosen]
    table = pd.DataFrame(
        [(fit.estimable, fit.llf, fit.aic, fit.aicc) for fit in chosen],
        pd.Index(labels, name="model"),
        ["parameters", "llf", "aic", "aicc"],
    )
    criterion = "aic" if (table["aicc"] == np.inf).any() else "aicc"
    table = table.sort_values([criterion, "parameters"], kind="stable")
    best = table[criterion].iloc[0]
    table["delta"] = (table[criterion] - best).where(table[criterion] != best, 0.0)
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    if chosen[0].source.simulated:
        table["data"] = "SIMULATED"
    table.attrs["criterion"] = criterion
    return table


def likelihood_ratio_test(
    reduced: Fit,
    full: Fit,
    method: str = "bootstrap",
    *,
    replicates: int = 1999,
    seed: int | None = None,
    executor: Executor | None = None,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, such as one with a covariate.

    Parameters
    ----------
    reduced, full
        Fits of the smaller and the larger model to the same data.
    method
        "bootstrap" or "asymptotic". The latter allows for a null on a boundary, as when `full` adds
        overdispersion.
    replicates
        How many data sets the bootstrap simulates.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.

    Returns
    -------
    HypothesisTest
        A small ``pvalue`` says that the smaller model is not enough.

    Examples
    --------
    >>> weevils = allee.datasets.load("nishigaki_mating")
    >>> plain = allee.fit_mating(weevils, "NE")
    >>> scattered = allee.fit_mating(weevils, "NE", overdispersion=True)
    >>> likelihood_ratio_test(plain, scattered, "asymptotic").pvalue > 0.05
    True
    """
    _require_same_data([reduced, full])
    null, alternative = pooled_alike(reduced.likelihood, full.likelihood)
    unshared = set(null.table.frame.columns) ^ set(alternative.table.frame.columns)
    if unshared := unshared - {
        *Conditions.of(null).covariates,
        *Conditions.of(alternative).covariates,
        "cluster",
    }:
        raise ArgumentError(
            f"Only one of these fits uses {', '.join(sorted(unshared))}, so neither is a special "
            "case of the other. Give both the same columns, or use ",
            Call("compare"),
            ".",
        )
    nesting = (
        RatioTest.of(alternative).nests(null) if len(null.names) < len(alternative.names) else None
    )
    if isinstance(null, Held) and not (isinstance(alternative, Held) and nesting):
        nesting = null.within(alternative)
    if nesting is None:
        raise ArgumentError(
            f"The {null.title} is not a simple special case of the {alternative.title}. Give "
            "the smaller model first and change one thing at a time, or use ",
            Call("compare"),
            ".",
        )
    return ratio_test(
        f"Likelihood-ratio test against the {alternative.title}",
        f"the {null.title} is enough",
        null,
        alternative,
        boundary=nesting == "boundary",
        method=method,
        replicates=replicates,
        seed=seed,
        executor=executor,
    )


declare(likelihood_ratio_test, METHOD, REPLICATES, SEED)
