"""A sperm-dependent all-female form and its bisexual host, in small demes (Moore 1975).

Time runs in steps, and age in classes of one step: with 10-day steps, class 0 is Moore's
"1-10 days". Every chance in a step is conditioned on the population at its start.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from allee.common.checks import check_count
from allee.common.errors import ModelError
from allee.models.numerics.random_bits import seed_state
from allee.models.populations.poeciliopsis import poeciliopsis_kernel as kernel
from allee.models.populations.poeciliopsis.poeciliopsis_kernel import Integers
from allee.models.simulator import Array, Paths

__all__ = ["LifeCycle", "Population", "Rates", "UnisexualComplex"]

FORMS = ("bisexual", "unisexual")
KINDS = (*FORMS, "male")
MAX_BROOD = 1e4
MAX_STEPS = 100_000
MAX_DEMES = 1_000
MAX_FISH = 50_000_000
_FISH_PER_DEME = 20_000
_SERIES = (
    "bisexual females",
    "unisexual females",
    "males",
    "immature bisexual females",
    "immature unisexual females",
    "immature males",
)


@dataclass(frozen=True, kw_only=True)
class LifeCycle:
    """The fixed times of the model, in days. The defaults are those of Moore's Table 1.

    Parameters
    ----------
    step
        The time step, which is also the brood interval and half the gestation.
    bisexual_maturity, unisexual_maturity
        Age from which a female can be inseminated, and eats young.
    male_maturity
        Age from which a male has his chance of maturing in each step.
    bisexual_storage, unisexual_storage
        Time from an insemination to the last brood that it yields.
    year
        Time between the floods that mix the demes; ``inf`` if they never mix.

    Examples
    --------
    >>> LifeCycle(male_maturity=60).bisexual_maturity
    100.0
    """

    step: float = 10.0
    bisexual_maturity: float = 100.0
    unisexual_maturity: float = 80.0
    male_maturity: float = 40.0
    bisexual_storage: float = 130.0
    unisexual_storage: float = 90.0
    year: float = 365.0

    def __post_init__(self) -> None:
        if not (0 < self.step < math.inf and self.year >= self.step):
            raise ModelError(
                f"step must be above 0 and year at least one step; got {self.step!r} and "
                f"{self.year!r}."
            )
        for name in (f"{kind}_maturity" for kind in KINDS):
            self._steps(name, 0)
        for name in (f"{form}_storage" for form in FORMS):
            self._steps(name, 2)

    def _steps(self, name: str, least: int) -> int:
        steps = round(getattr(self, name) / self.step, 9)
        return check_count(
            steps, f"{name}, counted in steps of {self.step:g} days,", least, MAX_STEPS
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Rates:
    """The vital rates, all per step. Any may have a leading axis of posterior draws.

    Parameters
    ----------
    bisexual_survival, unisexual_survival, male_survival : (age classes,)
        Chance of surviving each class. No fish outlives the last.
    bisexual_brood_mean, unisexual_brood_mean : (age classes,)
        Mean brood of a productive female at the end of each class, before cannibalism.
    bisexual_brood_k, unisexual_brood_k : (age classes,)
        Brood variance is ``mean + mean^2 / k``; ``inf`` gives the Poisson.
    bisexual_insemination, unisexual_insemination, bisexual_power, unisexual_power
        Among y > 0 mature males a female is inseminated with chance
        ``1 - exp(-insemination y^power)``; ``inf`` makes that certain.
    voracity
        Among x adult females a newborn escapes cannibalism with chance ``exp(-voracity x)``.
    male_share
        Chance that a bisexual female's offspring is male.
    male_maturation
        Chance that an immature male of age matures.

    Examples
    --------
    >>> alike = dict(survival=[0.9] * 30, brood_mean=[4], brood_k=[5], insemination=0.1, power=1)
    >>> females = {f"{form}_{name}": alike[name] for form in FORMS for name in alike}
    >>> males = dict(male_survival=[0.9] * 30, male_share=0.5, male_maturation=0.3)
    >>> invented = Rates(**females, **males, voracity=0.05)
    >>> invented.draws()["bisexual_brood_mean"].shape  # draws, age classes
    (1, 30)
    """

    bisexual_survival: ArrayLike
    unisexual_survival: ArrayLike
    male_survival: ArrayLike
    bisexual_brood_mean: ArrayLike
    unisexual_brood_mean: ArrayLike
    bisexual_brood_k: ArrayLike
    unisexual_brood_k: ArrayLike
    bisexual_insemination: ArrayLike
    unisexual_insemination: ArrayLike
    bisexual_power: ArrayLike
    unisexual_power: ArrayLike
    voracity: ArrayLike
    male_share: ArrayLike
    male_maturation: ArrayLike

    def draws(self) -> dict[str, Array]:
        """The checked rates, as `UnisexualComplex.run` takes them.

        Returns
        -------
        dict
            An array for each rate, with a leading axis of draws.
        """
        values = {name: _checked(name, getattr(self, name)) for name in _RATES}
        lengths = {name: len(value) for name, value in values.items() if len(value) != 1}
        if len(set(lengths.values())) > 1:
            raise ModelError(f"The rates must have one number of draws; got {lengths}.")
        size = max(lengths.values(), default=1)
        shapes = {name: value.shape[1:] for name, value in values.items()}
        for form in FORMS:
            (classes,) = shapes[f"{form}_survival"]
            for name in (f"{form}_brood_mean", f"{form}_brood_k"):
                if shapes[name] not in ((1,), (classes,)):
                    raise ModelError(
                        f"{name} has {shapes[name][0]} age classes and {form}_survival has "
                        f"{classes}. Give one value for each class from birth, or one for all."
                    )
                shapes[name] = (classes,)
        return {name: np.broadcast_to(values[name], (size, *shapes[name])) for name in _RATES}

    def with_unisexual_mortality(self, extra: float) -> Self:
        """These rates with a lower survival of the unisexual form (Moore's Table 7).

        Parameters
        ----------
        extra
            The chance per step to subtract at every age.

        Returns
        -------
        Rates
            A changed copy.
        """
        if not (isinstance(extra, int | float | np.number) and 0 <= extra <= 1):
            raise ModelError(
                f"The extra unisexual mortality is a chance per step, from 0 to 1; got {extra!r}."
            )
        _checked("unisexual_survival", self.unisexual_survival)
        survival = np.maximum(np.asarray(self.unisexual_survival, dtype=float) - extra, 0.0)
        return dataclasses.replace(self, unisexual_survival=survival)


_RATES = tuple(field.name for field in dataclasses.fields(Rates))
# By the last word of a rate's name: whether it goes by age, its least and its greatest value.
_LIMITS = {
    "survival": (True, 0.0, 1.0),
    "mean": (True, 0.0, MAX_BROOD),
    "k": (True, 1e-9, math.inf),
    "insemination": (False, 0.0, math.inf),
    "power": (False, -30.0, 30.0),
    "voracity": (False, 0.0, 1e6),
    "share": (False, 0.0, 1.0),
    "maturation": (False, 0.0, 1.0),
}


def _checked(name: str, given: Any) -> Array:
    by_age, least, most = _LIMITS[name.rpartition("_")[2]]
    try:
        values = np.array(given, dtype=float, ndmin=1 + by_age, copy=None)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or an array of them; got {given!r}.") from None
    single = name.endswith("survival") and np.ndim(given) == 0
    if values.ndim > 1 + by_age or values.size == 0 or single:
        each = "one value for each age class" if by_age else "one number"
        raise ModelError(
            f"{name} takes {each}, or that for each draw; got shape {np.shape(given)}."
        )
    valid = (values >= least) & (values <= most)
    if not valid.all():
        raise ModelError(f"{name} must lie from {least:g} to {most:g}; got {values[~valid][0]:g}.")
    return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """The fish of one deme, as the six arrays of Moore's Fig. 1. Each counts by age class.

    Parameters
    ----------
    immature_males, mature_males
        Males that cannot yet inseminate, and those that can.
    bisexual, unisexual : (age classes,)
        Females that are not pregnant, the immature among them.
    pregnant_bisexual, pregnant_unisexual : (rows, age classes)
        Row 0 holds the newly inseminated, who bear their first brood in the coming step. A female
        moves up a row in each step, and has borne her last brood on reaching the top one.

    Examples
    --------
    >>> Population.of(bisexual=10, unisexual=10, males=5).mature_males[10:].tolist()
    [1, 1, 1, 1, 1]
    """

    immature_males: ArrayLike = ()
    mature_males: ArrayLike = ()
    bisexual: ArrayLike = ()
    unisexual: ArrayLike = ()
    pregnant_bisexual: ArrayLike = ()
    pregnant_unisexual: ArrayLike = ()

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            axes = 2 if name.startswith("pregnant") else 1
            counts = np.array(given, dtype=float)
            if counts.size and counts.ndim != axes:
                layout = "row and age class" if axes == 2 else "age class"
                raise ModelError(
                    f"{name} takes counts by {layout}; got {given!r}. "
                    "For plain totals use Population.of."
                )
            if not (np.all((counts >= 0) & (counts == np.floor(counts))) and counts.sum() <= 1e7):
                raise ModelError(f"{name} must hold whole counts from 0 up, ten million at most.")
            object.__setattr__(self, name, np.array(counts, dtype=np.int64, ndmin=axes))

    @classmethod
    def of(
        cls, *, bisexual: int, unisexual: int, males: int, classes: range = range(10, 15)
    ) -> Self:
        """A population of virgin females and mature males.

        Parameters
        ----------
        bisexual, unisexual, males
            How many there are of each.
        classes
            The age classes to which they are dealt in turn; by default 101 to 150 days.

        Returns
        -------
        Population
            With no pregnant females.
        """
        if not len(classes) or min(classes) < 0:
            raise ModelError(f"classes must be a range of age classes from 0 up; got {classes!r}.")

        def dealt(total: int, name: str) -> Integers:
            return np.bincount(np.resize(classes, check_count(total, name, 0, 10**7)))

        return cls(
            bisexual=dealt(bisexual, "bisexual"),
            unisexual=dealt(unisexual, "unisexual"),
            mature_males=dealt(males, "males"),
        )

    def __str__(self) -> str:
        counts = {name: int(np.sum(value)) for name, value in vars(self).items()}
        parts = [
            f"{count} {name.replace('_', ' ')}{'' if name.endswith('males') else ' females'}"
            for name, count in counts.items()
            if count
        ]
        return ", ".join(parts) or "no fish"


def _founders(start: Population, oldest: Integers, maturity: Integers, rows: Integers) -> Integers:
    """One row (kind, age class, state) for each fish; refuses cells that cannot exist."""
    if not isinstance(start, Population):
        raise ModelError(
            f"start must be a Population, as Population.of(bisexual=10, unisexual=10, males=5); "
            f"got {start!r}."
        )
    found = []
    for name, counts in vars(start).items():
        kind = kernel.MALE if name.endswith("males") else FORMS.index(name.split("_")[-1])
        adult = name.startswith(("pregnant", "mature"))
        cells = np.atleast_2d(counts)
        row, age = (np.repeat(index, cells[cells > 0]) for index in np.nonzero(cells))
        youngest = maturity[kind] * adult
        if (outside := age[(age < youngest) | (age >= oldest[kind])]).size:
            raise ModelError(
                f"The starting {name} include age class {outside[0]}, but can only be in classes "
                f"{youngest} to {oldest[kind] - 1}. Index them by age in steps, not in days."
            )
        if row.size and row.max() >= rows[kind]:
            raise ModelError(f"{name} has more rows than the {rows[kind]} steps of sperm storage.")
        found.append(np.column_stack([np.full(len(age), kind), age, row + adult]))
    return np.concatenate(found).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class UnisexualComplex:
    """Moore's simulator. Its draws come from `Rates.draws` and its start is a `Population`.

    A path's extinction time is the first at which either form is lost from all the demes. The
    bisexual form is lost when it has no female, or no male and no female with a brood to come;
    the unisexual when it has no female. Immature fish count. If both go in one step the cause is
    "bisexual". The path goes on, so that sizes show what becomes of the other form.

    Parameters
    ----------
    cycle
        The fixed times; by default Moore's.
    demes
        Each starts with the whole starting population. At the end of each year every fish moves
        to a deme drawn at random. Sizes are totals over the demes.
    cap
        A path stops once it has more fish than this; by default 20,000 for each deme. Nothing is
        known of its fate, so its `cap_error` is 1 unless a form was already lost.
    immature
        Adds the immature fish to `series`, which otherwise counts adults, as Moore's figures do.

    Examples
    --------
    >>> import numpy as np
    >>> alike = dict(survival=[0.9] * 30, brood_mean=[4], brood_k=[5], insemination=0.1, power=1)
    >>> females = {f"{form}_{name}": alike[name] for form in FORMS for name in alike}
    >>> males = dict(male_survival=[0.9] * 30, male_share=0.5, male_maturation=0.3)
    >>> invented = Rates(**females, **males, voracity=0.05).draws()
    >>> start, days = Population.of(bisexual=10, unisexual=8, males=5), np.array([0.0, 100.0])
    >>> paths = UnisexualComplex().run(invented, start, days, np.random.default_rng(1))
    >>> paths.sizes[0, 0].tolist()
    [10.0, 8.0, 5.0]
    """

    cycle: LifeCycle = LifeCycle()
    demes: int = 1
    cap: int | None = None
    immature: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "demes", check_count(self.demes, "demes", 1, MAX_DEMES))
        if self.cap is not None:
            object.__setattr__(self, "cap", check_count(self.cap, "cap", 1, MAX_FISH))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the rates that each draw must hold."""
        return _RATES

    @property
    def series(self) -> tuple[str, ...]:
        """The kinds of fish that a path counts."""
        return _SERIES if self.immature else _SERIES[:3]

    @property
    def causes(self) -> tuple[str, ...]:
        """The two forms, either of which may be lost first."""
        return FORMS

    def _steps(self, times: Array) -> tuple[Integers, Integers]:
        """The steps completed by each time, and for each step whether a year ends in it."""
        times, step = np.asarray(times, dtype=float), self.cycle.step
        ordered = times.ndim == 1 and times.size and np.all(np.diff(times, prepend=0.0) >= 0)
        if not (ordered and times[-1] <= MAX_STEPS * step):
            raise ModelError(f"Times must rise from 0 to at most {MAX_STEPS * step:,.0f} days.")
        record = np.floor(times / step + 1e-9).astype(np.int64)
        years = np.floor(np.arange(record[-1] + 1) * step / self.cycle.year + 1e-9)
        return record, np.diff(years, prepend=0.0).astype(np.int64) * (self.demes > 1)

    def run(
        self,
        draws: Mapping[str, Array],
        start: Population,
        times: Array,
        rng: np.random.Generator,
        repeats: int = 1,
    ) -> Paths:
        """Simulate paths.

        Parameters
        ----------
        draws
            From `Rates.draws`.
        start
            The fish of each deme at time 0.
        times
            Increasing days on which to record sizes; the last is the horizon.
        rng
            A ``numpy.random.Generator``.
        repeats
            How many paths to simulate for each draw.

        Returns
        -------
        Paths
            Each path's ``extinction_time`` and ``sizes``; those of one draw are next to each other.
        """
        if missing := [name for name in _RATES if name not in draws]:
            raise ModelError(f"The draws lack {', '.join(missing)}. Make them with Rates.draws.")
        rates = Rates(**{name: draws[name] for name in _RATES}).draws()
        repeats = check_count(repeats, "repeats", 1, 10**9)
        oldest = np.array([rates[f"{kind}_survival"].shape[1] for kind in KINDS])
        maturity = np.array([self.cycle._steps(f"{kind}_maturity", 0) for kind in KINDS])
        storage = np.array([*(self.cycle._steps(f"{form}_storage", 2) for form in FORMS), 1])
        founders = _founders(start, oldest, maturity, storage)
        cap = self.cap or _FISH_PER_DEME * self.demes
        if len(founders) * self.demes > cap:
            raise ModelError(f"The demes start with more fish than the cap of {cap:,}. Raise cap.")
        record, mixing = self._steps(times)
        schedules, scalars = _packed(rates, oldest.max())

        sizes = np.zeros((len(scalars) * repeats, len(record), len(_SERIES)))
        lost = np.full((len(sizes), 2), -1)
        life = np.array([oldest, maturity, storage])
        homes = np.repeat(np.arange(self.demes), len(founders))
        founders = np.column_stack([np.tile(founders, (self.demes, 1)), homes])
        work = (
            np.empty((3, 3, cap), np.uint32),
            np.empty(3, np.int64),
            np.empty((kernel.LOCAL_ROWS, self.demes)),
        )
        kernel.simulate(
            seed_state(rng), schedules, scalars, life, founders, mixing, record, *work, sizes, lost
        )
        persists = lost[:, 1] < 0
        # Rounding must not carry a loss in the last step past the horizon.
        when = np.where(
            persists, np.inf, np.minimum(lost[:, 0] * float(self.cycle.step), times[-1])
        )
        return Paths(
            extinction_time=when,
            sizes=sizes[:, :, : len(self.series)],
            cap_error=(persists & np.isinf(sizes[:, -1, 0])).astype(float),
            cause=lost[:, 1].astype(np.int8),
            statistics={"coexistence": np.minimum(when, times[-1])},
        )


def _packed(rates: Mapping[str, Array], classes: int) -> tuple[Array, Array]:
    """The rates in the kernel's order, with survival turned into the hazard of death."""
    with np.errstate(divide="ignore"):
        by_age = [-np.log(rates[f"{kind}_survival"]) for kind in KINDS]
    by_age += [rates[f"{form}_brood_{part}"] for part in ("mean", "k") for form in FORMS]
    schedules = np.zeros((len(by_age[0]), len(by_age), classes))
    for j, values in enumerate(by_age):
        schedules[:, j, : values.shape[1]] = values
    scalars = [rates[f"{form}_{part}"] for part in ("insemination", "power") for form in FORMS]
    scalars += [rates["voracity"], rates["male_share"], rates["male_maturation"]]
    return schedules, np.ascontiguousarray(np.column_stack(scalars))
