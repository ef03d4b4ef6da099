"""Commands that start from saved fits, and the planning of an experiment."""

from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import values as v
from allee.cli.flags import flag, takes
from allee.cli.output import Result
from allee.cli.population import at_conditions, typed
from allee.common.errors import ArgumentError
from allee.common.notes import Note
from allee.common.options import AT

Fits = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved by `allee fit --save`.")]
_TESTS = {
    "allee": "allee_test",
    "fit": "goodness_of_fit",
    "poisson": "poisson_test",
    "dispersion": "dispersion_test",
    "wald": "wald_test",
}


@takes("Fit.allee_test")
def test(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="Saved by `allee fit --save`.")],
    kind: Annotated[
        str,
        typer.Option(
            help="allee; fit (goodness of fit); for broods, poisson or dispersion; for birth "
            "rates, wald."
        ),
    ] = "allee",
    method: Annotated[
        str | None, typer.Option(help="bootstrap (the default) or asymptotic.")
    ] = None,
    **options: Any,
) -> Result:
    """Test a fit for an Allee effect, or its goodness of fit.

    \b
    Example:
      allee test fit.json --seed 1
    """
    from allee.common.checks import choose

    kind, loaded = choose(kind, _TESTS, "--kind"), v.saved(fit, "Fit")
    if (run := getattr(loaded, _TESTS[kind], None)) is None:
        raise ArgumentError(f"The {loaded.likelihood.title} has no {kind} test.")
    if kind not in ("dispersion", "wald"):
        return Result(value=run(method or "bootstrap", **options))
    if method is not None:
        raise ArgumentError(f"The {kind} test has one method. Leave out --method.")
    return Result(value=run())


@takes("likelihood_ratio_test")
def compare(
    fits: Fits,
    test: Annotated[
        bool,
        typer.Option("--test", help="Test the first of two fits against the larger second."),
    ] = False,
    **options: Any,
) -> Result:
    """Rank models of the same data, or test one against another.

    \b
    Example:
      allee compare fit.json ne.json
    """
    from allee.common.basis import provenance
    from allee.common.summary import Summary

    loaded = [v.saved(path, "Fit") for path in fits]
    if test:
        if len(loaded) != 2:
            raise ArgumentError("--test takes two fits, the smaller model first.")
        reduced, full = loaded
        return Result(value=allee.likelihood_ratio_test(reduced, full, **options))
    for labels in ([f.model for f in loaded], [p.stem for p in fits], [str(p) for p in fits]):
        if len(named := dict(zip(labels, loaded, strict=True))) == len(loaded):
            break
    table, source = allee.compare(named), loaded[0].source
    criterion = table.attrs["criterion"]
    notes = [Note(f"{name}: ", note) for name, fit in named.items() for note in fit.notes]
    opening = f"Best first. delta and the Akaike weight use {criterion}."
    table.attrs["simulated"] = source.simulated
    return Result(
        Summary("Models compared", [*provenance([source]), opening, table, notes]),
        {"result": "comparison", "simulated": source.simulated, "notes": notes}
        | {"criterion": criterion, "table": table, "sources": [source]},
        value=named,
        table=table,
    )


@takes("sample", lambda: [flag(AT)])
def sample(fits: Fits, **options: Any) -> Result:
    """Sample the posterior of a fit, or of several jointly.

    Several fits are labelled by their kind of data, as in --convert mating.theta=2.

    \b
    Example:
      allee sample fit.json --prior "theta=lognorm(2, scale=1)" --seed 1 --save post.nc
    """
    from allee.estimation.core.parts import Conditions

    loaded, at = [v.saved(path, "Fit") for path in fits], options.pop("at", {})
    conditions = [Conditions.of(fit.likelihood) for fit in loaded]
    covariates = {name for own in conditions for name in own.covariates}
    covariates |= {"cluster" for own in conditions if own.cluster}
    if unknown := typed(at, loaded).keys() - covariates:
        raise ArgumentError(f"--at names {min(unknown)}, on which no fit depends.")
    return Result(value=at_conditions(allee.sample(loaded, **options), at))


@takes("average")
def average(
    posteriors: Annotated[
        list[Path], typer.Argument(metavar="POSTERIOR...", help="Saved by `allee sample --save`.")
    ],
    **options: Any,
) -> Result:
    """Combine posteriors of different models into one.

    \b
    Example:
      allee average rh.nc ne.nc --save both.nc
    """
    loaded = [v.saved(path, "Posterior") for path in posteriors]
    return Result(value=allee.average(loaded, **options))


@takes("power_analysis")
def power(
    *,
    replicates: Annotated[
        str | None, typer.Option(metavar="COUNTS", help="Populations at every size, or at each.")
    ] = None,
    target: Annotated[
        float | None, typer.Option(help="Or find the replicates that give this power.")
    ] = None,
    **options: Any,
) -> Result:
    """A release experiment's power, or the replicates it needs.

    \b
    Example:
      allee power --founders 2,4,8,16 --rho 0.5 --theta 6 --replicates 6 --simulations 200
    """
    if (replicates is None) == (target is None):
        raise ArgumentError("Give either --replicates, for the power, or --target, for replicates.")
    if target is not None:
        return Result(value=allee.replicates_needed(power=target, **options))
    counts = v.numbers(str(replicates))
    return Result(
        value=allee.power_analysis(replicates=counts if counts[1:] else counts[0], **options)
    )


@takes("demography")
def demography(
    survival: Annotated[Path, typer.Argument(help="A saved life table, death rate or posterior.")],
    broods: Annotated[Path, typer.Argument(help="A saved brood fit or posterior.")],
    **options: Any,
) -> Result:
    """R0, generation time and r, from survival and broods.

    \b
    Example:
      allee demography life.json broods.json --first-brood 110 --brood-interval 10 --daughters 1
    """
    lives, births = (v.saved(path, "Fit", "Posterior") for path in (survival, broods))
    return Result(value=allee.demography(lives, births, **options))


def show(file: Annotated[Path, typer.Argument(metavar="FILE", help="From --save.")]) -> Result:
    """Print, plot or export a saved result.

    \b
    Example:
      allee show fit.json --plot residuals.png --plot-kind residuals
    """
    return Result(value=allee.load(file))


COMMANDS = (test, compare, power, sample, average, demography, show)
