"""What a stage model's matrices imply, and which rate's uncertainty matters most."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.basis import Answer, Basis
from allee.common.checks import Array, amount
from allee.common.description import Description, Finding, by_its_fields, rows
from allee.common.draws import median_and_interval
from allee.common.errors import ArgumentError
from allee.common.notes import Option, cautioned
from allee.common.options import Keyword, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.summary import Block, Heading, Summary
from allee.common.wording import singular
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.draws.estimates import SourceLike, as_source
from allee.forecasting.draws.inputs import Inputs, choose_model, resolve
from allee.forecasting.options import N0, OF_ANY_FORECAST
from allee.models.population import STEPS, whole_of
from allee.models.populations.stages.cycle import FERTILITY, SURVIVAL, Cycle
from allee.models.populations.stages.growth import log_growth
from allee.models.populations.stages.model import StageModel

_YEARS, _LEAST_YEARS, _REPEATS = 400_000, 4000, 100
_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class StageDemography(Answer):
    """The result of `stage_demography`. Its tables hold a median and a 95% interval.

    Attributes
    ----------
    table
        ``growth_rate`` (lambda), ``net_reproductive_rate``, ``generation_time`` (log R0 / log
        lambda) and, if years differ, ``stochastic_log_growth``.
    stable_stages, reproductive_values
        By stage. The first add up to 1; the second are relative to the first stage.
    elasticities
        The proportional change in lambda for one in each cell. In each draw they add up to 1.
    importance
        For each uncertain rate, the share of the variance among draws in `outcome` that it
        explains alone.
    """

    table: pd.DataFrame
    stable_stages: pd.DataFrame
    reproductive_values: pd.DataFrame
    elasticities: pd.DataFrame
    importance: pd.DataFrame
    outcome: str
    seed: int
    basis: Basis
    notes: tuple[str, ...]
    time_unit: str = STEPS

    def headline(self) -> str:
        """The growth rate, and the rate that is most worth measuring better.

        Returns
        -------
        str
            One or two sentences.
        """
        growth, lower, upper = self.table.loc["growth_rate"]
        interval = f" (95% interval {lower:.3g} to {upper:.3g})" if lower < upper else ""
        text = (
            f"If all females mate and none is crowded, an average {singular(self.time_unit)} "
            f"multiplies the population by {growth:.4g}{interval}."
        )
        if len(self.importance) and (share := self.importance["share"].iloc[0]) > 0:
            text += (
                f" The rate whose uncertainty matters most to {self.outcome} is "
                f"{self.importance.index[0]}, with {share:.0%} of the variance."
            )
        return text

    def summary(self) -> Summary:
        """The tables, and what they rest on.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        blocks: list[Block] = [*self.basis.warnings(), self.headline()]
        blocks += [*cautioned(self.basis.doubts), self.table]
        blocks += [Heading("Stable stages"), self.stable_stages]
        blocks += [Heading("Reproductive values"), self.reproductive_values]
        blocks += [Heading("Largest elasticities"), self.elasticities.nlargest(_SHOWN, "estimate")]
        if len(self.importance):
            blocks += [Heading(f"Whose uncertainty matters to {self.outcome}")]
            blocks += [self.importance.head(_SHOWN)]
        blocks += [*self.basis.listing(), Heading("Notes"), [*self.notes, *self.basis.other_notes]]
        return Summary("Demography by stage", blocks)

    def as_data(self) -> Description:
        growth = self.table.loc["growth_rate", "estimate"]
        brief = f"{growth - 1:+.1%} per {singular(self.time_unit)}"
        question = "How fast does it grow when mates are plenty?"
        return by_its_fields(
            self,
            estimates=rows(self.table),
            finding=Finding(question, brief, [self.headline()]),
            method="The growth rate and its elasticities are those of the mean matrix of each "
            "parameter draw, for females that all mate and are not crowded.",
        )


