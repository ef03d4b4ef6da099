"""Census series: counts over time, fitted as a diffusion or as a birth-death process."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from allee.estimation.census.fit import CensusFit, fit_census

__all__ = ["CensusFit", "fit_census"]


def __getattr__(name: str) -> Any:
    """The fits load on first use, since a forecast from counts needs none of them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from allee.estimation.census import fit

    return getattr(fit, name)
