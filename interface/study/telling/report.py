"""A study as one HTML file, which holds its own styles and figures and runs no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from allee import plotting
from allee.common.basis import Basis, basis_of, provenance
from allee.common.errors import AlleeError, AlleeWarning, message_of
from allee.common.notes import Note, as_note, code_of, spell
from allee.common.summary import Heading, Summary, number
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.forecasting.decisions import Scenarios
from allee.forecasting.result import Forecast
from allee.plotting import canvas, kinds, plot
from allee.study.checks import inside
from allee.study.evidence import Evidence
from allee.study.outcome import Outcome
from allee.study.sections import sections
from allee.study.spelling import InStudy
from allee.study.telling import methods
from allee.study.telling.front import Front

_ROWS_SHOWN = 100
_FLAGGED = ("simulated", "not-converged")  # codes of the paragraphs that stand out
_FIRST = ("counts", "risk", "total")  # the plots that best show an answer, where a result has them
_SIZE = (4.8, 3.8)  # inches: the labels can still be read at a phone's width


class Picture(NamedTuple):
    address: str
    caption: str


class Grid(NamedTuple):
    """A table as text. With `labelled`, the first cell of a row is its name."""

    header: list[str]
    rows: list[list[str]]
    labelled: bool


class Part(NamedTuple):
    """A heading and what stands under it; if `folded`, until the reader opens it.

    Any advice in it is about the keys of `table` in the study file.
    """

    heading: str
    blocks: list[Any]
    folded: bool = False
    table: str = "forecast"


def _picture(result: Any, kind: str, caption: str = "", **options: Any) -> Picture:
    figure, image = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
    canvas.mark(plot(result, kind, ax=figure.add_subplot(), **options), Basis(), doubts_told=True)
    # A fixed salt and no date, so that one study gives one file.
    with matplotlib.rc_context({"svg.hashsalt": "allee", "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    address = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(address, caption or plotting.caption(result, kind))


def _pictures(result: Any, wanted: Iterable[str], caption: str = "", **options: Any) -> list[Any]:
    """Those of the wanted plots that the result has. One that it refuses is explained instead."""
    found: list[Any] = []
    for kind in (kind for kind in wanted if kind in kinds(result)):
        try:
            found.append(_picture(result, kind, caption, **options))
        except AlleeError as error:
            found.append(Note(f"No {kind} plot: ", message_of(error)))
    return found


def _first_picture(result: Any) -> Picture | None:
    """The one plot of the first screen."""
    try:
        own = kinds(result)
    except AlleeError:  # it has no plots
        return None
    wanted = [*(kind for kind in _FIRST if kind in own), *own]
    # The table of plans gives their bands, which would hide one another here.
    plain: dict[str, Any] = (
        {"band": False} if isinstance(result, Scenarios) and "risk" in own else {}
    )
    drawn = (each for kind in wanted for each in _pictures(result, [kind], **plain))
    return next((each for each in drawn if isinstance(each, Picture)), None)


def _grid(frame: pd.DataFrame) -> Grid:
    labelled = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    rows = [list(map(number, cells)) for cells in frame.itertuples(index=labelled, name=None)]
    header = [str(column) for column in frame.columns]
    if labelled:
        header.insert(0, str(frame.index.name or ""))
    return Grid(header, rows, labelled)


def _part(summary: Summary, pictures: Iterable[Any] = (), heading: str = "") -> Part:
    """A result's own summary, with pictures after its first section. Data are named once, above."""
    blocks: list[Any] = [block for block in summary.blocks if code_of(block) != "provenance"]
    first = next((i for i, b in enumerate(blocks) if isinstance(b, Heading)), len(blocks))
    blocks[first:first] = pictures
    return Part(heading or summary.heading, blocks)


def _about(table: str, parts: Iterable[Part]) -> list[Part]:
    return [part._replace(table=table) for part in parts]


