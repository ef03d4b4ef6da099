"""Paths of a population that grows in steps, in whole individuals or as an index."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.models.populations import steps
from allee.models.populations.state_space.growth import log_growths
from allee.models.populations.steps import LARGEST_GROWTH, Calendar, Step, StepPart

_SMALLEST = 1e-100
_SAME_TIME = 1e-9  # of a step


def curve_of(draws: Mapping[str, Array], step: float) -> tuple[Array, Array, Array]:
    """Each draw's growth, crowding and shortage, as `log_growths` takes them."""
    none = np.zeros_like(draws["growth_rate"])
    shortage = 1 / draws["beta"] if "beta" in draws else draws.get("theta", none)
    return draws["growth_rate"] * step, draws.get("crowding", none) * step, shortage


@dataclass(frozen=True, eq=False, kw_only=True)
class StepSimulator(steps.SteppedSimulator):
    """Each step draws its year, then births and deaths, then catastrophes, then the harvest.

    Individuals follow Kendall's (1948) birth-death process through the step. Its two rates give
    the year's expected size, and a variance of ``demographic_variance x step`` times that size,
    or the least that so much growth or decline allows. Between steps a size stays as it was. A
    release or the horizon cuts a step short.

    Attributes
    ----------
    form, mating
        Positions in `growth.FORMS` and `growth.MATINGS`.
    step
        The length of a step, in the forecast's unit of time.
    """

    form: int
    mating: int
    step: float

    def calendar(self, times: Array) -> Calendar:
        horizon = float(times[-1])
        fixed = np.unique([0.0, *self.releases.times, horizon])
        whole = self.step * np.arange(math.ceil(horizon / self.step))
        apart = np.abs(whole[:, None] - fixed).min(axis=1) > _SAME_TIME * self.step
        moments = sorted([*whole[apart].tolist(), *fixed[fixed <= horizon].tolist()])
        shown = np.searchsorted(moments, times + _SAME_TIME * self.step, side="right") - 1
        return Calendar(moments, [True] * len(moments), shown)

    def parts(self, draws: Mapping[str, Array]) -> Sequence[StepPart]:
        curve = curve_of(draws, self.step)

        def year(step: Step) -> None:
            usual = log_growths(np.maximum(step.size, _SMALLEST), self.form, self.mating, *curve)
            luck = np.sqrt(step.per_span("variance")) * step.rng.standard_normal(len(usual))
            step.growth = step.span / self.step * usual + luck

        def turnover(step: Step) -> None:
            step.growth = step.growth.clip(-700.0, LARGEST_GROWTH)
            step.share_growth(step.per_span("demographic_variance") / special.exprel(step.growth))

        if "demographic_variance" not in draws:
            return year, steps.grow, steps.closing_harvest
        return (
            year,
            turnover,
            steps.effort,
            partial(steps.catastrophes_by_chance, self.catastrophes, self.step),
            steps.be_born_and_die,
            steps.quota_harvest,
        )
