"""`stages`, which makes a population model by age or stage."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allee.common.checks import amount, choose, share
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.estimation.bayes.given import given_posterior, is_table
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.transitions.likelihood import TransitionsLikelihood
from allee.forecasting.stages.fitted import MOST_STAGES, by_age, mating_curve
from allee.forecasting.stages.sources import Fitted, Sources, likelihood_of
from allee.models.populations.stages import cycle as c
from allee.models.populations.stages.layout import CONTROLS
from allee.models.populations.stages.model import StageModel

_MATRICES = ("survival", "male_survival", "fertility")
_RESERVED = {*CONTROLS, *_MATRICES, c.BROOD_LAW, "n0", "horizon", "threshold", "seed", "scale"}
_RESERVED |= {"model", "draws", "paths", "times", "method", "cap", "total", "sites", "releases"}
_RESERVED |= {"at", "goal"}


def _entries(matrix: int, given: Any, sources: Sources) -> tuple[tuple[int, ...], list[c.Entry]]:
    """A matrix's shape as (years, stages), and its cells that are not 0."""
    label, cells = _MATRICES[matrix], np.array(given, dtype=object)
    if cells.ndim not in (2, 3) or not 0 < cells.shape[-1] == cells.shape[-2] <= MOST_STAGES:
        raise ArgumentError(
            Option(label, call="stages"),
            f" must be a square matrix of up to {MOST_STAGES} stages (rows: to; columns: from), "
            "or a list of them, one for each kind of year.",
        )
    cells, entries = cells.reshape(-1, *cells.shape[-2:]), []
    for to, source in np.ndindex(cells.shape[1:]):
        years, name = cells[:, to, source], f"{label}_{source + 1}_to_{to + 1}"
        parsed = []
        for cell in years:
            if isinstance(cell, str):
                parsed.append(c.product(cell))
            elif hasattr(cell, "ppf") and len(years) == 1:
                sources.given[name] = cell
                parsed.append((1.0, ((name, False),)))
            else:
                parsed.append((amount(name, cell), ()))
        numbers, factors = zip(*parsed, strict=True)
        if len(set(factors)) > 1:
            raise ArgumentError(f"{name} must name the same rates in every kind of year.")
        if any(numbers):
            entries.append(c.Entry(matrix, to, source, numbers, factors[0]))
    return cells.shape[:2], entries


def _from_matrices(
    given: Sequence[Any], sources: Sources
) -> tuple[tuple[str, ...], list[c.Entry], dict[str, str]]:
    shapes, entries, assumed = [], [], {}
    for matrix, cells in enumerate(given):
        if cells is None and matrix == c.MALE_SURVIVAL:
            continue
        shape, own = _entries(matrix, cells, sources)
        shapes.append(shape)
        entries += own
        assumed[_MATRICES[matrix]] = "; ".join(map(_describe, own)) or "none"
    if len({size for _, size in shapes}) > 1 or len({years for years, _ in shapes} - {1}) > 1:
        raise ArgumentError("The matrices must have the same stages, and the same kinds of year.")
    return tuple(str(k + 1) for k in range(shapes[0][1])), entries, assumed


def _describe(entry: c.Entry) -> str:
    low, high = min(entry.numbers), max(entry.numbers)
    parts = [f"(1 - {name})" if minus else name for name, minus in entry.factors]
    if not (parts and low == high == 1):
        parts.insert(0, f"{low:g}" if low == high else f"{low:g} to {high:g}")
    return f"{entry.source + 1}>{entry.to + 1}: {' x '.join(parts)}"


def _yearly(given: Mapping[str, Any], rates: set[str]) -> dict[str, tuple[float, str]]:
    """Each varying rate's standard deviation and scale."""
    found, whole = {}, {"survival": "logit", "fertility": "log"}
    for name, value in given.items():
        if name in whole and np.ndim(value) == 0:
            value = value, whole[name]
        elif name not in rates or not isinstance(value, list | tuple) or len(value) != 2:
            raise ArgumentError(
                Option("yearly", call="stages"),
                ' takes a standard deviation for "survival" or "fertility", or one with its '
                'scale, as [0.2, "logit"], for a named rate '
                f"({', '.join(sorted(rates)) or 'there are none'}); got {name!r}: {value!r}.",
            )
        if spread := amount(f"The yearly sd of {name}", value[0]):
            found[name] = spread, choose(value[1], c.SCALES, "scale")
    return found


