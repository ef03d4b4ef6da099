"""Histories as releases, each with the occasion and state in which its animals were next seen.

What follows a release does not depend on what came before, so these counts, the m-array, are all
that the likelihood needs (Lebreton and others 1992; Brownie and others 1993).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from allee.common.checks import Array
from allee.common.errors import DataError
from allee.datasets.table import Table

_MOST_CELLS = 20_000_000


class Sighted(NamedTuple):
    """Each sighting after which an animal was let go and could be seen again.

    `row` is its row of the table, and `marked` the occasion of its first capture. `before` and
    `after` are the occasions of its last and next sightings, or -1. States are numbered from 0.
    """

    row: np.ndarray
    occasion: np.ndarray
    state: np.ndarray
    marked: np.ndarray
    before: np.ndarray
    came_from: np.ndarray
    after: np.ndarray
    went_to: np.ndarray
    animals: Array


def sighted(table: Table, codes: np.ndarray) -> Sighted:
    """The releases in a table of histories, whose `codes` are 0 or the state's number from 1."""
    row, occasion = np.nonzero(codes)
    state, animals = codes[row, occasion] - 1, table.numbers("frequency")[row]
    again = np.append(row[1:] == row[:-1], False)
    every = Sighted(
        row,
        occasion,
        state,
        (codes > 0).argmax(axis=1)[row],
        np.where(np.roll(again, 1), np.roll(occasion, 1), -1),
        np.roll(state, 1),
        np.where(again, np.roll(occasion, -1), -1),
        np.roll(state, -1),
        animals,
    )
    released = again | (table.numbers("lost")[row] == 0)
    kept = released & (occasion < codes.shape[1] - 1) & (animals > 0)
    if not kept.any():
        raise DataError(
            f"{table.source.name} has no animal that was released before the last occasion, so it "
            "says nothing of survival."
        )
    return Sighted(*(column[kept] for column in every))


def distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The different rows in order, and which of them each row is."""
    which = np.zeros(len(frame), np.intp)
    if len(frame.columns):
        which = frame.groupby(list(frame.columns), observed=True).ngroup().to_numpy()
    return frame.iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True), which


class Releases:
    """Sightings added up where they share an occasion, a state and some `traits`.

    Each release has a run of cells: one for every later occasion and state, in that order, and a
    last for never seen again.

    Attributes
    ----------
    occasion, state, traits, sizes
        Of each release.
    bounds
        Where each one's cells begin, and where the last one's end.
    release, seen_at, seen_in, is_sighting, counts
        Of each cell.
    """

    def __init__(self, seen: Sighted, traits: pd.DataFrame, occasions: int, states: int) -> None:
        own, kind = distinct_rows(traits)
        keys = (seen.occasion * states + seen.state) * len(own) + kind
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        self.occasion, self.state = seen.occasion[first], seen.state[first]
        self.traits, self.sizes = own.iloc[kind[first]], np.bincount(which, seen.animals)
        widths = (occasions - 1 - self.occasion) * states + 1
        if widths.sum() > _MOST_CELLS:
            raise DataError("These histories are too many and too varied. Round the covariates.")
        self.bounds = np.append(0, np.cumsum(widths))
        self.release = np.repeat(np.arange(len(first)), widths)
        steps, self.seen_in = np.divmod(np.arange(widths.sum()) - self.bounds[self.release], states)
        self.seen_at = self.occasion[self.release] + 1 + steps
        self.is_sighting = self.seen_at < occasions
        place = (seen.after - seen.occasion - 1) * states + seen.went_to
        cell = self.bounds[which] + np.where(seen.after < 0, widths[which] - 1, place)
        self.counts = np.bincount(cell, seen.animals, widths.sum()).astype(float)
        self.occasions = occasions

    @property
    def is_first(self) -> np.ndarray:
        """Whether each cell is at the occasion that follows its release."""
        return self.seen_at == self.occasion[self.release] + 1

    @property
    def can_leave(self) -> np.ndarray:
        """Whether an animal can have been in each cell's state on the occasion before."""
        return self.is_sighting & (~self.is_first | (self.seen_in == self.state[self.release]))

    def totals(self, values: Array) -> Array:
        """Values of cells, (batch, cells), added up for each release."""
        return np.add.reduceat(values, self.bounds[:-1], axis=1)

    def seen_again(self, counts: Array) -> Array:
        """How many of each release were seen again: (batch, releases)."""
        return self.sizes - counts[:, self.bounds[1:] - 1]

    def by_occasion(self, counts: Array) -> Array:
        """The marked animals seen at each occasion after the first: (batch, occasions - 1)."""
        return np.array([np.bincount(self.seen_at, row)[1 : self.occasions] for row in counts])

    def draw(self, chances: Array, rng: np.random.Generator) -> Array:
        """Multinomial counts for each release, from the `chances` of its cells."""
        counts, widths = np.zeros(chances.shape), np.diff(self.bounds)
        for width in np.unique(widths):
            cells = self.bounds[:-1][widths == width, None] + np.arange(width)
            own = np.clip(chances[:, cells], 0, 1)
            sizes = self.sizes[widths == width].astype(np.int64)
            counts[:, cells] = rng.multinomial(sizes, own / own.sum(axis=-1, keepdims=True))
        return counts
