"""What the package raises and warns with.

Every refusal is an `AlleeError`. Any other exception is a fault in the package, and
the command line lets its traceback through.
"""

import inspect
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager

from allee.common.notes import Note, Piece


class _WithMessage(Exception):
    """Built from the parts of a `Note`, which it keeps as `message`.

    Its `args` and its text are plain strings, since tools that pass warnings between processes
    may refuse a subclass.
    """

    def __init__(self, *parts: Piece, code: str = "") -> None:
        kept = [part if isinstance(part, Piece) else str(part) for part in parts]
        self.message = Note(*kept, code=code)
        if len(kept) == 1 and isinstance(kept[0], Note):  # which keeps what it concerns
            self.message = kept[0].changed(code=self.message.code)
        super().__init__(str(self.message))


class AlleeError(_WithMessage):
    """The package refuses what it was given. `message` holds the reason as data."""


class DataError(AlleeError, ValueError):
    """The data cannot be used as given. The message names the place and the remedy."""


class ArgumentError(AlleeError, ValueError):
    """An argument has a value that cannot be used, or does not go with the others."""


class ArgumentTypeError(AlleeError, TypeError):
    """An argument is unknown, or of the wrong type."""


class ModelError(AlleeError, ValueError):
    """A model refuses its arguments."""


class ModelTypeError(ModelError, TypeError):
    """An argument of a model is of the wrong type."""


class TooLargeError(ModelError):
    """An exact solution would take too long, so paths must be simulated."""


class AlleeWarning(_WithMessage, UserWarning):
    """A result needs care. The message says why."""


class SimulatedDataWarning(AlleeWarning):
    """The table is simulated and must not be cited as data."""


def warn(*parts: Piece, code: str = "", category: type[AlleeWarning] = AlleeWarning) -> None:
    """Warn at the user's own line, however deep in the package the trouble was found."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("allee."):
        level, frame = level + 1, frame.f_back
    warnings.warn(category(*parts, code=code), stacklevel=level)


def quietly() -> AbstractContextManager[None]:
    """A context without our warnings, for work whose notes reach the reader in another way."""
    return warnings.catch_warnings(action="ignore", category=AlleeWarning)


def message_of(problem: BaseException) -> Note:
    """The text of an error or a warning, with any options that it refers to."""
    return problem.message if isinstance(problem, _WithMessage) else Note(str(problem))


def refusals_of(model: object) -> tuple[type[Exception], ...]:
    """What to catch when asking a model for something that it may not have.

    One written outside the package may say so with a plain ValueError. From ours that is a fault.
    """
    ours = type(model).__module__.startswith("allee.")
    return (AlleeError,) if ours else (AlleeError, ValueError)


def announced(notes: Iterable[Note]) -> list[Note]:
    """These notes, after warning of those that ask for it."""
    kept = list(notes)
    for note in kept:
        if note.warns:
            warn(note)
    return kept
