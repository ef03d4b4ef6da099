"""What a result rests on, which it hands to whatever is made from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from allee.common.description import Description, undescribed
from allee.common.notes import (
    Call,
    Level,
    Note,
    Qualified,
    about,
    as_doubts,
    as_note,
    distinct,
    sentences,
)
from allee.common.summary import Block, Heading, Summary

SIMULATED = Note(
    "SIMULATED DATA: this result rests on simulated data and must not be cited as evidence.",
    code="simulated",
)
NOT_CONVERGED = Note(
    "NOT CONVERGED: the estimates behind this result are not reliable.",
    code="not-converged",
    level=Level.INVALID,
)
_PLUG_IN = Note(
    "PLUG-IN: best estimates are treated as the truth, so their uncertainty is left out. Use ",
    Call("sample"),
    " to include it.",
)
_VALUED = 2  # the estimates whose values a short summary gives


@dataclass(frozen=True)
class Source:
    """Provenance, carried into every result made from a table.

    `headers` and `units` are keyed by our column names. `notes` says what reading changed,
    such as rows left out. `account` says which columns and how many rows were read.
    """

    name: str = "the data"
    simulated: bool = False
    citation: str = ""
    headers: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    account: str = ""

    def label(self, column: str) -> str:
        """The column as the user knows it, with its unit."""
        header, unit = self.headers.get(column, column), self.units.get(column)
        return f"{header} ({unit})" if unit else header


def _data_line(source: Source) -> Note:
    citation = f" ({source.citation})" if source.citation else ""
    return Note(
        sentences(f"Data: {source.name}{citation}.", source.account, *source.notes),
        code="provenance",
    )


def provenance(sources: Iterable[Source]) -> list[Block]:
    """The opening of any summary: the mark on simulated data, and what data were used.

    The mark has the code "simulated", and each line on data the code "provenance".
    """
    sources = list(sources)
    mark = SIMULATED if any(source.simulated for source in sources) else ""
    return [mark, *dict.fromkeys(map(_data_line, sources))]


@dataclass(frozen=True)
class Basis:
    """What a result rests on.

    Attributes
    ----------
    estimated, learned, assumed
        Each quantity, with its description: those that came from the user's data, from other
        populations, and from neither.
    sources
        The data.
    notes
        All that its reader must be told, of every level, each once. Plain text is information.
    plug_in
        True if a best estimate stands in for a posterior, so that uncertainty is understated.
    """

    estimated: Mapping[str, str] = field(default_factory=dict)
    assumed: Mapping[str, str] = field(default_factory=dict)
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = ()
    plug_in: bool = False
    learned: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", distinct(self.notes))

    @classmethod
    def of(cls, bases: Sequence["Basis"]) -> Self:
        """The basis of what is made from all of these. Of entries with one name the last holds."""
        sources = [source for each in bases for source in each.sources]
        return cls(
            estimated={k: v for each in bases for k, v in each.estimated.items()},
            assumed={k: v for each in bases for k, v in each.assumed.items()},
            learned={k: v for each in bases for k, v in each.learned.items()},
            sources=tuple(each for i, each in enumerate(sources) if each not in sources[:i]),
            notes=tuple(note for each in bases for note in each.notes),
            plug_in=any(each.plug_in for each in bases),
        )

    def noting(self, notes: Iterable[str]) -> Self:
        """The same with these notes besides."""
        return replace(self, notes=(*self.notes, *notes))

    def about(self, label: str) -> Self:
        """The same as one of several, with each note under its `label`."""
        return replace(self, notes=about(label, self.notes))

    def without(self, level: Level) -> Self:
        """The same with its notes of this level kept only as information."""
        lowered: dict[str, str] = {
            note: note.changed(level=Level.INFORMATION) for note in self._at(level)
        }
        return replace(self, notes=tuple(lowered.get(note, note) for note in self.notes))

    def _at(self, level: Level) -> tuple[Note, ...]:
        return tuple(note for note in map(as_note, self.notes) if note.level == level)

    @property
    def doubts(self) -> tuple[Note, ...]:
        """Reasons found, in the data or in the answer, to distrust it. They follow the headline."""
        return self._at(Level.CAUTION)

    @property
    def converged(self) -> bool:
        """False if any posterior or fit behind it did not converge."""
        return not self._at(Level.INVALID)

    @property
    def simulated(self) -> bool:
        """Whether any of the data were simulated."""
        return any(source.simulated for source in self.sources)

    @property
    def other_notes(self) -> list[str]:
        """The notes that a summary has not already shown above or beside its headline."""
        shown = {note.statement for note in (NOT_CONVERGED, *self.doubts)}
        return [note for note in self.notes if as_note(note).statement not in shown]

    def warnings(self) -> list[Block]:
        """What a reader must see before any number."""
        return [*self._alarms(), *provenance(self.sources)[1:]]

    def _alarms(self) -> list[Block]:
        raised = {
            SIMULATED: self.simulated,
            NOT_CONVERGED: not self.converged,
            _PLUG_IN: self.plug_in,
        }
        return [alarm for alarm, holds in raised.items() if holds]

    def qualified(self, headline: str) -> Note:
        """A headline, followed by each doubt about it."""
        return Qualified.of(headline, self.doubts)

    def in_brief(self, empty: bool = True) -> list[str]:
        """The data and the `listing`, as a line for each. Assumptions all keep their values.

        With `empty`, it also says so if nothing was estimated, or nothing assumed.
        """

        def entries(items: Mapping[str, str], valued: int) -> str:
            each, rest = [f"{k}: {v}" for k, v in items.items()][:valued], list(items)[valued:]
            each += [f"also {rest[0]}", *rest[1:]] if each and rest else rest
            between = " | " if any("; " in entry for entry in each) else "; "
            return between.join(each) or "nothing"

        lines: list[str] = list(dict.fromkeys(map(_data_line, self.sources)))
        if self.estimated or empty:
            lines.append(f"Estimated from data: {entries(self.estimated, _VALUED)}.")
        if self.learned:
            lines.append(f"Learned from other populations: {entries(self.learned, 0)}.")
        if self.assumed or empty:
            lines.append(f"Assumed: {entries(self.assumed, len(self.assumed))}.")
        return lines

    def listing(self) -> list[Block]:
        """What was estimated, what was learned elsewhere, and what was assumed."""
        groups = {"Estimated from data": self.estimated}
        groups |= {"Learned from other populations": self.learned} if self.learned else {}
        blocks: list[Block] = []
        for heading, items in (groups | {"Assumed": self.assumed}).items():
            lines = [f"{name}: {text}" for name, text in items.items()]
            blocks += [Heading(heading), lines or "Nothing."]
        return blocks

    def summary(
        self,
        title: str,
        answer: Sequence[Block],
        tables: Sequence[Block],
        method: str,
        notes: Iterable[str],
    ) -> Summary:
        """That of a forecast or decision: the `answer`, what it rests on, and in full the rest."""
        every = distinct([*notes, *self.other_notes])
        told = [note for note in every if as_note(note).level > Level.DETAIL]
        opening, data = [*self._alarms(), *answer], provenance(self.sources)[1:]
        closing: list[Block] = [Heading("Method and cautions"), [method, *every]]
        return Summary.shortened(
            title,
            [*opening, *data, *self.listing(), *tables, *closing],
            [*opening, [*self.in_brief(), *told]],
        )

    def marks(self) -> str:
        """What even a result's repr must admit."""
        flags = {
            "SIMULATED data": self.simulated,
            "plug-in": self.plug_in,
            "NOT CONVERGED": not self.converged,
            "CAUTION: see the summary": bool(self.doubts),
        }
        return "".join(f", {flag}" for flag, holds in flags.items() if holds)


class Summarised:
    """A result: it has a `basis`, and displays as its summary in Jupyter."""

    if TYPE_CHECKING:  # a field of some results and a property of others

        @property
        def basis(self) -> Basis: ...

    def summary(self) -> Summary:
        """The result in words and tables.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        raise NotImplementedError

    def as_data(self) -> Description:
        """The result as data, for JSON, CSV, saved files and reports.

        Returns
        -------
        Description
            Its chief estimates, its details and table, and its sentences for a report.
        """
        return undescribed(self)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class Answer(Summarised):
    """A forecast or decision, whose `basis` joins those of all that it was made from."""

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where the data came from, and whether they are simulated."""
        return self.basis.sources


def basis_of(result: Any) -> Basis:
    """The basis of any result. One from outside the package may have only some of its fields."""
    if basis := getattr(result, "basis", None):
        return basis
    sources = (result.source,) if hasattr(result, "source") else getattr(result, "sources", ())
    notes = [*getattr(result, "notes", ()), *as_doubts(getattr(result, "doubts", ()))]
    unsettled = "" if getattr(result, "converged", True) else NOT_CONVERGED
    return Basis(sources=tuple(sources), notes=(*notes, unsettled))
