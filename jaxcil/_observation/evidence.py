"""What the data themselves reveal about how they were measured. Input is [n, component, *grid]."""

import itertools
import math

import numpy as np
import scipy.ndimage
import scipy.special

from .._pictures.moments import skewness

_FINEST_LATTICE = 2**14  # rounding finer than this is below anything the features resolve
_VISIBLE_NOISE = 2e-4  # of the range; the features' floor hides anything weaker
_ALIGNED = 0.6  # as from a tilt that halves one direction
_SAMPLE = 64  # patterns looked at


def is_min_max_scaled(data: np.ndarray) -> bool:
    """Loosely: noise may have been added afterwards, and a wrong "yes" only loses precision."""
    flat = data.reshape(*data.shape[:2], -1)
    return np.allclose(flat.min(axis=2), 0, atol=0.15) and np.allclose(
        flat.max(axis=2), 1, atol=0.15
    )


def ranges(data: np.ndarray) -> np.ndarray:
    return np.ptp(data.reshape(*data.shape[:2], -1), axis=2)


def rounding_step(data: np.ndarray) -> np.ndarray | None:
    """The gap between allowed values, as [n, component], if all the values sit on lattices."""
    steps = np.array([[_lattice(field) for field in pattern] for pattern in data[:_SAMPLE]])
    return steps if steps.all() else None


def _lattice(field: np.ndarray) -> float:
    values = np.unique(field).astype(float)
    gaps, span = np.diff(values), values[-1] - values[0]
    if span == 0 or span > _FINEST_LATTICE * gaps.min():
        return 0.0
    multiples = np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
    step = span / multiples.sum()
    return step if np.abs(gaps / step - multiples).max() < 0.1 else 0.0


def is_grainy(data: np.ndarray, *, anywhere: bool) -> bool:
    """Whether the values are rounded, or rough even in their smoothest part.

    Args:
        anywhere: one rough component is enough, though it may only be sharp.
    """
    middle = data[:, :, *(slice(max(0, n // 2 - 256), n // 2 + 256) for n in data.shape[2:])]
    sample = middle if ranges(middle[:_SAMPLE]).all() else data  # a large picture would be slow
    noisy = noise_bound(sample, order=8, quantile=0.2) > _VISIBLE_NOISE
    return rounding_step(sample) is not None or bool(noisy.any() if anywhere else noisy.all())


def noise_bound(data: np.ndarray, order: int = 4, quantile: float = 0.5) -> np.ndarray:
    """Per component, the most white noise that there can be, as a fraction of the range.

    High differences cancel a smooth field and keep noise, and a quantile ignores sharp edges.
    """
    data = data[:_SAMPLE].astype(float)
    order = min(order, min(data.shape[2:]) - 1)
    rough = data / ranges(data).reshape(*data.shape[:2], *[1] * (data.ndim - 2))
    for axis in range(2, data.ndim):
        rough = np.diff(rough, order, axis=axis) / math.comb(2 * order, order) ** 0.5
    sizes = np.abs(rough).swapaxes(0, 1).reshape(data.shape[1], -1)
    return np.quantile(sizes, quantile, axis=1) / scipy.special.ndtri((1 + quantile) / 2)


def saturation(data: np.ndarray, *, orient: bool) -> np.ndarray:
    """The largest fractions of pixels that share the lowest value, and the highest."""
    flat = data.reshape(-1, data[0, 0].size)
    low, high = (
        (flat == end(flat, axis=1, keepdims=True)).mean(axis=1) for end in (np.min, np.max)
    )
    if orient:
        turned = np.repeat(skewness(flat[:: data.shape[1]], axis=1) < 0, data.shape[1])
        low, high = np.where(turned, high, low), np.where(turned, low, high)
    fractions = np.array([low.max(), high.max()])
    return np.where(fractions > max(0.002, 2 / flat.shape[1]), fractions, 0)


def is_aligned(data: np.ndarray) -> bool:
    """Whether the slopes prefer one direction far more than a tilt could make them."""
    if data.ndim != 4:
        return False
    y, x = np.gradient(data[:_SAMPLE, 0].astype(float), axis=(1, 2))
    return bool(
        np.hypot(np.sum(x * x - y * y), np.sum(2 * x * y)) > _ALIGNED * np.sum(x * x + y * y)
    )


def has_walls(data: np.ndarray) -> bool:
    """Whether 2-D data meet their edges at right angles, as they do at zero-flux walls.

    The last step is then far less than those along the edge, or else the slope that a parabola
    gives at the edge is. About one crop in a hundred passes by chance.
    """
    across = along = at_the_edge = 0.0
    for axis, end in itertools.product((1, 2), (1, -1)):
        strip = np.moveaxis(data[:_SAMPLE, 0], axis, 0)[::end][:3].astype(float)
        first, second, third = scipy.ndimage.gaussian_filter1d(strip, 1.0)
        across, along = (
            across + np.mean((second - first) ** 2),
            along + np.mean(np.diff(first) ** 2),
        )
        at_the_edge += np.mean((3 * second - 2 * first - third) ** 2)
    return bool(across < 0.28 * along or at_the_edge < 0.45 * across)


def wraps_round(data: np.ndarray, wraps: tuple[bool, ...]) -> bool:
    """Whether opposite edges join, along those axes, as smoothly as the rows beside them do."""
    for axis in 2 + np.flatnonzero(wraps):
        rows = np.moveaxis(data[:_SAMPLE].take([-2, -1, 0, 1], axis), axis, 0).astype(float)
        before, joint, after = np.square(np.diff(rows, axis=0)).reshape(3, -1).mean(axis=1)
        if joint > before + after:
            return False
    return True


def ends_on_walls(data: np.ndarray, walled: np.ndarray | bool = True) -> bool:
    """Whether the outermost values lie on zero-flux walls, as a mesh's nodes often do.

    Mirrored in those values, the field is then far smoother than mirrored half a pixel beyond.
    Only the axes that are `walled` are looked at.
    """
    if min(data.shape[2:]) < 16:
        return False
    data, roughness = data[:_SAMPLE], {"reflect": 0.0, "symmetric": 0.0}
    rounding = (1e-4 * np.abs(data).max(axis=(0, *range(2, data.ndim)))) ** 2
    axes = 2 + np.flatnonzero(np.broadcast_to(walled, data.ndim - 2))
    for axis, end, mode in itertools.product(axes, (1, -1), roughness):
        strip = np.moveaxis(data, axis, -1)[..., ::end][..., :7].astype(float)
        mirrored = np.pad(strip, [(0, 0)] * (data.ndim - 1) + [(5, 0)], mode)  # type: ignore[call-overload]
        squares = np.diff(mirrored, 10).swapaxes(0, 1).reshape(data.shape[1], -1) ** 2
        roughness[mode] += squares.mean(axis=1) + rounding
    # A line has only two ends to go by, so it must be clearer.
    return bool(np.any(roughness["reflect"] < 0.3 ** (5 - data.ndim) * roughness["symmetric"]))
