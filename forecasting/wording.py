"""How forecasts and decisions put a chance, a horizon and their method into words."""

import math

import pandas as pd

_TIME_WORDS = ("minute", "hour", "day", "week", "month", "season", "year", "decade", "generation")


def method_line(opening: str, draws: int, paths: int, seed: int) -> str:
    """How a result was computed: `opening`, the draws, and the seed if it mattered."""
    over = f"{draws:,} parameter draws" if draws > 1 else "one set of parameters"
    return f"{opening} {over} (seed {seed})" if paths or draws > 1 else f"{opening} {over}"


def truncation(error_bound: float) -> str:
    """The close of a line on method, with any bound on truncation error."""
    return f"; truncation error at most {error_bound:.1e}." if error_bound else "."


def within(horizon: float, unit: str = "", link: str = "within") -> str:
    """A horizon as a phrase. A unit that is a word agrees with it; a symbol is left alone."""
    if horizon == math.inf:
        return "at any time in the future"
    singular = unit.removesuffix("s")
    if singular.lower() in _TIME_WORDS:
        unit = singular if horizon == 1 else f"{singular}s"
    return f"{link} {horizon:g} {unit or ('unit of time' if horizon == 1 else 'units of time')}"


def percent(probability: float, beside: float | None = None) -> str:
    """A chance with the digits that it deserves, never rounded to certainty or impossibility.

    It gets more if it would otherwise read as equal to the target that it stands `beside`.
    """
    if 0 < probability < 1e-6:
        return "under 0.0001%"
    if 0.9995 <= probability < 1:
        return "over 99.9%"
    digits = 1 if probability < 0.0095 else 2 if probability < 0.985 else 3
    target = None if beside in (None, probability) else f"{100 * beside:.6g}"  # type: ignore[operator]
    while (text := f"{100 * probability:.{digits}g}") == target and digits < 6:
        digits += 1
    return f"{text}%"


def band_in_words(lower: float, upper: float, link: str = "to") -> str:
    """The ends of a band, whose far tails are too uncertain to give in figures."""
    low = "almost 0" if lower < 0.0005 < upper / 10 else percent(lower)
    high = "almost 100%" if lower < 0.9995 < upper else percent(upper)
    return f"{low} {link} {high}"


def averaged_chance(row: pd.Series, trials: int) -> str:
    """A row of `Forecast.table` in words, from so many independent `trials`; 0 if it is exact.

    Trials that all agree give a 95% limit. A slight chance that a few draws hold has no sure digit.
    """
    probability = row["probability"]
    if trials and probability in (0, 1):
        limit = abs(probability - float(f"{1 - 0.05 ** (1 / trials):.2g}"))
        return f"{'above' if probability else 'below'} {100 * limit:.6g}%"
    return "under 0.1%" if max(row["upper"], 1e-6) < probability < 0.001 else percent(probability)


def simulated_chance(probability: float, paths: int) -> str:
    """A share of `paths` in words, where it is not known how many of them are independent.

    Paths that all agree do not show certainty. Those of one draw share its fate, so the 95% limit
    is widened to a power of ten.
    """
    if probability in (0, 1):
        limit = 10 ** math.ceil(math.log10(3 / paths))
        return f"over {100 * (1 - limit):g}%" if probability else f"under {100 * limit:g}%"
    return percent(probability)
