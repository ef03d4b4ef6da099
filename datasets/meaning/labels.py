"""What the groups of a column are: species, sites, parts of one population, or repeated visits."""

import re
from collections.abc import Collection
from enum import IntEnum

from allee.datasets.words.creatures import CREATURES
from allee.datasets.words.headers import before_brackets, words
from allee.datasets.words.vocabulary import (
    COUNTING,
    EFFORT,
    IDENTIFYING,
    OCCASIONS,
    PART_HEADERS,
    PARTS,
    POPULATION,
    REPEATS,
    REST,
    SETTING,
    SPECIES,
    VISITS,
)

_BINOMIAL = re.compile(r"[A-Z](?:[a-z]{2,}|\.)[ _][a-z]{2,}(?:us|a|um|is|es|i|o|ix|ex|ns|or|er|on)")


class Meaning(IntEnum):
    """In the order in which a column is tried as part of the rows' key."""

    SPECIES = 0  # never pooled
    SITES = 1  # series of their own
    PARTS = 2  # which add up
    VISITS = 3  # which repeat one count
    REPLICATES = 4  # sites or visits
    UNKNOWN = 5


_BY_LAST_WORD = (
    (SPECIES, Meaning.SPECIES),
    (REPEATS, Meaning.REPLICATES),
    (POPULATION, Meaning.SITES),
    (PART_HEADERS, Meaning.PARTS),
    (VISITS, Meaning.VISITS),
)


def _among(word: str, vocabulary: Collection[str]) -> bool:
    return any(word.removesuffix(ending) in vocabulary for ending in ("", "s", "es"))


def _own_words(text: str) -> list[str]:
    """The words of a header or label that say what it is, without any number."""
    plain = (word.strip("0123456789") for word in words(before_brackets(text[:200])))
    return [word for word in plain if word and word not in IDENTIFYING | COUNTING]


def of_header(header: str) -> Meaning:
    """What a header such as "Colony name" or "age class" says of its groups."""
    if own := _own_words(header):
        for vocabulary, meaning in _BY_LAST_WORD:
            if _among(own[-1], vocabulary):
                return meaning
    return Meaning.UNKNOWN


def of_names(names: Collection[str]) -> Meaning:
    """What names such as "males" and "females" say, whether they are cells or headers."""
    named = [_own_words(name) for name in names]
    telling = [own for own in named if own and not set(own) <= REST]
    if not telling:  # as "count 1" and "count 2"
        numbered = all(re.fullmatch(r"(?i)counts?\W*\d+", name) for name in names)
        return Meaning.VISITS if numbered else Meaning.UNKNOWN
    if len(telling) > 1 and all(_among(word, PARTS | REST) for own in telling for word in own):
        return Meaning.PARTS
    if all(_among(own[0], VISITS) for own in telling):
        return Meaning.VISITS
    places = sum(_among(own[-1], POPULATION - SPECIES) for own in telling)
    creatures = sum(_among(own[-1], CREATURES) for own in telling)
    creatures += sum(bool(_BINOMIAL.fullmatch(name)) for name in names)
    return Meaning.SPECIES if 2 * creatures >= len(telling) and not places else Meaning.UNKNOWN


def are_occasions(names: Collection[str]) -> bool:
    """Whether names are like "April" and "May", or "aerial" and "ground"."""
    return all(OCCASIONS.intersection(_own_words(name)[:1]) for name in names)


def is_effort(header: str) -> bool:
    """Whether a header is like "traps per night", and unlike "voles per trap" or "wind (km/h)"."""
    said = words(re.split(r"(?i)/|(?<![a-z])per(?![a-z])", header)[0])
    return bool(EFFORT.intersection(said)) and ("effort" in said or SETTING.isdisjoint(said))


def meaning(header: str, names: Collection[str]) -> Meaning:
    """What a column's header says or, failing that, its cells."""
    by_header = of_header(header)
    return of_names(list(names)[:200]) if by_header == Meaning.UNKNOWN else by_header
