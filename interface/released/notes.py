"""How a population model of release 0.2 said things: its notes, keywords and own draws."""

from collections.abc import Mapping
from typing import Any

from allee.common import notes
from allee.common.basis import NOT_CONVERGED, Basis, Source
from allee.common.checks import Array
from allee.common.draws import Draws
from allee.common.errors import AlleeError
from allee.common.notes import as_doubts

REFUSALS = (AlleeError,)


class Keyword(notes.Note):
    """A keyword of `forecast` that a message refers to, with or without a value."""

    name: str
    value: Any

    def __new__(cls, name: str, value: Any = ...) -> "Keyword":
        self = super().__new__(cls, notes.Option(name, value))
        self.name, self.value = name, value
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Keyword, (self.name, self.value)


def Note(*parts: str, code: str = "", warn: bool = False, doubt: bool = False) -> notes.Note:
    """Something that the reader of a result must know about its model."""
    level = notes.Level.CAUTION if doubt else notes.Level.INFORMATION
    return notes.Note(*parts, code=code, level=level, warns=warn)


def Supplied(
    draws: Mapping[str, Array] | None = None,
    estimated: Mapping[str, str] | None = None,
    assumed: Mapping[str, str] | None = None,
    sources: tuple[Source, ...] = (),
    notes: tuple[str, ...] = (),
    converged: bool = True,
    plug_in: bool = False,
    doubts: tuple[str, ...] = (),
) -> Draws:
    """Draws that a model brings with it, and their account for the summary."""
    said = (*notes, *as_doubts(doubts), "" if converged else NOT_CONVERGED)
    return Draws(draws or {}, Basis(estimated or {}, assumed or {}, sources, said, plug_in))
