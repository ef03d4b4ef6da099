"""Quick refits of the NE and RH curves, which are binomial regressions on log density.

RH is linear on the logit scale and NE on the complementary log-log scale, so their derivatives
are known. With these the search refits a whole bootstrap at once, where it would otherwise
spend dozens of evaluations on each step's finite differences.
"""

from dataclasses import dataclass, replace

import numpy as np

from allee.estimation.core.clusters import NODES, REFIT_NODES, Clusters
from allee.estimation.core.parameters import Array
from allee.estimation.mating.links import Link
from allee.estimation.mating.trials import MatingTrials
from allee.estimation.search.climb import Index, maximise
from allee.models.numerics.special import log_rising_ratio

_CELLS = 100_000  # responses x nodes x terms fitted at once
_SETTLED = 1e-9
_WIDE = 1.5  # a standard deviation among clusters


@dataclass(frozen=True, eq=False)
class Regression:
    """Binomial counts whose linear predictor is ``offset + columns @ coefficients``.

    With `clusters`, the standard deviation of their normal shifts is one more coefficient.
    """

    link: Link
    columns: Array
    offset: Array
    trials: Array
    clusters: Clusters | None = None
    nodes: int = REFIT_NODES

    def _predictor(self, coefficients: Array) -> Array:
        return self.offset + coefficients[:, : self.columns.shape[1]] @ self.columns.T

    def _conditional(self, coefficients: Array, mated: Array, shift: Array) -> Array:
        return self.link.kernel(self._predictor(coefficients) + shift, mated, self.trials)

    def _information(self, curvature: Array) -> Array:
        return (curvature[:, None] * self.columns.T) @ self.columns

    def _expand(self, coefficients: Array, mated: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood, its gradient and its negated Hessian, for each response."""
        eta = self._predictor(coefficients)
        if self.clusters is None:
            slope, curvature = self.link.derivatives(eta, mated, self.trials)
            value = self.link.kernel(eta, mated, self.trials).sum(axis=1)
            return value, slope @ self.columns, self._information(curvature)
        # Each derivative is an average over the shifts that a cluster's data allow. Information
        # is the average that known shifts would give, less the variance of the slope.
        clusters, size = self.clusters, self.columns.shape[1]
        values, z, weights = clusters.quadrature(self._conditional, coefficients, mated, self.nodes)
        term_z, term_weights = z[..., clusters.of_term], weights[..., clusters.of_term]
        eta = eta + coefficients[:, -1:] * term_z
        slope, curvature = self.link.derivatives(eta, mated, self.trials)
        slopes = np.stack(
            [
                clusters.totals((slope * column).reshape(-1, len(self.trials))).reshape(z.shape)
                for column in (*self.columns.T, term_z)
            ],
            axis=-1,
        )
        mean = np.einsum("nbc,nbci->bci", weights, slopes)
        apart = (slopes - mean) * np.sqrt(weights)[..., None]
        apart = apart.transpose(1, 0, 2, 3).reshape(len(mated), -1, size + 1)
        information = -apart.transpose(0, 2, 1) @ apart
        curvature *= term_weights
        cross = (curvature * term_z).sum(axis=0) @ self.columns
        information[:, :size, :size] += self._information(curvature.sum(axis=0))
        information[:, :size, size] += cross
        information[:, size, :size] += cross
        information[:, size, size] += (curvature * term_z**2).sum(axis=(0, 2))
        return values.sum(axis=1), mean.sum(axis=1), information

    def _start(self, mated: Array) -> Array:
        """Least squares on rough logits, which serve either link well enough."""
        logits = np.log((mated + 0.5) / (self.trials - mated + 0.5)).clip(-5, 2)
        start = (logits - self.offset) @ np.linalg.pinv(self.columns).T
        if self.clusters is None:
            return start
        return np.column_stack([start, np.full(len(mated), 0.5)])

    def _maximise(self, mated: Array) -> tuple[Array, Array]:
        start = self._start(mated)
        gradient, information = np.empty_like(start), np.empty((*start.shape, start.shape[1]))
        is_spread = np.arange(start.shape[1]) >= self.columns.shape[1]  # whose sign is immaterial

        def height(z: Array, which: Index) -> Array:
            """The derivatives come with the value, and are kept until the search asks for them."""
            sign = np.where(is_spread & (z < 0), -1.0, 1.0)
            value, first, second = self._expand(sign * z, mated[which])
            gradient[which] = sign * first
            information[which] = sign[..., None] * second * sign[:, None]
            return np.where(np.isnan(value), -np.inf, value)

        found = maximise(height, start, _SETTLED, lambda _, i: (gradient[i], information[i]))
        return np.where(is_spread, np.abs(found.z), found.z), found.value

    def fit(self, mated: Array) -> tuple[Array, Array]:
        """Coefficients and the log-likelihood less its constant, for each row of `mated`."""
        nodes = 1 if self.clusters is None else self.nodes
        size = max(1, _CELLS // (nodes * len(self.trials)))
        with np.errstate(all="ignore"):
            parts = [self._maximise(mated[i : i + size]) for i in range(0, len(mated), size)]
        points, values = map(np.concatenate, zip(*parts, strict=True))
        # Clusters that are nearly all or nothing need more nodes.
        if 1 < nodes < NODES and (wide := points[:, -1] > _WIDE).any():
            points[wide], values[wide] = replace(self, nodes=NODES).fit(mated[wide])
        return points, values


class ScatteredRegression(Regression):
    """The beta-binomial, without clusters.

    Its last coefficient s gives a dispersion of ``s^2 / (1 + s^2)``, so that the binomial is an
    ordinary point. A count depends on the coefficients only through its linear predictor and s,
    so differences in those two give every derivative.
    """

    def _kernel(self, eta: Array, spread: Array, mated: Array) -> Array:
        total, none, one = 1 / (spread**2 + 1e-300), np.zeros(1), np.ones(1)
        log_p, log_q = self.link.kernel(eta, one, one), self.link.kernel(eta, none, one)
        unmated = self.trials - mated
        value = mated * log_p + log_rising_ratio(total * np.exp(log_p), mated)
        value += unmated * log_q + log_rising_ratio(total * np.exp(log_q), unmated)
        return value - log_rising_ratio(total, self.trials)

    def _expand(self, coefficients: Array, mated: Array) -> tuple[Array, Array, Array]:
        eta, spread = self._predictor(coefficients), coefficients[:, -1:]
        h, k = 1e-3, 1e-3 * (spread + self.trials.max() ** -0.5)
        here, up, down, wider, narrower, both = (
            self._kernel(eta + i * h, spread + j * k, mated)
            for i, j in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1))
        )
        gradient = np.column_stack(
            [(up - down) / (2 * h) @ self.columns, ((wider - narrower) / (2 * k)).sum(axis=1)]
        )
        information = np.empty((*gradient.shape, gradient.shape[1]))
        information[:, :-1, :-1] = self._information((2 * here - up - down) / h**2)
        information[:, -1, -1] = ((2 * here - wider - narrower) / k**2).sum(axis=1)
        cross = (up + wider - both - here) / (h * k) @ self.columns
        information[:, :-1, -1] = information[:, -1, :-1] = cross
        return here.sum(axis=1), gradient, information

    def _start(self, mated: Array) -> Array:
        """The binomial fit, and the spread that its Pearson residuals suggest."""
        point = Regression(self.link, self.columns, self.offset, self.trials).fit(mated)[0]
        chance = np.exp(self.link.kernel(self._predictor(point), np.ones(1), np.ones(1)))
        variance = self.trials * chance * (1 - chance)
        excess = ((mated - self.trials * chance) ** 2 - variance).sum(axis=1)
        dispersion = excess / (variance @ (self.trials - 1) + 1e-300)
        dispersion = dispersion.clip(0.3 / self.trials.max(), 0.8)
        return np.column_stack([point, np.sqrt(dispersion / (1 - dispersion))])


def _regress(
    likelihood: MatingTrials, link: Link, mated: Array, rising: bool
) -> tuple[Array, Array]:
    """Parameters and the log-likelihood less its constant, with a free trend if `rising`."""
    rows = likelihood.terms
    log_density, typical = np.log(rows["density"].to_numpy()), np.log(likelihood.typical_density)
    columns = [np.full(len(rows), link.sign)]
    if rising:
        columns.append(log_density - typical)
    own = len(columns)
    if likelihood.effects.names:
        columns += list(link.sign * likelihood.effects.matrix(rows).T)
    offset = np.full(len(rows), typical) if likelihood.trend else log_density
    if "exposure" in rows:
        offset = offset + np.log(rows["exposure"].to_numpy())
    # In units of each column's size, so that the longest step means the same for all.
    sizes = np.abs(columns).max(axis=1)
    kind = ScatteredRegression if likelihood.overdispersed else Regression
    clusters = likelihood.clusters if likelihood.cluster else None
    regression = kind(link, np.transpose(columns) / sizes, offset, likelihood.trials, clusters)
    params, kernels = regression.fit(mated)
    params[:, : len(sizes)] /= sizes
    params[:, 0] = np.exp(np.clip(params[:, 0], -600, 600))
    if likelihood.overdispersed:  # the dispersion stands before the effects
        odds = params[:, -1] ** 2 + 1e-20
        params = np.insert(params[:, :-1], own, odds / (1 + odds), axis=1)
    return params, kernels


def refit(likelihood: MatingTrials, link: Link, mated: Array) -> tuple[Array, Array]:
    """Maximisers and maxima for each row of `mated`, where each row of the data is a term."""
    rising = likelihood.trend == "rising"
    params, kernels = _regress(likelihood, link, mated, rising)
    if rising and (falling := params[:, 1] <= 0).any():  # the best rising curve is then flat
        flat, kernels[falling] = _regress(likelihood, link, mated[falling], rising=False)
        params[falling] = np.insert(flat, 1, 1e-20, axis=1)
    return params, kernels + likelihood.log_ways(mated).sum(axis=-1)
