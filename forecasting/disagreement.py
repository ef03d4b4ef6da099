"""When the models of an average differ enough for a reader to be told."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.notes import Note, doubt
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.forecasting.wording import percent

_CREDIBLE = 0.1  # the least weight of a model whose answer matters
_APART, _TIMES = 0.1, 3.0  # risks this far apart and in this ratio would lead to different acts
_FAR_APART = 0.3
DISAGREE = "models-disagree"


class Members(NamedTuple):
    """The models of an average: the weight of each, and the position of each draw's own."""

    weights: pd.Series
    of_draw: np.ndarray

    @classmethod
    def of_census(cls, posterior: CensusPosterior) -> "Members":
        """A draw's model is known by the parameters that are 0, since that model lacks them."""
        held = [posterior.own_draws[name] != 0 for name in posterior.weights.index]
        telling = np.all([own.all(axis=0) == own.any(axis=0) for own in held], axis=0)
        drawn = posterior.parameters_of() != 0
        unlike = [(drawn != own[0])[:, telling].sum(axis=1) for own in held]
        return cls(posterior.weights, np.argmin(unlike, axis=0))

    def rows(self, positions: np.ndarray) -> "Members":
        """The same for only these draws."""
        return self._replace(of_draw=self.of_draw[positions])

    def answers(self, risks: Array) -> pd.DataFrame:
        """The weight and mean probability of each model that has any of these draws.

        `risks` has one for each draw, or for as many as were left by even thinning.
        """
        means = pd.Series(risks).groupby(self.of_draw[evenly(len(self.of_draw), len(risks))]).mean()
        return self.weights.iloc[means.index].to_frame().assign(probability=means.to_numpy())


def disagreement(models: pd.DataFrame, what: str = "the risk") -> list[Note]:
    """A doubt, if credible models give very different risks. Needs weight and probability."""
    risks = models.loc[models["weight"] >= _CREDIBLE, "probability"].dropna()
    low, high = risks.min(), risks.max()
    if not (high - low > _FAR_APART or (high - low > _APART and high > _TIMES * low)):
        return []
    text = (
        f"The models disagree, and these data cannot choose among them: {what} is {percent(low)} "
        f"under {risks.idxmin()} and {percent(high)} under {risks.idxmax()}."
    )
    return [doubt(text, code=DISAGREE)]