def stages(
    survival: Any = None,
    fertility: Any = None,
    *,
    transitions: Fit | Posterior | None = None,
    names: Sequence[str] | None = None,
    rates: Any = None,
    mating: str | Fit | Posterior | None = None,
    male_survival: Any = None,
    female_share: float = 0.5,
    harem: float | None = None,
    area: float | None = None,
    exposure: float | None = None,
    step: float | None = None,
    maturity: float | None = None,
    breeding: float | None = None,
    first_survival: Any = None,
    oldest: float | None = None,
    yearly: Mapping[str, Any] | None = None,
    shared: float = 0.0,
    demographic: bool = True,
    counted: Sequence[str] | None = None,
) -> StageModel:
    """A population by age or stage, with one sex or two, for ``model=`` of forecasts and decisions.

    Time is in steps from one count to the next. Survival is multinomial, and young are Poisson or
    follow the fitted brood law, independently of whether their mother survives the step. That is
    exact for a count made just before breeding.

    Parameters
    ----------
    survival, fertility
        Square matrices (rows: to; columns: from), or lists of them for equally likely kinds of
        year. Fertility is the young alive at the next count: with two sexes, young of both for
        each mated female. A cell is a number, a frozen distribution for what is not known about
        its mean, or a product of named rates, as ``"0.5 * s * (1 - g)"``. Or the posteriors of
        `life_table` (or `fit_death_rate`) and `fit_broods`.
    transitions
        The posterior of `fit_transitions`, in place of both.
    names
        The stages; by default "1", "2", ...
    rates
        A number or distribution for each named rate. Each is also a keyword of `forecast`. Or
        joint draws of them: a posterior, or your own DataFrame, CSV file or ArviZ object, whose
        columns ``n0[1]``, ``n0[2]``, ... (or ``n0[adult]``) may also give the start.
    mating
        None for one sex; "monogamy"; "polygyny"; "NE" or "RH", with ``beta`` or ``theta`` in
        `rates`; or the posterior of `fit_mating`, whose density must be that of males.
    male_survival
        A matrix, if males differ from females.
    female_share, harem
        The chance that a young is female, as is a founder or released individual whose sex is not
        given; and under polygyny the most mates of one male.
    area, exposure
        For a fitted curve: the males that make a density of 1, and the length of a season.
    step, maturity, oldest
        For a life table, in its unit of age: the time between breeding seasons, the age at first
        breeding, and the greatest age (by default the table's last).
    breeding, first_survival
        For a life table: the chance that a mated female has a brood in a step, and that a newborn
        lives through one step. The second is needed if the table does not begin at age 0.
    yearly, shared
        Variation among steps, and its correlation among rates. ``{"survival": sd}`` acts on the
        logit of each stage's survival, and ``{"fertility": sd}`` on the log of all fertility. A
        named rate takes ``[sd, scale]``, the scale being "logit", "log" or "natural".
    demographic
        False leaves out chance in individual fates, as a matrix projection does.
    counted
        The stages that sizes, thresholds, ceilings, crowding and harvests refer to; by default all.

    Returns
    -------
    StageModel

    Examples
    --------
    >>> from allee import forecast
    >>> birds = stages(survival=[[0, 0], [0.55, 0.55]], fertility=[[0.39, 0.54], [0, 0]])
    >>> round(forecast(model=birds, n0=[10, 10], horizon=200, sizes=False).probability, 4)
    0.2889
    """
    sources, female_share = Sources(), share("female_share", female_share)
    ages = {"step": step, "maturity": maturity, "breeding": breeding, "oldest": oldest}
    ages["first_survival"] = first_survival
    from_table = isinstance(survival, Fit | Posterior) or isinstance(fertility, Fit | Posterior)
    fitted_curve = isinstance(mating, Fit | Posterior)
    unused: dict[str, Any] = {} if from_table else dict(ages)
    if transitions is not None:
        unused |= {"survival": survival, "fertility": fertility}
    if transitions is not None or from_table or mating is None:
        unused["male_survival"] = male_survival
    if not fitted_curve:
        unused |= {"area": area, "exposure": exposure}
    if not (isinstance(mating, str) and mating.lower() == "polygyny"):
        unused["harem"] = harem
    if mating is None and not from_table and female_share != 0.5:
        unused["female_share"] = female_share
    if shared and not yearly:
        unused["shared"] = shared
    for name, value in unused.items():
        if value is not None:
            raise ArgumentError(
                Option(name, call="stages"), " has no part in this life cycle. Leave it out."
            )

    if transitions is not None:
        seen = likelihood_of(transitions, "transitions", TransitionsLikelihood, "fit_transitions")
        labels, entries, assumed = seen.stages, list(seen.entries), dict[str, str]()
        sources.fitted.append(
            Fitted(
                "transitions",
                transitions,
                lambda params, _: (dict(zip(seen.names, params.T, strict=True)), seen.title),
            )
        )
        if mating is not None:
            assumed["births"] = "those recorded are young of both sexes, for each mated female"
    elif from_table:
        daughters = female_share if mating is None else 1.0
        labels, entries, assumed = by_age(sources, survival, fertility, daughters, ages)
    else:
        labels, entries, assumed = _from_matrices((survival, male_survival, fertility), sources)
    if not any(entry.matrix == c.FERTILITY for entry in entries):
        raise ArgumentError(
            "No stage has any young. Check ", Option("fertility", call="stages"), "."
        )
    if names is not None:
        if isinstance(names, str) or not len(set(names)) == len(names) == len(labels):
            raise ArgumentError(
                Option("names", call="stages"), f" needs {len(labels)} different names."
            )
        labels = tuple(map(str, names))
    if {"females", "males"} & set(labels):
        raise ArgumentError('A stage cannot be called "females" or "males". Rename it.')
    counted = [counted] if isinstance(counted, str) else counted or ()

    system = ""
    if fitted_curve:
        system, assumed["mating trials"] = mating_curve(sources, mating, area, exposure)
    elif mating is not None:
        system = choose(str(mating), c.MATINGS[1:], "mating")
    if system and male_survival is None:
        assumed["male survival"] = "the same as that of females"
        entries += [e._replace(matrix=c.MALE_SURVIVAL) for e in entries if e.matrix == c.SURVIVAL]
    named = {name for entry in entries for name, _ in entry.factors}
    # A fit of captures calls its estimate survival, which is ambiguous only in `yearly`.
    if clash := sorted(named & (_RESERVED - ({"survival"} - set(yearly or ())))):
        raise ArgumentError(f"A rate cannot be called {clash[0]}, which is a keyword. Rename it.")
    cycle = c.Cycle(
        labels,
        tuple(entries),
        system,
        math.inf if harem is None else amount("harem", harem, positive=True, infinite=True),
        female_share,
        tuple(choose(str(name), labels, "counted") for name in counted),
        _yearly(yearly or {}, named),
        share("shared", shared),
        bool(demographic),
    )
    model = StageModel(cycle, sources, assumed, "steps")
    if isinstance(rates, Posterior | Fit) or is_table(rates):
        sources.take_table(
            rates if isinstance(rates, Posterior | Fit) else given_posterior(rates), model
        )
        rates = None
    for name, value in (sources.given | dict(rates or {})).items():
        if (parameter := model.parameter(name)) is None:
            raise ArgumentError(
                Option("rates", call="stages"), f" names {name}, which this life cycle lacks."
            )
        if hasattr(value, "ppf"):
            if not value.ppf(1e-9) >= 0 or value.ppf(1 - 1e-9) > parameter.upper:
                raise ArgumentError(
                    f"The distribution of {name} leaves its range. Use beta for a chance, and "
                    "lognorm or gamma for a number of young."
                )
        else:
            value = amount(name, value, infinite=parameter.may_be_infinite)
            parameter.check(np.array([value]))
        sources.given[name] = value
    if not cycle.rates:
        cycle.check({"draw": np.zeros(1)})
    return model
