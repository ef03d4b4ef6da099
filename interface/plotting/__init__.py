"""Pictures of every result."""

from allee.plotting.dispatch import kinds, plot

__all__ = ["kinds", "plot"]
