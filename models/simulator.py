"""The simulator contract. Forecasts, seeding, chunking and executors are written against it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array, amount

LOWEST, HIGHEST = "lowest", "highest"
"""The `Paths.statistics` of a simulator that follows its extremes between the times recorded."""
DIVERSITY, INBREEDING, REFOUNDED = "gene_diversity", "inbreeding", "refounded"
"""The other statistics that a forecast puts into words."""


@dataclass(frozen=True)
class Paths:
    """A batch of simulated populations.

    Attributes
    ----------
    extinction_time : (paths,)
        First time at or below the threshold; ``inf`` if that is not within the last time.
    sizes : (paths, times, series)
        Population size at each time; ``inf`` from the moment a path is stopped at a cap.
    cap_error : (paths,)
        0 for a path followed to the end. For one stopped at a cap, an upper bound on the
        chance that it would still have gone extinct in time.
    cause : (paths,), optional
        Index into the simulator's ``causes``; -1 for a path that persists.
    statistics : each (paths,) or (paths, times), optional
        Anything else measured along a path. A forecast gives the means, leaving out any NaN.
    sites : optional
        Each site's own part of these paths. If a site can be settled again, its time of extinction
        is that of a loss that lasts until the last time.
    """

    extinction_time: Array
    sizes: Array
    cap_error: Array
    cause: NDArray[np.int8] | None = None
    statistics: Mapping[str, Array] = field(default_factory=dict)
    sites: Mapping[str, "Paths"] = field(default_factory=dict)


class Tally(NamedTuple):
    """The `Paths` of a single count while a kernel fills them in; `sizes` is (paths, times)."""

    lost: Array
    sizes: Array
    errors: Array

    @classmethod
    def blank(cls, draws: int, repeats: int, times: Array) -> "Tally":
        """Room for `repeats` paths of each draw, none of them yet lost."""
        count = draws * int(amount("repeats", repeats, positive=True, whole=True))
        return cls(np.full(count, np.inf), np.zeros((count, len(times))), np.zeros(count))

    def paths(self) -> Paths:
        return Paths(self.lost, self.sizes[:, :, None], self.errors)


class Simulator(Protocol):
    """A stochastic population model. Implementations are picklable and hold no random state."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """Names of the values that each draw must hold."""

    @property
    def series(self) -> tuple[str, ...]:
        """Names of the last axis of `Paths.sizes`; ``("population",)`` for a single count."""

    @property
    def causes(self) -> tuple[str, ...]:
        """The ways to go extinct, or ``()`` when there is only one."""

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """Simulate ``repeats`` paths for each draw, those of one draw next to each other.

        Parameters
        ----------
        draws
            One array per parameter, all of one length. Invalid values raise ``ValueError``.
        start
            The state at time 0: a count, or the model's own description of a population. If a
            fit gives an uncertain start, an array with one for each draw.
        times
            Increasing, finite times from 0 on at which to record sizes; the last is the horizon.
        rng
            The only source of randomness. Kernels run on the calling thread and release the GIL.
        """
