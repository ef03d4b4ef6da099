"""`integrate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from allee.common.checks import Array, check_count, choose
from allee.common.errors import ArgumentError, warn
from allee.common.notes import Blank, Level, Note, Option
from allee.common.options import Keyword, declare, options_of
from allee.common.streams import Stream, resolve_seed, stream
from allee.datasets.table import Data
from allee.estimation.bayes import hamiltonian
from allee.estimation.bayes.density import Run
from allee.estimation.bayes.diagnostics import COLUMNS
from allee.estimation.bayes.joint import Link
from allee.estimation.bayes.sampling import MAX_DRAWS, MAX_STEPS, not_converged, sample
from allee.estimation.captures.kind import GROUPS, OCCASIONS, STATES
from allee.estimation.core.contract import Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Prior, prior_call
from allee.estimation.integrated import checks, life_cycle
from allee.estimation.integrated.correction import corrected
from allee.estimation.integrated.density import NO_DATA, each_year
from allee.estimation.integrated.likelihoods import (
    MODEL,
    BroodsLikelihood,
    CountsLikelihood,
    MarksLikelihood,
    TableLikelihood,
)
from allee.estimation.integrated.posterior import IntegratedPosterior
from allee.estimation.integrated.structure import IMMIGRANTS, RECAPTURE, Structure
from allee.estimation.integrated.tables import Tables, read_tables
from allee.estimation.integrated.target import Target
from allee.models.populations.stages.model import StageModel

_MOST_FOR_ENSEMBLES = 15
_LEAST_EFFECTIVE = 0.2  # of the draws, after the correction for small sizes


def _tops(tables: Tables) -> tuple[float, float]:
    """The tops of the default priors of fecundity and immigrants, raised if the data need it."""
    young = immigrants = 0.0
    if (broods := tables.broods) is not None:
        young = np.max(broods.numbers("young") / np.maximum(broods.numbers("mothers", 1.0), 1))
    if tables.counts is not None:
        immigrants = tables.counts.numbers("count").max()
    return max(20.0, 2.0 * math.ceil(young)), max(100.0, float(immigrants))


def _structure(
    life: life_cycle.LifeCycle,
    tables: Tables,
    priors: Mapping[str, Prior],
    asked: Mapping[str, Any],
) -> tuple[Structure, dict[str, str]]:
    """The model that was `asked` for, and the rate that each stage's broods measure."""
    cycle, (most_young, most_immigrants) = life.cycle, _tops(tables)
    first = life_cycle.first_survival(cycle, asked["juvenile_survival"])
    chances, measured = life_cycle.chances_in(cycle) | {first} - {""}, {}
    free = [name for name in cycle.rates if name not in life.fixed]
    if tables.broods is not None or set(free) - chances - set(priors):
        measured = life_cycle.brood_rates(cycle, chances, {**life.fixed, **priors})
    for name in free:
        if name in priors and getattr(priors[name], "support", lambda: (0, 2))()[1] <= 1:
            chances |= {name} - set(measured.values())
        elif name not in (*chances, *priors, *measured.values()):
            raise ArgumentError(
                f"Is {name} a chance or a number of young? Give it a value in the life cycle, or a "
                "prior, as ",
                Option("priors", {name: Blank("scipy.stats.beta(1, 1)")}),
                ".",
            )
    free.sort(key=lambda name: (name != first, name not in chances))
    unknown = {name: 1.0 if name in chances else most_young for name in free}
    if tables.captures is not None:
        unknown = {k: v for k, v in unknown.items() if k in chances} | {RECAPTURE: 1.0} | unknown
    yearly = asked["yearly"] or ()
    yearly = free if yearly is True else [yearly] if isinstance(yearly, str) else yearly
    varying = list(dict.fromkeys(choose(name, unknown, "yearly") for name in yearly))
    if not isinstance(asked["immigration"], bool | np.bool_):
        raise ArgumentError(Option("immigration"), " is True or False; the number is estimated.")
    if asked["immigration"]:
        if tables.counts is None:
            raise ArgumentError("Immigrants show only in counts. Give ", Option("counts"), " too.")
        unknown[IMMIGRANTS] = most_immigrants
    if not unknown:
        raise ArgumentError("This life cycle names no rate to estimate. Write some cells as names.")
    even = np.ones(len(cycle.names)) / cycle.is_counted.sum()
    structure = Structure(
        cycle.names,
        [tuple(entry) for entry in cycle.entries],
        cycle.counted,
        tables.first_year,
        tables.years,
        unknown,
        sorted(chances),
        life.fixed,
        varying,
        first,
        () if tables.counts is None else even.tolist(),
    )
    return structure, measured


