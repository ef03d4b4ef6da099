"""How a kind of fit describes itself, once, to the command line, studies, plots and saving."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from allee.common.options import Keyword
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.display import Display
from allee.estimation.core.fit import Fit


@dataclass(frozen=True)
class FitKind:
    """A kind of data, and the function that fits it.

    Attributes
    ----------
    name
        The ``kind`` of a study's data set and, with hyphens, the name after ``allee fit``.
    function
        Called as ``function(data, model=..., **keywords)``, without the model if it has none.
    help
        One line on what is fitted, a blank line, and then the columns.
    example
        The arguments of an example command.
    models
        The names that `function` takes, the default first.
    columns
        Our names for its columns. Each is also a keyword that gives the user's name for it.
    forecastable
        Whether it estimates a parameter of some population model, and so enters a study's
        posterior unasked.
    finding
        What an Allee effect in such data means, as a sentence without its full stop.
    component
        Whether that is only one component of fitness, rather than the population's growth.
    saved
        Its classes of likelihood and fit, by their names in saved files. A name never changes.
    display
        Its plots, and how their axes read. By default a curve, residuals and a profile.
    own_files
        The endings of files that are no tables, and that `function` reads from their path.
    """

    name: str
    function: Callable[..., Fit]
    help: str
    example: str = ""
    models: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    options: tuple[Keyword, ...] = ()
    forecastable: bool = False
    finding: str = ""
    component: bool = False
    saved: Mapping[str, type] = field(default_factory=dict)
    display: Display = field(default_factory=Display)
    own_files: tuple[str, ...] = ()


@dataclass(frozen=True)
class FitModel:
    """One more model for a kind of data that the package already reads.

    Attributes
    ----------
    kind
        The name of the `FitKind`, such as "census".
    name
        What ``model=`` calls it.
    likelihood
        Built as ``likelihood(table, name)`` from that kind's columns.
    """

    kind: str
    name: str
    likelihood: type[Likelihood]


FORMULA = Keyword("formula", "text", 'Covariates or groups, as "site + log(age)".')
FIXED = Keyword("fixed", "values", "Hold a parameter at a known value.")
