"""Models that other installed packages add.

Such a package lists, in the entry-point group ``allee.models``, a module that calls
`allee.register`. Only installing it can do that: no study or saved file names code to run.
"""

import warnings
from importlib import metadata

GROUP = "allee.models"
_started = False


def load_plugins() -> None:
    """Import each listed module, once. One that fails is warned of, and the rest still load."""
    global _started
    if _started:  # also while they load, since each calls back into the package
        return
    _started = True
    for entry in sorted(metadata.entry_points(group=GROUP), key=lambda entry: entry.name):
        try:
            entry.load()
        except Exception as error:
            from allee.common.errors import AlleeWarning

            text = f"The models in {entry.value} could not be loaded: {error!r}"
            warnings.warn(AlleeWarning(text, code="plugin-failed"), stacklevel=3)
