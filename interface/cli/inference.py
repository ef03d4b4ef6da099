"""Commands that start from saved fits, and the planning of an experiment."""

from pathlib import Path
from typing import Annotated, Any

import typer

import allee
from allee.cli import options as o
from allee.cli.output import Result
from allee.common.errors import ArgumentError
from allee.common.notes import Note

Fits = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved by `allee fit --save`.")]
_TESTS = {
    "allee": "allee_test",
    "fit": "goodness_of_fit",
    "poisson": "poisson_test",
    "dispersion": "dispersion_test",
    "wald": "wald_test",
}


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
    replicates: o.Replicates = 1999,
    seed: o.Seed = None,
) -> Result:
    """Test a fit for an Allee effect, or its goodness of fit.

    \b
    Example:
      allee test fit.json --seed 1
    """
    from allee.common.checks import choose

    kind, loaded = choose(kind, _TESTS, "--kind"), o.saved(fit, "Fit")
    if (run := getattr(loaded, _TESTS[kind], None)) is None:
        raise ArgumentError(f"The {loaded.likelihood.title} has no {kind} test.")
    if kind not in ("dispersion", "wald"):
        return Result(value=run(method or "bootstrap", replicates=replicates, seed=seed))
    if method is not None:
        raise ArgumentError(f"The {kind} test has one method. Leave out --method.")
    return Result(value=run())


def compare(
    fits: Fits,
    test: Annotated[
        bool,
        typer.Option("--test", help="Test the first of two fits against the larger second."),
    ] = False,
    method: o.Method = "bootstrap",
    replicates: o.Replicates = 1999,
    seed: o.Seed = None,
) -> Result:
    """Rank models of the same data, or test one against another.

    \b
    Example:
      allee compare fit.json ne.json
    """
    from allee.common.basis import provenance
    from allee.common.summary import Summary

    loaded = [o.saved(path, "Fit") for path in fits]
    if test:
        if len(loaded) != 2:
            raise ArgumentError("--test takes two fits, the smaller model first.")
        reduced, full = loaded
        return Result(
            value=allee.likelihood_ratio_test(
                reduced, full, method, replicates=replicates, seed=seed
            )
        )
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


def sample(
    fits: Fits,
    prior: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TEXT", help='As in scipy.stats: "theta=lognorm(2, scale=1)".'),
    ] = None,
    shared: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A parameter that the fits share.")
    ] = None,
    scale: o.Scale = None,
    convert: o.Convert = None,
    at: o.At = None,
    draws: Annotated[int, typer.Option(help="How many to keep.")] = 4000,
    max_steps: Annotated[int, typer.Option(help="Give up, with a warning, after these.")] = 10_000,
    seed: o.Seed = None,
) -> Result:
    """Sample the posterior of a fit, or of several jointly.

    Several fits are labelled by their kind of data, as in --convert mating.theta=2.

    \b
    Example:
      allee sample fit.json --prior "theta=lognorm(2, scale=1)" --seed 1 --save post.nc
    """
    from allee.notation import parse_distribution

    priors = o.pairs(prior, "--prior", parse_distribution)
    loaded = [o.saved(path, "Fit") for path in fits]
    options: dict[str, Any] = {
        "scale": scale,
        "convert": o.pairs(convert, "--convert", o.number),
        "seed": seed,
    }
    covariates = {name for fit in loaded for name in fit.likelihood.covariates}
    covariates |= {"cluster" for fit in loaded if fit.likelihood.cluster}
    if unknown := o.typed(o.pairs(at, "--at"), loaded).keys() - covariates:
        raise ArgumentError(f"--at names {min(unknown)}, on which no fit depends.")
    posterior = allee.sample(
        loaded, priors, shared=shared or (), draws=draws, max_steps=max_steps, **options
    )
    return Result(value=o.at_conditions(posterior, at))


def power(
    founders: Annotated[str, typer.Option(metavar="SIZES", help="Release sizes, as 2,4,8,16.")],
    rho: Annotated[float, typer.Option(help="Assumed deaths over births.")],
    theta: Annotated[float, typer.Option(help="Assumed size at which half the females mate.")],
    replicates: Annotated[
        str | None, typer.Option(metavar="COUNTS", help="Populations at every size, or at each.")
    ] = None,
    target: Annotated[
        float | None, typer.Option(help="Or find the replicates that give this power.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The level of the test.")] = 0.05,
    method: o.Method = "bootstrap",
    simulations: Annotated[int, typer.Option(help="Experiments to simulate.")] = 1000,
    bootstraps: Annotated[int, typer.Option(help="Bootstrap replicates for each.")] = 199,
    seed: o.Seed = None,
) -> Result:
    """A release experiment's power, or the replicates it needs.

    \b
    Example:
      allee power --founders 2,4,8,16 --rho 0.5 --theta 6 --replicates 6 --simulations 200
    """
    if (replicates is None) == (target is None):
        raise ArgumentError("Give either --replicates, for the power, or --target, for replicates.")
    sizes = o.numbers(founders)
    options: dict[str, Any] = {
        "rho": rho,
        "theta": theta,
        "alpha": alpha,
        "method": method,
        "seed": seed,
    }
    options |= {"simulations": simulations, "bootstraps": bootstraps}
    if target is not None:
        return Result(value=allee.replicates_needed(sizes, power=target, **options))
    counts = o.numbers(str(replicates))
    return Result(value=allee.power_analysis(sizes, counts if counts[1:] else counts[0], **options))


def demography(
    survival: Annotated[Path, typer.Argument(help="A saved life table, death rate or posterior.")],
    broods: Annotated[Path, typer.Argument(help="A saved brood fit or posterior.")],
    first_brood: Annotated[float, typer.Option(help="A female's age at her first brood.")],
    brood_interval: Annotated[float, typer.Option(help="The time between broods.")],
    daughters: Annotated[float, typer.Option(help="The female share of the young.")],
    last_brood: Annotated[
        float | None, typer.Option(help="By default the life table's end.")
    ] = None,
    draws: Annotated[int, typer.Option(help="From the posteriors.")] = 4000,
    seed: o.Seed = None,
) -> Result:
    """R0, generation time and r, from survival and broods.

    \b
    Example:
      allee demography life.json broods.json --first-brood 110 --brood-interval 10 --daughters 1
    """
    lives, births = (o.saved(path, "Fit", "Posterior") for path in (survival, broods))
    ages: dict[str, Any] = {
        "first_brood": first_brood,
        "brood_interval": brood_interval,
        "last_brood": last_brood,
    }
    return Result(
        value=allee.demography(lives, births, **ages, daughters=daughters, draws=draws, seed=seed)
    )


def show(file: Annotated[Path, typer.Argument(metavar="FILE", help="From --save.")]) -> Result:
    """Print, plot or export a saved result.

    \b
    Example:
      allee show fit.json --plot residuals.png --plot-kind residuals
    """
    return Result(value=allee.load(file))


COMMANDS = (test, compare, power, sample, demography, show)
