"""Text whose header lays the grid out: ESRI's, and COMSOL's."""

import re
from pathlib import Path

import numpy as np

from ..measurement import Unusable, is_no_data
from ..stored import Stored, Wanted, labelled, on_the_ground
from .columns import meant

_ESRI = re.compile(r"(?i)(\s*(n(cols|rows)|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s+\S+){5,}")
_FINEST_LENGTH = 0.01  # a cell that is smaller is likely in degrees


def read(text: str, path: Path, wanted: Wanted) -> Stored | None:
    """None if it is neither."""
    if header := _ESRI.match(text):
        return _esri(header[0], _numbers(text[header.end() :].replace(",", ".")), path)
    if grid := re.search(r"(?m)^% Grid\s*\n", text[:5000]):
        return _comsol(text[grid.end() :], wanted)
    return None


def _esri(header: str, values: np.ndarray, path: Path) -> Stored:
    words = re.sub("corner|center", "", header.lower().replace(",", ".")).split()
    said = {"nodata_value": -9999.0} | dict(zip(words[::2], map(float, words[1::2])))
    grid = _shaped(values, (int(said["nrows"]), int(said["ncols"])))
    grid[is_no_data(grid, said["nodata_value"])] = np.nan
    dy, dx = (said.get(name) or said["cellsize"] for name in ("dy", "dx"))
    stored, latitude = Stored(grid, "yx", (dy, dx), ""), said["yll"] + dy * len(grid) / 2
    if (projection := path.with_suffix(".prj")).is_file():
        degrees = re.match(rb"(?i)\W*(geog|projection\s+geographic)", projection.read_bytes())
    elif degrees := dy < _FINEST_LENGTH and 1 < abs(said["yll"]) < 90:  # type: ignore[assignment]
        stored = stored.noting("it has no .prj file, and its cells were guessed to be in degrees")
    return on_the_ground(stored, latitude) if degrees else stored


def _comsol(text: str, wanted: Wanted) -> Stored:
    """A line for each coordinate, and then a named block for each expression and time."""
    axes, *blocks = re.split(r"(?m)^% Data\s*\n% *(.*)\n", text)
    places = [_numbers(line) for line in axes.strip().splitlines()]
    places_of = {k: x for k, x in reversed(list(zip("xyz", places))) if len(x) > 1}
    shape = tuple(map(len, places_of.values()))
    values = np.stack([_shaped(_numbers(block), shape) for block in blocks[1::2]], axis=-1)
    stored = Stored(values, names=tuple(name.strip() for name in blocks[::2]))
    return meant(labelled(stored, [*places_of, "c"], places_of), wanted)


def _numbers(text: str) -> np.ndarray:
    return np.fromstring(text.replace(",", " "), sep=" ")


def _shaped(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if len(values) != np.prod(shape, dtype=float):
        raise Unusable(
            f"it has {len(values):,} values, and its header promises {shape}. It may be truncated; "
            "export it again."
        )
    return values.reshape(shape)
