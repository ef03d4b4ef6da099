"""Bundled tables with their provenance, and the reader for users' own."""

from allee.datasets.bundled import listing, load
from allee.datasets.files import read

__all__ = ["listing", "load", "read"]
