"""Linear stability of a model's homogeneous steady state, by autodiff.

It applies to equations that are the same at every place and time. Edges are left out.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._grids.grid import Grid
from ._grids.operators import Multipliers
from ._runtime.batching import is_traced
from ._runtime.precision import full_precision
from ._solvers.batches import with_array_parameters
from ._solvers.structure import form_of
from .models import Model, ReactionDiffusion
from .models._calling import call, copy_with, written_here
from .models._equations import fixed_values
from .models._mistakes import check_model
from .models._reaction_diffusion import is_classical, is_plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["dispersion", "plot_turing_region", "steady_state", "wavelength"]

_WAVENUMBERS = 128
_ANGLES = 24
_COSINE = np.array([1.0, 0, -1, 0])
_UNSTEADY = 0.01  # a rate, over the size of its terms


def steady_state(model: Model) -> Array:
    """The homogeneous steady state, one value per component. NaN if none was found."""
    check_model(model)
    values = [jnp.asarray(value, float) for value in model.steady_state()]
    if any(value.ndim for value in values):
        raise _does_not_apply(model, "its steady state varies in space")
    return jnp.stack(values)


def dispersion(model: Model, wavenumbers: Any, *, angle: Any = 0.0) -> Array:
    """The growth rate of a small wave cos(k x), for each k in `wavenumbers`.

    Args:
        angle: turns the wave's direction from x towards y, in radians.
    """
    matrix = _symbol(model, *jnp.broadcast_arrays(jnp.asarray(wavenumbers, float), angle))
    if len(model.components) == 1:
        return matrix[..., 0, 0].real
    if len(model.components) > 2:
        only = {"compute_left_eigenvectors": False, "compute_right_eigenvectors": False}
        # On the host, since a GPU's library takes small matrices one at a time.
        host = jax.lax.linalg.EigImplementation.LAPACK
        return jax.lax.linalg.eig(matrix, implementation=host, **only)[0].real.max(axis=-1)
    # The common case in closed form, which is a hundred times quicker.
    a, b, c, d = (matrix[..., i, j] for i in (0, 1) for j in (0, 1))
    discriminant = (a - d) ** 2 / 4 + b * c
    real = discriminant != 0 if jnp.iscomplexobj(matrix) else discriminant > 0
    return ((a + d) / 2 + real * jnp.sqrt(jnp.where(real, discriminant, 1))).real


def wavelength(model: Model) -> Array:
    """The one that grows fastest in any direction, in `L`'s units. NaN if none outgrows k = 0."""
    coarse = _wavenumbers(model)
    peak = jnp.argmax(_fastest(model, coarse))
    fine = coarse[peak] + coarse[1] * jnp.linspace(-1, 1, _WAVENUMBERS)
    rates = _fastest(model, fine)
    best = fine[rates.argmax()]
    return jnp.where(
        (peak > 0) & (rates.max() > _rounding(model, best)), 2 * jnp.pi / best, jnp.nan
    )


def plot_turing_region(model: Model, **ranges: tuple[float, float]) -> "Figure":
    """Map the fastest growth rate over two parameters, as in `a=(0, 1), b=(1, 3)`.

    With no ranges, those of the model's default prior are used.
    """
    import matplotlib.pyplot as plt

    check_model(model)
    pairs = {k: v for k, v in model.default_prior.items() if isinstance(v, tuple)}
    ranges = ranges or dict(list(pairs.items())[:2])
    if len(ranges) != 2:
        raise ValueError("Give ranges for two parameters, as in a=(0, 1), b=(1, 3).")
    x, y = np.meshgrid(*(np.linspace(low, high, 60) for low, high in ranges.values()))
    rates = _growth_rates(with_array_parameters(model), dict(zip(ranges, (x.ravel(), y.ravel()))))
    uniform, fastest = (np.reshape(rate, x.shape) for rate in (rates[:, 0], rates.max(axis=1)))

    figure, axes = plt.subplots(figsize=(5.5, 4.2), layout="constrained")
    turing = np.ma.masked_where((uniform >= 0) | (fastest <= 0), fastest)
    figure.colorbar(axes.pcolormesh(x, y, turing), label="growth rate in the Turing region")
    axes.pcolormesh(x, y, np.ma.masked_less(np.sign(uniform), 0), cmap="Greys", vmin=0, vmax=4)
    axes.plot(*(model.parameters[name] for name in ranges), "r+", markersize=12)
    across, up = ranges
    axes.set(xlabel=across, ylabel=up, xlim=ranges[across], ylim=ranges[up])
    axes.set_title("white: stable; grey: unstable without diffusion", fontsize=10)
    return figure


def _obstacle(model: Model) -> str | None:
    """Why the theory does not apply, if it does not."""
    if any(fixed_values(model)):
        return "its fixed edges can make a pattern by themselves"
    if form_of(model).uniform:
        return None
    return (
        "its equations depend on the place or the time, or join nodes otherwise than through "
        "laplacian, gradient and divergence"
    )


