"""Telling a user's mistake from a fault in the package."""

import contextlib
import difflib
import dis
from collections.abc import Collection, Iterator

from allee.datasets.errors import DataError


def is_mistake(error: BaseException) -> bool:
    """Whether the package refused something on purpose.

    NumPy and Python raise ValueError and TypeError too, and those are faults of ours that need
    their traceback. So the error must come from a ``raise`` statement in the package itself.
    """
    if isinstance(error, DataError):
        return True
    trace = error.__traceback__
    if trace is None or not isinstance(error, ValueError | TypeError):
        return False
    while trace.tb_next is not None:
        trace = trace.tb_next
    frame = trace.tb_frame
    raised = dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    return raised and frame.f_globals.get("__name__", "").startswith("allee.")


@contextlib.contextmanager
def blame(place: str) -> Iterator[None]:
    """Turn a refusal into a `DataError` that says where in the user's input to look."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if not is_mistake(error):
            raise
        raise DataError(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, options: Collection[str]) -> str:
    """A sentence with the option that was probably meant, or else all of them."""
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word[:200].lower(), lowered, 1)
    return f"Did you mean {lowered[close[0]]}?" if close else f"Choose from {', '.join(options)}."
