"""A population model made definite: its draws, its start, and what is known of its fate."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.common.notes import Level, Note, Option, detail, doubt
from allee.models.schedule import Schedule
from allee.models.simulator import Paths, Simulator

START = "n0"
"""The key under which the draws hold a start that differs among them: a number or array each."""

# Yields ``function(*task)`` for each task, in order, on whatever cores or cluster there are.
Mapper: TypeAlias = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterable[Any]]

HANDFUL = 25
"""The size up to which chance births and deaths rival the good and bad years of most species."""

_TASK_EVENTS = 5e7  # a core does some 2e8 a second


def run_paths(
    simulator: Simulator,
    draws: Mapping[str, Array],
    start: Any,
    times: Array,
    rng: np.random.Generator,
    repeats: int,
) -> Paths:
    """`Simulator.run`, from each draw's own start if the draws hold one."""
    return simulator.run(draws, draws.get(START, start), times, rng, repeats)


def typical_start(starts: Array) -> Any:
    """The median of starts that differ among draws: a number, or a list if each is a vector."""
    return np.median(starts, axis=0).tolist()


def few_individuals(opening: str) -> Note:
    """The doubt about an answer that hangs on a few individuals, under a model without chance."""
    return Note(
        f"{opening}, and the model has no chance births or deaths. If sizes are numbers of "
        "individuals, chance alone can wipe out so few, and the risk may be far higher. Use a "
        "model that counts individuals.",
        code="few-individuals",
        level=Level.CAUTION,
    )


def already_lost(gone: Any, threshold: float) -> list[Note]:
    """A doubt, if the start is at or below the threshold in many of the draws."""
    if (chance := np.mean(gone)) <= 0.25:
        return []
    text = (
        f"The chance that the population is already at or below {threshold:g} is {chance:.0%}, and "
        "that counts as lost at time 0."
    )
    return [doubt(text, code="already-lost")]


@dataclass(frozen=True)
class Setup:
    """Everything from which a model makes its `Process`.

    Attributes
    ----------
    draws
        An array for each parameter, whose first axis runs over the draws. If the start differs
        among draws it is here too, under `START`.
    start
        The state at time 0: a size, or the model's own description of a population. If it
        differs among draws, this is their `typical_start`.
    cap
        The size beyond which the user does not want safe paths followed, if they gave one.
    varying
        What multiplies a rate's draws at each time.
    settings
        The values given for the model's settings.
    """

    draws: dict[str, Array]
    start: Any
    threshold: float
    cap: int | None = None
    varying: Mapping[str, Schedule] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)

    def require_start_above_threshold(self) -> None:
        """Refuse a population that is lost before the forecast begins, in every draw."""
        if self.settings.get("releases"):  # it is not lost before the last of them
            return
        if np.max(self.draws.get(START, self.start)) <= self.threshold:
            raise ModelError(
                f"The population starts at {self.start:g}, already at or below the threshold of "
                f"{self.threshold:g}. Give a lower ",
                Option("threshold"),
                " or a larger ",
                Option("n0"),
                ".",
            )

    def refuse_cap(self, model: str) -> None:
        """For a model whose paths are all followed to the end."""
        if self.cap is not None:
            raise ModelError(f"The {model} model has no cap. Leave out ", Option("cap"), ".")


class ExactSizes(NamedTuple):
    """The mean size at each time, and its quantiles: (times,) and (times, levels)."""

    mean: Array
    quantiles: Array


class Unseen(NamedTuple):
    """What surveys would show of a population, for each draw.

    Attributes
    ----------
    missed, gone : (draws, times)
        The chance that every survey so far has found nothing; and that, besides, nobody is left.
    empty : (draws, times)
        The chance that nobody is left, whatever the surveys found.
    errors : (draws,)
        The most by which truncation or a cap can have changed any of these.
    """

    missed: Array
    gone: Array
    empty: Array
    errors: Array


