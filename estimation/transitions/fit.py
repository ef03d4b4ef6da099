"""`fit_transitions`."""

from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.datasets.reader import read_table
from allee.datasets.table import Column, Data
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Fixed, fitted
from allee.estimation.transitions.likelihood import TransitionsLikelihood


def fit_transitions(
    data: Data,
    *,
    newborn: str | None = None,
    stage: str | None = None,
    fate: str | None = None,
    individuals: str | None = None,
    young: str | None = None,
    fixed: Fixed = None,
) -> Fit:
    """Estimate a life cycle from what became of marked individuals between two counts.

    Everyone alive must be found again: these are known fates, not recaptures. The posterior can
    be forecast as it is, with one sex, or given to `stages`.

    Parameters
    ----------
    data
        A row for each individual and step, or for each group with one stage and fate.
    newborn
        The stage in which young are first counted.
    stage, fate, individuals, young
        Your names for the columns: the stage at one count; that at the next, or "dead"; how many
        the row stands for (by default 1); and all their young that are alive at the next count.
    fixed
        Rates to hold at known values, by name.

    Returns
    -------
    Fit
        ``survival_A`` is the chance of surviving a step from stage A, and ``young_A`` the young
        for each individual. ``move_A_to_B`` is the share that reach B, of the survivors that made
        no move listed before it.

    Examples
    --------
    >>> seen = {"stage": ["a", "a"], "fate": ["a", "dead"], "individuals": [30, 10]}
    >>> fit_transitions(seen | {"young": [12, 4]}, newborn="a").params.round(2).tolist()
    [0.75, 0.4]
    """
    columns = [
        Column("stage", "label", stage),
        Column("fate", "label", fate),
        Column("individuals", "count", individuals, required=False),
        Column("young", "count", young),
    ]
    table = read_table(data, columns)
    if newborn is None:
        raise ArgumentError("Give ", Option("newborn"), ", the stage in which young are counted.")
    return fitted(Fit, TransitionsLikelihood(table, "transitions", str(newborn)), fixed)
