"""Adding a model of your own to the package."""

from allee.common.errors import ArgumentTypeError
from allee.estimation.core.kinds import FitKind, FitModel
from allee.estimation.registry import register_kind, register_model
from allee.forecasting.registry import register_population
from allee.models.population import PopulationModel


def register(*parts: PopulationModel | FitModel | FitKind) -> None:
    """Make models known by name to fits, forecasts, saved files, studies and the command line.

    Registering a name again replaces it, but the package's own cannot be replaced.

    Parameters
    ----------
    *parts
        Each a `PopulationModel`; a `FitModel`, which adds a likelihood to a kind of data that
        the package reads; or a `FitKind`, for a new kind of data.

    Examples
    --------
    >>> from allee.models import DiffusionSimulator
    >>> from allee.models.population import ModelParameter, PopulationModel
    >>> class Walk(PopulationModel):
    ...     name, threshold, counts_individuals = "walk", 1.0, False
    ...     parameters = (ModelParameter("drift", lower=-10), ModelParameter("variance"))
    ...
    ...     def simulator(self, threshold):
    ...         return DiffusionSimulator(threshold=threshold)
    >>> register(Walk())
    >>> risk = allee.forecast(model="walk", drift=-1, variance=0.01, n0=20, horizon=10, paths=100)
    >>> risk.probability
    1.0
    """
    for part in parts:
        if isinstance(part, PopulationModel):
            register_population(part)
        elif isinstance(part, FitModel):
            register_model(part)
        elif isinstance(part, FitKind):
            register_kind(part)
        else:
            raise ArgumentTypeError(
                f"register takes a PopulationModel, a FitModel or a FitKind; got {part!r}."
            )
