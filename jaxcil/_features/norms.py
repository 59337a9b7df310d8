"""Distances between patterns in the paper's six norms, and their eCDFs."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime import batching

# Each combines the L2 or maximum norms of a difference and of its derivatives, in that order.
NORMS = {
    "L2": ("square", lambda parts: parts[0]),
    "Linf": ("largest", lambda parts: parts[0]),
    "W12": ("square", lambda parts: jnp.sqrt((parts**2).sum(axis=0))),
    "W12_sum": ("square", lambda parts: parts.sum(axis=0)),
    "W1inf": ("largest", lambda parts: parts.max(axis=0)),
    "W1inf_sum": ("largest", lambda parts: parts.sum(axis=0)),
}
L2_NORMS = ("L2", "W12", "W12_sum")

_TILE = 128  # patterns a side, so that a tile of running maxima stays in cache
_UNROLL = 16  # pixels folded into those maxima per pass


def distances(
    a: Any,
    b: Any = None,
    norms: Sequence[str] = tuple(NORMS),
    *,
    smooth: Sequence[bool] | None = None,
) -> Array:
    """All distances between two sets of patterns, or within one, as [norm, len(a), len(b)].

    The domain is taken to have unit size, and derivatives are forward differences.

    Args:
        a, b: patterns, as [n, component, *grid].
        norms: from "L2", "Linf", "W12", "W12_sum", "W1inf" and "W1inf_sum".
        smooth: for each component, whether its derivatives count; see `Model.smooth`.
    """
    if unknown := [name for name in norms if name not in NORMS]:
        raise ValueError(f"Unknown norm {unknown[0]!r}. Choose from {', '.join(NORMS)}.")
    other = a if b is None else b
    if a.ndim not in (3, 4) or a.shape[1:] != other.shape[1:]:
        raise ValueError(f"Patterns must be [n, component, *grid]; got {a.shape}, {other.shape}.")
    options = tuple(norms), (True,) * a.shape[1] if smooth is None else tuple(smooth)
    if max(len(a), len(other)) <= _TILE:
        return _block(a, other, *options)

    rows, columns = _tiles(len(a)), _tiles(len(other))
    i, j = np.indices((len(rows), len(columns)))
    needed = np.ones_like(i, bool) if b is not None else i <= j
    items = rows[i[needed]], columns[j[needed]]
    size = a[0].size * _TILE // 8
    tiles = batching.map_items(_tile, (a, b, *options), items, item_size=size)
    slot = np.cumsum(needed).reshape(needed.shape) - 1
    tiles = jnp.asarray(tiles)
    if b is None:
        mirrored = tiles[slot.T].swapaxes(-1, -2)
        grid = jnp.where(needed[..., None, None, None], tiles[slot], mirrored)
    else:
        grid = tiles[slot]
    whole = grid.transpose(2, 0, 3, 1, 4).reshape(len(norms), rows.size, columns.size)
    return whole[:, : len(a), : len(other)]


def ecdf(distances: Any, radii: Any, *, smoothing: float = 0.0) -> Array:
    """The fraction of `distances` [norm, ...] below each of `radii` [norm, bin].

    A positive `smoothing` makes this differentiable: the step at each radius becomes a sigmoid
    whose width is that fraction of the gap between radii.
    """
    flat = jnp.reshape(distances, (len(distances), 1, -1))
    radii = jnp.asarray(radii)
    return below(flat, radii[..., None], step_widths(radii, smoothing), smoothing).mean(axis=-1)


def step_widths(radii: Array, smoothing: float) -> Array:
    return smoothing * jnp.abs(jnp.asarray(jnp.gradient(radii, axis=-1)))[..., None]


def below(distance: Array, radius: Array, width: Array, smoothing: float) -> Array:
    if smoothing:
        return jax.nn.sigmoid((radius - distance) / width)
    return (distance < radius).astype(radius.dtype)


def _tiles(count: int) -> np.ndarray:
    """Indices in rows of equal length; the last row repeats its end."""
    number = -(-count // _TILE)
    return np.minimum(np.arange(number * -(-count // number)), count - 1).reshape(number, -1)


def _tile(shared: tuple, item: tuple[Array, Array]) -> Array:
    a, b, norms, smooth = shared
    return _block(a[item[0]], (a if b is None else b)[item[1]], norms, smooth)


@jax.jit(static_argnums=(2, 3))
def _block(a: Array, b: Array, norms: tuple[str, ...], smooth: tuple[bool, ...]) -> Array:
    pairs = list(zip(_derivatives(a, smooth), _derivatives(b, smooth)))
    nodes = a[0, 0].size
    kinds = {"square": lambda x, y: _euclidean(x, y) / nodes**0.5, "largest": _largest_difference}
    parts = {
        kind: jnp.stack([measure(x, y) for x, y in pairs])
        for kind, measure in kinds.items()
        if any(NORMS[name][0] == kind for name in norms)
    }
    return jnp.stack([NORMS[name][1](parts[NORMS[name][0]]) for name in norms])


def _derivatives(patterns: Array, smooth: tuple[bool, ...]) -> list[Array]:
    intervals = max(patterns.shape[2:]) - 1
    fields = patterns if all(smooth) else patterns[:, np.flatnonzero(smooth)]
    axes = range(2, patterns.ndim) if any(smooth) else ()
    slopes = [intervals * jnp.diff(fields, axis=axis) for axis in axes]
    return [part.reshape(len(patterns), -1) for part in (patterns, *slopes)]


def _euclidean(x: Array, y: Array) -> Array:
    centre = y.mean(axis=0)  # or the common level would swamp the differences
    x, y = x - centre, y - centre
    products = jnp.matmul(x, y.T, precision="highest")
    squares = (x**2).sum(axis=1)[:, None] + (y**2).sum(axis=1) - 2 * products
    return jnp.sqrt(jnp.maximum(squares, 1e-30))


def _largest_difference(x: Array, y: Array) -> Array:
    """Pairs lie along the vector lanes and pixels along the loop, so nothing is reduced."""

    def by_pixel(z: Array) -> Array:
        return jnp.pad(z.T, ((0, -z.shape[1] % _UNROLL), (0, 0))).reshape(-1, _UNROLL, len(z))

    def fold(largest: Array, pixels: tuple[Array, Array]) -> tuple[Array, None]:
        for left, right in zip(*pixels):
            gap = jnp.abs(left[:, None] - right)
            largest = jnp.where(gap > largest, gap, largest)  # `maximum` would also test for NaN
        return largest, None

    return lax.scan(fold, jnp.zeros((len(x), len(y)), x.dtype), (by_pixel(x), by_pixel(y)))[0]
