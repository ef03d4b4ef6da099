"""What a fit owes its reader wherever it gives no standard error."""

import numpy as np


def assert_errors_are_missing_only_at_limits(fit):
    """Just the estimates at a limit or undetermined lack one, and the notes name each of them."""
    undetermined = fit.params.index[fit.params.isna()]
    assert set(fit.bse.index[~np.isfinite(fit.bse)]) == {*fit.at_boundary, *undetermined}
    said = " ".join(fit.notes)
    for name in fit.at_boundary:
        assert f"{name} is " in fit.notes[0]
    for name in undetermined:
        assert f"cannot determine {name}" in said
