"""Posterior sampling for any fit, or for several at once."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from allee.common.checks import check_count
from allee.common.errors import warn
from allee.common.notes import Level, Note, Option, about
from allee.common.options import CONVERT, SCALE, SEED, Keyword, between, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.estimation.bayes.density import Run
from allee.estimation.bayes.diagnostics import COLUMNS, LEAST_STEPS, RHAT_BELOW, ess_wanted
from allee.estimation.bayes.joint import Sampling, Target, label_fits
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Prior, prior_call
from allee.estimation.core.parts import Remarks

MAX_DRAWS = 1_000_000
MAX_STEPS = 200_000


def _run(target: Target, draws: int, max_steps: int, seed: int) -> Run:
    from allee.estimation.bayes import ensembles  # emcee is slow to import

    size, each = len(target.names), -(-draws // ensembles.ENSEMBLES)
    if len(target.fits) == 1 and not target.priors:
        [(label, fit)] = target.fits.items()
        exact = Sampling.of(fit.likelihood).exact_posterior(
            each * ensembles.ENSEMBLES, stream(seed, Stream.FIRST_POINTS)
        )
        if exact is not None:
            exact = exact * target.links[label].factors
            independent = np.tile([1.0, len(exact), len(exact)], (size, 1))
            return Run(exact.reshape(-1, each, size), independent, 0, converged=True)
    run = ensembles.run_ensembles(target.density(), draws, max_steps, seed)
    return run._replace(draws=target.space.natural(run.draws))


def not_converged(run: Run, draws: int, max_steps: int, call: str = "sample") -> Note:
    """Why a run of this public `call` does not count, with the remedy."""
    remedy = Note("Give more informative priors or a simpler model.")
    if max_steps < MAX_STEPS:
        longer = Option("max_steps", min(max(4 * max_steps, 10_000), MAX_STEPS), call)
        remedy = Note(
            "Allow more steps with ",
            longer,
            ", or give more informative priors or a simpler model.",
        )
    short = ", which are too few to judge by" if run.steps < LEAST_STEPS else ""
    short += f", of which {run.divergent:.1%} diverged" if run.divergent else ""
    return Note(
        f"The sampler had not converged after {run.steps} steps{short}: R-hat reaches "
        f"{np.fmax.reduce(run.diagnostics[:, 0]):.3f} (wanted: below {RHAT_BELOW}) and "
        f"ESS falls to {run.diagnostics[:, 1:].min():.0f} (wanted: above "
        f"{ess_wanted(draws):g}). Do not rely on these draws. ",
        remedy,
        code="not-converged",
        level=Level.INVALID,
    )


def sample(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
    priors: Mapping[str, Prior] | None = None,
    *,
    shared: Sequence[str] = (),
    scale: float | None = None,
    convert: Mapping[str, float] | None = None,
    draws: int = 4000,
    max_steps: int = 10_000,
    seed: int | None = None,
) -> Posterior:
    """Sample the posterior with four independent emcee ensembles.

    It runs until every R-hat is below 1.01 and every ESS above 1,000 (or half of `draws`, if that
    is less), and warns if `max_steps` comes first. A posterior assumes its model: it is
    not a test for an Allee effect.

    Parameters
    ----------
    fit
        One fit, or a list or dict of fits to independent data. A list is labelled by kind:
        "mating", "extinction", ... A name that several fits use without sharing it becomes
        ``label.name``.
    priors
        Frozen scipy.stats distributions by parameter name, in place of the defaults.
    shared
        Parameters that are one and the same in every fit that has them. Warns if the
        sources conflict.
    scale
        Individuals per unit of density. Turns densities into head counts, so that a theta from
        mating trials can be shared with one from releases or a census.
    convert
        Any other change of unit, as a factor: ``{"birth_rate.birth_rate": 0.02}``.
    draws
        How many draws to keep, rounded up to a multiple of four.
    max_steps
        The longest that each ensemble may run. A run of under 60 steps never counts as converged.
    seed
        Makes the result repeatable. By default a new one is drawn, and kept in the result.

    Returns
    -------
    Posterior
        The ``draws``, their ``table`` of estimates, and whether they ``converged``.

    Examples
    --------
    >>> fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"), "RH")
    >>> round(sample(fit, seed=1).draws["theta"].median())
    2
    """
    draws = check_count(draws, "draws", 100, MAX_DRAWS)
    max_steps = check_count(max_steps, "max_steps", 12, MAX_STEPS)
    seed = resolve_seed(seed)
    target = Target(label_fits(fit), priors, shared, scale, convert)
    conflict = target.conflict()
    run = _run(target, draws, max_steps, seed)
    diagnostics = pd.DataFrame(run.diagnostics, target.names, COLUMNS)
    problems = [conflict] if conflict else []
    if not run.converged:
        problems.append(not_converged(run, draws, max_steps))
    for problem in problems:
        warn(problem)
    inherited: list[str] = []
    for label, each in target.fits.items():
        routine = Remarks.of(each.likelihood).cautions(
            each.solution
        )  # these reach readers through `basis`
        own = [note for note in each.basis.without(Level.INVALID).notes if note not in routine]
        inherited += about(label if len(target.fits) > 1 else "", own)
    return Posterior(
        draws=pd.DataFrame(run.draws.reshape(-1, len(target.names)), columns=target.names),
        fits=target.fits,
        links=target.links,
        units={parameter.name: parameter.unit for parameter in target.parameters},
        priors=target.describe_priors(),
        given_priors={name: prior_call(prior) for name, prior in target.priors.items()},
        diagnostics=diagnostics,
        converged=run.converged,
        chains=len(run.draws),
        steps=run.steps,
        seed=seed,
        notes=(*problems, *target.notes, *target.prior_driven(), *inherited),
    )


def as_posterior(source: Fit | Posterior, draws: int, seed: int) -> Posterior:
    """A posterior as it is, or a fit's under its default priors."""
    return (
        source
        if isinstance(source, Posterior)
        else sample(source, draws=max(draws, 100), seed=seed)
    )


declare(
    sample,
    Keyword("priors", "priors", 'As in scipy.stats: "theta=lognorm(2, scale=1)".'),
    Keyword("shared", "texts", "A parameter that the fits share.", hint="NAME"),
    SCALE,
    CONVERT,
    Keyword("draws", "whole", "How many to keep.", limits=between(100, MAX_DRAWS)),
    Keyword(
        "max_steps", "whole", "Give up, with a warning, after these.", limits=between(12, MAX_STEPS)
    ),
    SEED,
)
