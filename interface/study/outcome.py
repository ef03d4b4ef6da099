"""Everything that running a study found, from which its answer and report are written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from allee.common.basis import Source
from allee.common.notes import Note
from allee.estimation.bayes.posterior import Posterior
from allee.study.evidence import Evidence
from allee.study.outlook import Outlook
from allee.study.schema import Study


class Warned(str):
    """A warning in a study's own spelling, which keeps the `note` that it was made from."""

    note: Note

    @classmethod
    def of(cls, text: str, note: Note) -> Self:
        self = cls(text)
        self.note = note
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(Outlook):
    """The fields of `allee.study.Analysis`, which documents them."""

    study: Study
    data: Mapping[str, Evidence]
    rivals: Mapping[str, Outlook]
    warnings: tuple[str, ...]
    sections: Mapping[str, Any] = field(default_factory=dict)
    rates: Mapping[str, Posterior] = field(default_factory=dict)

    @property
    def posteriors(self) -> list[Posterior]:
        """Those behind the main result: the study's one, or one for each part of a life cycle."""
        return [*self.rates.values()] if self.posterior is None else [self.posterior]

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where the data came from, and whether they are simulated."""
        found = [evidence.fit.source for evidence in self.data.values()]
        for result in [*self.posteriors, *self.results(), *self.sections.values()]:
            found += [source for source in getattr(result, "sources", ()) if source not in found]
        return tuple(found)

    @property
    def converged(self) -> bool:
        """Whether the fits used, their posterior and each section's result did."""
        fitted = all(evidence.fit.solution.converged for evidence in self.data.values())
        others = [*self.posteriors, *self.sections.values()]
        return fitted and all(getattr(result, "converged", True) for result in others)
