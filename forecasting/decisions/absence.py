"""`chance_gone`: after surveys that found none, how sure we are that a population is gone."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.checks import Array, amount, check_count, share
from allee.common.description import BESIDE, Description, Finding, attributes, by_its_fields, row
from allee.common.draws import evenly
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option, doubt
from allee.common.options import POSITIVE, Keyword, Limits, between, declare
from allee.common.streams import resolve_seed
from allee.common.summary import Summary
from allee.forecasting.decisions import solver as solving
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.draws.estimates import SourceLike
from allee.forecasting.draws.inputs import Inputs, announce, resolve_keywords
from allee.forecasting.options import N0, OF_ANY_FORECAST
from allee.forecasting.result import warn_of
from allee.forecasting.uncertainty import error_of_mean
from allee.forecasting.wording import method_line, percent, truncation
from allee.models.process import Process, Unseen

_MOST_SURVEYS = 200
_ROWS = 1000  # the fewest groups of paths, from whose spread comes the Monte Carlo error
_FEWEST_MISSED = 30  # paths' worth of finding none, below which a simulated answer is noise
_SURPRISE = 0.01
_SURVEY_KEY = 5
_ASSUMES = (
    "Each survey finds each individual with the same chance, independently of other individuals "
    "and other surveys. If some are always harder to find, the answer is too sure."
)
_UNCOUNTED = "Surveys find only the stages counted. It is gone once no stage has any left."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Absence(Answer):
    """The chance that a population is gone, given surveys that all found none.

    Attributes
    ----------
    table
        By ``survey``: its ``time``; the ``probability`` that none is left then, if no survey so
        far has found any, and its ``mc_error``; that chance ``unsurveyed``; and the chance that
        ``none_found`` would be the result so far.
    detection
        One survey's chance of finding any one individual.
    draws, paths
        The parameter draws, and any simulated paths, behind it.
    error_bound
        The most by which truncation or a cap can have changed any probability in `table`.
    """

    title: str
    table: pd.DataFrame
    detection: float
    draws: int
    paths: int
    seed: int
    time_unit: str = ""
    error_bound: float = 0.0
    basis: Basis = field(default_factory=Basis)
    notes: tuple[str, ...] = ()

    @property
    def probability(self) -> float:
        """The chance that it is gone at the last survey."""
        return float(self.table["probability"].iloc[-1])

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error of `probability`."""
        return float(self.table["mc_error"].iloc[-1])

    def _chance(self) -> str:
        # No number of surveys makes it certain, though every path or digit may agree.
        return percent(min(self.probability, 0.9999) if self.detection < 1 else self.probability)

    def headline(self) -> str:
        """The answer in plain words, with any doubt about it.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        surveys = "1 survey finds" if len(self.table) == 1 else f"{len(self.table)} surveys find"
        return self.basis.qualified(
            f"If {surveys} none, with a chance of {100 * self.detection:.6g}% of finding each "
            f"individual each time, the chance that it is gone is {self._chance()}. Without "
            f"surveys it would be {percent(self.table['unsurveyed'].iloc[-1])}."
        )

    def summary(self) -> Summary:
        """The answer in words, the chance after each survey, and what was estimated and assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        how = f"{self.paths:,} simulated paths over" if self.paths else "Exact for"
        method = method_line(how, self.draws, self.paths, self.seed) + truncation(self.error_bound)
        tables = [self.table.round(4)]
        return self.basis.summary(self.title, [self.headline()], tables, method, self.notes)

    def __repr__(self) -> str:
        return f"<Absence: P(gone | none found) = {self.probability:.4g}{self.basis.marks()}>"

    def as_data(self) -> Description:
        question = "If the surveys find none, how sure is it that it is gone?"
        size = self.basis.assumed.get("n0")
        start = [Note(f"That is from a start of {size}.", code=BESIDE)] if size else []
        return by_its_fields(
            self,
            *("probability", "mc_error"),
            facts=attributes(self, "title", "detection", "time_unit", "error_bound"),
            estimates=[row("probability", self.probability, mc_error=self.mc_error)],
            finding=Finding(question, self._chance(), [self.headline(), *start]),
            method="The chance of absence after surveys that find none follows from Bayes' rule, "
            "over both the population's course and its parameters.",
        )


def _missed(detection: float, sizes: Array) -> Array:
    return (1 - detection) ** sizes


def _process(inputs: Inputs, cap: int | None) -> Process:
    """The population followed down to its last individual, if its model can do that."""
    if inputs.model.counts_individuals:
        process = inputs.process(0, cap)
        if np.any(inputs.draws.get("immigration", 0)) and not process.refounded:
            raise ArgumentError(
                "This model does not follow immigrants after a loss. Leave out ",
                Option("immigration"),
                ".",
            )
        if process.counts_individuals and len(process.simulator.series) == 1:
            return process
    raise ArgumentError(
        f"Surveys find individuals of one population, which the {inputs.model.name} model does not "
        "count. Use a birth-death model, a life cycle, or a census of individuals."
    )


