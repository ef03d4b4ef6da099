"""The likelihoods of releases 0.1 and 0.2, on which every optional hook was a member."""

from typing import Any

from allee.estimation.bayes.joint import Sampling
from allee.estimation.core import contract, proportions
from allee.estimation.core.parts import Conditions, Forecasting, Predictions, Remarks
from allee.estimation.search.region import Intervals
from allee.estimation.search.surface import Search
from allee.estimation.verdicts.rivals import AlleeTest
from allee.estimation.verdicts.testing import Misfit


class Likelihood(
    contract.Likelihood,
    Predictions,
    Search,
    Intervals,
    Remarks,
    Misfit,
    AlleeTest,
    Sampling,
    Conditions,
    Forecasting,
):
    """Checked data under one model, with every part inherited."""

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        """The package's own likelihoods were of this class too."""
        return (cls is Likelihood and contract.Likelihood in other.__mro__) or NotImplemented


class BinomialLikelihood(proportions.BinomialLikelihood, Likelihood):
    """`response` successes in `trials`, with every part inherited."""
