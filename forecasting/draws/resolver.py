"""Collecting a population model's parameters from keywords and estimates, one at a time.

This is the one path from any source to rates: a posterior, a fit, a user's own table, a stated
number or distribution, or the draws that a model holds. `Pairing` decides which rows go together.
"""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws, Pairing, uniforms
from allee.common.errors import (
    ArgumentError,
    ArgumentTypeError,
    ModelError,
    announced,
    message_of,
    warn,
)
from allee.common.notes import Note, Option, as_doubts, code_of, joined
from allee.common.streams import Stream, stream
from allee.common.summary import number
from allee.estimation.bayes.given import GivenPosterior, cell_of, given_posterior, is_table, mixing
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import describe_prior
from allee.estimation.core.parts import Forecasting
from allee.forecasting import registry
from allee.forecasting.draws.conditions import beyond_data
from allee.forecasting.draws.estimates import (
    Estimate,
    estimates_of,
    fits_of,
    followed_population,
    joint_of,
    only,
    start_columns,
    unused_columns,
)
from allee.forecasting.draws.spoken import by_year
from allee.models.population import STEPS, ModelParameter, PopulationModel, whole_of
from allee.models.process import START, typical_start
from allee.models.schedule import Schedule, fitted_steps, means_between

MOST_DRAWS = 100_000
_DEFAULT_DRAWS = 4000
_ROUGH = 0.1  # the mean relative error at which steps no longer stand for a function of time


