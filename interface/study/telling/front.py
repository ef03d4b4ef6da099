"""What a study's reader sees first, and what that rests on: in the report and in a terminal."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from allee.common.basis import SIMULATED, Basis, basis_of
from allee.common.description import BESIDE
from allee.common.notes import Level, Qualified, advice_apart, as_note, cautioned, code_of
from allee.common.summary import Block, Heading, Summary
from allee.study.outcome import Outcome
from allee.study.telling import answer
from allee.study.telling.answer import Question, Role
from allee.study.telling.cautions import Caution, cautions, echoes, in_front

_UNSETTLED = "NOT CONVERGED: the computation did not settle, so do not rely on these numbers."
_OTHERS = (Role.SECTION, Role.EVIDENCE, Role.ESTIMATES)
_QUASI = re.compile(r"quasi-extinction \((a fall to [^)]*)\)")  # a term that a manager can spare
_WORDS_QUOTED = 6


class Gist(NamedTuple):
    """A question, its answer in a word or a number, and in plain sentences with no advice."""

    question: str
    brief: str
    sentences: list[str]


def _unqualified(sentence: str) -> str:
    return sentence.answer if isinstance(sentence, Qualified) else sentence


def _gist(asked: Question, whole: bool = True) -> Gist:
    """Its first sentence, if the `whole` gist is wanted, and those that must stand beside it."""
    question, brief, sentences = asked.finding
    kept = [
        each for i, each in enumerate(sentences) if code_of(each) == BESIDE or (whole and not i)
    ]
    plain = [advice_apart(_unqualified(each))[0] for each in kept]
    question, *plain = (_QUASI.sub(r"\1", each) for each in (question, *plain))
    return Gist(question, brief, plain)


@dataclass(frozen=True)
class Front:
    """A study in the order in which a manager reads it. Each caution is in it once."""

    analysis: Outcome

    @cached_property
    def _questions(self) -> list[Question]:
        """Those that were asked, the chief one first."""
        found = [each for each in answer.questions(self.analysis) if each.role != Role.UNASKED]
        return sorted(found, key=lambda each: each.role)

    def _having(self, *roles: Role) -> list[Question]:
        return [each for each in self._questions[1:] if each.role in roles]

    @cached_property
    def _cautions(self) -> list[Caution]:
        return cautions(self.analysis)

    @property
    def marks(self) -> list[str]:
        """What a reader must see before any number."""
        simulated = any(source.simulated for source in self.analysis.sources)
        raised = {SIMULATED: simulated, _UNSETTLED: not self.analysis.converged}
        return [mark for mark, holds in raised.items() if holds]

    @property
    def chief(self) -> Question:
        return self._questions[0]

    @property
    def lead(self) -> Gist:
        return _gist(self.chief)

    @property
    def actions(self) -> list[Gist]:
        """What each action would change."""
        return [_gist(each) for each in self._having(Role.ACTION)]

    @property
    def plans(self) -> pd.DataFrame | None:
        return None if self.analysis.scenarios is None else self.analysis.scenarios.in_words()

    @property
    def others(self) -> list[Gist]:
        """The other questions that were asked, in brief."""
        return [_gist(each, whole=False) for each in self._having(*self._asked)]

    @property
    def _asked(self) -> tuple[Role, ...]:
        """Beside a forecast or decision, a model's evidence is asked for only by a ``[test]``."""
        by_the_way = self.chief.role <= Role.ACTION and not self.analysis.study.test
        return (Role.SECTION,) if by_the_way else _OTHERS

    @property
    def doubts(self) -> list[str]:
        return [each.plain for each in in_front(self._cautions)]

    @property
    def further_doubts(self) -> list[str]:
        """Those for which the first screen has no room."""
        shown = in_front(self._cautions)
        return [c.text for c in self._cautions if c.note.level == Level.CAUTION and c not in shown]

    @property
    def remarks(self) -> list[str]:
        """How to settle the first doubts, and then the cautions that are no doubts."""
        shown, found = in_front(self._cautions), []
        for each in shown:
            if each.advice:
                opening = " ".join(each.note.statement.split()[:_WORDS_QUOTED]).rstrip(",.:")
                found.append(f'On "{opening} ...": {each.advice}')
        rest = [c for c in self._cautions if c.note.level != Level.CAUTION and c not in shown]
        return [*found, *(each.text for each in rest)]

    @cached_property
    def basis(self) -> Basis:
        """That of the whole study. A forecast describes its estimates in the plainest terms."""
        analysis = self.analysis
        results = [*analysis.decisions.values(), *analysis.sections.values()]
        own = Basis.of([basis_of(each) for each in results])
        own = own if analysis.forecast is None else analysis.forecast.basis
        return replace(own, sources=analysis.sources, assumed=answer.assumptions(analysis))

    def said(self) -> set[str]:
        """What need not be said again further down, in Python's spelling."""
        results = [*self.analysis.results(), *self.analysis.sections.values()]
        listed = (self.basis.estimated, self.basis.learned, *(basis_of(r).assumed for r in results))
        lines = {f"{name}: {text}" for each in listed for name, text in each.items()}
        return lines | {each.note.statement for each in self._cautions} | echoes(self.analysis)

    def grounds(self) -> dict[str, list[str]]:
        """What was read, estimated, learned and assumed, each under its heading."""
        analysis, basis = self.analysis, self.basis
        found = {
            "Read": list({f"{s.name}. {s.account}": None for s in basis.sources if s.account}),
            "Estimated from the data": [f"{k}: {v}" for k, v in basis.estimated.items()],
            "Learned from other populations": [f"{k}: {v}" for k, v in basis.learned.items()],
            "Assumed, not estimated": [f"{k}: {v}" for k, v in basis.assumed.items()],
            "Models used": answer.choices(analysis),
            "How past forecasts would have done": [
                line for each in self._having(Role.RECORD) for line in _gist(each).sentences
            ],
        }
        return {heading: lines for heading, lines in found.items() if lines}

    def in_full(self) -> dict[str, list[str]]:
        """The sentences of each answer that the first screen leaves out, under its question."""
        found = {}
        for each in [self.chief, *self._having(Role.ACTION, *_OTHERS)]:
            first, *rest = each.finding.sentences or [""]
            told = each is self.chief or each.role == Role.ACTION
            if told or each.role in self._asked:
                rest = [s for s in rest if code_of(s) != BESIDE]
            rest = [s for s in rest if as_note(s).level < Level.CAUTION]
            lines = [advice_apart(_unqualified(first))[1] if told else _unqualified(first), *rest]
            found[each.finding.question] = [each.spelled(line) for line in lines if line]
        return {question: lines for question, lines in found.items() if lines}

    def summary(self) -> Summary:
        """The same as text, which in brief is the first screen and what it rests on."""
        question, brief, sentences = self.lead
        first: list[Block] = [*self.marks, Heading(f"{question} {brief}"), " ".join(sentences)]
        first += [[f"{each.question} {' '.join(each.sentences)}" for each in self.actions]]
        first += [] if self.plans is None else [self.plans]
        others = (_gist(each, whole=False) for each in self._having(*_OTHERS))
        first += [[" ".join([q, f"{brief}.", *more]) for q, brief, more in others]]
        first += cautioned([*self.doubts, *self.further_doubts])
        sections = {**self.grounds(), "Cautions": self.remarks, **self.in_full()}
        rest = [b for title, lines in sections.items() if lines for b in (Heading(title), lines)]
        short = self.basis.in_brief(empty=False)
        return Summary.shortened(self.analysis.study.title, [*first, *rest], [*first, short])
