"""`stages`, which makes a population model by age or stage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis, Summarised
from allee.common.checks import Array, amount, choose, share
from allee.common.description import Description, attributes, row
from allee.common.draws import Draws
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.summary import Summary
from allee.estimation.bayes.given import given_posterior, is_table
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.transitions.likelihood import TransitionsLikelihood
from allee.forecasting.stages.fitted import by_age, mating_curve
from allee.forecasting.stages.reading import (
    MATRICES,
    from_matrices,
    own_scales,
    site_names,
    yearly_scales,
)
from allee.forecasting.stages.sources import Fitted, Sources, likelihood_of
from allee.forecasting.stages.stated import plain, revived
from allee.models.population import STEPS
from allee.models.populations.stages import cycle as c
from allee.models.populations.stages.layout import Layout
from allee.models.populations.stages.model import StageModel
from allee.models.populations.stages.rates import CONTROLS, Rates
from allee.models.populations.stages.sites import correlation_root
from allee.models.populations.stages.years import yearly_ranges

_RESERVED = {*CONTROLS, *MATRICES, c.BROOD_LAW, "n0", "horizon", "threshold", "seed", "scale"}
_RESERVED |= {"model", "draws", "paths", "times", "method", "cap", "total", "sites", "releases"}
_RESERVED |= {"at", "goal", "harvest", "effort"}


def _hold(model: StageModel, sources: Sources, given: Mapping[str, Any]) -> None:
    """Check each number or distribution that the model is to hold, and put it in `sources`."""
    for name, value in model.in_parts(given)[1].items():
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


@dataclass(eq=False, repr=False)
class LifeCycle(StageModel, Summarised):
    """The result of `stages`. It is saved as that call's `arguments`, and built again from them."""

    arguments: Mapping[str, Any]
    built: InitVar[StageModel | None] = None

    def __post_init__(self, built: StageModel | None) -> None:
        model = built or stages(**revived(self.arguments))
        super().__init__(model.cycle, model.source, model.assumed, model.time_unit)

    @cached_property
    def _held(self) -> Draws:
        return self.supply({}, None, 0)

    @property
    def _central(self) -> dict[str, Array]:
        held = self._held.values
        return {k: np.median(v, keepdims=True) for k, v in held.items() if v.ndim == 1}

    @cached_property
    def basis(self) -> Basis:
        """What it holds, and where that came from."""
        held, rates = self._held, Rates.of(self._central, self.cycle.rates, self.cycle.sites).values
        if not all(name in rates and np.isfinite(rates[name]).all() for name in self.cycle.rates):
            return held.basis
        return Basis.of([held.basis, Basis(assumed=yearly_ranges(self.cycle, rates))])

    def summary(self) -> Summary:
        """The stages, and what was estimated and assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        opening = self.basis.qualified(f"The stages are {', '.join(self.cycle.names)}.")
        blocks = [*self.basis.warnings(), opening, *self.basis.listing(), self.basis.other_notes]
        return Summary(f"Life cycle: {self.cycle.title}", blocks)

    def as_data(self) -> Description:
        entries = {**self.basis.estimated, **self.basis.assumed}
        return Description(
            details=lambda: attributes(self.basis, "estimated", "assumed"),
            table=lambda: pd.Series(entries).to_frame("value"),
            estimates=[
                row("stages", len(self.cycle.names)),
                *(row(name, median[0]) for name, median in self._central.items()),
            ],
            facts=attributes(self.cycle, "title", "names", "sites"),
        )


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
    yearly_sd: Mapping[str, float] | None = None,
    lethal_equivalents: Any = None,
    lethal_share: Any = None,
    sites: Sequence[str] | None = None,
    dispersal: Any = None,
    dispersal_survival: Any = None,
    correlation: Any = None,
) -> LifeCycle:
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
    yearly_sd
        Variation among steps as a standard deviation on the rate's own scale, which keeps its
        mean: for each stage's "survival" or "fertility", or for a named rate. A chance is then
        beta-distributed, and anything else lognormal. In a draw or a year whose mean is too near 0
        or 1 for that sd, it has 99% of the most that it can.
    lethal_equivalents, lethal_share
        The inbreeding load of a diploid, as 6.29, and the share of it in recessive lethals, by
        default 0.5. They need two sexes, and at most 2,000 living. A load of 0 gives gene diversity
        without inbreeding depression. Each may be a distribution, and is a keyword of `forecast`.
    sites
        Their names. Any rate, and ``n0`` and ``capacity`` in `forecast`, may then be a table by
        site; one that names no site holds at each.
    dispersal, dispersal_survival
        The chance of leaving in a step, for any other site alike; or a matrix (rows: to; columns:
        from); or a table of those by sex and stage. And the chance of surviving the way.
    correlation
        That of the normal scores behind two sites' years and catastrophes, or a matrix of them. By
        default 0.

    Returns
    -------
    LifeCycle
        It has a ``summary``, and can be saved and loaded like a result.

    Examples
    --------
    >>> from allee import forecast
    >>> birds = stages(survival=[[0, 0], [0.55, 0.55]], fertility=[[0.39, 0.54], [0, 0]])
    >>> round(forecast(model=birds, n0=[10, 10], horizon=200, sizes=False).probability, 4)
    0.2889
    """
    arguments = {name: value for name, value in locals().items() if value is not None}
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
    if shared and not (yearly or yearly_sd):
        unused["shared"] = shared
    if sites is None:
        unused |= {"dispersal": dispersal, "correlation": correlation}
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
        labels, entries, assumed = from_matrices((survival, male_survival, fertility), sources)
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
    # A fit of captures calls its estimate survival, which is ambiguous only in yearly variation.
    allowed = {"survival"}.difference(yearly or (), yearly_sd or ())
    if clash := sorted(named & (_RESERVED - allowed)):
        raise ArgumentError(f"A rate cannot be called {clash[0]}, which is a keyword. Rename it.")
    varying = yearly_scales(yearly or {}, named), own_scales(yearly_sd or {}, entries)
    if twice := sorted(varying[0].keys() & varying[1].keys()):
        raise ArgumentError(f"The yearly variation of {twice[0]} is given twice. Keep one.")
    cycle = c.Cycle(
        labels,
        tuple(entries),
        system,
        math.inf if harem is None else amount("harem", harem, positive=True, infinite=True),
        female_share,
        tuple(choose(str(name), labels, "counted") for name in counted),
        varying[0] | varying[1],
        share("shared", shared),
        bool(demographic),
        site_names(sites, labels),
        plain(dispersal),
        0.0 if correlation is None else plain(correlation),
    )
    if cycle.sites:  # each refuses what is impossible
        correlation_root(cycle.correlation, cycle.sites)
        Layout(cycle).routes(dispersal)
    model = StageModel(cycle, sources, assumed, STEPS)
    for name, value in rates.items() if isinstance(rates, Mapping) and cycle.sites else ():
        if np.shape(value) == (len(cycle.sites),):
            raise ArgumentError(
                f"The values of {name} could be draws, or one for each site. Give a table by site, "
                "or draws as a DataFrame."
            )
    if isinstance(rates, Posterior | Fit) or is_table(rates):
        arguments["rates"] = rates if isinstance(rates, Posterior | Fit) else given_posterior(rates)
        sources.take_table(arguments["rates"], model)
        rates = None
    if lethal_equivalents is not None and lethal_share is None:
        lethal_share = 0.5
    more = {"lethal_equivalents": lethal_equivalents, "lethal_share": lethal_share}
    more["dispersal_survival"] = dispersal_survival
    stated = {name: value for name, value in more.items() if value is not None}
    given, sources.given = sources.given | dict(rates or {}) | stated, {}
    _hold(model, sources, given)
    if not cycle.rates:
        cycle.check({})
        yearly_ranges(cycle, {})
    return LifeCycle(plain(arguments), model)
