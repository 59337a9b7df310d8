"""What a table shows: a grid, perhaps with coordinates on its edges, or a list of points."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..measurement import Unusable, check_size
from ..stored import Stored, Wanted, axis_named, labelled, step_of, uneven
from .columns import meant

_WIDEST_LIST = 12  # columns, unless two are named x and y
_PARAVIEW_PLACE = re.compile(r"Points[:_]([012])")
_PARAVIEW_OWN = re.compile(r"vtk\w+|(Point|Cell) ID|Block Name|Structured Coord.*|Points_Magnitude")
_LEAST_COVERED = 0.3  # of a grid, by a list of its points
_EXACT = 0.02  # of a step
_SHORTEST_SIDE = 4
_TELLING = 8  # values, which do not line up by chance


class Table(NamedTuple):
    """The numbers of a table.

    Attributes:
        header: a name for each column, which may be empty.
        places: the same as numbers, and NaN where they are none.
        lines: of the file, for each row.
    """

    grid: np.ndarray
    header: list[str]
    places: np.ndarray
    lines: np.ndarray
    notes: list[str]

    def part(self, rows: slice, columns: slice | list[int] = slice(None)) -> "Table":
        header = np.array(self.header, object)[columns].tolist()
        kept = self.grid[rows, columns], header, self.places[columns]
        return Table(*kept, self.lines[rows], self.notes)


def stored_from(table: Table, wanted: Wanted) -> Stored:
    used = np.flatnonzero(~np.isnan(table.grid).all(axis=0))
    table = table.part(slice(None), slice(used[0], used[-1] + 1))
    stored = _from_points(_from_paraview(table), wanted) or _from_blocks(table, wanted)
    if gaps := int(np.isnan(stored.values).sum()):
        holed = table.lines[1:][np.isnan(table.grid[1:]).any(axis=1)]
        where = f", as on line {holed[0]}" if len(holed) else ""
        stored = stored.noting(f"{gaps:,} value{'s' * (gaps > 1)} missing{where}, and masked")
    narrow = stored.values.ndim == 2 and stored.values.shape[1] <= _SHORTEST_SIDE
    stored = meant(stored, wanted) if narrow or stored.axes.endswith("c") else stored
    return stored.noting(*table.notes)


def is_monotonic(values: np.ndarray) -> bool:
    return bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _from_paraview(table: Table) -> Table:
    """Without its bookkeeping, and without the points that it found outside the mesh."""
    if not any(map(_PARAVIEW_PLACE.fullmatch, table.header)):
        return table
    names = [_PARAVIEW_PLACE.sub(lambda found: "xyz"[int(found[1])], k) for k in table.header]
    if "vtkValidPointMask" in names:
        outside = table.grid[:, names.index("vtkValidPointMask")] == 0
        table.grid[np.ix_(outside, [axis_named(k) not in "xyzt" for k in names])] = np.nan
    unused = {"arc_length", *["TimeStep"] * ("Time" in names)}
    kept = [i for i, k in enumerate(names) if not (k in unused or _PARAVIEW_OWN.fullmatch(k))]
    return table._replace(header=names).part(slice(None), kept)


def _from_points(table: Table, wanted: Wanted) -> Stored | None:
    """One row for each point, with its coordinates and its values."""
    letters = ["?" if name in wanted.names else axis_named(name) for name in table.header]
    wide = len(letters) > _WIDEST_LIST and not letters.count("x") == letters.count("y") == 1
    if wide or len(letters) < 2 or not np.isnan(table.places).all():
        return None
    if _counts(table.grid[:, 0]) and letters[0] not in "xy":
        table, letters = table.part(slice(None), slice(1, None)), letters[1:]
    named = _named_coordinates(table.grid, letters, wanted)
    if not (keys := named or _unnamed_coordinates(table.grid)):
        return None
    placed = np.isfinite(table.grid[:, list(keys.values())]).all(axis=1)
    lost = [f"line {n} has no coordinates, and was left out" for n in table.lines[~placed][:3]]
    grid, lines = (table.grid[placed], table.lines[placed]) if lost else (table.grid, table.lines)
    places, indices = zip(*(_levels(grid[:, column]) for column in keys.values()))
    if len(grid) < _LEAST_COVERED * np.prod(shape := tuple(map(len, places)), dtype=float):
        raise Unusable(
            "its points do not lie on a grid. Interpolate them onto one: in COMSOL export a "
            "regular grid, and in ParaView use Resample To Image."
        )
    if (twice := pd.Index(flat := np.ravel_multi_index(indices, shape)).duplicated()).any():
        raise Unusable(
            f"line {lines[twice][0]} repeats a point. Name the column that tells them apart y, t "
            "or pattern, and put the values in a further one."
        )
    columns = [i for i in range(len(letters)) if i not in keys.values()]
    check_size([*shape, len(columns)])
    values = np.full((np.prod(shape), len(columns)), np.nan)
    values[flat] = grid[:, columns]
    dims = (table.header[i] if named else letter for letter, i in keys.items())
    varying = {dim: at for dim, at in zip(dims, places) if len(at) > 1}
    values = values.reshape(*map(len, varying.values()), -1)
    stored = Stored(values, names=tuple(table.header[i] for i in columns), notes=tuple(lost))
    stored = labelled(stored, [*varying, "c"], varying)
    return stored if named else stored.noting("its first two columns were taken as x and y")


def _named_coordinates(grid: np.ndarray, letters: list[str], wanted: Wanted) -> dict[str, int]:
    """Their columns, by their letters."""
    keys: dict[str, int] = {}
    for letter in (k for k in "xytzn" if letters.count(k) == 1 and len(keys) + 1 < len(letters)):
        # In x,y,z or x,y the last may well be the value.
        settled = keys and not pd.DataFrame(grid[:, list(keys.values())]).duplicated().any()
        distinct = len(_levels(grid[:, letters.index(letter)])[0])
        if not settled or distinct == 1 or (letter == "y" and 2 * distinct <= len(grid)):
            keys[letter] = letters.index(letter)
    sides = len(keys.keys() & set("xyz"))
    wide = len(letters) > _SHORTEST_SIDE + len(keys) and wanted.rank != 1
    return {} if sides == 0 or (sides == 1 and wide) else {k: keys[k] for k in "ntzyx" if k in keys}


def _unnamed_coordinates(grid: np.ndarray) -> dict[str, int]:
    if grid.shape[1] < 3 or np.isnan(grid[:, :2]).any():
        return {}
    sides, indices = zip(*map(_levels, grid.T[:2]))
    if not all(_SHORTEST_SIDE <= len(side) <= len(grid) / 3 and step_of(side) for side in sides):
        return {}
    # Grey levels lie on a lattice too, but meet its points unequally often.
    _, counts = np.unique(indices[0] * len(sides[1]) + indices[1], return_counts=True)
    covered = len(counts) >= _LEAST_COVERED * len(sides[0]) * len(sides[1])
    return {"y": 1, "x": 0} if covered and np.ptp(counts) == 0 else {}


def _levels(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, apart from rounding, and which each row has."""
    index, distinct = pd.factorize(column, use_na_sentinel=False)
    finite = distinct[np.isfinite(distinct)]
    span = float(np.ptp(finite)) if len(finite) else 0.0
    _, first, level = np.unique(np.round(distinct / (span or 1), 7), True, True)
    return distinct[first], level[index]


