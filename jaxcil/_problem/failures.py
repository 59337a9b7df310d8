"""The parameter values at which simulations failed."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from .._solvers.status import FAILURES, Status
from .box import is_own


class Failure(TypedDict):
    """How many simulations failed in one way at one point."""

    cause: str
    parameters: dict[str, float]
    simulations: int


def failures_at(values: Mapping[str, np.ndarray], counts: np.ndarray) -> list[Failure]:
    """`counts` has a row for each of the `values`, and a column for each `Status`."""
    own = {name: x for name, x in values.items() if is_own(name)}
    return [
        {
            "cause": status._words,
            "parameters": {name: float(x[row]) for name, x in own.items()},
            "simulations": int(counts[row, status]),
        }
        for status in FAILURES
        for row in np.flatnonzero(counts[:, status])
    ]


def counted_singly(status: np.ndarray) -> np.ndarray:
    """Such counts, for one simulation to a row."""
    return status[:, None] == np.arange(len(Status))


def all_statuses(counts: np.ndarray) -> np.ndarray:
    """Counts from a checkpoint of format 1 lack the last `Status`."""
    return np.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, len(Status) - counts.shape[-1])])


def cures(counts: Mapping[str, int]) -> str:
    advice = {
        Status.DIVERGED: "Check that the model is well posed over the prior.",
        Status.OUT_OF_STEPS: "Raise `max_steps` (--max-steps).",
        Status.NO_STEADY_STATE: "Write `steady_state`, or keep the prior to where there is one.",
    }
    return " ".join(cure for status, cure in advice.items() if counts.get(status._words))
