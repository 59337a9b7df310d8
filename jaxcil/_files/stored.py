"""What every reader is asked for, and what it gives: an array as its file describes it."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .measurement import Blocks, Unusable

if TYPE_CHECKING:  # reading needs no JAX, so a file can be refused before that is loaded
    from ..models import Model

_NAMES = {
    "n": "n pattern sample run replicate member realisation realization draw image",
    "c": "c component channel species band field variable",
    "t": "t nt time timepoint frame step iteration second minute hour day week year date",
    "z": "z nz depth slice level plane",
    "y": "y ny yc row lat latitude northing height",
    "x": "x nx xc col column lon longitude easting width position distance",
}
_LETTERS = {n + s: k for k, names in _NAMES.items() for n in names.split() for s in ("", "s")}
_ROUNDING = 0.35  # of coordinates that were printed with few digits, over their step


class Wanted(NamedTuple):
    """See `read_patterns`. `components` are those that the user says the data show."""

    model: "Model | None" = None
    components: Sequence[str] | None = None
    variable: str | None = None
    axes: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.components or (self.model.components if self.model else ()))

    @property
    def variables(self) -> list[str]:
        return [] if self.variable is None else [word.strip() for word in self.variable.split(",")]

    @property
    def expected(self) -> int:
        """Components."""
        return len(self.names) or 2

    @property
    def rank(self) -> int | None:
        return None if self.model is None else len(self.model.grid.shape)


class Stored(NamedTuple):
    """An array, and what is known of it.

    Attributes:
        axes: a letter for each, as in `read_patterns`, or "?" where the file does not say.
        steps: between neighbours along each axis, where that is known, in `unit`.
        names: of the channels or the columns.
        chosen: it was picked by name from a file that can hold several.
        by_column: in this format, patterns may be stored one to a column, or along the last axis.
    """

    values: np.ndarray
    axes: str = ""
    steps: tuple[float | None, ...] = ()
    unit: str = ""
    names: tuple[str, ...] = ()
    chosen: bool = False
    by_column: bool = False
    is_image: bool = False
    gamma: float | None = None
    jpeg: Blocks | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Stored":
        return self._replace(notes=(*self.notes, *notes))


class Pending(NamedTuple):
    """An open file, of which only the header has been read.

    Attributes:
        size: the values that it would take to load.
        load: gives one array, or one for each component.
    """

    size: int
    load: Callable[[], list[Stored]]


def axis_named(name: object) -> str:
    """The letter for a name such as "Time (s)"."""
    word = re.match(r"[a-z]+(?=\s*$|\s*[(\[/]|_\D)", str(name).strip().lower())
    return _LETTERS.get(word[0] if word else "", "?")


def labelled(values: np.ndarray, dims: Sequence[Any], coordinates: Mapping[Any, Any]) -> Stored:
    """From the names of its dimensions, and the coordinates of those that have any."""
    dated = {dim for dim in dims if np.asarray(coordinates.get(dim, ())).dtype.kind in "Mm"}
    axes, steps = "".join("t" if dim in dated else axis_named(dim) for dim in dims), []
    for axis, (letter, dim) in enumerate(zip(axes, dims)):
        places, step = np.asarray(coordinates.get(dim, ())), None
        if places.shape == (values.shape[axis],) and len(places) > 1:
            if letter == "t" and places.dtype.kind in "iufMm" and places.argmax() < len(places) - 1:
                values = values.take(np.argsort(places, kind="stable"), axis)
            elif places.dtype.kind in "iuf":
                step = step_of(places)
                if step is None and letter in "xy":
                    raise uneven(str(dim))
        steps.append(step)
    return Stored(values, axes, tuple(steps))


def step_of(places: np.ndarray, slack: float = _ROUNDING) -> float | None:
    """Between these coordinates, if they are evenly spaced."""
    places = places.astype(float)
    if not np.isfinite(places).all() or len(places) < 2:
        return None
    step = abs(places[-1] - places[0]) / (len(places) - 1)
    straight = np.linspace(places[0], places[-1], len(places))
    return float(step) if np.abs(places - straight).max() < slack * step else None


def uneven(name: str) -> Unusable:
    return Unusable(f"its {name} coordinates are not evenly spaced. Interpolate it onto a grid.")


def with_axes(letters: str) -> str:
    return f'read_patterns(..., axes="{letters}") or --axes {letters}'


WITH_VARIABLE = "read_patterns(..., variable=NAME) or --variable NAME"
