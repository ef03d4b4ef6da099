"""Moore's (1975) estimate of an insemination rate, from the averages of his trials."""

import numpy as np
import pandas as pd

from allee.common.errors import ArgumentError
from allee.common.notes import Blank, Option
from allee.estimation.core.fit import Fit
from allee.estimation.mating import MatingLikelihood


def averaged_rate(fit: Fit) -> pd.Series:
    """Moore's estimate of c in ``1 - exp(-c males^power exposure)``, beside the fit's own.

    He solves the curve once, at the plain means of males and exposure over the trials and the
    share of all females mated (Tables 2 and 3). That is here to check his figures: the curve is
    not linear, so the estimate is biased when trials differ, and it has no error.

    Parameters
    ----------
    fit
        From ``fit_mating(..., model="power", power=...)``. His alpha has power 2, his beta 1.

    Returns
    -------
    The means ``density`` and ``exposure``, the share ``unmated``, and c by ``averaging`` (inf
    if every female mated) and by ``maximum_likelihood``.
    """
    model = getattr(fit, "likelihood", None)
    if not isinstance(model, MatingLikelihood) or model.power is None or model.covariates:
        raise ArgumentError(
            "averaged_rate takes a mating fit with ",
            Option("model", "power"),
            ", a fixed ",
            Option("power", Blank()),
            " and no formula.",
        )
    density = model.rows["density"].mean()
    exposure = model.rows["exposure"].mean() if "exposure" in model.rows else 1.0
    unmated = 1 - model.response.sum() / model.trials.sum()
    hazard = np.log(1 / unmated) if unmated > 0 else np.inf
    return pd.Series(
        {
            "density": density,
            "exposure": exposure,
            "unmated": unmated,
            "averaging": hazard / (density**model.power * exposure),
            "maximum_likelihood": fit.params["c"],
        }
    )
