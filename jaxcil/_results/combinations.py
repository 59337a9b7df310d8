"""The products of powers of the parameters that the data narrow, and those that they leave free.

These are the principal axes of the posterior in logarithms, measured against the prior's spread,
and rounded to simple exponents wherever those do nearly as well.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._problem.transform import Prior, PriorTransform
from .._statistics.coverage import ENDS

_SLACK = 0.1, 0.02  # a share of the best narrowing, and an amount, that simplicity may cost
_NEW = 0.6  # the least share of a combination's prior variance that earlier ones do not explain
_STEPS = {
    1: 0.0,
    0.5: 0.5,
    0.1: 1.5,
    0.01: 3.0,
    0.001: 9.0,
}  # of exponents; and in factors, its price
_QUANTILES = 1000


class Combination(NamedTuple):
    """Its `narrowing` is its standard deviation over the prior's, in logarithms."""

    formula: str
    median: float
    low: float
    high: float
    narrowing: float
    exponents: np.ndarray


def combinations_of(
    samples: Mapping[str, np.ndarray], prior: Mapping[str, Prior]
) -> list[Combination]:
    """As many as there are parameters, the best known first. Negative values count by size."""
    before = evenly(prior)
    names = [f"|{name}|" if x.min() < 0 else name for name, x in before.items()]
    logs, spread = (
        np.log(np.maximum(np.abs([np.ravel(each[name]) for name in prior], dtype=float), 1e-300))
        for each in (samples, before)
    )
    sds = spread.std(axis=1)
    covariance = np.atleast_2d(np.cov(logs / sds[:, None])) + 1e-14 * np.eye(len(sds))
    rows = np.empty((0, len(sds)))
    for _ in names:
        rows = np.vstack([rows, _next(covariance, sds, rows)])
    found = []
    for row in rows:
        median, low, high = np.exp(np.quantile(row @ logs, ENDS)).tolist()
        narrowing = float(np.std(row @ logs) / np.linalg.norm(row * sds))
        found.append(Combination(product(names, row), median, low, high, narrowing, row))
    return sorted(found, key=lambda each: each.narrowing)


def evenly(prior: Mapping[str, Prior]) -> dict[str, np.ndarray]:
    """Equally likely values of each parameter."""
    transform, shares = PriorTransform(prior), (np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES
    return transform.named(transform.to_box(scipy.special.ndtri(shares)))


def product(names: Sequence[str], exponents: np.ndarray) -> str:
    """As it would be typed. Some exponent must be positive."""
    factors = sorted(zip(exponents.tolist(), names), key=lambda factor: factor[0] < 0)
    return "".join(
        f"{'*' if power > 0 else '/'}{name}" + f"^{abs(power):g}" * (abs(power) != 1)
        for power, name in factors
        if power
    )[1:]


def _next(covariance: np.ndarray, sds: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The simplest exponents that come near to the narrowest of the directions that are left."""
    left = scipy.linalg.null_space(earlier * sds)
    variances, axes = np.linalg.eigh(left.T @ covariance @ left)
    directions = [left @ axes[:, 0], *_sparser(covariance, left @ left.T)]
    rows, prices = map(np.array, zip(*(x for each in directions for x in _rounded(each / sds))))
    white = rows * sds
    new, whole = np.square(white @ left).sum(axis=1), np.square(white).sum(axis=1)
    narrowing = np.sqrt(np.vecdot(white @ covariance, white) / np.maximum(new, _NEW * whole))
    excess = narrowing - (1 + _SLACK[0]) * max(variances[0], 0) ** 0.5 - _SLACK[1]
    best = rows[np.lexsort((narrowing, prices, excess.clip(0), new < _NEW * whole))[0]]
    # The sign is free. Positive exponents are to outweigh the rest, or else to come first.
    return best * np.sign(best.sum().round(6) or best[best != 0][0]) + 0.0


def _sparser(covariance: np.ndarray, new: np.ndarray) -> Iterator[np.ndarray]:
    """The best direction in ever fewer parameters, by backward elimination; and each alone."""

    def best_in(kept: list[int]) -> tuple[float, list[int], np.ndarray]:
        gains, axes = scipy.linalg.eigh(new[np.ix_(kept, kept)], covariance[np.ix_(kept, kept)])
        return gains[-1], kept, axes[:, -1] @ np.eye(len(new))[kept]

    kept = list(range(len(new)))
    while len(kept) > 2:
        fewer = (best_in(kept[:i] + kept[i + 1 :]) for i in range(len(kept)))
        _, kept, direction = max(fewer, key=lambda found: found[0])
        yield direction
    yield from np.eye(len(new))


def _rounded(exponents: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """With 1 for any of the larger ones, and how complicated each such row is."""
    largest = np.abs(exponents).max()
    for step, price in _STEPS.items():
        for pivot in exponents[np.abs(exponents) >= largest / (4.5 if step == 1 else 1)]:
            row = (np.round(exponents / pivot / step) * step).round(3)
            yield row, np.count_nonzero(row) + price + 0.1 * np.abs(row).max()
