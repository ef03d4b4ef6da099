"""When the models of an average differ enough for a reader to be told."""

import pandas as pd

from allee.common.notes import Note, doubt
from allee.forecasting.wording import percent

_CREDIBLE = 0.1  # the least weight of a model whose answer matters
_APART, _TIMES = 0.1, 3.0  # risks this far apart and in this ratio would lead to different acts
_FAR_APART = 0.3


def disagreement(models: pd.DataFrame) -> list[Note]:
    """A doubt, if credible models give very different risks. Needs weight and probability."""
    risks = models.loc[models["weight"] >= _CREDIBLE, "probability"].dropna()
    low, high = risks.min(), risks.max()
    if not (high - low > _FAR_APART or (high - low > _APART and high > _TIMES * low)):
        return []
    text = (
        f"The models disagree, and these data cannot choose among them: the risk is {percent(low)} "
        f"under {risks.idxmin()} and {percent(high)} under {risks.idxmax()}."
    )
    return [doubt(text, code="models-disagree")]
