"""The four forms of crowding in a state-space model. `growth.log_growth` computes them."""

from dataclasses import dataclass

from allee.models.populations.state_space import growth


@dataclass(frozen=True)
class Form:
    """One form of growth.

    Attributes
    ----------
    code
        Its number in the compiled functions.
    formula
        The growth of log size, in the names of the parameters.
    crowded
        Whether growth falls with size, so that there is a capacity.
    on_log_size
        Whether crowding acts on log size. It is then free of the unit of size, and growth_rate is
        the growth at a size of 1.
    levels_off
        Whether the next size tends to a constant as crowding grows without limit.
    """

    code: int
    formula: str
    crowded: bool = True
    on_log_size: bool = False
    levels_off: bool = False

    def contains(self, other: "Form") -> bool:
        """Whether `other` is this form, or this form without its crowding."""
        return other == self or not other.crowded


_FORMS = (
    Form(growth.EXPONENTIAL, "growth_rate", crowded=False),
    Form(growth.GOMPERTZ, "growth_rate - crowding log N", on_log_size=True),
    Form(growth.RICKER, "growth_rate - crowding N"),
    Form(growth.BEVERTON_HOLT, "growth_rate - log(1 + crowding N step) / step", levels_off=True),
)
GROWTH_FORMS = {growth.FORMS[form.code]: form for form in _FORMS}
