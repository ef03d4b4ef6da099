"""One posterior from counts, captures and broods: an integrated population model."""

from allee.estimation.integrated.sampling import integrate

__all__ = ["integrate"]