def _applies(model: Model) -> bool:
    """In part at least. Where only `rhs` stands in the way, `diffusion` and `kinetics` are used."""
    classical = isinstance(model, ReactionDiffusion) and is_classical(model)
    return _obstacle(model) is None or (classical and not written_here(model, "rhs"))


def _does_not_apply(model: Model, reason: str) -> ValueError:
    return ValueError(
        f"Linear stability does not apply to {type(model).__name__}: {reason}. Use "
        "jaxcil.simulate to see where it forms patterns."
    )


def _symbol(model: Any, k: Array, angle: Array) -> Array:
    """The matrix by which the linearised equations multiply a wave, as [..., rate, component]."""
    steady = steady_state(model)
    if (reason := _obstacle(model)) is not None:
        if not _applies(model):
            raise _does_not_apply(model, reason)
        warnings.warn(f"{_does_not_apply(model, reason)} Its `rhs` was left out.", stacklevel=3)
    if reason or is_plain(model):
        diffusion = jnp.diag(jnp.array(list(model.diffusion()), float))
        return _jacobian(model) - k[..., None, None] ** 2 * diffusion
    model = with_array_parameters(model)
    _check_steady(model, steady)
    each = jax.vmap(lambda k, angle: _response(model, steady, k, angle)[1])
    return each(k.ravel(), angle.ravel()).reshape(*k.shape, len(steady), len(steady))


@dataclasses.dataclass(frozen=True)
class _OnAWave(Multipliers):
    """For fields whose last axis holds four phases of one wave, on top of a constant."""

    def laplacian(self, field: Array) -> Array:
        return self.curvature * (field - jnp.roll(field, 2, -1)) / 2

    def _derivative(self, field: Array, axis: int, side: int, *, flux: bool) -> Array:
        return self.slopes[axis] * (jnp.roll(field, -1, -1) - jnp.roll(field, 1, -1)) / 2


@eqx.filter_jit
@full_precision()
def _response(model: Model, steady: Array, k: Any, angle: Any) -> tuple[Array, Array]:
    """The rates at the steady state, and the symbol for one wave."""
    grid, count = Grid((len(_COSINE),) * len(model.grid.shape), periodic=True), len(steady)
    slopes = k * jnp.stack([jnp.sin(angle), jnp.cos(angle)])
    operators = _OnAWave(grid, model.spacing, curvature=-(k**2), slopes=slopes)
    probed = copy_with(model, grid=grid, _bound=operators)

    def rates(amplitudes: Array) -> Array:
        rows = (steady[:, None] + amplitudes[:, None] * _COSINE).astype(steady.dtype)
        y = jnp.stack([jnp.broadcast_to(row, grid.shape) for row in rows])
        return call(probed, "rhs", y).reshape(count, -1)[:, :2]

    in_phase, lagging = jax.jacfwd(rates)(jnp.zeros(count)).swapaxes(0, 1)
    return rates(jnp.zeros(count))[:, 0], in_phase - 1j * lagging


def _is_steady(model: Model, steady: Array) -> Array:
    rates, jacobian = _response(model, steady, jnp.zeros(()), jnp.zeros(()))
    return jnp.all(jnp.abs(rates) <= _UNSTEADY * jnp.abs(jacobian * steady).sum(axis=1))


def _check_steady(model: Model, steady: Array) -> None:
    if not is_traced((model, steady, jnp.zeros(()))) and not _is_steady(model, steady):
        reason = "its steady_state is not steady, so these rates are only a guide"
        warnings.warn(str(_does_not_apply(model, reason)), stacklevel=4)


def _fastest(model: Model, wavenumbers: Array) -> Array:
    """The growth rates in the best direction."""
    form = form_of(model)
    if len(model.grid.shape) == 1 or (form.powers and not form.moves):
        return dispersion(model, wavenumbers)
    angles = np.linspace(0, np.pi, _ANGLES, endpoint=False)
    return dispersion(model, wavenumbers[:, None], angle=angles).max(axis=1)


def _rounding(model: Model, wavenumbers: Array) -> Array:
    """Of growth rates. Where diffusion is far faster than any reaction, it can pass for growth."""
    sizes = jnp.abs(_symbol(model, wavenumbers, 0 * wavenumbers)).max(axis=(-2, -1))
    return 4 * jnp.finfo(sizes.dtype).eps * sizes


def _jacobian(model: Any) -> Array:
    """Of the kinetics, at the steady state."""
    return jax.jacfwd(model._uniform_kinetics)(steady_state(model))


def _wavenumbers(model: Model) -> Array:
    """From zero to the largest that the grid's Laplacian holds."""
    return jnp.linspace(0, 1, _WAVENUMBERS) * model.grid._radius**0.5 / model.spacing


@eqx.filter_jit
@full_precision()
def _growth_rates(model: Model, values: Mapping[str, Any]) -> Array:
    """The dispersion relation for each of a batch of parameter values."""

    def one(values: Mapping[str, Any]) -> Array:
        changed = model.replace(**values)
        return _fastest(changed, _wavenumbers(changed))

    return jax.lax.map(one, values, batch_size=60)
