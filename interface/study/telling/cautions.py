"""All that a study's reader must be told, each thing once, and the weightiest first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from allee.common.basis import basis_of
from allee.common.notes import Level, Note, advice_apart, as_doubts, as_note, code_of, spell
from allee.datasets.meaning.unused import UNREAD
from allee.forecasting.disagreement import DISAGREE
from allee.study.checks import inside
from allee.study.outcome import Outcome, Warned
from allee.study.schema import Study
from allee.study.spelling import InStudy

_WEIGHTIEST = (*UNREAD, "tables-disagree", "beyond-record")  # misread data, or no record
# What could overturn an answer that has no doubt.
_LEFT_OUT = ("beyond-record", "no-genetics", "apparent-survival")
_MOST_IN_FRONT = 2


class Caution(NamedTuple):
    """A note, what opens it, and the table of the study that any advice in it is about."""

    note: Note
    table: str
    prefix: str = ""

    @property
    def text(self) -> str:
        return self.prefix + spell(self.note, InStudy(self.table))

    @property
    def plain(self) -> str:
        """Without its advice, which names options."""
        return self.prefix + advice_apart(self.note)[0]

    @property
    def advice(self) -> str:
        return spell(advice_apart(self.note)[1], InStudy(self.table))


def data_prefix(study: Study, name: str) -> str:
    """What opens a line about one data set: its name, if the study has several."""
    return f"{name}: " if len(study.data) > 1 else ""


def _of_data(analysis: Outcome) -> Iterator[Caution]:
    for name, evidence in analysis.data.items():
        fit, tested = evidence.fit, () if evidence.test is None else evidence.test.doubts
        unread = [note for note in fit.source.notes if code_of(note) in UNREAD]
        own: dict[str, Note] = {}
        for note in map(as_note, [*as_doubts([*unread, *fit.doubts, *tested]), *fit.basis.notes]):
            own.setdefault(note, note)
        for note in own.values():
            yield Caution(note, inside("data", name), data_prefix(analysis.study, name))


def _of_results(analysis: Outcome) -> Iterator[Caution]:
    results: list[tuple[str, Any]] = [("posterior", each) for each in analysis.posteriors]
    results += [("forecast", each) for each in (analysis.forecast, analysis.scenarios) if each]
    results += [(f"decisions.{name}", each) for name, each in analysis.decisions.items()]
    for table, result in [*results, *analysis.sections.items()]:
        for note in (*basis_of(result).notes, *getattr(result, "notes", ())):
            yield Caution(as_note(note), table)


def echoes(analysis: Outcome) -> set[str]:
    """What later results say of a doubt that each gives with its own figures, after the first."""
    told = (each.note.statement for each in _of_results(analysis) if each.note.code == DISAGREE)
    return set(list(dict.fromkeys(told))[1:])


def cautions(analysis: Outcome) -> list[Caution]:
    """The doubts, then the remarks and warnings. Details of method stay with their results."""
    found = list(_of_data(analysis))
    said = {each.note.statement for each in found}
    said |= echoes(analysis)
    for each in _of_results(analysis):
        if each.note.statement not in said and each.note.level > Level.DETAIL:
            said.add(each.note.statement)
            found.append(each)
    for warning in analysis.warnings:
        if (warning.note.statement if isinstance(warning, Warned) else warning) not in said:
            found.append(Caution(Note(warning), "forecast"))

    def weight(each: Caution) -> tuple[bool, bool]:
        return each.note.level != Level.CAUTION, each.note.code not in _WEIGHTIEST

    return sorted(found, key=weight)


def in_front(every: list[Caution]) -> list[Caution]:
    """The one or two of `cautions` that could overturn the answer."""
    doubts = [each for each in every if each.note.level == Level.CAUTION]
    chosen = doubts or [each for each in every if each.note.code in _LEFT_OUT]
    return [each for each in chosen if advice_apart(each.note)[0]][:_MOST_IN_FRONT]
