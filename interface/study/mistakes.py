"""Saying where in a study a mistake lies, and what was probably meant."""

import contextlib
import difflib
from collections.abc import Collection, Iterator

from allee.common.errors import AlleeError, DataError, message_of
from allee.common.notes import Spelling, spell
from allee.study.spelling import InStudy


@contextlib.contextmanager
def errors_at(place: str, spelling: Spelling | None = None) -> Iterator[None]:
    """Turn a refusal into a `DataError` that opens with `place`, and advises a study's keys.

    Unless a `spelling` is given, `place` is the table whose keys are in use.
    """
    try:
        yield
    except AlleeError as error:
        message = message_of(error)
        text = spell(message, spelling or InStudy(place, named=True))
        raise DataError(f"{place}: {text}", code=message.code) from None


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, options: Collection[str]) -> str:
    """A sentence with the option that was probably meant, or else all of them."""
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word[:200].lower(), lowered, 1)
    return f"Did you mean {lowered[close[0]]}?" if close else f"Choose from {', '.join(options)}."
