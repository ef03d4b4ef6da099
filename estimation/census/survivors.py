"""Simulating a closed population that lasts as long as the one that was counted.

Only a population that persists can look as if immigrants sustain it, so the evidence for them is
far greater in those that happen to survive. A bootstrap whose replicates often die out therefore
understates how common such evidence is. Conditioning on survival mends that, and also allows for
a population that was chosen for study because it was still there. Among several series
the share that survives varies far less, and conditioning on it would only cost power.
"""

import numpy as np

from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array

_MOST_TRIES = 50


def simulate_survivors(
    null: Likelihood, params: Array, observed: Array, rng: np.random.Generator
) -> Array:
    """Responses of one series under `null`, which survive if it does so in `observed`.

    `observed` is (1 or batch, steps). The series is drawn again until it survives, up to 50
    times. One that still does not is kept, since the null then makes survival itself a surprise.
    """
    responses = null.simulate(params, rng)
    for _ in range(_MOST_TRIES):
        lost = (responses[:, -1] == 0) & (observed[:, -1] > 0)
        if not lost.any():
            break
        responses[lost] = null.simulate(params[lost], rng)
    return responses
