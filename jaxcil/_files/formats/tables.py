"""What a table shows: a grid, perhaps with coordinates on its edges, or a list of points."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..measurement import Unusable, check_size
from ..stored import Stored, Wanted, axis_named, labelled, step_of, uneven

_WIDEST_LIST = 12  # columns
_LEAST_COVERED = 0.3  # of a grid, by a list of its points
_EXACT = 0.02  # of a step
_SHORTEST_SIDE = 4
_TELLING = 8  # values, which do not line up by chance


class Table(NamedTuple):
    """The numbers of a text file.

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

    def part(self, rows: slice, columns: slice = slice(None)) -> "Table":
        kept = self.grid[rows, columns], self.header[columns], self.places[columns]
        return Table(*kept, self.lines[rows], self.notes)


def stored_from(table: Table, wanted: Wanted) -> Stored:
    used = np.flatnonzero(~np.isnan(table.grid).all(axis=0))
    table = table.part(slice(None), slice(used[0], used[-1] + 1))
    stored = _from_points(table, wanted) or _from_blocks(table, wanted)
    if gaps := int(np.isnan(stored.values).sum()):
        holed = table.lines[1:][np.isnan(table.grid[1:]).any(axis=1)]
        where = f", as on line {holed[0]}" if len(holed) else ""
        stored = stored.noting(f"{gaps:,} value{'s' * (gaps > 1)} missing{where}, and masked")
    return stored.noting(*table.notes)


def is_monotonic(values: np.ndarray) -> bool:
    return bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def _from_points(table: Table, wanted: Wanted) -> Stored | None:
    """One row for each point, with its coordinates and its values."""
    if not 2 <= table.grid.shape[1] <= _WIDEST_LIST or not np.isnan(table.places).all():
        return None
    if _counts(table.grid[:, 0]) and axis_named(table.header[0]) not in "xy":
        table = table.part(slice(None), slice(1, None))
    named = _named_coordinates(table, wanted)
    if not (keys := named or _unnamed_coordinates(table.grid)):
        return None
    placed = np.isfinite(table.grid[:, list(keys.values())]).all(axis=1)
    lost = [f"line {line} has no coordinates, and was left out" for line in table.lines[~placed]]
    table = table._replace(grid=table.grid[placed], lines=table.lines[placed])
    places, indices = zip(*(_levels(table.grid[:, column]) for column in keys.values()))
    shape, rows = tuple(map(len, places)), len(table.grid)
    if rows < _LEAST_COVERED * np.prod(shape, dtype=float):
        raise Unusable("its points do not lie on a grid. Interpolate them onto one.")
    _, firsts = np.unique(np.ravel_multi_index(indices, shape), return_index=True)
    if len(firsts) < rows:
        raise Unusable(
            f"line {np.delete(table.lines, firsts)[0]} repeats a point. Name the column that tells "
            "them apart y, t or pattern, and put the values in a further one."
        )
    columns = [i for i in range(len(table.header)) if i not in keys.values()]
    check_size([*shape, len(columns)])
    values = np.full((*shape, len(columns)), np.nan)
    values[indices] = table.grid[:, columns]
    stored = labelled(values, [*keys, "c"], dict(zip(keys, places)))
    stored = stored._replace(names=tuple(table.header[i] for i in columns), notes=tuple(lost[:3]))
    return stored if named else stored.noting("its first two columns were taken as x and y")


def _named_coordinates(table: Table, wanted: Wanted) -> dict[str, int]:
    """Their columns, by their letters."""
    letters = ["?" if name in wanted.names else axis_named(name) for name in table.header]
    found = {k: letters.index(k) for k in "ntzyx" if letters.count(k) == 1}
    distinct = {k: len(_levels(table.grid[:, i])[0]) for k, i in found.items()}
    keys: dict[str, int] = {}
    rows = len(table.grid)
    for letter in (k for k in "xytzn" if k in found and len(keys) + 1 < len(letters)):
        # In x,y,z or x,y the last may well be the value.
        settled = bool(keys) and _points(table.grid, keys.values()) == rows
        if not settled or distinct[letter] == 1 or (letter == "y" and 2 * distinct["y"] <= rows):
            keys[letter] = found[letter]
    sides = len(keys.keys() & set("xyz"))
    wide = len(letters) > _SHORTEST_SIDE + len(keys) and wanted.rank != 1
    if sides == 0 or (sides == 1 and wide):
        return {}
    return {k: keys[k] for k in "ntzyx" if k in keys}


def _points(grid: np.ndarray, columns: Iterable[int]) -> int:
    return len(np.unique(grid[:, list(columns)], axis=0))


def _unnamed_coordinates(grid: np.ndarray) -> dict[str, int]:
    if grid.shape[1] < 3 or np.isnan(grid[:, :2]).any():
        return {}
    sides = [_levels(column)[0] for column in grid.T[:2]]
    if not all(_SHORTEST_SIDE <= len(side) <= len(grid) / 3 and step_of(side) for side in sides):
        return {}
    # Grey levels lie on a lattice too, but meet its points unequally often.
    _, counts = np.unique(grid[:, :2], axis=0, return_counts=True)
    covered = len(counts) >= _LEAST_COVERED * len(sides[0]) * len(sides[1])
    return {"y": 1, "x": 0} if covered and np.ptp(counts) == 0 else {}


def _levels(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, apart from rounding, and which each row has."""
    finite = column[np.isfinite(column)]
    span = float(np.ptp(finite)) if len(finite) else 0.0
    _, first, index = np.unique(np.round(column / (span or 1), 7), True, True)
    return column[first], index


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
        return stored._replace(values=stored.values[np.argsort(down)], axes="tx")
    if both and not (_counts(down) or _counts(across)):
        if None in (steps := (step_of(down), step_of(across))):
            raise uneven("row" if steps[0] is None else "column")
        return stored._replace(steps=steps)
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
