"""The shape of a field's values. SciPy has these, in a module that takes 0.4 s to import."""

import numpy as np


def skewness(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return _standardised_moment(values, 3, axis)


def excess_kurtosis(values: np.ndarray) -> np.ndarray:
    return _standardised_moment(values, 4, None) - 3


def _standardised_moment(values: np.ndarray, order: int, axis: int | None) -> np.ndarray:
    centred = values - values.mean(axis, float, keepdims=True)
    squares = centred * centred
    higher = squares * (centred if order == 3 else squares)
    return higher.mean(axis) / (squares.mean(axis) ** (order / 2) + 1e-300)
