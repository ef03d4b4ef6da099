"""What the package raises and warns with."""


class DataError(ValueError):
    """The data cannot be used as given. The message names the place and the remedy."""


class AlleeWarning(UserWarning):
    """A result needs care. The message says why."""


class SimulatedDataWarning(AlleeWarning):
    """The table is simulated and must not be cited as data."""