def _joined(
    structure: Structure, tables: Tables, measured: Mapping[str, str], priors: Mapping[str, Prior]
) -> tuple[dict[str, TableLikelihood], Target]:
    """The likelihood of each table, and their settled posterior density."""
    found: dict[str, TableLikelihood] = {}
    fields, data = asdict(structure), NO_DATA
    if tables.counts is not None:
        found["counts"] = counts = CountsLikelihood(tables.counts, MODEL, fields)
        data = data._replace(census=counts.census())
    if (read := tables.captures) is not None:
        found["captures"] = marks = MarksLikelihood(
            read.table, MODEL, fields, read.occasions, read.states
        )
        data = data._replace(marked=marks.marked)
    if tables.broods is not None:
        found["broods"] = broods = BroodsLikelihood(tables.broods, MODEL, fields, measured)
        data = data._replace(broods=broods.broods)
    target = Target(structure, data, priors)
    target.settle()
    return found, target


def _usual_shares(target: Target) -> list[float]:
    """The shares at which the stages settle under the rates at the mode, at the first size."""
    structure, census = target.structure, target.data.census
    rates, steps = each_year(structure.layout, target.natural(target.mode[None])[0])
    size, total = len(structure.stages), census.mean @ census.counted
    arriving = (
        rates[structure.layout.immigrants, 0] / total * (np.arange(size) == structure.arrival)
    )
    shares, matrix = np.ones(size), steps[:, 0, :size, :size].sum(axis=0)
    for _ in range(500):  # each step keeps some of the last, so that a cycle of ages settles too
        shares = shares + shares @ matrix + arriving
        shares = np.maximum(shares / (shares @ census.counted), 1e-3)
    return (shares / (shares @ census.counted)).tolist()


def _run(target: Target, draws: int, max_steps: int, seed: int) -> tuple[Run, str]:
    """With few unknowns the ensembles, helped by jumps, are the quicker, and need no extra."""
    if target.size > _MOST_FOR_ENSEMBLES:
        run = hamiltonian.run_hamiltonian(target.density(), draws, max_steps, seed)
        return run, f"{len(run.draws)} chains of nutpie's No-U-Turn sampler, of {run.steps:,} steps"
    from allee.estimation.bayes import ensembles  # emcee is slow to import

    run = ensembles.run_ensembles(target.density(), draws, max_steps, seed)
    return run, f"{len(run.draws)} independent emcee ensembles of {run.steps:,} steps"


def _assumptions(structure: Structure, tables: Tables, measured: Mapping[str, str]) -> list[str]:
    notes = [f"{name} is fixed at {value:g}." for name, value in structure.fixed.items()]
    if tables.broods is not None:
        notes.append(
            f"The broods measure {', '.join(dict.fromkeys(measured.values()))}: each must be all "
            "of one female's young in a year, and those that failed must be among them."
        )
    if tables.counts is not None:
        counted = " + ".join(structure.counted or structure.stages)
        notes.append(
            f"Each count is Poisson about the true number of {counted}. No rate depends on that "
            "number, so there is neither crowding nor an Allee effect."
        )
    if IMMIGRANTS in structure.unknown:
        stage = structure.stages[structure.arrival]
        text = f"immigrants is the mean number a year, who join stage {stage}."
        notes.append(Note(text, level=Level.DETAIL))
    if structure.varying:
        text = (
            "A rate that varies is given as its median. Its sd is among independent years, on the "
            "logit scale for a chance and else on the log scale."
        )
        notes.append(Note(text, level=Level.DETAIL))
    if (read := tables.captures) is not None:
        text = f"The captures are of {read.occasions[0]:g} to {read.occasions[-1]:g}."
        notes.append(Note(text, level=Level.DETAIL))
        if len(read.states) == 1 and "age" not in read.table and "stage" not in read.table:
            notes.append("The captures have no column age, so all were taken as marked when adult.")
    return notes


