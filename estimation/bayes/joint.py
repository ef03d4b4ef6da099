"""The posterior density of one fit, or of several that share parameters."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Blank, Note, Option
from allee.estimation.bayes.density import Density
from allee.estimation.core import parameters as units
from allee.estimation.core.contract import Part
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import (
    Array,
    Parameter,
    Prior,
    Space,
    describe_prior,
    log_density,
)
from allee.estimation.core.parts import Conditions
from allee.estimation.search.climb import Index, maximise
from allee.estimation.search.surface import Search, Surface, in_batches

_TO_INDIVIDUALS = {
    units.DENSITY: (units.INDIVIDUALS, 1),
    units.PER_DENSITY: (units.PER_INDIVIDUAL, -1),
    units.OFFSPRING_PER_DENSITY: (units.OFFSPRING, -1),
}
_CONFLICT_LEVEL = 0.05
_TIGHT = 0.3  # a standard error, in unbounded coordinates, too small to be worth profiling


class Sampling(Part):
    """What a likelihood knows about its own posterior."""

    has_ridges: bool = False
    """Whether its posterior is so far from an ellipse that `sample` should also use `jumps`."""

    def sampling_obstacle(self) -> str:
        """Why `sample` must not take this fit, with the remedy; empty if it may."""
        return ""

    def prior_factors(self, params: Array) -> Array:
        """What multiplies each parameter before its default prior applies: (batch, parameters).

        For a parameter whose unit depends on another's value. A factor may depend only on
        parameters whose own factor is 1.
        """
        return np.ones_like(params)

    def outcomes(self, responses: Array) -> Array:
        """The part of each response that lines up with `pointwise`: (batch, observations)."""
        return responses

    def exact_posterior(self, draws: int, rng: np.random.Generator) -> Array | None:
        """Independent draws under the default priors where those are conjugate, else None."""
        return None


class Link(NamedTuple):
    """Where a fit's parameters stand among the posterior's: own = joint[columns] / factors."""

    columns: tuple[int, ...]
    factors: tuple[float, ...]

    def own(self, joint: Array) -> Array:
        return joint[:, list(self.columns)] / np.array(self.factors)


class _Use(NamedTuple):
    """One fit's use of a joint parameter, after conversion."""

    label: str
    position: int
    factor: float
    unit: str | None  # None once the user's own conversion has made it match
    parameter: Parameter


def _converted(use: _Use) -> Parameter:
    own, factor = use.parameter, use.factor
    return dataclasses.replace(
        own, lower=own.lower * factor, upper=own.upper * factor, scale=own.scale * factor
    )


