"""Telling a refusal from a fault, across the layers that raise them."""

from allee.common.errors import AlleeError, AlleeWarning
from allee.common.notes import Message
from allee.models.errors import ModelError

REFUSALS = (AlleeError, ModelError)
"""What the package raises on purpose. Anything else is a fault, and needs its traceback."""


def refusals_of(likelihood: object) -> tuple[type[Exception], ...]:
    """What to catch when asking a likelihood for a test that it may not have.

    One written outside the package may say so with a plain ValueError. From ours that is a fault.
    """
    if type(likelihood).__module__.startswith("allee."):
        return REFUSALS
    return (*REFUSALS, ValueError)


def message_of(problem: BaseException) -> Message:
    """The text of an error or a warning, with any options that it refers to."""
    if isinstance(problem, AlleeError | AlleeWarning):
        return problem.message
    if isinstance(problem, ModelError):
        return Message(*problem.args)
    return Message(str(problem))
