"""What a method hands back, before it is put into words."""

from typing import Any, NamedTuple

import numpy as np

from .experiment import Observed

REJECTION = 0.01  # the p-value below which the data reject the model


class Findings(NamedTuple):
    draws: np.ndarray  # [chain, draw, parameter], in the box
    best: np.ndarray
    predicted: Observed
    p_value: float
    counts: dict[str, int]  # of simulations, by how they ended
    residuals: dict[str, float]  # data minus model for each feature, in standard deviations
    diagnostics: dict[str, Any]
    warnings: list[str]