class Resolver:
    """Collects one forecast's parameters, and the record of them.

    Attributes
    ----------
    offered
        Every estimate of the posterior or fit.
    chosen
        For each parameter so far: an `Estimate`, a number, or a quantile function.
    varying, scheduled
        The schedules that multiply rates; and the rates that are a schedule, rather than being
        multiplied by one.
    densities
        The power of `scale` in each parameter that the user gave as a density.
    """

    def __init__(
        self,
        model: PopulationModel,
        posterior: Posterior | Fit | None,
        horizon: float,
        seed: int,
        pairing: Pairing,
    ) -> None:
        self.model, self.posterior, self.horizon, self.seed = model, posterior, horizon, seed
        self.pairing = pairing
        self.parameters = {parameter.name: parameter for parameter in model.parameters}
        self.offered = [] if posterior is None else estimates_of(posterior)
        self.followed = followed_population(posterior)
        self.starts = start_columns(posterior)
        self.chosen: dict[str, Any] = {}
        self.estimated: dict[str, str] = {}
        self.assumed: dict[str, str] = {}
        self.notes: list[str] = []
        self.varying: dict[str, Schedule] = {}
        self.scheduled: set[str] = set()
        self.densities: dict[str, int] = {}
        self.supplied = Draws()

    @property
    def used(self) -> list[Estimate]:
        return [value for value in self.chosen.values() if isinstance(value, Estimate)]

    # Choosing a source for each parameter

    def assume(self, name: str, value: Any) -> None:
        """Take a parameter from its keyword."""
        if is_table(value) and not isinstance(value, str):
            value = given_posterior(value)
        if isinstance(value, Posterior | Fit):
            if (estimate := only(estimates_of(value), name)) is None:
                raise ArgumentError(
                    Option(name), f" was given {value!r}, which does not estimate {name}."
                )
            self.chosen[name] = estimate
            return
        if power := self.parameters[name].scale_power:
            self.densities[name] = power
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            self.chosen[name], self.assumed[name] = float(value), f"{float(value):g}"
        elif quantile := getattr(value, "ppf", None) or getattr(value, "icdf", None):
            if callable(value):
                raise ArgumentTypeError(
                    f"{name}= needs a frozen distribution, such as lognorm(0.2)."
                )
            self.chosen[name], self.assumed[name] = quantile, describe_prior(value)
        elif callable(value):
            self.chosen[name] = 1.0
            self.scheduled.add(name)
            self.assumed[name] = self.vary(name, value)
        else:
            tabled = " Only a life cycle takes a table." if isinstance(value, Mapping) else ""
            raise ArgumentTypeError(
                f"{name} must be a number, a frozen scipy.stats distribution, a posterior, a fit "
                f"or a function of time; got {type(value).__name__}.{tabled}"
            )

    def _check_may_vary(self, name: str) -> None:
        able = [parameter.name for parameter in self.parameters.values() if parameter.may_vary]
        if not able:
            models = registry.models().values()
            others = [m.name for m in models if any(p.may_vary for p in m.parameters)]
            raise ArgumentError(
                f"Rates that vary with time are for {', '.join(others)}, and not for the "
                f"{self.model.name} model."
            )
        if name not in able:
            raise ArgumentError(f"{name} cannot vary with time; {', '.join(able)} can.")
        if name in self.varying:
            raise ArgumentError(
                f"{name} is already a function of time. Leave it out of ", Option("varying"), "."
            )
        held = {*self.chosen, *map(whole_of, self.chosen)}
        if name not in held and not (self.parameters[name].required or self._supplies(name)):
            raise ArgumentError(
                Option("varying"),
                f" multiplies {name}, which has no value. Give ",
                Option(name),
                ".",
            )
        if self.horizon == math.inf:
            raise ArgumentError("Rates that vary with time need a finite horizon.")

    def _supplies(self, name: str) -> bool:
        return name in self.model.supply({}, None, self.seed).values

    def vary(self, name: str, function: Any) -> str:
        """Multiply a rate by a function of time. Returns its entry under "Assumed"."""
        self._check_may_vary(name)
        if not callable(function):
            raise ArgumentTypeError(f"varying[{name!r}] must be a function of time or a Schedule.")
        if not isinstance(function, Schedule):
            function, stray = fitted_steps(function, self.horizon)
            steps = f"{len(function.times):,} equal steps"
            if stray > _ROUGH:
                self.notes.append(
                    f"{name} changes too fast for {steps}, which miss it by {stray:.0%} on "
                    "average, so the risk may be wrong. For seasons pass "
                    "allee.models.Schedule.from_function(function, period, steps=50, repeat=True)."
                )
                warn(self.notes[-1])
            else:
                self.notes.append(
                    f"The function of time for {name} is replaced by its means over {steps}. Pass "
                    "a Schedule for brief pulses."
                )
        self.varying[name] = function
        if self.model.time_unit == STEPS and (in_years := by_year(function)):
            return in_years
        low, high = map(number, (min(function.values), max(function.values)))
        return f"varies with time, between {low} and {high}"

    def take_out_mean(self, name: str) -> float:
        """Divide a rate's schedule by its mean up to the horizon, and give that mean."""
        schedule = self.varying[name]
        if mean := means_between([schedule], 0.0, self.horizon).item():
            self.varying[name] = replace(schedule, values=np.divide(schedule.values, mean).tolist())
        self.assumed[name] += f", about a mean of {number(mean)}"
        return mean

    def take_estimates(self) -> None:
        """Fill what the keywords left open from the posterior, and account for the rest."""
        given = set(self.chosen)
        known = given | {estimate.name for estimate in self.offered}
        idle = []
        for estimate in self.offered:
            name, parameter = estimate.name, self.parameters.get(estimate.name)
            what = f"The {name} of {estimate.origin}"
            if name in given or (parameter and parameter.describes in given):
                self.notes.append(f"The estimate of {name} is replaced by the value given.")
            elif parameter is None and not registry.is_parameter(name):
                # A posterior has already put the spread among clusters into its values.
                if cell_of(name)[0] not in ("cluster_sd", START):
                    idle.append(name)
            elif parameter is None or (
                parameter.stands_in_for and known >= {*parameter.stands_in_for}
            ):
                why = "both rates are given" if parameter else f"{self.model.name} has no {name}"
                self.notes.append(f"{what} is not used, since {why}.")
                warn(self.notes[-1])
            else:
                self.chosen[name] = only(self.offered, name)
        own = isinstance(self.posterior, GivenPosterior)
        self.note(unused_columns(idle, self.parameters.keys() - self.chosen.keys() if own else ()))
        for estimate in self.used:
            parameter = self.parameters[estimate.name]
            estimate.check(parameter, self.model.name)
            self.chosen[estimate.name] = estimate.taken_as(parameter)
            if isinstance(estimate.source, GivenPosterior):
                self.notes.append(mixing(estimate.source, estimate.name))

    def note(self, notes: Iterable[Note]) -> None:
        """Keep these notes, and warn of those that ask for it."""
        self.notes += announced(notes)

    def take_defaults(self) -> None:
        """Fill what is still open with the model's conventions."""
        estimated = [estimate.name for estimate in self.used]
        for name, (value, entry) in self.model.defaults(set(self.chosen), estimated).items():
            if name not in self.chosen:
                self.chosen[name] = value
                self.assumed |= {name: entry} if entry else {}

    def record_conversions(self, scale: float | None, convert: Mapping[str, float]) -> float | None:
        """List `scale` and `convert` as assumed, and refuse either if it would do nothing."""
        for name, factor in convert.items():
            if name not in [estimate.name for estimate in self.used]:
                raise ArgumentError(
                    f"convert names {name}, which no fit supplies to this forecast."
                )
            self.assumed[f"conversion of {name}"] = f"multiplied by {factor:g}"
        scale = None if scale is None else amount("scale", scale, positive=True)
        if any(e.scale_power(convert) for e in self.used) or (scale and self.densities):
            scale = scale or 1.0
            self.assumed["scale"] = f"{scale:g} (individuals per unit of density in the data)"
            for name, power in self.densities.items() if scale != 1 else ():
                self.assumed[name] += f", {'multiplied' if power > 0 else 'divided'} by scale"
        elif scale is not None:
            if scale != 1 and not any(estimate.scale_power(convert) for estimate in self.offered):
                raise ArgumentError(
                    Option("scale"),
                    " converts theta, beta or alpha from densities to individuals, and none is "
                    "left to convert. Leave it out; everything else is already in individuals.",
                )
            self.notes.append("scale is not used, since no density enters this forecast.")
            return None
        return scale

    # Drawing

    def _open_state(self) -> list[ModelParameter]:
        """The parts of the state at time 0, other than the size, that no keyword gave."""
        return [p for p in self.parameters.values() if p.is_state and p.name not in self.chosen]

    def _longest(self) -> int:
        """The most draws that any estimate has, or the user's own table if it gives the start."""
        lengths = [len(each) for each in (*(e.values for e in self.used), *self.starts.values())]
        return min(max(lengths, default=1), MOST_DRAWS)

    def _count(self, asked: int | None, seeks_start: bool) -> int:
        """How many draws to make: one if nothing is uncertain."""
        longest = max(self._longest(), self.supplied.count)
        random = any(callable(v) or self.parameters[k].describes for k, v in self.chosen.items())
        if self.followed is not None and (seeks_start or self._open_state()):
            random |= Forecasting.of(self.followed.likelihood).uncertain_start
        if longest == 1 and not random:
            return 1
        return asked or (min(longest, MOST_DRAWS) if longest > 1 else _DEFAULT_DRAWS)

    def _rows(self, source: Posterior | Fit, available: int, count: int) -> np.ndarray:
        return self.pairing.rows(joint_of(source), available, count)

    def posterior_rows(self, count: int) -> np.ndarray:
        """The row of the posterior behind each of so many draws. A fit has only one."""
        if not isinstance(self.posterior, Posterior):
            return np.zeros(count, int)
        return self._rows(self.posterior, len(self.posterior.draws), count)

    def draw(
        self,
        count: int | None,
        scale: float,
        convert: Mapping[str, float],
        settings: Mapping[str, Any],
        seeks_start: bool,
    ) -> tuple[dict[str, Array], int]:
        """The draws of every parameter chosen or supplied by the model, and their number.

        There may be no parameters and yet many draws, which then differ only in their start.
        """
        # Rows that the model and an estimate take from one source must be thinned alike.
        longest = self._longest()
        self.supplied = self.model.supply(
            settings, count or (longest if longest > 1 else None), self.seed
        )
        count = self._count(count, seeks_start)
        self.posterior_rows(count)  # first, so that it keeps the order of its rows
        draws = self.pairing.take(self.supplied, count)
        for name, value in sorted(self.chosen.items()):
            if isinstance(value, Estimate):
                values = value.converted(scale, convert)
                (self.assumed if value.held else self.estimated)[name] = value.describe(values)
                draws[name] = values[self._rows(value.source, len(values), count)]
            elif callable(value):
                draws[name] = np.asarray(value(uniforms(self.seed, name, count)), dtype=float)
            else:
                draws[name] = np.full(count, value)
            draws[name] *= scale ** self.densities.get(name, 0)
            try:
                self.parameters[name].check(draws[name])
            except ModelError as error:
                if not callable(value):
                    raise
                hint = " Use a distribution that stays in range, such as lognorm."
                raise ArgumentError(message_of(error), hint) from None
        return draws, count

    def take_start(self, draws: dict[str, Array], count: int, seeks_start: bool) -> tuple[Any, str]:
        """The start and where it came from. What differs among draws is added to `draws`."""
        state, origin = self._open_state(), "the median of the draws"
        size: Any = draws.pop(START, None)  # which the model may have supplied
        if self.posterior is not None and self.starts and seeks_start:
            size = self.model.start_from(self.starts)
            size = size[self._rows(self.posterior, len(size), count)]
        elif self.posterior is not None and self.followed is not None and (seeks_start or state):
            likelihood, params = self.followed
            params = params[self._rows(self.posterior, len(params), count)]
            start = Forecasting.of(likelihood).forecast_start(
                params, stream(self.seed, Stream.START)
            )
            draws |= {p.name: start.state[p.name] for p in state if p.name in start.state}
            size, origin = start.size, start.description
        if size is None or not seeks_start:
            return self.model.default_start, ""
        # An estimated start may be 0 in every draw: its model then says what that means.
        if isinstance(size, np.ndarray):
            draws[START] = size
            return typical_start(size), origin
        if not 0 < size < math.inf:
            raise ArgumentError(
                f"The census ends at {size:g}. Give ",
                Option("n0"),
                " to forecast a new population.",
            )
        return float(size), origin

    # The account

    def require_all(self, draws: Mapping[str, Array]) -> None:
        """Refuse to go on without a parameter that the model needs."""
        if missing := [
            p.name for p in self.parameters.values() if p.required and p.name not in draws
        ]:
            raise ArgumentError(
                f"The {self.model.name} model needs {' and '.join(missing)}, and a forecast never "
                "invents a value. Give ",
                joined(", ", map(Option, missing)),
                " as a number, a distribution or a posterior.",
                *(" " + note for note in self.notes if code_of(note) == "near-miss"),
                code="missing-parameter",
            )

    def time_unit(self, convert: Mapping[str, float]) -> str:
        """The one unit of time that the estimated rates were fitted in, if they name one."""
        units = {e.time_unit for e in self.used if e.name not in convert} - {""}
        if len(units) > 1:
            raise ArgumentError(
                f"The rates were fitted in {' and '.join(sorted(units))}. Bring them to one unit "
                "of time with ",
                Option("convert"),
                ".",
            )
        return "".join(units) or self.model.time_unit

    def _sources(self) -> list[Posterior | Fit]:
        sources = [estimate.source for estimate in self.used]
        if self.posterior is not None and self.starts:
            sources.append(self.posterior)
        return list(dict.fromkeys(sources))

    def fits(self) -> tuple[Fit, ...]:
        """The fits behind the estimates used."""
        return tuple(dict.fromkeys(fit for source in self._sources() for fit in fits_of(source)))

    def basis(self) -> Basis:
        """What the forecast rests on."""
        sources, notes = self._sources(), list(self.notes)
        if self.posterior is not None and self.posterior not in sources:
            notes.append("Nothing estimated by the posterior or fit enters this forecast.")
        if self.followed is not None and self.posterior in sources:
            notes += as_doubts(
                Forecasting.of(self.followed.likelihood).forecast_doubts(self.followed.params)
            )
        notes += [note for source in sources for note in beyond_data(source)]
        plug_in = any(isinstance(source, Fit) for source in sources)
        own = Basis(self.estimated, self.assumed, notes=tuple(notes), plug_in=plug_in)
        return Basis.of([self.supplied.basis, own, *(source.basis for source in sources)])
