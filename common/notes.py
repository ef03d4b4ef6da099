"""Something to tell the reader, as data: its words, its code and level, and its options.

Python writes an option as ``n0=``, the command line as ``--n0``, and a study file as a key under
``[forecast]``. So a note keeps its options apart from its words, and each front end spells them.
A `Note` is also a plain string, in Python's spelling::

    Note("Give ", Option("n0"), ", or fit ", Option("model", "SL"), ".", code="no-start")

Join notes with ``+``, `Note` or `sentences`. An f-string keeps only Python's spelling.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self, TypeAlias, TypeVar


@dataclass(frozen=True)
class Blank:
    """Stands for a value that the user must choose, as in ``convert={"theta": factor}``."""

    hint: str = "..."


@dataclass(frozen=True)
class Option:
    """An option that a note refers to.

    Attributes
    ----------
    name
        Its keyword in Python. Three names stand for what Python does in other ways, and take a
        dict: "columns" (our name to the user's), "where" (rows to keep) and "at" (conditions).
    value
        The value advised: a number, text, True or False, a list, a dict or a `Blank`. With
        none, only the option is named.
    call
        The public function that takes it, such as "read" or "sample", if that is not the one
        that the user has just called.
    """

    name: str
    value: Any = ...
    call: str = ""


@dataclass(frozen=True)
class Call:
    """A public function or method that a note advises, such as "sample" or "allee_test"."""

    name: str


Mention: TypeAlias = Option | Call
Piece: TypeAlias = str | Mention
Text = TypeVar("Text", bound=str)
Spelling: TypeAlias = Callable[[Mention], str]

# How each call opens in Python, up to its keywords.
_PYTHON_CALLS = {
    "read": "allee.datasets.read(path",
    "load": "allee.datasets.load(name",
    "listing": "allee.datasets.listing(",
    "sample": "allee.sample(fit",
    "save": "allee.save(result, path",
    "allee_test": "fit.allee_test(",
    "goodness_of_fit": "fit.goodness_of_fit(",
    "full": "result.summary().full(",
}


def _python_value(value: Any) -> str:
    if isinstance(value, Blank):
        return value.hint
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, Mapping):
        entries = (f"{_python_value(key)}: {_python_value(each)}" for key, each in value.items())
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_python_value, value)) + "]"
    if value == math.inf:
        return "math.inf"
    return "" if value is ... else str(value)


def _python_call(name: str, keywords: str = "") -> str:
    opening = _PYTHON_CALLS.get(name, f"allee.{name}(...")
    separator = ", " if keywords and not opening.endswith("(") else ""
    return f"{opening}{separator}{keywords})"


def in_python(mention: Mention) -> str:
    """An option or a call as a Python user would type it."""
    if isinstance(mention, Call):
        return _python_call(mention.name)
    name, value = mention.name, mention.value
    if name == "where" and isinstance(value, Mapping):
        tests = " and ".join(f"{column} == {each!r}" for column, each in value.items())
        return f'data.query("{tests}")'
    keywords = value if name in ("columns", "at") and isinstance(value, Mapping) else {name: value}
    written = ", ".join(f"{key}={_python_value(each)}" for key, each in keywords.items())
    if name == "at":
        owner = _python_call(mention.call) if mention.call else "posterior"
        return f"{owner}.at({written})"
    return _python_call(mention.call, written) if mention.call else written


class Level(IntEnum):
    """How much a note weighs, and so where it is shown."""

    DETAIL = -1  # of the method: only a full summary, or a report's appendix, has it
    INFORMATION = 0  # listed after the answer
    CAUTION = 1  # a doubt: it stands beside the headline of all that is made from the result
    INVALID = 2  # the numbers must not be relied on, as when a search did not converge


def _flattened(part: Piece) -> tuple[Piece, ...]:
    if not isinstance(part, Note):
        return (part,)
    return (f"{part.concerns}: ", *part.parts) if part.concerns else part.parts


def _joined(parts: Iterable[Piece], spelling: Spelling) -> str:
    return "".join(part if isinstance(part, str) else spelling(part) for part in parts)


class Note(str):
    """Text that remembers its weight and the options that it mentions.

    Attributes
    ----------
    parts
        Its words, and each `Option` and `Call`, in order.
    code
        A short, stable name by which a program can recognise it. By default that of the first
        note among its parts that has one.
    level
        Information, a caution, or word that the result is invalid.
    concerns
        Which of several results it is about, such as one fit of a posterior. It opens the text.
    warns
        Whether the call that finds it also gives it as a warning.
    """

    parts: tuple[Piece, ...]
    code: str
    level: Level
    concerns: str
    warns: bool

    def __new__(
        cls,
        *parts: Piece,
        code: str = "",
        level: Level = Level.INFORMATION,
        concerns: str = "",
        warns: bool = False,
    ) -> Self:
        flat = tuple(piece for part in parts for piece in _flattened(part))
        opening = f"{concerns}: " if concerns else ""
        self = super().__new__(cls, opening + _joined(flat, in_python))
        self.parts, self.level, self.concerns, self.warns = flat, level, concerns, warns
        self.code = code or next(filter(None, map(code_of, parts)), "")
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[Piece, ...], dict[str, str]]:
        return self.parts, {"concerns": self.concerns}

    def __add__(self, other: str) -> "Note":
        return Note(self, other)

    def __radd__(self, other: str) -> "Note":
        return Note(other, self)

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that it mentions."""
        return tuple(part for part in self.parts if isinstance(part, Option))

    @property
    def statement(self) -> str:
        """What it says, without the name of the result that it concerns."""
        return _joined(self.parts, in_python)

    def changed(self, **attributes: Any) -> "Note":
        """The same words with another `level`, `code` or `concerns`."""
        kept = {name: value for name, value in vars(self).items() if name != "parts"}
        return Note(*self.parts, **kept | attributes)


def as_note(text: str) -> Note:
    """A note as it is, or plain text as information."""
    return text if isinstance(text, Note) else Note(text)


def doubt(*parts: Piece, code: str = "") -> Note:
    """A note that must stand beside the headline."""
    return Note(*parts, code=code, level=Level.CAUTION)


def detail(*parts: Piece, code: str = "") -> Note:
    """A note for those who want the method."""
    return Note(*parts, code=code, level=Level.DETAIL)


def as_doubts(texts: Iterable[str]) -> tuple[Note, ...]:
    """Notes or plain texts, each raised to a caution."""
    return tuple(as_note(text).changed(level=Level.CAUTION) for text in texts)


def about(label: str, texts: Iterable[str]) -> tuple[Note, ...]:
    """The notes of one result among several, each under its `label`, if that is not empty."""
    notes = tuple(map(as_note, texts))
    if not label:
        return notes
    return tuple(n.changed(concerns=": ".join(filter(None, (label, n.concerns)))) for n in notes)


def distinct(texts: Iterable[Text]) -> tuple[Text, ...]:
    """Each text once, where it first came, at the highest level at which it was given."""
    found: dict[str, Text] = {}
    for text in filter(None, texts):
        if text not in found or as_note(text).level > as_note(found[text]).level:
            found[text] = text
    return tuple(found.values())


def cautioned(doubts: Iterable[str]) -> list[Note]:
    """Doubts as they read beside a headline."""
    return list(about("CAUTION", as_doubts(doubts)))


class Qualified(Note):
    """An `answer` followed by its `doubts`, which a summary or a report may set apart."""

    answer: str
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, answer: str, doubts: Iterable[str]) -> Self:
        kept = tuple(doubts)
        self = cls(sentences(answer, *cautioned(kept)))
        self.answer, self.doubts = answer, kept
        return self

    def changed(self, **attributes: Any) -> Note:
        return Note(self).changed(**attributes)


