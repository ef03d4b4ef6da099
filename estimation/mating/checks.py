"""Whether mating trials hold enough to fit the model asked for."""

from typing import TYPE_CHECKING

import numpy as np

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.estimation.core.parameters import Array

if TYPE_CHECKING:
    from allee.estimation.mating.likelihood import MatingLikelihood


def check_estimable(likelihood: "MatingLikelihood", doses: Array, shaped: bool) -> None:
    """Refuse data that cannot separate the parameters. `shaped` says that the curve has two."""
    needed = len(likelihood.parameters) - likelihood.overdispersed - bool(likelihood.cluster)
    two_sided = shaped or likelihood.is_bounded
    if likelihood.trend and likelihood.is_bounded:
        return  # a test needs only the height of the maximum, which need not be unique
    if len(likelihood.terms.drop_duplicates()) < needed or (two_sided and np.ptp(doses) == 0):
        raise DataError(
            f"The {likelihood.title} has {needed} parameters, which "
            f"{likelihood.table.source.name} has too few different densities to separate. Add "
            "densities, or fit plain NE or RH."
        )
    if two_sided and not 0 < likelihood.response.sum() < likelihood.trials.sum():
        raise DataError(
            f"In {likelihood.table.source.name} all the females mated or none did, which says "
            f"nothing of the shape of the {likelihood.title}. Fit NE or RH for a one-sided bound."
        )
    if likelihood.overdispersed and (
        likelihood.trials.max() < 2 or len(likelihood.trials) <= needed
    ):
        raise DataError(
            "Overdispersion needs several rows, each a group of two or more females. "
            "Give one row for each cage or site, or leave out ",
            Option("overdispersion", True),
            ".",
        )
    if likelihood.cluster and likelihood.outcomes(likelihood.trials[None]).max() < 2:
        raise DataError(
            f"Every cluster in {likelihood.cluster!r} is one female, so nothing shows how clusters "
            "differ. Name the column of sites or cages, or leave out ",
            Option("cluster"),
            ".",
        )
