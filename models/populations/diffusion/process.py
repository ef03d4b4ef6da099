"""A diffusion as a `Process`: first passage, ultimate risk and critical size."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from allee.common.checks import Array, amount
from allee.common.errors import ModelError
from allee.common.notes import Level, Note, Option
from allee.models import curves
from allee.models.numerics.batches import in_blocks
from allee.models.populations.birth_death import chain, chain_limits
from allee.models.populations.diffusion import diffusion_paths
from allee.models.populations.diffusion.forms import FORMS
from allee.models.process import START, Mapper, Process, Setup, already_lost
from allee.models.theory.diffusion import Diffusion
from allee.models.theory.first_passage import first_passage_probability
from allee.models.theory.laws import Births, Harvest, Immigration, Logistic

_QUICK_INTEGRALS = 200
_NO_CHANCE = Note(
    "A diffusion leaves out chance births and deaths, which add to the risk of a population of a "
    "few dozen or less.",
    code="no-demographic-noise",
)


def _fall_without_crowding(draw: dict[str, float], threshold: float) -> float:
    """One draw's ultimate risk (Dennis 1989, eq. 4.24)."""
    variance, mating = draw["variance"], None
    growth = draw["drift"] + variance / 2 if "drift" in draw else draw["growth_rate"]
    if draw.keys() & {"theta", "beta"}:
        mating = Births(draw["birth_rate"], theta=draw.get("theta"), beta=draw.get("beta"))
    process = Diffusion(
        Logistic(max(growth, 0.0), math.inf, mating=mating),
        Harvest(rate=draw.get("harvest", 0.0), effort=draw.get("effort", 0.0) + max(-growth, 0)),
        Immigration(draw.get("immigration", 0.0)),
        variance=variance,
    )
    if draw[START] <= threshold:
        return 1.0
    return float(process.hitting_probability(draw[START], low=threshold))


class DiffusionProcess(Process):
    """Environmental noise, in the Ito sense (Dennis 1989, eq. 4.23)."""

    def __init__(self, form: str, setup: Setup) -> None:
        if setup.varying or setup.cap is not None:
            option = "Rates that vary with time" if setup.varying else "Caps on size"
            raise ModelError(
                f"{option} are for SL, BC, NE and RH without ", Option("variance"), "."
            )
        start = amount("n0", setup.start, positive=True)
        if (threshold := amount("threshold", setup.threshold)) == 0:
            raise ModelError("A diffusion never reaches 0 by noise. Give a threshold above 0.")
        extras = tuple(name for name in diffusion_paths.EXTRAS if name in setup.draws)
        super().__init__(
            f"{form} model with environmental noise",
            diffusion_paths.DiffusionSimulator(form, threshold=threshold, extras=extras),
            replace(setup, start=start, threshold=threshold),
            counts_individuals=False,
        )
        self.form = FORMS[form]
        self.notes += [_NO_CHANCE, *already_lost(self._starts() <= threshold, threshold)]
        if "floor" in self.draws:  # those who breed alone lose no births for want of a mate
            self.draws["birth_rate"] = self.draws["birth_rate"] * (1 - self.draws.pop("floor"))
        if "sterile_males" in self.draws:
            self.draws["theta"] = self.draws["theta"] + chain.sterile_equivalent(self.draws)
        self.closed_form = not (
            self.form.density_dependent or {"harvest", "immigration"} & {*extras}
        )
        if self.closed_form:
            self.obstacle = ""
        else:
            self.obstacle = "Only the diffusion without density dependence has an exact solution."
            self.notes.append(
                Note("Where paths are simulated, no bound covers their finite time step.")
            )

    def _starts(self) -> Array:
        return self.draws.get(START, np.full_like(self.draws["variance"], self.start))

    def risks(self, times: Array, mapper: Mapper, quick: bool = False) -> tuple[Array, Array]:
        if self.obstacle:
            raise ModelError(self.obstacle)
        risks = first_passage_probability(
            times,
            start=self._starts()[:, None],
            threshold=self.threshold,
            drift=(self.draws["drift"] - self.draws.get("effort", 0.0))[:, None],
            variance=self.draws["variance"][:, None],
        )
        return risks, np.zeros(len(risks))

    def _uncrowded(self) -> NDArray[np.intp]:
        """The positions of the draws in which nothing limits the population."""
        crowding = self.draws.get("growth_rate", 0.0) / self.draws.get("capacity", math.inf)
        crowding = self.draws.get("crowding", crowding) + np.zeros_like(self.draws["variance"])
        return np.flatnonzero(crowding == 0)

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        if self.closed_form:
            risks, errors = self.risks(np.array([math.inf]), mapper)
            return risks[:, 0], errors
        # Noise brings down, sooner or later, any population that crowding holds in.
        variance, free = self.draws["variance"], self._uncrowded()
        slow = quick and len(free) > _QUICK_INTEGRALS
        if slow or not variance.all() or (free.size and not self.form.curve.saturates):
            return None
        risks, draws = np.ones_like(variance), self.draws | {START: self._starts()}
        tasks = [({k: values[i] for k, values in draws.items()}, self.threshold) for i in free]
        risks[free] = list(mapper(_fall_without_crowding, tasks))
        return risks, np.zeros_like(risks)

    def critical_size(self) -> Array | None:
        if not (self.form.curve.rises or "harvest" in self.draws):
            return None
        return in_blocks(self._critical_size, np.column_stack(list(self.draws.values())))

    def _critical_size(self, block: Array) -> Array:
        p = dict(zip(self.draws, block.T[:, :, None], strict=True))

        def net(n: Array) -> Array:
            growth = self.form.growth(p, n)
            return n * (growth - p.get("effort", 0)) + p.get("immigration", 0) - p.get("harvest", 0)

        return chain_limits.critical_size(net)

    def events(self, horizon: float) -> float:
        if self.closed_form:  # one step reaches each time
            return 1000.0
        rates = ("variance", "growth_rate", "birth_rate", "death_rate")
        pace = sum(float(self.draws[name].mean()) for name in rates if name in self.draws)
        return 1000 + 300 * pace * horizon

    def always_limited(self) -> bool:
        return "crowding" in self.form.parameters or bool(
            np.isfinite(self.draws.get("capacity", math.inf)).all()
        )

    def share_declining(self) -> float:
        if "drift" not in self.draws:
            return 0.0
        return float(np.mean(self.draws["drift"] < self.draws.get("effort", 0.0)))

    def pace(self) -> float:
        names = ("birth_rate", "variance") if "birth_rate" in self.draws else ("variance", "drift")
        rates = [self.draws[name] for name in names if name in self.draws]
        return float(np.median(np.abs(rates).sum(axis=0)))