def _data(name: str, kind: str, fit: Fit) -> list[Part]:
    source, frame = fit.source, fit.likelihood.table.frame
    citation = f" ({source.citation})" if source.citation else ""
    kind = kind.replace("_", " ")
    opening = f"{len(frame):,} rows of {kind} data from {source.name}{citation}."
    if source.simulated:
        opening = Note("SIMULATED. ", opening, code="simulated")
    shown = frame.head(_ROWS_SHOWN).rename(columns=source.label).reset_index(drop=True)
    # Data are shown in full: four figures would turn the date 2001.25 into 2001.
    shown = shown.map(lambda cell: f"{cell:.10g}" if isinstance(cell, float) else cell)
    rows = "The rows used" if len(frame) <= _ROWS_SHOWN else f"The first {_ROWS_SHOWN} rows"
    parts = [
        Part(name, [opening, source.account, list(source.notes)]),
        Part(rows, [shown], folded=True),
    ]
    return _about(inside("data", name), parts)


def _fit_pictures(evidence: Evidence) -> list[Any]:
    fit = evidence.fit
    own = [kind for kind in kinds(fit) if kind != "profile"]
    if len(evidence.fits) > 1 and own[0] == "curve":
        together = _pictures(dict(evidence.fits), ["curve"], "The data and the fitted curves.")
        residuals = f"Residuals of {evidence.used}. A trend or a bend is a sign of the wrong model."
        return together + _pictures(fit, own[1:], residuals)
    return _pictures(fit, own)


def _fit(fit: Fit, heading: str) -> Part:
    part = _part(fit.summary())
    return part._replace(heading=part.heading + heading)


def _fits(name: str, evidence: Evidence, sampled: bool) -> list[Part]:
    blocks: list[Any] = [*_fit_pictures(evidence), *evidence.notes]
    if evidence.comparison is not None:
        ranking = evidence.comparison.rename(
            columns={"llf": "log-likelihood", "aic": "AIC", "aicc": "AICc"}
        )
        blocks += [
            "The models, best first. The weight is each one's share of the support.",
            ranking,
        ]
    marked = (evidence.averaged or [evidence.used]) if sampled and len(evidence.fits) > 1 else ()
    fits = [_fit(fit, " (used below)" if k in marked else "") for k, fit in evidence.fits.items()]
    return _about(inside("data", name), [Part(name, blocks), *fits])


def _posterior(posterior: Posterior) -> Part:
    pictures = _pictures(posterior, ["states", "weights", "counts"])
    shown = 0 if "states" in kinds(posterior) else plotting.MOST_PANELS
    for name in posterior.draws.columns[:shown]:
        pictures += _pictures(posterior, ["marginal"], f"The posterior of {name}.", parameter=name)
    for label in posterior.fits:
        pictures += _pictures(posterior, ["predictive"], fit=label)
    for panel in plotting.panels(posterior, "years") if "years" in kinds(posterior) else ():
        pictures += _pictures(posterior, ["years"], **panel)
    return _part(posterior.summary(), pictures)


def _diagnostics(analysis: Outcome) -> list[Part]:
    return [_posterior(posterior) for posterior in analysis.posteriors] + [
        _part(rival.posterior.summary())._replace(folded=True)
        for rival in analysis.rivals.values()
        if rival.posterior is not None
    ]


def _forecast(risk: Forecast) -> Part:
    over_time = ["risk", "trajectories", "sites", "site_sizes", "diversity", "counts", "models"]
    wanted = over_time if "risk" in kinds(risk) else ["draws"]
    return _part(risk.summary(), _pictures(risk, wanted))


def _forecasts(analysis: Outcome) -> list[Part]:
    parts = [] if analysis.forecast is None else [_forecast(analysis.forecast)]
    if analysis.scenarios is not None:
        pictures = _pictures(analysis.scenarios, ["scenarios", "differences", "risk"])
        parts.append(_part(analysis.scenarios.summary(), pictures))
    for name, decision in analysis.decisions.items():
        part = _part(decision.summary(), _pictures(decision, ["decision"]))
        parts.append(part._replace(table=f"decisions.{name}"))
    for model, rival in analysis.rivals.items():
        for result in rival.results():
            part = _part(result.summary())
            parts.append(Part(f"Under {model}. {part.heading}", part.blocks, folded=True))
    return parts


