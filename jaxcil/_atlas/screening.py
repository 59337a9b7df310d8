"""Passing over parameter values at which linear theory lets no pattern grow."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from jax import Array

from .. import stability
from .._problem.experiment import Solver
from .._runtime import batching
from .._solvers.batches import state_size
from .._solvers.structure import form_of
from ..initial import GaussianNoise, MaternField, UniformNoise
from ..models import Model
from ..models._calling import written_here
from ..models._reaction_diffusion import is_plain

_AT_ONCE = 256  # points


def starts_from_noise(model: Model) -> bool:
    """Whether its initial law treats all places alike."""
    return (
        written_here(model, "initial_state")
        and isinstance(model.initial, UniformNoise | GaussianNoise | MaternField)
        and (written_here(model, "steady_state") or not any(map(np.ndim, model.steady_state())))
    )


def is_stable(solver: Solver, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Where every small perturbation shrinks at least e-fold by the end, as far as theory shows."""
    model, count = solver.model, len(next(iter(values.values())))
    if not (is_plain(model) and form_of(model).uniform and starts_from_noise(model)):
        return np.zeros(count, bool)
    shape = math.ceil(count / _AT_ONCE), _AT_ONCE
    chunks = {name: np.resize(x, shape) for name, x in values.items()}
    growth = batching.map_items(_growth, solver, chunks, item_size=state_size(model))
    uniform = solver.disorder is None or solver.disorder.strength(values) == 0
    return (growth.ravel()[:count] < -1) & uniform  # disorder can print a pattern by itself


def _growth(solver: Solver, values: Mapping[str, Array]) -> Array:
    def one(values: Mapping[str, Array]) -> Array:
        model = solver.configure(values)
        return stability.dispersion(model, stability._wavenumbers(model)).max() * model.t_end

    return jax.vmap(one)(values)
