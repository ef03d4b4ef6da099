"""Draws of named quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from allee.common.basis import Basis
from allee.common.checks import Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Named arrays whose first axis runs over the draws, and what they rest on."""

    values: Mapping[str, Array] = field(default_factory=dict)
    basis: Basis = field(default_factory=Basis)
