"""Small turns of phrase that messages and reports share."""

import difflib
import math
from collections.abc import Collection, Iterable, Sequence


def in_a_row(items: Iterable[str], conjunction: str = "and") -> str:
    """Items as "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, options: Collection[str]) -> str:
    """A sentence with the option that was probably meant, or else all of them."""
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word[:200].lower(), lowered, 1)
    return f"Did you mean {lowered[close[0]]}?" if close else f"Choose from {', '.join(options)}."


def cited(title: str, references: Iterable[str]) -> str:
    """A model with its sources, as "the diffusion (Dennis 1989)"."""
    works = "; ".join(references)
    return f"the {title} ({works})" if works else f"the {title}"


def rounded(value: float) -> str:
    """An amount to three figures or the nearest whole, or in words if it is not finite."""
    if math.isnan(value):
        return "undetermined"
    if value == math.inf:
        return "infinite"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def roughly(value: float) -> str:
    """A forecast amount, which deserves two figures."""
    return rounded(float(f"{value:.2g}"))


def singular(unit: str) -> str:
    """The singular of a unit of time, as it follows "per"."""
    return unit.removesuffix("s") or unit or "unit of time"


def first_few(items: Sequence[str], most: int) -> str:
    """Items as "a, b and 3 more", with at `most` so many named."""
    named = ", ".join(items[:most])
    return f"{named} and {len(items) - most} more" if len(items) > most else named


def capital(text: str) -> str:
    """With its first letter in upper case, and the rest left alone."""
    return text[:1].upper() + text[1:]
