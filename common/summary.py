"""Summaries: written once as blocks, shown as text in a terminal and as HTML in a notebook."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import pandas as pd

from allee.common.notes import Message, Spelling, code_of, sentences, spell
from allee.datasets.table import Source

SIMULATED = Message(
    "SIMULATED DATA: this result rests on simulated data and must not be cited as evidence.",
    code="simulated",
)
_WIDTH = 96


@dataclass(frozen=True)
class Heading:
    text: str


# A paragraph, a heading, a table, or a list of points. Empty ones are skipped.
Block: TypeAlias = str | Heading | pd.DataFrame | list[str]


def number(value: Any) -> str:
    """Four significant figures, whole numbers in full, and a dash where there is no value."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def significance(pvalue: float) -> str:
    """A p-value as a clause. One that has underflowed is small, not zero."""
    return "p < 1e-300" if pvalue == 0 else f"p = {number(pvalue)}"


def _data_line(source: Source) -> Message:
    citation = f" ({source.citation})" if source.citation else ""
    return Message(
        sentences(f"Data: {source.name}{citation}.", source.account, *source.notes),
        code="provenance",
    )


def provenance(sources: Iterable[Source]) -> list[Block]:
    """The opening of any summary: the mark on simulated data, and what data were used.

    The mark has the code "simulated", and each line on data the code "provenance".
    """
    sources = list(sources)
    mark = SIMULATED if any(source.simulated for source in sources) else ""
    return [mark, *dict.fromkeys(map(_data_line, sources))]


def _spelled(block: Block, spelling: Spelling) -> Block:
    def respell(text: str) -> str:
        return Message(spell(text, spelling), code=code_of(text))

    if isinstance(block, str):
        return respell(block)
    if isinstance(block, list):
        return [respell(point) for point in block]
    return block


class Summary(str):
    """A readable account of a result. It is its own text, and keeps its `blocks` for reports."""

    heading: str
    blocks: tuple[Block, ...]

    def __new__(cls, heading: str, blocks: Sequence[Block]) -> Self:
        kept = tuple(block for block in blocks if isinstance(block, Heading) or len(block))
        parts = [f"{heading}\n{'=' * min(len(heading), _WIDTH)}", *map(_as_text, kept)]
        self = super().__new__(cls, "\n\n".join(parts))
        self.heading, self.blocks = heading, kept
        return self

    def spelled(self, spelling: Spelling) -> Self:
        """This summary with its options and calls written in a front end's own way.

        Parameters
        ----------
        spelling
            Gives the text for an `Option` or a `Call`.

        Returns
        -------
        Summary
            The same blocks, each keeping its code.

        Examples
        --------
        >>> from allee.common.notes import Option
        >>> advice = Summary("Advice", [Message("Give ", Option("n0"), ".")])
        >>> advice.spelled(lambda option: f"--{option.name}").blocks
        ('Give --n0.',)
        """
        return type(self)(self.heading, [_spelled(block, spelling) for block in self.blocks])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.heading, self.blocks)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "\n".join([f"<h3>{html.escape(self.heading)}</h3>", *map(_as_html, self.blocks)])


class Summarised:
    """Makes a result display as its summary in Jupyter."""

    def summary(self) -> Summary:
        """The result in words and tables.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _has_labels(table: pd.DataFrame) -> bool:
    return not isinstance(table.index, pd.RangeIndex) or table.index.name is not None


def _as_text(block: Block) -> str:
    if isinstance(block, Heading):
        return f"{block.text}\n{'-' * len(block.text)}"
    if isinstance(block, str):
        return textwrap.fill(block, _WIDTH, break_on_hyphens=False)
    if isinstance(block, list):
        return "\n".join(
            textwrap.fill(f"- {line}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for line in block
        )
    return str(block.map(number).to_string(index=_has_labels(block), index_names=False))


def _as_html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h4>{html.escape(block.text)}</h4>"
    if isinstance(block, str):
        return f"<p>{html.escape(block)}</p>"
    if isinstance(block, list):
        return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in block) + "</ul>"
    return str(block.map(number).to_html(index=_has_labels(block), index_names=False, border=0))
