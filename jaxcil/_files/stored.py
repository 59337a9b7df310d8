"""What every reader is asked for, and what it gives: an array as its file describes it."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .measurement import Blocks, Unusable, check_size

if TYPE_CHECKING:  # reading needs no JAX, so a file can be refused before that is loaded
    from ..models import Model

Box = tuple[slice, ...]
WITH_VARIABLE = "read_patterns(..., variable=NAME) or --variable NAME"

_NAMES = {
    "n": "n pattern sample run replicate member realisation realization draw image",
    "c": "c component channel species band field variable",
    "t": "t nt time timestep timepoint frame step iteration second minute hour day week year date",
    "z": "z nz depth slice level plane",
    "y": "y ny yc row lat latitude northing height",
    "x": "x nx xc col column lon longitude easting width position distance",
}
_LETTERS = {n + s: k for k, names in _NAMES.items() for n in names.split() for s in ("", "s")}
_ROUNDING = 0.35  # of coordinates that were printed with few digits, over their step
_DEGREE = 111_195  # metres, along a meridian of a spherical Earth


class Wanted(NamedTuple):
    """See `read_patterns`.

    Attributes:
        components: those that the user says the data show.
        glance: only shapes are wanted, and only where a header gives them.
    """

    model: "Model | None" = None
    components: Sequence[str] | None = None
    variable: str | None = None
    axes: str | None = None
    glance: bool = False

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


@dataclasses.dataclass
class Lazy:
    """An array that is still in its file, so that one frame can be read from any number."""

    shape: tuple[int, ...]
    read: Callable[[Box], np.ndarray]

    def __getitem__(self, box: Box) -> np.ndarray:
        return self.read(box)

    @classmethod
    def whole(cls, shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> "Lazy":
        """One whose format has no way to a part of it."""
        return cls(shape, lambda box: (check_size(shape), load()[box])[1])


class Stored(NamedTuple):
    """An array, and what is known of it.

    Attributes:
        values: anything that has a shape, and gives an array when it is sliced.
        axes: a letter for each, as in `read_patterns`, or "?" where the file does not say.
        steps: between neighbours along each axis, where that is known.
        unit: of the steps, which may be unnamed. None if they do not measure the specimen.
        latest: the index of the last frame along an axis, where the times are known.
        names: of the channels or the columns.
        chosen: it was picked by name from a file that can hold several.
        by_column: in this format, patterns may be stored one to a column, or along the last axis.
    """

    values: Any
    axes: str = ""
    steps: tuple[float | None, ...] = ()
    unit: str | None = None
    latest: dict[int, int] = {}
    names: tuple[str, ...] = ()
    chosen: bool = False
    by_column: bool = False
    is_image: bool = False
    gamma: float | None = None
    jpeg: Blocks | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Stored":
        return self._replace(notes=(*self.notes, *notes))


def axis_named(name: object) -> str:
    """The letter for a name such as "Time (s)"."""
    word = re.match(r"[a-z]+(?=\s*$|\s*[(\[/]|_\D)", str(name).strip().lower())
    return _LETTERS.get(word[0] if word else "", "?")


def labelled(
    stored: Stored, dims: Sequence[Any], places: Mapping[Any, Any], units: Mapping[Any, str] = {}
) -> Stored:
    """With the names of its dimensions, and the coordinates and units of those that have any."""
    axes, steps, latest, latitude = "", list[float | None](), {}, None
    for axis, dim in enumerate(dims):
        at, unit = np.asarray(places.get(dim, ())), units.get(dim, "")
        compass = re.match(r"degrees?_?([ne])", unit.lower())
        letter = {"n": "y", "e": "x"}[compass[1]] if compass else axis_named(dim)
        axes += (letter := "t" if at.dtype.kind in "Mm" or " since " in unit else letter)
        known = at.shape == (stored.values.shape[axis],) and len(at) > 1
        if known and letter == "t" and at.dtype.kind in "iufMm":
            latest[axis] = len(at) - 1 - int(at[::-1].argmax())
        steps.append(step_of(at) if (known := known and at.dtype.kind in "iuf") else None)
        if known and letter in "xy" and steps[-1] is None:
            raise uneven(str(dim))
        in_degrees = compass or str(dim).lower().startswith("lat")
        if known and letter == "y" and in_degrees and np.abs(at).max() <= 90:
            latitude = float(at.mean())
    lengths = {units.get(dim, "") for dim, letter in zip(dims, axes) if letter in "xy"}
    unit_of_both = lengths.pop() if len(lengths) == 1 else None
    stored = stored._replace(axes=axes, steps=tuple(steps), unit=unit_of_both, latest=latest)
    return stored if latitude is None else on_the_ground(stored, latitude)


def on_the_ground(stored: Stored, latitude: float) -> Stored:
    """From steps in degrees. One of longitude is the shorter, the further from the equator."""
    metres = {"y": _DEGREE, "x": _DEGREE * math.cos(math.radians(latitude))}
    steps = (step and step * metres.get(k, 1) for k, step in zip(stored.axes, stored.steps))
    return stored._replace(steps=tuple(steps), unit="m")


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