def _bands(values: Array, labels: Any) -> pd.DataFrame:
    """The median and 95% interval of each column."""
    return pd.DataFrame(median_and_interval(values).T, list(labels), ["estimate", "lower", "upper"])


def _dominant(matrices: Array) -> tuple[Array, Array]:
    """Each matrix's Perron root, and its vector scaled to add up to 1."""
    roots, vectors = np.linalg.eig(matrices)
    rows, best = np.arange(len(roots)), roots.real.argmax(axis=1)
    vector = np.abs(vectors[rows, :, best])
    return roots.real[rows, best], vector / vector.sum(axis=1, keepdims=True)


def _net_reproduction(survival: Array, fertility: Array) -> Array:
    """The Perron root of F (I - S)^-1, with survival a hair lower so that none is immortal."""
    lifetime = np.linalg.inv(np.eye(survival.shape[1]) - survival * (1 - 1e-13))
    found = _dominant(fertility @ lifetime)[0]
    return np.where(found > 1e11, np.inf, found)


def _importance(rates: pd.DataFrame, outcome: Array, noise: float) -> pd.DataFrame:
    """First-order variance shares, from a quintic in each rate's ranks.

    `noise` is the part of the outcome's variance that comes from simulating few paths.
    """
    shares, count, real = {}, len(outcome), outcome.var() - noise
    for name in rates.columns[rates.nunique() > 1] if real > 0 else ():
        ranks = stats.rankdata(rates[name]) / count
        left = np.sum((outcome - np.polynomial.Legendre.fit(ranks, outcome, 5)(ranks)) ** 2)
        shares[name] = float(np.clip((outcome.var(ddof=1) - left / (count - 6)) / real, 0, 1))
    return pd.Series(shares, dtype=float).sort_values(ascending=False).to_frame("share")


def _risks(
    inputs: Inputs, horizon: float, threshold: float | None, seed: int, executor: Executor | None
) -> tuple[Array, float]:
    """Each draw's risk, and the variance that simulation adds to them."""
    repeats = _REPEATS if inputs.process(threshold).obstacle else 0
    solver = Solver(np.array([horizon]), repeats, seed, None, executor)
    risks = solver.risks(inputs, threshold, (Stream.STAGE_GROWTH,))[0][:, 0]
    return risks, float(np.mean(risks * (1 - risks)) / (repeats - 1)) if repeats else 0.0


def _elasticities(cycle: Cycle, matrices: dict[int, Array], sensitivity: Array) -> pd.DataFrame:
    found = {}
    for matrix, to, source, *_ in cycle.entries:
        if matrix in matrices:
            kind = "fertility" if matrix == FERTILITY else "survival"
            label = f"{kind}, {cycle.names[source]} to {cycle.names[to]}"
            found[label] = matrices[matrix][:, to, source] * sensitivity[:, to, source]
    return _bands(np.column_stack(list(found.values())), found)


