"""The ``allee`` command.

Help must appear at once, so the modules here import the rest of the package, and anything that
needs NumPy, only inside the function that uses it.
"""

from allee.cli.app import main

__all__ = ["main"]
