"""Linear stability of a reaction-diffusion model's homogeneous steady state, by autodiff."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._simulation import with_array_parameters
from .models import ReactionDiffusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["dispersion", "plot_turing_region", "steady_state", "wavelength"]

_WAVENUMBERS = 128


def steady_state(model: ReactionDiffusion) -> Array:
    """The homogeneous steady state, one value per component. NaN if none was found."""
    if not isinstance(model, ReactionDiffusion):
        raise TypeError(f"Linear stability needs a ReactionDiffusion model; got {type(model)}.")
    return jnp.stack([jnp.asarray(value, float) for value in model.steady_state()])


def dispersion(model: ReactionDiffusion, wavenumbers: Any) -> Array:
    """The growth rate of a small wave cos(k x), for each k in `wavenumbers`."""
    jacobian = _jacobian(model)
    diffusion = jnp.diag(jnp.array(list(model.diffusion()), float))
    k = jnp.asarray(wavenumbers, float)[..., None, None]
    matrix = jacobian - k**2 * diffusion
    if len(jacobian) != 2:
        return jnp.linalg.eigvals(matrix).real.max(axis=-1)
    # The common case in closed form, which is a hundred times quicker.
    a, b, c, d = (matrix[..., i, j] for i in (0, 1) for j in (0, 1))
    discriminant = (a - d) ** 2 / 4 + b * c
    real = discriminant > 0
    return (a + d) / 2 + real * jnp.sqrt(jnp.where(real, discriminant, 1))


def wavelength(model: ReactionDiffusion) -> Array:
    """The wavelength that grows fastest, in the units of `L`. NaN if no wave outgrows k = 0."""
    coarse = _wavenumbers(model)
    peak = jnp.argmax(dispersion(model, coarse))
    fine = coarse[peak] + coarse[1] * jnp.linspace(-1, 1, _WAVENUMBERS)
    rates = dispersion(model, fine)
    return jnp.where((peak > 0) & (rates.max() > 0), 2 * jnp.pi / fine[rates.argmax()], jnp.nan)


def plot_turing_region(model: ReactionDiffusion, **ranges: tuple[float, float]) -> "Figure":
    """Map the fastest growth rate over two parameters, as in `a=(0, 1), b=(1, 3)`.

    With no ranges, those of the model's default prior are used.
    """
    import matplotlib.pyplot as plt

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


def _jacobian(model: ReactionDiffusion) -> Array:
    """Of the kinetics, at the steady state."""
    return jax.jacfwd(lambda u: jnp.stack(list(model.kinetics(*u))))(steady_state(model))


def _wavenumbers(model: ReactionDiffusion) -> Array:
    """From zero to the largest that the grid's Laplacian holds."""
    return jnp.linspace(0, 1, _WAVENUMBERS) * model.grid._radius**0.5 / model.spacing


@eqx.filter_jit
def _growth_rates(model: ReactionDiffusion, values: Mapping[str, Any]) -> Array:
    """The dispersion relation for each of a batch of parameter values."""

    def one(values: Mapping[str, Any]) -> Array:
        changed = model.replace(**values)
        return dispersion(changed, _wavenumbers(changed))

    return jax.vmap(one)(values)
