"""Broods that rise and fall with age: choosing a curve, and doubting one that misfits."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Option, Piece
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.covariates import CovariateLikelihood
from allee.estimation.core.display import enters_as_groups
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.shape import check_shape

Broods = TypeVar("Broods", bound=CovariateLikelihood)

_CLEAR_GAIN = 3.0  # in log-likelihood, for one parameter: chance gives that 1.4% of the time
# A bell, and a hump that rises fast and falls slowly. Each is added to a straight line.
_BENDS = ("I({}**2)", "log({})")


def best_age_curve(straight: Broods, variant: Callable[..., Broods]) -> Broods:
    """The log-linear trend in age, unless one that bends fits plainly better.

    `variant` gives the same broods under other options.
    """
    best, level = straight, straight.solve().llf + _CLEAR_GAIN
    for bend in _BENDS:
        try:
            curved = variant(formula=f"age + {bend.format('age')}", age_curve_chosen=True)
        except DataError:  # too few ages or broods, or the log of age 0
            continue
        if (llf := curved.solve().llf) > level:
            best, level = curved, llf
    return best


def age_doubts(
    model: CovariateLikelihood,
    variant: Callable[..., Likelihood],
    solution: Solution,
    rows: pd.DataFrame,
    variance: Array,
    clusters: np.ndarray | None,
) -> list[str]:
    """A doubt if the broods depart from their trend in age, naming a formula that fits better.

    Without age it is of the first numeric covariate. `rows`, `variance` and `clusters` have an
    entry for each brood. `variant` is as for `best_age_curve`.
    """
    if enters_as_groups(model, model.x) or not pd.api.types.is_numeric_dtype(rows[model.x]):
        return []
    name = model.x if model.x.isidentifier() else f"`{model.x}`"
    formula = str(model.effects.formula)
    terms = [term.format(name) for term in ("{}", *_BENDS)]
    terms = [term for term in terms if term not in map(str.strip, formula.split("+"))]
    options: dict[Piece, Callable[[], Likelihood]] = {}
    for added in [*terms, " + ".join(terms)] if terms else []:
        wider = f"{formula} + {added}"
        options[Option("formula", wider, "fit_broods")] = partial(variant, formula=wider)
    departure = check_shape(model, solution, rows, model.response, variance, clusters=clusters)
    return departure.doubts(options)
