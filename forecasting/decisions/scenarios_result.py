"""The result of `compare_scenarios`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.description import Description, Finding, attributes, by_its_fields, rows
from allee.common.summary import Block, Heading, Summary
from allee.common.wording import in_a_row, rounded
from allee.forecasting.decisions.terms import Aim, aim_of, all_survive
from allee.forecasting.goals import ERADICATION, PERSISTENCE
from allee.forecasting.measures import EXPECTED_MINIMUM, RECOVERED, RECOVERY
from allee.forecasting.result import FEWEST_PATHS
from allee.forecasting.wording import (
    averaged_chance,
    band_in_words,
    method_line,
    percent,
    simulated_chance,
    truncation,
    within,
)
from allee.models.simulator import DIVERSITY

MEASURED = (EXPECTED_MINIMUM, RECOVERY, RECOVERED, DIVERSITY)
_SLIGHT = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenarios(Answer):
    """The risks of several scenarios, and how each differs from the first.

    Attributes
    ----------
    table
        By scenario: the ``probability`` of its event by the horizon, with ``lower``, ``upper``
        and ``mc_error`` as in `Forecast`; its ``difference`` from the first scenario, with
        ``difference_lower`` and ``difference_upper`` (the central 95% among draws) and
        ``difference_mc_error``; and the share of draws in which it is safer, ``draws_safer``.
        If the goal is eradication, that column is ``draws_better``, and a higher chance wins.
        Then, from paths and so for a finite horizon, its ``expected_minimum``; with a target, its
        ``recovery`` and ``recovery_at_horizon``; and with genetics, its last ``gene_diversity``.
    curves
        `Forecast.table` for each ``scenario``, one below another.
    per_draw
        Each draw's probability at the horizon, a column for each scenario; noisy if simulated.
    events
        What each scenario's probability is of.
    settings
        The values, as text, in which the scenarios differ. `basis` has those they share.
    time_unit
        The unit of the census that the rates came from, if it names one.
    paths
        Paths simulated for each scenario that is not solved exactly.
    goal
        "persistence" or "eradication".
    target
        The size that counts as recovery, if one was given.
    required
        Any target that a plan must meet, by its keyword, as ``{"max_risk": 0.1}``.
    """

    title: str
    horizon: float
    table: pd.DataFrame
    curves: pd.DataFrame
    per_draw: pd.DataFrame
    events: Mapping[str, str]
    settings: Mapping[str, Mapping[str, str]]
    seed: int
    time_unit: str = ""
    paths: int = 0
    error_bound: float = 0.0
    basis: Basis = field(default_factory=Basis)
    notes: tuple[str, ...] = ()
    goal: str = PERSISTENCE
    target: float | None = None
    required: Mapping[str, float] = field(default_factory=dict)

    @property
    def ranking(self) -> list[str]:
        """The scenarios by their chance of the goal, the best first; ties by expected minimum."""
        sign, order = -1 if self.goal == ERADICATION else 1, self._by_minimum() or self.table.index
        return list((sign * self.table["probability"][order]).sort_values(kind="stable").index)

    def _by_minimum(self) -> list[str]:
        """The scenarios by expected minimum size, the best first; none unless all have one."""
        if EXPECTED_MINIMUM not in self.table or self.table[EXPECTED_MINIMUM].isna().any():
            return []
        sign = 1 if self.goal == ERADICATION else -1
        return list((sign * self.table[EXPECTED_MINIMUM]).sort_values(kind="stable").index)

    @property
    def _aim(self) -> Aim | None:
        size = self.target if "min_recovery" in self.required else None
        return aim_of(self.required, size) if self.required else None

    def _achieved(self, aim: Aim) -> tuple[str, pd.Series]:
        """What the aim is about, and each plan's value of it."""
        chances = self.table["probability"]
        if aim.size is not None:
            return f"chance of numbering {aim.size:,.10g} or more", self.table[RECOVERED]
        if "min_diversity" in self.required:
            return "gene diversity", self.table[DIVERSITY].fillna(0.0)
        return ("chance of lasting", 1 - chances) if aim.escapes else ("chance", chances)

    @property
    def meeting(self) -> list[str]:
        """The plans that meet the target in `required`, the best first; none without one."""
        if (aim := self._aim) is None:
            return []
        margins = (self._achieved(aim)[1][self.ranking] - aim.chance) * (-1 if aim.at_most else 1)
        return list(margins[margins >= 0].sort_values(ascending=False, kind="stable").index)

    @property
    def best(self) -> str:
        """The plan that does best by any target and otherwise, or if all are safe, by `ranking`."""
        if (aim := self._aim) is not None and (aim.size or "min_diversity" in self.required):
            return str(self._achieved(aim)[1][self.ranking].idxmax())
        return (self._by_minimum() if self._all_slight else self.ranking)[0]

    @property
    def _all_slight(self) -> bool:
        """Whether the chances are too slight to tell the plans apart, and their minima can."""
        return bool(self._by_minimum()) and self.table["probability"].max() < _SLIGHT

    def _chances(self) -> pd.Series:
        """Each plan's chance in words."""
        trials = (len(self.per_draw) if len(self.per_draw) > 1 else self.paths) if self.paths else 0
        return self.table.apply(averaged_chance, axis=1, args=(trials,))

    def _verdict(self) -> str:
        """The best plan, any that cannot be told from it, and whether it meets the target."""
        best, table, aim = self.best, self.table, self._aim
        line = f'The best plan is "{best}"'
        if best == table.index[0]:
            line = f'No plan does better than "{best}"'
        if self._all_slight and best == self._by_minimum()[0]:
            size = rounded(table.loc[best, EXPECTED_MINIMUM])
            line += f": all the chances are slight, and its expected minimum size is {size}"
        elif best == self.ranking[0]:
            errors, gaps = table["mc_error"], (table["probability"] - table["probability"][best])
            close = table.index[gaps.abs() <= 2 * (errors**2 + errors[best] ** 2) ** 0.5]
            if self.paths and len(close) > 1 and table.index[0] in close:
                line = f'No plan is clearly better than "{table.index[0]}"'
                line += f', though "{best}" comes first' if best != table.index[0] else ""
            elif self.paths and (tied := [f'"{name}"' for name in close if name != best]):
                line += f", though {in_a_row(tied)} may do as well"
        if aim is None:
            return f"{line}."
        what, values = self._achieved(aim)
        wanted = f"{'at most' if aim.at_most else 'at least'} {100 * aim.chance:.6g}%"
        words = percent(values[best], None if self.meeting else aim.chance)
        if values[best] in (0, 1) and self.paths:
            words = simulated_chance(values[best], self.paths)
        reached = f"its {what} is {words}"
        of_loss = aim.size is None and "min_diversity" not in self.required
        if of_loss and abs(values[best] - aim.chance) < 2 * table["mc_error"][best]:
            reached += ", which is too close to be sure"
        if not self.meeting:
            return f"{line}. Even that misses the target of {wanted}: {reached}."
        others = [f'"{name}"' for name in self.meeting if name != best]
        also = f" So {'do' if others[1:] else 'does'} {in_a_row(others)}." if others else ""
        return f"{line}. It meets the target of {wanted}: {reached}.{also}"

    def _ranked(self) -> str:
        names = ", ".join(f'"{name}"' for name in self.ranking)
        return f"From best to worst for {self.goal}: {names}."

    def in_words(self) -> pd.DataFrame:
        """Each plan's chance and what else tells it from the others, as text.

        Returns
        -------
        DataFrame
            By plan.
        """
        table, aim = self.table, self._aim
        found = {"chance": self._chances()}
        if len(self.per_draw) > 1:
            lower, upper = (table[end].round(6).map(percent) for end in ("lower", "upper"))
            wide, bands = lower != upper, table["lower"].combine(table["upper"], band_in_words)
            found["95% band"] = bands.where(wide, "-")
        if self._all_slight:
            found["expected minimum"] = table[EXPECTED_MINIMUM].map(rounded)
        if RECOVERED in table:
            paths = self.paths or FEWEST_PATHS
            ending = table[RECOVERED].map(lambda chance: simulated_chance(chance, paths))
            found[f"ends at {self.target:,.10g} or more"] = ending
        if DIVERSITY in table:
            found["gene diversity"] = table[DIVERSITY].map(
                lambda v: "-" if math.isnan(v) else percent(v)
            )
        if aim is not None:
            found["meets target"] = table.index.to_series().map(
                lambda name: "yes" if name in self.meeting else "no"
            )
        return pd.DataFrame(found).rename_axis("plan")

    def headline(self) -> str:
        """The answer in plain words.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        event = " or ".join(dict.fromkeys(self.events.values()))
        each = ", ".join(f'{chance} under "{name}"' for name, chance in self._chances().items())
        when = within(self.horizon, self.time_unit)
        return self.basis.qualified(f"The chance of {event} {when} is {each}. {self._verdict()}")

    def summary(self) -> Summary:
        """The best plan, each plan's risk, and what they rest on; in full, their differences.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        count, table = len(self.per_draw), self.table.round(6)
        measured = table[[name for name in MEASURED if name in table]]
        table = table.drop(columns=measured.columns)
        heading = "Along the paths" + (f", with a target of {self.target:g}" if self.target else "")
        changes = table.iloc[1:, 4:].rename(columns=lambda name: name.removeprefix("difference_"))
        hidden = ["lower", "upper", table.columns[-1]] if count == 1 else []
        how = f"Exact or, where noted, {self.paths:,} paths each," if self.paths else "Exact"
        method = method_line(f"{how} for", count, self.paths, self.seed)
        method += ", common to all" if count > 1 else " each"
        differing = [
            f"{name}: {'; '.join(f'{k} = {v}' for k, v in own.items()) or 'nothing added'}"
            for name, own in self.settings.items()
        ]
        tables: list[Block] = [
            Heading("Each scenario"),
            self._ranked(),
            table.iloc[:, :4].drop(columns=hidden[:2]),
            Heading(f'Difference from "{table.index[0]}"'),
            changes.drop(columns=hidden),
            "Lower and upper bound the central 95% among draws." if count > 1 else "",
            *([Heading(heading), measured.round(4)] if measured.size else []),
            Heading("What differs"),
            differing,
        ]
        answer: list[Block] = [self.headline(), self.in_words()]
        method += truncation(self.error_bound)
        return self.basis.summary(self.title, answer, tables, method, self.notes)

    def __repr__(self) -> str:
        each = ", ".join(f"{name} {p:.4g}" for name, p in self.table["probability"].items())
        event = ERADICATION if self.goal == ERADICATION else "risk"
        return f"<Scenarios: {event} by {self.horizon:g}: {each}{self.basis.marks()}>"

    def as_data(self) -> Description:
        answer = [self.basis.qualified(self._verdict()), self._ranked()]
        answer += all_survive(self.basis.assumed, *self.settings.values())
        return by_its_fields(
            self,
            *("ranking", "best", "meeting"),
            facts=attributes(self, "title", "events", "horizon", "time_unit", "error_bound"),
            estimates=rows(self.table, "probability"),
            finding=Finding("How do the scenarios compare?", self.best, answer),
            method="Scenarios were compared on common draws.",
        )
