"""What a simulation will cost, from linear theory, before any has been compiled."""

import equinox as eqx
import numpy as np
from jax import Array

from .. import stability
from .._grids.grid import Grid
from .._runtime.precision import full_precision
from .._solvers.batches import with_array_parameters
from ..models import ReactionDiffusion

_FEWEST_STEPS = 60
_RADIANS_PER_STEP = 2.0  # of an oscillation, beyond which it leaves RKC2's narrow stable region
_STABLE_INTERVAL = 0.65  # of RKC2, over its stages squared
_STEP_OVERHEAD = 10  # in stages


def node_updates(model: ReactionDiffusion, grids: list[Grid]) -> np.ndarray:
    """About how many one simulation takes on each grid. A core does a billion in two seconds.

    Weakly damped kinetics make for many steps, however loose the tolerance, and the stages grow
    with the root of the steps times the diffusion's stiffness.
    """
    jacobian = np.nan_to_num(np.asarray(_jacobian(with_array_parameters(model))))
    frequency = np.abs(np.linalg.eigvals(jacobian).imag).max()
    steps = max(_FEWEST_STEPS, model.t_end * frequency / _RADIANS_PER_STEP)
    diffusion = max(abs(float(d)) for d in model.diffusion())
    radii = np.array([g._stencil_radius * diffusion * (g.intervals / model.L) ** 2 for g in grids])
    stages = np.sqrt(steps * radii * model.t_end / _STABLE_INTERVAL)
    return np.array([np.prod(grid.shape) for grid in grids]) * (stages + _STEP_OVERHEAD * steps)


@eqx.filter_jit
@full_precision()
def _jacobian(model: ReactionDiffusion) -> Array:
    return stability._jacobian(model)
