"""Reading the text of an option."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import allee
from allee.common.errors import ArgumentError


def split(text: str, option: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ArgumentError(f"{option} takes NAME=VALUE; got {text!r}.")
    return name, value


def pairs(
    texts: Iterable[str] | None, option: str, read: Callable[[str], Any] = str
) -> dict[str, Any]:
    """Each NAME=VALUE of a repeated option."""
    found = {}
    for name, value in (split(text, option) for text in texts or ()):
        if name in found:
            raise ArgumentError(f"{option} gives {name} twice. Keep one.")
        found[name] = read(value)
    return found


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentError(f"{text!r} is not a number.") from None


def numbers(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [number(part) for part in text.split(",")]


def ranges(texts: list[str]) -> Any:
    return True if texts == ["all"] else [numbers(text) for text in texts]


def truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentError(f"{text!r} is neither true nor false.")
    return text.lower() == "true"


def whole(text: str) -> int:
    if not (value := number(text)).is_integer():
        raise ArgumentError(f"{text!r} is not a whole number.")
    return int(value)


def literal(text: str) -> Any:
    from allee.notation import parse_literal

    return parse_literal(text)


def distribution(text: str) -> Any:
    from allee.notation import parse_distribution

    return parse_distribution(text)


def start(text: str) -> Any:
    """A number or, for a population with classes, a list or table of them."""
    return literal(text) if text.lstrip().startswith(("[", "{")) else number(text)


def parameter(text: str) -> Any:
    """A number, a distribution, a schedule, or the path of a saved result that estimates it.

    For a life cycle it may be a list or table of the first three.
    """
    from allee.notation import parse_parameter

    def each(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: each(inner) for name, inner in value.items()}
        return list(map(each, value)) if isinstance(value, list) else parse_parameter(str(value))

    if text.lstrip().startswith(("[", "{")):
        return each(literal(text))
    return Path(text) if text.lower().endswith((".json", ".nc")) else parse_parameter(text)


def model(text: str) -> Any:
    """A name, or the TOML file or saved file of a life cycle."""
    if text.lower().endswith(".json"):
        from allee.forecasting.stages.build import LifeCycle

        if not isinstance(cycle := allee.load(text), LifeCycle):
            raise allee.DataError(f"{text} holds no life cycle. Save what allee.stages returns.")
        return cycle
    if not text.lower().endswith(".toml"):
        return text
    from allee.study.topics.life_cycle import from_file

    return from_file(Path(text))


def saved(path: Path | str, *families: str) -> Any:
    """A saved result, which must be of one of the public classes named."""
    result = allee.load(path)
    if "Posterior" in families:
        result = getattr(result, "posterior", result)  # that of a forecast from counts
    if not isinstance(result, tuple(getattr(allee, family) for family in families)):
        from allee.storage.kinds import kind_of

        wanted = " or ".join(families).lower()
        raise allee.DataError(f"{path} holds a {kind_of(result)}; this needs a saved {wanted}.")
    return result


def opened(value: Any) -> Any:
    """The saved posterior or fit at a path. Any other value is itself."""
    return saved(value, "Posterior", "Fit") if isinstance(value, Path) else value
