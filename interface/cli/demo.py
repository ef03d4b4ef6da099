"""The demonstration: real data, from fit to decision."""

import io
import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import allee
from allee.cli import terminal
from allee.cli.output import Json, Reply
from allee.cli.studies import template
from allee.common.errors import ArgumentError

if TYPE_CHECKING:
    from allee.forecasting.result import Forecast
    from allee.study.analysis import Analysis

_STEM = "allee-demo"


def fresh_names(folder: Path) -> tuple[Path, Path]:
    """Names for the figure and the report that no file has."""
    stems = itertools.chain([_STEM], (f"{_STEM}-{n}" for n in itertools.count(2)))
    pairs = ((folder / f"{stem}.png", folder / f"{stem}.html") for stem in stems)
    return next(pair for pair in pairs if not any(map(os.path.lexists, pair)))


def _figure(weevils: "Analysis", fish: "Forecast") -> bytes:
    from matplotlib.figure import Figure

    [evidence] = weevils.data.values()
    panels = {
        "Weevils: mating (Nishigaki's counts)": dict(evidence.fits),
        "Weevils: risk, at assumed birth and death rates": weevils.forecast,
        "Weevils: founders needed, at the same rates": weevils.decisions["founders"],
        "Poeciliopsis: loss of a form (Moore's tables)": fish,
    }
    figure, image = Figure(figsize=(10.5, 8)), io.BytesIO()
    figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.1)
    for ax, (title, result) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        allee.plot(result, ax=ax)
        ax.set_title("")
        ax.set_title(title, loc="left", fontsize=11, fontweight="bold")
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def _story(weevils: "Analysis", fish: "Forecast") -> str:
    from allee.common.summary import Block, Heading, Summary, number
    from allee.forecasting.wording import percent

    [evidence] = weevils.data.values()
    risk, given = weevils.forecast, weevils.study.forecast
    assert risk is not None and evidence.test is not None
    exponential, hyperbola = evidence.fits["NE"], evidence.fits["RH"]
    critical, founders = risk.derived.loc["critical_size"], weevils.decisions["founders"]
    blocks: list[Block] = [
        Heading("Azuki bean weevils (Nishigaki 1963; real counts)"),
        [
            evidence.test.headline(),
            "Females mate more often where males are denser. Whether that endangers a population "
            "depends on its birth and death rates.",
            f"The exponential mating curve (NE, beta = {exponential.params['beta']:.3f}) fits "
            f"better than the hyperbola (RH, theta = {number(hyperbola.params['theta'])} "
            f"{hyperbola.source.units['density']}), by {hyperbola.aicc - exponential.aicc:.1f} in "
            f"AICc. The figures below use {evidence.used}.",
            f"ASSUMED, since mating trials cannot tell: birth rate {given['birth_rate']:g}, death "
            f"rate {given['death_rate']:g}, {given['n0']:g} weevils at the start, and one weevil "
            "for each unit of density. What follows is an illustration, not a fact about weevils.",
            f"Below {critical['estimate']:.1f} weevils (95% band {critical['lower']:.1f} to "
            f"{critical['upper']:.1f}), deaths outrun births.",
            risk.headline(),
            founders.headline(),
        ],
        Heading("Poeciliopsis fishes (Moore 1975; real laboratory tables)"),
        [
            "An all-female form needs the sperm of a bisexual one, and competes with it. Survival, "
            "broods and insemination are estimated; cannibalism, the sex ratio and the starting "
            "population are assumed.",
            fish.headline(),
            f"By then the bisexual form is lost first in {percent(fish.causes['bisexual'])} of "
            f"populations, and the all-female form in {percent(fish.causes['unisexual'])}.",
            "This follows Moore in letting the all-female form's insemination rise as the square "
            "of the number of males. His own trials do not support that, and it sways the risk.",
        ],
    ]
    return Summary("From mating trials to extinction risk", blocks)


def demo(
    output: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to put the figure and the report.")
    ] = Path(),
    json: Json = False,
) -> Reply:
    """See it work, on real counts of weevils and fish.

    Writes allee-demo.png and allee-demo.html, or takes fresh names if those exist.

    \b
    Example:
      allee demo
    """
    terminal.status("Fitting, sampling and forecasting the weevils (the first run compiles)...")
    from allee.datasets.writing import write_atomically
    from allee.destination import check_destination
    from allee.documents import describe
    from allee.study.analysis import run
    from allee.study.schema import parse_study
    from allee.study.telling.report import render

    if output.is_file() or (output.suffix in (".html", ".png") and not output.is_dir()):
        raise ArgumentError(f"--output takes a folder, and {output} names a file.")
    output.mkdir(parents=True, exist_ok=True)
    check_destination(fresh_names(output)[0], overwrite=False)
    weevils = run(parse_study(template("demo.toml"), Path("demo.toml")))
    terminal.status("Forecasting Poeciliopsis...")
    fish = allee.forecast_poeciliopsis(horizon=730, draws=100, paths=2000, seed=weevils.study.seed)
    terminal.status("Drawing...")
    image, page = _figure(weevils, fish), render(weevils, {"Poeciliopsis": fish})
    figure, report = fresh_names(output)
    with terminal.writing():
        write_atomically(figure, image)
        write_atomically(report, page)
    kept = ""
    if figure.stem != _STEM:
        kept = f" The earlier {_STEM} files are kept, so these have new names."
    closing = (
        f"Wrote {figure} and {report}.{kept}\nFor counts of your own, run "
        "`allee forecast-census counts.csv`; for a whole study, `allee init`."
    )
    files = {"poeciliopsis": fish, "figure": str(figure), "report": str(report)}
    return Reply(f"{_story(weevils, fish)}\n\n{closing}", describe(weevils) | files if json else {})


COMMANDS = (demo,)