def advice_apart(text: str) -> tuple[str, Note]:
    """The sentences that name no option or call, and those that do.

    A sentence that names them only within brackets loses the brackets, and is of the first kind.
    """
    pieces = _flattened(text)
    marked = "".join(p if isinstance(p, str) else f"\0{i}\0" for i, p in enumerate(pieces))
    found = re.split(r"(?<=[.?])\s+", re.sub(r" \([^()]*\0[^()]*\)", "", marked))
    advice = " ".join(each for each in found if "\0" in each).split("\0")
    return " ".join(each for each in found if "\0" not in each), Note(
        *(pieces[int(each)] if i % 2 else each for i, each in enumerate(advice))
    )


def code_of(text: object) -> str:
    """The code of a note, or "" for plain text."""
    return text.code if isinstance(text, Note) else ""


def spell(text: str, spelling: Spelling) -> str:
    """`text` with its options and calls written in a front end's own way."""
    return _joined(_flattened(text), spelling)


def joined(separator: str, parts: Iterable[Piece]) -> Note:
    """`str.join` that keeps the options of what it joins. Empty text is left out."""
    spaced = [piece for part in parts if part for piece in (separator, part)]
    return Note(*spaced[1:])


def sentences(*texts: str) -> Note:
    """The texts that are not empty, one after another."""
    return joined(" ", texts)
