"""Summaries: written once as blocks, shown as text in a terminal and as HTML in a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import pandas as pd

from allee.common.notes import Note, Spelling, code_of, spell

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


def _spelled(block: Block, spelling: Spelling) -> Block:
    def respell(text: str) -> str:
        return Note(spell(text, spelling), code=code_of(text))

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
        >>> from allee.common.notes import Note, Option
        >>> advice = Summary("Advice", [Note("Give ", Option("n0"), ".")])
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
