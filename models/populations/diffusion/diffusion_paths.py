"""Compiled paths of ``dN = N g(N) dt + sigma N dZ`` (Dennis 1989, eq. 4.23).

On the log scale the noise is additive and sizes stay positive. Each step is Heun's, of weak
order two, and is shortened to the path's own local rates. Between steps the path is a Brownian
bridge, which gives the chance and the time of crossing the threshold unseen. Without density
dependence, constant-rate harvest or immigration, that is exact for a step of any length.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from allee.common.checks import Array, amount, amounts, timeline
from allee.common.errors import ModelError
from allee.models.draws import check_draws, check_extras
from allee.models.numerics.compiled import kernel
from allee.models.numerics.compiled_curves import (
    negative_exponential,
    rectangular_hyperbola,
)
from allee.models.populations.diffusion.forms import FORMS
from allee.models.simulator import Paths, Tally

EXTRAS = ("harvest", "effort", "immigration")
_MOST_STEPS = 20_000_000


@dataclass(frozen=True)
class DiffusionSimulator:
    """A population under environmental noise, on the `Simulator` contract.

    ===========  ==================================================================
    model        growth per individual, g(n)
    ===========  ==================================================================
    diffusion    log size has mean change ``drift`` per unit of time
    logistic     ``growth_rate (1 - n / capacity)``
    RH-logistic  the logistic less ``birth_rate theta / (theta + n)`` (eq. 4.29)
    NE-logistic  the logistic less ``birth_rate exp(-beta n)``
    Volterra     ``birth_rate alpha n - death_rate - crowding n^2`` (eq. 3.24)
    ===========  ==================================================================

    Each also takes ``variance``, sigma^2, the variance of log size per unit of time.

    Parameters
    ----------
    model
        One of those above.
    threshold
        A path ends, and keeps this size, when it first falls to it. With immigration it carries
        on instead, and only its first arrival there is recorded. Noise alone never reaches 0.
    extras
        Any of "harvest" (individuals per unit of time), "effort" (per individual) and
        "immigration" that the draws hold.
    calculus
        "ito" or "stratonovich". It does not affect "diffusion", which is stated for log size.
    step
        Length of a step as a share of the path's shortest time scale at that moment.

    Examples
    --------
    >>> import numpy as np
    >>> draws = {"drift": np.array([-0.1, 0.1]), "variance": np.array([0.04, 0.04])}
    >>> paths = DiffusionSimulator().run(draws, 50, np.arange(11.0), np.random.default_rng(1), 100)
    >>> paths.sizes.shape  # paths, times, series
    (200, 11, 1)
    """

    model: str = "diffusion"
    _: KW_ONLY
    threshold: float = 1.0
    extras: tuple[str, ...] = ()
    calculus: str = "ito"
    step: float = 0.05

    series = ("population",)
    causes = ()

    def __post_init__(self) -> None:
        if self.model not in FORMS:
            raise ModelError(f"model must be one of {', '.join(FORMS)}; got {self.model!r}.")
        if self.calculus not in ("ito", "stratonovich"):
            raise ModelError(f'calculus must be "ito" or "stratonovich"; got {self.calculus!r}.')
        amount("threshold", self.threshold)
        if amount("step", self.step, positive=True) > 0.5:
            raise ModelError(f"step must be at most 0.5; got {self.step}.")
        object.__setattr__(self, "extras", check_extras(self.extras, EXTRAS))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the values that each draw must hold."""
        return FORMS[self.model].parameters + self.extras

    def run(
        self,
        draws: Mapping[str, Array],
        start: Any,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """Simulate paths.

        Parameters
        ----------
        draws
            An array for each name in `parameters`, all of one length.
        start
            A size above 0, or one for each draw.
        times
            Increasing times at which to record sizes; the last is the horizon.
        rng
            A ``numpy.random.Generator``.
        repeats
            How many paths to simulate for each draw.

        Returns
        -------
        Paths
            Each path's ``extinction_time`` and ``sizes``; those of one draw are next to each other.
        """
        table, times = self._coefficients(check_draws(draws, self.parameters)), timeline(times)
        starts = amounts("start", start, positive=True)
        if starts.shape not in ((), (len(table),)):
            raise ModelError(f"start must be one size, or one for each of {len(table)} draws.")
        tally = Tally.blank(len(table), repeats, times)
        origins, step = np.log(starts) + np.zeros(len(table)), float(self.step)
        if not _simulate(table, origins, times, float(self.threshold), step, rng, tally):
            raise ModelError(
                f"A path needed more than {_MOST_STEPS:,} steps: the rates are too fast for this "
                "horizon. Check that rates and times share a unit, or shorten the horizon."
            )
        return tally.paths()

    def _coefficients(self, draws: dict[str, Array]) -> Array:
        """One row for each draw, in the order that `_drift` and `_simulate` read."""
        form, variance = FORMS[self.model], draws["variance"]
        stated = form.terms(draws)
        if np.any((stated.quadratic == 0) & (stated.linear > 0)):
            raise ModelError("crowding must be above 0, or Volterra's population explodes.")
        base, *terms = stated
        if form.density_dependent and self.calculus == "ito":
            base = base - variance / 2
        arrivals = draws.get("immigration", 0.0)
        flow, base = arrivals - draws.get("harvest", 0.0), base - draws.get("effort", 0.0)
        return np.column_stack(np.broadcast_arrays(base, *terms, flow, variance, arrivals))


@kernel
def _drift(u: float, row: Array) -> tuple[float, float]:
    """The drift of log size at `u`, and a bound on its slope there."""
    base, linear, quadratic = row[0], row[1], row[2]
    lost, theta, beta, flow = row[3], row[4], row[5], row[6]
    n = math.exp(min(max(u, -300.0), 300.0))
    drift = base + n * (linear + n * quadratic) + flow / n
    slope = n * (abs(linear) - 2 * n * quadratic) + abs(flow) / n
    if lost > 0:
        mated = rectangular_hyperbola(n, theta) if theta > 0 else negative_exponential(n, beta)
        drift -= lost * (1 - mated)
        slope += lost * (1 - mated) * (mated if theta > 0 else beta * n)
    return drift, slope


@kernel
def _bridge_crossing_time(
    before: float, after: float, spread: float, rng: np.random.Generator
) -> float:
    """The share of a step at which a Brownian bridge first crosses, given that it does.

    `before` and `after` are the distances of its ends from the threshold, and `spread` is the
    step's variance. The odds of the share are inverse Gaussian, with mean ``before / after``
    and shape ``before^2 / spread``; this draws their reciprocal in a form that cannot cancel.
    """
    ratio = after / before
    half = spread * rng.standard_normal() ** 2 / (2 * before * before)
    odds = ratio + half + math.sqrt(half * (half + 2 * ratio))
    if rng.random() * (odds + ratio) > odds:
        odds = ratio * ratio / odds
    return 1 / (1 + odds)


@kernel
def _simulate(
    table: Array,
    origins: Array,
    times: Array,
    threshold: float,
    step: float,
    rng: np.random.Generator,
    tally: Tally,
) -> bool:
    """Fill the `tally` with paths of log size, from each draw's log start in `origins`.

    Steps are Heun's, or exact where the drift is constant. A Brownian bridge decides whether
    and when a step dipped to the threshold, so crossings between steps are not missed. Returns
    False if a path needs too many steps.
    """
    crossed, sizes, _ = tally
    repeats, floor = len(crossed) // len(table), math.log(threshold)
    for path in range(len(crossed)):
        row, u = table[path // repeats], origins[path // repeats]
        flow, variance, stops = row[6], row[7], row[8] == 0
        exact = row[1] == 0 and row[2] == 0 and row[3] == 0 and flow == 0
        # Harvest reaches 0 in finite time, which the log scale cannot. From this size, what
        # is left of that time is negligible.
        empty = math.log(-flow * times[-1] * 1e-9) if flow < 0 else -math.inf
        now, when, steps = 0.0, 0.0 if u <= floor else math.inf, 0
        for j in range(len(times)):
            while now < times[j] and u > -math.inf and not (stops and when < math.inf):
                left = times[j] - now
                drift, slope = (row[0], 0.0) if exact else _drift(u, row)
                dt = left if exact else min(left, step / max(slope, abs(drift), variance))
                shock = math.sqrt(variance * dt) * rng.standard_normal()
                new = u + drift * dt + shock
                if not exact:
                    new += (_drift(new, row)[0] - drift) * dt / 2
                if when == math.inf:
                    exponent = 2 * (u - floor) * (new - floor) / (variance * dt)
                    if new <= floor or (exponent < 45 and rng.random() < math.exp(-exponent)):
                        when = now + dt * _bridge_crossing_time(
                            u - floor, abs(new - floor), variance * dt, rng
                        )
                now, u, steps = times[j] if dt == left else now + dt, new, steps + 1
                if u < empty:
                    u, when = -math.inf, min(when, now)
                if steps > _MOST_STEPS:
                    return False
            sizes[path, j] = threshold if stops and 0 < when <= times[j] else math.exp(u)
        crossed[path] = when
    return True
