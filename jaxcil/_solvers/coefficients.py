"""Recurrence coefficients of ROCK2 and RKC2, computed from their definitions."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

_ROCK2_DAMPING = 0.95
_RKC2_DAMPING = 2 / 13


class Method(NamedTuple):
    """One member of a family, or all of them stacked along a first axis."""

    stages: np.ndarray
    interval: np.ndarray  # stable for h * spectral radius up to this
    rows: np.ndarray  # see System.sweep
    finish: np.ndarray  # ROCK2's (sigma, tau)


def _stage_counts(most: int) -> list[int]:
    """Odd, as stages run in pairs after a free first one, and about 4% apart when large."""
    counts = [3]
    while (following := counts[-1] + 2 * max(1, round(0.02 * counts[-1]))) <= most:
        counts.append(following)
    return counts


def _stack(methods: Sequence[Method]) -> Method:
    longest = len(methods[-1].rows)
    padded = [
        m._replace(rows=np.pad(m.rows, ((0, longest - len(m.rows)), (0, 0)))) for m in methods
    ]
    return Method(*map(np.stack, zip(*padded)))


def _rows(a: np.ndarray, b: np.ndarray, c: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Append each stage's time, which is the increment that y' = 1 would give."""
    times = [0.0, 0.0]
    for j in range(len(a) - 1):
        times.append(a[j] * times[-1] + b[j] * times[-2] + e[j])
    return np.stack([a, b, c, e, times[1:]], axis=1)


@functools.cache
def rkc2_family(damping: float = _RKC2_DAMPING) -> Method:
    return _stack([rkc2(s, damping) for s in _stage_counts(255)])


def rkc2(s: int, damping: float = _RKC2_DAMPING) -> Method:
    """Sommeijer, Shampine and Verwer's (1998) method with `s` stages."""
    w0 = 1 + damping / s**2
    angle, j = np.arccosh(w0), np.arange(s + 1)
    value = np.cosh(j * angle)  # of the Chebyshev polynomial T_j at w0
    slope = j * np.sinh(j * angle) / np.sinh(angle)
    curvature = (j**2 * value - w0 * slope) / (w0**2 - 1)
    w1 = slope[s] / curvature[s]
    b = (curvature[2:] / slope[2:] ** 2)[np.maximum(j - 2, 0)]
    ratio = b[2:] / b[1:-1]
    rate = 2 * w1 * ratio
    rows = _rows(
        np.r_[0, 2 * w0 * ratio],
        np.r_[0, -b[2:] / b[:-2]],
        np.r_[0, rate],
        np.r_[b[1] * w1, rate * (b * value)[1:-1]],
    )
    return Method(np.array(s), np.array((1 + w0) / w1), rows, np.zeros(2))


@functools.cache
def rock2_family() -> Method:
    return _stack([rock2(s) for s in _stage_counts(205)])


def rock2(s: int) -> Method:
    """Abdulle and Medovikov's (2001) method with `s` stages.

    Its stability polynomial is R(z) = w(z) P(z), with w = 1 + 2 sigma z + tau z^2, z = (x - a) d
    and P orthogonal on -1 < x < 1 for the weight w^2 / sqrt(1 - x^2). Second order fixes sigma
    and tau, and d is as large as the damping allows.
    """
    a = 1 + 0.2 / s**2
    # R's highest interior peak is one of the first few, or its far end.
    x = np.r_[np.cos(np.linspace(0, min(6 / s, 1) * np.pi, 1500)), -1]

    def conditions(unknowns: np.ndarray) -> list[float]:
        sigma, tau, d = unknowns * (1, 1, s**2)
        z = (x - a) * d
        p, older = np.ones_like(z), np.ones_like(z)
        slope, older_slope, curvature, older_curvature = np.zeros(4)
        for mu, kappa in zip(*_orthogonal_recurrence(s, a, d, sigma, tau)):
            p, older = (mu * z + 1 + kappa) * p - kappa * older, p
            bent = 2 * mu * slope + (1 + kappa) * curvature - kappa * older_curvature
            curvature, older_curvature = bent, curvature
            slope, older_slope = mu + (1 + kappa) * slope - kappa * older_slope, slope
        size = np.abs((1 + 2 * sigma * z + tau * z**2) * p)
        peak = size[np.argmax(np.diff(size) > 0) :].max()
        return [
            2 * sigma + slope - 1,
            2 * tau + 4 * sigma * slope + curvature - 1,
            peak - _ROCK2_DAMPING,
        ]

    solution = scipy.optimize.root(conditions, (0.37, 0.28, 0.4), tol=1e-12)
    if np.abs(solution.fun).max() > 1e-9:
        raise ArithmeticError(f"ROCK2's order conditions were not met for {s} stages.")
    sigma, tau, d = solution.x * (1, 1, s**2)
    mu, kappa = _orthogonal_recurrence(s, a, d, sigma, tau)
    rows = _rows(1 + kappa, -kappa, mu, mu)
    return Method(np.array(s), np.array((1 + a) * d), rows, np.array([sigma, tau]))


def _orthogonal_recurrence(
    s: int, a: float, d: float, sigma: float, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    """Stieltjes' procedure, rescaled so that every polynomial is 1 at z = 0."""
    x = np.cos((np.arange(s + 2) + 0.5) * np.pi / (s + 2))
    z = (x - a) * d
    p, older = 1 + 2 * sigma * z + tau * z**2, np.zeros_like(x)  # the weight rides along
    mu, kappa = np.empty(s - 2), np.empty(s - 2)
    older_norm, older_ratio = np.inf, 1.0
    for j in range(s - 2):
        norm = float(p @ p)
        centre, coupling = (x * p) @ p / norm, norm / older_norm
        ratio = float(a - centre - coupling / older_ratio)
        mu[j], kappa[j] = 1 / (d * ratio), coupling / (ratio * older_ratio)
        p, older = (x - centre) * p - coupling * older, p
        older_norm, older_ratio = norm, ratio
    return mu, kappa
