"""Saving and loading results, in open formats and without pickle."""

from allee.storage.files import load, save

__all__ = ["load", "save"]
