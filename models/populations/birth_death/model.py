"""SL, BC, NE and RH as population models: their parameters, and how one follows from others."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from allee.common.basis import Basis
from allee.common.checks import Array, amount
from allee.common.draws import Draws
from allee.common.errors import ModelError
from allee.common.notes import Note, Option
from allee.common.options import Keyword
from allee.models.population import Completed, ModelParameter, PopulationModel, SiteAverage
from allee.models.populations import events
from allee.models.populations import parameters as common
from allee.models.populations.birth_death.extended_process import ExtendedProcess, needs_extension
from allee.models.populations.birth_death.process import ChainProcess, VaryingProcess
from allee.models.populations.diffusion.process import matching_diffusion
from allee.models.process import START, Process, Setup
from allee.models.theory import extinction_curves

_RATES = ("birth_rate", "death_rate")
_RHO = ModelParameter(
    "rho", "Deaths over births, in place of one rate.", required=False, stands_in_for=_RATES
)
_CRITICAL_SIZE = ModelParameter(
    "critical_size",
    "BC: in place of one rate.",
    "individuals",
    required=False,
    stands_in_for=_RATES,
)
_SITES = tuple(
    ModelParameter(name, required=False, stands_in_for=_RATES, describes="rho")
    for name in ("mean_rho", "rho_dispersion")
)
_CROWDING = ModelParameter(
    "crowding",
    "SL, NE and RH: births fall as exp(-crowding size). Volterra: the loss to crowding.",
    "1/individuals",
    required=False,
    meaning="crowded births",
    scale_power=-1,
)
_DEMOGRAPHIC = Keyword("demographic", "flag", "With a variance: keep chance births and deaths too.")
_NEW_SITE = Note(
    "Populations differ in rho, and this forecast is for a new one of unknown quality. "
    "The band includes those differences.",
    code="random-site",
)


def _risk_over_sites(draws: dict[str, Array], founders: float) -> Array:
    mean, spread = (draws[parameter.name] for parameter in _SITES)
    return np.exp(extinction_curves.heterogeneous(np.array([founders]), mean, spread)[0][:, 0])


class BirthDeathModel(PopulationModel):
    """Individuals that die at one rate, and give birth at another times an encounter curve.

    Parameters
    ----------
    name
        The curve, as in `allee.models.curves.CURVES`.
    shape
        The curve's parameter, if it has one.
    ratio
        The parameter that gives one rate from the other.
    extras
        Any further parameters.
    """

    references = ("Dennis 1989",)
    settings: tuple[Keyword, ...] = events.SETTINGS

    def __init__(
        self,
        name: str,
        shape: tuple[ModelParameter, ...],
        ratio: ModelParameter,
        extras: tuple[ModelParameter, ...],
        implied_by: tuple[set[str], ...],
    ) -> None:
        self.name, self.ratio = name, ratio.name
        self.implied_by = tuple(map(frozenset, implied_by))
        rates = common.under_curve(common.BIRTH_RATE, name), common.DEATH_RATE
        self.parameters = (
            *(replace(rate, may_vary=True) for rate in rates),
            *shape,
            *(replace(flow, may_vary=True) for flow in common.FLOWS),
            replace(common.CAPACITY, required=False, meaning="ceiling"),
            *common.STERILE_MALES,
            ratio,
            *extras,
        )

    @property
    def actions(self) -> tuple[str, ...]:
        # Where births follow collisions, matings with wild males go on at the same rate.
        useless = ("sterile_males",) if self.parameter("alpha") else ()
        return tuple(action for action in super().actions if action not in useless)

    def defaults(
        self, given: Collection[str], estimated: Collection[str]
    ) -> dict[str, tuple[float, str]]:
        return common.conventions(self.parameter("alpha") is not None, given, estimated)

    def complete(
        self,
        draws: dict[str, Array],
        horizon: float,
        scheduled: Collection[str],
        uniforms: Callable[[str], Array],
    ) -> Completed:
        sites = {each.name: draws.pop(each.name) for each in _SITES if each.name in draws}
        if sites:
            mean, spread = (np.clip(values, 1e-12, 1 - 1e-12) for values in sites.values())
            total = 1 / spread - 1
            draws["rho"] = special.betaincinv(total * mean, total * (1 - mean), uniforms("rho"))
        arbitrary = self._rates_from_ratio(draws, horizon, scheduled) if self.ratio in draws else ()
        only_rates = draws.keys() == {"rho", *_RATES}
        # Crowding is set from births less deaths, so each needs one value that stands for it.
        logistic = {"variance", "capacity"} <= draws.keys()
        return Completed(
            draws,
            notes=(_NEW_SITE,) if sites else (),
            arbitrary=arbitrary,
            site_average=SiteAverage(sites, _risk_over_sites) if sites and only_rates else None,
            at_mean=tuple(rate for rate in _RATES if logistic and rate in scheduled),
        )

    def _rates_from_ratio(
        self, draws: dict[str, Array], horizon: float, scheduled: Collection[str]
    ) -> tuple[str, ...]:
        """Add the missing rates to `draws`. Returns both if their unit of time is unknown."""
        name, known = self.ratio, [rate for rate in _RATES if rate in draws]
        ratio = draws[name] * draws.get("alpha", 1.0)
        if len(known) == 2:
            raise ModelError(f"{name}, birth_rate and death_rate are one too many. Give two.")
        if known and known[0] in scheduled:
            raise ModelError(
                f"With {name}, give {known[0]} as a number, and what multiplies it in ",
                Option("varying"),
                ".",
            )
        timed = draws.keys() & {"harvest", "effort", "immigration", "variance"}
        if not known and (horizon < math.inf or timed):
            for_ever = () if timed else (", or ", Option("horizon", math.inf))
            raise ModelError(
                f"{name} gives only the ratio of deaths to births, not how fast they happen. Give ",
                Option("death_rate"),
                " or ",
                Option("birth_rate"),
                *for_ever,
                ".",
            )
        if known == ["death_rate"]:
            if ratio.min() == 0:
                raise ModelError(
                    f"{name} is 0, so nothing dies. Give ", Option("birth_rate"), " instead."
                )
            # Beyond this, a birth before a death is certain to machine precision anyway.
            draws["birth_rate"] = draws["death_rate"] / np.maximum(ratio, 1e-50)
        else:
            draws["death_rate"] = draws.setdefault("birth_rate", np.ones_like(ratio)) * ratio
        return () if known else _RATES

    def default_threshold(self, draws: Mapping[str, Array], settings: Mapping[str, Any]) -> float:
        planned = any(setting.name in settings for setting in events.SETTINGS)
        return 1.0 if "variance" in draws and not planned else 0.0

    def supply(self, settings: Mapping[str, Any], count: int | None, seed: int) -> Draws:
        return Draws(basis=Basis(assumed=events.describe(settings, per_step=False)))

    def process(self, setup: Setup) -> Process:
        setup = replace(setup, draws=common.with_ceiling_applied(setup.draws))
        if _without_demographic_noise(setup):
            return matching_diffusion(self.name, setup)
        if needs_extension(setup):
            return ExtendedProcess(self.name, setup)
        return (VaryingProcess if setup.varying else ChainProcess)(self.name, setup)


def _without_demographic_noise(setup: Setup) -> bool:
    """Whether the user asks for environmental noise alone, or the sizes cannot be head counts."""
    demographic = setup.settings.get("demographic", True)
    if not isinstance(demographic, bool | np.bool_):
        raise ModelError(f"demographic is True or False; got {demographic!r}.")
    planned = [setting.name for setting in events.SETTINGS if setting.name in setup.settings]
    if demographic:
        if "variance" not in setup.draws or planned or "crowding" in setup.draws:
            return False
        start, threshold = amount("n0", setup.start), amount("threshold", setup.threshold)
        if START in setup.draws:
            starts = setup.draws[START]
            return bool(np.any(starts % 1) or starts.min() <= threshold)
        return start > threshold and round(start) <= threshold
    if "variance" not in setup.draws:
        raise ModelError(
            Option("demographic", False),
            " leaves no noise at all without ",
            Option("variance"),
            ".",
        )
    if counted := [*planned, *setup.draws.keys() & {"crowding"}]:
        raise ModelError(
            Option(counted[0]),
            " needs individuals. Leave out ",
            Option("demographic", False),
            ".",
        )
    return True


def _saturating(
    name: str, *shape: ModelParameter, sites: tuple[ModelParameter, ...] = ()
) -> BirthDeathModel:
    """A model whose births level off at birth_rate, so that rho is deaths over births."""
    limits = common.MATING_LIMITS if shape else ()
    extras = (replace(common.VARIANCE, required=False), _CROWDING, *limits, *sites)
    implied_by = ({parameter.name for parameter in shape},)
    model = BirthDeathModel(name, shape, common.under_curve(_RHO, name), extras, implied_by)
    model.settings += (_DEMOGRAPHIC,)
    return model


MODELS = (
    _saturating("SL", sites=_SITES),
    BirthDeathModel("BC", (common.ALPHA,), _CRITICAL_SIZE, (), ({"alpha"}, {"critical_size"})),
    _saturating("NE", common.BETA),
    _saturating("RH", common.THETA),
)
