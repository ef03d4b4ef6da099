"""Summaries: written once as blocks, shown as text in a terminal and as HTML in a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import pandas as pd

from allee.common.notes import Call, Note, Qualified, Spelling, cautioned, code_of, spell

_WIDTH = 96
_MORE = Note("For the tables and the method, use ", Call("full"), ".")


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


def significance(pvalue: float, digits: int = 4) -> str:
    """A p-value as a clause. One that has underflowed is small, not zero."""
    return "p < 1e-300" if pvalue == 0 else f"p = {pvalue:.{digits}g}"


def _spelled(block: Block, spelling: Spelling) -> Block:
    def respell(text: str) -> str:
        return Note(spell(text, spelling), code=code_of(text))

    if isinstance(block, str):
        return respell(block)
    if isinstance(block, list):
        return [respell(point) for point in block]
    return block


class Summary(str):
    """A readable account of a result. It is its own text, and keeps its `blocks` for reports.

    Where the whole would be long, the text is that of its `brief` blocks, and `full` gives all.
    """

    heading: str
    blocks: tuple[Block, ...]
    brief: tuple[Block, ...]

    def __new__(cls, heading: str, blocks: Sequence[Block], brief: Sequence[Block] = ()) -> Self:
        whole, short = _opened(blocks), _opened(brief)
        rule = "=" * min(len(heading), _WIDTH)
        self = super().__new__(
            cls, "\n\n".join([f"{heading}\n{rule}", *map(_as_text, short or whole)])
        )
        self.heading, self.blocks, self.brief = heading, whole, short
        return self

    @classmethod
    def shortened(cls, heading: str, blocks: Sequence[Block], brief: Sequence[Block]) -> Self:
        """A summary that shows its `brief` blocks, and says how to see all.

        Parameters
        ----------
        heading, blocks, brief
            Its title, the whole of it, and what fits a screen.

        Returns
        -------
        Summary
        """
        return cls(heading, blocks, [*brief, _MORE])

    def full(self) -> Self:
        """The summary with all its tables and its method.

        Returns
        -------
        Summary

        Examples
        --------
        >>> short = Summary.shortened("Risk", ["It is 3%.", "By simulation."], ["It is 3%."])
        >>> "simulation" in short, "simulation" in short.full()
        (False, True)
        """
        return type(self)(self.heading, self.blocks)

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
        whole, short = ([_spelled(b, spelling) for b in each] for each in (self.blocks, self.brief))
        return type(self)(self.heading, whole, short)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.heading, self.blocks, self.brief)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, whole = f"<h3>{html.escape(self.heading)}</h3>", map(_as_html, self.blocks)
        if not self.brief:
            return "\n".join([title, *whole])
        short = (_as_html(block) for block in self.brief if block is not _MORE)
        return "\n".join(
            [title, *short, "<details><summary>In full</summary>", *whole, "</details>"]
        )


def _opened(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """The blocks that are not empty, with each doubt about a headline as one of its own."""
    found: list[Block] = []
    for block in blocks:
        found += (
            [block.answer, *cautioned(block.doubts)] if isinstance(block, Qualified) else [block]
        )
    return tuple(block for block in found if isinstance(block, Heading) or len(block))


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
