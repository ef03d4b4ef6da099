"""Bundled tables with their provenance, and the reader for users' own."""

from allee.datasets.bundled import listing, load

__all__ = ["listing", "load"]