def _from_blocks(table: Table, wanted: Wanted) -> Stored:
    """Blank lines or titles may part several patterns, or mean nothing."""
    starts = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if not 0 < len(starts) < len(table.lines) - 1:
        return _from_grid(table)
    height, rows = int(starts[0]), len(table.grid)
    alike = np.array_equal(np.r_[starts, rows], np.arange(height, rows + 1, height))
    if alike and min(height, table.grid.shape[1]) >= _SHORTEST_SIDE and wanted.rank != 1:
        jumps = np.nansum(np.abs(np.diff(table.grid, axis=0)), axis=1)
        if jumps[starts - 1].mean() > 1.5 * np.delete(jumps, starts - 1).mean() or wanted.axes:
            blocks = [_from_grid(table.part(slice(i, i + height))) for i in range(0, rows, height)]
            if len({block.values.shape for block in blocks}) == 1:
                stacked = np.stack([block.values for block in blocks])
                note = f"its {len(blocks)} blocks of rows were taken as separate fields"
                return Stored(stacked, "?yx", (None, *blocks[0].steps), notes=(note,))
    line = table.lines[height - 1] + 1
    return _from_grid(table).noting(
        f"line {line} holds no values, and the rows were joined over it"
    )


def _from_grid(table: Table) -> Stored:
    grid, names = table.grid, table.header
    headed = len(names) > 2 and not np.isnan(table.places[1:]).any()
    if headed:
        grid = np.vstack([table.places, grid])
    cornered = bool(np.isnan(grid[0, 0]))  # as it is where both edges have coordinates
    both = _is_edge(grid[:, 1:], cornered) and _is_edge(grid[1:].T, cornered)
    top = both or headed or _is_edge(grid[:, cornered:], False)
    left = both or _is_edge(grid[top:].T, False)
    stored = Stored(grid[top:, left:], names=tuple(names[left:]), by_column=True)
    down, across = grid[top:, 0], grid[0, left:]
    if left and axis_named(names[0]) == "t" and stored.values.shape[1] > _SHORTEST_SIDE:
        return stored._replace(axes="tx", latest={0: int(down.argmax())})
    if both and not (_counts(down) or _counts(across)):
        if None in (steps := (step_of(down), step_of(across))):
            raise uneven("row" if steps[0] is None else "column")
        return stored._replace(steps=steps, unit="")
    if left and not _counts(down) and stored.values.shape[1] <= _SHORTEST_SIDE:
        return stored._replace(axes="x?")
    return stored


def _is_edge(rows: np.ndarray, expected: bool) -> bool:
    """Whether the first of these holds the coordinates of the rest."""
    if len(rows) < 2 or rows.shape[1] < _SHORTEST_SIDE or not is_monotonic(rows[0]):
        return False
    edge, inner = rows[:2]
    jumps = np.nansum(np.abs(np.diff(rows[:3], axis=0)), axis=1)
    apart = len(jumps) == 2 and jumps[0] > 4 * jumps[1]
    even, exact = step_of(edge) is not None, step_of(edge, _EXACT) is not None
    if expected and (apart or (even and not is_monotonic(inner))):
        return True
    unlike = (even and apart) or (exact and step_of(inner, 5 * _EXACT) is None)
    return _counts(edge) or bool(len(edge) >= _TELLING and unlike)


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