def _unsaid(blocks: Iterable[Any], said: set[str]) -> list[Any]:
    """The blocks without what has been `said`, to which their own remarks are added."""

    def is_new(line: str) -> bool:
        return as_note(line).statement not in said

    found: list[Any] = []
    for block in blocks:
        if isinstance(block, list):
            block = list(filter(is_new, block))
            said.update(as_note(line).statement for line in block)
            if not block:
                continue
        elif isinstance(block, str) and not (block and is_new(block)):
            continue
        if isinstance(block, Heading) and found and isinstance(found[-1], Heading):
            found.pop()
        found.append(block)
    return found[:-1] if found and isinstance(found[-1], Heading) else found


def _arrange(part: Part, said: set[str]) -> list[tuple[str, Any]]:
    """Blocks by the names that the template knows, with neighbouring pictures side by side."""
    arranged: list[tuple[str, Any]] = []
    spelling = InStudy(part.table)
    for block in _unsaid(part.blocks, said):
        if isinstance(block, Picture):
            if not arranged or arranged[-1][0] != "pictures":
                arranged.append(("pictures", []))
            arranged[-1][1].append(block)
        elif isinstance(block, Heading):
            arranged.append(("heading", block.text))
        elif isinstance(block, pd.DataFrame):
            arranged.append(("table", _grid(block)))
        elif isinstance(block, list):
            arranged.append(("list", [spell(line, spelling) for line in block]))
        else:
            style = "flagged" if code_of(block) in _FLAGGED else "text"
            arranged.append((style, spell(block, spelling)))
    return arranged


def _own_part(table: str, result: Any, analysis: Outcome) -> Part:
    """A section's result: its summary, with all its plots and any data that are its own."""
    try:
        pictures = _pictures(result, kinds(result))
    except AlleeError:  # it has no plots
        pictures = []
    part, named = _part(result.summary(), pictures), [e.fit.source for e in analysis.data.values()]
    own = provenance(source for source in basis_of(result).sources if source not in named)[1:]
    return part._replace(blocks=[*own, *part.blocks], table=table)


def _contents(
    analysis: Outcome, further: Mapping[str, Forecast], said: set[str]
) -> dict[str, list[Part]]:
    data, sampled = analysis.data, analysis.study.sampled + analysis.study.cycle_data
    joined = analysis.posteriors[0].fits if analysis.study.integrate else {}
    contents = {
        "Data": [
            *(part for name in data for part in _data(name, data[name].kind, data[name].fit)),
            *(part for name, fit in joined.items() for part in _data(name, name, fit)),
        ],
        "Fits": [part for name in data for part in _fits(name, data[name], name in sampled)],
        "Tests": [
            _part(test.summary(), _pictures(test, ["null"]), f"{name}: {test.name}")._replace(
                table="test"
            )
            for name, evidence in data.items()
            if (test := evidence.test) is not None
        ],
        "Diagnostics": _about("posterior", _diagnostics(analysis)),
        "Forecast": _forecasts(analysis),
        **{
            sections()[k].title: [_own_part(k, result, analysis)]
            for k, result in analysis.sections.items()
        },
        **{title: [_forecast(risk)] for title, risk in further.items()},
    }
    return {
        title: [part._replace(blocks=_arrange(part, said)) for part in parts]
        for title, parts in contents.items()
        if parts
    }


def render(analysis: Outcome, further: Mapping[str, Forecast] | None = None) -> str:
    """The report. `further` forecasts, from outside the study, each get a section."""
    further = further or {}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("allee.study"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    paragraph = methods.paragraph(analysis)
    sources = [*analysis.sources, *(s for risk in further.values() for s in risk.sources)]
    citations = [source.citation for source in sources if not source.simulated]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AlleeWarning)  # given when the study ran
        warnings.filterwarnings("ignore", "Glyph .* missing")
        front = Front(analysis)
        picture = _first_picture(front.chief.result)
        contents = _contents(analysis, further, front.said())
    return environment.get_template("report.html").render(
        study=analysis.study,
        front=front,
        picture=picture,
        plans=None if front.plans is None else _grid(front.plans),
        sections=contents,
        paragraph=paragraph,
        abbreviations=methods.abbreviations(paragraph),
        references=methods.references(" ".join([paragraph, *citations]), citations),
        versions=methods.versions(),
    )