def stage_demography(
    posterior: SourceLike | None = None,
    *,
    model: StageModel | None = None,
    n0: Any = None,
    horizon: float | None = None,
    threshold: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    time_unit: str | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> StageDemography:
    """Growth, stable stages, reproductive values and elasticities, each with its posterior band.

    They describe females that all mate, without crowding, harvest or catastrophes.

    Parameters
    ----------
    posterior, model
        The posterior of `fit_transitions`, or a model from `stages`.
    n0, horizon, threshold
        As in `forecast`. With a horizon, rates are ranked by how much their uncertainty matters
        to the risk; without, to the growth rate.
    draws, seed, time_unit, executor, **parameters
        As in `forecast`.

    Returns
    -------
    StageDemography

    Examples
    --------
    >>> from allee import stages
    >>> birds = stages(survival=[[0, 0], [0.55, 0.55]], fertility=[[0.39, 0.54], [0, 0]])
    >>> stage_demography(model=birds).table["estimate"].round(3).tolist()
    [1.021, 1.05, 2.368]
    """
    posterior = as_source(posterior)
    population, seed = choose_model(posterior, model, parameters), resolve_seed(seed)
    if not isinstance(population, StageModel):
        raise ArgumentError("Give a fit of transitions, or a stage model as ", Option("model"), ".")
    if horizon is None and (n0 is not None or threshold is not None):
        raise ArgumentError("A start or a threshold needs ", Option("horizon"), ".")
    span = 1.0 if horizon is None else amount("horizon", horizon, positive=True, infinite=True)
    options: dict[str, Any] = {"model": population, "n0": n0, "draws": draws, "seed": seed}
    options["time_unit"] = time_unit
    inputs = resolve(posterior, parameters, horizon=span, needs_start=bool(horizon), **options)
    cycle = population.cycle
    shaping = {*cycle.rates, "survival_multiplier", "fertility_multiplier"}
    uneven = [*inputs.varying, *(name for name in inputs.draws if name != whole_of(name))]
    if uneven := [whole_of(name) for name in uneven if whole_of(name) in shaping]:
        raise ArgumentError(
            f"{uneven[0]} differs by site or by year, so there is no one growth rate. Give one "
            "value, as ",
            Option(uneven[0]),
            ".",
        )
    cycle.check(inputs.draws)
    survival, fertility = cycle.mean_matrices(inputs.draws)
    fertility = fertility * (cycle.female_share if cycle.mating else 1.0)
    growth, stable = _dominant(survival + fertility)
    if growth.min() < 1e-9:
        raise ArgumentError("The young never live to breed, so there is no growth rate.")
    value = _dominant(np.swapaxes(survival + fertility, 1, 2))[1]
    weight = growth * np.sum(value * stable, axis=1)
    sensitivity = value[:, :, None] * stable[:, None, :] / weight[:, None, None]
    net = _net_reproduction(survival, fertility)
    with np.errstate(divide="ignore", invalid="ignore"):
        # At a growth rate of 1 the ratio is 0 / 0, and its limit is 1 / fertility's elasticity.
        level = 1 / np.sum(fertility * sensitivity, axis=(1, 2))
        generation = np.where(abs(growth - 1) < 1e-6, level, np.log(net) / np.log(growth))
    found = {"growth_rate": growth, "net_reproductive_rate": net, "generation_time": generation}
    notes = [
        "The growth rate is of females that all mate, with no crowding, harvest or catastrophe."
    ]
    if cycle.sites or cycle.genetic(inputs.draws):
        notes.append("The growth rate leaves out any dispersal and inbreeding.")
    if cycle.varies:
        years = max(_YEARS // inputs.count, _LEAST_YEARS)
        found["stochastic_log_growth"] = log_growth(
            cycle, inputs.draws, years, stream(seed, Stream.STAGE_GROWTH)
        )
        notes.append(
            f"Stochastic growth is simulated over {years:,} steps, with seed {seed}. The other "
            "figures are for the central rates, averaged over any kinds of year."
        )
    first = int(np.argmax(value.min(axis=0) > 1e-12))
    outcome, values, noise = "the growth rate", growth, 0.0
    unit = inputs.time_unit or STEPS
    if horizon is not None:
        outcome = f"the risk by {singular(unit)} {span:g}"
        values, noise = _risks(inputs, span, threshold, seed, executor)
    return StageDemography(
        _bands(np.column_stack(list(found.values())), found),
        _bands(stable, cycle.names),
        _bands(value / value[:, [first]], cycle.names),
        _elasticities(cycle, {SURVIVAL: survival, FERTILITY: fertility}, sensitivity),
        _importance(inputs.shown_draws(), values, noise),
        outcome,
        seed,
        inputs.basis,
        tuple(notes),
        unit,
    )


declare(
    stage_demography,
    N0,
    Keyword("horizon", "number", "Rank the rates by their part in the risk by this step."),
    *OF_ANY_FORECAST,
)
