"""The encounter curves of `allee.models.curves` as kernels, for other kernels to call.

They are compiled here so that `curves` itself loads without numba.
"""

from allee.models import curves
from allee.models.numerics.compiled import kernel

collisions = kernel(curves.collisions)
negative_exponential = kernel(curves.negative_exponential)
rectangular_hyperbola = kernel(curves.rectangular_hyperbola)


@kernel
def share_mated(size: float, shape: float, hyperbolic: bool) -> float:
    """RH with `shape` as theta, or else NE with it as beta."""
    return rectangular_hyperbola(size, shape) if hyperbolic else negative_exponential(size, shape)