class Process:
    """A population that can be simulated. A subclass adds what it knows exactly.

    Attributes
    ----------
    title
        The model in a few words, to follow "Extinction forecast: ".
    draws
        The parameters as `simulator` takes them.
    obstacle
        Why there is no exact risk curve; empty if `risks` gives one.
    closed_form
        Whether `risks` costs next to nothing, so that a search may call it freely.
    in_steps
        Whether its exact risk changes only at whole times.
    cap
        The size at which safe paths are stopped; 0 if none are.
    stops_early
        Whether a much lower cap is worth trying when only the risk is wanted.
    waits_for_releases
        Whether no loss counts before the last release.
    counts_all
        Whether its sizes hold every individual, so that a size of 0 means that none is left.
    has_genes
        Whether it follows each individual, which is costly, and gives gene diversity.
    least_repeats, least_paths
        The fewest paths for each draw, and in all, from which a band is estimated.
    """

    obstacle: str = "This model has no exact solution."
    closed_form = False
    in_steps = False
    cap = 0
    stops_early = False
    waits_for_releases = True
    counts_all = True
    has_genes = False
    least_repeats, least_paths = 20, 400

    def __init__(
        self, title: str, simulator: Simulator, setup: Setup, counts_individuals: bool = True
    ) -> None:
        self.title, self.simulator, self.counts_individuals = title, simulator, counts_individuals
        self.draws, self.start, self.threshold = dict(setup.draws), setup.start, setup.threshold
        self.notes: list[Note] = []
        if isinstance(setup.start, int | float):
            setup.require_start_above_threshold()
            if not counts_individuals and setup.start <= HANDFUL:
                self.notes.append(few_individuals(f"This population starts from {setup.start:.3g}"))

    @property
    def size(self) -> float:
        """How many individuals there are at the start."""
        return float(self.start)

    # Words

    @property
    def refounded(self) -> bool:
        """Whether immigrants can undo a loss."""
        return bool(np.any(self.draws.get("immigration", 0)))

    @property
    def event(self) -> str:
        """What the risk is a risk of."""
        level = f"{self.threshold:.10g}"
        if self.refounded:
            return f"first passage to {level}"
        return f"quasi-extinction (a fall to {level})" if self.threshold else "extinction"

    def implied(self) -> dict[str, str]:
        """What follows from its draws, as entries under "Assumed"."""
        return {}

    def describe_start(self) -> str:
        """The start, as the summary lists it."""
        return f"{self.start:.10g}" if isinstance(self.start, int | float) else str(self.start)

    def remarks(self, sizes: bool, capped: int, error_bound: float) -> list[Note]:
        """How to read a finished forecast, which may have `sizes` and some `capped` paths."""
        notes = []
        if sizes and self.refounded:
            notes.append(detail("Sizes go on after the first passage."))
        elif sizes and self.threshold:
            notes.append(detail("A population that has fallen to the threshold keeps that size."))
        if capped and self.cap:
            notes.append(
                Note(
                    f"Sizes are censored: a path that reached {self.cap:,} and was safe from "
                    "extinction counts as above the cap from then on, even if it would have "
                    "shrunk. Raise ",
                    Option("cap"),
                    " to follow it further.",
                )
            )
        elif capped:
            notes.append(
                Note(
                    "Nothing limits this population, and sizes of more than about 1e25 (or 1e25 "
                    "times a threshold below 1) count as above the cap. The risk is not affected."
                )
            )
        return notes

    # Simulating

    @property
    def simulated_draws(self) -> dict[str, Array]:
        """The draws that `simulator` takes, with the start if that differs among them."""
        names = [*self.simulator.parameters, START]
        return {name: self.draws[name] for name in names if name in self.draws} or self.draws

    def run(self, times: Array, rng: np.random.Generator, repeats: int = 1) -> Paths:
        """`repeats` paths for each draw, all at once. For many paths, use the engine."""
        return run_paths(self.simulator, self.simulated_draws, self.start, times, rng, repeats)

    def default_times(self, horizon: float) -> Array:
        """The times at which to report unless the user chooses."""
        return np.linspace(0.0, horizon, 101)

    def count_times(self, horizon: float) -> Array:
        """The times whose sizes give a path's extremes; none if the simulator follows those."""
        return self.default_times(horizon)

    def events(self, horizon: float) -> float:
        """Roughly what one path costs, counted in birth-death events of 5 ns each."""
        return 1e4

    def chunk(self, horizon: float) -> int:
        """How many paths make one task. The answer depends on it, so the machine must not."""
        # A power of two, so that rounding on another machine cannot change it.
        return 2 ** int(np.clip(math.log2(_TASK_EVENTS / self.events(horizon)), 0, 12))

    # What is known exactly

    def risks(self, times: Array, mapper: Mapper, quick: bool = False) -> tuple[Array, Array]:
        """Exact probabilities (draws, times) and each draw's error bound.

        Raises `TooLargeError` if that would be very slow or, when `quick`, at all slow.
        """
        raise ModelError(self.obstacle)

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        """Each draw's chance of ever reaching the threshold, and its error bound.

        None if that is not known or, when `quick`, would take seconds.
        """
        return None

    def critical_size(self) -> Array | None:
        """Each draw's size below which it tends to decline, if the model has one."""
        return None

    def exact_sizes(self, times: Array, levels: Sequence[float]) -> ExactSizes | None:
        """The distribution of size without simulation, if that is quick."""
        return None

    def unseen(
        self, times: Array, miss: Callable[[Array], Array], quick: bool = False
    ) -> Unseen | None:
        """The exact outcome of a survey at each time; None if it is not known.

        ``miss(sizes)`` is the chance that one finds nothing, and must not rise with the size.
        Raises `TooLargeError` as `risks` does.
        """
        return None

    # What guides the search for a decision

    def ceiling(self) -> float:
        """The most individuals that the population can hold in any draw."""
        return math.inf

    def always_limited(self) -> bool:
        """Whether in every draw something limits its size, so that it is lost in the end."""
        return False

    def share_declining(self) -> float:
        """The share of draws in which even a large population declines; 0 if unknown."""
        return 0.0

    def pace(self) -> float:
        """A typical rate per individual, from which a search for a harvest starts."""
        return 1.0
