"""The parameter values at which simulations failed."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from .._solvers.status import FAILURES, Status, describe
from .specimen import as_reported
from .transform import is_solved


class Failure(TypedDict):
    """How many simulations failed in one way at one point."""

    cause: str
    parameters: dict[str, float]
    simulations: int


class NoPatterns(ValueError):
    @classmethod
    def among(cls, counts: dict[str, int]) -> "NoPatterns":
        move = (
            "Move the prior towards values that do (jaxcil.stability.plot_turing_region shows "
            "where), or raise t_end."
        )
        advice = f"{move * (counts['flat'] > 0 or not cures(counts))} {cures(counts)}".strip()
        return cls(
            f"Too few simulations formed a pattern under this prior ({describe(counts)}). {advice}"
        )


def failures_at(values: Mapping[str, np.ndarray], counts: np.ndarray) -> list[Failure]:
    """`counts` has a row for each of the `values`, and a column for each `Status`."""
    own = as_reported({name: x for name, x in values.items() if is_solved(name)})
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


def cures(counts: Mapping[str, int]) -> str:
    advice = {
        Status.DIVERGED: "Check that the model is well posed over the prior.",
        Status.OUT_OF_STEPS: "Raise `max_steps` (--max-steps).",
        Status.NO_STEADY_STATE: "Write `steady_state`, or keep the prior to where there is one.",
    }
    return " ".join(cure for status, cure in advice.items() if counts.get(status._words))