def _at_the_mean(table: TableLikelihood, params: Array) -> Fit:
    mean, covariance = params.mean(axis=0), np.atleast_2d(np.cov(params.T))
    llf = float(table.log_likelihood(mean[None], table.response[None])[0])
    return Fit(table, Solution(mean, llf, covariance, mean, mean))


def integrate(
    counts: Data | None = None,
    captures: Data | None = None,
    broods: Data | None = None,
    *,
    model: StageModel | None = None,
    immigration: bool = False,
    yearly: bool | Sequence[str] = False,
    juvenile_survival: str | None = None,
    occasions: float | Sequence[float] | None = None,
    states: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    draws: int = 4000,
    max_steps: int = 10_000,
    seed: int | None = None,
    **columns: str | float,
) -> IntegratedPosterior:
    """One posterior from any two or three of counts, captures and broods.

    A forecast from it starts from each draw's own rates and last sizes. With over 15 unknowns, as
    with `yearly`, it needs ``pip install "allee[gradient]"``.

    Parameters
    ----------
    counts
        Columns year and count: by default of females, or pairs, just before breeding. Its years
        must cover those of the other tables, and a year's count may be empty.
    captures
        As for `fit_captures`, with a column ``age`` at marking: juvenile, adult, or years. Or a
        column ``stage``; or histories that hold the stages' names or numbers.
    broods
        Columns year, broods and young; or a row for each brood, with its young. A column
        ``stage`` is the mothers', if their fecundities differ.
    model
        A result of `stages` with one sex, whose named rates are estimated. Its ``rates`` may fix
        some, or give their priors. By default yearlings and adults breed alike, each female having
        ``0.5 * fecundity * juvenile_survival`` recruits and surviving with ``adult_survival``.
    immigration
        Whether a Poisson number arrive each year, with mean ``immigrants``. They join the first
        stage that breeds.
    yearly
        Whether the life cycle's rates differ among years; or which do, of those and "recapture".
    juvenile_survival
        The rate of `model` that takes a newborn to its first count, if survival is not in its name.
    occasions, states, groups
        As for `fit_captures`. Histories without years are taken to have those of the counts.
    priors
        Frozen scipy.stats distributions by name, in place of the uniform defaults.
    draws, max_steps, seed
        As for `sample`.
    **columns
        Your names for columns: ``time``, ``count``, ``young``, ``mothers`` (the number of broods),
        ``frequency``, ``stage``, and those of `fit_captures`; and for the counts ``series``,
        ``parts``, ``visits`` and ``survey_effort``. One table's alone is ``"broods.time"``.

    Returns
    -------
    IntegratedPosterior
        A `Posterior` with ``draws`` of the rates, and the ``checks`` of its tables.

    Examples
    --------
    >>> made_up = {"history": ["111", "110", "101", "100"], "frequency": [16, 24, 16, 44]}
    >>> counts = {"year": [2001, 2002, 2003], "count": [50, 54, 57]}
    >>> broods = {"year": [2001, 2002], "broods": [40, 40], "young": [78, 82]}
    >>> post = integrate(counts, made_up, broods, seed=1)
    >>> round(post.draws["fecundity"].median())
    2
    """
    draws = check_count(draws, "draws", 100, MAX_DRAWS)
    max_steps = check_count(max_steps, "max_steps", 12, MAX_STEPS)
    seed, life = resolve_seed(seed), life_cycle.life_cycle(model)
    given = life.priors | dict(priors or {})
    reading = {"occasions": occasions, "states": states, "groups": groups}
    tables = read_tables(
        {"counts": counts, "captures": captures, "broods": broods}, reading, columns
    )
    asked = {"immigration": immigration, "yearly": yearly, "juvenile_survival": juvenile_survival}
    structure, measured = _structure(life, tables, given, asked)
    if structure.sampled > _MOST_FOR_ENSEMBLES:
        hamiltonian.require_nutpie(f"A model of {structure.sampled} unknowns")
    parts, target = _joined(structure, tables, measured, given)
    if tables.counts is not None:
        structure = replace(structure, shares=_usual_shares(target))
        parts, target = _joined(structure, tables, measured, given)

    run, sampler = _run(target, draws, max_steps, seed)
    params, diagnostics = target.natural(run.draws.reshape(-1, target.size)), run.diagnostics
    problems = [] if run.converged else [not_converged(run, draws, max_steps, "integrate")]
    if tables.counts is not None:
        census = cast(CountsLikelihood, parts["counts"])
        rows, sizes, share = corrected(census, params, stream(seed, Stream.LAST_SIZES))
        params = np.hstack([params[rows], sizes])
        if share < 1:
            sampler += f", reweighted by a particle filter to {share:.0%} of their worth"
            diagnostics[:, 1:] /= 1 + diagnostics[:, 1:] * (1 / max(share, 1e-9) - 1) / len(params)
        if share < _LEAST_EFFECTIVE:
            problems.append(
                Note(
                    f"Only {share:.0%} of the draws are effective after the correction for small "
                    "sizes, so do not rely on them. The counts may be all but impossible under "
                    "this life cycle: check them, or allow immigration or yearly variation.",
                    code="not-converged",
                    level=Level.INVALID,
                )
            )
    names = [parameter.name for parameter in structure.parameters]
    frame = pd.DataFrame(params, columns=names)
    tested = checks.predictive_checks(parts, params, stream(seed, Stream.CHECKS))
    found = checks.misfits(tested, parts)
    for problem in (*problems, *(note for note in found if note.code == "tables-disagree")):
        warn(problem)
    found += checks.weakly_known(checks.known_from(parts), frame, target, given)
    described = dict(target.described)
    if tables.counts is not None:
        described["first size"] = f"uniform on the whole numbers from 1 to {census.most}"
    default = [life_cycle.TWO_AGES_IN_WORDS] if model is None else []
    return IntegratedPosterior(
        draws=frame,
        fits={label: _at_the_mean(table, params) for label, table in parts.items()},
        links=dict.fromkeys(parts, Link(tuple(range(len(names))), (1.0,) * len(names))),
        units={parameter.name: parameter.unit for parameter in structure.parameters},
        priors=described,
        given_priors={name: prior_call(prior) for name, prior in given.items()},
        diagnostics=pd.DataFrame(diagnostics, names[: target.size], COLUMNS).reindex(names),
        converged=not problems,
        chains=len(run.draws),
        steps=run.steps,
        seed=seed,
        notes=(
            *problems,
            *found,
            *default,
            *_assumptions(structure, tables, measured),
            *target.notes,
        ),
        checks=tested,
        sampler=sampler,
    )


declare(
    integrate,
    Keyword("model", "model", "A life cycle with named rates; by default two ages."),
    Keyword("immigration", "flag", "Estimate how many arrive each year."),
    Keyword("yearly", "flag", "Let the life cycle's rates differ among years."),
    Keyword("juvenile_survival", "text", "The model's rate for a newborn's first year."),
    OCCASIONS,
    STATES,
    GROUPS,
    *options_of(sample, "shared", "scale", "convert").values(),
)
