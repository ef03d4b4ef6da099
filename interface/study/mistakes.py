"""Saying where in a study a mistake lies, and what was probably meant."""

import contextlib
from collections.abc import Iterator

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