def _by_bayes(found: Unseen, paths: int) -> tuple[Array, Array]:
    """The chance of being gone given that none was found, and its Monte Carlo error."""
    missed = found.missed.mean(axis=0)
    if missed[-1] <= max(_FEWEST_MISSED / paths if paths else 0.0, 100 * found.errors.mean()):
        raise ArgumentError(
            "Under this model the surveys would almost surely find some, so finding none says that "
            "the model is wrong. Check ",
            Option("n0"),
            " and the time of the ",
            Option("first"),
            " survey",
            *((", or give more ", Option("paths")) if paths else ()),
            ".",
        )
    gone = found.gone.mean(axis=0) / missed
    error = error_of_mean(found.gone - gone * found.missed) / missed
    return gone, np.maximum(error, 1 / (paths * missed)) if paths else error


def _surprise(none_found: float) -> list[Note]:
    text = (
        f"The model gave these surveys a chance of only {percent(none_found)} of finding none, so "
        "that result would put the model, or the chance of detection, in doubt."
    )
    return [doubt(text, code="unlikely-surveys")] if none_found < _SURPRISE else []


def chance_gone(
    posterior: SourceLike | None = None,
    *,
    surveys: int,
    detection: float,
    interval: float = 1.0,
    first: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    **parameters: Any,
) -> Absence:
    """The chance that a population is gone, after surveys that all found none.

    A survey misses all of N individuals with chance ``(1 - detection)^N``. With W the product of
    those chances along a path, the answer is ``E[W; N = 0] / E[W]`` (Bayes' rule). The means run
    over the draws too, so the surveys also weigh the parameters. It is exact for a birth-death
    chain at constant rates, if that is quick, and otherwise simulated.

    Parameters
    ----------
    posterior
        As in `forecast`. With None, give every parameter by keyword.
    surveys
        How many were made, from 1 to 200. The result has a row for each.
    detection
        One survey's chance of finding any one individual.
    interval
        The time between surveys.
    first
        The time of the first survey; by default one `interval` after the start.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.
    executor
        Any `concurrent.futures.Executor`, to share out the work. It does not change the result.
    **parameters
        Those of `forecast`, such as ``n0`` and any action that goes on, but no ``threshold``.

    Returns
    -------
    Absence
        The ``probability`` at the last survey, and that after each in ``table``.

    Examples
    --------
    >>> one = {"birth_rate": 0, "death_rate": 1, "n0": 1}
    >>> round(chance_gone(**one, surveys=1, detection=0.5).probability, 4)  # 0.632 / 0.816
    0.7746
    """
    given = {name: value for name, value in parameters.items() if value is not None}
    if idle := sorted(given.keys() & {"horizon", "threshold", "times", "sizes"}):
        raise ArgumentError(
            "The question is whether none is left at the last survey. Leave out ",
            Option(idle[0]),
            ".",
        )
    surveys, seed = check_count(surveys, "surveys", 1, _MOST_SURVEYS), resolve_seed(seed)
    detection = share("detection", amount("detection", detection, positive=True))
    interval = amount("interval", interval, positive=True)
    first = interval if first is None else amount("first", first, positive=True)
    times = first + interval * np.arange(surveys)
    cap, method, paths = (given.pop(name, None) for name in ("cap", "method", "paths"))
    inputs = resolve_keywords(posterior, given, horizon=float(times[-1]), seed=seed)
    process, miss, count = _process(inputs, cap), partial(_missed, detection), inputs.count

    paths, found = solving.paths_for(process, times[-1], method, paths), None
    if not paths and method is None:
        found = solving.exact_unseen(process, times, miss)
        paths = 0 if found else solving.PATHS
    if paths:
        rows = min(max(count, _ROWS), paths)
        repeats, count = -(-paths // rows), min(count, rows)
        paths, some = rows * repeats, _process(inputs.rows(evenly(inputs.count, rows)), cap)
    else:
        repeats, some = 0, process
    solver = Solver(times, repeats, seed, cap, executor)
    found = found or solver.unseen(some, miss, (_SURVEY_KEY,))
    gone, error = _by_bayes(found, paths)
    missed = found.missed.mean(axis=0)
    error_bound = float(2 * found.errors.mean() / missed[-1])
    unlike = inputs.disagreement(found.empty[:, -1], "without surveys, the chance that it is gone")
    basis = inputs.account(process).noting([*_surprise(missed[-1]), *unlike])
    warn_of(basis, error_bound)
    table = {"time": times, "probability": gone, "mc_error": error}
    table |= {"unsurveyed": found.empty.mean(axis=0), "none_found": missed}
    return Absence(
        title=f"Surveys that find none: {process.title}",
        table=pd.DataFrame(table, pd.RangeIndex(1, surveys + 1, name="survey")),
        detection=detection,
        draws=count,
        paths=paths,
        seed=seed,
        time_unit=inputs.time_unit,
        error_bound=error_bound,
        basis=basis,
        notes=(_ASSUMES, *([] if process.counts_all else [_UNCOUNTED]), *announce(process)),
    )


declare(
    chance_gone,
    Keyword("surveys", "whole", "How many found none.", limits=between(1, _MOST_SURVEYS)),
    Keyword(
        "detection",
        "number",
        "One survey's chance of finding any one individual.",
        limits=Limits("a probability above 0", lambda value: 0 < value <= 1),
    ),
    Keyword("interval", "number", "The time between surveys.", limits=POSITIVE),
    Keyword("first", "number", "The time of the first. By default one interval.", limits=POSITIVE),
    N0,
    *(option for option in OF_ANY_FORECAST if option.name != "threshold"),
)
