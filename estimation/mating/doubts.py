"""Signs that a mating model is wrong, each with the option that would fit.

The shape of the curve is judged first, against whatever scatter a better shape leaves, and the
scatter is then judged about that better shape. So neither fault can pass for the other.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from scipy import stats

from allee.common.errors import DataError
from allee.common.notes import Note, Option, joined
from allee.common.summary import significance
from allee.estimation.core.parameters import Array
from allee.estimation.mating.trials import MatingTrials
from allee.estimation.search.surface import best_fit
from allee.estimation.verdicts.scatter import (
    DOUBTFUL,
    alike_within_designs,
    cluster_option,
    scatter_of,
    spare_groups,
)
from allee.estimation.verdicts.shape import check_shape


class _Shape(NamedTuple):
    """A binomial fit of the same rows under other `options`."""

    options: dict[str, Any]
    likelihood: MatingTrials
    point: Array
    llf: float

    @property
    def aic(self) -> float:
        return 2 * len(self.point) - 2 * self.llf


def _fitted(likelihood: MatingTrials, options: dict[str, Any]) -> _Shape:
    changes = {"power": None} if "model" in options else {}
    other = likelihood.variant(**options, **changes, overdispersion=False)
    return _Shape(options, other, *best_fit(other))


def _other_shapes(likelihood: MatingTrials) -> Iterator[_Shape]:
    missing = [name for name in ("ceiling", "floor") if name not in likelihood.names]
    options: list[dict[str, Any]] = [{name: True} for name in missing]
    if len(missing) == 2:
        options.append(dict.fromkeys(missing, True))
    options += [{"model": name} for name in ("RH", "NE", "power") if name != likelihood.model]
    if likelihood.power is not None:
        options.append({"model": "power"})
    for each in options:
        try:
            yield _fitted(likelihood, each)
        except DataError:  # too few densities for this shape
            continue


def _shape_pvalue(own: _Shape, other: _Shape, overdispersed: bool) -> float:
    """An F test of the gain, against the scatter about the other shape among rows or designs."""
    added = max(len(other.point) - len(own.point), 1)
    statistic = 2 * (other.llf - own.llf) / added
    pvalue = float(stats.chi2.sf(statistic * added, added))
    if pvalue > 2 * DOUBTFUL:
        return 1.0
    for groups in (other.likelihood, other.likelihood.pooled()):
        scatter = scatter_of(groups, other.point)
        if scatter.df > 0 and scatter.ratio > 1 and (overdispersed or scatter.pvalue < 0.2):
            pvalue = max(pvalue, float(stats.f.sf(statistic / scatter.ratio, added, scatter.df)))
    if overdispersed and (df := spare_groups(other.likelihood, len(other.likelihood.trials))) > 0:
        pvalue = max(pvalue, float(stats.f.sf(statistic, added, df)))
    # A ceiling or a floor can only move one way.
    return pvalue if "model" in other.options else pvalue / 2


def _wrong_shape(own: _Shape, better: _Shape, pvalue: float) -> Note:
    values = dict(zip(better.likelihood.names, better.point.tolist(), strict=True))
    findings = []
    if "ceiling" in better.options:
        findings.append(f"mating levels off near {values['ceiling']:.0%}")
    if "floor" in better.options:
        findings.append(f"about {values['floor']:.0%} of females seem to need no mates")
    finding = " and ".join(findings) or f"the {better.likelihood.model} curve fits better"
    return Note(
        f"The {own.likelihood.model} mating curve has the wrong shape for these data: {finding} "
        f"({significance(pvalue)}). A critical density or risk from it may be far out. Refit with ",
        joined(" and ", [Note(Option(*each, "fit_mating")) for each in better.options.items()]),
        ".",
        code="wrong-shape",
    )


def _scatter_doubts(likelihood: MatingTrials, shape: _Shape) -> list[str]:
    grouped = likelihood.trials.max() > 1
    if grouped and not likelihood.cluster:
        pvalue = alike_within_designs(shape.likelihood, shape.point)
        if pvalue < DOUBTFUL:
            return [
                Note(
                    "Rows of the same density are more alike than rows of different ones "
                    f"({significance(pvalue)}), as when they share a site, so the intervals are "
                    "too narrow. Name the sites with ",
                    cluster_option(likelihood),
                    ".",
                    code="clustered",
                )
            ]
    scatter = scatter_of(shape.likelihood, shape.point)
    if likelihood.overdispersed or not scatter.pvalue < DOUBTFUL:
        return []
    remedy = Note("Refit with ", Option("overdispersion", True, "fit_mating"))
    if not grouped:
        remedy = Note("Give one row for each group of females. ", remedy)
    if not likelihood.cluster:
        remedy = Note(remedy, ", or name the sites with ", cluster_option(likelihood))
    return [
        Note(
            f"The numbers mated have {scatter.ratio:.3g} times the variance that the model allows "
            f"({significance(scatter.pvalue)}), so the intervals are too narrow. ",
            remedy,
            ".",
            code="extra-scatter",
        )
    ]


def _other_bend(own: _Shape) -> list[str]:
    """A smooth departure that no option would mend, such as a fall at high density."""
    pools = own.likelihood.pooled()
    if pools.cluster or scatter_of(pools, own.point).pvalue > 0.05:
        return []
    chance = pools.predict(own.point[None], pools.rows)[0]
    variance, shares = chance * (1 - chance) / pools.trials, pools.response / pools.trials
    # Judged by its own binomial fit, which the scatter has not been allowed to bend.
    fit = pools.solve()
    return check_shape(pools, fit, pools.rows, shares, variance, least_variance=variance).doubts()


def mating_doubts(likelihood: MatingTrials) -> list[str]:
    """A wrong shape, extra scatter and unnamed sites, where the data plainly show them."""
    groups = likelihood if likelihood.trials.max() > 1 else likelihood.pooled()
    own = _fitted(groups, {})
    shapes = sorted(_other_shapes(groups), key=lambda shape: shape.aic)
    for shape in shapes:
        pvalue = _shape_pvalue(own, shape, likelihood.overdispersed)
        if pvalue < DOUBTFUL:
            return [_wrong_shape(own, shape, pvalue), *_scatter_doubts(likelihood, shape)]
    return _other_bend(own) or _scatter_doubts(likelihood, own)
