"""The posterior density of an integrated model, in coordinates that suit a sampler.

A year's effect is hard to sample as it is, whether the data fix it closely or hardly at all. So
its coordinate is its distance, in sds, from where a normal approximation puts it, given its rate's
median and sd. The approximation changes only the speed: its Jacobian is in the density.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.estimation.bayes.density import Density
from allee.estimation.bayes.joint import range_under
from allee.estimation.core.parameters import Prior, describe_prior
from allee.estimation.integrated.density import NO_DATA, Data, log_joint
from allee.estimation.integrated.structure import Layout, Structure
from allee.estimation.search.climb import from_gradient, maximise
from allee.models.numerics.compiled import kernel

_STEP = 1e-5
_REACH = 20.0  # beyond this coordinate a prior's tail is taken to be a power


class Coordinates(NamedTuple):
    """Each rate or sd lies from `lower` over `width`, by a logit or, if that is infinite, a log.

    `priors` holds, for each, some coordinates and its log prior's value and slope there, since a
    call to scipy.stats would cost ten times the whole likelihood.
    On its rate's link scale, a year's likelihood is about exp(pull x - information x^2 / 2).
    """

    lower: Array
    width: Array
    priors: Array
    information: Array
    pull: Array


@kernel
def _interpolate(table: Array, z: float) -> tuple[float, float]:
    """The value and slope of the cubic between two knots, or of the line beyond the last."""
    low, high = 0, table.shape[1] - 1
    if not table[0, low] < z < table[0, high]:
        end = low if z < 0 else high
        return table[1, end] + table[2, end] * (z - table[0, end]), table[2, end]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[0, middle] <= z else (low, middle)
    width = table[0, high] - table[0, low]
    along, chord = (z - table[0, low]) / width, (table[1, high] - table[1, low]) / width
    cubic = table[2, low] + table[2, high] - 2 * chord
    square = chord - table[2, low] - cubic
    rise = width * along * (table[2, low] + along * (square + along * cubic))
    return table[1, low] + rise, table[2, low] + along * (2 * square + 3 * along * cubic)


@kernel
def _log_posterior(
    layout: Layout, data: Data, scales: Coordinates, z: Array, params: Array, d_z: Array
) -> Array:
    """The log density at each row of `z`. It fills `params`, and any `d_z`."""
    chief, unknown, years = len(scales.lower), layout.unknown, layout.years
    totals, slopes, bends = np.zeros(len(z)), np.empty(chief), np.empty(chief)
    for i in range(len(z)):
        own, d_own = params[i], d_z[i]
        for j in range(chief):
            if scales.width[j] < math.inf:
                share = 1 / (1 + math.exp(-z[i, j]))
                above, bends[j] = scales.width[j] * share, 1 - 2 * share
                slopes[j] = above / (1 + math.exp(z[i, j]))
            else:
                above = slopes[j] = math.exp(z[i, j])
                bends[j] = 1.0
            own[j] = scales.lower[j] + above
            prior, d_prior = _interpolate(scales.priors[j], z[i, j])
            totals[i] += math.log(slopes[j]) + prior
            bends[j] += d_prior
        for backward in range(2 if len(d_own) else 1):
            for v in range(len(layout.varying)):
                r, sd = layout.varying[v], own[unknown + v]
                rest = 1 - layout.on_logit[v] * own[r]
                median = math.log(own[r] / rest)
                for t in range(years):
                    k, information = chief + v * years + t, scales.information[v, t]
                    draw = scales.pull[v, t] - information * median
                    kept = 1 / (1 + information * sd**2)
                    root = math.sqrt(kept)
                    if not backward:
                        own[k] = sd * draw * kept + z[i, k] * root
                        totals[i] += math.log(root) - own[k] ** 2 / 2
                        continue
                    d_effect, lost = d_own[k] - own[k], information * sd * kept
                    d_own[k] = d_effect * root
                    d_own[r] -= d_effect * lost / (own[r] * rest)
                    d_own[unknown + v] += (
                        d_effect * (draw * kept * (2 * kept - 1) - z[i, k] * root * lost) - lost
                    )
            if not backward:
                totals[i] += log_joint(layout, data, own, d_own)
        for j in range(min(chief, len(d_own))):
            d_own[j] = d_own[j] * slopes[j] + bends[j]
        if not totals[i] < math.inf:
            totals[i] = -math.inf
    return totals


class Target:
    """Likelihood and priors. `given` replaces the default, which is uniform, of any rate or sd."""

    def __init__(self, structure: Structure, data: Data, given: Mapping[str, Prior]) -> None:
        self.structure, self.data, self.size = structure, data, structure.sampled
        chief = structure.parameters[: len(structure.chief)]
        if unknown := given.keys() - set(structure.chief):
            names = (
                f"{', '.join(sorted(unknown))}, but the parameters are {', '.join(structure.chief)}"
            )
            raise ArgumentError(Option("priors"), f" names {names}.")
        self.priors = {p.name: given.get(p.name, p.prior) for p in chief}
        self.described = {
            name: f"{describe_prior(prior)}, {'as given' if name in given else 'the default'}"
            for name, prior in self.priors.items()
        }
        self.notes: list[str] = []
        ranges = [
            range_under(self.priors[p.name], p.name, p.lower, p.upper, self.notes) for p in chief
        ]
        self.lower, self.upper = np.array(ranges).T.copy()
        flat = np.zeros((len(structure.varying), structure.years))
        self.scales = Coordinates(self.lower, self.upper - self.lower, self._tables(), flat, flat)
        self.mode = np.zeros(self.size)

    def _coordinates(self, values: Array) -> Array:
        """Those of rates and sds."""
        below = np.where(self.upper < np.inf, self.upper - values, 1.0)
        return np.log(values - self.lower) - np.log(below)

    def _tables(self) -> Array:
        """Each log prior and its slope, at even steps of its coordinate and at its quantiles."""
        with np.errstate(all="ignore"):
            own = self._coordinates(self.prior_quantiles(special.ndtr(np.linspace(-6, 6, 241))))
            even = np.tile(np.linspace(-_REACH, _REACH, 801)[:, None], len(self.priors))
            knots = np.sort(np.vstack([np.nan_to_num(own).clip(-_REACH, _REACH), even]), axis=0)
            z = knots + np.array([0.0, _STEP, -_STEP])[:, None, None]
            bounded = (self.upper - self.lower) * special.expit(z)
            values = self.lower + np.where(self.upper < np.inf, bounded, np.exp(z))
            logs = [p.logpdf(values[..., j]) for j, p in enumerate(self.priors.values())]
            here, up, down = np.clip(logs, -1e100, 1e100).swapaxes(0, 1)
        return np.stack([knots.T, here, (up - down) / (2 * _STEP)], axis=1).copy()

    def _evaluate(
        self, z: Array, gradient: bool, data: Data | None = None
    ) -> tuple[Array, Array, Array]:
        params, d_z = np.empty(z.shape), np.zeros((len(z), self.size if gradient else 0))
        z = np.array(z, order="C")
        totals = _log_posterior(
            self.structure.layout, data or self.data, self.scales, z, params, d_z
        )
        return totals, params, d_z

    def log(self, z: Array) -> Array:
        return self._evaluate(z, False)[0]

    def gradient(self, point: Array) -> tuple[float, Array]:
        totals, _, slopes = self._evaluate(point[None], True)
        return totals[0], slopes[0]

    def natural(self, z: Array) -> Array:
        """The parameters at these coordinates."""
        return self._evaluate(z, False)[1]

    def prior_quantiles(self, shares: Array) -> Array:
        """Those of each rate and sd, within its range: (shares, rates and sds)."""
        pairs = zip(self.priors.values(), self.lower, self.upper, strict=True)
        return np.column_stack(
            [p.ppf(p.cdf(low) + shares * (p.cdf(high) - p.cdf(low))) for p, low, high in pairs]
        )

    def settle(self) -> None:
        """Find the `mode` with all years alike, and from there the coordinates of the years."""
        unknown, chief = len(self.structure.unknown), len(self.priors)
        tried = self._coordinates(self.prior_quantiles(np.array([0.5, 0.2, 0.05, 0.8])))
        self.mode[:chief] = tried[1]

        def whole(rates: Array) -> Array:
            return np.hstack([rates, np.tile(self.mode[unknown:], (len(rates), 1))])

        slopes = from_gradient(lambda z, _: self._evaluate(whole(z), True)[2][:, :unknown])
        found = maximise(lambda z, _: self.log(whole(z)), tried[:, :unknown], 1e-6, slopes)
        if not np.isfinite(found.value.max()):
            raise ArgumentError(
                "The data are impossible wherever the priors allow. Check the life cycle's fixed "
                "rates, and widen the priors."
            )
        self.mode[:unknown] = found.z[found.value.argmax()]
        params, shape = self.natural(self.mode[None])[0], self.scales.pull.shape
        shifts = np.vstack([np.zeros(self.size), _STEP * np.eye(self.size)[chief:]])
        # The counts fix only a sum of each year's effects, which says little of any one.
        direct = self.data._replace(census=NO_DATA.census)
        d_years = self._evaluate(self.mode + shifts, True, direct)[2][:, chief:]
        sds, usual = params[unknown:chief, None], params[self.structure.layout.varying]
        bend = (d_years[0] - np.diag(d_years[1:])) / _STEP - 1  # less the effect's own prior
        information = np.maximum(bend.reshape(shape), 0) / sds**2
        medians = np.log(usual / (1 - self.structure.layout.on_logit * usual))[:, None]
        pull = information * medians + d_years[0].reshape(shape) / sds
        self.scales = self.scales._replace(information=information, pull=pull)

    def density(self) -> Density:
        """This posterior as a sampler takes it, once it has been `settle`d."""

        def candidates(rng: np.random.Generator) -> Array:
            points = self.mode + rng.uniform(-1, 1, (100, self.size))
            possible = points[np.isfinite(self.log(points))]
            return possible if len(possible) else self.mode[None]

        return Density(self.log, self.size, candidates, self.gradient, has_ridges=True)
