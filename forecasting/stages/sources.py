"""Where a stage model's rates come from: numbers, distributions and posteriors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amounts
from allee.common.draws import Draws, evenly, uniforms
from allee.common.errors import ArgumentError, announced
from allee.common.notes import Option
from allee.estimation.bayes.given import GivenPosterior, cell_of, mixing
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import describe_prior
from allee.forecasting.draws.estimates import (
    Estimate,
    estimates_of,
    fits_of,
    joint_of,
    rows_of,
    start_columns,
    unused_columns,
)
from allee.forecasting.draws.resolver import MOST_DRAWS
from allee.models.population import PopulationModel
from allee.models.process import START

DRAWS = 1000


def likelihood_of(given: Any, role: str, family: type, function: str) -> Any:
    """The likelihood behind a fit or posterior, refused unless it is of this family."""
    fits = list(fits_of(given)) if isinstance(given, Fit | Posterior) else []
    if len(fits) != 1 or not isinstance(fits[0].likelihood, family):
        raise ArgumentError(
            Option(role, call="stages"),
            f" takes here one result of {function}, or its posterior; got {given!r}.",
        )
    return fits[0].likelihood


@dataclass(frozen=True)
class Fitted:
    """Rates that follow from one fit or posterior.

    ``rates(params, rows)`` gives their draws, from these rows of its parameter vectors, and a
    description by which a mistake of units would show.
    """

    role: str
    result: Fit | Posterior
    rates: Callable[[Array, Any], tuple[dict[str, Array], str]]


@dataclass
class Sources:
    """Every rate that a model holds. Calling it gives their draws, with their account.

    Attributes
    ----------
    given
        Numbers and distributions, by rate.
    table, starts
        The estimates in a table of joint draws, and its draws of the start if it has any.
    """

    given: dict[str, Any] = field(default_factory=dict)
    fitted: list[Fitted] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    table: list[Estimate] = field(default_factory=list)
    starts: Estimate | None = None

    def take_table(self, source: Posterior | Fit, model: PopulationModel) -> None:
        """Take from a table of joint draws each rate that the model names."""
        offered = estimates_of(source)
        for estimate in offered:
            if parameter := model.parameter(estimate.name):
                estimate.check(parameter, model.name)
                self.table.append(estimate)
                if isinstance(source, GivenPosterior):
                    self.notes.append(mixing(source, estimate.name))
        if columns := start_columns(source):
            self.starts = Estimate(START, model.start_from(columns), "", source, ())
        taken = {estimate.name for estimate in self.table}
        idle = [e.name for e in offered if e.name not in taken and cell_of(e.name)[0] != START]
        self.notes += announced(unused_columns(idle, {p.name for p in model.parameters} - taken))

    def __call__(self, count: int | None, seed: int) -> Draws:
        estimates = [*self.table, *filter(None, [self.starts])]
        results = [*(each.result for each in self.fitted), *(each.source for each in estimates)]
        posteriors = [result for result in results if isinstance(result, Posterior)]
        if not (posteriors or any(hasattr(value, "ppf") for value in self.given.values())):
            count = 1
        rows_given = max((len(each.values) for each in estimates), default=1)
        count = count or (min(rows_given, MOST_DRAWS) if rows_given > 1 else DRAWS)
        values: dict[str, Array] = {}
        joint: dict[str, int | None] = {}
        estimated, assumed = {}, {}
        for each in self.fitted:
            params = rows_of(each.result)
            rows = evenly(len(params), count)
            rates, estimated[each.role] = each.rates(params[rows], rows)
            values |= rates
            joint |= dict.fromkeys(rates, joint_of(each.result))
        for name, value in self.given.items():
            if hasattr(value, "ppf"):
                values[name] = amounts(name, value.ppf(uniforms(seed, name, count)))
                assumed[name] = describe_prior(value)
            else:
                values[name], assumed[name] = np.full(count, value), f"{value:g}"
        for estimate in estimates:
            values[estimate.name] = estimate.values[evenly(len(estimate.values), count)]
            joint[estimate.name] = joint_of(estimate.source)
        estimated |= {each.name: each.describe(each.values) for each in self.table}
        plug_in = len(posteriors) < len(results)
        own = Basis(estimated, assumed, notes=tuple(self.notes), plug_in=plug_in)
        return Draws(values, Basis.of([own, *(result.basis for result in results)]), joint)
