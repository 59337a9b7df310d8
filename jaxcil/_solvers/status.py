"""How a simulation ended."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np


class Status(enum.IntEnum):
    """How a simulation ended."""

    FINISHED = 0
    FLAT = 1  # it reached the end, and no pattern formed
    DIVERGED = 2  # it became infinite or NaN, or no step was small enough
    OUT_OF_STEPS = 3
    NO_STEADY_STATE = 4  # so it had nothing to start from

    def __str__(self) -> str:
        return self.name

    @property
    def _words(self) -> str:
        return self.name.lower().replace("_", " ")


FAILURES = [status for status in Status if status > Status.FLAT]


class _Code(np.int32):
    """A NumPy integer that prints as a `Status` does."""

    @property
    def name(self) -> str:
        return Status(int(self)).name

    def __repr__(self) -> str:
        return self.name

    def __format__(self, form: str) -> str:
        return format(int(self), form) if form.endswith("d") else format(self.name, form)

    __str__ = __repr__


class Statuses(np.ndarray):
    """An array of integers that prints their names. What is computed from it is a plain array."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Code(found) if isinstance(found, np.int32) else found

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        names = {status.value: status.name for status in Status}
        return np.array2string(
            np.asarray(self), separator=", ", formatter={"int": lambda x: names.get(int(x), str(x))}
        )

    __str__ = __repr__


def tally(status: np.ndarray) -> dict[str, int]:
    return {s._words: int(np.sum(status == s)) for s in Status}


def describe(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