def matching_diffusion(curve: str, setup: Setup) -> DiffusionProcess:
    """The diffusion with the same mean growth as an SL, NE or RH birth-death process."""
    draws, zero = dict(setup.draws), np.zeros_like(setup.draws["variance"])
    birth, death = draws["birth_rate"], draws["death_rate"]
    if "sterile_males" in draws:
        if not curves.CURVES[curve].hyperbolic:
            raise ModelError("Sterile males under environmental noise need SL or RH.")
        draws["theta"] = draws.get("theta", zero) + chain.sterile_equivalent(draws)
        del draws["sterile_males"]
    mating = "RH-" if "theta" in draws else "NE-" if "beta" in draws else ""
    if mating or "capacity" in draws:
        form = f"{mating}logistic"
        draws.setdefault("capacity", zero + math.inf)
        # A logistic with a negative rate would grow above its capacity, so a deficit is a loss.
        draws["growth_rate"] = np.maximum(birth - death, 0.0)
        draws["effort"] = draws.get("effort", zero) + np.maximum(death - birth, 0.0)
    else:
        form, draws["drift"] = "diffusion", birth - death - draws["variance"] / 2
    process = DiffusionProcess(form, replace(setup, draws=draws))
    process.title = f"{curve} model with environmental noise"
    if "capacity" in setup.draws:
        capacity = Note("The capacity is that of logistic growth at birth less death rate.")
        process.notes.append(capacity)
    if np.median((birth + death) / process.start - draws["variance"]) > 0:
        process.notes[process.notes.index(_NO_CHANCE)] = Note(
            "Chance births and deaths are left out, but at this size they matter more than the "
            "environmental noise does, so the risk may be far too low. Give sizes as whole "
            "individuals, with ",
            Option("demographic", True),
            ".",
            code=_NO_CHANCE.code,
            level=Level.CAUTION if setup.settings.get("demographic", True) else Level.INFORMATION,
            warns=True,
        )
    return process
