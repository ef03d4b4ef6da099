"""Bringing a file of an earlier format up to the present one, a version at a time.

Each step rewrites the JSON before any class is built from it. A step describes a format that no
longer changes, so it spells out what it needs and asks nothing of the present classes.
"""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

from allee.storage.codec import decode, encode

Fields: TypeAlias = dict[str, Any]

# What a version 1 likelihood meant by an option that it did not record, by its saved name. When a
# likelihood gains an option whose default is not the old behaviour, pin the old one here, as
# ``"mating likelihood": {"option": old_value}``.
VERSION_1_OPTIONS: dict[str, dict[str, Any]] = {}


def _pin_options(fields: Fields, pinned: dict[str, Any]) -> None:
    items = fields["options"]["items"]
    recorded = {name for name, _ in items}
    items.extend([name, encode(value)] for name, value in pinned.items() if name not in recorded)


def _mark_formula(fields: Fields) -> None:
    """Version 1 coded interactions and powers otherwise, and its estimates are in that coding."""
    if isinstance(dict(fields["options"]["items"]).get("formula"), str):
        fields["formula_version"] = 1


def _version_1_process(kind: str, title: str) -> tuple[str, tuple[str, ...]]:
    """A forecast's population model and its sources, which version 1 gave only in the title."""
    if kind == "coexistence forecast":
        return "unisexual and bisexual Poeciliopsis", ("Moore 1975",)
    process = title.partition("Extinction forecast: ")[2]
    if process.startswith("diffusion "):
        return process, ("Dennis, Munholland and Scott 1991",)
    return process, ("Dennis 1989",) if process else ()


def _from_version_1(kind: str, fields: Fields) -> None:
    if kind in ("forecast", "coexistence forecast"):
        process, references = _version_1_process(kind, fields["title"])
        fields.update(process=process, references=encode(references))
    if "options" in fields:  # a likelihood
        _mark_formula(fields)
    if kind in VERSION_1_OPTIONS:
        _pin_options(fields, VERSION_1_OPTIONS[kind])


def _text(node: Any) -> str:
    return str(decode(node))


def _version_2_note(node: Any, level: str, concerns: str = "") -> Fields:
    """A version 2 note, which may be plain text, with a level and with its label set apart."""
    note = {"type": "message", "code": "", "parts": [node]} if isinstance(node, str) else node
    first, *rest = note["parts"]
    if concerns and isinstance(first, str) and first.startswith(f"{concerns}: "):
        note = note | {"concerns": concerns, "parts": [first[len(concerns) + 2 :], *rest]}
    return note | {"level": level}


def _level_notes(fields: Fields) -> None:
    """A version 2 basis kept its doubts and its convergence apart from its notes.

    A doubt was often among the notes as well, after the label of its fit.
    """
    doubts = fields.get("doubts", {"items": []})["items"]
    notes = []
    for note in fields["notes"]["items"]:
        text = _text(note)
        labels = {text.removesuffix(f": {_text(each)}") for each in doubts} - {text}
        notes.append(_version_2_note(note, "information", min(labels)) if labels else note)
    notes += [_version_2_note(each, "caution") for each in doubts]
    if not fields["converged"]:
        text = "NOT CONVERGED: the estimates behind this result are not reliable."
        notes.append(_version_2_note(text, "invalid") | {"code": "not-converged"})
    fields["notes"]["items"] = notes


def _version_2_priors(fields: Fields) -> None:
    """Version 2 kept a user's priors only in words, as "lognorm(2, scale=3), as given"."""
    given = {}
    for name, words in fields["priors"]["items"]:
        found = re.fullmatch(r"(\w+)\((.*)\), as given", _text(words))
        if found:
            pairs = [part.rpartition("=") for part in found[2].split(", ") if part]
            arguments = tuple(float(value) for key, _, value in pairs if not key)
            given[name] = found[1], arguments, {key: float(value) for key, _, value in pairs if key}
    fields["given_priors"] = encode(given)


def _from_version_2(kind: str, fields: Fields) -> None:
    if kind == "basis":
        _level_notes(fields)
    if kind == "learned likelihood":  # which had no sexes, mates, catastrophes or ceiling
        _pin_options(fields, {"small_populations": False})
    if kind == "posterior":
        _version_2_priors(fields)


def _from_version_3(kind: str, fields: Fields) -> None:
    if kind == "learned likelihood":  # which took the gap for a year in any other unit of time
        _pin_options(fields, {"known_units": False})


# By the version that it reads: a function that changes one saved object's fields in place.
STEPS: dict[int, Callable[[str, Fields], None]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
FORMAT_VERSION = max(STEPS) + 1


def _apply(step: Callable[[str, Fields], None], node: Any) -> None:
    """Take a step on every object within `node`, the innermost first."""
    if isinstance(node, list):
        for item in node:
            _apply(step, item)
    elif isinstance(node, dict):
        for item in node.values():
            _apply(step, item)
        if "type" in node and "fields" in node:
            step(node["type"], node["fields"])


def migrate(result: Any, version: int) -> None:
    """Rewrite the ``result`` of a file of that version, in place, as the present format has it."""
    for each in range(version, FORMAT_VERSION):
        _apply(STEPS[each], result)
