"""Where a stage model's rates come from: numbers, distributions and posteriors."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amounts
from allee.common.draws import Draws
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.streams import stream
from allee.common.summary import number
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import describe_prior
from allee.forecasting.draws.estimates import fits_of
from allee.models.numerics.batches import evenly

DRAWS = 1000
_STREAM = 70


def span(values: Array) -> str:
    """A median, with its 95% interval if the draws differ."""
    median, lower, upper = map(number, np.quantile(values, [0.5, 0.025, 0.975]).tolist())
    return f"{median} (95% interval {lower} to {upper})" if np.ptp(values) else median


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

    def draw(self, count: int) -> tuple[dict[str, Array], str]:
        if isinstance(self.result, Fit):
            params = self.result.solution.point[None]
        else:
            params = self.result.parameters_of(next(iter(self.result.fits)))
        # Posteriors sampled with one seed are correlated row by row. A shift breaks that, and
        # keeps the chain order that Monte Carlo errors need.
        rows = np.roll(evenly(len(params), count), zlib.crc32(self.role.encode()) % count)
        return self.rates(params[rows], rows)


@dataclass
class Sources:
    """Every rate that a model holds. Calling it draws them, with their account."""

    given: dict[str, Any] = field(default_factory=dict)
    fitted: list[Fitted] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __call__(self, count: int | None, seed: int) -> Draws:
        results = [each.result for each in self.fitted]
        posteriors = [result for result in results if isinstance(result, Posterior)]
        uncertain = posteriors or any(hasattr(value, "ppf") for value in self.given.values())
        count = (count or DRAWS) if uncertain else 1
        draws: dict[str, Array] = {}
        estimated, assumed = {}, {}
        for each in self.fitted:
            rates, estimated[each.role] = each.draw(count)
            draws |= rates
        for name, value in self.given.items():
            if hasattr(value, "ppf"):
                uniforms = stream(seed, _STREAM, zlib.crc32(name.encode())).random(count)
                draws[name], assumed[name] = (
                    amounts(name, value.ppf(uniforms)),
                    describe_prior(value),
                )
            else:
                draws[name], assumed[name] = np.full(count, value), f"{value:g}"
        own = Basis(
            estimated, assumed, notes=tuple(self.notes), plug_in=len(posteriors) < len(results)
        )
        return Draws(draws, Basis.of([own, *(result.basis for result in results)]))