def label_fits(fits: Fit | Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    """Fits by the names given, or by their kind of data, numbered where that repeats."""
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    listed = list(listed) if isinstance(listed, list | tuple) else [listed]  # type: ignore[list-item]
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise ArgumentTypeError(
            f"sample takes a fit, or a list or dict of fits; got {type(fits).__name__}."
        )
    if isinstance(fits, Mapping):
        return dict(fits)
    kinds = [fit.likelihood.kind for fit in listed]
    return {
        kind + (str(kinds[: i + 1].count(kind)) if kinds.count(kind) > 1 else ""): fit
        for i, (kind, fit) in enumerate(zip(kinds, listed, strict=True))
    }


def _check_factor(value: float, name: str) -> float:
    if not 0 < value < math.inf:
        raise ArgumentError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def _reaches_bounds(fit: Fit) -> np.ndarray:
    """Whether each parameter's interval ends on its lower and its upper bound: (parameters, 2)."""
    space = fit.likelihood.space
    slopes = np.exp(space.log_slope(space.free(fit.solution.point)))
    if np.all(fit.bse.to_numpy() < _TIGHT * slopes):
        return np.zeros((len(slopes), 2), dtype=bool)
    return fit.conf_int().to_numpy() == np.column_stack([space.lower, space.upper])


def range_under(
    prior: Prior, name: str, lower: float, upper: float, notes: list[str]
) -> tuple[float, float]:
    """A parameter's range under a user's prior, which is checked. Any remark joins the `notes`."""
    if not isinstance(getattr(prior, "dist", None), scipy.stats.rv_continuous):
        raise ArgumentTypeError(
            f"The prior for {name} must be a frozen continuous scipy.stats distribution, "
            f"such as scipy.stats.lognorm(2); got {prior!r}."
        )
    low, high = prior.support()
    if not max(lower, low) < min(upper, high):
        raise ArgumentError(
            f"The prior {describe_prior(prior)} puts nothing between {lower:g} and "
            f"{upper:g}, where {name} lies."
        )
    if prior.cdf(lower) + prior.sf(upper) > 1e-3:
        notes.append(f"The prior for {name} is cut off at {lower:g} and {upper:g}.")
    return max(lower, low), min(upper, high)


class Target:
    """Likelihoods and priors over one vector of parameters; see `sample` for the arguments."""

    def __init__(
        self,
        fits: Mapping[str, Fit],
        priors: Mapping[str, Prior] | None = None,
        shared: Sequence[str] = (),
        scale: float | None = None,
        convert: Mapping[str, float] | None = None,
    ) -> None:
        self.fits, self.priors = dict(fits), dict(priors or {})
        self.shared = [shared] if isinstance(shared, str) else list(shared)
        self.notes: list[str] = []
        for fit in self.fits.values():
            if obstacle := Sampling.of(fit.likelihood).sampling_obstacle():
                raise ArgumentError(obstacle)
        self._check_distinct()
        self._uses = self._gather(scale, dict(convert or {}))
        if unknown := self.priors.keys() - self._uses.keys():
            raise ArgumentError(
                Option("priors"),
                f" names {', '.join(sorted(unknown))}, but the parameters are "
                f"{', '.join(self._uses)}.",
            )
        self.parameters = [self._merge(name, uses) for name, uses in self._uses.items()]
        self.names, self.space = list(self._uses), Space(self.parameters)
        placed = [(u, j) for j, uses in enumerate(self._uses.values()) for u in uses]
        self._densities = [log_density(prior) for prior in self._each_prior()]
        self.links = {}
        for label in self.fits:
            own = sorted((u.position, j, u.factor) for u, j in placed if u.label == label)
            self.links[label] = Link(tuple(o[1] for o in own), tuple(o[2] for o in own))

    def _check_distinct(self) -> None:
        for (earlier, one), (label, other) in itertools.combinations(self.fits.items(), 2):
            a, b = one.likelihood.table.frame, other.likelihood.table.frame
            # A formula adds columns to a table, but no observations.
            common = a.columns.intersection(b.columns)
            covariates = {
                *Conditions.of(one.likelihood).covariates,
                *Conditions.of(other.likelihood).covariates,
                "cluster",
            }
            if set(a.columns) ^ set(b.columns) <= covariates and a[common].equals(b[common]):
                raise ArgumentError(
                    f"{earlier} and {label} are fits of the same data, which a joint posterior "
                    "would count twice. Keep one of them."
                )

    def _gather(self, scale: float | None, convert: dict[str, float]) -> dict[str, list[_Use]]:
        everyone = [name for fit in self.fits.values() for name in fit.likelihood.names]
        for name in self.shared:
            if everyone.count(name) < 2:
                held = "; ".join(
                    f"{k}: {', '.join(f.likelihood.names)}" for k, f in self.fits.items()
                )
                raise ArgumentError(f"To be shared, {name} must be in two or more fits ({held}).")
        scaled = False
        uses: dict[str, list[_Use]] = {}
        for label, fit in self.fits.items():
            for position, parameter in enumerate(fit.likelihood.parameters):
                full = f"{label}.{parameter.name}"
                use = _Use(label, position, 1.0, parameter.unit, parameter)
                if full in convert:
                    # Turning offspring into a rate leaves BC's slope per unit of density.
                    sloped = parameter.unit == units.OFFSPRING_PER_DENSITY
                    factor = _check_factor(convert.pop(full), full)
                    use = use._replace(factor=factor, unit=units.PER_DENSITY if sloped else None)
                    self.notes.append(f"{full} is multiplied by {factor:g}, as given.")
                if scale is not None and use.unit in _TO_INDIVIDUALS:
                    unit, power = _TO_INDIVIDUALS[use.unit]
                    factor = use.factor * _check_factor(scale, "scale") ** power
                    use, scaled = use._replace(factor=factor, unit=unit), True
                alone = parameter.name in self.shared or everyone.count(parameter.name) == 1
                uses.setdefault(parameter.name if alone else full, []).append(use)
        if scaled:
            self.notes.append(f"One unit of density is taken as {scale:g} individuals.")
        elif scale is not None:
            raise ArgumentError(
                Option("scale"),
                " turns densities into individuals, and no parameter here is a plain "
                "density. Leave it out, or use ",
                Option("convert"),
                ".",
            )
        if convert:
            known = [f"{u.label}.{u.parameter.name}" for each in uses.values() for u in each]
            raise ArgumentError(
                Option("convert"), f" names {', '.join(convert)}; choose from {', '.join(known)}."
            )
        return uses

    def _merge(self, name: str, uses: list[_Use]) -> Parameter:
        found = {use.unit: use.label for use in uses if use.unit is not None}
        if len(found) > 1:
            where = " but ".join(f"in {unit or 'no unit'} for {k}" for unit, k in found.items())
            raise ArgumentError(
                f"{name} is {where}. Give ",
                Option("scale"),
                " (individuals per unit of density), or ",
                Option("convert", {f"{uses[0].label}.{name}": Blank("factor")}),
                " to turn one into the other.",
                code="units-differ",
            )
        lower = max(_converted(use).lower for use in uses)
        upper = min(_converted(use).upper for use in uses)
        if (prior := self.priors.get(name)) is not None:
            lower, upper = range_under(prior, name, lower, upper, self.notes)
        return dataclasses.replace(
            _converted(uses[0]),
            name=name,
            lower=float(lower),
            upper=float(upper),
            unit=next(iter(found), units.CONVERTED),
        )

    def describe_priors(self) -> dict[str, str]:
        """Each prior in words. A shared parameter takes its default from the first fit."""
        described = {}
        for name, (first, *_) in self._uses.items():
            if name in self.priors:
                described[name] = f"{describe_prior(self.priors[name])}, as given"
                continue
            prior = describe_prior(first.parameter.prior)
            if first.parameter.prior_on:
                prior += f" on {first.parameter.prior_on}"
            elif first.factor != 1:
                prior += f" on {name} / {first.factor:g}"
            described[name] = f"{prior}, the default"
        return described

    def _prior_divisors(self, joint: Array) -> Array:
        """What turns each joint parameter into the quantity that its prior describes."""
        divisors = np.ones_like(joint)
        for j, (name, (first, *_)) in enumerate(self._uses.items()):
            if name not in self.priors:
                divisors[:, j] = first.factor
                if first.parameter.prior_on:
                    own = self.links[first.label].own(joint)
                    sampling = Sampling.of(self.fits[first.label].likelihood)
                    divisors[:, j] /= sampling.prior_factors(own)[:, first.position]
        return divisors

    def _each_prior(self) -> list[Prior]:
        return [self.priors.get(p.name, p.prior) for p in self.parameters]

    def log_prior(self, joint: Array) -> Array:
        divisors = self._prior_divisors(joint)
        described = (joint / divisors).T
        terms = [density(x) for density, x in zip(self._densities, described, strict=True)]
        return np.sum(terms, axis=0) - np.log(divisors).sum(axis=1)

    def draw_prior(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the prior, (count, parameters)."""
        columns = []
        for prior, p in zip(self._each_prior(), self.parameters, strict=True):
            low, high = prior.cdf([p.lower, p.upper]) if p.name in self.priors else (0.0, 1.0)
            columns.append(prior.ppf(rng.uniform(low, high, count)))
        described = np.column_stack(columns)
        # A divisor may depend on the other parameters, which the first pass has converted.
        return described * self._prior_divisors(described * self._prior_divisors(described))

    def log_likelihood(self, joint: Array) -> Array:
        total = np.zeros(len(joint))
        for label, fit in self.fits.items():
            likelihood = fit.likelihood
            total += likelihood.log_likelihood(
                self.links[label].own(joint), likelihood.response[None]
            )
        return total

    @property
    def _width(self) -> int:
        return max(fit.likelihood.response.size for fit in self.fits.values())

    def __call__(self, z: Array, which: Index | None = None) -> Array:
        """The log posterior density in unbounded coordinates, up to a constant."""

        def density(rows: slice) -> Array:
            joint = self.space.natural(z[rows])
            total = self.log_prior(joint) + self.space.log_slope(z[rows]).sum(axis=1)
            # Far out in the prior's tails a likelihood can be costly, and nothing can redeem it.
            plausible = np.isfinite(total) & np.all(np.abs(z[rows]) < 600, axis=1)
            if plausible.any():
                total[plausible] += self.log_likelihood(joint[plausible])
            return np.where(plausible & (total < np.inf), total, -np.inf)

        return in_batches(density, len(z), self._width)

    def density(self) -> Density:
        """This posterior as a sampler takes it, in the coordinates of `space`."""

        def candidates(rng: np.random.Generator) -> Array:
            prior = self.space.free(self.draw_prior(100, rng))
            return np.vstack([self.estimates(), np.median(prior, axis=0), prior])

        ridges = any(Sampling.of(fit.likelihood).has_ridges for fit in self.fits.values())
        return Density(self, len(self.names), candidates, has_ridges=ridges)

    def _points(self) -> Array:
        """The fits' own estimates as joint parameters, one row with each fit prevailing."""
        rows = np.zeros((len(self.fits), len(self.names)))
        for row, last in zip(rows, self.fits, strict=True):
            for label in [*self.fits, last]:
                link = self.links[label]
                row[list(link.columns)] = self.fits[label].solution.point * link.factors
        return rows

    def estimates(self) -> Array:
        """`_points` as coordinates, brought within the priors' ranges."""
        return self.space.free(np.clip(self._points(), self.space.lower, self.space.upper))

    def _suited(self, joint: Array) -> Array:
        """`joint` with each fit's unshared parameters at its best start for the shared ones.

        Its own estimates may lie on a ridge, and be hopeless beside another fit's shared value.
        """
        joint = joint.copy()
        for label, fit in self.fits.items():
            likelihood, link, surface = fit.likelihood, self.links[label], Surface(fit.likelihood)
            typical = likelihood.space.natural(np.zeros(len(link.columns)))
            starts = np.vstack([fit.solution.point, typical, Search.of(likelihood).starts()])
            shared = np.isin(likelihood.names, self.shared)
            starts = np.where(shared, link.own(joint[None]), starts)
            best = starts[np.argmax(surface(likelihood.space.free(starts)))]
            joint[list(link.columns)] = best * link.factors
        return joint

    def conflict(self) -> str:
        """A warning if a likelihood-ratio test rejects that the shared parameters are equal."""
        df = sum(len(uses) - 1 for uses in self._uses.values())
        if df == 0:
            return ""
        # The likelihoods' own ranges, since a bounded prior is no part of the sources' quarrel.
        space = Space([_converted(uses[0]) for uses in self._uses.values()])

        def height(z: Array, which: Index) -> Array:
            return in_batches(
                lambda rows: self.log_likelihood(space.natural(z[rows])), len(z), self._width
            )

        # A search stalls at a limit, so also start short of it, and between the sources.
        own = space.free(self._points())
        near = np.clip(own, -10, 10)
        tried = space.natural(np.vstack([own, near, near.mean(axis=0)]))
        starts = np.vstack([near, space.free(np.array([self._suited(row) for row in tried]))])
        together = maximise(height, np.unique(starts, axis=0), 1e-6).value.max()
        statistic = 2 * (sum(fit.llf for fit in self.fits.values()) - together)
        pvalue = scipy.stats.chi2.sf(statistic, df)
        if not pvalue < _CONFLICT_LEVEL:
            return ""
        apart = "; ".join(
            f"{name} is "
            + ", ".join(
                f"{self.fits[u.label].solution.estimate[u.position] * u.factor:.4g} by {u.label}"
                for u in self._uses[name]
            )
            for name in self.shared
        )
        return Note(
            f"The sources conflict: {apart} (likelihood ratio {statistic:.3g} on {df} df, "
            f"p = {pvalue:.2g}). The joint posterior is a compromise that none of them may "
            "support. Check the units, or do not share.",
            code="sources-conflict",
        )

    def prior_driven(self) -> list[str]:
        """Notes on the parameters that no fit bounds."""
        notes, loose = [], []
        reaches = functools.cache(lambda label: _reaches_bounds(self.fits[label]))
        for name, uses in self._uses.items():
            fits = [(self.fits[use.label], use.position) for use in uses]
            held = [np.isfinite(fit.solution.covariance[j, j]) for fit, j in fits]
            if not any(held):
                notes.append(
                    f"The estimate of {name} is at a limit, or undetermined. Towards that limit "
                    "its posterior is set by the prior, not the data: try another prior too."
                )
            elif np.all([reaches(use.label)[use.position] for use in uses], axis=0).any():
                loose.append(name)
        if loose:
            notes.append(
                f"The data's own 95% interval runs to a limit for {', '.join(loose)}. On that side "
                "the credible interval is set by the prior, not the data: try another prior too."
            )
        return notes
