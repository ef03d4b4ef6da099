"""Marked animals that are not always seen: apparent survival, recapture and movement."""

from allee.estimation.captures.fit import fit_captures

__all__ = ["fit_captures"]
