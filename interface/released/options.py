"""How a population model of release 0.2 declared a setting."""

import math

from allee.common.options import Keyword, Limits

_TYPES: dict[type | None, str] = {
    None: "",
    bool: "flag",
    int: "whole",
    float: "number",
    str: "text",
    object: "data",
}
_ANY_NUMBER = Limits("a number", lambda value: not math.isnan(value))


class Setting(Keyword):
    """A keyword that a model takes as it is given. `written_as` is None if only Python can."""

    written_as: type | None = None

    def __init__(self, name: str, help: str = "", written_as: type | None = None) -> None:
        limits = _ANY_NUMBER if written_as is float else None
        super().__init__(name, _TYPES[written_as], help, limits=limits)
        self.written_as = written_as
