"""Errors and notes as data: text, a code, and the options that the text refers to.

Python writes an option as ``n0=``, the command line as ``--n0``, and a study file as a key under
``[forecast]``. So a message keeps its options apart from its words, and each front end spells
them. A `Message` is also a plain string, in Python's spelling::

    Message("Give ", Option("n0"), ", or fit ", Option("model", "SL"), ".", code="no-start")

Join messages with ``+``, `Message` or `sentences`. An f-string keeps only Python's spelling.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias


@dataclass(frozen=True)
class Blank:
    """Stands for a value that the user must choose, as in ``convert={"theta": factor}``."""

    hint: str = "..."


@dataclass(frozen=True)
class Option:
    """An option that a message refers to.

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
    """A public function or method that a message advises, such as "sample" or "allee_test"."""

    name: str


Mention: TypeAlias = Option | Call
Part: TypeAlias = str | Mention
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


def _flattened(part: Part) -> tuple[Part, ...]:
    if isinstance(part, Message):
        return part.parts
    if isinstance(part, str) and hasattr(part, "name") and hasattr(part, "value"):
        return (Option(part.name, part.value),)  # the models' own `Keyword`
    return (part,)


def _joined(parts: Iterable[Part], spelling: Spelling) -> str:
    return "".join(part if isinstance(part, str) else spelling(part) for part in parts)


class Message(str):
    """Text that remembers which options it mentions.

    Attributes
    ----------
    parts
        Its words, and each `Option` and `Call`, in order.
    code
        A short, stable name by which a program can recognise it. By default that of the first
        message among its parts that has one.
    """

    parts: tuple[Part, ...]
    code: str

    def __new__(cls, *parts: Part, code: str = "") -> Self:
        flat = tuple(piece for part in parts for piece in _flattened(part))
        self = super().__new__(cls, _joined(flat, in_python))
        self.parts = flat
        self.code = code or next(filter(None, map(code_of, parts)), "")
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that it mentions."""
        return tuple(part for part in self.parts if isinstance(part, Option))


def code_of(text: object) -> str:
    """The code of a message, or "" for plain text."""
    return text.code if isinstance(text, Message) else ""


def spell(text: str, spelling: Spelling) -> str:
    """`text` with its options and calls written in a front end's own way."""
    return _joined(text.parts, spelling) if isinstance(text, Message) else text


def joined(separator: str, parts: Iterable[Part]) -> Message:
    """`str.join` that keeps the options of what it joins. Empty text is left out."""
    spaced = [piece for part in parts if part for piece in (separator, part)]
    return Message(*spaced[1:])


def sentences(*texts: str) -> Message:
    """The texts that are not empty, one after another."""
    return joined(" ", texts)
